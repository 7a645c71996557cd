"""Boundary conditions built into any network N: u = lift(x, t) + factor(x) N(warp(x)).

`factor` and `warp` make the second term meet the homogeneous conditions whatever N is. The lift,
which carries the boundary data, is in `lift.py`. A periodic axis is left to the network.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.progress import Tree


class Constraints:
    """The factor and warp of one field, from `conditions.describe`. Points are (d,)."""

    def __init__(self, description: Tree) -> None:
        self.low = np.asarray(description["low"], float)
        self.high = np.asarray(description["high"], float)
        value = np.asarray(description["value"], float)
        slope = np.asarray(description["slope"], float)
        self.flux = slope != 0  # (d, 2), like the two below
        self.wall = (value != 0) & ~self.flux
        # The inward logarithmic slope that a Robin face asks of the factor.
        self.rise = np.where(self.flux, value / np.where(self.flux, slope, 1), 0) * [[-1, 1]]

    @property
    def keeps_constants(self) -> bool:
        """Whether the factor is one throughout, so that a constant N is a constant u."""
        return not (self.wall.any() or self.rise.any())

    def scaled(self, point: Array) -> Array:
        """The point with each axis mapped to [-1, 1]."""
        return (2 * point - (self.low + self.high)) / (self.high - self.low)

    def warp(self, point: Array) -> Array:
        """The scaled point, brought to rest at each derivative or Robin face."""
        s = self.scaled(point)
        if not self.flux.any():
            return s
        # A quarter or half wave of a sine, with its crests on those faces.
        first = np.where(self.flux[:, 0], -np.pi / 2, 0.0)
        last = np.where(self.flux[:, 1], np.pi / 2, 0.0)
        warped = self.flux.any(axis=1)
        span = np.where(warped, np.sin(last) - np.sin(first), 1.0)
        wave = jnp.sin(first + (last - first) * (s + 1) / 2)
        return jnp.where(warped, 2 * (wave - np.sin(first)) / span - 1, s)

    def factor(self, point: Array) -> Array:
        """A number of at most about one, which meets every homogeneous condition."""
        if self.keeps_constants:
            return jnp.ones((), point.dtype)
        return jnp.prod(self.axis_factors(point))

    def axis_factors(self, point: Array) -> Array:
        """The factor's term for each axis, (d,)."""
        s = self.scaled(point)
        between_walls = self.wall.all(axis=1)
        if (between_walls | ~(self.wall | (self.rise != 0)).any(axis=1)).all():
            return 1 - between_walls * s**2
        depth = jnp.stack([1 + s, 1 - s], axis=1)
        ramp = depth - depth**2 / 4  # from 0 with slope 1, to rest at 1 on the far face
        up, down = np.maximum(self.rise, 0), np.minimum(self.rise, 0)
        robin = (1 + up * ramp) / ((1 + up) * (1 - down * ramp))
        return jnp.where(between_walls, 1 - s**2, jnp.where(self.wall, ramp, robin).prod(axis=1))
