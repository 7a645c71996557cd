"""How the samples are weighted for a network that gives a logarithm, u = factor · exp(w).

Least squares in u would weight a misfit in w by u. That leaves the tails free, and a tail that
rises by mistake becomes a spike in u. So the weight is a lower power of u, and a fixed share of it
is spread over the box.
"""

import numpy as np

GAIN = 4.0  # w over the network's output, which Adam finds most easily at order one
DEEPEST = -500.0  # the least w, short of underflow
HIGHEST = 20  # the w above which a weight grows no further
TAIL_DEPTH = 4  # the |w| beyond which the weight of a tail falls as 1/w², if there is no wall
POWER = 0.7  # of u in the weights: a higher one favours the peak, and a lower one steadies a wall
# The tails' share of the weights. It is larger between walls, where their boundary layers lie,
# and while Adam finds the shape of w.
TAIL, WALLED_TAIL, ADAM_TAIL = 1e-4, 2e-2, 0.1


def balanced(
    roots: np.ndarray, exponents: np.ndarray, axis_factors: np.ndarray, least: float = TAIL
) -> np.ndarray:
    """Reweight samples for a least-squares misfit in factor · w.

    A misfit in w gets the weight core + c · tail, where core = roots · factor · exp(POWER · w), and
    c makes the norm of the second part the share `least` of that of the first. The tail is `roots`
    times the factor of the nearest wall alone: that keeps the rate of w finite there, and the whole
    product would hide the corners.

    Args:
        roots: The square roots of the samples' quadrature weights, (n,).
        exponents: w, (n,).
        axis_factors: (n, d), which multiply to the factor.
        least: The tails' share. Between walls it is at least WALLED_TAIL.

    Returns:
        That weight over the factor, (n,). It is zero on a wall, and where w has reached DEEPEST.
    """
    factor, nearest = axis_factors.prod(axis=1), axis_factors.min(axis=1)
    roots = roots * (exponents > DEEPEST + 1)
    core, tail = roots * factor * np.exp(POWER * np.minimum(exponents, HIGHEST)), roots * nearest
    if (nearest < 1).any():
        least = max(least, WALLED_TAIL)
    else:  # an open margin may be hundreds of e-foldings deep
        tail = tail / (1 + (exponents / TAIL_DEPTH) ** 2)
    share = least * np.linalg.norm(core) / (np.linalg.norm(tail) or 1.0)
    return (core + share * tail) / np.where(factor > 0, factor, np.inf)
