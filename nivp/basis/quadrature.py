"""Composite Gauss rules, for the length of an interval or for a density on it."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import roots_legendre

DISCRETE_NODES = 64  # in a cell, of the Legendre rule that stands in for a density


def composite_gauss(edges: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and the weights, each (cells, count), of a Gauss-Legendre rule on each cell."""
    (roots, weights), halves = _legendre(count), np.diff(edges)[:, None] / 2
    return edges[:-1, None] + halves * (roots + 1), halves * weights


def weighted_gauss(
    edges: np.ndarray, count: int, density: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """On each cell, the rule with Σ wᵢ p(xᵢ) = ∫ p(x) ρ(x) dx for p of degree below 2 count.

    Stieltjes's procedure finds the recurrence βₖ₊₁ pₖ₊₁ = (s − αₖ) pₖ − βₖ pₖ₋₁ of the polynomials
    that are orthonormal under ρ. The nodes are the eigenvalues of its tridiagonal matrix (Golub and
    Welsch 1969; Gautschi 2004, section 2.2).

    Args:
        edges: Of the cells, (cells + 1,).
        count: The number of nodes in a cell.
        density: ρ, positive and smooth within each cell.

    Returns:
        The nodes and the weights, each (cells, count).
    """
    x, mass = composite_gauss(edges, DISCRETE_NODES)
    mass, s = mass * density(x), _legendre(DISCRETE_NODES)[0]
    total = mass.sum(axis=1, keepdims=True)
    jacobi = np.zeros((len(x), count + 1, count + 1))
    previous, current = np.zeros_like(x), np.sqrt(mass / total)  # polynomials times √mass
    for k in range(count):
        jacobi[:, k, k] = np.sum(s * current**2, axis=1)
        following = (s - jacobi[:, k, k, None]) * current - jacobi[:, k, k - 1, None] * previous
        jacobi[:, k + 1, k] = np.linalg.norm(following, axis=1)
        previous, current = current, following / jacobi[:, k + 1, k, None]
    roots, vectors = np.linalg.eigh(jacobi[:, :count, :count])
    return edges[:-1, None] + np.diff(edges)[:, None] * (roots + 1) / 2, total * vectors[:, 0] ** 2


@lru_cache(maxsize=256)
def _legendre(count: int) -> tuple[np.ndarray, np.ndarray]:
    roots, weights = roots_legendre(count)
    return roots, weights
