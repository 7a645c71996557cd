"""Sample points of a problem's box, and its data at them."""

import math
from collections.abc import Sequence
from functools import lru_cache
from types import ModuleType

import numpy as np
from sympy import Expr

from nivp.problem.analysis.estimates import sampled_integral
from nivp.problem.language.program import Program, formula
from nivp.problem.language.trees import call, constant, jets, operation, variable
from nivp.problem.model import Axis, Formula, Function, Integral, Partial, Pde, Values

STEP = 1e-3  # of a difference, as a share of the axis


def uniform(value: float) -> Formula:
    return formula(constant(value))


def as_tree(known: Formula, pde: Pde) -> Expr:
    """The tree of a formula in position. One that has none becomes a single opaque node."""
    node = operation("data", lambda xp, *x: known(x, pde.start, xp), NotImplemented)
    return call(node, *map(variable, range(pde.dimension))) if known.tree is None else known.tree


def scatter(axes: Sequence[Axis], count: int) -> np.ndarray:
    """(d, count) points of a fixed Latin hypercube inside the box. The first is its centre."""
    low, high = np.array([(axis.low, axis.high) for axis in axes]).T[:, :, None]
    return low + (high - low) * _latin_hypercube(len(axes), count)


@lru_cache(maxsize=8)
def _latin_hypercube(dimension: int, count: int) -> np.ndarray:
    strata = np.tile(np.arange(count) + 0.5 * math.sqrt(0.9), (dimension, 1))
    unit = np.random.default_rng(0).permuted(strata, axis=1) / count
    unit[:, 0] = 0.5
    return unit


def scatter_within(pde: Pde, count: int) -> np.ndarray:
    """As `scatter`, but a point outside the region is moved towards its centre until it is in."""
    x = scatter(pde.axes, count)
    if pde.region:
        centre = np.array(pde.region.centre)[:, None]
        while (outside := ~(at_points(pde.region.level, list(x), 0.0) > 0)).any():
            x[:, outside] = centre + 0.8 * (x[:, outside] - centre)
    return x


def edge_points(pde: Pde, count: int) -> np.ndarray:
    """(d, at most count) points just inside the edge of the region, found by bisection."""
    assert pde.region is not None
    level, outer = pde.region.level, scatter(pde.axes, count)
    outer = outer[:, at_points(level, list(outer), 0.0) < 0]
    inner = np.broadcast_to(np.array(pde.region.centre)[:, None], outer.shape)
    for _ in range(40):
        middle = (inner + outer) / 2
        inside = at_points(level, list(middle), 0.0) > 0
        inner, outer = np.where(inside, middle, inner), np.where(inside, outer, middle)
    return inner


def point_text(pde: Pde, x: np.ndarray, index: int | np.integer) -> str:
    """One of the points (d, n), for a message."""
    shown = [f"{axis.name} = {row[index]:.4g}" for axis, row in zip(pde.axes, x, strict=True)]
    return ", ".join(shown[:8]) + ", ..." * (len(shown) > 8)


def moments(pde: Pde, count: int) -> np.ndarray:
    """Times over the span, to go with the points of `scatter`."""
    return pde.start + (pde.end - pde.start) * (np.arange(count) * (math.sqrt(5) - 1) / 2 % 1)


def at_points(function: Function, x: Sequence[Values], t: Values) -> np.ndarray:
    """A formula's values, with one for every point."""
    with np.errstate(all="ignore"):
        return np.broadcast_to(function(x, t, np), np.broadcast_shapes(*map(np.shape, x)))


def initial_partial(pde: Pde, partial: Partial) -> Formula:
    """A derivative of the initial condition, by central differences: it may have no tree."""
    name, axes = partial
    if not axes:
        return _estimate(pde, name) if name in pde.nonlocals else pde.initial[name]
    inner, along = initial_partial(pde, (name, axes[1:])), axes[0]
    gap = STEP * (pde.axes[along].high - pde.axes[along].low)

    def slope(x: Sequence[Values], t: Values, xp: ModuleType) -> Values:
        after, before = (
            inner([*x[:along], x[along] + shift, *x[along + 1 :]], t, xp)
            for shift in (gap / 2, -gap / 2)
        )
        return (after - before) / gap

    return Formula(slope)


def state_at_start(pde: Pde, x: Sequence[Values]) -> dict[Partial, Values]:
    """The partials of the initial condition at some points, as far as the rates' slopes need them.

    One in which the rates are linear is given as 1. Under a dense noise there are thousands of
    those, and each would cost four evaluations.
    """
    factors = [term.factor for terms in pde.terms.values() for term in terms if not term.affine]
    needed = {symbol.partial for factor in factors for symbol in jets(factor)}
    return {
        partial: at_points(initial_partial(pde, partial), x, pde.start)
        if partial in needed
        else np.ones(np.shape(x[0]))
        for partial in pde.partials
    }


def _at_start(pde: Pde, tree: Expr) -> Formula:
    """A tree in the fields, with the initial condition in their place at all times."""
    program = Program({"": tree})
    parts = {symbol.partial: initial_partial(pde, symbol.partial) for symbol in jets(tree)}

    def compute(x: Sequence[Values], t: Values, xp: ModuleType) -> Values:
        return program({p: part(x, pde.start, xp) for p, part in parts.items()}, x, t, xp)[""]

    return Formula(compute)


@lru_cache(maxsize=1024)
def _estimate(pde: Pde, name: str) -> Formula:
    """An integral or a potential at the start, to within a modest factor. It needs NumPy."""
    own = pde.nonlocals[name]
    inner = _at_start(pde, own.expression.tree)
    if isinstance(own, Integral):
        return sampled_integral(lambda x: inner(x, pde.start, np), own, pde.axes)
    # As if all of the source lay in the slowest mode, and the boundary values fell off linearly.
    axes = [pde.axes[k] for k in own.axes]
    waves = [np.pi * (1 + axis.periodic) / (axis.high - axis.low) for axis in axes]
    slowest = own.screening + min(np.multiply([*own.weights.values()], np.square(waves)))
    held = [
        (k, (axis.high, axis.low)[side], (2 * side - 1) * (axis.high - axis.low), c)
        for k, axis in zip(own.axes, axes, strict=True)
        for side in (0, 1)
        for c in own.sides[k][side]
        if c.weights == (1.0,)
    ]

    def compute(x: Sequence[Values], t: Values, xp: ModuleType) -> Values:
        lifts = (c.value(x, t, xp) * (x[k] - far) / width for k, far, width, c in held)
        return sum(lifts) - inner(x, t, xp) / slowest

    return Formula(compute)
