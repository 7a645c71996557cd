"""Turns boundary rules into the conditions that the order of each equation calls for."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from sympy import Expr

from nivp.errors import InputError
from nivp.problem.boundary import Place, Rule, assign, periodic_axes, side_name
from nivp.problem.domain import Domain
from nivp.problem.language.program import formula
from nivp.problem.language.scope import Scope
from nivp.problem.language.trees import TIME, ZERO, depends_on, jets
from nivp.problem.messages import abridged, at
from nivp.problem.model import Condition, Pde, Side
from nivp.problem.orders import conditions_needed, order_along
from nivp.problem.probes import uniform


class Stated(NamedTuple):
    """Σₖ weights[k] ∂ᵏu/∂xᵏ = value, with the value still a tree."""

    weights: tuple[float, ...]
    value: Expr = ZERO


def with_boundary(pde: Pde, boundary: Mapping[str, Any], domain: Domain, scope: Scope) -> Pde:
    """Add the boundary conditions, periodic axes and notes to a problem that has none yet."""
    reached = [f for f in scope.fields if any(order_along(pde, f, a) for a in range(pde.dimension))]
    pointwise = [name for name in scope.fields if reached and name not in reached]
    parameters = list(filter(pde.is_parameter, range(pde.dimension)))
    chosen = assign(boundary, domain, scope.fields, pointwise, parameters)
    periodic = periodic_axes(chosen, domain)
    stated: dict[Place, list[Stated]] = defaultdict(list)
    remarks: dict[str, list[str]] = defaultdict(list)
    for place, rule in chosen.items():
        name, axis, side = place
        if isinstance(rule.condition, str):
            continue
        if name in pointwise and rule.field is None:
            remark = f"No equation takes a spatial derivative of {name}, so it has no condition"
        else:
            with at(rule.key):
                stated[place], remark = _completed(_stated(rule, side, scope), pde, place)
            if axis in parameters:
                remark = (
                    "Nothing is differentiated along a parameter, so a condition there only costs "
                    "accuracy. Write `open` for that axis under `boundary`, in place of the one"
                )
        if remark:
            remarks[remark].append(side_name(domain, axis, side))
    _check_open_sides(chosen, stated, pde, domain)
    values = [each.value for side in stated.values() for each in side]
    return replace(
        pde,
        axes=tuple(replace(axis, periodic=i in periodic) for i, axis in enumerate(pde.axes)),
        sides=_sides(stated, pde, scope),
        autonomous=pde.autonomous and not any(depends_on(value, TIME) for value in values),
        notes=(*pde.notes, *(f"{text} on {abridged(names)}." for text, names in remarks.items())),
    )


def _stated(rule: Rule, side: int, scope: Scope) -> list[Stated]:
    outward = 1.0 if side else -1.0
    if "robin" in rule.condition:
        robin = rule.condition["robin"]
        a, b = (_robin_weight(robin, key, scope) for key in "ab")
        if a == b == 0:
            raise InputError("a and b of robin are both zero. Give at least one.")
        value = _known(robin.get("value", 0), scope)
        if a and b:
            return [Stated((a, outward * b), value)]
        return [Stated((1.0,), value / a) if a else Stated((0.0, 1.0), value / (outward * b))]
    stated = []
    if "value" in rule.condition:
        stated.append(Stated((1.0,), _known(rule.condition["value"], scope)))
    if "derivative" in rule.condition:
        stated.append(
            Stated((0.0, 1.0), int(outward) * _known(rule.condition["derivative"], scope))
        )
    return stated


def _robin_weight(robin: Mapping[str, Any], key: str, scope: Scope) -> float:
    if key not in robin:
        raise InputError(
            f"robin lacks '{key}'. Write {{a: A, b: B, value: E}} for A u + B du/dn = E."
        )
    tree = scope.scalar(robin[key])
    if not tree.is_Number:
        raise InputError(
            f"'{key}' of robin must be a constant. Only its `value` may vary in position and time."
        )
    return float(tree)


def _known(source: Any, scope: Scope) -> Expr:
    tree = scope.scalar(source)
    if jets(tree):
        raise InputError(
            f"a boundary value may depend on position and time, but not on {jets(tree)[0].field}. "
            "For a flux that is linear in the field itself, use robin."
        )
    return tree


def _completed(stated: list[Stated], pde: Pde, place: Place) -> tuple[list[Stated], str]:
    """As many conditions as the side needs, and a remark if one was added."""
    name, axis, _ = place
    order, needed = order_along(pde, name, axis), conditions_needed(pde, *place)
    about = f"{name} is of order {order} along {pde.axes[axis].name}"
    if len(stated) > needed:
        side = pde.axes[axis].name + "-+"[place[2]]
        raise InputError(f"{about}, so {side} takes one condition. Give value or derivative.")
    if len(stated) == needed:
        return stated, ""
    weights = stated[0].weights
    companions = {(4, (1.0,)): 2, (4, (0.0, 1.0)): 3, (3, (1.0,)): 1}
    if (order, weights) not in companions:
        raise InputError(f"{about}, and needs two conditions. Give {{value: E, derivative: E}}.")
    added = companions[order, weights]
    remark = f"{about} and needs a second condition, so {name}_{'n' * added} = 0 is assumed"
    return [*stated, Stated((0.0,) * added + (1.0,))], remark


def _check_open_sides(
    chosen: Mapping[Place, Rule], stated: Mapping[Place, list[Stated]], pde: Pde, domain: Domain
) -> None:
    """Where one field ends at a side, the others can only flow out through it."""
    closed = {place[1:]: place[0] for place in stated}
    for (name, axis, side), rule in chosen.items():
        if rule.condition == "open" and (axis, side) in closed and order_along(pde, name, axis) > 1:
            raise InputError(
                f"{rule.key}: {name} cannot go on beyond {side_name(domain, axis, side)}, where "
                f"{closed[axis, side]} ends. Give both a condition there, or make both open."
            )


def _sides(
    stated: Mapping[Place, list[Stated]], pde: Pde, scope: Scope
) -> dict[str, tuple[tuple[Side, Side], ...]]:
    owners = {velocity: name for name, velocity in pde.velocities.items()}

    def side(field: str, axis: int, end: int) -> Side:
        position = pde.axes[axis].high if end else pde.axes[axis].low
        conditions = []
        for weights, value in stated.get((owners.get(field, field), axis, end), []):
            tree = scope.calculus.along(value, TIME) if field in owners else value
            homogeneous = bool(tree.is_Number and tree.is_zero)
            known = uniform(0.0) if homogeneous else formula(tree, {axis: position})
            conditions.append(Condition(weights, known, homogeneous))
        return tuple(conditions)

    return {
        field: tuple((side(field, axis, 0), side(field, axis, 1)) for axis in range(pde.dimension))
        for field in pde.fields
    }
