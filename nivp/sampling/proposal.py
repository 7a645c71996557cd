"""Importance sampling of a box, for functions that fill almost none of it."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np
from scipy.ndimage import gaussian_filter1d

from nivp.problem.model import Axis
from nivp.progress import Tree

BINS = 112
REACH = 7.0  # standard deviations that the histograms cover on each side
UNIFORM_SHARE = 0.05


@dataclass(frozen=True)
class Proposal:
    """A density on a box that follows g² for a function g, with wider tails and a uniform share.

    It is a product of histograms in whitened coordinates z, where x = centre + root z: the VEGAS
    idea (Lepage 1978) in a frame that removes correlations. Checkpoints hold these names.
    """

    low: np.ndarray
    high: np.ndarray
    periodic: np.ndarray
    centre: np.ndarray
    root: np.ndarray
    bins: np.ndarray  # (d, BINS) probabilities

    @classmethod
    def uniform(cls, axes: Sequence[Axis]) -> Self:
        low = np.array([axis.low for axis in axes], float)
        high = np.array([axis.high for axis in axes], float)
        return cls(
            low,
            high,
            np.array([axis.periodic for axis in axes]),
            centre=(low + high) / 2,
            root=np.diag((high - low) / (2 * REACH)),
            bins=np.full((len(axes), BINS), 1 / BINS),
        )

    def tree(self) -> Tree:
        """What `Proposal(**tree)` takes."""
        return asdict(self)

    def sample(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Points (count, d) and weights such that Σ weights g(points) ≈ g's mean on the box."""
        return pooled([self], count, rng)

    def mapped(self, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points (n, d) for those of the unit cube, and weights with Σ weights g(points) ≈ ∫ g.

        None is rejected, so quasi-random points stay even. One that misses the box has no weight.
        """
        unit, anywhere = unit.T.copy(), unit[:, 0] < UNIFORM_SHARE
        rest = (unit[0] - UNIFORM_SHARE) / (1 - UNIFORM_SHARE)
        unit[0] = np.where(anywhere, unit[0] / UNIFORM_SHARE, rest)
        points, inside = self._placed(unit, anywhere)
        weights = inside * np.prod(self.high - self.low) / len(points) / self._density(points)
        return np.clip(points, self.low, self.high), weights

    def located(
        self,
        log_size: Callable[[np.ndarray], np.ndarray],
        rng: np.random.Generator,
        count: int = 8192,
        rounds: int = 60,
    ) -> Self:
        """Follow g, given points -> log|g|, by tempering. Nothing changes if g is all zero."""
        proposal, settled = self, 0
        for _ in range(rounds):
            points, weights = proposal.sample(count, rng)
            with np.errstate(all="ignore"):
                level = 2 * np.nan_to_num(log_size(points), nan=-np.inf, neginf=-np.inf)
            seen = np.isfinite(level)
            if not seen.any():
                continue
            mass, tempered = _temper(level[seen], np.log(weights[seen]))
            proposal = proposal.adapted(points[seen], mass)
            settled += not tempered
            if settled == 3:
                break
        return proposal

    def adapted(self, points: np.ndarray, mass: np.ndarray) -> Self:
        """Follow g, given a sample and `mass` = weights g² on it."""
        if not 0 < mass.sum() < np.inf:
            return self
        dimension = len(self.low)
        mass = mass / mass.sum()
        effective = 1 / np.sum(mass**2)
        centre = self._wrap(self.centre + mass @ self.displacement(points))
        offsets = replace(self, centre=centre).displacement(points)
        covariance = (offsets.T * mass) @ offsets
        if effective < 5 * dimension:  # too few points to trust: close in gradually
            covariance += 0.2 * self.root @ self.root.T
        root = _root(covariance, noise=4 / np.sqrt(effective))
        z = np.linalg.solve(root, offsets.T)
        counts = np.stack([np.histogram(row, BINS, (-REACH, REACH), weights=mass)[0] for row in z])
        blur = max(1.0, BINS / (2 * REACH) * effective**-0.3)
        # Widening costs efficiency along every axis, so there is less of it in many dimensions.
        widened = gaussian_filter1d(counts, blur, axis=1) ** (1 / (1 + 2 / np.sqrt(dimension)))
        widened /= widened.sum(axis=1, keepdims=True)
        flat = min(0.2, 0.6 / dimension)
        return replace(self, centre=centre, root=root, bins=(1 - flat) * widened + flat / BINS)

    def moved(self, centre: np.ndarray, stretch: np.ndarray) -> Self:
        """The same shape about another centre, under a linear map."""
        return replace(self, centre=self._wrap(centre), root=stretch @ self.root)

    def displacement(self, points: np.ndarray) -> np.ndarray:
        """Points less the centre, the short way round periodic axes."""
        offsets, length = points - self.centre, self.high - self.low
        return np.where(self.periodic, offsets - length * np.round(offsets / length), offsets)

    def _wrap(self, points: np.ndarray) -> np.ndarray:
        wrapped = self.low + (points - self.low) % (self.high - self.low)
        return np.where(self.periodic, wrapped, points)

    def _within(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        """Points in the box, and how many had to be drawn to find them."""
        batches, kept, drawn = [], 0, 0
        while kept < count:
            points, inside = self._draw(count, rng)
            chosen = np.flatnonzero(inside)[: count - kept]
            kept += len(chosen)
            drawn += chosen[-1] + 1 if kept == count else count
            batches.append(points[chosen])
        return np.concatenate(batches), drawn

    def _draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Points of the unbounded mixture, and which of them lie in the box."""
        dimension = len(self.low)
        # One point in each of `count` strata of every axis: a Latin hypercube.
        strata = rng.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1)
        unit = (strata + rng.random((dimension, count))) / count
        return self._placed(unit, rng.random(count) < UNIFORM_SHARE)

    def _placed(self, unit: np.ndarray, anywhere: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same, from points (d, n) of the unit cube and which of them are to be uniform."""
        length = self.high - self.low
        edges = np.linspace(-REACH, REACH, BINS + 1)
        cumulative = np.pad(np.cumsum(self.bins, axis=1), ((0, 0), (1, 0)))
        z = np.stack([np.interp(u, c, edges) for u, c in zip(unit, cumulative, strict=True)])
        offsets = (self.root @ z).T
        points = self._wrap(self.centre + offsets)
        within = np.where(
            self.periodic, np.abs(offsets) < length / 2, (points > self.low) & (points < self.high)
        )
        points[anywhere] = self.low + length * unit.T[anywhere]
        return points, anywhere | within.all(axis=1)

    def _density(self, points: np.ndarray) -> np.ndarray:
        """The mixture's density, relative to the uniform one."""
        z = np.linalg.solve(self.root, self.displacement(points).T)
        index = np.floor((z + REACH) * BINS / (2 * REACH))
        covered = ((index >= 0) & (index < BINS)).all(axis=0)
        chosen = np.take_along_axis(self.bins, np.clip(index, 0, BINS - 1).astype(int), axis=1)
        log_density = np.log(chosen * BINS / (2 * REACH)).sum(axis=0)
        log_density += np.log(self.high - self.low).sum() - np.linalg.slogdet(self.root)[1]
        return UNIFORM_SHARE + (1 - UNIFORM_SHARE) * covered * np.exp(log_density)


def pooled(
    proposals: Sequence[Proposal], count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """`count` points from each proposal, weighted as one sample of their mixture."""
    batches, drawn = zip(*(each._within(count, rng) for each in proposals), strict=True)
    points = np.concatenate(batches)
    densities = [n * each._density(points) for n, each in zip(drawn, proposals, strict=True)]
    return points, 1 / np.sum(densities, axis=0)


def _temper(level: np.ndarray, log_weights: np.ndarray) -> tuple[np.ndarray, bool]:
    """weights exp(level), flattened until enough points matter; and whether it had to be."""
    log_mass = level + log_weights
    log_mass -= log_mass.max()
    power = 1.0
    while True:
        mass = np.exp(power * log_mass)
        if mass.sum() ** 2 >= 0.03 * len(mass) * np.sum(mass**2):
            return mass, power < 1
        power *= 0.7


def _root(covariance: np.ndarray, noise: float) -> np.ndarray:
    """A square root that mixes axes as little as it can, and ignores correlations within noise."""
    deviation = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(deviation, deviation)
    significant = np.where(np.abs(correlation) > noise, correlation, 0.0)
    np.fill_diagonal(significant, 1.0)
    floor = 0.5 * np.linalg.eigvalsh(correlation)[0]
    if noise < 1 and np.linalg.eigvalsh(significant)[0] < floor:
        significant = correlation
    values, vectors = np.linalg.eigh(significant)
    return deviation[:, None] * (vectors * np.sqrt(np.maximum(values, 1e-12))) @ vectors.T
