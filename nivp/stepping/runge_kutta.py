"""One attempt at a Runge-Kutta step, explicit or diagonally implicit."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from nivp.stepping.dynamics import Dynamics
from nivp.stepping.tableaus import Tableau

# Newton's method in an implicit stage. Its tolerances are shares of the step's.
NEWTON_ITERATIONS = 7
NEWTON_CORRECTION = 0.01  # it has converged once its last correction is below this
NEWTON_ERROR = 0.03  # or once the error that its rate of convergence predicts is below this
FIRST_CONTRACTION = 0.5  # the rate that is assumed until two corrections can be compared
SLOWEST_CONTRACTION = 0.9  # at a slower rate it has failed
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
    """Try one step of an embedded Runge-Kutta pair for θ' = v(θ, t).

        Θᵢ = θ + h Σⱼ aᵢⱼ kⱼ,    kᵢ = v(Θᵢ, t + cᵢ h),    error = |J h Σⱼ (bⱼ − b̂ⱼ) kⱼ| / |u|

    The last stage is the new state. The error is measured in u, since most directions in θ hardly
    change u.

    Args:
        dynamics: Gives v, and the norm in u.
        tableau: The coefficients a, b and b̂.
        params: θ at time t, (parameters,).
        slope: v(θ, t), (parameters,).
        t: The time at the start.
        h: The length of the step.
        tolerance: That of the step, which sets the accuracy of Newton's method.
        resolvent: r -> (I − h aᵢᵢ W)⁻¹ r with W ≈ ∂v/∂θ. An implicit tableau needs it.

    Returns:
        The new state and its error. If Newton's method fails, the old one with an infinite error.
    """
    slopes, stage, most_iterations = [slope], params, 0
    for row in tableau.rows:
        stage = combine([1, *(h * a for a in row)], [params, *slopes])
        time = t + h * (sum(row) + tableau.diagonal)
        if resolvent is None:
            slopes.append(dynamics.velocity(stage, time))
            continue
        base, shift = stage, h * tableau.diagonal
        guess = combine([1, shift], [base, slopes[-1]])
        stage, iterations = _newton(dynamics, resolvent, base, guess, time, shift, tolerance)
        most_iterations = max(most_iterations, iterations)
        if iterations > NEWTON_ITERATIONS:
            return Attempt(params, slope, math.inf, most_iterations)
        # Evaluating the velocity instead would amplify Newton's error by the stiffness.
        slopes.append(combine([1 / shift], [combine([1, -1], [stage, base])]))
    change = combine([h * e for e in tableau.error], slopes)
    if resolvent is not None:
        change = resolvent(change)  # stiff components of the estimate are damped, not errors
    error = dynamics.distance(stage, change, t + h)
    return Attempt(
        stage, slopes[-1], error if math.isfinite(error) else math.inf, most_iterations, change
    )


def _newton(
    dynamics: Dynamics,
    resolvent: Callable[[Array], Array],
    base: Array,
    stage: Array,
    t: float,
    shift: float,
    tolerance: float,
) -> tuple[Array, int]:
    """Solve Θ = base + shift v(Θ, t) by simplified Newton iterations, from the guess `stage`.

    If the corrections δ shrink by the factor ρ, the error left is about ρ |δ| / (1 − ρ).

    Returns:
        Θ and the number of iterations. A number beyond NEWTON_ITERATIONS means failure.
    """
    previous = math.inf
    for iteration in range(1, NEWTON_ITERATIONS + 1):
        update = resolvent(combine([1, -1, shift], [base, stage, dynamics.velocity(stage, t)]))
        stage = combine([1, 1], [stage, update])
        correction = dynamics.distance(stage, update, t)
        contraction = correction / previous if iteration > 1 else FIRST_CONTRACTION
        if correction < NEWTON_CORRECTION * tolerance or (
            contraction < 1
            and correction * contraction < NEWTON_ERROR * tolerance * (1 - contraction)
        ):
            return stage, iteration
        if not contraction < SLOWEST_CONTRACTION:
            break
        previous = correction
    return stage, NEWTON_ITERATIONS + 1


def combine(weights: Sequence[float], vectors: Sequence[Array]) -> Array:
    """Σ weights[i] vectors[i]."""
    padding = _TERMS - len(vectors)
    return _sum(np.array([*weights, *[0.0] * padding]), (*vectors, *[vectors[0]] * padding))


@jax.jit
def _sum(weights: Array, vectors: tuple[Array, ...]) -> Array:
    return sum((weights[i] * v for i, v in enumerate(vectors[1:], 1)), weights[0] * vectors[0])
