"""Turns boundary rules into the conditions that the order of each equation calls for."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from sympy import Expr

from nivp.errors import InputError
from nivp.problem.analysis.orders import conditions_needed, order_along
from nivp.problem.analysis.probes import at_points, moments, scatter, uniform
from nivp.problem.analysis.walls import check_inflow, check_wall, penalized
from nivp.problem.assembly.boundary import EDGE, Place, Rule, is_outside, periodic_axes, side_name
from nivp.problem.assembly.complex_fields import assign_parts
from nivp.problem.assembly.domain import Domain
from nivp.problem.assembly.nonlocals import with_nonlocals
from nivp.problem.language.program import formula
from nivp.problem.language.scope import Scope
from nivp.problem.language.trees import (
    TIME,
    ZERO,
    Jet,
    constant,
    depends_on,
    jet,
    jets,
    outline,
    substitute,
    variable,
)
from nivp.problem.messages import abridged, at
from nivp.problem.model import Condition, Pde, Potential, Side


class Stated(NamedTuple):
    """Σₖ weights[k] ∂ᵏu/∂xᵏ = value, with the value still a tree."""

    weights: tuple[float, ...]
    value: Expr = ZERO  # it may hold integrals, and that of a first derivative also the fields


def with_boundary(pde: Pde, boundary: Mapping[str, Any], domain: Domain, scope: Scope) -> Pde:
    """Add the boundary conditions, periodic axes and notes to a problem that has none yet."""
    reached = [f for f in scope.fields if any(order_along(pde, f, a) for a in range(pde.dimension))]
    pointwise = [
        name for name in scope.fields if (reached or pde.potentials) and name not in reached
    ]
    parameters = list(filter(pde.is_parameter, range(pde.dimension)))
    names = [*scope.fields, *pde.potentials]
    chosen = assign_parts(boundary, domain, names, [*pointwise, *pde.potentials], parameters, scope)
    if pde.region:
        edge = {place[0]: chosen.pop(place) for place in list(chosen) if place[1:] == EDGE}
        pde = _with_edge(pde, {name: edge[name] for name in edge if name in reached}, scope)
    potentials = {name: _with_sides(name, chosen, pde, domain, scope) for name in pde.potentials}
    periodic = periodic_axes(
        {p: r for p, r in chosen.items() if p[0] in scope.fields or p[1] in potentials[p[0]].axes},
        domain,
    )
    chosen = {
        place: rule
        for place, rule in chosen.items()
        if place[0] in scope.fields and not is_outside(domain, *place[1:])
    }
    stated: dict[Place, list[Stated]] = defaultdict(list)
    remarks: dict[str, list[str]] = defaultdict(list)
    walls, keys, inflows = {}, {}, set()
    for place, rule in chosen.items():
        name, axis, side = place
        if isinstance(rule.condition, str):
            continue
        if name in pointwise and rule.field is None:
            remark = f"No equation takes a spatial derivative of {name}, so it has no condition"
        else:
            with at(rule.key):
                given = _stated(rule, place, pde, scope)
                _check_integral_value(given, place, pde)
                if jets(given[-1].value):
                    walls[place], keys[place] = given[-1].value, rule.key
                    if given[-1].weights == (1.0,) and order_along(pde, name, axis) == 2:
                        walls[place] = penalized(walls[place], pde, *place)
                    elif given[-1].weights == (1.0,):
                        inflows.add(place)
                    given[-1] = Stated(given[-1].weights)
                stated[place], remark = _completed(given, pde, place)
            if axis in parameters:
                remark = (
                    "Nothing is differentiated along a parameter, so a condition there only costs "
                    "accuracy. Write `open` for that axis under `boundary`, in place of the one"
                )
        if remark:
            remarks[remark].append(side_name(domain, axis, side))
    _check_open_sides(chosen, stated, pde, domain)
    normals = [jet(name, (axis,)) for name, axis, _ in walls]
    pde = with_nonlocals(pde, potentials, scope, domain, [*walls.values(), *normals])
    for place, tree in walls.items():
        with at(keys[place]):
            if place in inflows:
                check_inflow(pde, *place[:2])
            else:
                check_wall(pde, *place[:2], tree)
    values = [each.value for side in stated.values() for each in side]
    faces = [side for own in potentials.values() for pair in own.sides.values() for side in pair]
    values += [condition.value.tree for side in faces for condition in side]
    return replace(
        pde,
        axes=tuple(replace(axis, periodic=i in periodic) for i, axis in enumerate(pde.axes)),
        sides=_sides(stated, pde, scope),
        walls=walls,
        inflows=frozenset(inflows),
        autonomous=pde.autonomous and not any(depends_on(value, TIME) for value in values),
        notes=(*pde.notes, *(f"{text} on {abridged(names)}." for text, names in remarks.items())),
    )


def _with_edge(pde: Pde, rules: Mapping[str, Rule], scope: Scope) -> Pde:
    """The problem with each field's value on the edge of its region."""
    assert pde.region is not None
    if pde.nonlocals:
        raise InputError(f"region: it cannot be combined with {pde.complication}.")
    trees = {}
    for name, rule in rules.items():
        with at(rule.key):
            if not isinstance(rule.condition, dict) or set(rule.condition) != {"value"}:
                found = rule.condition if isinstance(rule.condition, str) else [*rule.condition][-1]
                raise InputError(
                    f"the edge of a region takes only a value, and not `{found}`. Add "
                    "`region: {value: E}` under `boundary`."
                )
            if any(len(axes) > 2 for _, axes in pde.partials):
                raise InputError("a value on the edge of a region serves up to second order only.")
            trees[name] = scope.scalar(rule.condition["value"])
            if jets(trees[name]):
                raise InputError(
                    "a value on a region's edge may depend on position and time alone."
                )
            if name in pde.velocities:
                trees[pde.velocities[name]] = scope.calculus.along(trees[name], TIME)
    return replace(
        pde,
        region=replace(pde.region, values={name: formula(tree) for name, tree in trees.items()}),
        autonomous=pde.autonomous and not any(depends_on(tree, TIME) for tree in trees.values()),
    )


def _with_sides(
    name: str, chosen: Mapping[Place, Rule], pde: Pde, domain: Domain, scope: Scope
) -> Potential:
    """A potential with its conditions. It ends with the box, and so must what it acts on."""
    own, sides = pde.potentials[name], defaultdict(list)
    for axis, side in product(own.axes, (0, 1)):
        rule, label = chosen.get((name, axis, side)), side_name(domain, axis, side)
        rules = [chosen.get((f, axis, side)) for f in scope.fields if order_along(pde, f, axis)]
        if rule is None or any(each and each.condition == "open" for each in (rule, *rules)):
            raise InputError(
                f"boundary: Poisson's equation for {name} is solved in the box, so on {label} it "
                "needs a condition, and no field can be open. Use periodic, value, derivative or "
                "robin."
            )
        with at(rule.key):
            given = (
                []
                if rule.condition == "periodic"
                else _stated(rule, (name, axis, side), pde, scope)
            )
            read = [symbol for each in given for symbol in outline(each.value).symbols]
            if len(given) > 1 or any(
                isinstance(s, Jet) or s.axis not in (TIME, *own.axes) for s in read
            ):
                raise InputError(
                    f"{name} takes one condition, which may depend on time and on its own axes "
                    f"alone, with constants in robin. Give it its own, under `{name}:`."
                )
            if any(
                math.prod(each.weights) * (2 * side - 1) < 0 for each in given if each.weights[1:]
            ):
                raise InputError(
                    f"a and b differ in sign, so {name} need not have one solution. Check them."
                )
        sides[axis].append(tuple(_condition(*each, pde, axis, side) for each in given))
    return replace(own, sides={axis: (low, high) for axis, (low, high) in sides.items()})


def _stated(rule: Rule, place: Place, pde: Pde, scope: Scope) -> list[Stated]:
    """A rule's conditions on one face, with outward derivatives turned into ones along the axis."""
    outward = 1.0 if place[2] else -1.0
    if "robin" in rule.condition:
        robin = rule.condition["robin"]
        trees = [_robin_weight(robin, key, scope) for key in "ab"]
        value = scope.scalar(robin.get("value", 0))
        if jets(value) or not all(tree.is_Number for tree in trees):
            return [_varying_robin(trees[0], trees[1], value, place, pde, scope)]
        a, b = map(float, trees)
        if a == b == 0:
            raise InputError("a and b of robin are both zero. Give at least one.")
        if a and b:
            return [Stated((a, outward * b), value)]
        return [Stated((1.0,), value / a) if a else Stated((0.0, 1.0), value / (outward * b))]
    stated = []
    if "value" in rule.condition:
        stated.append(Stated((1.0,), _value(scope.scalar(rule.condition["value"]), scope)))
    if "derivative" in rule.condition:
        stated.append(Stated((0.0, 1.0), int(outward) * scope.scalar(rule.condition["derivative"])))
    return stated


def _robin_weight(robin: Mapping[str, Any], key: str, scope: Scope) -> Expr:
    if key not in robin:
        raise InputError(
            f"robin lacks '{key}'. Write {{a: A, b: B, value: E}} for A u + B du/dn = E."
        )
    return scope.scalar(robin[key])


def _varying_robin(a: Expr, b: Expr, value: Expr, place: Place, pde: Pde, scope: Scope) -> Stated:
    """a u + b du/dn = value, solved for du/dn, or for u if b is zero."""
    name, axis, side = place
    face = {variable(axis): constant(pde.axes[axis].high if side else pde.axes[axis].low)}
    a, b = (substitute(tree, face) for tree in (a, b))
    divisor, outward = a if b == ZERO else b, 1 if side else -1
    if not jets(divisor):
        sizes = at_points(formula(divisor), list(scatter(pde.axes, 512)), moments(pde, 512))
        if not (np.all(sizes > 0) or np.all(sizes < 0)):
            raise InputError(
                "b of robin must be nowhere zero on the face, or else zero throughout with an a "
                "that is not. To hold the value on a part of the face, make a large there."
            )
    if b == ZERO:
        return Stated((1.0,), _value(value / a, scope))
    if a.is_Number and b.is_Number and not jets(value):  # they vary only across the face
        return Stated((float(a), outward * float(b)), value)
    return Stated((0.0, 1.0), outward * (value - a * jet(name)) / b)


def _value(tree: Expr, scope: Scope) -> Expr:
    """A boundary value, which may hold integrals but no field at its own point."""
    if local := [symbol.field for symbol in jets(tree) if symbol.field not in scope.integrals]:
        raise InputError(
            f"a boundary value may depend on position, time and integrals, but not on {local[0]}. "
            "A derivative may hold the fields; for a linear mix of the two, use robin."
        )
    return tree


def _check_integral_value(stated: list[Stated], place: Place, pde: Pde) -> None:
    name, axis, _ = place
    if stated[0].weights != (1.0,) or not jets(stated[0].value):
        return
    if order_along(pde, name, axis) > 2 or len(stated) > 1 or name in pde.velocities:
        raise InputError(
            "a value that holds an integral must be the only condition on its face, for an "
            "equation of first order in time and at most second order along that axis."
        )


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
    second = {(4, (1.0,)): 2, (4, (0.0, 1.0)): 3, (3, (1.0,)): 1}
    if (order, weights) not in second:
        raise InputError(f"{about}, and needs two conditions. Give {{value: E, derivative: E}}.")
    added = second[order, weights]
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
    """The conditions by field, axis and side. A velocity has the time derivative of its field's."""
    owners = {velocity: name for name, velocity in pde.velocities.items()}

    def side(field: str, axis: int, end: int) -> Side:
        conditions = []
        for weights, value in stated.get((owners.get(field, field), axis, end), []):
            tree = scope.calculus.along(value, TIME) if field in owners else value
            conditions.append(_condition(weights, tree, pde, axis, end))
        return tuple(conditions)

    return {
        field: tuple((side(field, axis, 0), side(field, axis, 1)) for axis in range(pde.dimension))
        for field in pde.fields
    }


def _condition(weights: tuple[float, ...], tree: Expr, pde: Pde, axis: int, end: int) -> Condition:
    position = pde.axes[axis].high if end else pde.axes[axis].low
    homogeneous = bool(tree.is_Number and tree.is_zero)
    known = uniform(0.0) if homogeneous else formula(tree, {axis: position})
    return Condition(weights, known, homogeneous)
