"""The error that an ansatz may make unseen, if it knows the data only at random points.

Its residual shows all that its samples meet, resolved or not. It does not show a feature that is
too small for them to meet. This looks at those, on points that are drawn inside them.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from nivp.problem.analysis.features import AxisFeatures, Features, find_features
from nivp.problem.analysis.probes import at_points, moments, scatter
from nivp.problem.model import Pde

POINTS = 2048
MET = 30  # samples within a feature, from which on the residual measures it
THIN = 1 / 32  # of an axis: a slab between two jumps that is narrower counts as a narrow feature

# Points (n, d) -> functions there, (n, k).
_Functions = Callable[[np.ndarray], np.ndarray]


def overlooked(pde: Pde, samples: int, fitted: _Functions) -> float:
    """The relative size of what lies in features too small to be met, and that the fit lacks."""
    times = moments(pde, POINTS)

    def initial(x: np.ndarray) -> np.ndarray:
        return np.stack([at_points(pde.initial[n], list(x.T), pde.start) for n in pde.fields], 1)

    def data(x: np.ndarray) -> np.ndarray:
        state = {partial: np.asarray(0.0 if pde.linear else 0.37) for partial in pde.partials}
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
        shares.append(_share(pde, initial, inside, volume, fitted(inside)))
    for inside, beside, volume in _small_regions(pde, rest, samples):
        shares.append(_share(pde, data, inside, volume, data(beside)))
    return min(max(shares), 1.0)


def _share(
    pde: Pde, functions: _Functions, inside: np.ndarray, volume: float, seen: np.ndarray
) -> float:
    """|functions - seen| within a region over |functions| in the box, for the worst of them."""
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

    A region is one narrow stretch of one axis, either alone or with a narrow stretch of each
    other axis that has any.
    """
    low, high = np.array([(axis.low, axis.high) for axis in pde.axes]).T
    stretches = {k: own for k, each in enumerate(features.axes) if (own := _stretches(each))}
    unit = (scatter(pde.axes, POINTS + 1).T[1:] - low) / (high - low)
    rng = np.random.default_rng(0)
    choices = [{k: own[rng.integers(len(own))] for k, own in stretches.items()} for _ in range(16)]
    choices += [{k: stretch} for k, own in stretches.items() for stretch in own[:8]]
    for region in map(dict, dict.fromkeys(tuple(choice.items()) for choice in choices)):
        first, last = low.copy(), high.copy()
        for k, stretch in region.items():
            first[k], last[k] = stretch
        shares = (last - first) / (high - low)
        # Most of a peak lies in a fifth of the stretch in which it can be told from zero.
        if region and samples * np.prod(shares) / 5 ** len(region) < MET:
            inside = first + (last - first) * unit
            outside = np.where(
                high - last > first - low, last + (last - first) / 100, first - (last - first) / 100
            )
            yield inside, np.where(shares == shares.min(), outside, inside), float(np.prod(shares))


def _stretches(features: AxisFeatures) -> list[tuple[float, float]]:
    edges = [features.edges[0], *features.breaks, features.edges[-1]]
    length = edges[-1] - edges[0]
    slabs = [(a, b) for a, b in pairwise(edges) if b - a < THIN * length]
    peaks = [(each.low, each.high) for each in features.narrow]
    return [(a, b) for a, b in (*slabs, *peaks) if b - a < length / 2]
