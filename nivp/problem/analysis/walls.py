"""Boundary conditions that depend on the solution, as radiation and births do.

No basis can meet such a condition ahead of time, so it is imposed weakly, as a natural one: the
face is left free, and a rate with the term c ∂²u/∂x² gains c (wanted − ∂u/∂n) as a source on the
face. By parts, that puts the wanted flux in place of the solution's own, so mass is kept.

Where a field is only carried along the axis, at the inward speed w, its value is given instead, and
the source is max(w, 0) (wanted − u): the upwind flux of a discontinuous Galerkin method.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

from sympy import Add, Expr

from nivp.errors import InputError
from nivp.problem.analysis.probes import as_tree, initial_partial, uniform
from nivp.problem.language.elementary import apply
from nivp.problem.language.program import Program, formula
from nivp.problem.language.trees import ZERO, constant, hold, jet, jets, substitute
from nivp.problem.model import Pde, Side

Face = tuple[int, int]  # an axis, and 0 for its low side or 1 for the high

# The ε of `penalized`, as a share of the axis. It moves the face outwards by that much.
PENALTY_LENGTH = 1e-7


def check_wall(pde: Pde, name: str, axis: int, tree: Expr) -> None:
    """Raises unless the condition ∂name/∂x = tree can be imposed along this axis."""
    along = pde.axes[axis].name
    highest = [axes for _, axes in pde.partials if axes.count(axis) > 1 and axes != (axis, axis)]
    if highest or (name, (axis, axis)) not in pde.partials:
        raise InputError(
            f"a condition that varies with the solution needs equations of second order along "
            f"{along}, with a term in {name}_{along * 2}. Give a known value or derivative."
        )
    inner = {j.axes for own in pde.nonlocals.values() for j in jets(own.expression.tree)}
    for symbol in jets(tree):
        field = symbol.partial[0]
        if field in pde.nonlocals and (axis, axis) in inner:
            raise InputError(
                f"it cannot hold an integral or a potential while one of those holds a second "
                f"derivative along {along}. Integrate that by parts."
            )
        if field in pde.fields and (axis in symbol.axes or len(symbol.axes) > 1):
            raise InputError(
                "it may hold the fields' values, and their first derivatives along the face, but "
                f"no other derivative of {field}. Solve it for the normal derivative."
            )


def check_inflow(pde: Pde, name: str, axis: int) -> None:
    """Raises unless a field is carried along this axis by itself, so that its inflow is known."""
    slopes = pde.rate.jacobian.trees
    along = [key for key in slopes if axis in key[1][1] and name in (key[0], key[1][0])]
    if along != [(name, (name, (axis,)))]:
        derivative = f"{name}_{pde.axes[axis].name}"
        raise InputError(
            f"a value that holds an integral needs an equation of second order along this axis, or "
            f"one whose only derivative along it is {derivative}, which no other equation has."
        )


def penalized(value: Expr, pde: Pde, name: str, axis: int, side: int) -> Expr:
    """The ∂u/∂x that holds a diffusing field at a value, through u + ε ∂u/∂n = value."""
    return hold(value - jet(name)) / _penalty_length(pde, axis, side)


def _penalty_length(pde: Pde, axis: int, side: int) -> Expr:
    """ε, with the sign of the outward normal."""
    own = pde.axes[axis]
    return constant((1 if side else -1) * PENALTY_LENGTH * (own.high - own.low))


def with_first_values(pde: Pde) -> Pde:
    """Give each such condition the `value` that it has for the initial condition."""
    sides = {name: [list(pair) for pair in pairs] for name, pairs in pde.sides.items()}
    for (name, axis, side), tree in pde.walls.items():
        if sides[name][axis][side][0].weights == (1.0,) and (name, axis, side) not in pde.inflows:
            tree = substitute(tree, {jet(name): ZERO}) * _penalty_length(pde, axis, side)
        starts = {j: as_tree(initial_partial(pde, j.partial), pde) for j in jets(tree)}
        position = pde.axes[axis].high if side else pde.axes[axis].low
        first = formula(substitute(tree, starts), {axis: position})
        for field in {name, pde.velocities.get(name, name)}:
            [condition] = sides[field][axis][side]
            value = first if field == name else uniform(0.0)
            sides[field][axis][side] = (replace(condition, value=value, homogeneous=False),)
    return replace(pde, sides=_frozen(sides)) if pde.walls else pde


def _frozen(sides: Mapping[str, list[list[Side]]]) -> dict[str, tuple[tuple[Side, Side], ...]]:
    return {name: tuple((low, high) for low, high in pairs) for name, pairs in sides.items()}


def unconstrained(pde: Pde) -> Pde:
    """The problem with no conditions on those faces. They are not open, so `enclose` it first."""
    sides = {name: [list(pair) for pair in pairs] for name, pairs in pde.sides.items()}
    for name, axis, side in pde.walls:
        for field in (name, pde.velocities.get(name, name)):
            sides[field][axis][side] = ()
    return replace(pde, sides=_frozen(sides)) if pde.walls else pde


def misfit(pde: Pde, name: str, axis: int, side: int) -> Expr:
    """The wanted outward derivative, less the field's own."""
    return (1 if side else -1) * hold(pde.walls[name, axis, side] - jet(name, (axis,)))


def inflow_source(pde: Pde, name: str, axis: int, side: int) -> Expr:
    """The inward speed, times the wanted value less the field's own."""
    inward = (1 if side else -1) * hold(pde.rate.jacobian.trees[name, (name, (axis,))])
    return apply("max", inward, ZERO) * hold(pde.walls[name, axis, side] - jet(name))


@lru_cache(maxsize=8)
def face_sources(pde: Pde) -> dict[Face, Program[str]]:
    """On each such face, what each field's rate gains for a unit of area."""
    terms: dict[Face, dict[str, list[Expr]]] = defaultdict(lambda: defaultdict(list))
    for name, axis, side in pde.walls:
        if (name, axis, side) in pde.inflows:
            terms[axis, side][name].append(inflow_source(pde, name, axis, side))
            continue
        for (field, partial), slope in pde.rate.jacobian.trees.items():
            if partial == (name, (axis, axis)):
                terms[axis, side][field].append(hold(slope) * misfit(pde, name, axis, side))
    return {
        face: Program({field: Add(*parts) for field, parts in by_field.items()})
        for face, by_field in terms.items()
    }
