"""The kind of basis that each axis needs, and how fine it must be for the data of the problem.

A solution's own detail shows in its finest modes, and the bases grow with it. Detail of a source,
a coefficient or a boundary value does not show if no node meets it. So the data are measured on a
quadrature made from their features, and no basis is ever coarser than they need.

Evenly spaced Gaussians need fewer functions for smooth detail, and hold it wherever it travels.
Splines are taken where they do far better: at jumps and kinks, and for detail in few places.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from nivp.ansatz.product.closure import closed, open_bases
from nivp.ansatz.product.fitting import cells_for
from nivp.ansatz.product.layout import FIRST_CELL, SIZING, SMALLEST, Limits, affordable
from nivp.ansatz.product.survey import Survey, rough_faces
from nivp.ansatz.sizing import by_dimension
from nivp.basis import modes
from nivp.basis.gaussian import GaussianBasis
from nivp.basis.refinement import Sampled, evened, filled, refined, with_edges
from nivp.basis.spline import SplineBasis
from nivp.errors import SolverError
from nivp.paths.faces import density_powers, least_spread
from nivp.problem.model import Pde
from nivp.problem.shocks import SHOCK, carries, diffuses, kinking_axes, steepening_axes
from nivp.problem.weak_form import weak_form

# By dimension. A high degree converges fast, but leaves few cells within the limit on units.
DEGREE = (10, 8, 6)
# The degree and the smoothness along an axis on which kinks form. A high degree gains nothing at a
# kink and shortens the steps, and the slope is continuous so that no kink hides at an edge.
KINKED = ((4, 2), (4, 2), (4, 1))
FEWEST = (150, 50, 22)  # functions of a spline basis: fewer would save no time, and soon be remade
NARROWEST = 1e-7  # cell of any basis, as a share of the axis, unless the data are narrower
SHOCKED = 5e-3  # a tail that the largest basis leaves of a shock, and not of a resolved front
SINGULAR_ORDER = 2.0  # of convergence: a kink has 1.5, and a jump in the curvature 2.5
SMOOTHED = 1.2  # of the paths' spread: the narrowest cell at an oblique jump or kink in the start
ADVANTAGE = 3  # in functions or in error, from which on splines are preferred


@dataclass(frozen=True)
class AxisPlan:
    """For one axis."""

    basis: (
        modes.LocalBasis
    )  # to start from; Gaussians are then added as the initial condition needs
    limits: Limits
    edges: tuple[float, ...] = ()  # which a quadrature of the initial condition must have
    unresolved: float = 0.0  # the relative error that the data may cause unseen


@lru_cache(maxsize=2)
def plans(pde: Pde, units: int, tolerance: float) -> list[AxisPlan]:
    """For each axis of the box that the network covers."""
    followed = open_bases(pde, tolerance)
    covered = closed(pde, [followed.get(k) for k in range(pde.dimension)])
    beyond = {k: basis.beyond for k, basis in followed.items() if basis.beyond}
    surveys = [Survey(pde, covered.axes, beyond, initial) for initial in (True, False)]
    axes = [
        _AxisPlanner(covered, surveys[0], surveys[1], k, tolerance, followed.get(k))
        for k in range(pde.dimension)
    ]
    singular = [axis.stays_singular(units) for axis in axes]
    units = affordable(units, singular)
    most = max(int(units * by_dimension((1, 2, 1.5), pde)), SMALLEST)
    while True:
        found = [axis.plan(most) for axis in axes]
        # An axis that needs nothing yet keeps room for half its share.
        size = math.prod(max(plan.basis.count, units // 2) for plan in found)
        if size <= units**pde.dimension or most <= max(units, SMALLEST):
            return [
                replace(plan, limits=plan.limits._replace(singular=own))
                for plan, own in zip(found, singular, strict=True)
            ]
        most = max(int(most / 1.25), units, SMALLEST)


class _AxisPlanner:
    def __init__(
        self,
        pde: Pde,
        initial: Survey,
        data: Survey,
        k: int,
        tolerance: float,
        followed: SplineBasis | None,  # the coarsest cells, if the axis follows its paths
    ) -> None:
        self.pde, self.axis, self.tolerance = pde, pde.axes[k], tolerance
        self.cells = followed or SplineBasis(
            (float(self.axis.low), float(self.axis.high)), self.axis.periodic, 1, 0
        )
        box = self.cells.beyond or self.axis
        self.length = box.high - box.low
        self.features = start, rest = initial.features.axes[k], data.features.axes[k]
        weak = weak_form(pde)
        self.weak = weak is not None and k in weak.axes
        self.order = max((axes.count(k) for _, axes in pde.partials), default=0)
        vanishing = weak is not None and any(k == own for _, own in weak.diffusivities.trees)
        # Whether roughness stays where the data put it. If not, no place deserves finer cells.
        self.carries, self.diffuses = carries(pde, k), diffuses(pde, k)
        self.stays = not (self.carries or vanishing)
        self.steepens, self.kinks = k in steepening_axes(pde), k in kinking_axes(pde)
        # At an event, or where a bound jumps in time, cells must close in on a new jump or kink.
        self.instants = bool(pde.events or (pde.bounds and data.features.time.jumps))
        self.faces = rough_faces(initial.pde, k) if self.diffuses else ([], [])
        # A density goes as a power of its distance from a natural end, which is rarely a whole one.
        self.powers = {} if followed else density_powers(initial.pde, k, self.cells.edges)
        self.faces[1].extend(self.powers)
        self.smooth = start.smooth and not initial.jumps_at_seam(k)
        fine = followed or start.narrow or not self.smooth or start.wavelength < self.length / 8
        varied = len(rest.edges) > 2 or not rest.smooth or data.opaque or data.jumps_at_seam(k)
        self.start = initial.along(k) if fine else None
        self.data = data.along(k) if varied else None
        # An oblique jump or kink would have every cell refined, though it is soon smooth.
        oblique = followed and (start.oblique_jumps or start.oblique_kinks)
        self.smoothed = SMOOTHED * least_spread(initial.pde, k) if oblique else 0.0
        self.edges = tuple(rest.edges[1:-1].tolist())

    def plan(self, most: int) -> AxisPlan:
        forced = self.weak or any(self.faces) or self.cells.beyond or self.kinks or self.instants
        if self.steepens and (self.features[0].jumps or self.features[0].oblique_jumps):
            even = np.linspace(self.axis.low, self.axis.high, most // 8 + 2)
            if self._tail(self.start, SplineBasis(tuple(even), False, 8, 0)) > SHOCKED:
                raise SolverError(f"The initial condition jumps, which makes a shock. {SHOCK}")
        if not forced:  # the smallest bases are worth no further thought
            count, tail = self._gaussians(min(most, 2 * SMALLEST), [self.start, self.data])
            if tail <= self.tolerance:
                return self._gaussian_plan(most, ())
        spline = self._spline_plan(most)
        assert isinstance(spline.basis, SplineBasis)
        if not forced:
            # Gaussians that hold a start which travels are kept, however many they are.
            cheap = self.stays or self._gaussians(most, [self.data])[0] > ADVANTAGE * SMALLEST
            limit = min(most, ADVANTAGE * spline.basis.count) if cheap else most
            count, tail = self._gaussians(limit, [self.start, self.data])
            own = math.hypot(self._tail(self.start, spline.basis), spline.unresolved)
            at_limit = count >= most and ADVANTAGE * max(own, self.tolerance) > tail
            if tail <= self.tolerance or at_limit:
                return self._gaussian_plan(most, () if self.smooth else spline.edges)
        fewest = max(by_dimension(FEWEST, self.pde), int(1.2 * spline.basis.count))
        spend = evened if self.carries else filled
        return replace(spline, basis=spend(spline.basis, min(fewest, most)))

    def stays_singular(self, most: int) -> bool:
        """Whether kinks form, or the start has a jump or a kink that travels undamped.

        The features also list places where two pieces join smoothly, so the order is measured.
        """
        if self.kinks or self.smooth or self.steepens or not self.carries:
            return self.kinks
        coarse, fine = (self._travelling_tail(cells) for cells in (most // 32 + 2, most // 8 + 8))
        return coarse > self.tolerance and fine > coarse / 4**SINGULAR_ORDER

    def _travelling_tail(self, cells: int) -> float:
        """The start's tail on even cells, wherever their edges lie."""
        low, high, tails = self.axis.low, self.axis.high, []
        for offset in (0.13, 0.37, 0.61, 0.89):
            inner = low + (high - low) * (np.arange(cells) + offset) / cells
            basis = replace(self.cells, edges=(low, *inner.tolist(), high), degree=8)
            tails.append(self._tail(self.start, basis))
        return math.hypot(*tails) / 2

    def _tail(self, functions: Sampled | None, basis: modes.LocalBasis) -> float:
        return functions.tail(modes.coarser(basis, SIZING.kept)) if functions else 0.0

    def _gaussian(self, count: int) -> GaussianBasis:
        return GaussianBasis(float(self.axis.low), float(self.axis.high), self.axis.periodic, count)

    def _gaussians(self, most: int, functions: list[Sampled | None]) -> tuple[int, float]:
        """The fewest that hold the functions, or else the most, and their tail."""
        count = SMALLEST
        while True:
            tail = math.hypot(*(self._tail(each, self._gaussian(count)) for each in functions))
            if tail <= self.tolerance or count >= most:
                return count, tail
            count = min(int(SIZING.growth * count), most)

    def _gaussian_plan(self, most: int, edges: tuple[float, ...]) -> AxisPlan:
        least = self._gaussian(self._gaussians(most, [self.data])[0])
        return AxisPlan(least, Limits(least, 0.0, self.edges), edges, self._unresolved(least))

    def _spline_plan(self, most: int) -> AxisPlan:
        start, rest = self.features
        smoothness = 0 if self.weak else self.order - 1
        degree = max(by_dimension(DEGREE, self.pde), smoothness + 5)
        if self.kinks:
            degree, smoothness = by_dimension(KINKED, self.pde)
        cells = max((most - smoothness - 1) // (degree - smoothness), 2)
        finest = min(
            (min(w.width for w in f.narrow) for f in self.features if f.narrow), default=np.inf
        )
        finest = min(finest, *(f.wavelength / 2 for f in self.features)) / 4
        even = self.length / cells / 2
        first = self.length * by_dimension(FIRST_CELL, self.pde) if self.stays else even
        if any(power < 1 for power in self.powers.values()):
            first *= by_dimension(FIRST_CELL, self.pde) ** 0.75
        breaks = self._joined([*rest.breaks, *start.breaks], cells)
        walls = [self._graded(places, first) for places in self.faces]
        edges = self._joined([*breaks, *walls[1]], cells)
        least = replace(self.cells, edges=edges, degree=degree, smoothness=smoothness)
        if self.data:  # which the quadrature must resolve, though they may jump at an edge
            errors = self.data.cell_errors
            narrowest = min(finest, first if rest.smooth else max(first, rest.finest / 16))
            least = refined(
                least,
                lambda basis: errors(replace(basis, smoothness=-1)),
                self.tolerance,
                int(0.8 * most),
                narrowest,
            )
        basis = replace(least, edges=self._joined([*least.edges, *walls[0]], cells, least.edges))
        if self.start:
            narrowest = min(finest, max(first, self.smoothed))
            basis = cells_for(self.start, basis, self.tolerance, most, narrowest)
        narrowest = min(finest, NARROWEST * self.length if self.stays else even)
        limits = Limits(least, narrowest, self.edges)
        unresolved = self._unresolved(replace(basis, smoothness=-1))
        if self.start and not start.oblique_jumps:  # whose error a second quadrature measures
            unresolved = math.hypot(unresolved, self.start.tail(replace(basis, smoothness=-1)) ** 2)
        # The mass that leaks through such an end is about the value at the first node.
        leaks = [(first / degree / self.length) ** max(power, 0) for power in self.powers.values()]
        return AxisPlan(basis, limits, basis.edges, math.hypot(unresolved, *leaks))

    def _graded(self, ends: list[float], first: float) -> list[float]:
        """Edges that close in on some ends of the axis, fourfold, down to the first cell."""
        middle = (self.axis.low + self.axis.high) / 2
        depths = 4.0 ** -np.arange(1, math.log(self.length / first, 4) + 0.01) * self.length
        return [end + math.copysign(depth, middle - end) for end in ends for depth in depths]

    def _joined(
        self, places: list[float], cells: int, kept: tuple[float, ...] = ()
    ) -> tuple[float, ...]:
        """The edges of from two to `cells` cells, with as many of the places as fit."""
        basis = replace(self.cells, edges=kept or self.cells.edges)
        edges = with_edges(basis, places, cells + 1, 1e-9 * self.length).edges
        return edges if len(edges) > 2 else (edges[0], (edges[0] + edges[1]) / 2, edges[1])

    def _unresolved(self, basis: modes.LocalBasis) -> float:
        """What the quadrature may miss of the data. Diffusion removes a tail that is small.

        A jump within a cell of width h leaves a tail of √h, but is misplaced only by h.
        """
        tail = self.data.tail(basis) if self.data else 0.0
        rest = self.features[1]
        misplaced = (rest.oblique_jumps or rest.oblique_kinks) and rest.complete and not rest.narrow
        if tail <= self.tolerance and self.diffuses:
            return 0.0
        return min(tail**2 if misplaced else tail, 1.0)
