"""The ways to solve (M + μI) v = Jᵀf for one network, with μ a share of M's largest eigenvalue.

Each is one compiled program, with no round trip to the host.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from nivp.ansatz.mlp.design import Design
from nivp.ansatz.mlp.jacobian import Factors
from nivp.ansatz.mlp.landmarks import Landmarks
from nivp.linalg import nystrom
from nivp.linalg.cg import Operator, cg
from nivp.linalg.dense import dense
from nivp.linalg.power import largest_eigenvalue

POWER_ITERATIONS = 12


class Solved(NamedTuple):
    velocity: Array
    iterations: Array
    eigenvalue: Array


class Limits(NamedTuple):
    regularization: float
    tolerance: float
    iterations: int


def _largest(design: Design, normal: Operator) -> Array:
    return largest_eigenvalue(normal, design.transpose(design.weights), POWER_ITERATIONS)[0]


@jax.jit
def direct(design: Design, rate: Array, limits: Limits) -> Solved:
    """By a Cholesky factor of M + μI."""
    design = design.kept()
    matrix = design.matrix()
    largest = _largest(design, lambda v: matrix @ v)
    velocity, _ = dense(matrix, design.transpose(rate), limits.regularization * largest)
    return Solved(velocity, jnp.array(jnp.nan), largest)


@jax.jit
def unpreconditioned(design: Design, rate: Array, limits: Limits) -> Solved:
    design = design.kept()
    return _iterate(design, rate, limits, _largest(design, design.normal), lambda r: r)


@partial(jax.jit, static_argnames="rank")
def sketched(design: Design, rate: Array, limits: Limits, seed: int, rank: int) -> Solved:
    """The paper's algorithm: a new Gaussian sketch of M, then CG from zero."""
    design = design.kept()
    key = jax.random.key(seed)
    low_rank, info = nystrom.sketched(design.normal_block, key, design.mlp.size, rank)
    inverse = nystrom.preconditioner(low_rank, limits.regularization * info.largest)
    return _iterate(design, rate, limits, info.largest, inverse)


def _iterate(
    design: Design, rate: Array, limits: Limits, largest: Array, inverse: Operator
) -> Solved:
    velocity, info = cg(
        lambda v: design.normal(v) + limits.regularization * largest * v,
        design.transpose(rate),
        tolerance=limits.tolerance,
        max_iterations=limits.iterations,
        preconditioner=inverse,
    )
    return Solved(velocity, info.iterations, largest)


@partial(jax.jit, static_argnames="single")
def warm(
    design: Design, rate: Array, limits: Limits, landmarks: Landmarks, guess: Array, single: bool
) -> Solved:
    """Correct a guess, until CG's error is below `limits.tolerance` times the misfit |J v - f|.

    The guess's misfit is always found in float64. With `single`, the products that find the
    correction are in float32: one step of iterative refinement.
    """
    near = landmarks.at(design)
    shift = limits.regularization * near.largest

    def visit(factors: Factors, wanted: Array) -> tuple[tuple[Array, Array], Factors | None]:
        misfit = wanted - factors.apply(guess)
        kept = jax.tree.map(lambda a: a.astype(jnp.float32), factors) if single else factors
        return (factors.transpose(misfit), misfit @ misfit), kept if design.roomy else None

    (pull, squares), factors = design.sweep(visit, rate)
    design = replace(design, factors=factors)
    misfit, cold = squares + shift * guess @ guess, jnp.sum(rate**2)
    start, rhs, misfit = jax.lax.cond(
        misfit < cold,
        lambda: (guess, pull - shift * guess, misfit),
        lambda: (jnp.zeros_like(guess), design.transpose(rate), cold),
    )
    with jax.default_matmul_precision("highest"):  # a GPU would otherwise round float32 further
        correction, info = cg(
            lambda v: design.normal(v) + shift * v,
            rhs,
            tolerance=limits.tolerance * near.trust(shift),
            max_iterations=limits.iterations,
            preconditioner=near.inverse(shift),
            misfit=misfit,
        )
    return Solved(start + correction, info.iterations, near.largest)
