"""A Nystrom preconditioner for M + μI from a few rows S of J, cheap to build and to keep.

Those rows are the landmarks, as in the Nystrom method for a kernel matrix, here J Jᵀ. Every row
is interpolated from them, J ≈ A S, so that M ≈ Sᵀ W S with W = AᵀA. Only the landmarks' points
and W are kept. S is found anew for each solve, so the approximation follows the parameters as they
move, and it outlasts the samples that it was built on.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular

from nivp.galerkin.jacobian import POWER_ITERATIONS, Factors, Jacobian, Network
from nivp.linalg import nystrom
from nivp.linalg.power import largest_eigenvalue

MEMORY_SHARE = 0.25  # of `memory_gb`, that the candidates' factors may take
JITTER = 1e-14  # of its diagonal, added to S Sᵀ in case the shift is near the precision


class Plan(NamedTuple):
    """How many landmarks are chosen, and from how many samples."""

    rank: int
    candidates: int  # the first samples, from which the rows are chosen

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        return rng.gumbel(size=self.candidates)


def plan(network: Network, rank: int, samples: int, memory_gb: float) -> Plan:
    """Cap the rank, and take as many samples for candidates as MEMORY_SHARE has room for."""
    rank = min(rank, samples, network.size)
    most = int(MEMORY_SHARE * 1e9 * memory_gb / (8 * (rank + sum(map(sum, network.shapes)))))
    return Plan(rank, min(samples, max(most, rank)))


class Landmarks(NamedTuple):
    """The chosen rows. Checkpoints hold these names."""

    features: Array  # (rank, inputs)
    weights: Array  # (rank,)
    gram: Array  # W, (rank, rank)
    gram_inverse: Array
    missed: Array  # about |J - A S|²

    def at(self, jacobian: Jacobian) -> "Approximation":
        """The approximation of M at the Jacobian's parameters, for which S is computed anew."""
        rows = jacobian.network.factorise(jacobian.params, self.features, self.weights)
        kernel = rows.kernel(rows)
        # W S Sᵀ is not symmetric, but it has the eigenvalues of Sᵀ W S.
        largest, _ = largest_eigenvalue(
            lambda v: self.gram @ (kernel @ v), self.weights, POWER_ITERATIONS
        )
        return Approximation(self, rows, kernel, largest)


class Approximation(NamedTuple):
    """Sᵀ W S at some parameters."""

    landmarks: Landmarks
    rows: Factors
    kernel: Array  # S Sᵀ
    largest: Array  # eigenvalue

    def inverse(self, shift: Array) -> "Inverse":
        """Factor the preconditioner for M + shift I, at a cost of O(rank³)."""
        level = shift + self.landmarks.missed
        rounding = jnp.diag(JITTER * jnp.diag(self.kernel))
        root = jnp.linalg.cholesky(self.kernel + level * self.landmarks.gram_inverse + rounding)
        return Inverse(self.rows, root, shift, level, self.largest)


class Inverse(NamedTuple):
    """An approximate inverse of M + shift I, by Woodbury's identity with ν = `level`:

    (Sᵀ W S + νI)⁻¹ = (I − Sᵀ (S Sᵀ + ν W⁻¹)⁻¹ S) / ν
    """

    rows: Factors
    root: Array  # the lower Cholesky factor of S Sᵀ + ν W⁻¹
    shift: Array
    level: Array  # the shift, and what the rows miss of M
    largest: Array  # eigenvalue of M

    def apply(self, residual: Array) -> Array:
        inner = cho_solve((self.root, True), self.rows.apply(residual))
        return (residual - self.rows.transpose(inner)) / self.level

    @property
    def trust(self) -> Array:
        """The factor by which CG's tolerance is tightened under this preconditioner.

        In the directions that the landmarks miss, √(rᵀP⁻¹r) shows as little as √(shift / level) of
        the true error. This is the geometric mean of that worst case and 1.
        """
        return (self.shift / self.level) ** 0.25


@partial(jax.jit, static_argnames="rank")
def build(jacobian: Jacobian, noise: Array, rank: int) -> Landmarks:
    """Choose the landmarks by randomly pivoted Cholesky of J Jᵀ, and compute their W.

    Args:
        jacobian: J on all samples.
        noise: From `Plan.noise`. It has an entry for each candidate; those are the first samples.
        rank: About how many landmarks to choose.

    Returns:
        The landmarks, at a cost of O(candidates × rank × (rank + the layers' widths)).
    """
    features, weights = (array[: len(noise)] for array in jacobian.flat())
    candidates = jacobian.network.factorise(jacobian.params, features, weights)
    factor, (pivots, missed) = nystrom.pivoted(
        lambda chosen: candidates.kernel(jax.tree.map(lambda a: a[chosen], candidates)),
        candidates.diagonal(),
        noise,
        rank,
    )
    # The candidates are this share of the samples, so their sums fall short of M by it.
    share = jnp.count_nonzero(weights) / jnp.count_nonzero(jacobian.weights)
    eye = jnp.eye(len(pivots))
    pivot_inverse = solve_triangular(factor[pivots], eye, lower=True)  # A = factor @ pivot_inverse
    gram = pivot_inverse.T @ (factor.T @ factor) @ pivot_inverse / share
    inverse = cho_solve((jnp.linalg.cholesky(gram), True), eye)
    return Landmarks(features[pivots], weights[pivots], gram, inverse, missed / share)
