"""The product network: a layer of Gaussian units for each axis, joined by a multilinear head.

    u(x) = offset + Σ head[i, j, ...] modeᵢ(x₀) modeⱼ(x₁) ...

A mode is a fixed sum of a layer's units. On a grid of points the Jacobian is a Kronecker product,
so it is applied one axis at a time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType

import jax.numpy as jnp
import numpy as np

from nivp.problem.model import Values

WIDTH = 1.5  # of a unit, in spacings: wider is ill-conditioned, narrower ripples
OUTSIDE = 4  # units beyond each side, which make the layer accurate to about 1e-8 up to it


@dataclass(frozen=True)
class GaussianLayer:
    """Evenly spaced Gaussian units of one coordinate."""

    low: float
    high: float
    periodic: bool
    count: int

    @property
    def spacing(self) -> float:
        gaps = self.count if self.periodic else self.count - 1 - 2 * OUTSIDE
        return (self.high - self.low) / gaps

    def __call__(self, x: Values, order: int = 0, xp: ModuleType = np) -> Values:
        """The derivative of each unit, along a new last axis."""
        position = (x - self.low)[..., None] / self.spacing - xp.arange(self.count)
        if self.periodic:
            nearest = position - self.count * xp.round(position / self.count)
            images = [nearest - self.count, nearest, nearest + self.count]
        else:
            images = [position + OUTSIDE]
        total = sum(gaussian(image / WIDTH, order, xp) for image in images)
        return total / (WIDTH * self.spacing) ** order


def gaussian(r: Values, order: int, xp: ModuleType) -> Values:
    """The derivative of exp(-r²/2), by the recurrence of the Hermite functions."""
    # The cut-off avoids denormal numbers, which slow matrix products down a hundredfold.
    previous, current = 0.0, xp.where(xp.abs(r) < 12, xp.exp(-(r**2) / 2), 0.0)
    for degree in range(order):
        previous, current = current, -r * current - degree * previous
    return current


def along(matrix: Values, tensor: Values, axis: int, xp: ModuleType = jnp) -> Values:
    """Apply a matrix to one axis of a tensor."""
    return xp.moveaxis(xp.tensordot(matrix, tensor, (1, axis)), 0, axis)


def across(matrices: Sequence[Values], tensor: Values, xp: ModuleType = jnp) -> Values:
    """Apply a Kronecker product, given its factors."""
    for matrix in matrices:  # each product takes the first axis and appends its result
        tensor = xp.tensordot(tensor, matrix, (0, 1))
    return tensor


def at_point(
    layers: Sequence[GaussianLayer], mixes: Sequence[Values], head: Values, point: Values
) -> Values:
    """The network, less its offset, at one point. `mixes` turn each layer's units into modes."""
    for layer, mix, x in zip(layers, mixes, point, strict=True):
        head = jnp.tensordot(layer(x, xp=jnp) @ mix, head, 1)
    return head
