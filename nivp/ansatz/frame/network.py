"""The frame network: a sub-network for each coordinate of a moving frame, and corrections.

    z = A (x - c)
    u = offset + background + exp(level) [ amplitude ∏ fᵢ(zᵢ) exp(m₁(z)) + G(z) m₂(z) ]

The frame (c, A) carries drift, shear and spreading. Each fᵢ is a sum of Gaussian radial basis
functions. The corrections m hold what does not separate: interaction units and an MLP, each absent
until it is needed. G is a Gaussian.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from nivp.ansatz.frame.interactions import interactions, orthonormal
from nivp.basis.gaussian import WIDTH, gaussian
from nivp.boundary.constraints import Constraints
from nivp.problem.model import Values

WALL = 1 / 12  # how deep the faces reach into the factors, on an axis of length 2
INPUT_SCALE = 0.5  # from z to the inputs of the MLP
NARROW, WIDE = 4.0, 8.0  # G = exp(-z²/these); the first makes Hermite polynomials orthonormal
# Far out in the tails nothing else bounds m₁, or the polynomials that it is made of.
MOST_EXPONENT, MOST_Z = 5.0, 6.0
Params = dict[str, Any]


class Shape(NamedTuple):
    """What stays fixed while the parameters move. Arrays have an entry for each axis.

    Checkpoints hold these names.
    """

    centre: Values  # of the frame, when its parameters are zero
    root: Values  # (d, d): then x = centre + root z
    period: Values  # 0 unless the axis is periodic
    moving: Values  # whether the solution vanishes at both ends, so that the frame may follow it
    # Whether it presses against a wall. The frame may then only shear that axis: any other motion
    # would carry in centres from behind the wall, whose weights nothing has determined.
    pinned: Values
    ring: Values  # whether the centres go right round a periodic axis
    first: Values  # where the first centre of each factor lies in z
    spacing: Values  # between the centres of each factor, in z
    offset: Values  # the constant that the field is measured from
    scale: Values  # a constant factor on exp(level)
    background: Values  # a constant factor on the parameter "background"
    logarithmic: Values  # whether the interaction units go into m₁, as for a density, or into m₂
    # Which of the parameters move, by name. A field that may pass through zero holds its level,
    # and a wave, whose shape is undefined at such a moment, its frame and factors too.
    free: Any = None
    terms: Values = None  # (units, d): the degrees of the interaction units
    used: Values = None  # which of them are in use
    gains: Values = None  # (2,), of the MLP in m₁ and m₂
    anchor: Any = None  # the MLP's weights where it gives zero


@dataclass(frozen=True, eq=False)
class FrameNetwork:
    """One field, less the lift that carries its boundary data. Points are (d,), in user units."""

    sides: Constraints
    width: int
    depth: int

    def __call__(self, shape: Shape, params: Params, point: Array) -> Array:
        base = shape.offset + shape.background * params["background"] * self.sides.factor(point)
        return base + sum(self._parts(shape, params, point, self.coordinates(shape, params, point)))

    def ingredients(self, shape: Shape, params: Params, point: Array) -> tuple[Array, Array]:
        """The functions that interaction units are made of, and u's response to such a unit."""
        z = self.coordinates(shape, params, point)
        product, _ = self._parts(shape, params, point, z)
        envelope = self._envelope(shape, params, point, z, NARROW)
        return self._orthonormal(shape, point, z), jnp.where(shape.logarithmic, product, envelope)

    def correction(self) -> Any:
        from nivp.ansatz.frame.perceptron import Correction  # Flax is slow to import

        return Correction(self.width, self.depth)

    def mlp(self, weights: Any, inputs: Array) -> Array:
        return jnp.asarray(self.correction().apply({"params": weights}, inputs))

    def carriers(self, shape: Shape, params: Params, point: Array) -> tuple[Array, Array]:
        """The MLP's inputs, and the two functions that its outputs multiply."""
        z = self.coordinates(shape, params, point)
        product = self._product(shape, params, point, z)
        wide = self._envelope(shape, params, point, z, WIDE)
        return self._inputs(shape, z), jnp.stack([product, wide])

    def coordinates(self, shape: Shape, params: Params, point: Array) -> Array:
        centre, unmix = frame(shape, params)
        return unmix @ wrapped(self._warp(point) - centre, shape.period)

    def wall_factor(self, point: Array) -> Array:
        """The factor by which the product meets the homogeneous boundary conditions.

            Π over faces of (1 − strength · (1 − tanh(depth)))

        The depth is the distance from a face in units of WALL. The strength is 1 where the value is
        prescribed, and a Robin condition sets it by its slope. Away from the faces the factor is 1,
        so that a frame can move.
        """
        sides = self.sides
        rise = np.abs(sides.rise) * WALL
        strength = np.where(sides.wall, 1.0, np.sign(sides.rise) * rise / (1 + sides.rise * WALL))
        if not strength.any():
            return jnp.ones(())
        return jnp.prod(jnp.prod(1 - strength * (1 - jnp.tanh(self._depths(point))), axis=1))

    def _parts(self, shape: Shape, params: Params, point: Array, z: Array) -> tuple[Array, Array]:
        """The two terms in the module's formula: the product with exp(m₁), and G m₂."""
        product = self._product(shape, params, point, z)
        exponent = added = jnp.zeros(())
        if shape.terms is None and shape.anchor is None:
            return product, added
        if shape.terms is not None:
            functions = self._orthonormal(shape, point, z)
            total = interactions(functions, shape.terms, shape.used * params["terms"])
            exponent += shape.logarithmic * total
            added += ~shape.logarithmic * self._envelope(shape, params, point, z, NARROW) * total
        if shape.anchor is not None:
            inputs = self._inputs(shape, z)
            m = shape.gains * (self.mlp(params["mlp"], inputs) - self.mlp(shape.anchor, inputs))
            exponent += m[0]
            added += self._envelope(shape, params, point, z, WIDE) * m[1]
        return product * jnp.exp(_saturated(exponent, MOST_EXPONENT)), added

    def _product(self, shape: Shape, params: Params, point: Array, z: Array) -> Array:
        factors = _factors(0, (z - shape.first) / shape.spacing, params["factors"], shape.ring)
        size = shape.scale * jnp.exp(params["level"]) * params["amplitude"]
        return size * self.wall_factor(point) * jnp.prod(factors)

    def _envelope(
        self, shape: Shape, params: Params, point: Array, z: Array, spread: float
    ) -> Array:
        exponent = params["level"] - jnp.sum(shape.moving * z**2) / spread
        return shape.scale * self.sides.factor(point) * jnp.exp(exponent)

    def _orthonormal(self, shape: Shape, point: Array, z: Array) -> Array:
        x = jnp.where(shape.logarithmic, _saturated(z, MOST_Z), z)
        x = jnp.where(shape.moving, x, self.sides.warp(point))
        if shape.period is None:
            return orthonormal(x, shape.moving, None)
        return orthonormal(jnp.where(shape.ring, _angle(shape, z), x), shape.moving, shape.ring)

    def _depths(self, point: Array) -> Array:
        s = self.sides.scaled(point)
        return jnp.stack([1 + s, 1 - s], axis=1) / WALL

    def _warp(self, point: Array) -> Array:
        """The point, under a map whose normal derivative is zero at Neumann and Robin faces."""
        if not self.sides.flux.any():
            return point
        bend = self.sides.flux * WALL * jax.nn.softplus(-2 * self._depths(point))
        return point + (bend[:, 0] - bend[:, 1]) * (self.sides.high - self.sides.low) / 2

    def _inputs(self, shape: Shape, z: Array) -> Array:
        if shape.period is None:
            return INPUT_SCALE * z
        angle = _angle(shape, z)
        along = jnp.where(shape.ring, jnp.sin(angle), INPUT_SCALE * z)
        return jnp.concatenate([along, shape.ring * jnp.cos(angle)])


def _saturated(x: Array, bound: float) -> Array:
    """x / (1 + (x / bound)⁸)^⅛, which is nearly x while that is small, and within ±bound."""
    return x * jax.lax.rsqrt(jnp.sqrt(jnp.sqrt(1 + (x / bound) ** 8)))


def _angle(shape: Shape, z: Array) -> Array:
    return 2 * np.pi * z * jnp.diag(shape.root) / jnp.where(shape.ring, shape.period, 1.0)


def frame(shape: Shape, params: Params) -> tuple[Array, Array]:
    """The centre c (d,) and the matrix A (d, d) of the coordinates z = A (x − c).

        c = centre + root · shift,   A = (I + mix) root⁻¹

    Entries of `shift` and `mix` count as zero where the shape forbids that motion.
    """
    shift = ((shape.moving & ~shape.pinned) | shape.ring) * params["shift"]
    mix = (jnp.outer(shape.moving, shape.moving) & ~jnp.diag(shape.pinned)) * params["mix"]
    unmix = (jnp.eye(len(shift)) + mix) @ jnp.linalg.inv(shape.root)
    return shape.centre + shape.root @ shift, unmix


def wrapped(offsets: Values, period: Values) -> Array:
    """Displacements, the short way round periodic axes."""
    if period is None:
        return offsets
    return offsets - period * jnp.round(offsets / jnp.where(period > 0, period, 1.0))


def radial_basis(
    position: Values, count: int, ring: Values, order: int = 0, xp: Any = jnp
) -> Values:
    """The Gaussians at positions counted in spacings: (…) -> (…, count)."""
    apart = position[..., None] - xp.arange(count)
    apart = apart - xp.asarray(ring)[..., None] * count * xp.round(apart / count)
    return gaussian(apart / WIDTH, order, xp) / WIDTH**order


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _factors(order: int, position: Array, weights: Array, ring: Array) -> Array:
    return jnp.sum(weights * radial_basis(position, weights.shape[1], ring, order), axis=1)


def _factors_jvp(order: int, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Sums over the basis once, where plain differentiation would for each of d directions."""
    position, weights, ring = primals
    change = jnp.zeros_like(position)
    if not isinstance(tangents[0], SymbolicZero):
        change += _factors(order + 1, position, weights, ring) * tangents[0]
    if not isinstance(tangents[1], SymbolicZero):
        change += jnp.sum(
            tangents[1] * radial_basis(position, weights.shape[1], ring, order), axis=1
        )
    return _factors(order, position, weights, ring), change


_factors.defjvp(_factors_jvp, symbolic_zeros=True)
