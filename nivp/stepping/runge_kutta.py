"""One attempt at a Runge-Kutta step, explicit or diagonally implicit."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from nivp.stepping.dynamics import Dynamics
from nivp.stepping.tableaus import Tableau

NEWTON_ITERATIONS = 7
_TERMS = 7  # sums are padded to this length, so that one compilation serves every stage


class Attempt(NamedTuple):
    params: Array
    slope: Array  # at the end of the step
    error: float  # relative, in u; infinite if the step failed
    iterations: int  # the most that Newton's method took in a stage
    change: Array | None = None  # the error in θ


def attempt_step(
    dynamics: Dynamics,
    tableau: Tableau,
    params: Array,
    slope: Array,
    t: float,
    h: float,
    tolerance: float,
    resolvent: Callable[[Array], Array] | None = None,
) -> Attempt:
    """Advance by h from `params` with velocity `slope`. An implicit tableau needs a resolvent.

    Stage i is θ + h Σⱼ aᵢⱼ kⱼ, with kᵢ its velocity. The embedded error estimate h Σ (bⱼ - b̂ⱼ) kⱼ
    is measured in u, since most directions in θ hardly change u. All arrays are (parameters,).
    """
    slopes, stage, worst = [slope], params, 0
    for row in tableau.rows:
        stage = combine([1, *(h * a for a in row)], [params, *slopes])
        time = t + h * (sum(row) + tableau.diagonal)
        if resolvent is None:
            slopes.append(dynamics.velocity(stage, time))
            continue
        base, shift = stage, h * tableau.diagonal
        guess = combine([1, shift], [base, slopes[-1]])
        stage, iterations = _newton(dynamics, resolvent, base, guess, time, shift, tolerance)
        worst = max(worst, iterations)
        if iterations > NEWTON_ITERATIONS:
            return Attempt(params, slope, math.inf, worst)
        # Evaluating the velocity instead would amplify Newton's error by the stiffness.
        slopes.append(combine([1 / shift], [combine([1, -1], [stage, base])]))
    change = combine([h * e for e in tableau.error], slopes)
    if resolvent is not None:
        change = resolvent(change)  # stiff components of the estimate are damped, not errors
    error = dynamics.distance(stage, change, t + h)
    return Attempt(stage, slopes[-1], error if math.isfinite(error) else math.inf, worst, change)


def _newton(
    dynamics: Dynamics,
    resolvent: Callable[[Array], Array],
    base: Array,
    stage: Array,
    t: float,
    shift: float,
    tolerance: float,
) -> tuple[Array, int]:
    """Solve stage = base + shift velocity(stage). A count beyond the limit means failure."""
    previous = math.inf
    for iteration in range(1, NEWTON_ITERATIONS + 1):
        update = resolvent(combine([1, -1, shift], [base, stage, dynamics.velocity(stage, t)]))
        stage = combine([1, 1], [stage, update])
        moved = dynamics.distance(stage, update, t)
        ratio = moved / previous if iteration > 1 else 0.5
        if moved < 0.01 * tolerance or (
            ratio < 1 and moved * ratio < 0.03 * tolerance * (1 - ratio)
        ):
            return stage, iteration
        if not ratio < 0.9:
            break
        previous = moved
    return stage, NEWTON_ITERATIONS + 1


def combine(weights: Sequence[float], vectors: Sequence[Array]) -> Array:
    """Σ weights[i] vectors[i]."""
    padding = _TERMS - len(vectors)
    return _sum(np.array([*weights, *[0.0] * padding]), (*vectors, *[vectors[0]] * padding))


@jax.jit
def _sum(weights: Array, vectors: tuple[Array, ...]) -> Array:
    return sum((weights[i] * v for i, v in enumerate(vectors[1:], 1)), weights[0] * vectors[0])
