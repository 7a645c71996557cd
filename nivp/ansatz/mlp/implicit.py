"""W = (M + μI)⁻¹ Jᵀ ∂f/∂θ, the part of ∂θ'/∂θ that makes a problem stiff.

Write A = M + μI and B = Jᵀ ∂f/∂θ. Then (I - sW)⁻¹ r = r + (A - sB)⁻¹ sB r.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag, lu_factor, lu_solve
from jax.scipy.sparse.linalg import gmres

from nivp.ansatz.mlp import landmarks
from nivp.ansatz.mlp.design import Design
from nivp.ansatz.mlp.equation import Batch, Equation
from nivp.ansatz.mlp.jacobian import Factors
from nivp.ansatz.mlp.landmarks import Landmarks
from nivp.linalg.cg import Operator
from nivp.linalg.power import largest_eigenvalue
from nivp.settings import Settings

MOST_DENSE = 2500  # parameters, of all fields together
KRYLOV_VECTORS = 40
POWER_ROUNDS = 10


@dataclass(frozen=True)
class Linearised:
    """W at the designs' parameters, on one batch."""

    equation: Equation
    batch: Batch
    designs: list[Design]
    settings: Settings
    rng: np.random.Generator

    def stiffness(self) -> float:
        """By power iteration. The last two growths alternate for the pairs ±iω of a wave."""
        product, growths = self._solver(0.0), [1.0]
        vector = self.rng.standard_normal(len(self.designs) * self.designs[0].mlp.size)
        for _ in range(POWER_ROUNDS):
            vector = np.asarray(product(vector / growths[-1]))
            growths.append(float(np.linalg.norm(vector)))
            if not 0 < growths[-1] < np.inf:
                return 0.0
        return float(np.sqrt(growths[-1] * growths[-2]))

    def resolvent(self, shift: float) -> Operator:
        solve = self._solver(shift)
        return lambda residual: residual + shift * solve(residual)

    def _solver(self, shift: float) -> Callable[[Array | np.ndarray], Array]:
        """r -> (A - shift B)⁻¹ B r."""
        mlp, evolve = self.designs[0].mlp, self.settings.evolve
        system = self.equation, self.batch, self.designs, evolve.regularization, np.float64(shift)
        if len(self.designs) * mlp.size <= MOST_DENSE:
            factors, coupling = _factored(*system)
            return lambda residual: lu_solve(factors, coupling @ residual)
        plan = landmarks.plan(mlp, evolve.rank, evolve.samples, self.settings.memory_gb)
        built = [landmarks.build(own, plan.noise(self.rng), plan.rank) for own in self.designs]
        return partial(_krylov, *system, built)


@jax.jit
def _factored(
    equation: Equation, batch: Batch, designs: list[Design], regularization: Array, shift: Array
) -> tuple[tuple[Array, Array], Array]:
    """The LU factors of A - shift B, and B."""
    params = jnp.concatenate([design.params for design in designs])

    def blocks(k: int, factors: Factors, points: Array, roots: Array) -> tuple[Array, Array]:
        def rate(params: Array, point: Array, root: Array) -> Array:
            return equation.wanted(params, point[None, None], root[None, None])[k][0, 0]

        rows = factors.rows()
        return rows.T @ rows, rows.T @ jax.vmap(jax.grad(rate), (None, 0, 0))(params, points, roots)

    normals, couplings = [], []
    for k, design in enumerate(designs):
        matrix, coupling = design.total(partial(blocks, k), batch.points, batch.roots)
        largest, _ = largest_eigenvalue(matrix.__matmul__, matrix[-1], 12)
        normals.append(matrix + regularization * largest * jnp.eye(len(matrix)))
        couplings.append(coupling)
    coupling = jnp.concatenate(couplings)
    return lu_factor(block_diag(*normals) - shift * coupling), coupling


@jax.jit
def _krylov(
    equation: Equation,
    batch: Batch,
    designs: list[Design],
    regularization: Array,
    shift: Array,
    built: list[Landmarks],
    residual: Array,
) -> Array:
    params = jnp.concatenate([design.params for design in designs])
    near = [own.at(design) for own, design in zip(built, designs, strict=True)]
    shifts = [regularization * own.largest for own in near]
    inverses = [own.inverse(mu) for own, mu in zip(near, shifts, strict=True)]

    def product(vector: Array, normal: float, coupling: Array | float) -> Array:
        """(normal A + coupling B) vector, preconditioned."""
        _, responses = jax.jvp(
            lambda own: equation.wanted(own, batch.points, batch.roots), (params,), (vector,)
        )
        parts, blocks = vector.reshape(len(designs), -1), []
        for k, design in enumerate(designs):
            values = normal * design.apply(parts[k]) + coupling * responses[k]
            blocks.append(inverses[k](design.transpose(values) + normal * shifts[k] * parts[k]))
        return jnp.concatenate(blocks)

    solution, _ = gmres(
        lambda vector: product(vector, 1.0, -shift),
        product(residual, 0.0, 1.0),
        tol=1e-3,
        restart=KRYLOV_VECTORS,
        maxiter=2,
        solve_method="incremental",
    )
    return solution
