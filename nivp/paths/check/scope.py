"""Which problems the paths can check, and how short their steps must be."""

import math

import numpy as np

from nivp.paths.check.walk import Walk
from nivp.paths.diffusion import has_paths
from nivp.problem.analysis.weak_form import weak_form
from nivp.problem.language.trees import jets
from nivp.problem.model import Pde

FEWEST_STEPS, MOST_STEPS = 24, 1024  # over the span
STEPS_PER_CHANGE = 4.0  # steps in the time over which the coefficients change along a path
WALL_NOISE_FACTOR = 2  # on the volatility along a closed axis, so that steps resolve its walls


class Inapplicable(Exception):
    """The check can say nothing here. The message says why, as a clause."""


def require_paths(pde: Pde) -> None:
    """Raises `Inapplicable` unless the error obeys the Feynman-Kac formula for one field."""
    sides = [side for pair in pde.sides[pde.fields[0]] for side in pair]
    places = [own.point for event in pde.events for own in event.reads.values()]
    reasons = {
        "the equation has no drift and noise for paths to follow": not has_paths(pde),
        "the problem has more than one field": len(pde.fields) > 1,
        "a steady state has no start for paths to end at": pde.steady,
        "the equation holds an integral or a potential": pde.nonlocals,
        "a boundary condition depends on the solution or on its curvature": pde.walls
        or any(len(condition.weights) > 2 for side in sides for condition in side),
        "an event reads a derivative, or reads at a place that depends on the solution": any(
            axes for event in pde.events for _, axes in event.partials
        )
        or any(jets(tree) for point in places for tree in point.trees.values()),
    }
    for reason, holds in reasons.items():
        if holds:
            raise Inapplicable(reason)
    if weak_form(pde):
        raise Inapplicable("a coefficient jumps or vanishes, so that the solution has a kink")


def steps_for(walk: Walk, points: np.ndarray) -> int:
    """The steps over the span, from how much the coefficients vary among points (n, d) of the box.

    Let the drift b, the noise σ and the reaction c vary by Δb, Δσ and Δc, and an axis have the
    length L. The time scales are L / Δb, (L / Δσ)² and 1 / Δc, and on a closed axis also the time
    of a crossing, about (L / σ)². The shortest of them gets STEPS_PER_CHANGE steps.
    """
    pde, intervals = walk.pde, walk.interpolant.intervals
    lengths, pace = walk.box[:, 1] - walk.box[:, 0], 0.0
    closed = np.isin(np.arange(pde.dimension), [axis for axis, _, _ in walk.walls])
    closed |= pde.region is not None
    for index in {len(intervals) // 2, len(intervals) - 1}:
        found = walk.coefficients(points, np.full(len(points), intervals[index].late), index)
        # An even spread over a range has a standard deviation of 1/√12 of it.
        drift, noise, reaction = (
            math.sqrt(12) * each.std(axis=0)
            for each in (found.drift, found.volatility, found.reaction)
        )
        noise = np.where(
            closed, np.maximum(WALL_NOISE_FACTOR * found.volatility.max(axis=0), noise), noise
        )
        pace = np.max([pace, *(drift / lengths), *(noise / lengths) ** 2, reaction])
    steps = STEPS_PER_CHANGE * pace * (pde.end - pde.start)
    if not steps <= MOST_STEPS:
        raise Inapplicable("the paths would need too many steps")
    return max(math.ceil(steps), FEWEST_STEPS)
