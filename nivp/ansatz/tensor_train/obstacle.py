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

STEPS = (32, 400)  # the fewest and the most over the span
ROUGHLY = 0.05  # the relative error of a correction; the next one makes up for it
SHARE = 0.25  # of a correction, that is taken as the error
ROUNDINGS = 3  # the splitting may err as much as so many roundings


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


def longest_step(h: float, correction: float, pde: Pde, settings: Settings) -> float:
    """The step for which the splitting errs as it may, given the `correction` of a step h.

    Corrections are taken to grow in proportion to the step.
    """
    span = pde.end - pde.start
    wanted = ROUNDINGS * h * settings.fit.tolerance / (SHARE * correction + 1e-100)
    return float(np.clip(wanted, span / STEPS[1], span / STEPS[0]))
