"""How far each axis extends beyond the box, and the measure in which errors count there.

An error matters where signals that reach the box come from. Those that travel for a time τ come
from the box, widened by their speed and blurred by their diffusion. In many dimensions these
measures hardly overlap for different τ, so the train is rounded in a mixture of them.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from nivp.basis.orthogonal import OrthogonalBasis
from nivp.paths.axes import OpenAxis
from nivp.paths.coordinates import Coordinate
from nivp.progress import Tree

AGES = 9  # values of τ that are averaged, where one product measure serves them all
LEAST_WEIGHT = 1e-16  # of the greatest, so that dividing by a weight's root stays harmless
LEAST_POLYNOMIAL_WEIGHT = 1e-10  # likewise, so that the values at all nodes stay tame
OVERLAP = 32  # see `mixture`
FEW_AXES, MOST_MEASURES = 8, 8  # up to which one measure always serves; and the most in a mixture
KNOTS = 65  # at which the weight of an axis's polynomials is tabulated
SPONGE_EXPONENT = 9  # the greatest power of the tolerance in a sponge's Gaussian, lest it underflow
BLURS = 64  # Gaussians, spread evenly over the widened box, whose mean is a measure's density
NARROWEST_BLUR = 0.35  # of the median gap between the nodes
BLUR_EXPONENT = 100  # the greatest exponent of such a Gaussian, lest it underflow
MIXTURE_AGES = 257  # values of τ among which those of a mixture are chosen


@dataclass(frozen=True)
class Beyond:
    """What lies beyond one end of an axis. All is zero unless that end is open.

    `drift` and `spread` are in the axis's coordinate, and the widths in x.
    """

    drift: float = 0.0  # how far signals are carried towards the box in the time span
    spread: float = 0.0  # the standard deviation by which they diffuse in it
    margin: float = 0.0  # from beyond which nothing arrives
    sponge: float = 0.0  # the width of a viscous layer after that, which smooths what passes
    viscosity: float = 0.0
    natural: bool = False  # whether the end is a face with a condition of `analysis/walls.py`
    closed: bool = False  # whether the diffusion vanishes at the end, so that no path passes it


@dataclass(frozen=True)
class Reach:
    """One axis of the box, and its surroundings."""

    low: float
    high: float
    periodic: bool
    ends: tuple[Beyond, Beyond]
    paths: OpenAxis | None = None  # if they gave the ends; the axis then starts with polynomials
    tolerance: float = 0.0  # for which they did
    most_polynomials: int | None = None  # beyond which its functions are spectral ones
    low_degree: bool = False  # whether the solution is known to be a polynomial of low degree

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        before, after = (Beyond(**end) for end in tree["ends"])
        paths = OpenAxis.from_tree(tree["paths"]) if tree.get("paths") else None
        box = tree["low"], tree["high"], tree["periodic"]
        later = {
            key: tree[key] for key in ("tolerance", "most_polynomials", "low_degree") if key in tree
        }
        return cls(*box, (before, after), paths, **later)

    def tree(self) -> Tree:
        paths = self.paths.tree() if self.paths else None
        return vars(self) | {"ends": [dict(vars(end)) for end in self.ends], "paths": paths}

    @property
    def coordinate(self) -> Coordinate:
        return self.paths.coordinate if self.paths else Coordinate()

    def polynomials(self, count: int) -> OrthogonalBasis | None:
        """Those that are orthonormal under the mean of the measures, if the axis can use them."""
        if not self.paths or (self.most_polynomials is not None and count > self.most_polynomials):
            return None
        return OrthogonalBasis(*self.limits, count, self.coordinate, _log_weight(self))

    @property
    def limits(self) -> tuple[float, float]:
        before, after = (end.margin + end.sponge for end in self.ends)
        return self.low - before, self.high + after

    def narrowed(self, share: float) -> Self:
        """With margins that are this share as wide, in the axis's coordinate."""
        y, ends = self.coordinate, []
        for outward, face, end in zip((-1, 1), (self.low, self.high), self.ends, strict=True):
            if end.margin and not end.closed:
                limit = y.inverse(y(face) + share * (y(face + outward * end.margin) - y(face)))
                margin = share * end.margin if y.linear else float(abs(limit - face))
                end = replace(end, margin=margin)
            ends.append(end)
        return replace(self, ends=(ends[0], ends[1]))

    def viscosity(self, x: np.ndarray, tolerance: float) -> np.ndarray:
        """The sponges' viscosity at x.

        Each is a Gaussian about the limit, which falls to √tolerance of its peak at the margin.
        """
        total = np.zeros_like(x)
        for end, limit in zip(self.ends, self.limits, strict=True):
            if end.sponge:
                total += end.viscosity * tolerance ** np.minimum(
                    ((x - limit) / end.sponge) ** 2 / 2, SPONGE_EXPONENT
                )
        return total

    def weights(self, x: np.ndarray, rule: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """Compute the weights of this axis in each of J product measures.

        The density for a travel time τ is that of the box, widened at each end by τ · drift and
        convolved with a Gaussian of the deviation √τ · spread.

        Args:
            x: The nodes of a quadrature rule, (n,).
            rule: Its weights, (n,).
            ages: Values of τ as shares of the span, (J, m). A measure is the mean over one row.

        Returns:
            The weights (J, n), of which each row sums to one.
        """
        before, after = self.ends
        if not (before.margin or after.margin):
            return np.tile(rule / rule.sum(), (len(ages), 1))
        count, ages = len(ages), ages.reshape(-1, 1)
        along = np.linspace(0, 1, 2 * BLURS + 1)[1::2, None, None]
        x, rule = self._gaussian_scale(x), rule * self.coordinate.slope(x)
        low = self.coordinate(self.low) - before.drift * ages
        high = self.coordinate(self.high) + after.drift * ages
        # No blur is narrower than the gaps between the nodes, or between the places it is put.
        least = np.maximum(NARROWEST_BLUR * np.median(rule), (high - low) / len(along))
        widths = np.sqrt(ages) * (before.spread + along * (after.spread - before.spread))
        widths = np.maximum(widths, least)
        deviations = (x - low - along * (high - low)) / widths
        blurs = np.exp(-np.minimum(deviations**2 / 2, BLUR_EXPONENT))
        density = np.mean(blurs / widths, axis=0)
        weights = rule * (density + LEAST_WEIGHT * density.max(axis=1, keepdims=True))
        weights = weights / weights.sum(axis=1, keepdims=True)
        return np.asarray(weights.reshape(count, -1, len(x)).mean(axis=1))

    def _gaussian_scale(self, x: np.ndarray) -> np.ndarray:
        """The coordinate, stretched beyond the drift's reach to make the paths' tails normal."""
        y = self.coordinate(x)
        if not self.paths:
            return np.asarray(y)
        deviations = self.paths.deviations(x)
        for outward, face, end in zip((-1, 1), (self.low, self.high), self.ends, strict=True):
            edge = self.coordinate(face) + outward * end.drift
            if end.spread and not end.closed:
                y = np.where(outward * (y - edge) > 0, edge + outward * end.spread * deviations, y)
        return np.asarray(y)


@lru_cache(maxsize=1024)
def _log_weight(reach: Reach) -> tuple[float, ...]:
    y = np.linspace(reach.coordinate(reach.limits[0]), reach.coordinate(reach.limits[1]), KNOTS)
    x = reach.coordinate.inverse(y)
    rule = 2 * (y[1] - y[0]) / reach.coordinate.slope(x)  # twice, for a blur that the knots resolve
    weight = reach.weights(x, rule, np.linspace(0, 1, AGES)[None] ** 2)[0]
    return tuple(np.log(np.maximum(weight / weight.max(), LEAST_POLYNOMIAL_WEIGHT)).tolist())


def mixture(reaches: list[Reach]) -> np.ndarray:
    """(J, ages): the values of τ that each product measure of the mixture averages.

    Two product measures overlap while Σₖ log(ratio of their variances along axis k)² stays below
    about OVERLAP, which puts their mean log-likelihoods four standard deviations apart. A
    polynomial of low degree cannot be large in one of them and small in another, so it needs one.
    """
    ages = np.linspace(0, 1, MIXTURE_AGES) ** 2
    lengths = [each.coordinate(each.high) - each.coordinate(each.low) for each in reaches]
    variances = np.array(
        [
            (length + ages * sum(end.drift for end in reach.ends)) ** 2 / 12
            + ages * max(end.spread for end in reach.ends) ** 2
            for reach, length in zip(reaches, lengths, strict=True)
        ]
    )
    path = np.cumsum([0, *np.linalg.norm(np.diff(np.log(variances)), axis=0)]) / math.sqrt(OVERLAP)
    if path[-1] <= 1 or len(reaches) <= FEW_AXES or all(each.low_degree for each in reaches):
        return np.linspace(0, 1, AGES)[None] ** 2
    return np.interp(
        np.linspace(0, path[-1], min(math.ceil(path[-1]) + 1, MOST_MEASURES)), path, ages
    )[:, None]
