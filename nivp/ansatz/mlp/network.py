"""The paper's network: a multilayer perceptron on a sinusoidal embedding."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.galerkin.jacobian import Factors, Network, blocks
from nivp.progress import Tree

ACTIVATIONS = {"swish": nn.swish, "tanh": nn.tanh, "relu": nn.relu}
GAIN = 1.5  # on the embedding, from the paper's appendix C
TAYLOR_DEGREE = 20  # of the cosine in `circle`, which reaches round-off for angles up to π/2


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
class Mlp(Network):
    """The architecture. Networks of one shape are equal, and so share compiled code."""

    inputs: int
    width: int
    depth: int
    activation: str

    @property
    def shapes(self) -> list[tuple[int, int]]:
        """The shape of each layer's parameters: the kernel, with the bias as its last row."""
        sizes = [self.inputs, *[self.width] * self.depth, 1]
        return [(fan_in + 1, fan_out) for fan_in, fan_out in pairwise(sizes)]

    def initial(self, rng: np.random.Generator) -> np.ndarray:
        """Random weights of variance 1 / fan-in. Random biases keep the units from being odd."""
        blocks = [rng.standard_normal(shape) / np.sqrt(shape[0]) for shape in self.shapes]
        return np.concatenate([block.ravel() for block in blocks])

    def core(self, waves: int) -> "Mlp":
        """The part that Adam trains before a linearisation: see `widened`."""
        return Mlp(self.inputs - 2 * waves, self.width - 1, self.depth, self.activation)

    def widened(self, core: "Mlp", params: np.ndarray, emphasis: float) -> np.ndarray:
        """The core's function plus a constant, with zero weights on the Fourier features.

        Each feature e then puts e ∂N/∂z into the tangent space, for every unit z of the first
        layer, and the function has no ripples. The last units of the layers form a chain of their
        own, along which ∂N/∂z is constant, about `emphasis`, so the space has e itself too.
        """
        layers = [np.zeros(shape) for shape in self.shapes]
        for layer, own in zip(layers, blocks(jnp.asarray(params), core.shapes), strict=True):
            layer[: len(own) - 1, : own.shape[1]], layer[-1, : own.shape[1]] = own[:-1], own[-1]
        layers[0][-1, -1] = 1.0
        for layer in layers[1:]:
            layer[-2, -1] = 1.0
        layers[1][-2:, -1] = emphasis, 1 - emphasis * float(ACTIVATIONS[self.activation](1.0))
        return np.concatenate([layer.ravel() for layer in layers])

    def headless(self, params: Any) -> np.ndarray:
        """The parameters with a last layer of zero."""
        return np.pad(np.asarray(params)[: -self.width - 1], (0, self.width + 1))

    def __call__(self, params: Array, features: Array) -> Array:
        return self.trace(params, features, None)[0]

    def factorise(self, params: Array, features: Array, weights: Array) -> Factors:
        """The factors of the weighted Jacobian ∂N/∂θ, from one pass forward and one back.

        For one sample, a layer's block of J is the outer product of the layer's input, with a one
        appended, and of weight · ∂N/∂z for its pre-activations z.

        Args:
            params: θ, (size,).
            features: (n, inputs).
            weights: Of the rows of J, (n,).
        """
        nudges = [jnp.zeros((len(features), fan_out), params.dtype) for _, fan_out in self.shapes]
        _, back, inputs = jax.vjp(lambda z: self.trace(params, features, z), nudges, has_aux=True)
        ones = jnp.ones((len(features), 1), params.dtype)
        return Factors([jnp.concatenate([a, ones], axis=1) for a in inputs], back(weights)[0])

    def trace(self, params: Array, features: Array, nudges: Sequence[Array] | None) -> Any:
        variables = {
            f"layer{index}": {"kernel": block[:-1], "bias": block[-1]}
            for index, block in enumerate(blocks(params, self.shapes))
        }
        layers = Layers(tuple(columns for _, columns in self.shapes), self.activation)
        return layers.apply({"params": variables}, features, nudges)


def embed(point: Array, periodic: tuple[bool, ...], octaves: int | None) -> Array:
    """1.5 · 2⁻ᵏ sin(2ᵏ π s / 2) and its cosine for k = 0..octaves, of s in [-1, 1]^d.

    This is equation 5 of Finzi et al. (2023), with α = 1.
    A periodic axis takes twice those frequencies, so that any function of the result is periodic.
    With `octaves` None there is no embedding, save one sine and cosine for each periodic axis.
    """
    wraps = np.array(periodic)
    if octaves is None:
        angles = np.pi * point[wraps]
        return jnp.concatenate([point[~wraps], jnp.sin(angles), jnp.cos(angles)])
    powers = 2.0 ** np.arange(octaves + 1)
    angles = point[:, None] * (np.where(wraps, np.pi, np.pi / 2)[:, None] * powers)
    return (jnp.stack([jnp.sin(angles), jnp.cos(angles)]) * (GAIN / powers)[None, None]).ravel()


def fourier_features(point: Array, waves: Tree) -> Array:
    """aⱼ sin(2π kⱼ·s) and then the cosines (Tancik et al. 2020), of s in [-1, 1]^d."""
    turns = jnp.asarray(waves["vectors"]) @ point
    return jnp.concatenate([jnp.asarray(waves["amplitudes"]) * part for part in circle(turns)])


@jax.custom_jvp
def circle(turns: Array) -> tuple[Array, Array]:
    """sin and cos of 2π turns, by Taylor series of half the angle. XLA's own are not vectorised."""
    half = np.pi * (turns - jnp.round(turns))
    sine = cosine = jnp.zeros_like(half)
    for n in range(TAYLOR_DEGREE, -1, -2):
        cosine = 1 / math.factorial(n) - half * half * cosine
        sine = 1 / math.factorial(n + 1) - half * half * sine
    sine *= half
    return 2 * sine * cosine, 1 - 2 * sine * sine


@circle.defjvp
def _circle_slope(primals: tuple[Array], tangents: tuple[Array]) -> Any:
    sine, cosine = circle(*primals)
    angle = 2 * np.pi * tangents[0]
    return (sine, cosine), (cosine * angle, -sine * angle)


def embedding_size(periodic: tuple[bool, ...], octaves: int | None) -> int:
    return len(periodic) + sum(periodic) if octaves is None else 2 * len(periodic) * (octaves + 1)
