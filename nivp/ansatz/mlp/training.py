"""The three stages of fitting one network to weighted values: Adam, the head solve, the finish."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array
from jax.scipy.linalg import cho_solve

from nivp.ansatz.mlp import landmarks
from nivp.ansatz.mlp.design import Design
from nivp.ansatz.mlp.jacobian import Factors
from nivp.ansatz.mlp.network import Mlp
from nivp.linalg.cg import Operator, cg
from nivp.linalg.dense import dense

HEAD_RIDGE = 1e-10  # of the trace: a head with huge weights would make the network very curved
MOST_DENSE = 700  # parameters for which the finish factors M
FINISH_RANK, FINISH_ITERATIONS = 500, 20


class AdamState(NamedTuple):
    params: Array
    first: Array  # moment
    second: Array


@partial(jax.jit, static_argnames=("mlp", "batch"))
def adam(
    mlp: Mlp,
    batch: int,
    state: AdamState,
    taken: Array,
    pool: tuple[Array, Array, Array],
    schedule: tuple[Array, Array],
) -> tuple[AdamState, Array]:
    """Steps on runs of a pool of (features, weights, values), and their mean squared error.

    `schedule` has where each step's run starts and its learning rate.
    """
    optimiser = optax.scale_by_adam()

    def loss(params: Array, start: Array) -> Array:
        features, weights, values = (jax.lax.dynamic_slice_in_dim(a, start, batch) for a in pool)
        return jnp.mean((weights * mlp(params, features) - values) ** 2)

    def step(carry: tuple, plan: tuple[Array, Array]) -> tuple[tuple, Array]:
        (params, moments), (start, rate) = carry, plan
        value, gradient = jax.value_and_grad(loss)(params, start)
        direction, moments = optimiser.update(gradient, moments)
        return (params - rate * direction, moments), value

    first = state.params, optax.ScaleByAdamState(taken, state.first, state.second)
    (params, moments), losses = jax.lax.scan(step, first, schedule)
    return AdamState(params, moments.mu, moments.nu), losses.mean()


@jax.jit
def solve_head(design: Design, values: Array) -> Array:
    """The parameters with the last layer that fits best."""

    def normal_equations(factors: Factors, misfit: Array) -> tuple[Array, Array]:
        rows = factors.inputs[-1] * factors.slopes[-1]
        return rows.T @ rows, misfit @ rows

    matrix, rhs = design.total(normal_equations, values - design.outputs(design.params))
    change, _ = dense(matrix, rhs, HEAD_RIDGE * jnp.trace(matrix))
    return design.params.at[-len(change) :].add(change)


@partial(jax.jit, static_argnames="mlp")
def outputs(mlp: Mlp, params: Array, features: Array) -> Array:
    return jax.lax.map(lambda row: mlp(params, row), features, batch_size=1024)


@jax.jit
def misfit(design: Design, values: Array) -> Array:
    return jnp.linalg.norm(values - design.outputs(design.params))


@partial(jax.jit, static_argnames="rank")
def levenberg_marquardt(
    design: Design, values: Array, damping: Array, noise: Array, rank: int
) -> tuple[Array, Array]:
    """One step with geodesic acceleration (Transtrum and Sethna 2012), and the next damping.

    The damping, a share of about M's largest eigenvalue, rises until a step lowers the misfit.
    If none does, the parameters stay and the damping comes back above one.
    """
    design = design.kept()
    params, residual = design.params, values - design.outputs(design.params)
    before, pull = jnp.linalg.norm(residual), design.transpose(residual)
    inverse = _direct(design) if design.mlp.size <= MOST_DENSE else _iterative(design, noise, rank)

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        damping = 4 * state[1]
        solve = inverse(damping)
        step = solve(pull)
        _, bend = jax.jvp(lambda p: replace(design, params=p).apply(step), (params,), (step,))
        trial = params + step - solve(design.transpose(bend)) / 2
        return trial, damping, jnp.linalg.norm(values - design.outputs(trial))

    trial, damping, after = jax.lax.while_loop(
        lambda state: ~(state[2] < before) & (state[1] < 1), attempt, (params, damping / 4, before)
    )
    return jnp.where(after < before, trial, params), jnp.where(after < before, damping / 3, 2.0)


def _direct(design: Design) -> Callable[[Array], Operator]:
    matrix = design.matrix()

    def inverse(damping: Array) -> Operator:
        root = jnp.linalg.cholesky(matrix + damping * jnp.trace(matrix) * jnp.eye(len(matrix)))
        return lambda rhs: cho_solve((root, True), rhs)

    return inverse


def _iterative(design: Design, noise: Array, rank: int) -> Callable[[Array], Operator]:
    near = landmarks.build(design, noise, rank).at(design)

    def inverse(damping: Array) -> Operator:
        shift = damping * near.largest
        preconditioner = near.inverse(shift)
        return lambda rhs: cg(
            lambda v: design.normal(v) + shift * v,
            rhs,
            tolerance=0.05,
            max_iterations=FINISH_ITERATIONS,
            preconditioner=preconditioner,
            misfit=rhs @ preconditioner(rhs),
        )[0]

    return inverse
