"""Composite Gauss rules, for the length of an interval or for a density on it."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import roots_legendre

DISCRETE_NODES = 64  # in a cell, of the Legendre rule that stands in for a density


def composite_gauss(edges: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and the weights, each (cells, count), of a Gauss-Legendre rule on each cell."""
    (roots, weights), halves = gauss_legendre(count), np.diff(edges)[:, None] / 2
    return edges[:-1, None] + halves * (roots + 1), halves * weights


def weighted_gauss(
    edges: np.ndarray, count: int, density: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """On each cell, the rule with Σ wᵢ p(xᵢ) = ∫ p(x) ρ(x) dx for p of degree below 2 count.

    The nodes are the eigenvalues of the Jacobi matrix of ρ (Golub and Welsch 1969).

    Args:
        edges: Of the cells, (cells + 1,).
        count: The number of nodes in a cell.
        density: ρ, positive and smooth within each cell.

    Returns:
        The nodes and the weights, each (cells, count).
    """
    x, mass = composite_gauss(edges, DISCRETE_NODES)
    mass, s = mass * density(x), gauss_legendre(DISCRETE_NODES)[0]
    total = mass.sum(axis=1, keepdims=True)
    diagonal, beside = stieltjes(s, mass / total, count)
    jacobi = diagonal[..., None] * np.eye(count) + beside[:, None, :] * np.eye(count, k=-1)
    roots, vectors = np.linalg.eigh(jacobi)  # which reads the lower triangle
    return edges[:-1, None] + np.diff(edges)[:, None] * (roots + 1) / 2, total * vectors[:, 0] ** 2


def stieltjes(s: np.ndarray, mass: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The recurrence s pₖ = bₖ pₖ₊₁ + aₖ pₖ + bₖ₋₁ pₖ₋₁ of the polynomials that are orthonormal
    under a discrete measure, by Stieltjes's procedure (Gautschi 1982).

    Args:
        s: The points of the measure, (n,), many more than `count`.
        mass: Its weights, (…, n). Each row sums to one.
        count: The number of polynomials.

    Returns:
        a and b, each (…, count).
    """
    diagonal, beside = np.zeros((2, *mass.shape[:-1], count))
    previous, current = np.zeros_like(mass), np.sqrt(mass)  # polynomials times √mass
    for k in range(count):
        following = s * current - beside[..., k - 1, None] * previous
        diagonal[..., k] = np.sum(following * current, axis=-1)
        following -= diagonal[..., k, None] * current
        beside[..., k] = np.linalg.norm(following, axis=-1)
        previous, current = current, following / beside[..., k, None]
    return diagonal, beside


@lru_cache(maxsize=256)
def gauss_legendre(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and the weights on [−1, 1]."""
    roots, weights = roots_legendre(count)
    return roots, weights
