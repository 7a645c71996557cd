"""Paths of the diffusion behind a linear equation, absorbed or reflected at its faces."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.problem.language.trees import TIME, outline, variable
from nivp.problem.model import Pde
from nivp.reference.data_scales import operations
from nivp.reference.path_equation import PathEquation

_CHUNK = 4096  # paths that advance together, in cache
# Arithmetic operations in a step, for each axis: to place its noise, and to take a logarithmic
# coordinate through the stages. And those of a symmetric square root, over d³.
_NOISE_WORK, _LOGARITHM_WORK, _ROOT_WORK = 20, 120, 50
_MOST_EXPONENT = 50.0  # the cap on 2ab/v in the chance exp(−2ab/v) that a step meets a wall


class RandomPaths:
    """Steps of dX = b dτ + σ dW, of weak order one. They are exact where b and σ are constant."""

    def __init__(self, pde: Pde) -> None:
        self._equation = equation = PathEquation(pde)
        self._absorbing = [wall for wall in equation.walls if len(wall[2].weights) == 1]
        self._reflecting = [wall for wall in equation.walls if len(wall[2].weights) > 1]
        diffusion, d = equation.diffusion, pde.dimension
        second = [tree for axes, tree in diffusion.trees.items() if len(axes) == 2]
        # If the diffusivity is the same everywhere, one root serves every path.
        self._uniform = all(outline(tree).symbols <= {variable(TIME)} for tree in second)
        # The evenest of the Sobol coordinates come first, so they drive the strongest directions.
        root = diffusion.constant_root
        self._directions = None if root is None else np.linalg.eigh(root)[1][:, ::-1]
        mixing: float = d**2 if any(len(set(axes)) > 1 for axes in diffusion.trees) else 0
        if mixing and root is None and not self._uniform:
            mixing = _ROOT_WORK * d**3 + operations(second)
        # The arithmetic operations in one step of one path, beyond those of the drift.
        self.operations = _NOISE_WORK * (d + len(equation.walls)) + mixing
        self.operations += _LOGARITHM_WORK * equation.logarithms
        self._stepped, self._ended = jax.jit(self._step), jax.jit(self._end)

    def outcomes(
        self,
        points: np.ndarray,
        signs: np.ndarray,
        t: float,
        noise: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """What each path yields, w g(X) + ∫ w s dτ. Its mean over the paths is u(points, t).

        Args:
            points: Where the paths begin, (n, d).
            signs: ±1, (n, d). All points share the noise, each under its own signs, so that their
                errors differ.
            t: When they begin.
            noise: Standard normal numbers, (steps, d, paths).
            rng: The source of the overshoots at reflecting faces.

        Returns:
            An array (n, paths).
        """
        steps, _, paths = noise.shape
        h, group = float(t - self._equation.pde.start) / steps, max(1, _CHUNK // paths)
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
        """A step's random displacement σ √h z and its variance along each axis, each (d, n)."""
        found = self._equation.coefficients(x[:, :1] if self._uniform else x, t)
        if self._directions is not None:
            normal = self._directions @ normal
        return jnp.sqrt(h) * found.noise(normal.T).T, h * found.volatility.T**2

    def _step(
        self, state: Array, alive: Array, t: Array, h: Array, draw: Array, flips: Array
    ) -> tuple[Array, Array]:
        """Take n = points × paths paths from the time t to t − h.

        Args:
            state: That of `PathEquation`, (d + 2, n).
            alive: The chance that each path has not been absorbed so far, (n,).
            t, h: The time and the length of the step.
            draw: Standard normal and standard exponential numbers, (2, d, paths).
            flips: Each point's signs for the normal numbers, (d, points).

        Returns:
            The new `state` and `alive`.
        """
        equation = self._equation
        normal = (flips[:, :, None] * draw[0][:, None]).reshape(len(flips), -1)
        kick, variance = self._kick(state[:-2], t - h / 2, h, normal)
        new = equation.step_back(state.at[-1].set(0.0), t, h, kick)
        if self._reflecting:
            new = self._reflect(state, new, t - h / 2, variance, jnp.tile(draw[1], flips.shape[1]))
        if not self._absorbing:
            return new.at[-1].add(state[-1]), alive
        survival, gathered = self._absorb(state, new, t, h, variance)
        low, high = (np.full_like(equation.low, bound) for bound in (-np.inf, np.inf))
        for axis, side, _ in self._absorbing:
            (high if side else low)[axis] = (equation.high if side else equation.low)[axis]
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
        equation = self._equation
        axes = np.array([axis for axis, _, _ in self._absorbing])
        before, after = (
            jnp.stack([equation.depth(state, axis, side) for axis, side, _ in self._absorbing])
            for state in (old, new)
        )
        product = jnp.maximum(before * after, 0.0)
        hits = jnp.exp(-jnp.minimum(2 * product / (variance[axes] + 1e-200), _MOST_EXPONENT))
        hits = jnp.where((variance[axes] > 0) | (after < 0), hits, 0.0)
        fractions = before / (before + jnp.abs(after) + 1e-200)
        survival = jnp.prod(1 - hits, axis=0)
        shares = hits * ((1 - survival) / (hits.sum(axis=0) + 1e-200))[None]
        gathered = new[-1] * (survival + (shares * fractions).sum(axis=0))
        for index, (_, _, condition) in enumerate(self._absorbing):
            if not condition.homogeneous:
                met = old + fractions[index][None] * (new - old)
                value = equation.evaluate(condition.value, met[:-2], t - fractions[index] * h)
                gathered += shares[index] * jnp.exp(met[-2]) * value / condition.weights[0]
        return survival, gathered

    def _reflect(self, old: Array, new: Array, t: Array, variance: Array, draw: Array) -> Array:
        """Push each path back by as much as its bridge overshot the face (Lépingle 1995).

        From depth a to depth b with variance v, the bridge's least depth is
        (a + b − √((b − a)² + 2vE))/2, for the standard exponential number E in `draw` (d, n).
        Over the signed push ℓ, a condition αu + βu_x = g multiplies the weight w by exp(αℓ/β), and
        adds −w g (exp(αℓ/β) − 1)/α to the sum of the sources. The result is the corrected `new`.
        """
        equation = self._equation
        for axis, side, condition in self._reflecting:
            before, after = (equation.depth(state, axis, side) for state in (old, new))
            reach = jnp.sqrt((after - before) ** 2 + 2 * variance[axis] * draw[axis])
            push = (1 - 2 * side) * jnp.maximum(reach - before - after, 0.0) / 2
            on_value, on_slope = condition.weights
            growth = push * on_value / on_slope
            span = push / on_slope if on_value == 0 else jnp.expm1(growth) / on_value
            middle = (old + new) / 2
            flux = equation.evaluate(condition.value, middle[:-2], t) * jnp.exp(middle[-2])
            new = new.at[axis].add(push).at[-2].add(growth).at[-1].add(-span * flux)
        return new

    def _end(self, state: Array, alive: Array) -> Array:
        equation, pde = self._equation, self._equation.pde
        start = equation.evaluate(pde.initial[equation.name], state[:-2], pde.start)
        return state[-1] + jnp.where(alive > 0, alive * jnp.exp(state[-2]) * start, 0.0)
