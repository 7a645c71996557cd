"""Seeded random streams, and the points on which sampled networks are solved."""

import zlib

import numpy as np


def stream(seed: int, purpose: str, draw: int = 0) -> np.random.Generator:
    """A generator that depends only on its arguments, so that a resume needs no saved key."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), draw])
