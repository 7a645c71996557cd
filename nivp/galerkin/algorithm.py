"""Algorithm 1 of Finzi, Potapczynski, Choptuik and Wilson (2023), for any `Network` N(x, θ).

    θ <- FitFunction(u₀)                            `train`, then `solve_head`
    while t < T:
        θ <- FitFunction(N(·, θ)) at each restart   nivp.solver.chain.refit
        θ, t <- an adaptive step of Dynamics        `dynamics`, in nivp.stepping.integrator

The loop is cut into jobs at the restarts, so it lives in `nivp.solver.chain`. Samples are
(chunks, size), and carry the roots of weights that sum to one, in place of the paper's 1/n.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from nivp.galerkin.jacobian import Factors, Jacobian, Network
from nivp.linalg import nystrom
from nivp.linalg.cg import Operator, cg
from nivp.linalg.dense import dense

HEAD_RIDGE = 1e-10  # λ over the trace: a head with huge weights would make the network very curved


class Solved(NamedTuple):
    """The result of one solve of (M + μI) θ' = F."""

    velocity: Array  # θ', (parameters,)
    iterations: Array  # of CG
    eigenvalue: Array  # the largest of M


class Limits(NamedTuple):
    """The regularisation of that solve, and when its CG stops."""

    regularization: float  # μ, as a share of M's largest eigenvalue
    tolerance: float
    iterations: int
    negligible: float = 0.0  # a misfit, as a share of |f|, below which the tuned solve need not go


def adam(loss: Callable[[Any, Array], Array], state: Any, taken: Any, schedule: tuple) -> tuple:
    """A run of Adam steps (Kingma and Ba 2015), as one loop on the device.

    Args:
        loss: (params, batch) -> the scalar to minimise.
        state: The parameters, and the first and second moments of their gradient.
        taken: The number of steps before these, for the correction of the moments' bias.
        schedule: The batches and the learning rates. Each is an array with an entry for each step.

    Returns:
        The new state, and the mean loss over the steps.
    """
    import optax  # slow to import, and only a fit needs it

    def step(carry: tuple, plan: tuple[Array, Array]) -> tuple[tuple, Array]:
        (params, moments), (batch, rate) = carry, plan
        value, gradient = jax.value_and_grad(loss)(params, batch)
        direction, moments = optax.scale_by_adam().update(gradient, moments)
        return (jax.tree.map(lambda p, d: p - rate * d, params, direction), moments), value

    first = state[0], optax.ScaleByAdamState(taken, *state[1:])
    (params, moments), losses = jax.lax.scan(step, first, schedule)
    return [params, moments.mu, moments.nu], losses.mean()


@partial(jax.jit, static_argnums=(0, 1))
def train(network: Network, batch: int, pool: tuple, *progress: Any) -> tuple:
    """Fit the network to values by `adam` on mean (w N(x, θ) − y)², the fit of equation 2.

    Args:
        network: N.
        batch: The number of samples in a step.
        pool: The features x (n, inputs), the weights w (n,) and the weighted values y (n,).
        *progress: The last three arguments of `adam`. A batch is given by its first row.

    Returns:
        As `adam`.
    """

    def loss(params: Array, start: Array) -> Array:
        features, weights, values = (jax.lax.dynamic_slice_in_dim(a, start, batch) for a in pool)
        return jnp.mean((weights * network(params, features) - values) ** 2)

    return adam(loss, *progress)


@jax.jit
def solve_head(jacobian: Jacobian, values: Array, ridge: float = HEAD_RIDGE) -> Array:
    """Solve for the last layer W, in which the network is linear: equation 7.

        W <- W + (ΦᵀΦ + λI)⁻¹ Φᵀ (u − N),    λ = ridge × trace(ΦᵀΦ)

    Args:
        jacobian: The network at θ on the samples. Φ is its columns for the last layer.
        values: The weighted target u, (chunks, size).
        ridge: Sets λ.

    Returns:
        θ with the new last layer, (parameters,).
    """

    def normal_equations(factors: Factors, misfit: Array) -> tuple[Array, Array]:
        phi = factors.inputs[-1] * factors.slopes[-1]
        return phi.T @ phi, misfit @ phi

    matrix, rhs = jacobian.total(normal_equations, values - jacobian.outputs(jacobian.params))
    change, _ = dense(matrix, rhs, ridge * jnp.trace(matrix))
    return jacobian.params.at[-len(change) :].add(change)


@partial(jax.jit, static_argnames="rank")
def dynamics(jacobian: Jacobian, rate: Array, limits: Limits, seed: int, rank: int) -> Solved:
    """The paper's velocity θ' = (M + μI)⁻¹ F, with M = JᵀJ and F = Jᵀf, by CG from zero.

    This is one compiled program, with no round trip to the host.

    Args:
        jacobian: J, at θ on the samples.
        rate: The weighted right side f of the equation, (chunks, size).
        limits: μ, and when CG stops.
        seed: That of a new Gaussian sketch of M, from which the Nystrom preconditioner is made.
        rank: The rank of that sketch. At 0 there is no preconditioner.

    Returns:
        θ', the number of iterations, and the largest eigenvalue of M.
    """
    jacobian = jacobian.kept()
    if rank:
        key, size = jax.random.key(seed), jacobian.network.size
        low_rank, (largest,) = nystrom.sketched(jacobian.normal_block, key, size, rank)
        inverse: Operator = nystrom.preconditioner(low_rank, limits.regularization * largest)
    else:
        largest, inverse = jacobian.largest(jacobian.normal), jnp.asarray
    velocity, info = cg(
        lambda v: jacobian.normal(v) + limits.regularization * largest * v,
        jacobian.transpose(rate),
        tolerance=limits.tolerance,
        max_iterations=limits.iterations,
        preconditioner=inverse,
    )
    return Solved(velocity, info.iterations, largest)
