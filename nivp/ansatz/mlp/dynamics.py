"""The ODE on the parameters of the MLPs: θ' = (M + μI)⁻¹F (Finzi et al. 2023).

Here M = JᵀJ and F = Jᵀf, for the Jacobian J = ∂u/∂θ and the rate f on weighted samples.

The samples are fresh for each step. Only a linearised network with the uniform sampler keeps its
own, so that one J and one preconditioner serve a whole segment.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.ansatz.mlp import logarithm, samples
from nivp.ansatz.mlp.fields import Equation, Fields
from nivp.ansatz.mlp.held_out import HeldOut
from nivp.ansatz.mlp.samples import Batch
from nivp.galerkin.algorithm import Solved
from nivp.galerkin.implicit import MOST_DENSE, System, coupled_solver
from nivp.galerkin.jacobian import Jacobian
from nivp.galerkin.velocity import VelocitySolver
from nivp.problem.model import Pde, Values
from nivp.progress import Tree
from nivp.sampling.chunks import chunked, over_chunks
from nivp.sampling.devices import shard
from nivp.sampling.proposal import Proposal
from nivp.sampling.quadrature import GRID_DIMENSIONS
from nivp.sampling.streams import stream
from nivp.settings import Settings
from nivp.stepping.dynamics import Defect, Dynamics, Stiffness
from nivp.stepping.stiffness import fastest_mode

LEAST_HELD_OUT, HELD_OUT = 1024, 4096  # the fewest and most points on which errors are measured
DIFFERENCE_STEP = 1e-6  # the norm of the change in θ over which the rate is differenced
# The cost of an implicit step, in explicit ones: with a dense factorisation, and with GMRES.
DENSE_STEP_COST, GMRES_STEP_COST = 10.0, 40.0


class MlpDynamics(Dynamics):
    def __init__(self, pde: Pde, settings: Settings, layout: Tree, memory: Tree) -> None:
        self.pde, self.settings, self.layout = pde, settings, layout
        self.fields = jax.device_put(Fields.of(layout, lambda: pde))
        self.proposal, mlp = samples.restored(pde, memory["proposal"]), self.fields.mlp
        self.implicit_cost = (
            DENSE_STEP_COST if len(pde.fields) * mlp.size <= MOST_DENSE else GMRES_STEP_COST
        )
        self.frozen: list[Jacobian] = []  # those of linearised networks
        self.followers = _followers(pde, layout) if self.fields.waves else {}
        uniform = settings.evolve.sampler == "uniform"
        self.fixed_samples = bool(self.fields.waves) and uniform and not self.fields.logarithm
        kept = memory.get("solvers") or [None] * len(pde.fields)
        self.solvers = [VelocitySolver(settings, mlp, own, self.fixed_samples) for own in kept]
        derivatives = sum(2 ** len(axes) for _, axes in pde.partials)
        self.limit = samples.chunk_limit(mlp, derivatives, settings.memory_gb)
        self.roomy = samples.factors_fit(mlp, settings.evolve.samples, settings.memory_gb)

    def begin(self, params: Array, t: float, draw: int) -> None:
        evolve = self.settings.evolve
        self.rng = stream(self.settings.seed, "mlp step", draw)
        self.solved: list[Solved] = []
        count = min(HELD_OUT, max(evolve.samples, LEAST_HELD_OUT))
        if evolve.sampler == "solution":
            self._adapt_proposal(params, t, count)
        if not self.fixed_samples:
            self._use_samples(params, self._draw(self.proposal, evolve.samples))
        elif not self.frozen:
            rng = stream(self.settings.seed, "mlp samples")
            self._use_samples(
                params, self._batch(*samples.even(self.proposal, evolve.samples, rng))
            )
        if self.fixed_samples and self.pde.dimension <= GRID_DIMENSIONS and not self.pde.region:
            grid = samples.midpoints(self.pde.axes, count)
            points = grid.reshape(-1, self.pde.dimension)
            batch = self._batch(points, np.full(len(points), 1 / len(points)))
        else:
            grid, batch = None, self._draw(samples.within(self.proposal, self.pde), count)
        normals = self.rng.standard_normal(batch.points.shape) if self.pde.region else None
        self.held_out = HeldOut(self.layout, batch, grid, normals)
        for solver in self.solvers:
            solver.begin()

    def jacobians(self, params: Array) -> list[Jacobian]:
        """The Jacobian of each field's network, on the step's samples."""
        return self.frozen or self._jacobians(params.reshape(len(self.inputs), -1))

    def wanted(self, params: Array, t: float) -> list[Array]:
        return self._equation(None, t).wanted(params, *self.batch)

    def velocity(self, params: Array, t: float) -> Array:
        velocity, solved = self._solve(self.solvers, params, self.wanted(params, t), params)
        self.solved += solved
        return velocity

    def distance(self, params: Array, change: Array, t: float) -> float:
        return self.held_out.distance(self._equation(params, t), change)

    def defect(self, params: Array, velocity: Array, t: float) -> Defect:
        return self.held_out.defect(self._equation(params, t), velocity)

    def stiffness(self, params: Array, t: float) -> Stiffness:
        """The fastest mode of W ≈ ∂θ'/∂θ, by power iteration.

        W v = (M + μI)⁻¹ Jᵀ (∂f/∂θ) v is the velocity for a finite difference of f along v, so
        nothing more has to be compiled.
        """
        here = jax.device_get(self.wanted(params, t))
        spare = [
            VelocitySolver(self.settings, s.network, s.memory(), s.fixed) for s in self.solvers
        ]

        def product(vector: Array, length: float) -> Array:
            unit = np.asarray(vector) / length
            there = jax.device_get(self.wanted(params + DIFFERENCE_STEP * unit, t))
            changes = [(a - b) / DIFFERENCE_STEP for a, b in zip(there, here, strict=True)]
            return self._solve(spare, params, changes, unit + self.fields.zero())[0]

        return fastest_mode(product, np.linalg.norm, self.rng.standard_normal(len(params)))

    def resolvent(self, params: Array, t: float, shift: float) -> Callable[[Array], Array]:
        solve = self._solver(params, t, shift)
        return lambda residual: residual + shift * solve(residual)

    def figures(self) -> dict[str, float]:
        first = self.solved[: len(self.solvers) - len(self.followers)]
        return {
            "cg_iterations": float(np.mean([np.asarray(own.iterations) for own in self.solved])),
            "eigenvalue": max(float(own.eigenvalue) for own in first),
        }

    def memory(self) -> Tree:
        return {"proposal": self.proposal.tree(), "solvers": [s.memory() for s in self.solvers]}

    def _equation(self, params: Array | None, t: float) -> Equation:
        return Equation(self.pde, self.fields, params, np.float64(t))

    def _solve(
        self, solvers: list[VelocitySolver], params: Array, wanted: list[Array], moving: Values
    ) -> tuple[Array, list[Solved]]:
        """Solve the least-squares problem J θ' ≈ `wanted` of each field.

        A field in `followers` needs no solve. For u_t = v, its θ' is a multiple of the parameters
        of v, which are read from `moving`.

        Returns:
            θ' of all fields, (parameters,), and the result of each solve.
        """
        jacobians, parts, solved = self.jacobians(params), [], []
        for k, solver in enumerate(solvers):
            if (v := self.followers.get(k)) is None:
                solved.append(solver.solve(jacobians[k], wanted[k], self.rng))
                parts.append(solved[-1].velocity)
            else:
                own = (np.asarray(moving) - self.fields.zero()).reshape(len(solvers), -1)[v]
                parts.append(self.fields.scales[v] / self.fields.scales[k] * own)
        return jax.device_put(np.concatenate(parts)), solved

    def _solver(self, params: Array, t: float, shift: float) -> Callable[[Array], Array]:
        wanted = jax.tree_util.Partial(Equation.wanted, self._equation(None, t))
        system = System(wanted, params, self.batch, self.jacobians(params), np.float64(shift))
        return coupled_solver(system, self.settings, self.rng)

    def _use_samples(self, params: Array, batch: Batch) -> None:
        """Solve on these samples from now on."""
        roots = np.repeat(np.asarray(batch.roots)[..., None], len(self.solvers), axis=-1)
        if self.fields.logarithm:
            exponents, factors = jax.device_get(_exponents(self.fields, params, batch.points))
            for k in range(len(self.solvers)):
                parts = roots[..., k].ravel(), exponents[..., k].ravel()
                own = logarithm.balanced(*parts, factors[:, :, k].reshape(-1, self.pde.dimension))
                roots[..., k] = own.reshape(roots.shape[:2])
        self.batch = Batch(batch.points, shard((roots,), axis=1)[0])
        self.inputs = _inputs(self.fields, self.batch)
        if self.fields.waves:
            self.frozen = [_with_factors(own) for own in self._jacobians(self.fields.anchors)]

    def _jacobians(self, params: Iterable[Any]) -> list[Jacobian]:
        pairs = zip(params, self.inputs, strict=True)
        return [Jacobian(own, x, w, self.fields.mlp, self.roomy) for own, (x, w) in pairs]

    def _draw(self, proposal: Proposal, count: int) -> Batch:
        return self._batch(*samples.draw(proposal, self.settings.evolve.sampler, count, self.rng))

    def _batch(self, points: np.ndarray, weights: np.ndarray) -> Batch:
        return Batch(*chunked(self.limit, points, np.sqrt(weights)))

    def _adapt_proposal(self, params: Array, t: float, count: int) -> None:
        """Move the proposal to where the solution now is."""
        seen = HeldOut(self.layout, self._draw(self.proposal, count))
        points, roots = seen.batch
        values = np.asarray(self._equation(params, t).moved(params, points)[0])
        power = 2 * logarithm.POWER if self.fields.logarithm else 2
        mass = np.asarray(roots)[..., None] ** 2 * np.abs(values - seen.offsets) ** power
        mass = mass.reshape(-1, len(seen.offsets))
        mass /= np.maximum(mass.sum(axis=0), seen.floors**power)
        flat = np.asarray(points).reshape(len(mass), -1)
        self.proposal = self.proposal.adapted(flat[:count], mass.sum(axis=1)[:count])


def _followers(pde: Pde, layout: Tree) -> dict[int, int]:
    """Map the index of u to that of v, for each equation u_t = v that needs no solve.

    That holds where the linearised networks of both fields span the same space.
    """
    entries = layout["fields"]
    pairs = (map(pde.fields.index, pair) for pair in pde.velocities.items())
    return {
        u: v
        for u, v in pairs
        if not (layout["logarithm"] or entries[v]["level"])
        and not any(entries[k]["sides"]["lifted"] for k in (u, v))
    }


@jax.jit
def _inputs(fields: Fields, batch: Batch) -> list[tuple[Array, Array]]:
    """For each field, the features and the weights of its Jacobian."""
    factors, features = over_chunks(fields.inputs, batch.points)
    weights = batch.roots * factors
    return [(features[:, :, k], weights[:, :, k]) for k in range(len(fields.forms))]


@jax.jit
def _exponents(fields: Fields, params: Array, points: Array) -> tuple[Array, Array]:
    return over_chunks(lambda x: (fields.exponents(params, x), fields.axis_factors(x)), points)


def _with_factors(jacobian: Jacobian) -> Jacobian:
    """The Jacobian with its factors stored.

    Its parameters stay the same object, because a solver recognises them by identity.
    """
    return replace(jacobian, factors=jax.jit(Jacobian.kept)(jacobian).factors)


def stored_jacobians(pde: Pde, settings: Settings, stored: Tree) -> list[Jacobian]:
    """Each field's Jacobian on `evolve.samples` uniform points, from a state or a snapshot."""
    uniform = settings.evolve.model_copy(update={"sampler": "uniform"})
    memory = {"proposal": samples.region(pde, settings.network.walls).tree()}
    settings = settings.model_copy(update={"evolve": uniform})
    params = jnp.asarray(stored["params"])
    dynamics = MlpDynamics(pde, settings, stored["layout"], memory)
    dynamics.begin(params, stored["time"], 0)
    return dynamics.jacobians(params)
