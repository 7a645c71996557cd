"""Looks at a problem through sample points, knowing only its formulas."""

import math
from collections.abc import Sequence
from types import ModuleType

import numpy as np

from nivp.problem.language.program import formula
from nivp.problem.language.trees import constant
from nivp.problem.model import Axis, Formula, Function, Partial, Pde, Values

STEP = 1e-3  # of a difference, as a share of the axis


def uniform(value: float) -> Formula:
    return formula(constant(value))


def scatter(axes: Sequence[Axis], count: int) -> np.ndarray:
    """(d, count) points strictly inside the box, the same every time. The first is its centre."""
    strata = np.tile(np.arange(count) + 0.5 * math.sqrt(0.9), (len(axes), 1))
    unit = np.random.default_rng(0).permuted(strata, axis=1) / count
    unit[:, 0] = 0.5
    return np.array([a.low + (a.high - a.low) * row for a, row in zip(axes, unit, strict=True)])


def moments(pde: Pde, count: int) -> np.ndarray:
    """Times over the span, to go with the points of `scatter`."""
    return pde.start + (pde.end - pde.start) * (np.arange(count) * (math.sqrt(5) - 1) / 2 % 1)


def at_points(function: Function, x: Sequence[Values], t: Values) -> np.ndarray:
    """A formula's values, with one for every point."""
    with np.errstate(all="ignore"):
        return np.broadcast_to(function(x, t, np), np.broadcast_shapes(*map(np.shape, x)))


def start_partial(pde: Pde, partial: Partial, step: float = STEP) -> Formula:
    """A derivative of the start, by central differences."""
    name, axes = partial
    if not axes:
        return pde.initial[name]
    inner, along = start_partial(pde, (name, axes[1:]), step), axes[0]
    gap = step * (pde.axes[along].high - pde.axes[along].low)

    def slope(x: Sequence[Values], t: Values, xp: ModuleType) -> Values:
        after, before = (
            inner([*x[:along], x[along] + shift, *x[along + 1 :]], t, xp)
            for shift in (gap / 2, -gap / 2)
        )
        return (after - before) / gap

    return Formula(slope)
