"""A Nystrom preconditioner for M + μI from a few rows S of J, cheap to build and to keep.

Every row is interpolated from those, J ≈ A S, so that M ≈ Sᵀ W S with W = AᵀA. Only the rows'
points and W are kept. S is found anew for each solve, so the approximation turns with the
parameters, and it outlasts the samples that it was built on.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular

from nivp.galerkin.jacobian import Factors, Jacobian, Network
from nivp.linalg import nystrom
from nivp.linalg.power import largest_eigenvalue


class Plan(NamedTuple):
    rank: int
    candidates: int  # the first samples, from which the rows are chosen

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        return rng.gumbel(size=self.candidates)


def plan(network: Network, rank: int, samples: int, memory_gb: float) -> Plan:
    """As many candidates as a quarter of the memory holds."""
    rank = min(rank, samples, network.size)
    most = int(0.25e9 * memory_gb / (8 * (rank + sum(map(sum, network.shapes)))))
    return Plan(rank, min(samples, max(most, rank)))


class Landmarks(NamedTuple):
    """The chosen rows. Checkpoints hold these names."""

    features: Array
    weights: Array
    gram: Array  # W
    gram_inverse: Array
    missed: Array  # about |J - A S|²

    def at(self, jacobian: Jacobian) -> "Approximation":
        rows = jacobian.network.factorise(jacobian.params, self.features, self.weights)
        kernel = rows.kernel(rows)
        # W S Sᵀ is not symmetric, but it has the eigenvalues of Sᵀ W S.
        largest, _ = largest_eigenvalue(lambda v: self.gram @ (kernel @ v), self.weights, 12)
        return Approximation(self, rows, kernel, largest)


class Approximation(NamedTuple):
    """Sᵀ W S at some parameters."""

    landmarks: Landmarks
    rows: Factors
    kernel: Array  # S Sᵀ
    largest: Array  # eigenvalue

    def inverse(self, shift: Array) -> "Inverse":
        level = shift + self.landmarks.missed
        rounding = jnp.diag(1e-14 * jnp.diag(self.kernel))  # for a shift near the precision
        root = jnp.linalg.cholesky(self.kernel + level * self.landmarks.gram_inverse + rounding)
        return Inverse(self.rows, root, shift, level, self.largest)


class Inverse(NamedTuple):
    """r -> about (M + shift I)⁻¹ r, by Woodbury's identity."""

    rows: Factors
    root: Array
    shift: Array
    level: Array  # the shift, and what the rows miss of M
    largest: Array  # eigenvalue of M

    def apply(self, residual: Array) -> Array:
        inner = cho_solve((self.root, True), self.rows.apply(residual))
        return (residual - self.rows.transpose(inner)) / self.level

    @property
    def trust(self) -> Array:
        """The share of an error that it shows: midway between all and the least."""
        return (self.shift / self.level) ** 0.25


@partial(jax.jit, static_argnames="rank")
def build(jacobian: Jacobian, noise: Array, rank: int) -> Landmarks:
    """Choose about `rank` rows, by randomly pivoted Cholesky of J Jᵀ, given a plan's noise."""
    features, weights = (array[: len(noise)] for array in jacobian.flat())
    candidates = jacobian.network.factorise(jacobian.params, features, weights)
    factor, (pivots, missed) = nystrom.pivoted(
        lambda chosen: candidates.kernel(jax.tree.map(lambda a: a[chosen], candidates)),
        candidates.diagonal(),
        noise,
        rank,
    )
    share = jnp.count_nonzero(weights) / jnp.count_nonzero(jacobian.weights)
    eye = jnp.eye(len(pivots))
    unmix = solve_triangular(factor[pivots], eye, lower=True)  # A = factor @ unmix
    gram = unmix.T @ (factor.T @ factor) @ unmix / share
    inverse = cho_solve((jnp.linalg.cholesky(gram), True), eye)
    return Landmarks(features[pivots], weights[pivots], gram, inverse, missed / share)
