"""Levenberg-Marquardt steps, which finish a fit under the tuned presets."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from nivp.galerkin import landmarks
from nivp.galerkin.jacobian import Jacobian
from nivp.linalg.cg import cg
from nivp.linalg.dense import dense

MOST_DENSE = 700  # the most parameters for which M is formed and factored
RANK, ITERATIONS = 500, 20  # for more: the preconditioner's rank, and the most CG iterations
CG_TOLERANCE = 0.05  # relative; a rough solve serves, since each step is tested on the misfit
RAISE, LOWER = 4, 3  # the factors on the damping after a step that fails, and after one that helps
GAVE_UP = 2.0  # the damping that is returned when no step helps; any value above 1 says so


@partial(jax.jit, static_argnames="rank")
def levenberg_marquardt(
    jacobian: Jacobian, values: Array, damping: Array, noise: Array, rank: int
) -> tuple[Array, Array]:
    """One step on |y − N(θ)|², with geodesic acceleration (Transtrum and Sethna 2012).

        A = M + damping,    δ = A⁻¹ Jᵀ (y − N),    θ <- θ + δ − ½ A⁻¹ Jᵀ ∂²N/∂θ²[δ, δ]

    The damping rises until the step lowers the misfit.

    Args:
        jacobian: The network N at θ on the samples.
        values: The weighted target y, (chunks, size).
        damping: The first to try, as a share of about the largest eigenvalue of M.
        noise: For `landmarks.build`, which preconditions a large system.
        rank: For the same.

    Returns:
        The new θ and the next damping. If no step helps, the old θ and a damping above 1.
    """
    jacobian = jacobian.kept()
    params, residual = jacobian.params, values - jacobian.outputs(jacobian.params)
    before, gradient = jnp.linalg.norm(residual), jacobian.transpose(residual)
    if jacobian.network.size <= MOST_DENSE:
        solve = partial(_direct, jacobian.matrix())
    else:
        solve = partial(_iterative, jacobian, landmarks.build(jacobian, noise, rank).at(jacobian))

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        damping = RAISE * state[1]
        step = solve(damping, gradient)
        _, curvature = jax.jvp(
            lambda p: replace(jacobian, params=p).apply(step), (params,), (step,)
        )
        trial = params + step - solve(damping, jacobian.transpose(curvature)) / 2
        return trial, damping, jnp.linalg.norm(values - jacobian.outputs(trial))

    trial, damping, after = jax.lax.while_loop(
        lambda state: ~(state[2] < before) & (state[1] < 1),
        attempt,
        (params, damping / RAISE, before),
    )
    return jnp.where(after < before, trial, params), jnp.where(
        after < before, damping / LOWER, GAVE_UP
    )


def _direct(matrix: Array, damping: Array, rhs: Array) -> Array:
    return dense(matrix, rhs, damping * jnp.trace(matrix))[0]


def _iterative(
    j: Jacobian, approximation: landmarks.Approximation, damping: Array, rhs: Array
) -> Array:
    shift = damping * approximation.largest
    inverse = approximation.inverse(shift)
    rough = partial(
        cg, tolerance=CG_TOLERANCE, max_iterations=ITERATIONS, preconditioner=inverse.apply
    )
    return rough(lambda v: j.normal(v) + shift * v, rhs, misfit=rhs @ inverse.apply(rhs))[0]
