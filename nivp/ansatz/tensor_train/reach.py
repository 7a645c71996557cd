"""How far each axis extends beyond the box, and the measure in which errors count there.

An error matters where signals that reach the box come from. Those that travel for a time τ come
from the box, widened by their speed and blurred by their diffusion. In many dimensions these
measures hardly overlap for different τ, so the train is rounded in a mixture of them.
"""

import math
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from nivp.problem.model import Axis, Pde
from nivp.problem.travel import NEAREST, NONLINEAR_SAFETY, Travel
from nivp.progress import Tree

AGES = 9  # values of τ that are averaged, where one product measure serves them all
LEAST_WEIGHT = 1e-16  # of the greatest, so that dividing by a weight's root stays harmless
SPONGE = 0.3  # its width, as a share of the box or of the margin


@dataclass(frozen=True)
class Beyond:
    """What lies beyond one end of an axis. All is zero unless that end is open."""

    drift: float = 0.0  # how far signals are carried towards the box in the time span
    spread: float = 0.0  # the standard deviation by which they diffuse in it
    margin: float = 0.0  # from beyond which nothing arrives
    sponge: float = 0.0  # the width of a viscous layer after that, which smooths what passes
    viscosity: float = 0.0
    natural: bool = False  # whether the end is a face with a condition of `problem/walls.py`


@dataclass(frozen=True)
class Reach:
    """One axis of the box, and its surroundings."""

    low: float
    high: float
    periodic: bool
    ends: tuple[Beyond, Beyond]

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        before, after = (Beyond(**end) for end in tree["ends"])
        return cls(tree["low"], tree["high"], tree["periodic"], (before, after))

    def tree(self) -> Tree:
        return asdict(self) | {"ends": [asdict(end) for end in self.ends]}

    @property
    def limits(self) -> tuple[float, float]:
        before, after = (end.margin + end.sponge for end in self.ends)
        return self.low - before, self.high + after

    def narrowed(self, share: float) -> Self:
        before, after = (replace(end, margin=share * end.margin) for end in self.ends)
        return replace(self, ends=(before, after))

    def viscosity(self, x: np.ndarray, tolerance: float) -> np.ndarray:
        """Of the sponges: Gaussians, down to the tolerance's root where the margins end."""
        total = np.zeros_like(x)
        for end, limit in zip(self.ends, self.limits, strict=True):
            if end.sponge:
                total += end.viscosity * tolerance ** np.minimum(
                    ((x - limit) / end.sponge) ** 2 / 2, 9
                )
        return total

    def weights(self, x: np.ndarray, rule: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """(ages, nodes), each row of sum one, for τ as shares of the span and a quadrature rule."""
        before, after = self.ends
        if not (before.margin or after.margin):
            return np.tile(rule / rule.sum(), (len(ages), 1))
        along, ages = np.linspace(0, 1, 129)[1::2, None, None], ages[:, None]
        low, high = self.low - before.drift * ages, self.high + after.drift * ages
        # No blur is narrower than the gaps between the nodes, or between the places it is put.
        least = np.maximum(0.35 * np.median(rule), (high - low) / len(along))
        widths = np.sqrt(ages) * (before.spread + along * (after.spread - before.spread))
        widths = np.maximum(widths, least)
        blurs = np.exp(-np.minimum(((x - low - along * (high - low)) / widths) ** 2 / 2, 100))
        density = np.mean(blurs / widths, axis=0)
        weights = rule * (density + LEAST_WEIGHT * density.max(axis=1, keepdims=True))
        return weights / weights.sum(axis=1, keepdims=True)


def survey(pde: Pde, tolerance: float) -> list[Reach]:
    """The reach of each axis. An end is open if every field goes on beyond it."""
    moving = {axis for _, axes in pde.partials for axis in axes}
    moving -= {
        axis for own in pde.potentials.values() for axis in own.axes
    }  # they end with the box
    opened = [
        [k in moving and all(pde.is_open(name, k, side) for name in pde.fields) for side in (0, 1)]
        for k in range(pde.dimension)
    ]
    travel, around = Travel(pde), list(pde.axes)
    # Signals may be faster within the margins of the other axes, as in phase space.
    for _ in range(2):
        ends = [
            [_beyond(pde, travel, around, k, s, tolerance) if pair[s] else Beyond() for s in (0, 1)]
            for k, pair in enumerate(opened)
        ]
        around = [
            replace(axis, low=axis.low - a.drift - a.spread, high=axis.high + b.drift + b.spread)
            for axis, (a, b) in zip(pde.axes, ends, strict=True)
        ]
    for _, axis, side in pde.walls:
        ends[axis][side] = Beyond(natural=True)
    return [
        Reach(float(axis.low), float(axis.high), bool(axis.periodic), (a, b))
        for axis, (a, b) in zip(pde.axes, ends, strict=True)
    ]


def mixture(reaches: list[Reach]) -> np.ndarray:
    """(J, ages): the values of τ that each product measure of the mixture averages.

    Two product measures overlap while Σₖ log(ratio of their variances along axis k)² stays below
    about 32, which puts their mean log-likelihoods four standard deviations apart.
    """
    ages = np.linspace(0, 1, 257) ** 2
    variances = np.array(
        [
            (reach.high - reach.low + ages * sum(end.drift for end in reach.ends)) ** 2 / 12
            + ages * max(end.spread for end in reach.ends) ** 2
            for reach in reaches
        ]
    )
    path = np.cumsum([0, *np.linalg.norm(np.diff(np.log(variances)), axis=0)]) / math.sqrt(32)
    if path[-1] <= 1 or len(reaches) <= 8:
        return np.linspace(0, 1, AGES)[None] ** 2
    return np.interp(np.linspace(0, path[-1], min(math.ceil(path[-1]) + 1, 8)), path, ages)[:, None]


def _beyond(
    pde: Pde, travel: Travel, around: list[Axis], axis: int, side: int, tolerance: float
) -> Beyond:
    """An effect of e⁻ᴱ arrives from drift + spread √(2E), which two values of E determine."""
    length, span = pde.axes[axis].high - pde.axes[axis].low, pde.end - pde.start
    decays = np.array([0.5, -math.log(tolerance)])
    near, far, leaving = (
        travel.distance(around, axis, side, inward, decay)
        for inward, decay in zip((True, True, False), decays[[0, 1, 0]], strict=True)
    )
    if far <= NONLINEAR_SAFETY * NEAREST * length * 1.001:  # all flows out, and needs no condition
        return Beyond()
    spread = float(np.clip((far - near) / np.ptp(np.sqrt(2 * decays)), 0, near))
    drift = max(near - spread - NEAREST * length, 0.0)
    width, carried = SPONGE * max(length, far), max(near, leaving) - spread
    if far < (room := travel.room(axis, side)):
        width = min(width, room - far)
    viscosity = carried * width / 4 / span
    if viscosity <= spread**2 / (2 * span):  # the equation's own diffusion is enough
        return Beyond(drift, spread, far)
    return Beyond(drift, spread, far, width, viscosity)
