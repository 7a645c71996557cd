"""W = (M + μI)⁻¹ Jᵀ ∂f/∂θ, the part of ∂θ'/∂θ that makes a problem stiff.

Write A = M + μI and B = Jᵀ ∂f/∂θ. Then (I - sW)⁻¹ r = r + (A - sB)⁻¹ sB r. Each field has its
own network, so A is block diagonal, and B couples them.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag, lu_factor, lu_solve
from jax.scipy.sparse.linalg import gmres

from nivp.galerkin import landmarks
from nivp.galerkin.jacobian import POWER_ITERATIONS, Factors, Jacobian
from nivp.linalg.cg import Operator
from nivp.linalg.power import largest_eigenvalue
from nivp.settings import Settings

MOST_DENSE = 2500  # parameters, of all fields together, for which A - sB is factored
KRYLOV_VECTORS = 40  # between the restarts of GMRES
KRYLOV_CYCLES, KRYLOV_TOLERANCE = 2, 1e-3  # a rough solve serves, since it only steers Newton


class System(NamedTuple):
    """All that A - sB is made from."""

    wanted: Callable[..., list[Array]]  # (θ, points, roots) -> each field's weighted f; a pytree
    params: Array  # of all fields; a linearised network has its Jacobian elsewhere
    samples: tuple[Array, Array]  # the points and the roots of their weights
    jacobians: list[Jacobian]
    shift: np.float64  # s


def coupled_solver(system: System, settings: Settings, rng: np.random.Generator) -> Operator:
    """Prepare the linear solve of an implicit stage, for the parameters of all fields.

    A small system is factored. A larger one is solved by GMRES, without forming a matrix.

    Args:
        system: The Jacobians, the equation's right side and the shift s.
        settings: Give μ, and the rank of the preconditioner.
        rng: Chooses the preconditioner's rows.

    Returns:
        The map r -> (A − sB)⁻¹ B r, on vectors (fields × parameters,).
    """
    network, evolve = system.jacobians[0].network, settings.evolve
    if len(system.jacobians) * network.size <= MOST_DENSE:
        factors, coupling = _factored(system, evolve.regularization)
        return lambda residual: lu_solve(factors, coupling @ residual)
    plan = landmarks.plan(network, evolve.rank, evolve.samples, settings.memory_gb)
    built = [landmarks.build(own, plan.noise(rng), plan.rank) for own in system.jacobians]
    return partial(_krylov, system, evolve.regularization, built)


@jax.jit
def _factored(system: System, regularization: Array) -> tuple[tuple[Array, Array], Array]:
    """The LU factors of A - sB, and B."""
    params = system.params

    def blocks(k: int, factors: Factors, points: Array, roots: Array) -> tuple[Array, Array]:
        rate = jax.grad(lambda p, x, w: system.wanted(p, x[None, None], w[None, None])[k][0, 0])
        rows = factors.rows()
        return rows.T @ rows, rows.T @ jax.vmap(rate, (None, 0, 0))(params, points, roots)

    normals, couplings = [], []
    for k, jacobian in enumerate(system.jacobians):
        matrix, coupling = jacobian.total(partial(blocks, k), *system.samples)
        largest, _ = largest_eigenvalue(matrix.__matmul__, matrix[-1], POWER_ITERATIONS)
        normals.append(matrix + regularization * largest * jnp.eye(len(matrix)))
        couplings.append(coupling)
    coupling = jnp.concatenate(couplings)
    return lu_factor(block_diag(*normals) - system.shift * coupling), coupling


@jax.jit
def _krylov(
    system: System, regularization: Array, built: list[landmarks.Landmarks], right: Array
) -> Array:
    """(A − sB)⁻¹ B right by GMRES, preconditioned from the left with each field's block of A."""
    params = system.params
    approximations = [
        own.at(jacobian) for own, jacobian in zip(built, system.jacobians, strict=True)
    ]
    shifts = [regularization * own.largest for own in approximations]
    inverses = [own.inverse(mu) for own, mu in zip(approximations, shifts, strict=True)]

    def product(normal: float, coupling: np.float64 | float, vector: Array) -> Array:
        """(normal A + coupling B) vector, preconditioned."""
        _, responses = jax.jvp(lambda p: system.wanted(p, *system.samples), (params,), (vector,))
        parts, blocks = vector.reshape(len(approximations), -1), []
        for k, jacobian in enumerate(system.jacobians):
            values = normal * jacobian.apply(parts[k]) + coupling * responses[k]
            blocks.append(
                inverses[k].apply(jacobian.transpose(values) + normal * shifts[k] * parts[k])
            )
        return jnp.concatenate(blocks)

    solve = partial(
        gmres,
        tol=KRYLOV_TOLERANCE,
        restart=KRYLOV_VECTORS,
        maxiter=KRYLOV_CYCLES,
        solve_method="incremental",
    )
    return solve(partial(product, 1.0, -system.shift), product(0.0, 1.0, right))[0]
