"""Finite differences and interpolation along one axis."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse

from nivp.problem.model import Axis

Matrix: TypeAlias = np.ndarray | sparse.csr_array

INTERPOLATION_WIDTH = 10  # nodes of a local Lagrange polynomial
_EVEN_TOLERANCE = 1e-7  # share of a spacing by which nodes may be off and still count as even
_DENSE_LIMIT = 200  # below this many nodes, BLAS beats a sparse product on a stack of lines


def nodes(axis: Axis, count: int, crowding: float = 0.0) -> np.ndarray:
    """Evenly spaced, but for about 2 × crowding nodes that close in on each end.

    On even spacing, one-sided stencils of high order have growing modes. Crowding removes them.
    """
    if axis.periodic or not crowding:
        return np.linspace(axis.low, axis.high, count, endpoint=not axis.periodic)
    ramp = np.tanh((np.arange(count - 1) + 0.5) / crowding)
    distance = np.concatenate([[0.0], np.cumsum(ramp * ramp[::-1])])
    return axis.low + (axis.high - axis.low) * (distance / distance[-1])


def is_even(x: np.ndarray) -> bool:
    return bool(
        np.allclose(x, np.linspace(x[0], x[-1], len(x)), 0, _EVEN_TOLERANCE * (x[1] - x[0]))
    )


def weights(offsets: np.ndarray, derivative: int) -> np.ndarray:
    """Finite-difference weights: f⁽ᵏ⁾(0) ≈ Σⱼ wⱼ f(offsetsⱼ).

    wⱼ is the kth derivative at zero of the jth Lagrange polynomial, whose Taylor series is built
    a root at a time, as in Fornberg 1988.

    Args:
        offsets: The distinct nodes of n stencils, (n, width).
        derivative: k, which is below the width. Zero gives interpolation.

    Returns:
        The weights, (n, width).
    """
    width = offsets.shape[1]
    taylor = np.zeros((derivative + 1, *offsets.shape))
    taylor[0] = 1.0
    for root in range(width):
        others = np.arange(width) != root
        at = offsets[:, root, None]
        product = -at * taylor[:, :, others]
        product[1:] += taylor[:-1, :, others]
        taylor[:, :, others] = product / (offsets[:, others] - at)
    return math.factorial(derivative) * taylor[derivative]


def differences(axis: Axis, x: np.ndarray, derivative: int, order: int) -> sparse.csr_array:
    """The differentiation matrix (n, n) on the nodes x (n,), for an even order of accuracy.

    The stencils are centred, and are shifted inwards at the ends of an axis that is not periodic.
    """
    width = order + 2 * ((derivative + 1) // 2) - 1
    columns = _windows(axis, len(x), np.arange(len(x)) - width // 2, width)
    if axis.periodic and is_even(np.append(x, axis.high)):
        spacing = (axis.high - axis.low) / len(x)
        row = weights(spacing * (np.arange(width)[None] - width // 2), derivative)
        return _matrix(np.tile(row, (len(x), 1)), columns, len(x))
    return _matrix(weights(_unwrapped(axis, x, columns) - x[:, None], derivative), columns, len(x))


def damping(axis: Axis, x: np.ndarray, order: int) -> sparse.csr_array:
    """-DᵀD/h for an undivided difference D of high order (Kreiss and Oliger 1973).

    It removes a sawtooth as it crosses a cell at unit speed, and leaves smooth values alone.
    """
    width = order + 2
    first = np.arange(len(x) if axis.periodic else len(x) - width + 1)
    columns = _windows(axis, len(x), first, width)
    rows = weights(_unwrapped(axis, x, columns) - x[first, None], width - 1)
    rough = _matrix(rows / np.abs(rows).sum(axis=1, keepdims=True), columns, len(x))
    return sparse.csr_array(sparse.diags_array(-1 / np.gradient(x)) @ rough.T @ rough)


def _interpolation(axis: Axis, x: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each target, the weights and indices of the nodes around it."""
    width = min(INTERPOLATION_WIDTH, len(x))
    if axis.periodic:
        targets = axis.low + (targets - axis.low) % (axis.high - axis.low)
    columns = _windows(axis, len(x), np.searchsorted(x, targets) - width // 2, width)
    return weights(_unwrapped(axis, x, columns) - targets[:, None], 0), columns % len(x)


def interpolate(
    axes: Sequence[Axis], grid: Sequence[np.ndarray], values: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """From values (times, *grid) to (times, n), at points (n, d)."""
    rules = [_interpolation(*each) for each in zip(axes, grid, points.T, strict=True)]
    total = np.zeros((len(values), len(points)))
    for corner in np.ndindex(*(shares.shape[1] for shares, _ in rules)):
        shares, places = zip(
            *((s[:, k], i[:, k]) for (s, i), k in zip(rules, corner, strict=True)), strict=True
        )
        total += math.prod(shares) * values[(slice(None), *places)]
    return total


def regridding(
    axes: Sequence[Axis], source: Sequence[np.ndarray], target: Sequence[np.ndarray]
) -> list[Matrix]:
    """One matrix an axis, which together take values from one grid to another."""
    each = zip(axes, source, target, strict=True)
    return [fastest(interpolation_matrix(*line), len(axes)) for line in each]


def interpolation_matrix(axis: Axis, x: np.ndarray, targets: np.ndarray) -> sparse.csr_array:
    """From values at the nodes x to values at the targets, by local Lagrange polynomials."""
    return _matrix(*_interpolation(axis, x, targets), len(x))


def fastest(matrix: sparse.csr_array, dimension: int) -> Matrix:
    """The matrix in the form, dense or sparse, in which `along` applies it faster."""
    return matrix.toarray() if dimension > 1 and matrix.shape[1] <= _DENSE_LIMIT else matrix


def along(matrix: Matrix, values: np.ndarray, axis: int) -> np.ndarray:
    """Apply a matrix to every line of `values` along an axis."""
    if values.ndim == 1:
        return matrix @ values
    before, count, after = values.shape[:axis], values.shape[axis], values.shape[axis + 1 :]
    if sparse.issparse(matrix):
        lines = np.moveaxis(values, axis, 0).reshape(count, -1)
        return np.moveaxis((matrix @ lines).reshape(-1, *before, *after), 0, axis)
    if not after:
        return (values.reshape(-1, count) @ matrix.T).reshape(*before, -1)
    return (matrix @ values.reshape(math.prod(before), count, -1)).reshape(*before, -1, *after)


def along_each(matrices: Sequence[Matrix], values: np.ndarray) -> np.ndarray:
    for axis, matrix in enumerate(matrices):
        values = along(matrix, values, axis)
    return values


def _windows(axis: Axis, count: int, first: np.ndarray, width: int) -> np.ndarray:
    """Runs of indices. On a periodic axis they may pass either end."""
    first = first if axis.periodic else np.clip(first, 0, count - width)
    return first[:, None] + np.arange(width)


def _unwrapped(axis: Axis, x: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The places of these nodes, where an index beyond an end stands for a periodic image."""
    return x[columns % len(x)] + (axis.high - axis.low) * (columns // len(x))


def _matrix(entries: np.ndarray, columns: np.ndarray, count: int) -> sparse.csr_array:
    rows = np.repeat(np.arange(len(entries)), entries.shape[1])
    places = (rows, columns.ravel() % count)
    return sparse.csr_array((entries.ravel(), places), shape=(len(entries), count))
