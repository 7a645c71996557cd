"""Works out which of the user's boundary entries governs each face of the box, for each field."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from nivp.errors import InputError
from nivp.problem.assembly.domain import Domain
from nivp.problem.inputs.normal_form import CONDITION_KEYS, is_condition, keywords
from nivp.problem.messages import at, quoted, suggestion

FORMS = "periodic, open, {value: E}, {derivative: E} or {robin: {a: A, b: B, value: E}}"
_OTHER_WORDS = {
    "dirichlet": "{value: E}",
    "neumann": "{derivative: E}",
    "insulated": "{derivative: 0}",
    "outflow": "open",
    "left": "x-",
    "right": "x+",
    "bottom": "y-",
    "top": "y+",
}

Place = tuple[str, int, int]  # field, axis, and 0 for the low side or 1 for the high
EDGE = (-2, 0)  # stands for the edge of a region, in place of an axis and a side


@dataclass(frozen=True, eq=False)
class Rule:
    """One entry under `boundary`."""

    key: str
    field: str | None
    sides: frozenset[tuple[int, int]]
    condition: Any  # "periodic", "open" or a mapping with CONDITION_KEYS

    def outranks(self, other: "Rule") -> bool:
        """A rule for one field wins over a shared one, and then the one for fewer sides."""
        if (self.field is None) != (other.field is None):
            return other.field is None
        return self.sides < other.sides or (self.sides == other.sides and other.is_default)

    @property
    def is_default(self) -> bool:
        """Whether it names no axis, and so only fills the sides that others leave."""
        return all(part in ("boundary", "all", self.field) for part in self.key.split("."))


def side_name(domain: Domain, axis: int, side: int) -> str:
    return "region" if (axis, side) == EDGE else domain.axes[axis].name + "-+"[side]


def _faces(domain: Domain) -> list[tuple[int, int]]:
    box = [(axis, side) for axis in range(len(domain.axes)) for side in (0, 1)]
    return [*box, EDGE] if domain.region else box


def is_outside(domain: Domain, axis: int, side: int) -> bool:
    """Whether a face of the box lies outside the region, so that it needs no condition."""
    return domain.region is not None and (axis, side) not in (*domain.region.faces, EDGE)


def assign(
    boundary: Mapping[str, Any],
    domain: Domain,
    fields: Sequence[str],
    optional: Collection[str],
    parameters: Collection[int],
) -> dict[Place, Rule]:
    """The rule on each face of the box, for each field. The `optional` fields may have none.

    The axes that are `parameters` need none either.
    """
    rules = list(_rules(boundary, "boundary", None, None, domain, fields))
    chosen: dict[Place, Rule] = {}
    for name in fields:
        for axis, side in _faces(domain):
            label = side_name(domain, axis, side)
            found = [r for r in rules if r.field in (None, name) and (axis, side) in r.sides]
            if found:
                chosen[name, axis, side] = _best(found, label)
            elif not (name in optional or axis in parameters or is_outside(domain, axis, side)):
                if not boundary:
                    raise InputError(
                        "boundary: it is missing. Add it, as in `boundary: {value: 0}`."
                    )
                raise InputError(
                    f"boundary: face {label} has no condition for {name}. Add `{label}:` with "
                    f"{FORMS}."
                )
    for rule in rules:
        if not rule.is_default and rule not in chosen.values():
            raise InputError(
                f"{rule.key}: it would be ignored, because other entries cover all its faces. "
                "Remove it."
            )
    return chosen


def periodic_axes(chosen: Mapping[Place, Rule], domain: Domain) -> set[int]:
    periodic = {axis for (_, axis, _), rule in chosen.items() if rule.condition == "periodic"}
    for (name, axis, side), rule in chosen.items():
        if axis in periodic and rule.condition != "periodic":
            raise InputError(
                f"{rule.key}: axis {domain.axes[axis].name} is half periodic, since {name} is not "
                f"periodic on {side_name(domain, axis, side)}. Make both faces periodic for every "
                "field, or neither."
            )
    return periodic


def _best(rules: list[Rule], label: str) -> Rule:
    for rule in rules:
        if all(other is rule or rule.outranks(other) for other in rules):
            return rule
    keys = " and ".join(rule.key for rule in rules if not any(r.outranks(rule) for r in rules))
    raise InputError(f"boundary: face {label} is given twice ({keys or 'under all'}). Keep one.")


def _rules(
    node: Any,
    key: str,
    field: str | None,
    sides: frozenset[tuple[int, int]] | None,
    domain: Domain,
    fields: Sequence[str],
) -> Iterator[Rule]:
    if is_condition(node):
        with at(key):
            condition = _condition(node)
        yield Rule(key, field, sides or frozenset(_faces(domain)), condition)
        return
    for name, child in node.items():
        named = _sides(name, domain)
        if name in fields and field is None:
            yield from _rules(child, f"{key}.{name}", name, sides, domain, fields)
        elif (named or name == "all") and sides is None:
            yield from _rules(child, f"{key}.{name}", field, named or None, domain, fields)
        else:
            raise InputError(f"{key}: {_unknown_key(name, domain, fields)}")


def _sides(name: str, domain: Domain) -> frozenset[tuple[int, int]]:
    if name.lower() == "region" and domain.region and not domain.indices(name):
        return frozenset([EDGE])
    ends = {"-": (0,), "+": (1,)}.get(name[-1:], (0, 1))
    axes = domain.indices(name[:-1] if len(ends) == 1 else name)
    return frozenset((axis, side) for axis in axes for side in ends)


def _unknown_key(name: str, domain: Domain, fields: Sequence[str]) -> str:
    if name.removesuffix("_t") in fields and name not in fields:
        return f"{name} takes its conditions from those of {name[:-2]}. Remove it."
    if name.lower() == "region" and not domain.region:
        return "the problem has no region. Give one beside `domain`, as in `region: norm(x) < 1`."
    places = [axis + end for axis in domain.coordinates for end in ("", "-", "+")]
    hint = _hint(name, ["all", *places, *fields, *CONDITION_KEYS])
    return (
        f"unknown or misplaced key {quoted(name)}.{hint} Use all, an axis or face "
        f"({', '.join(places[:12])}) or a field ({', '.join(fields)}), each with {FORMS}."
    )


def _hint(word: str, known: Sequence[str]) -> str:
    other = _OTHER_WORDS.get(word.lower())
    return f" Did you mean {other}?" if other else suggestion(word, known)


def _condition(node: Any) -> Any:
    if isinstance(node, dict):
        condition = keywords(node, CONDITION_KEYS)
        if "robin" in condition and len(condition) > 1:
            raise InputError("robin stands alone. Put its value inside: {a: A, b: B, value: E}.")
        return condition
    if node not in ("periodic", "open"):
        hint = _hint(str(node), ["periodic", "open"])
        raise InputError(f"{quoted(node)} is not a condition.{hint} Use {FORMS}.")
    return node
