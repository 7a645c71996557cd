"""The method of characteristics, for u_t = b·∇u + cu + s.

Along dX/dτ = b(X, t - τ) from X(0) = x, u(x, t) = w g(X) + ∫ w s dτ, where w = exp ∫ c dτ and g is
the initial condition, or the boundary value where X leaves the box (Evans, PDE, section 3.2).
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.problem.model import Pde
from nivp.reference.path_equation import PathEquation
from nivp.reference.result import norm

TARGET = 1e-9  # the relative change on halving the step, that ends the halving
MOST_STEPS = 4096
_CHUNK = 2048  # points that are traced at once
BISECTIONS = 44  # halvings of a step, to find where a path meets a face
_PROBE_STEP = 1e-6  # share of a step, by which a path is continued to see which face it crosses
_TIME_LEFT = 1e-8  # share of a step; a path with more time left than this has stopped at a face


class Characteristics:
    def __init__(self, pde: Pde) -> None:
        self._equation = PathEquation(pde)
        self._traced = jax.jit(self._trace)

    def values(self, points: np.ndarray, t: float, steps: int) -> np.ndarray:
        """u (n,) at points (n, d), by that many Runge-Kutta steps."""
        padded = np.pad(points, ((0, -len(points) % _CHUNK), (0, 0)), mode="edge")
        chunks = np.split(padded, len(padded) // _CHUNK)
        return np.concatenate([self._traced(x.T, float(t), steps) for x in chunks])[: len(points)]

    def converge(
        self, points: np.ndarray, weights: np.ndarray, t: float, least: int, most: int
    ) -> tuple[int, float]:
        """Double the steps from `least` until the values change by less than TARGET, or to `most`.

        Returns:
            The number of steps, and the relative change of u from half as many. It is measured at
            the points (n, d), in the L2 norm with the weights (n,).
        """
        steps, coarse = least // 2, self.values(points, t, least // 2)
        while True:
            steps *= 2
            fine = self.values(points, t, steps)
            gap = norm(weights, fine - coarse) / (norm(weights, fine) or 1.0)
            if gap < TARGET or steps >= most:
                return steps, gap
            coarse = fine

    def _trace(self, x: Array, t: Array, steps: Array) -> Array:
        """u (n,) at the points (d, n) and the time t, from following each back to the data."""
        equation, pde = self._equation, self._equation.pde
        h = (t - pde.start) / steps
        # A path that would leave stays put and halves its step, and so closes in on the face.
        attempts = steps + (BISECTIONS if equation.walls else 0)

        def attempt(_: Array, path: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            state, now, stride = path
            step = jnp.minimum(stride, now - pde.start)
            new = equation.step_back(state, now, step)
            inside = (self._depths(new) >= 0).all(axis=0) if equation.walls else True
            stride = jnp.where(inside & (stride == h), stride, stride / 2)
            return jnp.where(inside, new, state), jnp.where(inside, now - step, now), stride

        each = jnp.ones(x.shape[1] if equation.walls else ())  # else all paths keep one time
        state, now, _ = jax.lax.fori_loop(
            0, attempts, attempt, (jnp.pad(x, ((0, 2), (0, 0))), t * each, h * each)
        )
        found = equation.evaluate(pde.initial[equation.name], state[:-2], pde.start)
        # The face that it came in by is the one that it would cross first.
        here, beyond = (
            self._depths(state),
            self._depths(equation.step_back(state, now, _PROBE_STEP * h)),
        )
        crossed = jnp.argmin(jnp.where(beyond < here, here / (here - beyond), jnp.inf), axis=0)
        stopped = now - pde.start > _TIME_LEFT * h
        for index, (_, _, condition) in enumerate(equation.walls):
            value = equation.evaluate(condition.value, state[:-2], now) / condition.weights[0]
            found = jnp.where(stopped & (crossed == index), value, found)
        return state[-1] + jnp.exp(state[-2]) * found

    def _depths(self, state: Array) -> Array:
        """Each path's distance inside each wall, (walls + 1, n). The last row is always one."""
        walls = self._equation.walls
        rows = [self._equation.depth(state, axis, side) for axis, side, _ in walls]
        return jnp.stack([*rows, jnp.ones(state.shape[1])])
