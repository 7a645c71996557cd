"""Quasi-Monte Carlo points, and unweighted draws from weighted ones."""

import warnings
from collections.abc import Callable

import numpy as np

MOST_DRAWS = 200  # candidates for each point that is kept, before `by_rejection` gives up
BATCH = 1 << 14


def sobol(count: int, dimension: int, rng: np.random.Generator) -> np.ndarray:
    """(count, dimension): scrambled Sobol' points of the unit cube. `count` is a power of two."""
    from scipy.stats import qmc  # which takes most of a second to import

    return np.asarray(qmc.Sobol(dimension, seed=rng).random(count))


def kronecker(count: int, dimension: int) -> np.ndarray:
    """(count, dimension): frac(½ + n g⁻ᵏ), where g^(dimension + 1) = g + 1. Any run is even."""
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    return (0.5 + np.outer(np.arange(1, count + 1), ratio ** -np.arange(1.0, dimension + 1))) % 1


def latin_hypercube(count: int, dimension: int, rng: np.random.Generator) -> np.ndarray:
    strata = rng.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1).T
    return (strata + rng.random((count, dimension))) / count


def by_rejection(
    weighted: Callable[[int], tuple[np.ndarray, np.ndarray]], count: int, rng: np.random.Generator
) -> np.ndarray:
    """`count` independent points of a density, given n -> points (n, d) and importance weights.

    Those with the largest weight / uniform are kept. That is rejection sampling whose bound is the
    first key left out, so candidates are drawn until no weight passes it (after Caffo, Booth and
    Davison 2002). The result is empty if every weight is zero.
    """
    kept: list[np.ndarray] = []
    keys, masses, excess, total = np.empty(0), np.empty(0), 1.0, 0.0
    for _ in range(MOST_DRAWS * count // BATCH + 4):
        points, weights = weighted(BATCH)
        keys = np.append(keys, weights / (1 - rng.random(len(weights))))
        best, total = np.argsort(-keys)[: count + 1], total + weights.sum()
        kept = [np.concatenate([*kept, points])[best]]
        keys, masses = keys[best], np.append(masses, weights)[best]
        if len(keys) > count and keys[-1] > 0:
            excess = np.maximum(masses - keys[-1], 0).sum() / total
            if excess < 0.03 / np.sqrt(count):  # far below what so many points can show
                break
    else:
        if total:
            warnings.warn(
                f"The field is hard to sample: about {excess:.1%} of it is under-represented.",
                stacklevel=4,
            )
    return rng.permutation(kept[0][:count][keys[:count] > 0])
