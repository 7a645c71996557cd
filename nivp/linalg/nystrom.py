"""Nystrom approximations of a positive semidefinite matrix, and preconditioners made of them."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from nivp.linalg.power import largest_eigenvalue

ROUNDS = 8  # of pivoting: more would choose a little better, in thinner and slower products
JITTER = 1e3  # times rank × precision × the largest diagonal entry: added to each pivot block
POWER_ITERATIONS = 8  # for the norm of the last block


class LowRank(NamedTuple):
    """vectors diag(values) vectorsᵀ, with orthonormal columns and falling values."""

    vectors: Array
    values: Array


class NystromInfo(NamedTuple):
    largest: Array  # a lower bound on the largest eigenvalue, and usually very near it


class PivotInfo(NamedTuple):
    pivots: Array
    missed: Array  # about |A - F Fᵀ|, judged by what the last block added


def sketched(
    matmat: Callable[[Array], Array], key: Array, size: int, rank: int
) -> tuple[LowRank, NystromInfo]:
    """The randomised Nystrom approximation A ≈ (AΩ)(ΩᵀAΩ)⁻¹(AΩ)ᵀ, for a Gaussian test matrix Ω.

    This is the stable form of Frangella, Tropp and Udell (2023), algorithm 2.1: A is shifted by its
    rounding error, so that the Cholesky factor exists, and the shift is taken off the eigenvalues.

    Args:
        matmat: V -> A V, for V of shape (size, rank). It is called once.
        key: The random key of Ω.
        size: The order of A.
        rank: The number of columns of Ω.

    Returns:
        The approximation's eigenvectors (size, rank) and eigenvalues (rank,), and the largest.
    """
    probes, _ = jnp.linalg.qr(jax.random.normal(key, (size, min(rank, size))))
    image = matmat(probes)
    precision = jnp.finfo(image.dtype)
    shift = size**0.5 * precision.eps * jnp.linalg.norm(image) + precision.tiny**0.5
    image += shift * probes
    root = jnp.linalg.cholesky(probes.T @ image)
    half = solve_triangular(root, image.T, lower=True).T
    vectors, singular, _ = jnp.linalg.svd(half, full_matrices=False)
    values = jnp.maximum(singular**2 - shift, 0)
    return LowRank(vectors, values), NystromInfo(values[0])


def preconditioner(approximation: LowRank, shift: float | Array) -> Callable[[Array], Array]:
    """The Nystrom preconditioner for A + μI (Frangella, Tropp and Udell 2023).

        P⁻¹ = (λᵣ + μ) U (Λ + μI)⁻¹ Uᵀ + (I − U Uᵀ)

    It brings the r leading eigenvalues of A + μI down to about λᵣ + μ, and leaves the others.

    Args:
        approximation: A ≈ U Λ Uᵀ, with U of shape (size, r) and λᵣ its least eigenvalue.
        shift: μ.

    Returns:
        The map v -> P⁻¹ v, at a cost of O(size × r).
    """
    vectors, values = approximation
    gain = (values[-1] + shift) / (values + shift) - 1
    return lambda residual: residual + vectors @ (gain * (residual @ vectors))


def pivoted(
    columns: Callable[[Array], Array], diagonal: Array, noise: Array, rank: int
) -> tuple[Array, PivotInfo]:
    """A partial Cholesky factor F with F Fᵀ ≈ A, which reads only `rank` columns of A.

    This is the randomly pivoted Cholesky of Chen, Epperly, Tropp and Webber (2022), in blocks:
    each block of pivots is drawn in proportion to the diagonal of A − F Fᵀ so far.

    Args:
        columns: Indices (k,) -> those columns of A, (size, k).
        diagonal: That of A, (size,).
        noise: Standard Gumbel variates, at least `size` of them.
        rank: The number of pivots. It is rounded down to a multiple of the number of blocks.

    Returns:
        F, (size, rank), whose rows at the pivots are lower triangular and invertible; and the
        pivots, with an estimate of |A − F Fᵀ|.
    """
    rounds = min(ROUNDS, rank)
    block, size, precision = rank // rounds, len(diagonal), jnp.finfo(diagonal.dtype)
    jitter = JITTER * rank * precision.eps * diagonal.max() + precision.tiny**0.5
    within_block = jnp.arange(block)

    def extend(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        factor, pivots, unexplained = state
        # The largest k of log weights plus Gumbel noise are a weighted sample without replacement.
        chance = jnp.log(jnp.maximum(unexplained, precision.tiny)) + jnp.roll(noise, k)[:size]
        free = jnp.ones(size, bool).at[pivots].set(False, mode="drop")
        chosen = jax.lax.top_k(jnp.where(free, chance, -jnp.inf), block)[1]
        rest = (columns(chosen) - factor @ factor[chosen].T).at[chosen, within_block].add(jitter)
        root = jnp.linalg.cholesky(rest[chosen])
        whiten = solve_triangular(root, jnp.eye(block, dtype=root.dtype), lower=True)
        new = jnp.where(free[:, None], rest @ whiten.T, 0).at[chosen].set(root)
        return (
            jax.lax.dynamic_update_slice_in_dim(factor, new, k * block, axis=1),
            jax.lax.dynamic_update_slice_in_dim(pivots, chosen, k * block, axis=0),
            unexplained - jnp.sum(new**2, axis=1),
        )

    empty = jnp.zeros((size, rounds * block), diagonal.dtype)
    first = empty, jnp.full(rounds * block, size, jnp.int32), diagonal
    factor, pivots, _ = jax.lax.fori_loop(0, rounds, extend, first)
    last = factor[:, -block:]
    start = jnp.ones(block, last.dtype)
    missed, _ = largest_eigenvalue((last.T @ last).__matmul__, start, POWER_ITERATIONS)
    return factor, PivotInfo(pivots, missed)
