"""Choosing the kind and the first size of one axis's basis, from the data of the problem.

A solution's own detail shows in its finest modes, and the bases grow with it. Detail of a source, a
coefficient or a boundary value does not show if no node meets it. So these, the *data*, are
measured on a quadrature made from their features, and no basis is ever coarser than they need.

Evenly spaced Gaussians need fewer functions for smooth detail, and hold it wherever it travels.
Splines are taken where they do far better: at jumps and kinks, and for detail in few places.

The *tail* of a function is its L2 distance from a basis, relative to its size. It is mostly taken
from a somewhat coarser basis than the one in question, so that the finest modes are in reserve. A
jump or a kink is *oblique* if it moves, or lies on no plane across an axis.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from nivp.ansatz.product.fitting import cells_for
from nivp.ansatz.product.layout import FIRST_CELL, SIZING, SMALLEST, Limits
from nivp.ansatz.product.survey import Survey, rough_faces
from nivp.ansatz.sizing import by_dimension
from nivp.basis import modes
from nivp.basis.gaussian import GaussianBasis
from nivp.basis.refinement import Sampled, evened, filled, refined, with_edges
from nivp.basis.spline import SplineBasis
from nivp.errors import SolverError
from nivp.paths.faces import density_powers, least_spread
from nivp.problem.analysis.shocks import SHOCK, carries, diffuses, kinking_axes, steepening_axes
from nivp.problem.analysis.weak_form import weak_form
from nivp.problem.model import Pde

# By dimension. A high degree converges fast, but leaves few cells within `network.units`.
DEGREE = (10, 8, 6)
# The degree and the smoothness along an axis on which kinks form. A high degree gains nothing at a
# kink and shortens the steps, and the slope is continuous so that no kink hides at an edge.
KINKED = ((4, 2), (4, 2), (4, 1))
# By dimension, the fewest functions of a spline basis. Fewer save no time, and are soon outgrown.
FEWEST = (150, 50, 22)
NARROWEST = 1e-7  # the least width of a cell over that of the axis, unless the data are narrower
SHOCKED = 5e-3  # the largest basis leaves a greater tail than this of a shock, but not of a front
# A tail that converges at a lower order is singular. A kink has 1.5, and a jump in curvature 2.5.
SINGULAR_ORDER = 2.0
SMOOTHED = 1.2  # the narrowest cell at an oblique initial jump or kink, over the paths' spread
ADVANTAGE = 3  # splines are preferred if they need this many times fewer functions, or err less

SHORT_WAVES = 8  # an initial condition with more wavelengths on the axis than this is sampled
PROBE_DEGREE = 8  # of the evenly spaced splines that test for shocks and singularities
PROBE_SHIFTS = (0.13, 0.37, 0.61, 0.89)  # in cells: so that no edge meets a jump in all the tests
# Two meshes test the order of convergence. Each has `cap` // divisor + extra cells.
COARSE_DIVISOR, COARSE_EXTRA, FINE_DIVISOR, FINE_EXTRA = 32, 2, 8, 8
FEW_GAUSSIANS = 2 * SMALLEST  # if so many meet the tolerance, splines are not tried
DEGREE_OVER_SMOOTHNESS = 5  # the least number of functions that a cell adds, unless kinks form
CELLS_PER_FEATURE = 4  # cells may get so many times narrower than a peak or half a wavelength
DATA_SUBDIVISION = 16  # and so many times narrower than the finest cell of rough data
DATA_SHARE = 0.8  # of the cap on functions, the most that is spent on the data
SPARE_FUNCTIONS = 1.2  # a spline basis starts with at least this multiple of what it needs
GRADING_RATIO = 4.0  # between the distances of successive edges from a face
STEEP_END_EXPONENT = 0.75  # FIRST_CELL to this power shrinks the first cell at a density's cusp
SAME_EDGE = 1e-9  # edges that are nearer than this share of the axis count as one


@dataclass(frozen=True)
class AxisPlan:
    """The basis that one axis starts with, and what is known of its accuracy."""

    basis: modes.LocalBasis  # to start from; the fit adds Gaussians as the initial condition needs
    limits: Limits  # what the basis keeps to whenever it is remade
    edges: tuple[float, ...] = ()  # which a quadrature of the initial condition must have
    unresolved: float = 0.0  # the relative error that the data may cause unseen


class AxisPlanner:
    """What the equation and the data do along axis k, and the bases that follow from it."""

    def __init__(
        self,
        pde: Pde,
        initial: Survey,
        data: Survey,
        k: int,
        tolerance: float,
        path_basis: SplineBasis | None,
    ) -> None:
        """Classify the axis, and sample the functions that have detail along it.

        Args:
            pde: The problem on the box that the bases cover, which is wider at open faces.
            initial: The survey of the initial condition.
            data: The survey of the sources, coefficients and boundary values.
            k: The index of the axis.
            tolerance: The tail that the basis may leave.
            path_basis: The coarsest basis, if the axis is covered as far as its paths go.
        """
        self.pde, self.axis, self.tolerance = pde, pde.axes[k], tolerance
        self.coarsest = path_basis or SplineBasis(
            (float(self.axis.low), float(self.axis.high)), self.axis.periodic, 1, 0
        )
        box = self.coarsest.beyond or self.axis
        self.length = box.high - box.low
        initial_features, data_features = initial.features.axes[k], data.features.axes[k]
        self.features = initial_features, data_features
        weak = weak_form(pde)
        self.weak = weak is not None and k in weak.axes
        self.derivative_order = max((axes.count(k) for _, axes in pde.partials), default=0)
        degenerate = weak is not None and any(k == axis for _, axis in weak.diffusivities.trees)
        self.carries, self.diffuses = carries(pde, k), diffuses(pde, k)
        # Whether roughness stays where the data put it. If not, no place deserves finer cells.
        self.detail_stays = not (self.carries or degenerate)
        self.steepens, self.forms_kinks = k in steepening_axes(pde), k in kinking_axes(pde)
        # At an event, or where a bound jumps in time, cells must close in on a new jump or kink.
        self.has_events = bool(pde.events or (pde.bounds and data.features.time.jumps))
        # The ends with a boundary layer: those that have it at first only, and at any time.
        self.layer_faces = rough_faces(initial.pde, k) if self.diffuses else ([], [])
        # A density goes as a power of its distance from a natural end, which is rarely a whole one.
        self.end_powers = {} if path_basis else density_powers(initial.pde, k, self.coarsest.edges)
        self.layer_faces[1].extend(self.end_powers)
        self.starts_smooth = initial_features.smooth and not initial.jumps_at_seam(k)
        initial_has_detail = (
            path_basis
            or initial_features.narrow
            or not self.starts_smooth
            or initial_features.wavelength < self.length / SHORT_WAVES
        )
        data_have_detail = (
            len(data_features.edges) > 2
            or not data_features.smooth
            or data.opaque
            or data.jumps_at_seam(k)
        )
        # These are None if the functions are so plain that any basis holds them.
        self.initial_samples = initial.along(k) if initial_has_detail else None
        self.data_samples = data.along(k) if data_have_detail else None
        # An oblique jump or kink would have every cell refined, though it is soon smooth.
        oblique = path_basis and (initial_features.oblique_jumps or initial_features.oblique_kinks)
        self.smoothed_width = SMOOTHED * least_spread(initial.pde, k) if oblique else 0.0
        self.data_edges = tuple(data_features.edges[1:-1].tolist())

    def plan(self, cap: int) -> AxisPlan:
        """Choose between Gaussians and splines, with at most `cap` functions.

        Only splines serve a weak form, a boundary layer, an axis beyond the box, kinks and events.
        Otherwise Gaussians are taken unless splines do better by the factor ADVANTAGE.

        Raises:
            SolverError: If the initial condition jumps and the equation makes a shock of that.
        """
        needs_splines = (
            self.weak
            or any(self.layer_faces)
            or self.coarsest.beyond
            or self.forms_kinks
            or self.has_events
        )
        if self.steepens and (self.features[0].jumps or self.features[0].oblique_jumps):
            even = np.linspace(self.axis.low, self.axis.high, cap // PROBE_DEGREE + 2)
            probe = SplineBasis(tuple(even), False, PROBE_DEGREE, 0)
            if self._tail(self.initial_samples, probe) > SHOCKED:
                raise SolverError(f"The initial condition jumps, which makes a shock. {SHOCK}")
        if not needs_splines:  # if a few Gaussians do, splines cannot save much
            count, tail = self._fewest_gaussians(
                min(cap, FEW_GAUSSIANS), [self.initial_samples, self.data_samples]
            )
            if tail <= self.tolerance:
                return self._gaussian_plan(cap, ())
        spline = self._spline_plan(cap)
        assert isinstance(spline.basis, SplineBasis)
        if not needs_splines:
            # If the initial detail travels, Gaussians that hold it are kept, however many.
            splines_may_save = (
                self.detail_stays
                or self._fewest_gaussians(cap, [self.data_samples])[0] > ADVANTAGE * SMALLEST
            )
            limit = min(cap, ADVANTAGE * spline.basis.count) if splines_may_save else cap
            count, tail = self._fewest_gaussians(limit, [self.initial_samples, self.data_samples])
            spline_tail = math.hypot(
                self._tail(self.initial_samples, spline.basis), spline.unresolved
            )
            at_limit = count >= cap and ADVANTAGE * max(spline_tail, self.tolerance) > tail
            if tail <= self.tolerance or at_limit:
                return self._gaussian_plan(cap, () if self.starts_smooth else spline.edges)
        fewest = max(by_dimension(FEWEST, self.pde), int(SPARE_FUNCTIONS * spline.basis.count))
        add_cells = evened if self.carries else filled
        return replace(spline, basis=add_cells(spline.basis, min(fewest, cap)))

    def stays_singular(self, cap: int) -> bool:
        """Whether kinks form, or an initial jump or kink travels undamped.

        The features also list places where two pieces join smoothly, so the order is measured.
        """
        if self.forms_kinks or self.starts_smooth or self.steepens or not self.carries:
            return self.forms_kinks
        # The second mesh has about four times the cells of the first.
        coarse, fine = (
            self._travelling_tail(cells)
            for cells in (cap // COARSE_DIVISOR + COARSE_EXTRA, cap // FINE_DIVISOR + FINE_EXTRA)
        )
        return coarse > self.tolerance and fine > coarse / 4**SINGULAR_ORDER

    def _travelling_tail(self, cells: int) -> float:
        """The initial condition's tail on even cells, as a root mean square over four shifts."""
        low, high, tails = self.axis.low, self.axis.high, []
        for offset in PROBE_SHIFTS:
            inner = low + (high - low) * (np.arange(cells) + offset) / cells
            basis = replace(self.coarsest, edges=(low, *inner.tolist(), high), degree=PROBE_DEGREE)
            tails.append(self._tail(self.initial_samples, basis))
        return math.hypot(*tails) / 2

    def _tail(self, functions: Sampled | None, basis: modes.LocalBasis) -> float:
        """The functions' distance from a coarser version of the basis, or zero without any."""
        return functions.tail(modes.coarser(basis, SIZING.kept)) if functions else 0.0

    def _gaussian(self, count: int) -> GaussianBasis:
        return GaussianBasis(float(self.axis.low), float(self.axis.high), self.axis.periodic, count)

    def _fewest_gaussians(self, cap: int, functions: list[Sampled | None]) -> tuple[int, float]:
        """Grow the count until it meets the tolerance or the cap, and return it with its tail."""
        count = SMALLEST
        while True:
            tail = math.hypot(*(self._tail(each, self._gaussian(count)) for each in functions))
            if tail <= self.tolerance or count >= cap:
                return count, tail
            count = min(int(SIZING.growth * count), cap)

    def _gaussian_plan(self, cap: int, edges: tuple[float, ...]) -> AxisPlan:
        """As many Gaussians as the data need. The initial condition is rough at `edges`."""
        least = self._gaussian(self._fewest_gaussians(cap, [self.data_samples])[0])
        return AxisPlan(least, Limits(least, 0.0, self.data_edges), edges, self._unresolved(least))

    def _spline_plan(self, cap: int) -> AxisPlan:
        """The plan with the fewest cells that resolve the data and the initial condition.

        Edges go at the jumps and kinks, and close in on the faces with lasting boundary layers.
        Cells are then halved until the data are resolved, which gives the least basis that the run
        may ever use. The edges that only the initial condition needs are added to that.
        """
        initial_features, data_features = self.features
        smoothness = 0 if self.weak else self.derivative_order - 1
        degree = max(by_dimension(DEGREE, self.pde), smoothness + DEGREE_OVER_SMOOTHNESS)
        if self.forms_kinks:
            degree, smoothness = by_dimension(KINKED, self.pde)
        max_cells = max((cap - smoothness - 1) // (degree - smoothness), 2)
        feature_width = min(
            (min(w.width for w in f.narrow) for f in self.features if f.narrow), default=np.inf
        )
        feature_width = (
            min(feature_width, *(f.wavelength / 2 for f in self.features)) / CELLS_PER_FEATURE
        )
        uniform_width = self.length / max_cells / 2
        first_width = (
            self.length * by_dimension(FIRST_CELL, self.pde) if self.detail_stays else uniform_width
        )
        if any(power < 1 for power in self.end_powers.values()):
            first_width *= by_dimension(FIRST_CELL, self.pde) ** STEEP_END_EXPONENT
        breaks = self._edges_through([*data_features.breaks, *initial_features.breaks], max_cells)
        graded = [self._graded_edges(places, first_width) for places in self.layer_faces]
        edges = self._edges_through([*breaks, *graded[1]], max_cells)
        data_basis = replace(self.coarsest, edges=edges, degree=degree, smoothness=smoothness)
        # Only the quadrature must resolve the data, so they may jump at an edge: smoothness −1.
        if self.data_samples:
            errors = self.data_samples.cell_errors
            narrowest = min(
                feature_width,
                first_width
                if data_features.smooth
                else max(first_width, data_features.finest / DATA_SUBDIVISION),
            )
            data_basis = refined(
                data_basis,
                lambda basis: errors(replace(basis, smoothness=-1)),
                self.tolerance,
                int(DATA_SHARE * cap),
                narrowest,
            )
        basis = replace(
            data_basis,
            edges=self._edges_through([*data_basis.edges, *graded[0]], max_cells, data_basis.edges),
        )
        if self.initial_samples:
            narrowest = min(feature_width, max(first_width, self.smoothed_width))
            basis = cells_for(self.initial_samples, basis, self.tolerance, cap, narrowest)
        narrowest = min(
            feature_width, NARROWEST * self.length if self.detail_stays else uniform_width
        )
        limits = Limits(data_basis, narrowest, self.data_edges)
        unresolved = self._unresolved(replace(basis, smoothness=-1))
        # The error at an oblique jump is left out here, since the fit measures it on a second rule.
        if self.initial_samples and not initial_features.oblique_jumps:
            unresolved = math.hypot(
                unresolved, self.initial_samples.tail(replace(basis, smoothness=-1)) ** 2
            )
        # The mass that leaks through such an end is about the value at the first node.
        leaks = [
            (first_width / degree / self.length) ** max(power, 0)
            for power in self.end_powers.values()
        ]
        return AxisPlan(basis, limits, basis.edges, math.hypot(unresolved, *leaks))

    def _graded_edges(self, ends: list[float], first_width: float) -> list[float]:
        """Edges that close in geometrically on some ends of the axis, down to `first_width`."""
        middle = (self.axis.low + self.axis.high) / 2
        levels = np.arange(1, math.log(self.length / first_width, GRADING_RATIO) + 0.01)
        depths = GRADING_RATIO**-levels * self.length
        return [end + math.copysign(depth, middle - end) for end in ends for depth in depths]

    def _edges_through(
        self, places: list[float], max_cells: int, kept: tuple[float, ...] = ()
    ) -> tuple[float, ...]:
        """The edges `kept`, or else the coarsest ones, with as many of the places as fit.

        They make at least two cells.
        """
        basis = replace(self.coarsest, edges=kept or self.coarsest.edges)
        edges = with_edges(basis, places, max_cells + 1, SAME_EDGE * self.length).edges
        return edges if len(edges) > 2 else (edges[0], (edges[0] + edges[1]) / 2, edges[1])

    def _unresolved(self, basis: modes.LocalBasis) -> float:
        """What the quadrature may miss of the data. Diffusion removes a tail that is small.

        A jump within a cell of width h leaves a tail of √h, but is misplaced only by h.
        """
        tail = self.data_samples.tail(basis) if self.data_samples else 0.0
        data_features = self.features[1]
        misplaced = (
            (data_features.oblique_jumps or data_features.oblique_kinks)
            and data_features.complete
            and not data_features.narrow
        )
        if tail <= self.tolerance and self.diffuses:
            return 0.0
        return min(tail**2 if misplaced else tail, 1.0)
