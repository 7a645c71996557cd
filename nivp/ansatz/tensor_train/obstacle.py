"""Keeps trains within their bounds, by adding what is missing after each step.

This is the splitting that prices an American option as a Bermudan one. It is of first order, and
errs by no more than one step's correction.
"""

import math
from collections.abc import Sequence

import numpy as np

from nivp.ansatz.tensor_train.evaluation import Evaluator
from nivp.ansatz.tensor_train.system import System
from nivp.linalg.train.algebra import Train, add, apply_to_cores, inner
from nivp.problem.model import Pde
from nivp.settings import Settings

FEWEST_STEPS, MOST_STEPS = 32, 400  # over the span
ROUGHLY = 0.05  # the relative error of a correction; the next one makes up for it
SHARE = 0.25  # of a correction, that is taken as the error
ROUNDINGS = 3  # the splitting may err as much as so many roundings
# The same two limits on the way to a steady state, whose span is only nominal. The splitting's
# error does not die out there, and is nearly all that is left.
STEADY_MOST_STEPS, STEADY_ROUNDINGS = 4000, 7
STEADY_MEMORY = 1 / 3  # the last share of the time so far, whose steps give that error


def bounded(
    system: System, whole: Sequence[Train], t: float, seed: int
) -> tuple[list[Train], float]:
    """The trains within the bounds, and the largest correction as a share of the field's norm."""
    equation, measure, sizes = system.equation, system.grid.box_measure, [0.0]
    on = system.evaluator.on._replace(tolerance=ROUGHLY, seed=seed)
    evaluator, found = Evaluator(equation.separation, on), list(whole)
    for field, polynomial in equation.corrections.items():
        change = evaluator.train(polynomial, t, dict(enumerate(whole)))
        found[field] = add(whole[field], apply_to_cores(change, system.spaces[field].projectors))
        squares = [abs(inner(u, u, measure)) for u in (change, found[field])]
        sizes.append(math.sqrt(squares[0] / squares[1]) if squares[1] else 0.0)
    return found, max(sizes)


def longest_step(h: float, correction: float, t: float, pde: Pde, settings: Settings) -> float:
    """The step for which the splitting errs as it may, given the `correction` of a step h to t.

    Corrections are taken to grow in proportion to the step. A steady state depends on the step by
    as much, so there the step may grow with the time only as far as its error allows.
    """
    span = pde.end - pde.start
    if pde.steady:
        roundings, limits = STEADY_ROUNDINGS, (span / STEADY_MOST_STEPS, span / FEWEST_STEPS + t)
    else:
        roundings, limits = ROUNDINGS, (span / MOST_STEPS, span / FEWEST_STEPS)
    wanted = roundings * h * settings.fit.tolerance / (SHARE * correction + 1e-100)
    return float(np.clip(wanted, *limits))


def mean_error(mean: float, h: float, correction: float, t: float, pde: Pde) -> float:
    """The `mean` in time of the splitting's error, after a further step h that ends at t.

    A steady state has forgotten the way to it, so there only the latest steps count.
    """
    weight = min(h / (STEADY_MEMORY * t), 1.0) if pde.steady else h / (t - pde.start)
    return mean + weight * (SHARE * correction - mean)
