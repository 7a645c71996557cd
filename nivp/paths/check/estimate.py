"""The relative L2 error of a solution in its box, and its uncertainty, from sums along paths."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nivp.paths.check.derivatives import DIFFERENCE_ERROR, Derivatives
from nivp.paths.check.interpolant import Interpolant, State
from nivp.paths.check.residual import summed
from nivp.paths.check.scope import Inapplicable, steps_for
from nivp.paths.check.walk import Walk
from nivp.problem.analysis.features import find_features
from nivp.problem.model import Pde
from nivp.sampling.quadrature import GRID_DIMENSIONS

SIGNIFICANT = 3.0  # standard errors, by which a measured error must stand out from the noise
FEWEST_POINTS, FEWEST_PATHS = 16, 8  # the starting points, and the paths from each
MOST_POINTS, MOST_PATHS = 128, 512
SUSPICIOUS = 1.0  # standard errors above the expected error, from which on there is a second pass
POINT_DEVIATIONS = 1.5  # standard errors of the choice of points, by which a range is widened
MOST_SECONDS = 4.0  # nominal, for each pass
SECOND_PASS_SECONDS = 1.5  # the least for the second, since it is rare and decides the verdict
STEP_BIAS = 0.1  # the share of a measured error that the paths' steps are allowed in any case
LEAST_SPREAD = 16  # the effective number of the quadrature's points that must see the solution
MOST_ESCAPED = 0.25  # the share of the paths that may leave what was solved
BATCH = 1 << 22  # coordinates that are read at once, which bounds the memory
ROUNDING = 1e-11  # the relative error that the derivatives of a stored state may leave
SMOOTH_NODES, ROUGH_NODES = 6, 4  # of a stencil in time, for a smooth solution and for any other
COEFFICIENT_PROBES = 256  # the most points at which the coefficients are read to choose the steps
# The cost model of `_affordable`. A step of the paths takes, for each axis, STEP_CALL nominal
# seconds in calls to NumPy and STEP_NUMBER for each path. Its other work counts as so many axes.
STEP_CALL, STEP_NUMBER, STEP_OVERHEAD_AXES = 4e-5, 1.5e-7, 8
CALLS_PER_INTERVAL = 2  # to read a state, apart from those that the walk makes


class Cost(NamedTuple):
    """The nominal seconds of reading a state: for each call, and for each point in it."""

    call: float
    value: float
    partials: float  # of all that the equation reads


@dataclass(frozen=True)
class Finding:
    """The relative error at the end: as measured, and the range in which it lies."""

    error: float
    least: float
    most: float
    paths: int


class _Pass(NamedTuple):
    """The squared relative error from some paths, its standard error, and a bound on the bias."""

    square: float
    noise: float
    bias: float  # of the error itself
    paths: int

    def bound(self, deviations: float) -> float:
        """The error so many standard errors above the measured one, or below, with all the bias."""
        error, sign = math.sqrt(max(self.square + deviations * self.noise, 0)), np.sign(deviations)
        return max(float(error + sign * (STEP_BIAS * error + self.bias)), 0.0)

    def finding(self) -> Finding:
        return Finding(self.bound(0), self.bound(-SIGNIFICANT), self.bound(SIGNIFICANT), self.paths)


@dataclass(frozen=True)
class Check:
    """All that the check of one solution needs.

    Attributes:
        pde: A problem for which `scope.require_paths` passes.
        states: As an `Interpolant` takes them.
        points, shares: A quadrature of the box, (n, d) and (n,).
        cost: Of reading a state.
        expected: The error that the solver claims. Only a greater one is measured twice.
        chance: With which paths may leave the region that was solved, through one face.
    """

    pde: Pde
    states: Sequence[State]
    points: np.ndarray
    shares: np.ndarray
    cost: Cost
    expected: float
    chance: float

    def run(self, seconds: float, streams: Callable[[int], np.random.Generator]) -> Finding:
        """Measure the error in about so many nominal seconds. `streams` gives each pass its noise.

        An error that may exceed the expected one is measured again, with new paths whose steps are
        half as long. A gap between the two ranges is the steps' error, and widens the result.

        Raises:
            Inapplicable: If the paths can say nothing about this solution.
        """
        pde, few = self.pde, self.pde.dimension <= GRID_DIMENSIONS
        # Wider stencils in time pay where states are cheap to read and the solution is smooth.
        start = find_features(pde, ["initial"]).axes if few and not pde.bounds else ()
        smooth = bool(start) and all(axis.smooth for axis in start)
        interpolant = Interpolant(pde, self.states, nodes=SMOOTH_NODES if smooth else ROUGH_NODES)
        derivatives = Derivatives(pde, interpolant, differences=self._reads()[0])
        if derivatives.diffusion.partials and any(
            len(each.stencil) == 1 for each in interpolant.intervals if each.late > each.early
        ):
            raise Inapplicable("the equation is nonlinear, and the steps are too few")
        walk, own = Walk(pde, derivatives, self.chance), (pde.fields[0], ())
        squares = self.states[-1].partials(self.points, [own])[own] ** 2
        mass = self.shares * squares
        if not mass.sum() ** 2 > (0 if few else LEAST_SPREAD) * np.sum(mass**2):
            raise Inapplicable("the solution fills too little of the box for paths to find it")
        steps = steps_for(walk, self.points[:: len(self.points) // COEFFICIENT_PROBES + 1])
        count, fewest_seconds = self._affordable(walk, steps, seconds)
        if fewest_seconds > MOST_SECONDS:
            raise Inapplicable("the solution is too costly to read along enough paths")
        first = self._pass(walk, mass, steps, count, streams)
        if not first.bound(-SUSPICIOUS) > self.expected:
            return first.finding()
        count, _ = self._affordable(walk, 2 * steps, max(seconds, SECOND_PASS_SECONDS))
        second = self._pass(walk, mass, 2 * steps, count, lambda k: streams(k + 2))
        one, other = first.finding(), second.finding()
        gap = max(one.least - other.most, other.least - one.most, 0.0)
        return second._replace(bias=second.bias + gap, paths=one.paths + other.paths).finding()

    def _reads(self) -> tuple[bool, float]:
        """Whether differences of values are the cheaper way to the partials, and the seconds."""
        pde, slopes = self.pde, self.pde.rate.jacobian.partials
        mixed = any(len(set(axes)) > 1 for _, axes in pde.partials)
        by_values = self.cost.value * ((4 if mixed else 2) * pde.dimension + 1)
        walled = any(side for pair in pde.sides[pde.fields[0]] for side in pair)
        possible = not (mixed and (walled or any(len(axes) == 2 for _, axes in slopes)))
        if possible and pde.dimension > GRID_DIMENSIONS and by_values < self.cost.partials:
            return True, by_values
        return False, self.cost.partials

    def _affordable(self, walk: Walk, steps: int, seconds: float) -> tuple[int, float]:
        """The number of paths for so many seconds, and the seconds for the fewest paths."""
        intervals, dimension = walk.interpolant.intervals, self.pde.dimension
        cells = walk.counts(steps)
        reads = cells @ [len(each.stencil) for each in intervals]
        nonlinear = bool(walk.diffusion.partials)  # then the walk reads the states too
        calls = CALLS_PER_INTERVAL * len(intervals) + (reads if nonlinear or self.pde.region else 0)
        fixed = calls * self.cost.call + cells.sum() * (dimension + STEP_OVERHEAD_AXES) * STEP_CALL
        each = (2 if nonlinear else 1) * reads * self._reads()[1]
        each += cells.sum() * (dimension + STEP_OVERHEAD_AXES) * STEP_NUMBER
        fewest = FEWEST_POINTS * FEWEST_PATHS
        count = (min(seconds, MOST_SECONDS) - fixed) / each
        return int(np.clip(count, fewest, MOST_POINTS * MOST_PATHS)), float(fixed + fewest * each)

    def _pass(
        self,
        walk: Walk,
        mass: np.ndarray,
        steps: int,
        count: int,
        streams: Callable[[int], np.random.Generator],
    ) -> _Pass:
        """Estimate Σᵢ shareᵢ e(xᵢ)² / Σᵢ massᵢ, the squared relative error, by Monte Carlo.

        About √count starting points are drawn from the quadrature by importance sampling. The error
        e at each is the mean of the sums along its paths, and `mean_square` squares it unbiasedly.

        Args:
            walk: Draws the paths.
            mass: Each quadrature point's part of the solution's squared norm, (n,).
            steps: The number of a path's steps over the span.
            count: About how many paths to follow.
            streams: Gives the generator for the starting points at 0, and for the paths at 1.
        """
        starts = int(np.clip(math.sqrt(count), FEWEST_POINTS, MOST_POINTS))
        paths = max(count // starts, FEWEST_PATHS)
        # Half of the points follow the solution's size, by systematic resampling.
        chances = (self.shares / self.shares.sum() + mass / mass.sum()) / 2
        marks = (np.arange(starts) + streams(0).random()) / starts
        chosen = np.minimum(np.searchsorted(np.cumsum(chances), marks), len(chances) - 1)
        weights = self.shares[chosen] / chances[chosen] / starts / mass.sum()
        x, rng = np.repeat(self.points[chosen], paths, axis=0), streams(1)
        touching = self.expected * math.sqrt(mass.sum() / self.shares.sum())
        copies = 2 * self.pde.dimension + 1 if walk.derivatives.differences else 1
        cells = int(walk.counts(steps).sum())
        width = max(copies * self.pde.dimension, len(self.pde.partials) * (copies == 1))
        found = []
        for batch in np.array_split(x, min(cells * len(x) * width // BATCH + 1, len(x))):
            samples = walk.samples(batch, steps, rng)
            found.append([*summed(walk.derivatives, samples, touching), samples.escaped])
        errors, remainders, escaped = np.hstack(found).reshape(3, starts, paths)
        if escaped.mean() > MOST_ESCAPED:
            raise Inapplicable("most paths leave the region in which the problem was solved")
        if not np.isfinite([errors, remainders]).all():
            raise Inapplicable("the residual is not finite along all paths")
        square, noise = mean_square(errors, weights)
        bias = math.sqrt(weights @ remainders.mean(axis=1) ** 2)
        # The starting points are a sample too. That can rescale an error, but not create one.
        among = starts * np.var(weights * errors.mean(axis=1) ** 2)
        if square > noise:
            bias += math.sqrt(square + POINT_DEVIATIONS * math.sqrt(among)) - math.sqrt(square)
        bias += DIFFERENCE_ERROR if walk.derivatives.differences else ROUNDING
        return _Pass(square, noise, bias, len(x))


def mean_square(samples: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """An unbiased estimate of Σᵢ wᵢ μᵢ², for the rows' true means μᵢ, and its standard error.

    With a row's mean m and the variance s² of that mean, m² − s² estimates μ². It is a U-statistic
    with the variance 4μ²s² + 2s⁴ (Hoeffding 1948), and a lone outlier leaves it at zero.

    Args:
        samples: Independent ones, (rows, n).
        weights: The wᵢ, (rows,).
    """
    count = samples.shape[1]
    spread = samples.var(axis=1, ddof=1) / count
    squares = samples.mean(axis=1) ** 2 - spread
    variances = 4 * np.maximum(squares, 0) * spread + 2 * spread**2 * count / (count - 1)
    return float(weights @ squares), math.sqrt(weights**2 @ variances)
