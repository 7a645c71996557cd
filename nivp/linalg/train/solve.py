"""Linear systems, solved for a train core by core (Holtz, Rohwedder and Schneider 2012)."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from nivp.linalg.train.algebra import (
    Train,
    apply_to_core,
    orthogonalized,
    orthonormalize,
    reverse,
    unit,
)
from nivp.linalg.train.arrays import Array, adjoint
from nivp.linalg.train.projection import (
    Space,
    local_sum,
    right_environments_of,
    update_environments,
)
from nivp.linalg.train.terms import Site, Term, contract_site

KRYLOV = 40  # iterations on one core; the next sweep goes on from there


class Eigen(NamedTuple):
    values: Array
    vectors: Array
    inverse: Array


class Shifted(NamedTuple):
    """I − shift A, where A is a sum of terms and the first is a `kronecker_site`'s sum."""

    shift: float
    sites: Callable[[int, Array], list[Site]]  # (axis, core) -> the site of each term on it
    eigen: Sequence[Eigen]  # of the symmetric part of each of that sum's matrices


def solve_sweep(
    matrix: Shifted, right: Sequence[Term], guess: Train, space: Space, tolerance: float
) -> Train:
    """One sweep on (I − shift A) w = Σ right, at the ranks of `guess`.

    Each core is solved by GMRES to an absolute `tolerance`. Between orthonormal functions of the
    other axes the Kronecker sum keeps three terms, whose eigenvectors give the preconditioner
    (Lynch, Rice and Thomas 1964). All cores of the result but the last are orthonormal.
    """
    backward = orthogonalized(reverse(guess), space.measure[::-1])
    guess = reverse(backward)
    by_axis = [matrix.sites(k, core) for k, core in enumerate(guess)]
    applied, count = [Term(1.0, sites) for sites in zip(*by_axis, strict=True)], len(by_axis[0])
    right_environments = right_environments_of([*applied, *right], backward, space)
    grams, core, result = unit(space.measure), guess[0], []
    left_environments = [grams * term.weight for term in (*applied, *right)]
    for k, (weights, projector) in enumerate(zip(*space, strict=True)):
        extended = [
            contract_site(b, term.sites[k])
            for b, term in zip(left_environments[count:], right, strict=True)
        ]
        target = local_sum(extended, right_environments[k][count:], projector)
        outside = [
            [each.sum(axis=0)[None] for each in side[:count]]
            for side in (left_environments, right_environments[k])
        ]
        core = _solve_core(matrix, k, outside, space, target, core, tolerance)
        if k < len(guess) - 1:
            basis, triangle, grams = orthonormalize(core, weights, grams)
            own = list(map(contract_site, left_environments, matrix.sites(k, basis)))
            left_environments = update_environments(basis, weights, projector, own + extended)
            result.append(basis)
            core = triangle @ guess[k + 1]
    return [*result, core]


def _solve_core(
    matrix: Shifted,
    k: int,
    outside: list[list[Array]],
    space: Space,
    target: Array,
    core: Array,
    tolerance: float,
) -> Array:
    (left_environments, right_environments), projector, (_, rows, columns) = (
        outside,
        space.projectors[k],
        target.shape,
    )
    root = space.measure[k].mean(axis=0)[:, None, None] ** 0.5
    left = left_environments[0][0, :, rows:] if k else np.zeros((1, 1))
    right = right_environments[0][0, :, :columns] if k < len(matrix.eigen) - 1 else np.zeros((1, 1))
    inverse = _diagonalized(left, right, matrix.eigen[k], matrix.shift)

    def product(x: Array) -> Array:
        extended = list(map(contract_site, left_environments, matrix.sites(k, x)))
        return x - matrix.shift * local_sum(extended, right_environments, projector)

    # Preconditioned on the left, the residual measures the error even in the stiffest modes.
    def step(vector: np.ndarray) -> np.ndarray:
        image = product(vector.reshape(target.shape) / root)
        return np.array(root * _preconditioned(image, *inverse)).ravel()

    residual = np.asarray(root * _preconditioned(target - product(core), *inverse)).ravel()
    if not np.isfinite(residual).all():
        raise FloatingPointError("the system is not finite")
    operator = LinearOperator((len(residual),) * 2, step, dtype=residual.dtype)
    change, _ = gmres(operator, residual, rtol=1e-8, atol=tolerance, restart=KRYLOV, maxiter=1)
    return core + change.reshape(target.shape) / root


def _diagonalized(left: Array, right: Array, own: Eigen, shift: float) -> tuple[Array, ...]:
    (a, before), (b, after) = (np.linalg.eigh((m + adjoint(m)) / 2) for m in (left, right))
    rates = np.minimum(own.values[:, None, None] + a[:, None] + b, 0)
    return before, after, own.vectors, own.inverse, 1 / (1 - shift * rates)


def _preconditioned(
    core: Array, before: Array, after: Array, vectors: Array, inverse: Array, factors: Array
) -> Array:
    modal = adjoint(before) @ apply_to_core(core, inverse) @ after.conj()
    return apply_to_core(before @ (factors * modal) @ after.T, vectors)
