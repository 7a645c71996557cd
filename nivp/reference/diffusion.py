"""Paths of the diffusion behind a linear equation, absorbed or reflected at its faces."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.problem.language.trees import TIME, outline, variable
from nivp.problem.model import Pde
from nivp.reference.transport import Transport

_CHUNK = 4096  # paths that advance together, in cache


class Diffusion:
    def __init__(self, pde: Pde) -> None:
        self._transport = transport = Transport(pde)
        self._absorbing = [wall for wall in transport.walls if len(wall[2].weights) == 1]
        self._reflecting = [wall for wall in transport.walls if len(wall[2].weights) > 1]
        self._mixed = any(len(set(axes)) > 1 for _, axes in pde.partials)
        # If the diffusivity is the same everywhere, one root serves every path.
        second = [t for t in pde.terms[transport.name] if t.partial and len(t.partial[1]) == 2]
        self._uniform = all(outline(t.coefficient).symbols <= {variable(TIME)} for t in second)
        mixing = self._mixed * (2 if self._uniform else pde.dimension + 12) * pde.dimension**2
        self.operations = 20 * (pde.dimension + len(transport.walls)) + mixing  # beyond the drift's
        self._stepped, self._ended = jax.jit(self._step), jax.jit(self._end)

    def outcomes(
        self,
        points: np.ndarray,
        signs: np.ndarray,
        t: float,
        noise: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """(n, paths), with mean u(points, t), from standard normal `noise` (steps, d, paths).

        All points share the noise, each under its own `signs` so that their errors differ.
        """
        steps, _, paths = noise.shape
        h, group = float(t - self._transport.pde.start) / steps, max(1, _CHUNK // paths)
        padding = ((0, -len(points) % group), (0, 0))
        padded, signs = np.pad(points, padding, mode="edge"), np.pad(signs, padding)
        overshoots = rng.exponential(size=noise.shape)
        draws = [jnp.asarray(pair) for pair in np.stack([noise, overshoots], axis=1)]
        results = []
        for first in range(0, len(padded), group):
            x = np.repeat(padded[first : first + group].T, paths, axis=1)
            path = np.pad(x, ((0, 2), (0, 0))), np.ones(x.shape[1])
            flips = signs[first : first + group].T
            for index, draw in enumerate(draws):
                path = self._stepped(*path, float(t - index * h), h, draw, flips)
            results.append(np.asarray(self._ended(*path)))
        return np.concatenate(results).reshape(-1, paths)[: len(points)]

    def _kick(self, x: Array, t: Array, h: Array, normal: Array) -> tuple[Array, Array]:
        """A step's random displacement, and its variance along each axis."""
        found = self._transport.coefficients(x[:, :1] if self._uniform else x, t)
        axes = range(len(x))

        def covariance(i: int, j: int) -> Array:
            return (2 if i == j else 1) * h * found[min(i, j), max(i, j)]

        variance = jnp.maximum(jnp.stack([covariance(i, i) for i in axes]), 0.0)
        if not self._mixed:
            return jnp.sqrt(variance) * normal, variance
        # Cholesky's method on all paths at once, a column of the root at a time. LAPACK would
        # take the small matrices one by one.
        rest = jnp.array([[covariance(i, j) for j in axes] for i in axes])
        kick = jnp.zeros_like(normal)
        for k in axes:
            pivot = jnp.maximum(rest[0, 0], 0.0) + 1e-10 * variance[k] + 1e-200
            column = rest[0].at[0].set(pivot) / jnp.sqrt(pivot)
            kick = kick.at[k:].add(column * normal[k])
            rest = rest[1:, 1:] - column[1:, None] * column[None, 1:]
        return kick, variance

    def _step(
        self, state: Array, alive: Array, t: Array, h: Array, draw: Array, flips: Array
    ) -> tuple[Array, Array]:
        transport = self._transport
        normal = (flips[:, :, None] * draw[0][:, None]).reshape(len(flips), -1)
        kick, variance = self._kick(state[:-2], t - h / 2, h, normal)
        new = transport.retreat(state.at[-1].set(0.0), t, h, kick)
        if self._reflecting:
            new = self._reflect(state, new, t - h / 2, variance, jnp.tile(draw[1], flips.shape[1]))
        if not self._absorbing:
            return new.at[-1].add(state[-1]), alive
        survival, gathered = self._absorb(state, new, t, h, variance)
        low, high = (np.full_like(transport.low, bound) for bound in (-np.inf, np.inf))
        for axis, side, _ in self._absorbing:
            (high if side else low)[axis] = (transport.high if side else transport.low)[axis]
        x = jnp.clip(new[:-2], low, high)
        total = state[-1] + alive * gathered
        return jnp.concatenate([x, new[-2:-1], total[None]]), alive * survival

    def _absorb(
        self, old: Array, new: Array, t: Array, h: Array, variance: Array
    ) -> tuple[Array, Array]:
        """The chance that the Brownian bridge over a step meets no wall, and what the step yields.

        From depth a to depth b with variance v, it meets one with chance exp(-2ab/v) (Gobet 2000).
        Weighting by that chance, and not drawing the event, keeps the outcome smooth in the noise.
        """
        transport = self._transport
        axes = np.array([axis for axis, _, _ in self._absorbing])
        before, after = (
            jnp.stack([transport.depth(state, axis, side) for axis, side, _ in self._absorbing])
            for state in (old, new)
        )
        product = jnp.maximum(before * after, 0.0)
        hits = jnp.exp(-jnp.minimum(2 * product / (variance[axes] + 1e-200), 50.0))
        hits = jnp.where((variance[axes] > 0) | (after < 0), hits, 0.0)
        fractions = before / (before + jnp.abs(after) + 1e-200)
        survival = jnp.prod(1 - hits, axis=0)
        shares = hits * ((1 - survival) / (hits.sum(axis=0) + 1e-200))[None]
        gathered = new[-1] * (survival + (shares * fractions).sum(axis=0))
        for index, (_, _, condition) in enumerate(self._absorbing):
            if not condition.homogeneous:
                met = old + fractions[index][None] * (new - old)
                value = transport.evaluate(condition.value, met[:-2], t - fractions[index] * h)
                gathered += shares[index] * jnp.exp(met[-2]) * value / condition.weights[0]
        return survival, gathered

    def _reflect(self, old: Array, new: Array, t: Array, variance: Array, draw: Array) -> Array:
        """Push each path back by as much as its bridge overshot the face (Lépingle 1995)."""
        transport = self._transport
        for axis, side, condition in self._reflecting:
            before, after = (transport.depth(state, axis, side) for state in (old, new))
            reach = jnp.sqrt((after - before) ** 2 + 2 * variance[axis] * draw[axis])
            push = (1 - 2 * side) * jnp.maximum(reach - before - after, 0.0) / 2
            on_value, on_slope = condition.weights
            growth = push * on_value / on_slope
            span = push / on_slope if on_value == 0 else jnp.expm1(growth) / on_value
            middle = (old + new) / 2
            flux = transport.evaluate(condition.value, middle[:-2], t) * jnp.exp(middle[-2])
            new = new.at[axis].add(push).at[-2].add(growth).at[-1].add(-span * flux)
        return new

    def _end(self, state: Array, alive: Array) -> Array:
        transport, pde = self._transport, self._transport.pde
        start = transport.evaluate(pde.initial[transport.name], state[:-2], pde.start)
        return state[-1] + jnp.where(alive > 0, alive * jnp.exp(state[-2]) * start, 0.0)
