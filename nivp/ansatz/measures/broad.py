"""Marginals of a field that fills its box, such as a price.

A histogram of samples would show mostly the scatter of their counts. Here every node of a coarse
grid is completed by the same few points along the other axes (common random numbers), so the
result is as smooth as the field.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.interpolate import make_interp_spline

from nivp.ansatz.measures.base import Lines
from nivp.problem.model import Axis
from nivp.sampling.quadrature import grid_points

LEAST_NODES, LEAST_COMMON = 9, 8  # along an axis of the coarse grid, and points for each node
NODES_A_POINT = 2  # the ratio of those two numbers, as far as the budget allows


def broad_marginal(
    field: Callable[[np.ndarray], np.ndarray],
    axes: Sequence[Axis],
    lines: Lines,
    even: np.ndarray,
    total: float,
    budget: int,
) -> np.ndarray:
    """m(x) ≈ c + V meanⱼ u(x, yⱼ), for the other axes' volume V, with c such that ∫ m = total.

    Args:
        field: Points (n, d) -> u (n,).
        axes: Those of the box.
        lines: The nodes of the result along one or two axes.
        even: Quasi-random points (n, d) of the box, whose first few are the yⱼ.
        total: The integral of u over the box, from many more points.
        budget: About how many values of u to take.

    Returns:
        m on the grid of `lines`, by cubic splines through the coarse grid.
    """
    kept = list(lines)
    most = max(map(len, lines.values()))
    count = max(min(round((NODES_A_POINT * budget) ** (1 / (len(kept) + 1))), most), LEAST_NODES)
    common = even[: max(1 << int(math.log2(max(budget / count ** len(kept), 1))), LEAST_COMMON)]
    coarse = [np.linspace(axes[k].low, axes[k].high, count) for k in kept]
    points = np.tile(common, (count ** len(kept), 1, 1))
    points[:, :, kept] = grid_points(coarse)[:, None, :]
    values = field(points.reshape(-1, len(axes))).reshape(*[count] * len(kept), -1).mean(axis=-1)
    mean = values
    for k, nodes in enumerate(coarse):
        mean = make_interp_spline(nodes, mean).integrate(nodes[0], nodes[-1]) / np.ptp(nodes)
        values = make_interp_spline(nodes, values, axis=k)(lines[kept[k]])
    lengths = np.array([axis.high - axis.low for axis in axes])
    return np.asarray(
        (values - mean) * np.delete(lengths, kept).prod() + total / lengths[kept].prod()
    )
