"""The compiled functions of a product network, which all layouts of one shape share."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import lu_factor, lu_solve
from jax.scipy.sparse.linalg import gmres

from nivp.ansatz.product.galerkin import Galerkin, Tables
from nivp.ansatz.product.layout import Layout
from nivp.ansatz.product.weak import WeakGalerkin
from nivp.problem.analysis.weak_form import weak_form
from nivp.problem.model import Pde

GMRES_TOLERANCE = 1e-3  # the relative residual; the solve only steers Newton's method
GMRES_RESTART = 20  # iterations between restarts, whose number is `Galerkin.restarts`

solve_factored = jax.jit(lu_solve)


@jax.jit
def factored(jacobian: Array, shift: Array) -> tuple:
    """The LU factors of I − shift W, for the Jacobian W = ∂θ′/∂θ."""
    return lu_factor(jnp.eye(len(jacobian)) - shift * jacobian)


class Compiled:
    def __init__(self, galerkin: Galerkin) -> None:
        self.galerkin = galerkin
        self.velocity = jax.jit(galerkin.velocity)
        self.distance = jax.jit(galerkin.distance)
        self.box_distance = jax.jit(galerkin.box_distance)
        self.slopes = jax.jit(galerkin.slopes)
        self.dissipation = jax.jit(galerkin.dissipation)
        self.diagonal = jax.jit(galerkin.diagonal)
        self.diagnosis = jax.jit(self._diagnosis)
        self.jacobian = jax.jit(jax.jacfwd(galerkin.velocity, 1))
        self.krylov_solve = jax.jit(self._krylov_solve)

    def _diagnosis(self, tables: Tables, params: Array, velocity: Array, t: Array) -> tuple:
        """In one call: `residuals`, `sizes`, `tails` with their rates of change, `vanishing`."""
        return (
            self.galerkin.residuals(tables, params, velocity, t),
            self.galerkin.sizes(tables, params, t),
            jax.jvp(
                partial(self.galerkin.tails, tables), (params, t), (velocity, jnp.ones_like(t))
            ),
            self.galerkin.vanishing(tables, params, t),
        )

    def _krylov_solve(
        self, tables: Tables, params: Array, t: Array, shift: Array, diagonal: Array, right: Array
    ) -> Array:
        """(I − shift W)⁻¹ right, for W = ∂θ′/∂θ, by GMRES (Saad and Schultz 1986).

        The Jacobi preconditioner uses only the negative entries of `diagonal`, which is that of W.
        The vectors are all (layout.size,).
        """
        _, product = jax.linearize(lambda p: self.galerkin.velocity(tables, p, t), params)
        scaling = 1 / (1 + shift * jnp.maximum(-diagonal, 0))
        length = jnp.maximum(jnp.linalg.norm(scaling * right), 1e-300)
        solution, _ = gmres(
            lambda v: scaling * (v - shift * product(v)),
            scaling * right / length,
            tol=GMRES_TOLERANCE,
            restart=GMRES_RESTART,
            maxiter=self.galerkin.restarts,
            solve_method="incremental",
        )
        return length * solution


_LAST: dict[tuple, Compiled] = {}


def compiled(pde: Pde, layout: Layout) -> Compiled:
    """The compiled functions for a layout. The last ones are reused if only cell edges differ."""
    # Nonlocal terms and sources on faces compile the bases in as constants.
    shape = layout.bases if pde.nonlocals or pde.walls else layout.counts
    key = (pde, shape, layout.free, layout.offsets.tobytes(), layout.floors.tobytes())
    if key not in _LAST:
        _LAST.clear()
        _LAST[key] = Compiled((WeakGalerkin if weak_form(pde) else Galerkin)(pde, layout))
    return _LAST[key]
