"""A complex field psi is solved as the two real fields real(psi) and imag(psi)."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from nivp.problem.model import Values

PARTS = ("real", "imag")
DENSITY = "abs2"  # the squared modulus, which files and figures show as if it were a third part
_PART = re.compile(r"(real|imag|abs2)\((\w+)\)(_t)?")


def part_name(field: str, part: str | None) -> str:
    return f"{part}({field})" if part else field


def owner(name: str) -> tuple[str, str | None]:
    """The user's field, and which part of it this is: real(u)_t is the real part of u_t."""
    match = _PART.fullmatch(name)
    return (match[2] + (match[3] or ""), match[1]) if match else (name, None)


def owners(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(owner(name)[0] for name in names))


def joined(values: Mapping[str, Values]) -> dict[str, Values]:
    """By the user's fields, with the two parts of each complex one as one array."""
    found: dict[str, Values] = {}
    for name, each in values.items():
        field, part = owner(name)
        unit = 1j if part == "imag" else 1 + 0j
        found[field] = found.get(field, 0) + unit * np.asarray(each) if part else each
    return found


def distributions(fields: Sequence[str]) -> list[str]:
    """What has marginals and moments: each real field, and the squared modulus of a complex one."""
    return list(
        dict.fromkeys(part_name(field, part and DENSITY) for field, part in map(owner, fields))
    )


def densities(values: Mapping[str, Values]) -> dict[str, Values]:
    """abs2(psi) = |psi|², for each complex field."""
    whole = joined({name: each for name, each in values.items() if owner(name)[1]})
    return {part_name(field, DENSITY): abs(each) ** 2 for field, each in whole.items()}


def whole_norms(fields: Sequence[str], norms: Values) -> Values:
    """Norms (fields, ...), with that of each part replaced by the norm of its complex field.

    Errors are measured against these, since a part by itself may be zero, or pass through it.
    """
    names = [owner(name)[0] for name in fields]
    if len(set(names)) == len(names):
        return norms
    return (np.equal.outer(names, names).astype(float) @ norms**2) ** 0.5
