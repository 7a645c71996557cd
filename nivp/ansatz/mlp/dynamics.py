"""The ODE on the parameters of the MLPs: θ' = (M + μI)⁻¹F on fresh samples."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.ansatz.mlp import samples
from nivp.ansatz.mlp.design import Design
from nivp.ansatz.mlp.equation import Batch, Equation, batch_of
from nivp.ansatz.mlp.fields import Fields
from nivp.ansatz.mlp.implicit import Linearised
from nivp.ansatz.mlp.solves import Solved
from nivp.ansatz.mlp.velocity import VelocitySolver
from nivp.problem.model import Pde
from nivp.progress import Tree
from nivp.sampling.proposal import Proposal
from nivp.sampling.streams import stream
from nivp.settings import Settings
from nivp.stepping.dynamics import Defect, Dynamics, Stiffness

HELD_OUT = 4096
LEAST_SIZE = 0.05  # of a field's typical size: errors are relative to no less than this


class MlpDynamics(Dynamics):
    def __init__(self, pde: Pde, settings: Settings, layout: Tree, memory: Tree) -> None:
        self.pde, self.settings = pde, settings
        self.fields = jax.device_put(Fields.of(layout, lambda: pde))
        self.offsets = np.array([entry["offset"] for entry in layout["fields"]])
        self.typical = np.array([entry["size"] for entry in layout["fields"]])
        self.proposal = Proposal(**memory["proposal"])
        mlp = self.fields.mlp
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
        self.held_out = self._draw(samples.within(self.proposal, self.pde), held_out)
        for solver in self.solvers:
            solver.begin()

    def designs(self, params: Array) -> list[Design]:
        """The Jacobian of each field's network, on the step's samples."""
        parts = zip(self.fields.split(params), self.batch.features, self.batch.weights, strict=True)
        return [Design(*part, self.fields.mlp, self.roomy) for part in parts]

    def wanted(self, params: Array, t: float) -> list[Array]:
        """What J v should equal for each field: the weighted rate, in the network's units."""
        return self._equation(t).wanted(params, self.batch.points, self.batch.roots)

    def velocity(self, params: Array, t: float) -> Array:
        parts = zip(self.solvers, self.designs(params), self.wanted(params, t), strict=True)
        solved = [solver.solve(design, rate, self.rng) for solver, design, rate in parts]
        self.solved += solved
        return jnp.concatenate([own.velocity for own in solved])

    def distance(self, params: Array, change: Array, t: float) -> float:
        values, moved = self._move(params, change, t, self.held_out)
        return float(np.max(_rms(moved, self.held_out) / self._size(values)))

    def defect(self, params: Array, velocity: Array, t: float) -> Defect:
        values, moved = self._move(params, velocity, t, self.held_out)
        rate, supplied = self._equation(t).rates(params, self.held_out.points)
        return Defect(
            residual=_rms(moved + np.asarray(supplied) - np.asarray(rate), self.held_out),
            rate=_rms(np.asarray(rate), self.held_out),
            size=self._size(values),
            norm=np.maximum(_rms(values, self.held_out), LEAST_SIZE * self.typical),
        )

    def stiffness(self, params: Array, t: float) -> Stiffness:
        return Stiffness(self._linearised(params, t).stiffness())

    def resolvent(self, params: Array, t: float, shift: float) -> Callable[[Array], Array]:
        return self._linearised(params, t).resolvent(shift)

    def figures(self) -> dict[str, float]:
        first = self.solved[: len(self.solvers)]
        return {
            "cg_iterations": float(np.mean([np.asarray(own.iterations) for own in self.solved])),
            "eigenvalue": max(float(own.eigenvalue) for own in first),
        }

    def memory(self) -> Tree:
        return {"proposal": self.proposal.tree(), "solvers": [s.memory() for s in self.solvers]}

    def _equation(self, t: float) -> Equation:
        return Equation(self.pde, self.fields, np.float64(t))

    def _linearised(self, params: Array, t: float) -> Linearised:
        return Linearised(
            self._equation(t), self.batch, self.designs(params), self.settings, self.rng
        )

    def _draw(self, proposal: Proposal, count: int) -> Batch:
        points, weights = samples.draw(proposal, self.settings.evolve.sampler, count, self.rng)
        return batch_of(self.fields, *samples.chunked(self.limit, points, np.sqrt(weights)))

    def _follow(self, params: Array, t: float, count: int) -> None:
        """Move the proposal to where the solution now is."""
        batch = self._draw(self.proposal, count)
        squares = (self._move(params, params, t, batch)[0] - self.offsets) ** 2
        mass = (np.asarray(batch.roots)[..., None] ** 2 * squares).reshape(-1, len(self.offsets))
        mass /= np.maximum(mass.sum(axis=0), (LEAST_SIZE * self.typical) ** 2)
        points = np.asarray(batch.points).reshape(len(mass), -1)
        self.proposal = self.proposal.adapted(points[:count], mass.sum(axis=1)[:count])

    def _move(self, params: Array, change: Array, t: float, batch: Batch) -> list[np.ndarray]:
        """u on a batch, and its first-order change."""
        return list(map(np.asarray, self._equation(t).moved(params, change, batch.points)))

    def _size(self, values: np.ndarray) -> np.ndarray:
        return np.maximum(_rms(values - self.offsets, self.held_out), LEAST_SIZE * self.typical)


def _rms(values: np.ndarray, batch: Batch) -> np.ndarray:
    """(chunks, size, fields) -> (fields,)."""
    with np.errstate(all="ignore"):  # the time loop deals with what is not finite
        return np.sqrt(np.sum((np.asarray(batch.roots)[..., None] * values) ** 2, axis=(0, 1)))
