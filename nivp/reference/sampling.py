"""Where a reference is kept: on a grid, or at points that follow the solution."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from nivp.problem.model import Axis, Pde
from nivp.reference.grading import Grading
from nivp.reference.stencils import nodes

_MOST_VALUES = 4e7  # that a reference stores, over all times and fields
_FEWEST_KEPT = 8  # the least number of nodes that are stored along an axis
_FILLING_SHARE = 0.5  # the effective share of uniform points, above which values fill the box
_WAVE_SAMPLES = (8192, 256, 48)  # along each axis, by dimension, to find the finest wave
_SOURCE_TIME = 0.37  # the share of the span at which sources are sampled; it is no special time


def kept_grid(
    pde: Pde, gradings: Sequence[Grading], counts: Sequence[int], times: int
) -> tuple[np.ndarray, ...]:
    """A grid on the box, thinned if it would take too much room."""
    room = _MOST_VALUES / (times * len(pde.fields) * math.prod(counts))
    share = min(1.0, room ** (1 / len(counts)))
    each = zip(gradings, pde.axes, counts, strict=True)
    return tuple(
        grading.nodes(axis, max(int(share * count), _FEWEST_KEPT)) for grading, axis, count in each
    )


def trapezoid_weights(axes: Sequence[Axis], grid: Sequence[np.ndarray]) -> np.ndarray:
    """Weights in the grid's shape, which sum to one."""
    lines = []
    for axis, x in zip(axes, grid, strict=True):
        gaps = np.diff(x, append=axis.high if axis.periodic else x[-1])
        lines.append((gaps + np.roll(gaps, 1)) / (2 * gaps.sum()))
    return reduce(np.multiply.outer, lines)


def fills_box(values: np.ndarray) -> bool:
    """Whether uniform points will do, by their effective share (mean |u|)² / mean u² (Kish)."""
    sizes = np.abs(values) / (np.abs(values).max() or 1.0)
    return bool(sizes.mean() ** 2 > _FILLING_SHARE * np.mean(sizes**2))


def feature_counts(pde: Pde) -> np.ndarray:
    """Along each axis, the radians of the finest wave in the initial condition or a source.

    It is n ‖δ²f‖ / ‖δf‖ for the differences δ of n even samples, which is about kL for sin(kx) on
    a length L. Samples also serve for data files and Python functions. The result is (d,).
    """
    grid = [nodes(axis, _WAVE_SAMPLES[pde.dimension - 1]) for axis in pde.axes]
    x, shape = np.ix_(*grid), tuple(map(len, grid))
    signals = [formula(x, pde.start, np) for formula in pde.initial.values()]
    zeros = dict.fromkeys(pde.partials, np.zeros(()))
    signals += pde.rate(zeros, x, pde.start + _SOURCE_TIME * (pde.end - pde.start), np).values()
    radians = np.zeros(pde.dimension)
    for signal in signals:
        values = np.broadcast_to(np.where(np.isfinite(signal), signal, 0.0), shape)
        for axis, count in enumerate(shape):
            slope, bend = (np.linalg.norm(np.diff(values, k, axis)) for k in (1, 2))
            if slope > 1e-12 * np.linalg.norm(values):
                radians[axis] = max(radians[axis], count * bend / slope)
    return radians
