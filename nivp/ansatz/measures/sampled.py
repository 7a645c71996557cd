"""Measures by quasi-Monte Carlo, for an ansatz that can only be read point by point."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
from sympy import Expr

from nivp.ansatz.measures.base import (
    Estimate,
    Lines,
    Measures,
    Moments,
    Reader,
    moments_of,
    partials_in,
)
from nivp.ansatz.measures.broad import broad_marginal
from nivp.problem.model import Axis
from nivp.sampling.cells import edges_around
from nivp.sampling.proposal import Proposal
from nivp.sampling.quasi import by_rejection, sobol
from nivp.sampling.streams import stream

Weighted = tuple[np.ndarray, np.ndarray]  # points (n, d), and weights with Σ weights g ≈ ∫ g
Draw = Callable[[np.ndarray], Weighted]  # from points of the unit cube

POINTS = 1 << 16  # the most points of an integral
COORDINATES = 1 << 20  # of all points together, which bounds the work in many dimensions
REPLICATES = 8  # scramblings, whose scatter gives the standard error
LEAST_POINTS = 1 << 10  # of an integral, and the size of a pilot sample
ROUGH_DIVISOR = 32  # a rough answer takes this many times fewer points
# Thresholds on Kish's effective sample size of uniform points, over their number. Above the first,
# integrals need no importance sampling. Above the second, a field of one sign counts as broad.
EVEN_ENOUGH, BROAD = 0.5, 0.1
ONE_SIGN = 0.9  # |∫u| / ∫|u|, above which a field counts as having one sign
BROAD_BUDGET = 2  # the points of all broad marginals of one kind, over those of an integral
PAIRS = 6  # of axes, among whose marginals the points are shared


class SampledMeasures(Measures):
    def __init__(self, reader: Reader, first: Proposal, rough: bool = False) -> None:
        """The search for the solution starts at `first`. `rough` takes far fewer points."""
        super().__init__(reader)
        self.first, self.count = first, budget(len(self.axes), rough)
        self._pilot = cache(self._even_values)
        self.proposal, self._masses = cache(self._located), cache(self._sampled)

    def integral(self, tree: Expr) -> Estimate:
        names = tuple(sorted({name for name, _ in partials_in(tree)}))
        if self.reader.region:
            return self._region_integral(tree)
        return sampled_integral(self, tree, self._draw(names), self.count)

    def marginal(self, name: str, axes: Sequence[int], points: np.ndarray) -> np.ndarray:
        others = [k for k in range(len(self.axes)) if k not in axes]
        if not others:
            return self.values(name, points[:, np.argsort(axes)])
        proposal, found = self.proposal((name,)), []
        unit = sobol(self.count // REPLICATES, len(others), stream(0, "marginal"))
        for point in points:
            rest, weights = (
                _conditional(proposal, list(axes), others, point).mapped(unit)
                if proposal
                else evenly([self.axes[k] for k in others], unit)
            )
            whole = np.hstack([np.tile(point, (len(rest), 1)), rest])
            found.append(weights @ self.values(name, whole[:, np.argsort([*axes, *others])]))
        return np.array(found)

    def cell_marginal(self, name: str, lines: Lines) -> np.ndarray:
        points, masses = self._masses(name)
        if self._is_broad(name):
            even = evenly(self.axes, sobol(LEAST_POINTS, len(self.axes), stream(0, "common")))[0]
            share = BROAD_BUDGET * self.count // (len(self.axes) if len(lines) == 1 else PAIRS)
            field = partial(self.values, name)
            return broad_marginal(field, self.axes, lines, even, masses.sum(), share)
        edges = [edges_around(nodes) for nodes in lines.values()]
        sums = np.histogramdd(points[:, list(lines)], edges, weights=masses)[0]
        return np.asarray(sums / math.prod(np.ix_(*map(np.diff, edges))))

    def moments(self, name: str) -> Moments:
        points, masses = self._masses(name)
        return moments_of(self.axes, [(x, np.abs(masses)) for x in points.T])

    def sample(self, name: str, count: int, rng: np.random.Generator) -> np.ndarray:
        return drawn_by_size(self, name, self._draw((name,)), count, rng)

    def _region_integral(self, tree: Expr) -> Estimate:
        """Integrate on points that follow the region.

        Uniform points would mostly miss it: a ball fills 1/400 of its box in ten dimensions.
        """
        rng, wanted = stream(0, "integral"), partials_in(tree)
        unit = [sobol(self.count // REPLICATES, len(self.axes), rng) for _ in range(REPLICATES)]
        points, weights = self._draw(())(np.vstack(unit))
        partials = self.reader.partials(points, wanted) if wanted else {}
        return _estimate(weights * self.evaluated(tree, partials, [*points.T]))

    def _sampled(self, name: str) -> Weighted:
        points, weights = self._draw((name,))(sobol(self.count, len(self.axes), stream(0, "mass")))
        return points, weights * self.values(name, points)

    def _even_values(self, name: str) -> np.ndarray:
        unit = stream(0, "quadrature").random((LEAST_POINTS, len(self.axes)))
        return self.values(name, evenly(self.axes, unit)[0])

    def _is_broad(self, name: str) -> bool:
        values = self._pilot(name)
        one_sign = abs(values.sum()) > ONE_SIGN * np.abs(values).sum()
        return bool(one_sign and _effective_share(values) > BROAD and not self.reader.region)

    def _draw(self, names: tuple[str, ...]) -> Draw:
        proposal = self.proposal(names) if names or self.reader.region else None
        return lambda unit: proposal.mapped(unit) if proposal else evenly(self.axes, unit)

    def _located(self, names: tuple[str, ...]) -> Proposal | None:
        """A proposal that follows the named fields, or the region itself if none is named.

        It is None if uniform points will do, since adapting to a broad solution only adds noise.
        """

        def size(points: np.ndarray) -> np.ndarray:
            if not names:
                return self.confined(np.ones(len(points)), points.T)
            return np.sum([np.abs(self.values(name, points)) for name in names], axis=0)

        rng = stream(0, "quadrature")
        sizes = size(evenly(self.axes, rng.random((LEAST_POINTS, len(self.axes))))[0])
        if _effective_share(sizes) > EVEN_ENOUGH:
            return None
        return self.first.located(lambda points: np.log(size(points)) / 2, rng)


def _effective_share(values: np.ndarray) -> float:
    """(mean |u|)² / mean u², which is one for a constant and small for a narrow bump."""
    sizes = np.abs(values) / (np.abs(values).max() or 1.0)
    return float(sizes.mean() ** 2 / (np.mean(sizes**2) or 1.0))


def budget(dimension: int, rough: bool = False) -> int:
    """The number of points for an integral, which is a power of two."""
    most = min(POINTS, COORDINATES // dimension) // (ROUGH_DIVISOR if rough else 1)
    return max(1 << int(math.log2(most)), LEAST_POINTS)


def evenly(axes: Sequence[Axis], unit: np.ndarray) -> Weighted:
    """Map points (n, d) of the unit cube onto the box, with equal weights."""
    low, high = np.array([(axis.low, axis.high) for axis in axes], float).T
    return low + (high - low) * unit, np.full(len(unit), np.prod(high - low) / len(unit))


def sampled_integral(
    measures: Measures,
    tree: Expr,
    draw: Draw,
    count: int,
    cube: Callable[[int, int, np.random.Generator], np.ndarray] = sobol,
) -> Estimate:
    """Integrate an expression f in the fields by randomised quasi-Monte Carlo.

        ∫ f(u, x) = ∫ [f(u, x) − f(0, x)] + ∫ f(0, x)

    The first part vanishes where the fields do, so it takes points that follow them. The second
    takes uniform points.

    Args:
        measures: Gives the fields and the box.
        tree: f.
        draw: Maps points (n, d) of the unit cube to weighted points that follow the fields.
        count: The number of points, which REPLICATES independent sets share.
        cube: (n, d, rng) -> one such set in the unit cube.

    Returns:
        The integral, with a standard error from the scatter between the sets.
    """
    wanted, rng, terms = partials_in(tree), stream(0, "integral"), []
    zeros = dict.fromkeys(wanted, np.zeros(()))

    def background(points: np.ndarray) -> np.ndarray:
        values = measures.evaluated(tree, zeros, [*points.T])
        return np.where(np.isfinite(values) | (not wanted), values, 0.0)

    unit = np.vstack(
        [cube(count // REPLICATES, len(measures.axes), rng) for _ in range(REPLICATES)]
    )
    points, weights = evenly(measures.axes, unit)
    terms.append(weights * background(points))
    if wanted:
        points, weights = draw(unit)
        values = measures.evaluated(tree, measures.reader.partials(points, wanted), [*points.T])
        terms.append(weights * (values - background(points)))
    return _estimate(np.sum(terms, axis=0))


def _estimate(total: np.ndarray) -> Estimate:
    """The sum and its standard error, from the weighted terms of one replicate after another."""
    scatter = total.reshape(REPLICATES, -1).sum(axis=1).std(ddof=1) * math.sqrt(REPLICATES)
    return Estimate(float(total.sum()), float(np.abs(total).sum()), float(scatter))


def drawn_by_size(
    measures: Measures, name: str, draw: Draw, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Points (count, d) with a density ∝ |field|, by rejection from those of `draw`."""

    def weighted(batch: int) -> Weighted:
        points, weights = draw(rng.random((batch, len(measures.axes))))
        return points, weights * np.abs(measures.values(name, points))

    return by_rejection(weighted, count, rng)


def _conditional(
    proposal: Proposal, axes: list[int], others: list[int], point: np.ndarray
) -> Proposal:
    """The proposal for the `others` (o), given that the `axes` (a) have the values `point`.

    Its mean m and covariance C are conditioned as those of a Gaussian would be:

        mₒ + Cₒₐ Cₐₐ⁻¹ (point − mₐ),        Cₒₒ − Cₒₐ Cₐₐ⁻¹ Cₐₒ.
    """
    covariance, whole = proposal.root @ proposal.root.T, proposal.centre.copy()
    slopes = np.linalg.solve(covariance[np.ix_(axes, axes)], covariance[np.ix_(axes, others)]).T
    squares, vectors = np.linalg.eigh((covariance[others] - slopes @ covariance[axes])[:, others])
    whole[axes] = point
    kept = {key: value[others] for key, value in vars(proposal).items()}
    rest = replace(proposal, **kept)
    root = (vectors * np.sqrt(np.abs(squares))) @ vectors.T
    centre = rest.centre + slopes @ proposal.displacement(whole)[axes]
    return replace(rest, root=root).moved(centre, np.eye(len(others)))
