"""What a description says of complex fields, restated for their real and imaginary parts."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from sympy import Add, Expr

from nivp.errors import InputError
from nivp.problem.assembly.boundary import Place, Rule, assign
from nivp.problem.assembly.domain import Domain
from nivp.problem.language.complex_numbers import is_complex, real_and_imag, squared_modulus
from nivp.problem.language.scope import Scope
from nivp.problem.language.tensors import scalar
from nivp.problem.language.trees import ZERO, hold
from nivp.problem.messages import at
from nivp.problem.parts import PARTS, owner, owners


def check_keys(resolved: Mapping[str, Any]) -> None:
    for key in ("positive", "bounds"):
        if resolved.get("complex") and resolved.get(key):
            raise InputError(f"{key}: a complex field has no sign or order. Remove `{key}`.")


def part_of(source: Any, part: str | None, scope: Scope) -> Expr:
    return (
        real_and_imag(scalar(scope.read(source)))[PARTS.index(part)]
        if part
        else scope.scalar(source)
    )


def assign_parts(
    boundary: Mapping[str, Any],
    domain: Domain,
    fields: Sequence[str],
    optional: Collection[str],
    parameters: Collection[int],
    scope: Scope,
) -> dict[Place, Rule]:
    """As `assign`, with each part of a complex field under that part of the field's condition."""
    needed = owners(name for name in fields if name not in optional)
    free = [name for name in owners(fields) if name not in needed]
    chosen, found = assign(boundary, domain, owners(fields), free, parameters), {}
    for name in fields:
        field, part = owner(name)
        for (of, axis, side), rule in chosen.items():
            if of == field and part and isinstance(rule.condition, dict):
                with at(rule.key):
                    rule = replace(rule, condition=_condition(rule.condition, field, part, scope))
            if of == field:
                found[name, axis, side] = rule
    return found


def _condition(given: Mapping[str, Any], field: str, part: str, scope: Scope) -> dict[str, Any]:
    if "robin" not in given:
        return {key: part_of(source, part, scope) for key, source in given.items()}
    robin = {key: scalar(scope.read(source)) for key, source in given["robin"].items()}
    value = robin.pop("value", ZERO)
    if len(robin) < 2 or not any(map(is_complex, robin.values())):
        return {"robin": robin | {"value": part_of(value, part, scope)}}
    if robin["b"] == ZERO:
        return {"value": part_of(value / robin["a"], part, scope)}
    slope = (value - robin["a"] * scalar(scope.lookup(field))) / robin["b"]  # it couples the parts
    return {"derivative": part_of(slope, part, scope)}


def real_integrands(given: Mapping[str, Any], scope: Scope) -> dict[str, Any]:
    """The real part of each under its own name, any imaginary part, and the norm of each field."""
    if not scope.is_complex:
        return dict(given)
    found = {}
    for name, source in given.items():
        with at(f"integrals.{name}"):
            found[name], imag = real_and_imag(scalar(scope.read(source)))
        if imag != ZERO:
            found[f"imag({name})"] = imag
    norms = {name: squared_modulus(scalar(scope.lookup(name))) for name in scope.declared}
    if len(norms) > 1:
        norms["all fields"] = hold(Add(*norms.values()))
    return found | {f"norm of {name}": tree for name, tree in norms.items()}
