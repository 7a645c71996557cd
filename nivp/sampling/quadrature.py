"""Grids of points, and Gauss quadrature of a box."""

from collections.abc import Sequence

import numpy as np
from scipy.special import roots_legendre

from nivp.problem.model import Axis

GRID_DIMENSIONS = 3  # the most in which a full grid is affordable


def grid_points(lines: Sequence[np.ndarray]) -> np.ndarray:
    """All points (n, d) of the grid with these nodes on its axes; the last axis runs fastest."""
    return np.stack([c.ravel() for c in np.meshgrid(*lines, indexing="ij")], axis=1)


def gauss_grid(axes: Sequence[Axis], count: int) -> tuple[np.ndarray, np.ndarray]:
    """The Gauss-Legendre product rule of about `count` points (n, d); its weights sum to one."""
    roots, weights = roots_legendre(min(round(count ** (1 / len(axes))), 2048))
    lines = [axis.low + (axis.high - axis.low) * (roots + 1) / 2 for axis in axes]
    return grid_points(lines), grid_points([weights / 2] * len(lines)).prod(axis=1)
