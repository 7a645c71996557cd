"""Linear systems, solved for a train core by core (Holtz, Rohwedder and Schneider 2012)."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from nivp.linalg.train.algebra import (
    Train,
    apply_to_core,
    orthogonalized,
    orthonormalize,
    reverse,
    unit,
)
from nivp.linalg.train.arrays import Array, adjoint
from nivp.linalg.train.krylov import gmres
from nivp.linalg.train.projection import (
    Space,
    local_sum,
    right_environments_of,
    update_environments,
)
from nivp.linalg.train.terms import Site, Term, contract_site

MOST_CONDITION = 1e9  # of eigenvectors that still make a preconditioner in double precision
NEARLY_HERMITIAN = 1e-3  # a skew part below this share of a matrix is left to GMRES
MOST_REDUCTION = 1e-8  # of the residual on one core; the next sweep goes on from there


class Eigen(NamedTuple):
    """A matrix as vectors @ diag(values) @ inverse."""

    values: Array
    vectors: Array
    inverse: Array

    @classmethod
    def of(cls, matrix: Array) -> Self:
        """Of the matrix, or of its Hermitian part if its own eigenvectors are nearly dependent.

        That part alone lacks a drift, which takes GMRES many iterations over a long step. Its
        growing modes are no sign of the matrix's own, and are taken as still.
        """
        hermitian = (matrix + adjoint(matrix)) / 2
        if np.linalg.norm(matrix - hermitian) > NEARLY_HERMITIAN * np.linalg.norm(matrix):
            values, vectors = np.linalg.eig(matrix)
            if np.linalg.cond(vectors) < MOST_CONDITION:
                return cls(values, vectors, np.linalg.inv(vectors))
        values, vectors = np.linalg.eigh(hermitian)
        return cls(np.minimum(values, 0), vectors, adjoint(vectors))


class Shifted(NamedTuple):
    """I − shift A, where A is a sum of terms and the first is a `kronecker_site`'s sum."""

    shift: float
    sites: Callable[[int, Array], list[Site]]  # (axis, core) -> the site of each term on it
    eigen: Sequence[Eigen]  # of each of that sum's matrices


def solve_sweep(
    matrix: Shifted, right: Sequence[Term], guess: Train, space: Space, tolerance: float
) -> Train:
    """One sweep of Galerkin solves on (I − shift A) w = Σ right, from the first core to the last.

    Args:
        matrix: I − shift A.
        right: The terms of the right side.
        guess: Gives the ranks, and the functions of the axes that the sweep has not yet reached.
        space: Where w is sought.
        tolerance: The error, in the norm of the space's measure, to which each core is solved.

    Returns:
        w, with all cores but the last orthonormal.
    """
    backward = orthogonalized(reverse(guess), space.measure[::-1])
    guess = reverse(backward)
    by_axis = [matrix.sites(k, core) for k, core in enumerate(guess)]
    applied, count = [Term(1.0, sites) for sites in zip(*by_axis, strict=True)], len(by_axis[0])
    right_environments = right_environments_of([*applied, *right], backward, space)
    grams, core, result = unit(space.measure), guess[0], []
    left_environments = [grams * term.weight for term in (*applied, *right)]
    for k, (weights, projector) in enumerate(zip(*space, strict=True)):
        contracted = [
            contract_site(environment, term.sites[k])
            for environment, term in zip(left_environments[count:], right, strict=True)
        ]
        target = local_sum(contracted, right_environments[k][count:], projector)
        before, after = (
            [environment.sum(axis=0)[None] for environment in side[:count]]
            for side in (left_environments, right_environments[k])
        )
        core = _solve_core(matrix, k, before, after, space, target, core, tolerance)
        if k < len(guess) - 1:
            basis, triangle, grams = orthonormalize(core, weights, grams)
            images = list(map(contract_site, left_environments, matrix.sites(k, basis)))
            left_environments = update_environments(basis, weights, projector, images + contracted)
            result.append(basis)
            core = triangle @ guess[k + 1]
    return [*result, core]


def _solve_core(
    matrix: Shifted,
    k: int,
    left_environments: list[Array],
    right_environments: list[Array],
    space: Space,
    target: Array,
    core: Array,
    tolerance: float,
) -> Array:
    """Improve core k by GMRES, between orthonormal functions of the other axes."""
    projector, (_, rows, columns) = space.projectors[k], target.shape
    root = space.measure[k].mean(axis=0)[:, None, None] ** 0.5
    left = left_environments[0][0, :, rows:] if k else np.zeros((1, 1))
    right = right_environments[0][0, :, :columns] if k < len(matrix.eigen) - 1 else np.zeros((1, 1))
    inverse = _preconditioner(Eigen.of(left), matrix.eigen[k], Eigen.of(right), matrix.shift)

    def product(x: Array) -> Array:
        contracted = list(map(contract_site, left_environments, matrix.sites(k, x)))
        return x - matrix.shift * local_sum(contracted, right_environments, projector)

    # Preconditioned on the left, the residual measures the error even in the stiffest modes.
    residual = root * inverse(target - product(core))
    if not np.isfinite(size := float(np.linalg.norm(residual))):
        raise FloatingPointError("the system is not finite")
    tolerance = max(tolerance, MOST_REDUCTION * size)
    return core + gmres(lambda x: root * inverse(product(x / root)), residual, tolerance) / root


def _preconditioner(
    left: Eigen, own: Eigen, right: Eigen, shift: float
) -> Callable[[Array], Array]:
    """(I − shift (left ⊕ own ⊕ right))⁻¹ on a core (Lynch, Rice and Thomas 1964).

    Those three matrices are what is left of the Kronecker sum between the functions of the other
    axes. All rates are lowered until none grows. To lower only those that grow would be a change
    that the condition of the eigenvectors amplifies.
    """
    rates = own.values[:, None, None] + left.values[:, None] + right.values
    factors = 1 / (1 - shift * (rates - max(rates.real.max(), 0)))

    def apply(core: Array) -> Array:
        modal = left.inverse @ apply_to_core(core, own.inverse) @ right.inverse.T
        found = apply_to_core(left.vectors @ (factors * modal) @ right.vectors.T, own.vectors)
        return found if np.iscomplexobj(core) else found.real

    return apply
