"""The first grid of a finite-difference reference, on which all the data must show."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from nivp.errors import SolverError
from nivp.paths.faces import covered_problem
from nivp.problem.analysis.features import Features, find_features
from nivp.problem.analysis.orders import order_along
from nivp.problem.model import Axis, Pde
from nivp.reference.extension import extensions_of
from nivp.reference.grading import (
    Cells,
    Grading,
    check_listed,
    data_trees,
    equidistributed,
    fine_cells,
    graded,
)
from nivp.reference.sampling import feature_counts

# By dimension.
_FIRST_COUNTS = ((32, 512), (20, 96), (16, 44))  # least and most nodes on an axis, before grading
_NEGLIGIBLE = (1e-8, 1e-7, 1e-4)  # detail that makes up a smaller share of the data is ignored
MOST_NODES = (50_000, 600_000, 2_500_000)  # of a whole grid, unless `points` asks for more

# Nodes along each axis of a box with three open axes. They are few, since the grid has ten times
# as many nodes beyond the faces as within.
_OPEN_CUBE_COUNT = 10
_MOST_ASPECT = 2  # the greatest ratio of the counts along two axes, before grading
_SECOND_GRID = 1.5  # the ratio of the second grid's counts to the first's; both must fit
_DIFFUSING_FACTOR = 1.5  # on the least count, for a graded axis along which detail diffuses
_NODES_A_RADIAN = 1.5  # of the finest wave in the data, on the first grid
_SHARP_CELL = 0.5  # the width of the cell around a kink or a natural end, in spacings
_NO_CELLS = Cells(np.zeros(0), np.zeros(0), np.zeros(0))


class Resolution:
    """The extent and the grading of each axis.

    Two grids that both miss a narrow source would agree, and seem to have converged.
    """

    def __init__(self, pde: Pde) -> None:
        self._pde, self.extensions = pde, extensions_of(pde)
        self.closed = cache(self._closed_at)
        self._closed = self.closed(0)
        self.features: Features = find_features(pde, axes=self._closed.axes)
        self._trees = data_trees(pde)
        # A jump that is not aligned with the nodes falls differently on each grid, so that the
        # error does not fall steadily.
        self.erratic = bool(pde.fluxes) or any(each.oblique_jumps for each in self.features.axes)

    def _closed_at(self, level: int) -> Pde:
        """The problem on the box that the grid of a level covers."""
        extents = {k: extension.extent(level) for k, extension in self.extensions.items()}
        return covered_problem(self._pde, extents)

    def even(self, count: int) -> list[Grading]:
        """Gradings that take no account of the data, for about `count` nodes in the box."""
        return [
            self._extended(k, count, _NO_CELLS, ()) if k in self.extensions else graded(axis, 1)
            for k, axis in enumerate(self._closed.axes)
        ]

    def first(self) -> list[Grading]:
        """Even nodes where those show the data, and graded ones elsewhere."""
        pde, closed = self._pde, self._closed
        check_listed(self.features, pde.axes)
        least, most = _FIRST_COUNTS[pde.dimension - 1]
        if len(self.extensions) == 3:
            least, most = _OPEN_CUBE_COUNT, most if self.features.opaque else _OPEN_CUBE_COUNT
        evenly = [(pde if k in self.extensions else closed).axes[k] for k in range(pde.dimension)]
        radians = feature_counts(replace(closed, axes=tuple(evenly)))
        counts = np.clip(_NODES_A_RADIAN * radians, least, most)
        gradings = [
            self._following_paths(k, count) if k in self.extensions else self._graded(k, count)
            for k, count in enumerate(np.maximum(counts, counts.max() / _MOST_ASPECT))
        ]
        needed = [
            round(_SECOND_GRID * g.count(axis))
            for g, axis in zip(gradings, closed.axes, strict=True)
        ]
        if math.prod(needed) > MOST_NODES[pde.dimension - 1]:
            raise SolverError(
                f"The data's finest detail needs a grid of {' × '.join(map(str, needed))} nodes, "
                "which is more than the finite differences take unless `reference.points` says so."
            )
        # A curved jump that spans less than a cell along some axis has been found negligible.
        spans = [
            max(g.count(Axis("", *extent)) for extent in found.oblique_jumps)
            for g, found in zip(gradings, self.features.axes, strict=True)
            if found.oblique_jumps
        ]
        self.erratic = bool(pde.fluxes) or min(spans, default=0.0) >= 1
        return gradings

    def unseen(self, counts: list[int]) -> float:
        """The share of the data that lies between the nodes of an even grid.

        `counts` are of its nodes in the box along an extended axis, and otherwise of all.
        """
        pde, shares = self._pde, []
        for k, count in enumerate(counts):
            own, features = (
                (pde.axes[k], find_features(pde))
                if k in self.extensions
                else (self._closed.axes[k], self.features)
            )
            spacing, negligible = (own.high - own.low) / count, _NEGLIGIBLE[pde.dimension - 1]
            shares.append(fine_cells(self._trees, features, k, spacing, negligible).share.sum())
        return min(1.0, sum(shares))

    def _graded(self, k: int, count: float) -> Grading:
        own, found = self._closed.axes[k], self.features.axes[k]
        breaks, cells = tuple(sorted((*found.jumps, *found.kinks))), self._cells(k, count)
        # A smooth peak reaches beyond its cell, so it shows on a grid of half the nodes.
        spacing = (own.high - own.low) / count
        if (cells.high - cells.low >= spacing / 2).all() and (np.diff(breaks) >= spacing).all():
            cells = _NO_CELLS
        elif len(cells.low) and self._pde.dimension > 1 and self._diffuses(k):
            # Detail fades as it spreads, so the rest of the axis can be coarse.
            count = _DIFFUSING_FACTOR * _FIRST_COUNTS[self._pde.dimension - 1][0]
            cells = self._cells(k, count)
        return graded(own, count, cells, breaks, self._has_flux(k))

    def _following_paths(self, k: int, count: float) -> Grading:
        """The grading of an extended axis, for about `count` nodes in the box.

        The box is searched for detail on its own, since the data may be far larger beyond it.
        """
        own, extension = self._pde.axes[k], self.extensions[k]
        to_y, table = extension.axis.coordinate, extension.spacing(count)
        negligible, rows, breaks = _NEGLIGIBLE[self._pde.dimension - 1], [], []
        for features, inside in ((find_features(self._pde), True), (self.features, False)):
            found = features.axes[k]
            middles = (found.edges[1:] + found.edges[:-1]) / 2
            spacings = np.interp(to_y(middles), *table) / to_y.slope(middles)
            wanted = inside == ((own.low < middles) & (middles < own.high))
            low, high, share = fine_cells(self._trees, features, k, wanted * spacings, negligible)
            matters = share * extension.axis.weight((low + high) / 2) > negligible
            rows.append(np.array([to_y(low), to_y(high), share])[:, matters])
            breaks += [
                x for x in (*found.jumps, *found.kinks) if inside == (own.low < x < own.high)
            ]
        # Until diffusion has spread a kink, and beside an end where it vanishes, detail is fine.
        sharp = [*breaks, *(end for end in extension.axis.ends if end in (own.low, own.high))]
        if self._diffuses(k) and self._pde.dimension < 3:  # in three it costs too many steps
            y = to_y(np.array(sharp))
            half = _SHARP_CELL * np.interp(y, *table) / 2
            rows.append(np.array([y - half, y + half, 0 * y]))
        return self._extended(k, count, Cells(*np.hstack(rows)), tuple(sorted(breaks)))

    def _extended(self, k: int, count: float, cells: Cells, breaks: tuple[float, ...]) -> Grading:
        extension = self.extensions[k]
        y, widest = extension.spacing(count)
        table = equidistributed(Axis("", y[0], y[-1]), (y, widest), cells)
        return Grading(*table, breaks, self._has_flux(k), extension.axis.coordinate)

    def _has_flux(self, axis: int) -> bool:
        return any(flux.axis == axis for form in self._pde.fluxes.values() for flux in form.fluxes)

    def _cells(self, axis: int, count: float) -> Cells:
        own, negligible = self._closed.axes[axis], _NEGLIGIBLE[self._pde.dimension - 1]
        spacing = (own.high - own.low) / count
        return fine_cells(self._trees, self.features, axis, spacing, negligible)

    def _diffuses(self, axis: int) -> bool:
        pde = self._pde
        return not pde.velocities and all(order_along(pde, n, axis) in (2, 4) for n in pde.fields)
