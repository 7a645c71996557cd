"""The fastest mode of W ≈ ∂θ'/∂θ, by power iteration."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from nivp.sampling.streams import stream
from nivp.stepping.dynamics import Dynamics, Stiffness

ROUNDS = 10  # of the power iteration
PERTURBATION = 1e-6  # the relative change in u over which the velocity is differenced
REVERSED = -0.9  # a cosine below which two products with W have reversed a vector, as (iω)² does


def fastest_mode(product: Callable[[Any, float], Array], norm: Callable, start: Any) -> Stiffness:
    """A low estimate of the spectral radius of W, by power iteration.

    It is the geometric mean of the last two growth factors, because these alternate for the pairs
    of eigenvalues ±iω of a wave.

    Args:
        product: (v, |v|) -> W v / |v|.
        norm: v -> |v|.
        start: The first v, (parameters,).

    Returns:
        The radius, or 0 after a zero or an overflow, and whether the mode oscillates.
    """
    vectors, lengths = [start], [norm(start)]
    while 0 < lengths[-1] < np.inf and len(vectors) <= ROUNDS:
        vectors.append(product(vectors[-1], lengths[-1]))
        lengths.append(norm(vectors[-1]))
    if not 0 < lengths[-1] < np.inf:
        return Stiffness(0.0)
    earlier, last = np.array(vectors[-3::2])
    undamped = earlier @ last < REVERSED * np.linalg.norm(earlier) * np.linalg.norm(last)
    return Stiffness(float(np.sqrt(lengths[-1] * lengths[-2])), bool(undamped))


def probe_stiffness(dynamics: Dynamics, params: Array, t: float) -> Stiffness:
    """The fastest mode at θ, from differences of the velocity, so nothing more is compiled."""
    here = dynamics.velocity(params, t)
    return fastest_mode(
        lambda v, length: (
            (dynamics.velocity(params + PERTURBATION / length * v, t) - here) / PERTURBATION
        ),
        lambda v: dynamics.distance(params, v, t),
        params * 0 + stream(0, "stiffness").standard_normal(len(params)),
    )
