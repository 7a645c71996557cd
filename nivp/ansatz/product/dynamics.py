"""The dynamics of a product network: the coefficients move, and its bases grow when they must."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.ansatz.product.axis_planning import SHOCKED
from nivp.ansatz.product.banded import BandedSystem, band_width, banded_axis
from nivp.ansatz.product.compiled import compiled, factored, solve_factored
from nivp.ansatz.product.galerkin import tabulate
from nivp.ansatz.product.growth import Growth
from nivp.ansatz.product.layout import Layout
from nivp.ansatz.product.transfer import distance, kept_error, lost_detail, transferred
from nivp.basis.spline import SplineBasis
from nivp.errors import SolverError
from nivp.problem.analysis.shocks import SHOCK, carries, diffuses, steepening_axes
from nivp.problem.language.trees import TIME, depends_on, jets
from nivp.problem.model import Pde
from nivp.progress import Tree
from nivp.settings import Settings
from nivp.stepping.dynamics import Defect, Dynamics, Stiffness
from nivp.stepping.stepper import Fitted, Weights
from nivp.stepping.stiffness import probe_stiffness

DENSE_PARAMETERS = {1: 4200, 2: 900}  # by dimension: the most for which W is worth factoring
FACTORING_PARAMETERS = 60  # factoring a dense W costs one explicit step for every so many of them
HEAVY_DIAGONAL = 0.05  # GMRES is used if W's diagonal reaches this share of its spectral radius
# Detail gets no more functions if diffusion removes it within FORESIGHT of the time span, or, along
# open axes that follow their paths, by the time that SETTLING of the span has passed.
FORESIGHT, SETTLING = 0.01, 0.08
VELOCITY_SHARE = 1 / 30  # of the detail that a wave's velocity lacks, that shows in its field

# Nominal seconds on one core, of a compiled call, of reading a number and of an operation.
CALL, READ, FLOP = 3e-4, 1.5e-9, 5e-11
KRYLOV_ITERATIONS = 15  # that GMRES typically takes


@dataclass(frozen=True)
class ProductDefect(Defect):
    unresolved: np.ndarray = field(kw_only=True)  # of the part of u beyond the resolution


class ProductDynamics(Dynamics):
    """θ′ = Jᵀf on a fixed quadrature, with J = ∂u/∂θ and the Jacobian W = ∂θ′/∂θ.

    Its memory holds the transported error in θ, under the key "drift", and the state of `Growth`.
    """

    fixed_samples = True

    def __init__(self, pde: Pde, settings: Settings, layout: Layout, memory: Tree) -> None:
        self.pde, self.settings, self.layout = pde, settings, layout
        self.compiled, self.tables = compiled(pde, layout), tabulate(pde, layout)
        self.error = jnp.asarray(memory["drift"]) if "drift" in memory else None  # see estimate.py
        self.growth = Growth(**memory.get("growth", {}))
        self._undamped = np.array([carries(pde, k) for k in range(pde.dimension)])
        self.lost = 0.0  # the relative size of the detail that no basis holds and nothing damps
        self._banded_axis = banded_axis(pde, layout)
        self._banded: BandedSystem | None = None
        if self._dense:
            self.implicit_cost += layout.size / FACTORING_PARAMETERS
        # The fastest mode of a spline basis is degree² / width, far above any that it resolves.
        splines = [k for k, basis in enumerate(layout.bases) if isinstance(basis, SplineBasis)]
        travels = self._dense and not self.tables.viscous
        self.stiff = any(diffuses(pde, k) or (travels and carries(pde, k)) for k in splines)
        self._steepening = steepening_axes(pde)
        # From the last `defect`: each axis's tail after the damping to come, and as it is now.
        self._tails = np.zeros((2, pde.dimension))

    def memory(self) -> Tree:
        drift = {} if self.error is None else {"drift": np.asarray(self.error)}
        return drift | {"growth": asdict(self.growth)}

    def begin(self, params: Array, t: float, draw: int) -> None:
        """The quadrature is exact enough that every step can use the same one."""

    def velocity(self, params: Array, t: float) -> Array:
        return self.compiled.velocity(self.tables, params, t)

    def distance(self, params: Array, change: Array, t: float) -> float:
        return float(self.compiled.distance(self.tables, params, change, t))

    def box_distance(self, params: Array, change: Array, t: float) -> float:
        if not self.layout.weighted:
            return self.distance(params, change, t)
        return float(self.compiled.box_distance(self.tables, params, change, t))

    def defect(self, params: Array, velocity: Array, t: float) -> Defect:
        """The residual, and the part of u that lies beyond the resolution.

        Along each axis, `near` and `far` are the distances of u from two ever coarser bases. If the
        errors fall geometrically, that of the present basis is near²/far.
        """
        (residual, rate), (size, norm), (squares, change), negative = jax.device_get(
            self.compiled.diagnosis(self.tables, params, velocity, t)
        )
        near, far = np.sqrt(squares) + 1e-150
        # Detail that diffusion is about to remove, as that of rough initial data, needs no more.
        span = self.pde.end - self.pde.start
        horizon = FORESIGHT * span
        if self.layout.weighted:
            horizon = max(horizon, self.pde.start + SETTLING * span - t)
        fading = np.exp(np.minimum(0, horizon * change[0] / (2 * near**2)))
        # A velocity's detail counts once it has passed into the field that it moves.
        judged = [name not in self.pde.velocities.values() for name in self.pde.fields]
        self._tails = np.max((np.array([fading * near, near]) / size[:, None])[:, judged], axis=1)
        # The errors of three resolutions fall about geometrically. Not so under a source with
        # detail, which may hide a faint kink whose error falls only as a power.
        fall = np.minimum(1, near / far) if self.tables.sources is None else 1.0
        unresolved = np.hypot(judged * np.linalg.norm(near * fall, axis=1), negative * size)
        diffusive = not self.pde.velocities and any(len(a) in (2, 4) for _, a in self.pde.partials)
        lost = np.linalg.norm(self._undamped * near * fall, axis=1) / size
        self.lost = float(np.max(np.where(judged, lost, VELOCITY_SHARE * lost)))
        return ProductDefect(
            residual, rate, size, norm, float(not diffusive), unresolved=unresolved
        )

    def outgrown(self, params: Array, t: float, defect: Defect, error: float) -> Fitted | None:
        """Project the solution on new bases, if the tails that `defect` found call for them.

        Raises:
            SolverError: If a front steepens beyond what the largest basis resolves.
        """
        old, values = self.layout, np.asarray(params)
        tolerance, units = self.settings.fit.tolerance, old.most(self.settings.network.units)
        bases = self.growth.bases(self.pde, old, values, t, tolerance, units, *self._tails)
        if tuple(bases) == old.bases:
            if any(
                self._tails[1, k] > max(SHOCKED, self.settings.fit.tolerance)
                for k in self._steepening
            ):
                raise SolverError(
                    f"At t = {t:.6g} the solution has a shock, or a front that is too steep for "
                    f"`network.units`. {SHOCK}"
                )
            return None
        new = old.with_bases(self.pde, bases)
        moved = transferred(self.pde, old, new, values, t)
        remeshed = any(isinstance(basis, SplineBasis) for basis in bases)
        shed = distance(self.pde, old, values, new, moved, t) if remeshed else 0.0
        memory = self.memory()
        if "drift" in memory and isinstance(defect, ProductDefect):
            # A finer basis does not bring back the detail that the old one had begun to lose.
            lost = float(np.max(defect.unresolved / defect.size))
            memory["drift"] = memory["drift"] + lost_detail(self.pde, old, values, t, lost)["drift"]
        memory = kept_error(self.pde, old, new, memory, t) | {"growth": memory["growth"]}
        return Fitted(Weights(new.tree(), moved, t), shed, memory)

    def stiffness(self, params: Array, t: float) -> Stiffness:
        found = probe_stiffness(self, params, t)
        if self.tables.viscous:  # Newton's method fails at the kinks
            return replace(found, curable=False)
        if self._dense or self._banded_axis is not None:
            return found
        # GMRES needs a heavy diagonal, which diffusion has and waves have not.
        heaviest = float(jnp.abs(self.compiled.diagonal(self.tables, params, t)).max())
        return replace(found, curable=heaviest > HEAVY_DIAGONAL * found.radius)

    def resolvent(self, params: Array, t: float, shift: float) -> Callable[[Array], Array]:
        """r -> (I − shift W)⁻¹ r, by a banded LU, a dense LU, or else GMRES."""
        if self._banded_axis is not None:
            if self._banded is None or not self._constant:
                slopes = jax.device_get(self.compiled.slopes(self.tables, params, t))
                self._banded = BandedSystem(self.pde, self.layout, self._banded_axis, slopes)
            solve = self._banded.resolvent(shift)
            return lambda right: jnp.asarray(solve(np.asarray(right)))
        if self._dense:
            jacobian = self._constant_jacobian
            if jacobian is None:
                jacobian = self.compiled.jacobian(self.tables, params, t)
            return partial(solve_factored, factored(jacobian, shift))
        diagonal = self.compiled.diagonal(self.tables, params, t)
        return partial(self.compiled.krylov_solve, self.tables, params, t, shift, diagonal)

    def costs(self) -> tuple[float, float, float]:
        """About the seconds of a velocity, of applying the resolvent, and of making it."""
        size, nodes = self.layout.size, math.prod(map(len, self.layout.nodes))
        passes = (len(self.pde.partials) + len(self.pde.fields)) * nodes
        velocity = CALL + passes * (READ + 2 * FLOP * max(self.layout.counts))
        if self._banded_axis is not None:
            width = band_width(self.layout, self._banded_axis)
            return velocity, CALL + 3 * READ * size * width, 4 * FLOP * size * width**2
        if self._dense:
            return velocity, CALL + READ * size**2, FLOP * size**3
        return velocity, KRYLOV_ITERATIONS * velocity, velocity

    @property
    def _constant(self) -> bool:
        """Whether ∂θ'/∂θ depends on neither θ nor t."""
        slopes = self.pde.rate.jacobian.trees.values()
        varies = any(jets(slope) or depends_on(slope, TIME) for slope in slopes)
        return not (varies or self.pde.nonlocals or self.pde.walls)

    @cached_property
    def _constant_jacobian(self) -> Array | None:
        if not self._constant:
            return None
        pde = self.pde
        return self.compiled.jacobian(self.tables, jnp.zeros(self.layout.size), pde.start)

    @property
    def _dense(self) -> bool:
        return self.layout.size <= DENSE_PARAMETERS.get(self.pde.dimension, 0)
