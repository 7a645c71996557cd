"""The offset and typical size of each field, which make the solver independent of units."""

from collections.abc import Sequence

import numpy as np

from nivp.problem.analysis.features import find_features
from nivp.problem.analysis.probes import initial_partial, scatter
from nivp.problem.model import Pde, Values
from nivp.problem.parts import whole_norms

TIMES = 9  # the number of even times at which data without features in time are sampled
MOST_CELLS = 48  # of data with such features, at most this many cells of time are sampled
TIMES_IN_CELL = (0.2, 0.7)  # where each of those cells is sampled, as shares of its width
PROBES = 256  # the number of points at which the size of a nonlocal term is sampled
OFFSET_DEVIATIONS = 3  # a mean becomes the offset if it is so many standard deviations from zero
ROUND_OFF = 1e-11  # a size below this share of the mean is round-off, and counts as zero
FLOOR = 1e-3  # of a field's typical size: errors in a smaller field are measured against this
# A field that starts smaller in the box than this share of what paths bring there is measured
# against that share, since its errors count once the rest has arrived.
ARRIVING = 0.1


def field_scales(
    pde: Pde, x: Sequence[np.ndarray], weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Choose for each field u an offset and a size such that (u − offset) / size is of order one.

    The size is the initial standard deviation, or the size of the boundary data if that is larger.
    If both vanish, it is how far the rate would move the field, or else its offset, or else one.

    Args:
        pde: The problem.
        x: The nodes of a quadrature of the box: an array for each axis, which broadcast together.
        weights: Its weights, in the shape of that broadcast. They sum to one.

    Returns:
        The offsets and the sizes, each (fields,).
    """
    start = {name: pde.initial[name](x, pde.start, np) for name in pde.fields}
    offsets, sizes = {}, {}
    for name, values in start.items():
        average = float(np.sum(weights * values) / np.sum(weights))
        deviation = _rms(values - average, weights)
        offsets[name] = average if abs(average) > OFFSET_DEVIATIONS * deviation else 0.0
        sizes[name] = max(
            deviation if deviation > ROUND_OFF * abs(average) else 0.0,
            _boundary_size(pde, name, x, weights, average),
        )
    sizes = _complex_norms(sizes)
    for _ in pde.fields:  # a size passes along a chain of fields one link at a time
        reached = _complex_norms(_rate_sizes(pde, x, weights, start, sizes))
        sizes = {name: size or reached[name] for name, size in sizes.items()}
    return (
        np.array(list(offsets.values())),
        np.array([size or _complex_norms(offsets)[name] or 1.0 for name, size in sizes.items()]),
    )


def _complex_norms(sizes: dict[str, float]) -> dict[str, float]:
    """The absolute sizes, in which both parts of a complex field get their joint norm."""
    norms = whole_norms(list(sizes), np.abs(list(sizes.values())))
    return dict(zip(sizes, norms.tolist(), strict=True))


def _rms(values: Values, weights: np.ndarray) -> float:
    """The root mean square, in which values that are not finite count as zero."""
    return float(np.sqrt(np.sum(weights * np.nan_to_num(values, posinf=0, neginf=0) ** 2)))


def _boundary_size(
    pde: Pde, name: str, x: Sequence[np.ndarray], weights: np.ndarray, average: float
) -> float:
    """The largest distance of a field's boundary data from its initial `average`.

    For a condition Σ wₙ ∂ⁿu = g on an axis of length L, it is the mean over time of

        rms(g − w₀ average) / Σ |wₙ| L⁻ⁿ.
    """
    size, (times, shares) = 0.0, _sample_times(pde)
    for k, (axis, sides) in enumerate(zip(pde.axes, pde.sides[name], strict=True)):
        for end, side in zip((axis.low, axis.high), sides, strict=True):
            face = [np.full_like(c, end) if i == k else c for i, c in enumerate(x)]
            for condition in side:
                length = axis.high - axis.low
                strength = sum(abs(w) / length**n for n, w in enumerate(condition.weights))
                level = condition.weights[0] * average
                gaps = [_rms(condition.value(face, t, np) - level, weights) for t in times.flat]
                size = max(size, shares @ np.reshape(gaps, times.shape).max(axis=1) / strength)
    return size if size > ROUND_OFF * abs(average) else 0.0


def _rate_sizes(
    pde: Pde,
    x: Sequence[np.ndarray],
    weights: np.ndarray,
    start: dict[str, Values],
    sizes: dict[str, float],
) -> dict[str, float]:
    """How far each field would go in the time span, were the others of their typical size."""
    if all(sizes.values()):
        return sizes
    rng = np.random.default_rng(0)
    partials = {}
    for name, axes in pde.partials:
        volume = np.prod([pde.axes[k].high - pde.axes[k].low for k in axes])
        if name in pde.nonlocals:
            initial = initial_partial(pde, (name, axes))(
                list(scatter(pde.axes, PROBES)), pde.start, np
            )
            partials[name, axes] = float(np.mean(np.abs(initial))) or max(sizes.values())
            continue
        typical = rng.uniform(0.5, 1) * sizes[name] / volume
        partials[name, axes] = typical + (0 if axes else start[name]) + np.zeros_like(x[0])
    times, shares = _sample_times(pde)
    rates = (pde.rate(partials, x, t, np) for t in times.flat)
    rate_norms = [[_rms(rate[name], weights) for name in pde.fields] for rate in rates]
    reached = (
        (pde.end - pde.start) * shares @ np.reshape(rate_norms, (*times.shape, -1)).max(axis=1)
    )
    return dict(zip(pde.fields, reached.tolist(), strict=True))


def _sample_times(pde: Pde) -> tuple[np.ndarray, np.ndarray]:
    """Choose times within each cell between the data's features, so that they meet every pulse.

    Returns:
        The times, (cells, n), and each cell's share of the sampled span, (cells,).
    """
    edges = find_features(pde, ("equations", "boundary")).time.edges
    if len(edges) == 2:
        return np.linspace(pde.start, pde.end, TIMES)[None], np.ones(1)
    cells = np.random.default_rng(0).permutation(len(edges) - 1)[:MOST_CELLS]
    widths = np.diff(edges)[cells]
    return edges[cells, None] + widths[:, None] * TIMES_IN_CELL, widths / widths.sum()
