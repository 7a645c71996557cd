"""The inputs of an MLP, made from a point of [-1, 1]^d."""

import jax.numpy as jnp
import numpy as np
from jax import Array

GAIN = 1.5


def embed(point: Array, periodic: tuple[bool, ...], octaves: int | None) -> Array:
    """1.5 · 2⁻ᵏ sin(2ᵏ π s / 2) and its cosine for k = 0..octaves: Finzi et al. (2023), α = 1.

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


def embedding_size(periodic: tuple[bool, ...], octaves: int | None) -> int:
    return len(periodic) + sum(periodic) if octaves is None else 2 * len(periodic) * (octaves + 1)
