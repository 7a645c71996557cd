"""Diagonally implicit Runge-Kutta steps on trains, for stiffness that couples the axes.

A stage solves (I − γh A) w = known + γh (f(w) − A w), with A all that is linear in the unknown
itself and the system's `damping`. The right side lags by one sweep, until the sweeps agree.
Unlike Lawson's, these steps hold a steady state and rough boundary data at any size.
"""

import math
from collections.abc import Sequence

import numpy as np

from nivp.ansatz.tensor_train.adaptation import size_of
from nivp.ansatz.tensor_train.system import System
from nivp.linalg.train.algebra import Train, distance, scaled
from nivp.linalg.train.arrays import Array
from nivp.linalg.train.projection import padded
from nivp.linalg.train.solve import Eigen, Shifted, solve_sweep
from nivp.linalg.train.terms import Site, Term, kronecker_site, kronecker_sum, plain
from nivp.stepping.tableaus import Tableau

MOST_SWEEPS = 10


def implicit_step(
    system: System,
    tableau: Tableau,
    free: list[Train],
    ranks: Sequence[Sequence[int]],
    t: float,
    h: float,
    rng: np.random.Generator,
    tolerance: float,
    sizes: Sequence[float],
) -> tuple[list[Train], list[Train]]:
    """The state after the step, and its difference from the embedded method's.

    `tolerance` is the error that it may make, relative to the unknowns' `sizes` or their new ones.
    """
    fields, shift = range(len(free)), tableau.diagonal * h
    first = system.coupled(free, t)
    for f in fields:
        first[f].append(kronecker_sum(system.one_site_operator(f, t), free[f]))

    def known(f: int, start: float, weights: Sequence[float]) -> list[Term]:
        slope, *mix = _stage_weights(tableau, weights)
        mix = [start - sum(mix), *mix]
        terms = [plain(stage[f], weight) for stage, weight in zip(stages, mix, strict=True)]
        return terms + [term.times(h * slope) for term in first[f]]

    stages, measure, tolerances = [free], system.grid.measure, tolerance * np.array(sizes)
    # With nothing that lags, a sweep from the last stage is as good as a Lawson stage's rounding.
    one_sweep = not any(monomial.atoms for rest in system.equation.rest for monomial in rest)
    for row in tableau.rows:
        time = t + h * (sum(row) + tableau.diagonal)
        matrices = [_shifted(system, f, time, shift) for f in fields]
        stage, last = [padded(w, r, rng) for w, r in zip(stages[-1], ranks, strict=True)], math.inf
        for sweep in range(MOST_SWEEPS):
            system.sweeps += 1
            lagging, before = _lagging(system, stage, time), stage
            stage = [
                solve_sweep(
                    matrices[f],
                    known(f, 1.0, row) + [term.times(shift) for term in lagging[f]],
                    before[f],
                    system.spaces[f],
                    0.02 * tolerances[f],
                )
                for f in fields
            ]
            grown = np.array([size_of(w, system.grid) for w in stage])
            tolerances = np.maximum(tolerances, tolerance * grown)
            if one_sweep:
                break
            moves = [distance(stage[f], before[f], measure) for f in fields]
            moved = float(np.max(np.divide(moves, tolerances)))
            # What is left of a linear convergence, or the floor that the ranks set.
            if moved < 0.3 or (sweep and moved**2 < 0.1 * (last - moved)) or last / 2 < moved < 2:
                break
            if not moved < last or sweep == MOST_SWEEPS - 1:
                raise FloatingPointError("the stage does not converge")
            last = moved
        stages.append(stage)
    # The stiff part of the difference is damped by the next step, and is no error.
    errors = [
        solve_sweep(
            matrices[f], known(f, 0.0, tableau.error), scaled(w, 0.0), system.spaces[f], least / 20
        )
        for f, (w, least) in enumerate(zip(stage, tolerances, strict=True))
    ]
    return stage, errors


def _stage_weights(tableau: Tableau, weights: Sequence[float]) -> np.ndarray:
    """β with h Σⱼ weights[j] kⱼ = β₀ h k₀ + Σⱼ βⱼ (Uⱼ − U₀), for the stages U and slopes k."""
    matrix = np.eye(len(weights))
    for i, row in enumerate(tableau.rows[: len(weights) - 1], 1):
        matrix[i, : i + 1] = [*row, tableau.diagonal]
    return np.linalg.solve(matrix.T, weights)


def _lagging(system: System, stage: list[Train], t: float) -> list[list[Term]]:
    terms = system.coupled(stage, t, linear=False)
    for f, w in enumerate(stage):
        if system.damping[f].any() and system.equation.has_nonlinear_diffusion(f):
            terms[f].append(kronecker_sum(system.stabilizers(f), w).times(-1))
    return terms


def _shifted(system: System, field: int, t: float, shift: float) -> Shifted:
    evaluator, eigen = system.evaluator, []
    matrices = system.stiff(field, t)
    operators = evaluator.operators(system.equation.linear[field])
    for matrix, basis, (projector, _) in zip(
        matrices, system.grid.bases, system.boundaries[field], strict=True
    ):
        root = np.sqrt(basis.norm_weights)[:, None]
        scaled = root * (matrix if projector is None else projector @ matrix @ projector) / root.T
        values, vectors = np.linalg.eigh((scaled + scaled.conj().T) / 2)
        eigen.append(Eigen(values, vectors / root, (vectors * root).conj().T))

    known = [[evaluator.node(node, t, {}) for node in each.nodes[1:]] for each in operators]
    # Where all diffusion is linear, the damping only preconditions, and is taken out again.
    removed = []
    if system.damping[field].any() and not system.equation.has_nonlinear_diffusion(field):
        removed = [[-matrix for matrix in system.stabilizers(field)]]

    def sites(k: int, core: Array) -> list[Site]:
        sums = [kronecker_site(each[k], core, k, len(each)) for each in (matrices, *removed)]
        return sums + [
            evaluator.site(operator, t, k, [core, *(train[k] for train in trains)])
            for operator, trains in zip(operators, known, strict=True)
        ]

    return Shifted(shift, sites, eigen)
