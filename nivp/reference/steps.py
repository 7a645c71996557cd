"""One step of a scheme in time. Each gives the new state and its error, in units of tolerance."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre
from scipy.integrate import DOP853

from nivp.reference.resolvents import Resolvent

Rate = Callable[[np.ndarray, float], np.ndarray]  # (state, time since the step began)
Measure = Callable[[np.ndarray, np.ndarray], float]  # (an error, the state that it is of)

STABLE_REACH = 5.5  # the explicit step is stable for |hλ| up to 5.9 in the left half-plane
EXPLICIT_POWER = 8  # of h, in the error estimates
IMPLICIT_POWER = 6
_RADAU_STAGES = 5  # s stages give the order 2s − 1
_NEWTON_ITERATIONS = 10  # the most in one step
_NEWTON_TOLERANCE = 0.01  # of the step's tolerance, for the error that the iteration leaves
# Ratios of two updates, from which on the iteration has stalled and has failed.
_STALLED, _DIVERGING = 0.5, 0.9
_FIRST_RATIO = 0.5  # the ratio that is assumed after the first update


def explicit(rate: Rate, y: np.ndarray, h: float, measure: Measure) -> tuple[np.ndarray, float]:
    """Dormand and Prince's method of order 8, with SciPy's coefficients.

    Embedded estimates of orders 5 and 3 combine as e₅²/√(e₅² + 0.01 e₃²) (Hairer, Nørsett and
    Wanner, Solving Ordinary Differential Equations I, section II.10).
    """
    slopes = np.empty((DOP853.n_stages, len(y)))
    for stage, (row, node) in enumerate(zip(DOP853.A, DOP853.C, strict=True)):
        slopes[stage] = rate(y + (h * row[:stage]) @ slopes[:stage], node * h)
    new = y + (h * DOP853.B) @ slopes
    fifth, third = (measure((h * row[:-1]) @ slopes, new) for row in (DOP853.E5, DOP853.E3))
    return new, fifth and fifth * (fifth / math.hypot(fifth, 0.1 * third))


def strong_stability(rate: Rate, y: np.ndarray, h: float) -> np.ndarray:
    """The strong-stability-preserving Runge-Kutta method of order 3 (Shu and Osher 1988).

    It is a convex combination of Euler steps. It gives the new state (n,), and no error estimate.
    """
    first = y + h * rate(y, 0.0)
    second = (3 * y + first + h * rate(first, h)) / 4
    return (y + 2 * (second + h * rate(second, h / 2))) / 3


class _Radau:
    """The coefficients of Radau IIA, an L-stable collocation method of order 9 with five stages.

    Its high stage order keeps it accurate under boundary values that vary in time.
    """

    def __init__(self, stages: int = _RADAU_STAGES) -> None:
        self.nodes = (legendre.legroots([0] * (stages - 1) + [-1, 1]) + 1) / 2
        powers = np.arange(1, stages + 1)
        integrals = self.nodes[:, None] ** powers
        # From the stages' increments to h times the slopes: their own, and that at the start.
        self.slopes = (powers * self.nodes[:, None] ** (powers - 1)) @ np.linalg.inv(integrals)
        self.first_slope = np.linalg.inv(integrals)[0]
        values, vectors = np.linalg.eig(self.slopes)
        # The real eigenvalue, then one of each conjugate pair, which counts twice.
        kept = np.argsort(values.imag)[stages // 2 :]
        self.shifts = [float(values[kept[0]].real), *values[kept[1:]]]
        self.to_modes = np.linalg.inv(vectors)[kept]
        self.from_modes = vectors[:, kept] * np.where(values[kept].imag > 0, 2, 1)


_RADAU = _Radau()


def implicit(
    rate: Rate, resolvent: Resolvent, y: np.ndarray, h: float, measure: Measure
) -> tuple[np.ndarray, float]:
    """Radau IIA by simplified Newton iteration. The error is infinite if that fails.

    The increments Z (stages, n) solve A⁻¹Z/h = F(y + Z). In the eigenvectors of A⁻¹, each
    iteration is one solve with λ/h - J for each eigenvalue λ (Hairer and Wanner, Solving Ordinary
    Differential Equations II, section IV.8).

    Args:
        rate: F, of a state (n,) and the time since the step began.
        resolvent: From a shift s to the solver for s − J.
        y: The state at the start, (n,).
        h: The length of the step.
        measure: The norm of an error, in units of the tolerance.

    Returns:
        The new state (n,), and the norm of its estimated error.
    """
    solves = [resolvent(shift / h) for shift in _RADAU.shifts]
    increments, previous = np.zeros((len(_RADAU.nodes), len(y))), math.inf
    for _ in range(_NEWTON_ITERATIONS):
        slopes = [rate(y + z, node * h) for z, node in zip(increments, _RADAU.nodes, strict=True)]
        real, *others = _RADAU.to_modes @ (slopes - _RADAU.slopes @ increments / h)
        if not np.isfinite(real).all():
            return y, math.inf
        modes = [solve(mode) for solve, mode in zip(solves, (real.real, *others), strict=True)]
        update = (_RADAU.from_modes @ modes).real
        increments += update
        moved = max(measure(row, y + increments[-1]) for row in update[::2])
        ratio = moved / previous if previous < math.inf else _FIRST_RATIO
        # Rounding in a high derivative can stall the iteration, harmlessly if within tolerance.
        if moved * ratio <= _NEWTON_TOLERANCE * (1 - ratio) or (ratio > _STALLED and moved < 1):
            break
        if not ratio < _DIVERGING:
            return y, math.inf
        previous = moved
    else:
        return y, math.inf
    new = y + increments[-1]
    # The collocation polynomial's defect at the start, with its stiff part damped.
    defect = rate(y, 0.0) - _RADAU.first_slope @ increments / h
    return new, measure(solves[0](defect), new)
