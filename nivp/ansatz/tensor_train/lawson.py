"""Lawson's integrating-factor Runge-Kutta steps (1967), with every stage rounded to a train.

In ∂ₜw = L w + N(w), L is a sum of terms of single axes, so exp(hL) is a product of small
matrices. It is exact, raises no rank and is never stiff. N is taken explicitly.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from nivp.ansatz.tensor_train.system import System
from nivp.linalg.train.algebra import Train, apply_to_cores
from nivp.linalg.train.arrays import svd
from nivp.linalg.train.projection import padded, project
from nivp.linalg.train.terms import Term, kronecker_sum, plain
from nivp.stepping.tableaus import Tableau

CUTOFF = 4.0  # radians a step, short of the first resonance


def lawson_step(
    system: System,
    tableau: Tableau,
    free: list[Train],
    ranks: Sequence[Sequence[int]],
    t: float,
    h: float,
    rng: np.random.Generator,
) -> tuple[list[Train], list[Train] | None]:
    """The state after the step, and its difference from the embedded method's, if any."""
    fields = range(len(free))
    frozen = [system.stiff(f, t + h / 2) for f in fields]
    propagators: dict[float, list[list[np.ndarray]]] = {}

    def moved(trains: list[Train], share: float) -> list[Train]:
        if round(share, 12) not in propagators:
            exponentials = [exponential(system, f, frozen[f], share * h) for f in fields]
            propagators[round(share, 12)] = exponentials
        return list(map(apply_to_cores, trains, propagators[round(share, 12)]))

    def explicit(trains: list[Train], time: float) -> list[list[Term]]:
        terms = system.coupled(trains, time)
        for f in fields:
            if not system.autonomous or system.damping[f].any():
                change = [
                    a - b for a, b in zip(system.one_site_operator(f, time), frozen[f], strict=True)
                ]
                terms[f].append(kronecker_sum(change, trains[f]))
        return terms

    def combination(start: float, weights: Sequence[float]) -> list[Train]:
        mix = stage_weights(tableau, start, weights[:-1])
        return [
            project(
                [plain(stage[f], w) for stage, w in zip(stages, mix, strict=True) if abs(w) > 1e-13]
                + [term.times(h * weights[-1]) for term in slopes[f]],
                padded(stages[-1][f], ranks[f], rng),
                system.spaces[f],
            )
            for f in fields
        ]

    stages, slopes, reached = [free], explicit(free, t), 0.0
    if not any(slopes):
        return moved(free, 1.0), None
    for row in tableau.rows:
        stages.append(combination(1.0, row))
        if sum(row) > reached + 1e-12:
            stages, reached = [moved(stage, sum(row) - reached) for stage in stages], sum(row)
        slopes = explicit(stages[-1], t + reached * h)
    return stages[-1], combination(0.0, tableau.error)


def filters(system: System, t: float, h: float) -> list[list[np.ndarray]] | None:
    """By unknown and core, F = exp(-(h σ / CUTOFF)⁸) in the singular values σ of the dispersion.

    Polynomials have modes at the walls that turn many times in a step, and nothing damps them. The
    stages' quadrature of N errs there, and at h σ = 2π the errors of all steps add up (García-
    Archilla, Sanz-Serna and Skeel 1998). None is returned where no such mode can be.
    """
    bases, found = system.grid.bases, []
    if system.equation.dissipative or all(basis.periodic for basis in bases):
        return None
    dispersions = [system.diffusion(f, t) for f in range(len(system.spaces))]
    if not any(np.any(matrix) for each in dispersions for matrix in each):
        return None
    for matrices, boundaries in zip(dispersions, system.boundaries, strict=True):
        own = []
        for matrix, basis, (projector, _) in zip(matrices, bases, boundaries, strict=True):
            root = np.sqrt(basis.norm_weights)
            matrix = matrix if projector is None else projector @ matrix @ projector
            _, values, rows = svd(root[:, None] * matrix / root)
            kept = np.exp(-((h * values * (not basis.periodic) / CUTOFF) ** 8))
            own.append((rows.conj().T * kept / root[:, None]) @ (rows * root))
        found.append(own)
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
    """exp(h P L P) P for each core. Equal axes share the work."""
    found: dict[bytes, np.ndarray] = {}
    result = []
    for matrix, (projector, _) in zip(matrices, system.boundaries[field], strict=True):
        matrix = matrix if projector is None else projector @ matrix @ projector
        if (
            key := matrix.tobytes() + (b"" if projector is None else projector.tobytes())
        ) not in found:
            power = scipy.linalg.expm(h * matrix)
            found[key] = power if projector is None else power @ projector
        result.append(found[key])
    return result
