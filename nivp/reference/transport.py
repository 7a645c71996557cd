"""A linear equation u_t = A:∇²u + b·∇u + cu + s, as seen along paths that run back in time."""

from collections import defaultdict

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.problem.language.program import Program
from nivp.problem.model import Condition, Formula, Pde, Values

jax.config.update("jax_enable_x64", True)


class Transport:
    """A path's state is (d + 2, n): its position, its log weight, and what it has gathered."""

    def __init__(self, pde: Pde) -> None:
        self.pde = pde
        (self.name,) = pde.fields
        terms = pde.terms[self.name]
        self._terms = Program({t.partial and t.partial[1]: t.coefficient for t in terms})
        self.low = np.array([[axis.low] for axis in pde.axes])
        self.high = np.array([[axis.high] for axis in pde.axes])
        self._periodic = np.array([[axis.periodic] for axis in pde.axes])
        self.walls: list[tuple[int, int, Condition]] = [
            (axis, side, conditions[0])
            for axis, pair in enumerate(pde.sides[self.name])
            for side, conditions in enumerate(pair)
            if conditions
        ]

    def evaluate(self, formula: Formula, x: Array, t: Values) -> Array:
        return jnp.broadcast_to(formula(list(self._wrapped(x)), t, jnp), x.shape[1:])

    def depth(self, x: Array, axis: int, side: int) -> Array:
        """How far inside a face the points are."""
        return self.high[axis, 0] - x[axis] if side else x[axis] - self.low[axis, 0]

    def coefficients(self, x: Array, t: Values) -> defaultdict[tuple[int, ...] | None, Array]:
        """(n,) at points (d, n), by the axes of the derivative. The source is under None."""
        zero, found = jnp.zeros(x.shape[1:]), self._terms({}, list(self._wrapped(x)), t, jnp)
        return defaultdict(lambda: zero, {axes: zero + each for axes, each in found.items()})

    def retreat(self, state: Array, t: Values, h: Values, kick: Array | None = None) -> Array:
        """From time t to t - h by the classical Runge-Kutta rule, with `kick` spread evenly."""

        def change(state: Array, t: Values) -> Array:
            found = self.coefficients(state[:-2], t)
            rows = [found[(axis,)] for axis in range(self.pde.dimension)]
            moved = jnp.atleast_2d(h) * jnp.stack(
                [*rows, found[()], found[None] * jnp.exp(state[-2])]
            )
            return moved if kick is None else moved + jnp.pad(kick, ((0, 2), (0, 0)))

        def stage(carry: tuple[Array, Array], rule: Array) -> tuple[tuple[Array, Array], None]:
            (last, total), (node, weight) = carry, rule
            last = change(state + node * last, t - node * h)
            return (last, total + weight * last), None

        rules = jnp.array([[0, 1 / 6], [1 / 2, 1 / 3], [1 / 2, 1 / 3], [1, 1 / 6]])
        return jax.lax.scan(stage, (jnp.zeros_like(state), state), rules)[0][1]

    def _wrapped(self, x: Array) -> Array:
        if not self._periodic.any():
            return x
        return jnp.where(self._periodic, self.low + (x - self.low) % (self.high - self.low), x)
