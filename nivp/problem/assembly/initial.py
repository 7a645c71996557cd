"""The initial values and the exact solution."""

from collections.abc import Mapping, Sequence
from typing import Any

from sympy import Expr

from nivp.errors import InputError
from nivp.problem.assembly.complex_fields import part_of
from nivp.problem.inputs.normal_form import SOLE_FIELD
from nivp.problem.language.scope import Scope
from nivp.problem.language.trees import TIME, jets, substitute
from nivp.problem.messages import at, unknown
from nivp.problem.model import Pde
from nivp.problem.parts import owner, owners


def by_field(given: Mapping[str, Any], key: str, pde: Pde, scope: Scope) -> dict[str, Any]:
    """By the solver's fields, which are real, and whose velocities are in the solver's time."""
    names, found = owners(pde.fields), {}
    if SOLE_FIELD in given:
        if len(scope.declared) > 1:
            raise InputError(
                f"{key}: name the field of each value, as in {{{scope.declared[0]}: E}}."
            )
        given = {scope.declared[0]: given[SOLE_FIELD]}
    for name in given:
        with at(f"{key}.{name}"):
            if name not in names and name.removesuffix("_t") in names:
                raise InputError(f"it would be ignored: no equation has {name}t. Remove it.")
            if name in pde.potentials:
                raise InputError("it follows from the fields that evolve. Give only those.")
            if name not in names:
                raise unknown("field", name, names)
    for name in pde.fields:
        field, part = owner(name)
        sign = -1 if pde.backward and name in pde.velocities.values() else 1
        if key == "initial" and isinstance(given.get(field), dict):
            found[name] = given[field] | {"sign": sign}
        elif field in given:
            with at(f"{key}.{field}"):
                found[name] = sign * part_of(given[field], part, scope)
    return found


def initial_trees(given: Mapping[str, Any], pde: Pde, scope: Scope) -> dict[str, Expr]:
    """The initial conditions that are formulas. One may use another, as in u_t: -u_x."""
    for name in pde.fields:
        if name not in given:
            example = "0 for a start at rest" if name in pde.velocities.values() else "a formula"
            raise InputError(
                f"initial: there is no initial value for {owner(name)[0]}. Give {example}."
            )
    waiting: dict[str, Expr] = {}
    trees: dict[str, Expr] = {}
    for name in pde.fields:
        if not isinstance(given[name], dict):
            with at(f"initial.{name}"):
                waiting[name] = scope.scalar(given[name])
                if any(symbol.field in scope.calculus.constant for symbol in jets(waiting[name])):
                    raise InputError(
                        "only an equation may hold an integral, or a field that Poisson's equation "
                        "gives. Write its value here."
                    )
    while waiting:
        ready = [n for n, tree in waiting.items() if all(j.partial[0] in trees for j in jets(tree))]
        if not ready:
            raise InputError(
                f"initial.{next(iter(waiting))}: it depends on itself or on a data file. "
                "Write it in terms of position."
            )
        for name in ready:
            with at(f"initial.{name}"):
                trees[name] = with_fields(waiting.pop(name), trees, scope)
    return trees


def exact_trees(given: Mapping[str, Any], pde: Pde, scope: Scope) -> dict[str, Expr]:
    trees = {}
    for name, source in given.items():
        with at(f"exact.{name}"):
            trees[name] = scope.scalar(source)
            if jets(trees[name]):
                raise InputError("it must be a formula in position and time, without fields.")
    for name, velocity in pde.velocities.items():
        if name in trees and velocity not in trees:
            with at(f"exact.{name}"):
                trees[velocity] = scope.calculus.along(trees[name], TIME)
    missing = [name for name in pde.fields if name not in trees]
    if trees and missing:
        raise InputError(
            f"exact: there is none for {owners(missing)[0]}. Give every field, or remove it."
        )
    return {name: trees[name] for name in pde.fields if name in trees}


def with_fields(tree: Expr, fields: Mapping[str, Expr], scope: Scope) -> Expr:
    """The tree with formulas in place of the fields and their derivatives."""

    def derivative(name: str, axes: Sequence[int]) -> Expr:
        return scope.calculus.along(derivative(name, axes[1:]), axes[0]) if axes else fields[name]

    return substitute(tree, {symbol: derivative(*symbol.partial) for symbol in jets(tree)})
