"""The error estimate: the distance, within the box, from a twin that is worse in every way.

The twin has its own fit, fewer functions, lower ranks, and narrower windows and margins. At each
step it takes on a share of the solution's difference from its embedded method. So the equation
itself carries, damps or amplifies each kind of error in the difference, as it does in the solution.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from nivp.ansatz.scales import FLOOR
from nivp.ansatz.tensor_train import mass, obstacle
from nivp.ansatz.tensor_train.adaptation import Truncation
from nivp.ansatz.tensor_train.grid import GridAxis, TrainGrid
from nivp.ansatz.tensor_train.integrator import FAILURES, Integrator, Request
from nivp.ansatz.tensor_train.resolution import band
from nivp.ansatz.tensor_train.system import System
from nivp.basis.spectral import SpectralBasis
from nivp.linalg.train.algebra import (
    Train,
    apply_to_cores,
    distance,
    inner,
    scaled,
    truncate_to_ranks,
)
from nivp.linalg.train.projection import project
from nivp.linalg.train.terms import plain

# Each makes the twin's error a few times the solution's, for errors that fall geometrically to the
# usual tolerances. Where they fall more slowly, the difference is still a good part of them.
RANK = 0.85  # the twin's ranks over the solution's
DROPPED = 5.0  # the weight of the faint directions that it drops, over the solution's
MARGIN = 0.9  # the width of its margins beyond open faces, over the solution's
WINDOW = 0.025  # the share of a window that it lacks at each end
STEP_ERROR = 0.1  # the share of the embedded method's error that it takes on in each step
FINENESS = 0.6  # the relative resolution of the tables and the quadrature from which it fits a kink

PARTS = (1, 2, 4)  # into which it cuts a step, in turn, before it counts as broken down
JUMP = 10.0  # the growth of the gap in one step, from which that step is suspect
STEADY_JUMP = 1.5  # the same near a steady state
BROKEN = 10.0  # the gap from which it has broken down

# The rule on which the two are compared has this multiple of the basis's nodes in the box, and
# these further ones. The last is the error that the map of its nodes may add.
BOX_OVERSAMPLING, BOX_EXTRA_NODES, BOX_MAP_ERROR = 1.2, 3, 1e-3


def coarser(grid: TrainGrid) -> TrainGrid:
    """The twin's grid: each axis has narrower margins and windows, and lacks its finest modes."""
    return replace(grid, axes=tuple(map(_coarser, grid.axes)))


def lower(ranks: Sequence[Sequence[int]]) -> list[list[int]]:
    """The twin's ranks, by unknown and bond. Each is lower by at least one, unless it is one."""
    return [
        [max(min(round(RANK * rank), rank - 1), 1) for rank in bond_ranks] for bond_ranks in ranks
    ]


def _coarser(grid_axis: GridAxis) -> GridAxis:
    basis, reach = grid_axis.basis, grid_axis.reach.narrowed(MARGIN)
    low = basis.low + WINDOW * basis.length if grid_axis.cut[0] else -math.inf
    high = basis.high - WINDOW * basis.length if grid_axis.cut[1] else math.inf
    if low >= reach.limits[1] or high <= reach.limits[0]:  # the solution has left for good
        reach = grid_axis.reach
    return GridAxis(reach, basis).covering(low, high, basis.count - band(basis.count))


@dataclass
class TwinStep:
    """The twin's share of one step. It needs nothing of the solution's until `finished`."""

    integrator: Integrator
    system: System  # on the `coarser` grid
    trains: list[Train]  # before the step
    request: Request  # with the `lower` ranks
    _results: dict[int, list[Train] | None] = field(default_factory=dict)

    def stepped(self, parts: int = 1) -> list[Train] | None:
        """The homogeneous parts after so many equal steps, or None if one of those failed."""
        if parts not in self._results:
            h, found = self.request.h / parts, self.system.homogeneous_part(self.trains)
            try:
                with np.errstate(all="ignore"):
                    for k in range(parts):
                        request = self.request._replace(t=self.request.t + k * h, h=h)
                        found = self.integrator.twin_step(self.system, found, request)
                self._results[parts] = found
            except FAILURES:
                self._results[parts] = None
        return self._results[parts]

    def finished(
        self, truncation: Truncation, errors: list[Train] | None, last_gap: float
    ) -> tuple[list[Train], float]:
        """The twin at the end of the step, and its `gap`, which is infinite if it has broken down.

        The step's length was tried on the solution alone. So if it fails on the twin, or makes the
        gap jump, it is cut into parts. Near a steady state a very long step is nearly singular, and
        time means nothing. So there the twin sits out a step that would take it further off.

        Args:
            truncation: The solution at the end of the step.
            errors: Its difference from the embedded method's, if it has one.
            last_gap: The gap before the step.
        """
        trains, found = self.trains, math.inf
        for parts in PARTS:
            if (homogeneous := self.stepped(parts)) is not None:
                with suppress(*FAILURES), np.errstate(all="ignore"):
                    rounded = self._rounded(homogeneous, truncation, errors)
                    trains, found = rounded, gap(truncation, rounded)
            if found <= JUMP * (last_gap + truncation.error):
                break
        if self.system.equation.pde.steady:
            unmoved = self._scaled(self.trains, truncation)
            if found > max(STEADY_JUMP * (stayed := gap(truncation, unmoved)), truncation.error):
                return unmoved, stayed
        return trains, found

    def _rounded(
        self, homogeneous: list[Train], truncation: Truncation, errors: list[Train] | None
    ) -> list[Train]:
        system, request, t = self.system, self.request, truncation.t
        if errors:
            errors = system.grid.taken_from(truncation.system.grid, errors)
            homogeneous = [
                project([plain(w), plain(e, -STEP_ERROR)], w, space)
                for w, e, space in zip(homogeneous, errors, system.spaces, strict=True)
            ]
        lifted = system.with_lift(homogeneous, t)
        if system.equation.corrections:
            lifted, _ = obstacle.bounded(system, lifted, t, request.number + 1)
        if truncation.joint is not None:  # its step has kept to the ranks
            return lifted
        lifted = truncated(lifted, system.grid, request.ranks, request.sizes, truncation.negligible)
        return self._scaled(mass.restored(system, self.trains, lifted, request), truncation)

    def _scaled(self, trains: list[Train], truncation: Truncation) -> list[Train]:
        """Under `normalize`, a factor is no error."""
        if not self.system.equation.pde.normalize:
            return trains
        return aligned(truncation.system.grid, truncation.trains, trains)


def truncated(
    trains: list[Train],
    grid: TrainGrid,
    ranks: Sequence[Sequence[int]],
    sizes: Sequence[float],
    negligible: float,
) -> list[Train]:
    """The twin's trains at these ranks, less the directions that are faint even for the twin."""
    return [
        truncate_to_ranks(u, grid.measure, most, DROPPED * negligible * size)
        for u, most, size in zip(trains, ranks, sizes, strict=True)
    ]


def aligned(grid: TrainGrid, trains: Sequence[Train], twin: list[Train]) -> list[Train]:
    """The multiple of the twin that is nearest to the trains in the box."""
    others = grid.taken_from(coarser(grid), twin)
    overlap, square = (
        sum(inner(v, u, grid.box_measure).real for u, v in zip(each, others, strict=True))
        for each in (trains, others)
    )
    return [scaled(v, overlap / square) for v in twin] if square else twin


def gap(truncation: Truncation, twin: Sequence[Train]) -> float:
    """The solution's relative distance from its twin, which is the estimate of its error."""
    return distance_in_box(truncation, coarser(truncation.system.grid), twin)


def distance_in_box(truncation: Truncation, other: TrainGrid, others: Sequence[Train]) -> float:
    """The largest ‖u − v‖ / ‖u‖ of any unknown, in the L2 norm of the user's box.

    The velocities of wave equations are left out, since their errors count once they have moved
    their fields. Unknowns that are rounded as one train are measured as one.

    Args:
        truncation: Holds the trains u and their grid.
        other: The grid of the trains v, with the same order of axes.
        others: The train v of each unknown.

    Returns:
        That ratio, or zero if a window has left the box.
    """
    grid, equation = truncation.system.grid, truncation.system.equation
    rules = [_box_rule(grid_axis) for grid_axis in grid.axes]
    if not all(len(nodes) for nodes, _ in rules):
        return 0.0
    measure = [weights[None] for _, weights in rules]
    tables = [
        [basis(x) for basis, (x, _) in zip(g.bases, rules, strict=True)] for g in (grid, other)
    ]
    gaps, norms = [], []
    for names, u, v, size in zip(
        equation.fields, truncation.trains, others, truncation.sizes, strict=True
    ):
        if names[0] not in equation.pde.velocities.values():
            u, v = apply_to_cores(u, tables[0]), apply_to_cores(v, tables[1])
            norms.append(max(math.sqrt(abs(inner(u, u, measure))), FLOOR * size))
            gaps.append(distance(u, v, measure))
    if truncation.joint is not None:  # the parts of one wave function
        return math.hypot(*gaps) / math.hypot(*norms)
    return float(np.max(np.divide(gaps, norms)))


def _box_rule(grid_axis: GridAxis) -> tuple[np.ndarray, np.ndarray]:
    """Nodes where the basis meets the box, and weights that sum to one."""
    basis = grid_axis.basis
    low, high = max(basis.low, grid_axis.reach.low), min(basis.high, grid_axis.reach.high)
    if high <= low:
        return np.empty(0), np.empty(0)
    if high - low < basis.length or grid_axis.polynomial:
        spaced = basis.count_at_spacing(low, high)
        count = math.ceil(BOX_OVERSAMPLING * spaced * (high - low) / basis.length) + BOX_EXTRA_NODES
        basis = SpectralBasis(low, high, False, count, BOX_MAP_ERROR)
    return basis.nodes, basis.weights / basis.weights.sum()
