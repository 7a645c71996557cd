"""The dynamics of a product network: the head moves, and the layers grow when they must."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import lu_factor, lu_solve
from jax.scipy.sparse.linalg import gmres

from nivp.ansatz.product.galerkin import Galerkin, Tables, tabulate
from nivp.ansatz.product.layout import Layout, grown
from nivp.ansatz.product.transfer import kept_error, lost_detail, transferred
from nivp.problem.model import Pde
from nivp.progress import Tree
from nivp.settings import Settings
from nivp.stepping.dynamics import Defect, Dynamics, Stiffness
from nivp.stepping.stepper import Fitted, Weights
from nivp.stepping.stiffness import probe_stiffness

DENSE_PARAMETERS = {1: 4200, 2: 900}  # by dimension: the most for which W is worth factoring
FORESIGHT = 0.01  # of the time span


@dataclass(frozen=True)
class ProductDefect(Defect):
    unresolved: np.ndarray = field(kw_only=True)  # of the part of u beyond the resolution


class ProductDynamics(Dynamics):
    """θ' = Jᵀf on a fixed quadrature. Its memory is the transported error in θ, as `drift`."""

    fixed_samples = True

    def __init__(self, pde: Pde, settings: Settings, layout: Layout, memory: Tree) -> None:
        self.pde, self.settings, self.layout = pde, settings, layout
        self.galerkin, self.tables = Galerkin(pde, layout), tabulate(pde, layout)
        self.error = jnp.asarray(memory["drift"]) if memory else None  # see estimate.py
        if self._dense:
            self.implicit_cost += layout.size / 60  # for factoring W
        self._tails = np.zeros(pde.dimension)  # as the last `defect` found them
        self._velocity = jax.jit(self.galerkin.velocity)
        self._distance = jax.jit(self.galerkin.distance)
        self._diagonal = jax.jit(self.galerkin.diagonal)
        self._diagnose = jax.jit(self._diagnosis)
        self._factor = jax.jit(self._factors)
        self._krylov = jax.jit(self._krylov_solve)

    def memory(self) -> Tree:
        return {} if self.error is None else {"drift": np.asarray(self.error)}

    def begin(self, params: Array, t: float, draw: int) -> None:
        """The quadrature is exact enough that every step can use the same one."""

    def velocity(self, params: Array, t: float) -> Array:
        return self._velocity(self.tables, params, t)

    def distance(self, params: Array, change: Array, t: float) -> float:
        return float(self._distance(self.tables, params, change, t))

    def defect(self, params: Array, velocity: Array, t: float) -> Defect:
        (residual, rate), (size, norm), (squares, change) = jax.device_get(
            self._diagnose(self.tables, params, velocity, t)
        )
        near, far = np.sqrt(squares) + 1e-150
        # Detail that diffusion is about to remove, as that of rough initial data, needs no more.
        horizon = FORESIGHT * (self.pde.end - self.pde.start)
        fading = np.exp(np.minimum(0, horizon * change[0] / (2 * near**2)))
        # A velocity's detail counts once it has passed into the field that it moves.
        judged = [name not in self.pde.velocities.values() for name in self.pde.fields]
        self._tails = np.max((fading * near / size[:, None])[judged], axis=0)
        # The errors of three resolutions fall about geometrically.
        unresolved = judged * np.linalg.norm(near * np.minimum(1, near / far), axis=1)
        diffusive = not self.pde.velocities and any(len(a) in (2, 4) for _, a in self.pde.partials)
        return ProductDefect(
            residual, rate, size, norm, float(not diffusive), unresolved=unresolved
        )

    def outgrown(self, params: Array, t: float, defect: Defect, error: float) -> Fitted | None:
        tolerance, units = self.settings.fit.tolerance, self.settings.network.units
        counts = grown(self.layout.counts, self._tails, tolerance, units)
        if tuple(counts) == self.layout.counts:
            return None
        larger = Layout.build(self.pde, counts, self.layout.offsets, self.layout.floors)
        moved = transferred(self.pde, self.layout, larger, np.asarray(params), t)
        memory = self.memory()
        if memory and isinstance(defect, ProductDefect):
            # A finer layer does not bring back the detail that the old one had begun to lose.
            lost = float(np.max(defect.unresolved / defect.size))
            memory["drift"] = memory["drift"] + lost_detail(
                self.pde, self.layout, np.asarray(params), t, lost
            ).get("drift", 0.0)
        memory = kept_error(self.pde, self.layout, larger, memory, t)
        return Fitted(Weights(larger.tree(), moved, t), 0.0, memory)

    def stiffness(self, params: Array, t: float) -> Stiffness:
        found = probe_stiffness(self, params, t)
        if self._dense:
            return found
        # GMRES needs a heavy diagonal, which diffusion has and waves have not.
        heaviest = float(jnp.abs(self._diagonal(self.tables, params, t)).max())
        return replace(found, curable=heaviest > 0.05 * found.radius)

    def resolvent(self, params: Array, t: float, shift: float) -> Callable[[Array], Array]:
        if self._dense:
            return partial(_lu_solve, self._factor(self.tables, params, t, shift))
        diagonal = self._diagonal(self.tables, params, t)
        return partial(self._krylov, self.tables, params, t, shift, diagonal)

    @property
    def _dense(self) -> bool:
        return self.layout.size <= DENSE_PARAMETERS.get(self.pde.dimension, 0)

    def _diagnosis(self, tables: Tables, params: Array, velocity: Array, t: Array) -> tuple:
        return (
            self.galerkin.residuals(tables, params, velocity, t),
            self.galerkin.sizes(tables, params, t),
            jax.jvp(
                partial(self.galerkin.tails, tables), (params, t), (velocity, jnp.ones_like(t))
            ),
        )

    def _factors(self, tables: Tables, params: Array, t: Array, shift: Array) -> tuple:
        jacobian = jax.jacfwd(self.galerkin.velocity, 1)(tables, params, t)
        return lu_factor(jnp.eye(len(params)) - shift * jacobian)

    def _krylov_solve(
        self, tables: Tables, params: Array, t: Array, shift: Array, diagonal: Array, right: Array
    ) -> Array:
        _, product = jax.linearize(lambda p: self.galerkin.velocity(tables, p, t), params)
        scaling = 1 / (1 + shift * jnp.maximum(-diagonal, 0))
        length = jnp.maximum(jnp.linalg.norm(scaling * right), 1e-300)
        solution, _ = gmres(
            lambda v: scaling * (v - shift * product(v)),
            scaling * right / length,
            tol=1e-3,
            restart=20,
            maxiter=4,
            solve_method="incremental",
        )
        return length * solution


_lu_solve = jax.jit(lu_solve)
