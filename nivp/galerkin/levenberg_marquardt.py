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

MOST_DENSE = 700  # parameters for which M is factored
RANK, ITERATIONS = 500, 20  # of the preconditioner and of CG, above that


@partial(jax.jit, static_argnames="rank")
def levenberg_marquardt(
    jacobian: Jacobian, values: Array, damping: Array, noise: Array, rank: int
) -> tuple[Array, Array]:
    """One step with geodesic acceleration (Transtrum and Sethna 2012), and the next damping.

    With A = M + damping, δ = A⁻¹Jᵀ(values - N), and the step is δ - ½ A⁻¹Jᵀ ∂²N/∂θ²[δ, δ].
    The damping, a share of about M's largest eigenvalue, rises until a step lowers the misfit.
    If none does, the parameters stay and the damping comes back above one.
    """
    jacobian = jacobian.kept()
    params, residual = jacobian.params, values - jacobian.outputs(jacobian.params)
    before, pull = jnp.linalg.norm(residual), jacobian.transpose(residual)
    if jacobian.network.size <= MOST_DENSE:
        solve = partial(_direct, jacobian.matrix())
    else:
        solve = partial(_iterative, jacobian, landmarks.build(jacobian, noise, rank).at(jacobian))

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        damping = 4 * state[1]
        step = solve(damping, pull)
        _, bend = jax.jvp(lambda p: replace(jacobian, params=p).apply(step), (params,), (step,))
        trial = params + step - solve(damping, jacobian.transpose(bend)) / 2
        return trial, damping, jnp.linalg.norm(values - jacobian.outputs(trial))

    trial, damping, after = jax.lax.while_loop(
        lambda state: ~(state[2] < before) & (state[1] < 1), attempt, (params, damping / 4, before)
    )
    return jnp.where(after < before, trial, params), jnp.where(after < before, damping / 3, 2.0)


def _direct(matrix: Array, damping: Array, rhs: Array) -> Array:
    return dense(matrix, rhs, damping * jnp.trace(matrix))[0]


def _iterative(j: Jacobian, near: landmarks.Approximation, damping: Array, rhs: Array) -> Array:
    shift = damping * near.largest
    inverse = near.inverse(shift)
    rough = partial(cg, tolerance=0.05, max_iterations=ITERATIONS, preconditioner=inverse.apply)
    return rough(lambda v: j.normal(v) + shift * v, rhs, misfit=rhs @ inverse.apply(rhs))[0]
