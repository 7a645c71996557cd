"""A rough value of an integral, from which margins and scales are sized before any solve."""

from collections.abc import Callable, Sequence
from types import ModuleType

import numpy as np

from nivp.problem.model import Axis, Formula, Integral, Values

ROUNDS, DRAWS, BINS = 6, 2048, 32  # of the search for where the integrand is large
KEPT = 48  # points of the rule, where the integral is a function of other axes


def sampled_integral(
    integrand: Callable[[Sequence[Values]], Values], own: Integral, axes: Sequence[Axis]
) -> Formula:
    """An integral by importance sampling from a product of histograms, as in VEGAS (Lepage 1978).

    Args:
        integrand: A function of the points, which are one array for each axis.
        own: Says over which axes the integral runs, and along which it varies.
        axes: The box.

    Returns:
        A function of the remaining axes. It needs NumPy.
    """
    rng, chances = np.random.default_rng(0), np.full((len(axes), BINS), 1 / BINS)
    low, high = np.array([own.over.get(k, (a.low, a.high)) for k, a in enumerate(axes)]).T
    widths = (high - low)[:, None] / BINS

    def draw(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        strata = rng.permuted(np.tile((np.arange(count) + 0.5) / count, (len(axes), 1)), axis=1)
        totals = zip(strata, np.cumsum(np.pad(chances, ((0, 0), (1, 0))), axis=1), strict=True)
        places = np.array([np.interp(*pair, range(BINS + 1)) for pair in totals])
        bins = places.astype(int)
        return low[:, None] + widths * places, widths / np.take_along_axis(chances, bins, 1), bins

    for _ in range(ROUNDS):
        points, volumes, bins = draw(DRAWS)
        sizes = np.abs(np.nan_to_num(integrand(list(points)), posinf=0, neginf=0))
        # The root keeps a few points from taking all the weight.
        sizes = np.sqrt(sizes * np.prod(volumes / volumes.mean(axis=1, keepdims=True), axis=0))
        for row, taken in zip(chances, bins, strict=True) if sizes.any() else ():
            row[:] = (row + np.bincount(taken, sizes, BINS) / sizes.sum()) / 2
    points, volumes, _ = draw(KEPT if own.axes else DRAWS)
    weights = volumes[list(own.over)].prod(axis=0) / points.shape[1]

    def compute(x: Sequence[Values], t: Values, xp: ModuleType) -> Values:
        at = [np.asarray(x[k])[..., None] if k in own.axes else row for k, row in enumerate(points)]
        return np.sum(integrand(at) * weights, axis=-1)

    return Formula(compute)
