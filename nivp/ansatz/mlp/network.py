"""A multilayer perceptron with one output, and its parameters as one flat vector."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import cast

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jax import Array

ACTIVATIONS = {"swish": nn.swish, "tanh": nn.tanh, "relu": nn.relu}


class Layers(nn.Module):
    widths: tuple[int, ...]
    activation: str

    @nn.compact
    def __call__(self, x: Array, nudges: Sequence[Array] | None) -> tuple[Array, list[Array]]:
        """The output and each layer's input. `nudges` are added to the pre-activations."""
        inputs = []
        for index, width in enumerate(self.widths):
            inputs.append(ACTIVATIONS[self.activation](x) if index else x)
            x = nn.Dense(width, name=f"layer{index}")(inputs[-1])
            if nudges is not None:
                x += nudges[index]
        return x[..., 0], inputs


@dataclass(frozen=True)
class Mlp:
    """The architecture. It is hashable, so that networks of one shape share compiled code."""

    inputs: int
    width: int
    depth: int
    activation: str

    @property
    def shapes(self) -> list[tuple[int, int]]:
        """Of each layer's block of parameters: the kernel, and the bias as its last row."""
        sizes = [self.inputs, *[self.width] * self.depth, 1]
        return [(fan_in + 1, fan_out) for fan_in, fan_out in pairwise(sizes)]

    @property
    def size(self) -> int:
        return sum(rows * columns for rows, columns in self.shapes)

    def initial(self, rng: np.random.Generator) -> np.ndarray:
        """Random weights of variance 1 / fan-in. Random biases keep the units from being odd."""
        blocks = [rng.standard_normal(shape) / np.sqrt(shape[0]) for shape in self.shapes]
        return np.concatenate([block.ravel() for block in blocks])

    def __call__(self, params: Array, features: Array) -> Array:
        """(..., inputs) -> (...)."""
        return self.trace(params, features, None)[0]

    def trace(
        self, params: Array, features: Array, nudges: Sequence[Array] | None
    ) -> tuple[Array, list[Array]]:
        variables = {
            f"layer{index}": {"kernel": block[:-1], "bias": block[-1]}
            for index, block in enumerate(blocks(params, self.shapes))
        }
        layers = Layers(tuple(columns for _, columns in self.shapes), self.activation)
        output, inputs = layers.apply({"params": variables}, features, nudges)
        return jnp.asarray(output), list(cast(list[Array], inputs))


def blocks(flat: Array, shapes: Sequence[tuple[int, int]]) -> list[Array]:
    """A flat vector, cut into matrices of the given shapes."""
    ends = list(accumulate(rows * columns for rows, columns in shapes))
    parts = jnp.split(flat, ends[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
