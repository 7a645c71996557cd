"""How stiff a dynamics is, from its velocity alone, so that nothing more has to be compiled."""

import numpy as np
from jax import Array

from nivp.sampling.streams import stream
from nivp.stepping.dynamics import Dynamics, Stiffness

ROUNDS = 10


def probe_stiffness(dynamics: Dynamics, params: Array, t: float) -> Stiffness:
    """A low estimate of the spectral radius of ∂θ'/∂θ, by power iteration on differences.

    It averages the last two growths, because they alternate for the pairs ±iω of a wave.
    """
    here, growths, changes = dynamics.velocity(params, t), [], []
    change = params * 0 + stream(0, "stiffness").standard_normal(len(params))
    length = dynamics.distance(params, change, t)
    for _ in range(ROUNDS):
        if not 0 < length < np.inf:
            return Stiffness(0.0)
        change = (dynamics.velocity(params + 1e-6 / length * change, t) - here) / 1e-6
        length = dynamics.distance(params, change, t)
        growths.append(length)
        changes.append(np.asarray(change))
    earlier, last = changes[-3], changes[-1]  # two rounds turn an oscillation right round
    undamped = earlier @ last < -0.9 * np.linalg.norm(earlier) * np.linalg.norm(last)
    return Stiffness(float(np.sqrt(growths[-1] * growths[-2])), bool(undamped))
