"""Diagonally implicit Runge-Kutta steps on trains, for stiffness that couples axes or fields.

A stage solves (I − γh A) w = known + γh (f(w) − A w), for the linear part A of stage_systems.py.
The right side lags by one sweep, until the sweeps agree. A sweep is a Galerkin solve on each core
in turn, so it stays in the train's own tangent space, and no substep runs backward in time. Unlike
Lawson's, these steps hold a steady state and rough boundary data at any size.
"""

import math
from collections.abc import Sequence

import numpy as np

from nivp.ansatz.tensor_train.adaptation import size_of
from nivp.ansatz.tensor_train.integrator import Integrator, Request, Step
from nivp.ansatz.tensor_train.stage_systems import StageSystem, stage_system
from nivp.ansatz.tensor_train.system import System
from nivp.linalg.train.algebra import Train, distance, scaled
from nivp.linalg.train.terms import Term, kronecker_sum, plain
from nivp.stepping.tableaus import Tableau

MOST_SWEEPS = 10  # of one stage
EULER_STEPS = 4  # that the twin takes for each step towards a steady state
# Shares of a step's tolerance: to which a core of a stage is solved, and one of the error estimate.
STAGE_SHARE, ESTIMATE_SHARE = 0.02, 0.05
# A stage is done when a sweep moves it by less than the first share, or when the second is all
# that linear convergence leaves to do. Below the third, sweeps that stall have met the floor that
# the ranks set.
SMALL_MOVE, SMALL_REST, STALLED_MOVE = 0.3, 0.1, 2.0


class Implicit(Integrator):
    """An ESDIRK method, whose stages are solved core by core."""

    def __init__(self, tableau: Tableau) -> None:
        self.tableau, self.order = tableau, tableau.order

    def step(self, system: System, trains: list[Train], request: Request) -> Step:
        """Uᵢ = U₀ + h Σⱼ aᵢⱼ f(Uⱼ) + γh f(Uᵢ), of which the last is the result."""
        tableau, t, h, fields = self.tableau, request.t, request.h, range(len(trains))
        first = system.coupled(trains, t)
        for f in fields:
            first[f].append(kronecker_sum(system.one_site_operator(f, t), trains[f]))

        def known(start: float, weights: Sequence[float]) -> list[list[Term]]:
            """start · U₀ + h Σⱼ weights[j] f(Uⱼ), in terms of f(U₀) and the stages themselves."""
            slope, *mix = _stage_weights(tableau, weights)
            mix = [start - sum(mix), *mix]
            return [
                [plain(stage[f], weight) for stage, weight in zip(stages, mix, strict=True)]
                + [term.times(h * slope) for term in first[f]]
                for f in fields
            ]

        stages, tolerances = [trains], request.tolerance * np.array(request.sizes)
        for row in tableau.rows:
            time = t + h * (sum(row) + tableau.diagonal)
            matrix = stage_system(system, time, tableau.diagonal * h)
            guess = matrix.guess(stages[-1], request)
            stage, tolerances = _solved_stage(matrix, known(1.0, row), guess, tolerances, request)
            stages.append(stage)
        if not request.checked:
            return Step(stage)
        # The stiff part of the difference is damped by the next step, and is no error.
        difference, zeros = known(0.0, tableau.error), [scaled(w, 0.0) for w in stage]
        return Step(stage, matrix.sweep(difference, zeros, ESTIMATE_SHARE * tolerances))

    def twin_step(self, system: System, trains: list[Train], request: Request) -> list[Train]:
        """Only the end counts on the way to a steady state, so there the twin takes backward Euler
        steps. The explicit first stage would multiply the noise of its low ranks by h A, and no
        estimate would reject that step."""
        if not system.equation.pde.steady:
            return super().twin_step(system, trains, request)
        tolerances = request.tolerance * np.array(request.sizes)
        matrix = stage_system(system, request.t + request.h, request.h / EULER_STEPS)
        for _ in range(EULER_STEPS):
            known, guess = [[plain(u)] for u in trains], matrix.guess(trains, request)
            trains, tolerances = _solved_stage(matrix, known, guess, tolerances, request)
        return trains


def _solved_stage(
    matrix: StageSystem,
    known: list[list[Term]],
    stage: list[Train],
    tolerances: np.ndarray,
    request: Request,
) -> tuple[list[Train], np.ndarray]:
    """A stage from a guess, and the absolute `tolerances`, raised for fields that have grown."""
    system, last = matrix.system, math.inf
    # With nothing that lags, a sweep from the last stage is as good as a Lawson stage's rounding.
    one_sweep = not any(monomial.atoms for each in system.equation.lagging for monomial in each)
    for sweep in range(MOST_SWEEPS):
        system.sweeps += 1
        right = [a + b for a, b in zip(known, matrix.lagging(stage), strict=True)]
        before, stage = stage, matrix.sweep(right, stage, STAGE_SHARE * tolerances)
        grown = np.array([size_of(w, system.grid) for w in stage])
        tolerances = np.maximum(tolerances, request.tolerance * grown)
        if one_sweep:
            return stage, tolerances
        moves = [distance(u, v, system.grid.measure) for u, v in zip(stage, before, strict=True)]
        moved = float(np.max(np.divide(moves, tolerances)))
        converged = sweep > 0 and moved**2 < SMALL_REST * (last - moved)
        if moved < SMALL_MOVE or converged or last / 2 < moved < STALLED_MOVE:
            return stage, tolerances
        if not moved < last:
            break
        last = moved
    raise FloatingPointError("the stage does not converge")


def _stage_weights(tableau: Tableau, weights: Sequence[float]) -> np.ndarray:
    """β with h Σⱼ weights[j] kⱼ = β₀ h k₀ + Σⱼ βⱼ (Uⱼ − U₀), for the stages U and slopes k."""
    matrix = np.eye(len(weights))
    for i, row in enumerate(tableau.rows[: len(weights) - 1], 1):
        matrix[i, : i + 1] = [*row, tableau.diagonal]
    return np.linalg.solve(matrix.T, weights)
