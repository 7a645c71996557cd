"""The offset and typical size of each field, which make the solver independent of units."""

from collections.abc import Sequence

import numpy as np

from nivp.problem.features import find_features
from nivp.problem.model import Pde, Values
from nivp.problem.parts import whole_norms
from nivp.problem.probes import initial_partial, scatter

TIMES = 9
MOST_CELLS = 48
FLOOR = 1e-3  # of a field's typical size: errors in a smaller field are measured against this
# A field that starts smaller in the box than this share of what paths bring there is measured
# against that share, since its errors count once the rest has arrived.
ARRIVING = 0.1


def field_scales(
    pde: Pde, x: Sequence[np.ndarray], weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Offsets and sizes, from a quadrature of the box whose weights sum to one.

    A field that starts constant takes its size from its boundary data, or else from its rate.
    """
    start = {name: pde.initial[name](x, pde.start, np) for name in pde.fields}
    offsets, sizes = {}, {}
    for name, values in start.items():
        average = float(np.sum(weights * values) / np.sum(weights))
        deviation = _rms(values - average, weights)
        offsets[name] = average if abs(average) > 3 * deviation else 0.0
        sizes[name] = max(
            deviation if deviation > 1e-11 * abs(average) else 0.0,
            _side_size(pde, name, x, weights, average),
        )
    sizes = _whole(sizes)
    for _ in pde.fields:  # a size passes along a chain of fields one link at a time
        reached = _whole(_rate_sizes(pde, x, weights, start, sizes))
        sizes = {name: size or reached[name] for name, size in sizes.items()}
    return (
        np.array(list(offsets.values())),
        np.array([size or _whole(offsets)[name] or 1.0 for name, size in sizes.items()]),
    )


def _whole(sizes: dict[str, float]) -> dict[str, float]:
    norms = whole_norms(list(sizes), np.abs(list(sizes.values())))
    return dict(zip(sizes, norms.tolist(), strict=True))


def _rms(values: Values, weights: np.ndarray) -> float:
    return float(np.sqrt(np.sum(weights * np.nan_to_num(values, posinf=0, neginf=0) ** 2)))


def _side_size(
    pde: Pde, name: str, x: Sequence[np.ndarray], weights: np.ndarray, average: float
) -> float:
    size, (times, shares) = 0.0, _times(pde)
    for k, (axis, sides) in enumerate(zip(pde.axes, pde.sides[name], strict=True)):
        for end, side in zip((axis.low, axis.high), sides, strict=True):
            face = [np.full_like(c, end) if i == k else c for i, c in enumerate(x)]
            for condition in side:
                length = axis.high - axis.low
                strength = sum(abs(w) / length**n for n, w in enumerate(condition.weights))
                level = condition.weights[0] * average
                gaps = [_rms(condition.value(face, t, np) - level, weights) for t in times.flat]
                size = max(size, shares @ np.reshape(gaps, times.shape).max(axis=1) / strength)
    return size if size > 1e-11 * abs(average) else 0.0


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
            first = initial_partial(pde, (name, axes))(list(scatter(pde.axes, 256)), pde.start, np)
            partials[name, axes] = float(np.mean(np.abs(first))) or max(sizes.values())
            continue
        typical = rng.uniform(0.5, 1) * sizes[name] / volume
        partials[name, axes] = typical + (0 if axes else start[name]) + np.zeros_like(x[0])
    times, shares = _times(pde)
    rates = (pde.rate(partials, x, t, np) for t in times.flat)
    found = [[_rms(rate[name], weights) for name in pde.fields] for rate in rates]
    reached = (pde.end - pde.start) * shares @ np.reshape(found, (*times.shape, -1)).max(axis=1)
    return dict(zip(pde.fields, reached.tolist(), strict=True))


def _times(pde: Pde) -> tuple[np.ndarray, np.ndarray]:
    """Times (cells, n) within each cell of the data, so that they meet every pulse, and each
    cell's share of the span."""
    edges = find_features(pde, ("equations", "boundary")).time.edges
    if len(edges) == 2:
        return np.linspace(pde.start, pde.end, TIMES)[None], np.ones(1)
    cells = np.random.default_rng(0).permutation(len(edges) - 1)[:MOST_CELLS]
    widths = np.diff(edges)[cells]
    return edges[cells, None] + widths[:, None] * [0.2, 0.7], widths / widths.sum()
