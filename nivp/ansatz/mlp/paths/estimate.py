"""The error in the box, as the sum of the steps' misfits along paths from it (Feynman-Kac).

Misfits far out on the paths may be a hundred times the error that they leave, so no norm of them
would do. The error in time comes from the same paths, by Richardson's comparison of two steps with
one of their joint length.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from nivp.ansatz.mlp.paths.sampling import starts, through_event
from nivp.ansatz.mlp.paths.solution import Solution, values_at
from nivp.ansatz.mlp.paths.step import BLOCK, normals, stepped, walk

ORIGINS = 32  # points of the box from which the noisy paths start
ROUND = 4  # blocks of paths between two looks at the sampling error
STANDARD_ERRORS = 4  # sampling ends once the squared error is this many of its standard errors
# The error of two steps over their distance from a double one. It is a third at second order, and
# one at first, which is the order of a bound. A kink lies between.
RICHARDSON, BOUNDED_RICHARDSON = 0.5, 1.0


class Stage(NamedTuple):
    """The solution after a step, in the model's precision."""

    solution: Solution
    repeats: int  # of that step's cubature
    doubles: bool  # whether that step and the one before it are to be compared with a double one


def error_in_box(
    stages: Sequence[Stage], enough: float, most: int, rng: np.random.Generator
) -> float:
    """An estimate of the relative L2 error of the last stage, with its own standard error added.

    Args:
        stages: The start, and the result of each step.
        enough: A relative sampling error at which no more paths are drawn.
        most: The most blocks of paths.
        rng: For the points, the paths and the cubatures.
    """
    last, previous = stages[-1], stages[-2].solution
    model = previous.model
    origins = starts(model, BLOCK, rng)
    size = max(np.mean(np.asarray(values_at(last.solution, origins), float) ** 2), 1e-300)
    noisy, products, sums = len(model.process.noisy) > 0, [], []
    origins = np.tile(origins[:, :ORIGINS], BLOCK // ORIGINS)
    while True:
        for _ in range(ROUND):
            # The last misfit is not averaged, so it needs many points. In the product of two
            # cubatures, their noise has no mean.
            y = starts(model, BLOCK, rng)
            products.append(_misfit(last, previous, y, rng) * _misfit(last, previous, y, rng))
            sums.append(_inherited(stages, origins if noisy else y, rng))
        if not noisy:
            return math.sqrt((np.mean(products) + np.mean(np.square(sums))) / size)
        paths = np.reshape(sums, (-1, ORIGINS))
        variances = paths.var(axis=0, ddof=1) / len(paths)
        square = max(np.mean(products), 0) + max(np.mean(paths.mean(axis=0) ** 2 - variances), 0)
        standard_error = math.sqrt(
            np.var(products) / paths.size + 2 * np.sum(variances**2) / ORIGINS**2
        )
        if len(sums) >= most or not standard_error > max(
            enough**2 * size, square / STANDARD_ERRORS
        ):
            return math.sqrt((square + standard_error) / size)


def _inherited(stages: Sequence[Stage], y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The error that the steps before the last leave, along one path from each point y.

    It is Σₖ Gₖ mₖ(Yₖ), where mₖ is the misfit of step k, Yₖ is the path at that step's end, and Gₖ
    is the factor by which the later steps and events multiply an error there. Where two steps are
    compared with a double one, mₖ includes Richardson's estimate of their error in time. A path
    adds nothing more once it has met an active bound.

    The points are (d, BLOCK), and the result is (BLOCK,).
    """
    model = stages[0].solution.model
    share = BOUNDED_RICHARDSON if model.pde.bounds else RICHARDSON
    total, weight, inside_double = np.zeros(BLOCK), np.ones(BLOCK), False
    for index in range(len(stages) - 2, 0, -1):
        stage, solution = stages[index], stages[index].solution
        h = stages[index + 1].solution.time - solution.time
        y, factor = walk(solution, y, h, normals(model, BLOCK, rng))
        weight = weight * np.asarray(factor)
        while solution.events:
            y, factor = through_event(solution, y, rng.random(BLOCK, model.dtype))
            solution, weight = solution.before, weight * np.asarray(factor)
        misfit = _misfit(stage, stages[index - 1].solution, y, rng)
        if inside_double:
            misfit, inside_double = (1 + share) * misfit, False
        elif stage.doubles:
            double = _misfit(stage, stages[index - 2].solution, y, rng)
            misfit, inside_double = (1 + share) * misfit - share * double, True
        total += weight * misfit
        if model.pde.bounds:
            weight = weight * np.asarray(_is_free(solution, y))
    return total


def _misfit(later: Stage, earlier: Solution, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The later solution less a step to its time from the earlier one."""
    solution = replace(later.solution, events=())
    values = stepped(earlier, y, solution.time - earlier.time, later.repeats, rng)
    return np.asarray(_excess(solution, y, values.astype(y.dtype)), float)


@jax.jit
def _excess(solution: Solution, y: Array, values: Array) -> Array:
    return solution(y) - solution.bounded(y, values)


@jax.jit
def _is_free(solution: Solution, y: Array) -> Array:
    """Whether no bound holds the solution."""
    values = solution.unbounded(y)
    return solution.bounded(y, values) == values
