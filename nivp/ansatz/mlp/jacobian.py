"""The Jacobian of an MLP's outputs by its parameters, kept as two thin factors a layer.

The row of a sample is, layer by layer, the outer product of the layer's input a (and a one, for
the bias) with the derivative d of the output by the layer's pre-activations. So it takes O(width)
numbers a layer, and a product with it is one matrix product a layer.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from nivp.ansatz.mlp.network import Mlp, blocks


class Factors(NamedTuple):
    """J, for n samples. Each list has an entry a layer."""

    inputs: list[Array]  # (n, fan-in + 1)
    slopes: list[Array]  # (n, fan-out)

    @property
    def dtype(self) -> jnp.dtype:
        return self.slopes[0].dtype

    def apply(self, vector: Array) -> Array:
        """J vector."""
        shapes = [(a.shape[1], d.shape[1]) for a, d in zip(*self, strict=True)]
        layers = zip(*self, blocks(vector, shapes), strict=True)
        return _total([jnp.sum((a @ block) * d, axis=1) for a, d, block in layers])

    def transpose(self, values: Array) -> Array:
        """Jᵀ values."""
        layers = [a.T @ (d * values[:, None]) for a, d in zip(*self, strict=True)]
        return jnp.concatenate([layer.ravel() for layer in layers])

    def kernel(self, other: "Factors") -> Array:
        """J otherᵀ, at O(width) an entry where the rows themselves would take O(p)."""
        return _total([(a @ b.T) * (d @ e.T) for a, d, b, e in zip(*self, *other, strict=True)])

    def diagonal(self) -> Array:
        """That of J Jᵀ."""
        return _total([(a**2).sum(axis=1) * (d**2).sum(axis=1) for a, d in zip(*self, strict=True)])

    def rows(self) -> Array:
        """J itself, (n, p)."""
        layers = [a[:, :, None] * d[:, None, :] for a, d in zip(*self, strict=True)]
        return jnp.concatenate([layer.reshape(len(layer), -1) for layer in layers], axis=1)


def factorise(mlp: Mlp, params: Array, features: Array, weights: Array) -> Factors:
    """The Jacobian of weights · mlp(params, features), from one pass forward and one back."""
    count = len(features)
    nudges = [jnp.zeros((count, fan_out), params.dtype) for _, fan_out in mlp.shapes]
    _, back, inputs = jax.vjp(lambda z: mlp.trace(params, features, z), nudges, has_aux=True)
    ones = jnp.ones((count, 1), params.dtype)
    return Factors([jnp.concatenate([a, ones], axis=1) for a in inputs], back(weights)[0])


def _total(terms: list[Array]) -> Array:
    return sum(terms[1:], terms[0])
