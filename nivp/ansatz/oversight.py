"""The error that an ansatz may make unseen, if it knows the data only at random points.

The residual shows every feature that the samples hit, resolved or not. A feature can be so small
that they miss it. This module measures such features on points that are drawn inside them.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from nivp.problem.analysis.features import AxisFeatures, Features, find_features
from nivp.problem.analysis.probes import at_points, moments, scatter
from nivp.problem.model import Pde

POINTS = 2048  # in each small region, and in the box
ENOUGH_SAMPLES = 30  # within a feature, from which on the residual measures it
THIN = 1 / 32  # of an axis: a slab between two jumps that is narrower counts as a narrow feature
GENERIC_VALUE = 0.37  # of the fields and their derivatives, at which no term is likely to vanish
RANDOM_REGIONS = 16  # random products of narrow intervals that are examined
INTERVALS_PER_AXIS = 8  # the most narrow intervals of one axis that are examined alone
SUPPORT_OVER_CORE = 5  # the width on which a peak is not zero, over that which holds most of it
OFFSET_DIVISOR = 100  # a point beside a region lies outside it by its width over this

# Points (n, d) -> functions there, (n, k).
_Functions = Callable[[np.ndarray], np.ndarray]


def overlooked(pde: Pde, samples: int, fitted: _Functions) -> float:
    """Estimate the relative error from features of the data that random samples would miss.

    Inside each small region, the initial condition is compared with the fit. The rate, its
    coefficients and the boundary data are compared with their own values just outside the region.

    Args:
        pde: The problem.
        samples: The number of uniform points that the ansatz uses.
        fitted: Points (n, d) -> the fitted fields at the start, (n, fields).

    Returns:
        The largest relative L2 difference over all regions, and at most one.
    """
    times = moments(pde, POINTS)

    def initial(x: np.ndarray) -> np.ndarray:
        return np.stack([at_points(pde.initial[n], list(x.T), pde.start) for n in pde.fields], 1)

    def data(x: np.ndarray) -> np.ndarray:
        state = {
            partial: np.asarray(0.0 if pde.linear else GENERIC_VALUE) for partial in pde.partials
        }
        sides = (side for pairs in pde.sides.values() for pair in pairs for side in pair)
        found = [
            *pde.rate(state, list(x.T), times, np).values(),
            *pde.rate.jacobian(state, list(x.T), times, np).values(),
            *(c.value(list(x.T), times, np) for side in sides for c in side if not c.homogeneous),
        ]
        return np.stack([np.broadcast_to(each, len(x)) for each in found], 1)

    start, rest = find_features(pde, ["initial"]), find_features(pde, ["equations", "boundary"])
    shares = [0.0]
    for inside, _, volume in _small_regions(pde, start, samples):
        shares.append(_missed_share(pde, initial, inside, volume, fitted(inside)))
    for inside, beside, volume in _small_regions(pde, rest, samples):
        shares.append(_missed_share(pde, data, inside, volume, data(beside)))
    return min(max(shares), 1.0)


def _missed_share(
    pde: Pde, functions: _Functions, inside: np.ndarray, volume: float, seen: np.ndarray
) -> float:
    """The largest ratio of |functions − seen| in a region to |functions| in the box, in L2."""
    own, elsewhere = functions(inside), functions(scatter(pde.axes, POINTS + 1).T[1:])
    gap, within, without = (
        np.mean(np.nan_to_num(each, posinf=0, neginf=0) ** 2, axis=0)
        for each in (own - seen, own, elsewhere)
    )
    return float(np.sqrt(np.max(volume * gap / np.maximum(volume * within + without, 1e-300))))


def _small_regions(
    pde: Pde, features: Features, samples: int
) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """Points (n, d) in each small region, the same moved out of it, and its share of the box.

    A region is one narrow interval of one axis, either alone or with a narrow interval of each
    other axis that has any.
    """
    low, high = np.array([(axis.low, axis.high) for axis in pde.axes]).T
    intervals = {k: own for k, each in enumerate(features.axes) if (own := _narrow_intervals(each))}
    unit = (scatter(pde.axes, POINTS + 1).T[1:] - low) / (high - low)
    rng = np.random.default_rng(0)
    choices = [
        {k: own[rng.integers(len(own))] for k, own in intervals.items()}
        for _ in range(RANDOM_REGIONS)
    ]
    choices += [
        {k: interval} for k, own in intervals.items() for interval in own[:INTERVALS_PER_AXIS]
    ]
    for region in map(dict, dict.fromkeys(tuple(choice.items()) for choice in choices)):
        first, last = low.copy(), high.copy()
        for k, interval in region.items():
            first[k], last[k] = interval
        shares = (last - first) / (high - low)
        if region and samples * np.prod(shares) / SUPPORT_OVER_CORE ** len(region) < ENOUGH_SAMPLES:
            inside = first + (last - first) * unit
            outside = np.where(
                high - last > first - low,
                last + (last - first) / OFFSET_DIVISOR,
                first - (last - first) / OFFSET_DIVISOR,
            )
            yield inside, np.where(shares == shares.min(), outside, inside), float(np.prod(shares))


def _narrow_intervals(features: AxisFeatures) -> list[tuple[float, float]]:
    edges = [features.edges[0], *features.breaks, features.edges[-1]]
    length = edges[-1] - edges[0]
    slabs = [(a, b) for a, b in pairwise(edges) if b - a < THIN * length]
    peaks = [(each.low, each.high) for each in features.narrow]
    return [(a, b) for a, b in (*slabs, *peaks) if b - a < length / 2]
