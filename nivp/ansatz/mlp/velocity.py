"""The velocity of one field's network from solve to solve: what is kept, and when it is renewed."""

import math
from dataclasses import asdict, dataclass

import jax
import numpy as np
from jax import Array

from nivp.ansatz.mlp import landmarks, solves
from nivp.ansatz.mlp.design import Design
from nivp.ansatz.mlp.landmarks import Landmarks
from nivp.ansatz.mlp.network import Mlp
from nivp.ansatz.mlp.solves import Limits, Solved
from nivp.progress import Tree
from nivp.settings import Settings


@dataclass
class Wear:
    """The CG iterations that a preconditioner has cost since it was built."""

    steps: int = 0
    total: float = 0.0
    last_step: float = 0.0
    fresh: int = 0  # those of its first solve

    def worn_out(self, build: float) -> bool:
        """Whether the last step cost more than the mean step, the build included."""
        return self.last_step * self.steps > self.total + build


class VelocitySolver:
    def __init__(self, settings: Settings, mlp: Mlp, memory: Tree | None) -> None:
        evolve = self.evolve = settings.evolve
        self.mlp = mlp
        self.limits = Limits(evolve.regularization, evolve.cg_tolerance, evolve.cg_iterations)
        self.plan = landmarks.plan(mlp, evolve.rank, evolve.samples, settings.memory_gb)
        # Rounding in float32 must stay far below both the regularisation and the tolerance.
        self.single = evolve.cg_tolerance * evolve.regularization**0.5 >= 1e-6
        self.guess = jax.device_put(memory["guess"] if memory else np.zeros(mlp.size))
        self.wear = Wear(**memory["wear"]) if memory else Wear()
        kept = memory and memory["landmarks"]
        self.landmarks = Landmarks(**jax.device_put(kept)) if kept else None

    def memory(self) -> Tree:
        kept = self.landmarks and jax.device_get(self.landmarks._asdict())
        return {"guess": np.asarray(self.guess), "wear": asdict(self.wear), "landmarks": kept}

    def begin(self) -> None:
        """Start a step, with a new preconditioner if that now pays."""
        if self.wear.worn_out(self._build_cost()):
            self.landmarks, self.wear = None, Wear()
        self.wear.steps += 1
        self.wear.last_step = 0.0

    def solve(self, design: Design, rate: Array, rng: np.random.Generator) -> Solved:
        if self.evolve.solver == "dense":
            return solves.direct(design, rate, self.limits)
        if self.evolve.preconditioner == "none":
            return solves.unpreconditioned(design, rate, self.limits)
        if self.evolve.preconditioner == "sketch":
            seed = int(rng.integers(2**31))
            return solves.sketched(design, rate, self.limits, seed, self.evolve.rank)
        spent = 0
        if self.landmarks is not None:
            # Far past the cost of a new preconditioner, the old one is not worth going on with.
            patience = math.ceil(self._build_cost() + 2 * self.wear.fresh)
            patience = min(patience, self.limits.iterations)
            solved = self._warm(design, rate, self.landmarks, patience)
            spent = int(solved.iterations)
            if spent < patience or spent == self.limits.iterations:
                return solved
        self.landmarks = landmarks.build(design, self.plan.noise(rng), self.plan.rank)
        self.wear = Wear(steps=1)
        solved = self._warm(design, rate, self.landmarks, self.limits.iterations - spent)
        self.wear.fresh = int(solved.iterations)
        return solved._replace(iterations=solved.iterations + spent)

    def _warm(self, design: Design, rate: Array, kept: Landmarks, iterations: int) -> Solved:
        limits = self.limits._replace(iterations=iterations)
        solved = solves.warm(design, rate, limits, kept, self.guess, self.single)
        self.guess = solved.velocity
        self.wear.total += int(solved.iterations)
        self.wear.last_step += int(solved.iterations)
        return solved

    def _build_cost(self) -> float:
        """In CG iterations, by counting operations; a clock would make runs unrepeatable."""
        n, (r, candidates) = self.evolve.samples, self.plan
        build = 2 * candidates * r * (sum(map(sum, self.mlp.shapes)) + 2 * r) + 4 * r**3
        return build / ((4 * r + (2 if self.single else 4) * n) * self.mlp.size)
