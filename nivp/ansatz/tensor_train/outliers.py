"""Keeps a nonlinear function from amplifying a train's errors where the measure is negligible.

Rounding bounds the error in the mean. Where several axes are far out in their margins at once, it
can leave values thousands of times too large. Their cubes would outweigh the solution itself.
"""

import math
from collections.abc import Sequence

import numpy as np

from nivp.linalg.train.algebra import Measure, Train, inner
from nivp.linalg.train.cross import Function

MOST_VALUE = 10.0  # times a train's norm: its largest value at a point of negligible weight
# A point has negligible weight if the logarithm of that lies below its mean by this many standard
# deviations and this much more. All such points together weigh about 1e-7.
DEVIATIONS, FURTHER = 3.0, 13.0


def without_outliers(function: Function, arguments: Sequence[Train], measure: Measure) -> Function:
    """The function of the arguments, which are cut to MOST_VALUE at points of negligible weight.

    The measure must be a single product.
    """
    logs = [np.log(weights[0]) for weights in measure]
    means = np.array([weights[0] @ each for weights, each in zip(measure, logs, strict=True)])
    squares = np.array([weights[0] @ each**2 for weights, each in zip(measure, logs, strict=True)])
    least = means.sum() - DEVIATIONS * math.sqrt(abs(np.sum(squares - means**2))) - FURTHER
    limits = [MOST_VALUE * math.sqrt(abs(inner(u, u, measure))) for u in arguments]

    def guarded(nodes: Sequence[np.ndarray], values: Sequence[np.ndarray]) -> np.ndarray:
        pairs = list(zip(values, limits, strict=True))
        if any(np.abs(each).max() > limit for each, limit in pairs):
            faint = sum(each[index] for each, index in zip(logs, nodes, strict=True)) < least
            values = [
                np.where(faint & (abs(v) > limit), limit * np.sign(v), v) for v, limit in pairs
            ]
        return function(nodes, values)

    return guarded
