"""The velocity of one field's frame network."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve

from nivp.ansatz.frame.equation import Draw, FieldEquation
from nivp.ansatz.frame.layout import Member
from nivp.ansatz.frame.network import frame
from nivp.ansatz.frame.persistence import diffusion_lengths, lasting_share
from nivp.ansatz.frame.refitting import followed
from nivp.ansatz.frame.samples import covering, sample_count
from nivp.ansatz.frame.tangent import STALE_ITERATIONS, Factor
from nivp.progress import Tree
from nivp.sampling.devices import devices, shard
from nivp.sampling.proposal import Proposal, pooled
from nivp.settings import Settings

# Up to this many parameters M is factored for every solve. An older factor leaves noise in the
# directions that do not change u, and that costs more in steps than it saves.
CHEAP_FACTOR = 2000


class Balance(NamedTuple):
    """The equation on a sample. All but the points are times the roots of the weights."""

    points: np.ndarray
    roots: np.ndarray
    lacking: np.ndarray  # f - J v
    rates: np.ndarray
    values: np.ndarray  # the network, less its offset
    whole: np.ndarray  # the field


class FieldDynamics:
    """The samples and the factored M of one field, during one step."""

    def __init__(
        self, equation: FieldEquation, members: Sequence[Member], settings: Settings, memory: Tree
    ) -> None:
        self.equation, self.settings, self.member = equation, settings, members[equation.index]
        self.shapes = jax.device_put([member.shape for member in members])
        self.proposal = Proposal(**memory["proposal"])
        self.centre, self.unmix = memory["centre"], memory["unmix"]  # the proposal's frame
        self.factor: Factor | None = None
        self.iterations: list[int] = []

    def memory(self) -> Tree:
        return {"proposal": self.proposal.tree(), "centre": self.centre, "unmix": self.unmix}

    def begin(self, params: Array, t: float, rng: np.random.Generator) -> None:
        member = self.member.moved(self.equation.own(np.asarray(params)))
        self.proposal = followed(self.memory(), member)
        self.centre, self.unmix = jax.device_get(frame(member.shape, member.params))
        self.cover = covering(member, self.equation.region)
        self.draw, self.held_out = self.sample(params, rng), self.sample(params, rng)
        values = np.asarray(self.equation.pushed(self.shapes, params, params, self.draw, t)[0])
        self.size = max(float(np.linalg.norm(values)), self.member.floor)
        if self.size > self.member.floor:
            self.proposal = self.proposal.adapted(np.asarray(self.draw.points), values**2)
        self.factor, self.iterations = None, []

    def sample(self, params: Array, rng: np.random.Generator) -> Draw:
        count = sample_count(self.member, self.settings.evolve.samples)
        points, weights = pooled([self.proposal, self.cover], count // 2, rng)
        padding = -count % len(devices())
        points = np.pad(points, [(0, padding), (0, 0)], mode="edge")
        return Draw(shard(points), shard(np.pad(weights, (0, padding))), params)

    def velocity(self, params: Array, t: float) -> Array:
        points, roots, right = self.equation.rates(self.shapes, params, self.draw, t)
        jacobian = self.equation.jacobian(self.shapes, params, points, roots)
        tangent, shift = self.equation.tangent, self.settings.evolve.regularization
        tolerance = self.settings.evolve.cg_tolerance * jnp.linalg.norm(right)
        if self.factor is not None and len(self.member.flat) > CHEAP_FACTOR:
            velocity, count = tangent.solve(jacobian, right, self.factor, shift, tolerance)
            self.iterations.append(int(count))
            if count < STALE_ITERATIONS:
                return velocity
        self.factor = tangent.factor(jacobian, self.size, shift)
        velocity, count = tangent.solve(jacobian, right, self.factor, shift, tolerance)
        self.iterations.append(int(count))
        return velocity

    def distance(self, params: Array, change: Array, t: float) -> float:
        pushed = self.equation.pushed(self.shapes, params, change, self.draw, t)
        values, _, moved = jax.device_get(pushed)
        return float(np.linalg.norm(moved) / np.maximum(np.linalg.norm(values), self.member.floor))

    def balance(self, params: Array, velocity: Array, draw: Draw, t: float) -> Balance:
        points, roots, rates = jax.device_get(self.equation.rates(self.shapes, params, draw, t))
        pushed = self.equation.pushed(self.shapes, params, velocity, draw, t)
        values, whole, moved = jax.device_get(pushed)
        return Balance(points, roots, rates - moved, rates, values, whole)

    def lasting(
        self, params: Array, velocity: Array, here: Balance, t: float, rng: np.random.Generator
    ) -> float:
        """The share of the held-out residual that diffusion leaves."""
        pde, draw = self.equation.pde, self.held_out
        values = here.whole / np.where(here.roots > 0, here.roots, np.inf)
        lengths = diffusion_lengths(pde, pde.fields[self.equation.index], here.points, values, t)
        if not lengths.any():
            return 1.0
        points = here.points + lengths * rng.standard_normal(lengths.shape)
        inside = self.equation.region.weight(points) > 0
        points = np.where(inside[:, None], points, here.points)
        there = self.balance(params, velocity, draw._replace(points=shard(points)), t)
        return lasting_share(
            np.stack([here.lacking, inside * there.lacking]),
            np.stack([here.values, inside * there.values]),
        )

    def linearised(self, params: Array, t: float) -> Array:
        """This field's rows of W = J⁺ ∂f/∂θ."""
        points, roots, _ = self.equation.rates(self.shapes, params, self.draw, t)
        jacobian = self.equation.jacobian(self.shapes, params, points, roots)
        shift = self.settings.evolve.regularization
        scales, lower = self.equation.tangent.factor(jacobian, self.size, shift)
        response = jacobian.T @ self.equation.rate_jacobian(self.shapes, params, self.draw, t)
        return scales[:, None] * cho_solve((lower, True), scales[:, None] * response)
