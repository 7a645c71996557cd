"""How stiff a flow is, from its velocity alone, so that nothing more has to be compiled."""

import numpy as np
from jax import Array

from nivp.solver.model import Flow, Stiffness
from nivp.solver.sampling import stream

ROUNDS = 10


def probe_stiffness(flow: Flow, params: Array, t: float) -> Stiffness:
    """A low estimate of the spectral radius of ∂θ'/∂θ, by power iteration on differences.

    It averages the last two growths, because they alternate for the pairs ±iω of a wave.
    """
    here, growths, changes = flow.velocity(params, t), [], []
    change = params * 0 + stream(0, "stiffness").standard_normal(len(params))
    length = flow.distance(params, change, t)
    for _ in range(ROUNDS):
        if not 0 < length < np.inf:
            return Stiffness(0.0)
        change = (flow.velocity(params + 1e-6 / length * change, t) - here) / 1e-6
        length = flow.distance(params, change, t)
        growths.append(length)
        changes.append(np.asarray(change))
    earlier, last = changes[-3], changes[-1]  # two rounds turn an oscillation right round
    undamped = earlier @ last < -0.9 * np.linalg.norm(earlier) * np.linalg.norm(last)
    return Stiffness(float(np.sqrt(growths[-1] * growths[-2])), bool(undamped))
