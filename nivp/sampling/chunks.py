"""Working through many samples a chunk at a time: one shape to compile, and bounded memory."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from nivp.sampling.devices import devices, shard


def chunked(limit: int, points: np.ndarray, *weights: np.ndarray) -> tuple[jax.Array, ...]:
    """The arrays as (chunks, size, ...) on the devices, padded with points of weight zero."""
    chunks = math.ceil(len(points) / limit)
    size = len(devices()) * math.ceil(len(points) / (chunks * len(devices())))
    padded = [np.pad(w, (0, chunks * size - len(w))).reshape(chunks, size) for w in weights]
    return shard((np.resize(points, (chunks, size, points.shape[1])), *padded), axis=1)


def over_chunks(function: Callable[..., Any], *arrays: Any) -> Any:
    """A function of one sample, traced over arrays (chunks, size, ...)."""
    return jax.lax.map(lambda chunk: jax.vmap(function)(*chunk), arrays)


def in_chunks(function: Callable[[np.ndarray], Any], points: np.ndarray, size: int) -> Any:
    """A compiled function of (size, d) points, on any number of them. Its results are joined."""
    padded = np.resize(points, (math.ceil(len(points) / size) or 1, size, points.shape[1]))
    results = map(function, padded.astype(float))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(points)], *results)
