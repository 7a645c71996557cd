"""The fastest mode of W ≈ ∂θ'/∂θ, by power iteration."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from nivp.sampling.streams import stream
from nivp.stepping.dynamics import Dynamics, Stiffness

ROUNDS = 10


def fastest_mode(product: Callable[[Any, float], Array], norm: Callable, start: Any) -> Stiffness:
    """A low estimate of W's spectral radius, given (v, |v|) -> W v / |v|.

    It averages the last two growths, because they alternate for the pairs ±iω of a wave.
    """
    vectors, lengths = [start], [norm(start)]
    while 0 < lengths[-1] < np.inf and len(vectors) <= ROUNDS:
        vectors.append(product(vectors[-1], lengths[-1]))
        lengths.append(norm(vectors[-1]))
    if not 0 < lengths[-1] < np.inf:
        return Stiffness(0.0)
    earlier, last = np.array(vectors[-3::2])  # two rounds turn an oscillation right round
    undamped = earlier @ last < -0.9 * np.linalg.norm(earlier) * np.linalg.norm(last)
    return Stiffness(float(np.sqrt(lengths[-1] * lengths[-2])), bool(undamped))


def probe_stiffness(dynamics: Dynamics, params: Array, t: float) -> Stiffness:
    """From differences of the velocity, so that nothing more has to be compiled."""
    here = dynamics.velocity(params, t)
    return fastest_mode(
        lambda v, length: (dynamics.velocity(params + 1e-6 / length * v, t) - here) / 1e-6,
        lambda v: dynamics.distance(params, v, t),
        params * 0 + stream(0, "stiffness").standard_normal(len(params)),
    )
