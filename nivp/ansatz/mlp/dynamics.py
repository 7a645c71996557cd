"""The ODE on the parameters of the MLPs: θ' = (M + μI)⁻¹F on fresh samples."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.ansatz.mlp import samples
from nivp.ansatz.mlp.fields import Equation, Fields
from nivp.galerkin.algorithm import Solved
from nivp.galerkin.implicit import System, coupled_solver
from nivp.galerkin.jacobian import Jacobian
from nivp.galerkin.residual import Balance, defect_of
from nivp.galerkin.velocity import VelocitySolver
from nivp.problem.model import Pde
from nivp.progress import Tree
from nivp.sampling.chunks import chunked, over_chunks
from nivp.sampling.proposal import Proposal
from nivp.sampling.streams import stream
from nivp.settings import Settings
from nivp.stepping.dynamics import Defect, Dynamics, Stiffness
from nivp.stepping.stiffness import fastest_mode

HELD_OUT = 4096  # the most points on which residuals and errors are measured


class Batch(NamedTuple):
    points: Array  # (chunks, size, d)
    roots: Array  # (chunks, size), of the points' weights


class MlpDynamics(Dynamics):
    def __init__(self, pde: Pde, settings: Settings, layout: Tree, memory: Tree) -> None:
        self.pde, self.settings = pde, settings
        self.fields = jax.device_put(Fields.of(layout, lambda: pde))
        self.offsets = np.array([entry["offset"] for entry in layout["fields"]])
        self.floors = samples.LEAST_SIZE * np.array([entry["size"] for entry in layout["fields"]])
        self.proposal, mlp = Proposal(**memory["proposal"]), self.fields.mlp
        kept = memory.get("solvers") or [None] * len(pde.fields)
        self.solvers = [VelocitySolver(settings, mlp, own) for own in kept]
        derivatives = sum(2 ** len(axes) for _, axes in pde.partials)
        self.limit = samples.chunk_limit(mlp, derivatives, settings.memory_gb)
        self.roomy = samples.factors_fit(mlp, settings.evolve.samples, settings.memory_gb)

    def begin(self, params: Array, t: float, draw: int) -> None:
        evolve = self.settings.evolve
        self.rng = stream(self.settings.seed, "mlp step", draw)
        self.solved: list[Solved] = []
        held_out = min(HELD_OUT, max(evolve.samples, 1024))
        if evolve.sampler == "solution":
            self._follow(params, t, held_out)
        self.batch = self._draw(self.proposal, evolve.samples)
        self.inputs = _inputs(self.fields, self.batch)
        self.held_out = self._draw(samples.within(self.proposal, self.pde), held_out)
        for solver in self.solvers:
            solver.begin()

    def jacobians(self, params: Array) -> list[Jacobian]:
        """Of each field's network, on the step's samples."""
        pairs = zip(params.reshape(len(self.inputs), -1), self.inputs, strict=True)
        return [
            Jacobian(own, x, weights, self.fields.mlp, self.roomy) for own, (x, weights) in pairs
        ]

    def wanted(self, params: Array, t: float) -> list[Array]:
        return self._equation(None, t).wanted(params, *self.batch)

    def velocity(self, params: Array, t: float) -> Array:
        parts = zip(self.solvers, self.jacobians(params), self.wanted(params, t), strict=True)
        solved = [solver.solve(jacobian, rate, self.rng) for solver, jacobian, rate in parts]
        self.solved += solved
        return jnp.concatenate([own.velocity for own in solved])

    def distance(self, params: Array, change: Array, t: float) -> float:
        values, moved = jax.device_get(
            self._equation(params, t).moved(change, self.held_out.points)
        )
        defect = self._norms(moved, moved, values)
        return float(np.max(defect.residual / defect.size))

    def defect(self, params: Array, velocity: Array, t: float) -> Defect:
        equation, points = self._equation(params, t), self.held_out.points
        values, moved = jax.device_get(equation.moved(velocity, points))
        rate, supplied = jax.device_get(equation.rates(points, equation.t))
        defect = self._norms(rate - (moved + supplied), rate, values)
        return replace(defect, norm=np.maximum(defect.norm, self.floors))

    def stiffness(self, params: Array, t: float) -> Stiffness:
        product, start = self._solver(params, t, 0.0), self.rng.standard_normal(len(params))
        return fastest_mode(lambda v, length: product(v / length), np.linalg.norm, start)

    def resolvent(self, params: Array, t: float, shift: float) -> Callable[[Array], Array]:
        solve = self._solver(params, t, shift)
        return lambda residual: residual + shift * solve(residual)

    def figures(self) -> dict[str, float]:
        return {
            "cg_iterations": float(np.mean([np.asarray(own.iterations) for own in self.solved])),
            "eigenvalue": max(float(own.eigenvalue) for own in self.solved[: len(self.solvers)]),
        }

    def memory(self) -> Tree:
        return {"proposal": self.proposal.tree(), "solvers": [s.memory() for s in self.solvers]}

    def _equation(self, params: Array | None, t: float) -> Equation:
        return Equation(self.pde, self.fields, params, np.float64(t))

    def _solver(self, params: Array, t: float, shift: float) -> Callable[[Array], Array]:
        wanted = jax.tree_util.Partial(Equation.wanted, self._equation(None, t))
        system = System(wanted, self.batch, self.jacobians(params), np.float64(shift))
        return coupled_solver(system, self.settings, self.rng)

    def _draw(self, proposal: Proposal, count: int) -> Batch:
        points, weights = samples.draw(proposal, self.settings.evolve.sampler, count, self.rng)
        return Batch(*chunked(self.limit, points, np.sqrt(weights)))

    def _follow(self, params: Array, t: float, count: int) -> None:
        """Move the proposal to where the solution now is."""
        batch = self._draw(self.proposal, count)
        values = np.asarray(self._equation(params, t).moved(params, batch.points)[0])
        mass = np.asarray(batch.roots)[..., None] ** 2 * (values - self.offsets) ** 2
        mass = mass.reshape(-1, len(self.offsets))
        mass /= np.maximum(mass.sum(axis=0), self.floors**2)
        points = np.asarray(batch.points).reshape(len(mass), -1)
        self.proposal = self.proposal.adapted(points[:count], mass.sum(axis=1)[:count])

    def _norms(self, lacking: np.ndarray, rate: np.ndarray, values: np.ndarray) -> Defect:
        """From arrays (chunks, size, fields) on the held-out points."""
        parts = np.array([lacking, rate, values - self.offsets, values])
        parts *= np.asarray(self.held_out.roots)[..., None]
        return defect_of([Balance(*parts.reshape(4, -1, len(self.floors)))], self.floors)


@jax.jit
def _inputs(fields: Fields, batch: Batch) -> list[tuple[Array, Array]]:
    """For each field, the features and the weights of its Jacobian."""
    factors, features = over_chunks(fields.inputs, batch.points)
    return [(features[:, :, k], batch.roots * factors[:, :, k]) for k in range(len(fields.forms))]


def stored_jacobians(pde: Pde, settings: Settings, stored: Tree) -> list[Jacobian]:
    """Each field's on `evolve.samples` uniform points, from a state or a snapshot."""
    uniform = settings.evolve.model_copy(update={"sampler": "uniform"})
    memory = {"proposal": samples.region(pde, settings.network.walls).tree()}
    settings, params = (
        settings.model_copy(update={"evolve": uniform}),
        jnp.asarray(stored["params"]),
    )
    dynamics = MlpDynamics(pde, settings, stored["layout"], memory)
    dynamics.begin(params, stored["time"], 0)
    return dynamics.jacobians(params)
