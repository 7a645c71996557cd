"""The first grid of a finite-difference reference, on which all the data must show."""

import math

import numpy as np

from nivp.errors import SolverError
from nivp.problem.features import Features, find_features
from nivp.problem.model import Axis, Pde
from nivp.problem.orders import order_along
from nivp.reference.grading import Cells, Grading, check_listed, data_trees, fine_cells, graded
from nivp.reference.sampling import feature_counts

# By dimension.
_FIRST_COUNTS = ((32, 512), (20, 96), (16, 44))  # the least and the most, unless it is graded
_NEGLIGIBLE = (1e-8, 1e-7, 1e-4)  # a share of the data
MOST_NODES = (50_000, 600_000, 2_500_000)  # unless `points` asks for more


class Resolution:
    """Two grids that both miss a narrow source would agree, and seem to have converged."""

    def __init__(self, pde: Pde, closed: Pde) -> None:
        self._pde, self._closed = pde, closed
        self.features: Features = find_features(pde, axes=closed.axes)
        self._trees = data_trees(pde)
        # A jump that no plane of nodes follows is met anew, by chance, on each grid.
        self.erratic = bool(pde.fluxes) or any(each.oblique_jumps for each in self.features.axes)

    def first(self) -> list[Grading]:
        """Even nodes where those show the data, and graded ones elsewhere."""
        pde, closed = self._pde, self._closed
        check_listed(self.features, pde.axes)
        least, most = _FIRST_COUNTS[pde.dimension - 1]
        counts = np.clip(1.5 * feature_counts(closed), least, most)
        with_flux = {flux.axis for form in pde.fluxes.values() for flux in form.fluxes}
        gradings = []
        for k, count in enumerate(np.maximum(counts, counts.max() / 2)):
            own, found = closed.axes[k], self.features.axes[k]
            breaks, cells = tuple(sorted((*found.jumps, *found.kinks))), self._cells(k, count)
            # A smooth peak reaches beyond its cell, so it shows on a grid of half the nodes.
            spacing = (own.high - own.low) / count
            if (cells.high - cells.low >= spacing / 2).all() and (np.diff(breaks) >= spacing).all():
                cells = Cells(*(each[:0] for each in cells))
            elif len(cells.low) and pde.dimension > 1 and self._diffuses(k):
                count = 1.5 * least  # the detail fades as it spreads
                cells = self._cells(k, count)
            gradings.append(graded(own, count, cells, breaks, k in with_flux))
        needed = [round(1.5 * g.count(axis)) for g, axis in zip(gradings, closed.axes, strict=True)]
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
        """The share of the data that lies between the nodes of an even grid."""
        return min(1.0, sum(self._cells(k, count).share.sum() for k, count in enumerate(counts)))

    def _cells(self, axis: int, count: float) -> Cells:
        own, negligible = self._closed.axes[axis], _NEGLIGIBLE[self._pde.dimension - 1]
        spacing = (own.high - own.low) / count
        return fine_cells(self._trees, self.features, axis, spacing, negligible)

    def _diffuses(self, axis: int) -> bool:
        pde = self._pde
        return not pde.velocities and all(order_along(pde, n, axis) in (2, 4) for n in pde.fields)
