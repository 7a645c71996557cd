"""How the samples are weighted for a network that gives a logarithm, u = factor · exp(w).

Least squares in u would weight a misfit in w by u. That leaves the tails free, and a tail that
rises by mistake becomes a spike in u. So the weight is a lower power of u, and a fixed share of it
is spread over the box.
"""

import numpy as np

GAIN = 4.0  # w over the network's output, which Adam finds most easily at order one
DEEPEST = -500.0  # the least w, short of underflow
POWER = 0.7  # of u: a higher one lowers the error on Vlasov, and a lower one steadies a wall
# The tails' share of the weights. It is larger between walls, where their boundary layers lie,
# and while Adam finds the shape of w.
TAIL, WALLED_TAIL, ADAM_TAIL = 1e-4, 2e-2, 0.1


def balanced(
    roots: np.ndarray, exponents: np.ndarray, axis_factors: np.ndarray, least: float = TAIL
) -> np.ndarray:
    """The roots (n,) of the samples' weights, changed to those of a misfit in factor · w.

    `axis_factors` (n, d) multiply to the factor. Only the nearest wall lessens the weight of a
    tail: that keeps the rate of w finite there, and the whole product would hide the corners.
    """
    factor, nearest = axis_factors.prod(axis=1), axis_factors.min(axis=1)
    roots = roots * (exponents > DEEPEST + 1)
    core, tail = roots * factor * np.exp(POWER * np.minimum(exponents, 20)), roots * nearest
    if (nearest < 1).any():
        least = max(least, WALLED_TAIL)
    else:  # an open margin may be hundreds of e-foldings deep
        tail = tail / (1 + (exponents / 4) ** 2)
    share = least * np.linalg.norm(core) / (np.linalg.norm(tail) or 1.0)
    return (core + share * tail) / np.where(factor > 0, factor, np.inf)
