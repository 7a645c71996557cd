"""Samples of a curved region, which in many dimensions fills almost none of its box."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Self

import numpy as np

from nivp.problem.analysis.probes import at_points
from nivp.problem.model import Region
from nivp.progress import Tree
from nivp.sampling.proposal import Proposal

CHAINS = 1 << 15  # for each of the two densities in the pool
SWEEPS = 24  # of a chain over all axes

Density = Callable[[int, np.ndarray], np.ndarray]  # (axis, positions) -> its factor of a weight


@dataclass(frozen=True)
class Interior(Proposal):
    """A proposal that keeps to a region within its box, and does not follow the solution.

    Its means are under the `density`, which falls off in the margins beyond open faces.
    """

    region: Region
    density: Density

    def tree(self) -> Tree:
        return {each.name: getattr(self, each.name) for each in fields(Proposal)}

    def sample(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Points (count, d) and weights with Σ weights g(points) ≈ g's mean in the region."""
        points, weights = _pool(self.region, self.density, tuple(self.low), tuple(self.high))
        chosen = rng.choice(len(points), count, replace=count > len(points))
        return points[chosen], weights[chosen] / weights[chosen].sum()

    def located(
        self,
        log_size: Callable[[np.ndarray], np.ndarray],
        rng: np.random.Generator,
        count: int = 0,
        rounds: int = 0,
    ) -> Self:
        return self

    def adapted(self, points: np.ndarray, mass: np.ndarray) -> Self:
        return self


@lru_cache(maxsize=4)
def _pool(
    region: Region, density: Density, low: tuple[float, ...], high: tuple[float, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Points (n, d) of the region, and weights (n,) that give them the density, up to a factor.

    Nearly all of a region's volume lies near its edge, and much of a solution does not. So half of
    the points have the density itself, and half have it times level^(d/2). Each is the end of a
    Metropolis chain that redraws one coordinate at a time. The chains start from uniform points
    that fall inside, so that they reach every part of a region that has several.
    """
    rng, d = np.random.default_rng(0), len(low)

    def level(x: np.ndarray) -> np.ndarray:
        return np.nan_to_num(at_points(region.level, list(x), 0.0)).clip(0)

    x = np.vstack([region.centre, rng.uniform(low, high, (8 * CHAINS, d))]).T
    x = x[:, np.resize(np.flatnonzero(level(x)), 2 * CHAINS)]
    powers, now = np.repeat([0, d / 2], CHAINS), level(x)
    for k in np.tile(np.arange(d), SWEEPS):
        before, x[k] = x[k].copy(), rng.uniform(low[k], high[k], 2 * CHAINS)
        proposed = level(x)
        odds = (proposed / now) ** powers * density(k, x[k]) / density(k, before)
        accepted = (proposed > 0) & (rng.random(2 * CHAINS) < odds)
        x[k], now = np.where(accepted, x[k], before), np.where(accepted, proposed, now)
    leaning = (now / now.max()) ** (d / 2)
    return np.ascontiguousarray(x.T), 1 / (1 + leaning / leaning[:CHAINS].mean())
