"""An MLP with a linear skip from its inputs to its output, so that it can grow linearly."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.ansatz.mlp.network import ACTIVATIONS
from nivp.galerkin.jacobian import Factors, Network, blocks


@dataclass(frozen=True)
class SkipMlp(Network):
    """N(z) = w·[hidden(z), z, 1]. Networks of one shape are equal, and share compiled code."""

    inputs: int
    widths: tuple[int, ...]
    activation: str

    @property
    def shapes(self) -> list[tuple[int, int]]:
        """Of each layer's block of parameters: the kernel, and the bias as its last row."""
        hidden = [(a + 1, b) for a, b in pairwise([self.inputs, *self.widths])]
        return [*hidden, (self.widths[-1] + self.inputs + 1, 1)]

    def initial(self, rng: np.random.Generator, input_norm: float) -> np.ndarray:
        """Random weights that give each unit a variance of one, and a head of zero.

        `input_norm` is the root mean square length of the vector of inputs.
        """
        norms = [input_norm, *np.sqrt(self.widths[:-1])]
        layers = [rng.standard_normal(shape) for shape in self.shapes[:-1]]
        scaled = [
            layer.ravel() / np.hypot(norm, 1) for layer, norm in zip(layers, norms, strict=True)
        ]
        return np.concatenate([*scaled, np.zeros(self.shapes[-1][0])])

    def rescaled(self, params: np.ndarray, factor: float, shift: float) -> np.ndarray:
        """The parameters of factor · N + shift."""
        params = np.array(params)
        params[-self.shapes[-1][0] :] *= factor
        params[-1] += shift
        return params

    def on_columns(self, params: Array, inputs: Array) -> Array:
        """(size,), (inputs, n) -> (n,). On many points it is faster than the call on rows."""
        *layers, head = blocks(params, self.shapes)
        hidden, width = inputs, self.widths[-1]
        for layer in layers:
            hidden = ACTIVATIONS[self.activation](layer[:-1].T @ hidden + layer[-1][:, None])
        return head[:width, 0] @ hidden + head[width:-1, 0] @ inputs + head[-1, 0]

    def __call__(self, params: Array, features: Array) -> Array:
        return self._trace(params, features, None)[0]

    def factorise(self, params: Array, features: Array, weights: Array) -> Factors:
        """From one pass forward and one back."""
        nudges = [jnp.zeros((len(features), width), params.dtype) for width in self.widths]
        _, back, inputs = jax.vjp(lambda z: self._trace(params, features, z), nudges, has_aux=True)
        ones = jnp.ones((len(features), 1), params.dtype)
        inputs = [jnp.concatenate([each, ones], axis=1) for each in inputs]
        return Factors(inputs, [*back(weights)[0], weights[:, None]])

    def _trace(
        self, params: Array, features: Array, nudges: Sequence[Array] | None
    ) -> tuple[Array, list[Array]]:
        """The output and each layer's input. `nudges` are added to the pre-activations."""
        *layers, head = blocks(params, self.shapes)
        inputs, hidden, width = [], features, self.widths[-1]
        for index, layer in enumerate(layers):
            inputs.append(hidden)
            hidden = hidden @ layer[:-1] + layer[-1]
            hidden = ACTIVATIONS[self.activation](hidden + nudges[index] if nudges else hidden)
        output = hidden @ head[:width, 0] + features @ head[width:-1, 0] + head[-1, 0]
        return output, [*inputs, jnp.concatenate([hidden, features], axis=-1)]
