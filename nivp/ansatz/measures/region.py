"""Which points lie in a problem's region."""

from collections.abc import Sequence

import numpy as np

from nivp.problem.model import Axis, Region, Values

EDGE = 1e-12  # of each axis: a point this near the edge lies on it, but for rounding


def inside(
    region: Region, axes: Sequence[Axis], x: Sequence[Values] | np.ndarray, slack: float = EDGE
) -> np.ndarray:
    """Whether each point lies in the region or on its edge.

    Args:
        region: Its level function is positive inside.
        axes: Those of the box.
        x: An array for each axis; they broadcast against each other.
        slack: The share of an axis by which a point may have to move along it to get inside.
    """
    lines = np.broadcast_arrays(*x)
    found = np.array(np.broadcast_to(region.level(lines, 0.0, np) >= 0, lines[0].shape))
    others = [line[~found] for line in lines]
    near = np.zeros(len(others[0]), bool)
    for k, axis in enumerate(axes):
        for step in np.array([-slack, slack]) * (axis.high - axis.low):
            near |= region.level([*others[:k], others[k] + step, *others[k + 1 :]], 0.0, np) >= 0
    found[~found] = near
    return found
