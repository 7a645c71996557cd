"""One field's share of the equation, on points that move with its frame: pure JAX functions."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from nivp.ansatz.frame.layout import Member, Region, Structure, split
from nivp.ansatz.frame.network import Shape, frame, wrapped
from nivp.ansatz.frame.tangent import BLOCK, Tangent, blocked, tangent_of
from nivp.boundary.lift import Function, lift
from nivp.galerkin.derivatives import partials
from nivp.problem.model import Partial, Pde, Values


class Draw(NamedTuple):
    points: Array
    weights: Array
    params: Array  # of all fields, when the points were drawn


class FieldEquation:
    def __init__(
        self,
        pde: Pde,
        region: Region,
        members: Sequence[Member],
        lifts: Sequence[Function],
        index: int,
    ) -> None:
        self.pde, self.region, self.members, self.lifts = pde, region, members, lifts
        self.index, self.tangents = index, [tangent_of(member) for member in members]
        self.tangent = self.tangents[index]
        # Each higher derivative has intermediates of its own, which share the cache.
        higher = sum(len(axes) > 1 for _, axes in pde.partials)
        self.block = max(BLOCK >> max(higher.bit_length() - 1, 0), 16)
        self.rates, self.pushed = jax.jit(self._rates), jax.jit(self._pushed)
        self.rate_jacobian = jax.jit(self._rate_jacobian)

    def own(self, params: Values) -> Values:
        return split(self.members, params)[self.index]

    def carried(self, shapes: Sequence[Shape], params: Array, draw: Draw) -> tuple[Array, Array]:
        """The points where the frame has taken them, and the roots of their weights.

        So a step may move the solution by many times its width.
        """
        shape, unflatten = shapes[self.index], self.members[self.index].unflatten
        before, unmix_before = frame(shape, unflatten(self.own(draw.params)))
        centre, unmix = frame(shape, unflatten(self.own(params)))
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

    def rate(self, shapes: Sequence[Shape], params: Array, point: Array, t: Array) -> Array:
        """What the network's time derivative should be at one point."""
        known: dict[Partial, Array] = {}
        for name, tangent, shape, flat, lifted in zip(
            self.pde.fields,
            self.tangents,
            shapes,
            split(self.members, params),
            self.lifts,
            strict=True,
        ):
            wanted = [axes for field, axes in self.pde.partials if field == name]
            found = partials(_whole(tangent, shape, flat, lifted, t), point, wanted)
            known |= {(name, axes): value for axes, value in found.items()}
        rate = self.pde.rate(known, list(point), t, jnp)[self.pde.fields[self.index]]
        return rate - jax.jacfwd(self.lifts[self.index], 1)(point, t)

    def _rates(
        self, shapes: Sequence[Shape], params: Array, draw: Draw, t: Array
    ) -> tuple[Array, Array, Array]:
        """The carried points, the roots of their weights, and the weighted rates there."""
        points, roots = self.carried(shapes, params, draw)
        rates = blocked(lambda x: self.rate(shapes, params, x, t), points, size=self.block)
        return points, roots, roots * rates

    def jacobian(
        self, shapes: Sequence[Shape], params: Array, points: Array, roots: Array
    ) -> Array:
        return self.tangent.jacobian(shapes[self.index], self.own(params), points, roots)

    def _pushed(
        self, shapes: Sequence[Shape], params: Array, change: Array, draw: Draw, t: Array
    ) -> tuple[Array, Array, Array]:
        """Weighted, at the carried points: the network less its offset, the field, and J change."""
        points, roots = self.carried(shapes, params, draw)
        shape = shapes[self.index]
        values, moved = jax.jvp(
            lambda flat: self.tangent.values(shape, flat, points),
            (self.own(params),),
            (self.own(change),),
        )
        lifted = jax.vmap(self.lifts[self.index], (0, None))(points, t)
        return roots * (values - shape.offset), roots * (values + lifted), roots * moved

    def _rate_jacobian(self, shapes: Sequence[Shape], params: Array, draw: Draw, t: Array) -> Array:
        """The weighted ∂f/∂θ, by the parameters of all fields."""
        points, roots = self.carried(shapes, params, draw)
        gradient = jax.grad(self.rate, 1)
        return blocked(
            lambda x, root: root * gradient(shapes, params, x, t), points, roots, size=self.block
        )


@lru_cache(maxsize=8)
def equations(pde: Pde, region: Region, structures: tuple[Structure, ...]) -> list[FieldEquation]:
    """Kept, so that a network whose numbers were remade needs no new compilation."""
    members = [structure.member for structure in structures]
    lifts = [lift(pde, name, m.sides) for name, m in zip(pde.fields, members, strict=True)]
    return [FieldEquation(pde, region, members, lifts, k) for k in range(len(members))]


def _whole(
    tangent: Tangent, shape: Shape, flat: Array, lifted: Function, t: Array
) -> Callable[[Array], Array]:
    return lambda x: lifted(x, t) + tangent.value(shape, flat, x)
