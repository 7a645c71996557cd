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
    """N(z) = w·[hidden(z), z, 1] + z̃ᵀQ z̃, where z̃ is the first `quadratic` inputs.

    Networks of one shape are equal, and share compiled code.
    """

    inputs: int
    widths: tuple[int, ...]
    activation: str
    quadratic: int = 0

    @property
    def shapes(self) -> list[tuple[int, int]]:
        """The shapes of the hidden layers, with the bias as a last row, of any Q, and of w."""
        hidden = [(a + 1, b) for a, b in pairwise([self.inputs, *self.widths])]
        form = [(self.quadratic, self.quadratic)] if self.quadratic else []
        return [*hidden, *form, (self.widths[-1] + self.inputs + 1, 1)]

    def initial(self, rng: np.random.Generator, input_norm: float) -> np.ndarray:
        """Random weights that give each unit a variance of one, and an output of zero.

        `input_norm` is the root mean square length of the vector of inputs.
        """
        norms = np.hypot([input_norm, *np.sqrt(self.widths[:-1])], 1)
        hidden = zip(self.shapes[: len(self.widths)], norms, strict=True)
        layers = [rng.standard_normal(rows * columns) / norm for (rows, columns), norm in hidden]
        return np.concatenate([*layers, np.zeros(self._linear_count)])

    def rescaled(self, params: np.ndarray, factor: float, shift: float) -> np.ndarray:
        """The parameters of factor · N + shift."""
        params = np.array(params)
        params[-self._linear_count :] *= factor
        params[-1] += shift
        return params

    def on_columns(self, params: Array, inputs: Array) -> Array:
        """N (n,) for inputs as columns, (inputs, n). On many points this is faster than rows."""
        *layers, head = blocks(params, self.shapes)
        hidden, width = inputs, self.widths[-1]
        for layer in layers[: len(self.widths)]:
            hidden = ACTIVATIONS[self.activation](layer[:-1].T @ hidden + layer[-1][:, None])
        output = head[:width, 0] @ hidden + head[width:-1, 0] @ inputs + head[-1, 0]
        if self.quadratic:
            first = inputs[: self.quadratic]
            output += jnp.sum(first * (layers[-1] @ first), axis=0)
        return output

    def __call__(self, params: Array, features: Array) -> Array:
        return self._trace(params, features, None)[0]

    def factorise(self, params: Array, features: Array, weights: Array) -> Factors:
        """The factors of the weighted Jacobian, as in `Mlp.factorise`, with a block for any Q."""
        nudges = [jnp.zeros((len(features), width), params.dtype) for width in self.widths]
        _, back, inputs = jax.vjp(lambda z: self._trace(params, features, z), nudges, has_aux=True)
        ones = jnp.ones((len(features), 1), params.dtype)
        inputs = [jnp.concatenate([each, ones], axis=1) for each in inputs]
        slopes = [*back(weights)[0], weights[:, None]]
        if self.quadratic:
            inputs.insert(-1, features[:, : self.quadratic])
            slopes.insert(-1, weights[:, None] * features[:, : self.quadratic])
        return Factors(inputs, slopes)

    @property
    def _linear_count(self) -> int:
        """The number of parameters in Q and w, which come last and in which N is linear."""
        return self.quadratic**2 + self.shapes[-1][0]

    def _trace(
        self, params: Array, features: Array, nudges: Sequence[Array] | None
    ) -> tuple[Array, list[Array]]:
        """The output and each layer's input. `nudges` are added to the pre-activations."""
        *layers, head = blocks(params, self.shapes)
        inputs, hidden, width = [], features, self.widths[-1]
        for index, layer in enumerate(layers[: len(self.widths)]):
            inputs.append(hidden)
            hidden = hidden @ layer[:-1] + layer[-1]
            hidden = ACTIVATIONS[self.activation](hidden + nudges[index] if nudges else hidden)
        output = hidden @ head[:width, 0] + features @ head[width:-1, 0] + head[-1, 0]
        if self.quadratic:
            first = features[..., : self.quadratic]
            output += jnp.sum((first @ layers[-1]) * first, axis=-1)
        return output, [*inputs, jnp.concatenate([hidden, features], axis=-1)]
