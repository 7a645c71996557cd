"""Lawson's integrating-factor Runge-Kutta steps (1967), with every stage rounded to a train.

In ∂ₜw = L w + N(w), L is a sum of terms of single axes, so exp(hL) is a product of small
matrices. It is exact, raises no rank and is never stiff. N is taken explicitly.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from nivp.ansatz.tensor_train.integrator import Integrator, Request, Step
from nivp.ansatz.tensor_train.system import System
from nivp.linalg.train.algebra import Train, apply_to_cores, distance, inner
from nivp.linalg.train.arrays import svd
from nivp.linalg.train.projection import padded, project
from nivp.linalg.train.terms import Term, kronecker_sum, plain
from nivp.stepping.tableaus import Tableau

CUTOFF = 4.0  # modes that turn by more radians a step are filtered out; resonance begins at 2π
FILTER_ORDER = 8  # the power in the filter's exponent, which sets how sharply it cuts off
COLLAPSE = 0.3  # the share of a field that a fast decay leaves of it by the first stage
ZERO_WEIGHT = 1e-13  # a stage's weight below this is round-off, and the stage is left out
SAME_TIME = 1e-12  # stages that are nearer than this share of a step are at the same time


class Lawson(Integrator):
    """Exponentials for the terms of single axes, and explicit Runge-Kutta stages for the rest."""

    def __init__(self, tableau: Tableau) -> None:
        self.tableau, self.order = tableau, tableau.order

    def step(self, system: System, trains: list[Train], request: Request) -> Step:
        homogeneous, errors = lawson_step(system, self.tableau, trains, request)
        if errors is None or not (matrices := filters(system, request.t + request.h, request.h)):
            return Step(homogeneous, errors)
        kept = list(map(apply_to_cores, homogeneous, matrices))
        taken = [
            distance(u, v, system.grid.measure) for u, v in zip(homogeneous, kept, strict=True)
        ]
        return Step(kept, list(map(apply_to_cores, errors, matrices)), taken)


def lawson_step(
    system: System, tableau: Tableau, homogeneous: list[Train], request: Request
) -> tuple[list[Train], list[Train] | None]:
    """Take one step of an explicit Runge-Kutta method on exp(−tL) w.

        Uᵢ = exp(cᵢhL) w + h Σⱼ aᵢⱼ exp((cᵢ − cⱼ)hL) N(Uⱼ)

    L is the system's stiff part at the middle of the step, and N is all the rest. Earlier stages
    are carried forward to each new stage's time, so the cᵢ must not fall. Only the latest N(Uⱼ) is
    kept, since `stage_weights` writes the others in terms of the stages.

    Args:
        system: The equations on the grid.
        tableau: The coefficients aᵢⱼ, whose last row gives the result.
        homogeneous: The homogeneous part w of each unknown.
        request: The time t, the length h, and the ranks to which each stage is projected.

    Returns:
        Each w at t + h, and its difference from the embedded method's. That is an empty list if
        the request is not `checked`, and None if N vanishes, since the step is then exact.
    """
    t, h, fields = request.t, request.h, range(len(homogeneous))
    stiff = [system.stiff(f, t + h / 2) for f in fields]
    propagators: dict[float, list[list[np.ndarray]]] = {}

    def propagated(trains: list[Train], share: float) -> list[Train]:
        """Each train under exp(share · hL)."""
        if round(share, 12) not in propagators:
            exponentials = [exponential(system, f, stiff[f], share * h) for f in fields]
            propagators[round(share, 12)] = exponentials
        return list(map(apply_to_cores, trains, propagators[round(share, 12)]))

    def explicit(trains: list[Train], time: float) -> list[list[Term]]:
        """The terms of N, with whatever L differs by from the one-site operator at this time."""
        terms = system.coupled(trains, time)
        for f in fields:
            if not system.autonomous or system.damping[f].any():
                change = [
                    a - b for a, b in zip(system.one_site_operator(f, time), stiff[f], strict=True)
                ]
                terms[f].append(kronecker_sum(change, trains[f]))
        return terms

    def combination(start: float, weights: Sequence[float]) -> list[Train]:
        """start · U₀ + h Σⱼ weights[j] N(Uⱼ) at the latest stage's time, projected to the ranks."""
        alphas = stage_weights(tableau, start, weights[:-1])
        return [
            project(
                [
                    plain(stage[f], w)
                    for stage, w in zip(stages, alphas, strict=True)
                    if abs(w) > ZERO_WEIGHT
                ]
                + [term.times(h * weights[-1]) for term in slopes[f]],
                padded(stages[-1][f], request.ranks[f], request.rng),
                system.spaces[f],
            )
            for f in fields
        ]

    stages, slopes, reached = [homogeneous], explicit(homogeneous, t), 0.0
    if not any(slopes):
        return propagated(homogeneous, 1.0), None
    for row in tableau.rows:
        stages.append(combination(1.0, row))
        if row is tableau.rows[0]:
            decayed = propagated(homogeneous, row[0])
            _check_balance(system, homogeneous, decayed, stages[1], row[0], request.sizes)
        if sum(row) > reached + SAME_TIME:
            stages, reached = [propagated(stage, sum(row) - reached) for stage in stages], sum(row)
        if row is tableau.rows[-1] and not request.checked:
            return stages[-1], []
        slopes = explicit(stages[-1], t + reached * h)
    return stages[-1], combination(0.0, tableau.error)


def _check_balance(
    system: System,
    start: list[Train],
    decayed: list[Train],
    stage: list[Train],
    share: float,
    sizes: Sequence[float],
) -> None:
    """Refuse a step in which a fast decay by L is balanced by N, as in a stiff exchange.

    All its stages would decay to nothing, and its error estimate with them.

    Args:
        system: The equations on the grid.
        start: w, for each unknown.
        decayed: exp(share · hL) w.
        stage: w + share · h N(w).
        share: That first weight of the tableau.
        sizes: What the unknowns' errors are measured against.
    """
    measure = system.grid.measure
    before, after = (
        np.sqrt([abs(inner(u, u, measure)) for u in trains]) for trains in (start, decayed)
    )
    if np.any(after < COLLAPSE * before):
        moves = np.array([distance(u, w, measure) for u, w in zip(stage, start, strict=True)])
        if np.any(moves > share * np.maximum(before, sizes)):
            raise FloatingPointError("the step is too long for the decay that it balances")


def filters(system: System, t: float, h: float) -> list[list[np.ndarray]] | None:
    """By unknown and core, F = exp(-(h σ / CUTOFF)⁸) in the singular values σ of the dispersion.

    Polynomials have modes at the walls that turn many times in a step, and nothing damps them. The
    stages' quadrature of N errs there, and at h σ = 2π the errors of all steps add up
    (García-Archilla, Sanz-Serna and Skeel 1998). None is returned where no such mode can be.
    """
    bases, found = system.grid.bases, []
    if system.equation.dissipative or all(basis.periodic for basis in bases):
        return None
    dispersions = [system.diffusion(f, t) for f in range(len(system.spaces))]
    if not any(np.any(matrix) for each in dispersions for matrix in each):
        return None
    for matrices, boundaries in zip(dispersions, system.boundaries, strict=True):
        by_core = []
        for matrix, basis, (projector, _) in zip(matrices, bases, boundaries, strict=True):
            root = np.sqrt(basis.norm_weights)
            matrix = matrix if projector is None else projector @ matrix @ projector
            _, values, rows = svd(root[:, None] * matrix / root)
            gains = np.exp(-((h * values * (not basis.periodic) / CUTOFF) ** FILTER_ORDER))
            by_core.append((rows.conj().T * gains / root[:, None]) @ (rows * root))
        found.append(by_core)
    return found


def stage_weights(tableau: Tableau, start: float, weights: Sequence[float]) -> np.ndarray:
    """α with start U₀ + h Σⱼ weights[j] kⱼ = Σⱼ αⱼ Uⱼ, for the stages U and their slopes k.

    In this form (Shu and Osher 1988) no slope has to be kept, whose rank is higher than a stage's.
    """
    matrix = np.zeros((len(weights),) * 2)
    for i, row in enumerate(tableau.rows[: len(weights)]):
        matrix[i, : len(row)] = row
    later = np.linalg.solve(matrix.T, weights)
    return np.array([start - later.sum(), *later])


def exponential(
    system: System, field: int, matrices: Sequence[np.ndarray], h: float
) -> list[np.ndarray]:
    """The factors exp(h P L P) P of the propagator of a Kronecker sum. Equal axes share the work.

    Args:
        system: Gives each core's projector P on the homogeneous boundary conditions.
        field: The index of the unknown whose conditions those are.
        matrices: L for each core, (n, n).
        h: The span of time.

    Returns:
        A matrix (n, n) for each core.
    """
    cached: dict[bytes, np.ndarray] = {}
    result = []
    for matrix, (projector, _) in zip(matrices, system.boundaries[field], strict=True):
        matrix = matrix if projector is None else projector @ matrix @ projector
        if (
            key := matrix.tobytes() + (b"" if projector is None else projector.tobytes())
        ) not in cached:
            propagator = scipy.linalg.expm(h * matrix)
            cached[key] = propagator if projector is None else propagator @ projector
        result.append(cached[key])
    return result
