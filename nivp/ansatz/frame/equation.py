"""Each field's equation, on points that move with its frame: pure JAX functions."""

from functools import lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from nivp.ansatz.frame.layout import ExtendedBox, Structure, split
from nivp.ansatz.frame.network import Shape, frame, wrapped
from nivp.ansatz.frame.tangent import BLOCK, blocked, tangent_of
from nivp.boundary.lift import lift
from nivp.galerkin.residual import rates
from nivp.problem.model import Pde, Values

SMALLEST_BLOCK = 16  # the fewest points at which the rate is evaluated at once


class Collocation(NamedTuple):
    """The weighted points (n, d) on which one step's least-squares problems are posed."""

    points: Array
    weights: Array
    params: Array  # of all fields, when the points were drawn


class Equations:
    """The compiled functions take the index k of a field first."""

    def __init__(self, pde: Pde, region: ExtendedBox, structures: tuple[Structure, ...]) -> None:
        self.pde, self.region, self.models = pde, region, [own.model for own in structures]
        self.tangents = list(map(tangent_of, self.models))
        self.lifts = [lift(pde, u, m.sides) for u, m in zip(pde.fields, self.models, strict=True)]
        # Each higher derivative has intermediates of its own, which share the cache.
        higher = sum(len(axes) > 1 for _, axes in pde.partials)
        self.blocked = partial(
            blocked, size=max(BLOCK >> max(higher.bit_length() - 1, 0), SMALLEST_BLOCK)
        )
        jit = partial(jax.jit, static_argnums=0)
        self.rates, self.values_and_jvp = jit(self._rates), jit(self._values_and_jvp)
        self.rate_jacobian, self.lifted = jit(self._rate_jacobian), jit(self._lifted)

    def own(self, k: int, params: Values) -> Values:
        return split(self.models, params)[k]

    def _advected(
        self, k: int, shape: Shape, params: Array, draw: Collocation
    ) -> tuple[Array, Array]:
        """The points where the frame has taken them, and the roots of their weights.

        A point keeps its frame coordinates z = A (x − c), so x = c + A⁻¹ A₀ (x₀ − c₀), and its
        weight grows by det(A⁻¹ A₀). So a step may move the solution by many times its width.
        """
        before, unmix_before = frame(shape, self.models[k].unflatten(self.own(k, draw.params)))
        centre, unmix = frame(shape, self.models[k].unflatten(self.own(k, params)))
        stretch = jnp.linalg.solve(unmix, unmix_before)
        points = centre + wrapped(draw.points - before, shape.period) @ stretch.T
        # Points that crossed a wall during a step would make the velocity jump.
        points = jnp.where(shape.pinned, draw.points, points)
        weights = draw.weights * jnp.abs(jnp.linalg.det(stretch)) * self.region.weight(points, jnp)
        if shape.period is not None:
            middle = jnp.array([(axis.low + axis.high) / 2 for axis in self.region.axes])
            points = middle + wrapped(points - middle, shape.period)
        # The equation may be undefined outside the region, and zero times that is not zero.
        return jnp.where(weights[:, None] > 0, points, draw.points), jnp.sqrt(weights)

    def _rate(self, k: int, shapes: list[Shape], t: Array, params: Array, point: Array) -> Array:
        """f(u) − ∂(lift)/∂t at one point: the time derivative that the network should have."""

        def whole(i: int, x: Array) -> Array:
            return self.lifts[i](x, t) + self.tangents[i].value(shapes[i], self.own(i, params), x)

        rate = rates(self.pde, [partial(whole, i) for i in range(len(shapes))], point, t)[k]
        return rate - jax.jacfwd(self.lifts[k], 1)(point, t)

    def _rates(
        self, k: int, shapes: list[Shape], params: Array, draw: Collocation, t: Array
    ) -> tuple:
        """The advected points (n, d), the roots of their weights, and the weighted rates there."""
        points, roots = self._advected(k, shapes[k], params, draw)
        rate = partial(self._rate, k, shapes, t, params)
        return points, roots, roots * self.blocked(rate, points)

    def _values_and_jvp(
        self, k: int, shapes: list[Shape], params: Array, change: Array, draw: Collocation, t: Array
    ) -> tuple[Array, Array, Array]:
        """The network less its offset, the whole field, and J times `change`.

        Each is (n,), at the advected points and times the roots of their weights.
        """
        points, roots = self._advected(k, shapes[k], params, draw)
        network = partial(self.tangents[k].values, shapes[k], points=points)
        values, moved = jax.jvp(network, (self.own(k, params),), (self.own(k, change),))
        lifted = self._lifted(k, points, t)
        return roots * (values - shapes[k].offset), roots * (values + lifted), roots * moved

    def _lifted(self, k: int, points: Array, t: Array) -> Array:
        return jax.vmap(self.lifts[k], (0, None))(points, t)

    def _rate_jacobian(
        self, k: int, shapes: list[Shape], params: Array, draw: Collocation, t: Array
    ) -> Array:
        """The weighted ∂f/∂θ (n, parameters of all fields)."""
        points, roots = self._advected(k, shapes[k], params, draw)
        gradient = jax.grad(partial(self._rate, k, shapes, t))
        return self.blocked(lambda x, root: root * gradient(params, x), points, roots)


# Kept, so that a network whose numbers were remade needs no new compilation.
equations = lru_cache(maxsize=8)(Equations)
