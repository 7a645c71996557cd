"""Rounding a new state, and reading from it the ranks and the bases that it needs.

Rounding is the truncation of a tensor train by singular value decompositions (Oseledets 2011). It
gives two things besides the train. The singular values at each bond show the rank that is needed
there. Each core, taken as the orthogonality centre, holds all that varies along its axis, and so
shows whether that axis's basis is fine enough and its window wide enough.

A *window* is the part of an axis that its basis covers, outside which the solution is taken as
zero. A *tail* is the norm of the modes from a given one on, relative to the field's size. Norms are
in the grid's `measure`, which also weighs the margins beyond open faces; its `box_measure` weighs
the user's box alone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nivp.ansatz.tensor_train import resolution
from nivp.ansatz.tensor_train.data import data_count
from nivp.ansatz.tensor_train.equation import Equation
from nivp.ansatz.tensor_train.grid import GridAxis, TrainGrid
from nivp.ansatz.tensor_train.lawson import exponential
from nivp.ansatz.tensor_train.resolution import Profile, band, count_for
from nivp.ansatz.tensor_train.settings import ROUNDING
from nivp.ansatz.tensor_train.system import System
from nivp.linalg.train.algebra import (
    Train,
    Truncated,
    centres,
    inner,
    orthogonalized,
    rank_for,
    truncate_orthogonal,
)
from nivp.linalg.train.algebra import tails as singular_tails
from nivp.linalg.train.stacking import stacked, stacked_measure, unstacked
from nivp.settings import Settings

# Functions and windows cost less than rank, and what they miss is lost at every step. So they get
# only this share of an axis's error.
DETAIL = 0.2
# Without diffusion each function shortens the step. So beyond this many on an axis the share rises,
# as the cube of their number, up to MOST_DETAIL.
FEW_FUNCTIONS, MOST_DETAIL = 24, 1.5
# The error that polynomials may have at any node, however small its weight. More could blow up in a
# nonlinear equation.
MOST_POINTWISE_ERROR = 3e-3
OVERSHOOT = 5.0  # a step is repeated if its ranks or bases miss this multiple of what they may
LEAST_VARIANCE = 1e-6  # of the mean square: the floor under a nearly constant field's squared size
MOST_BOX_RATIO = 100  # the most by which a small norm in the box may reduce a field's size
ROUND_OFF = 1e-13  # singular values below this share of a field's size are always dropped
FAINT = 0.01  # of a bond's allowed error: the spare directions that `Truncation.negligible` drops
# A bond has LEAST_SPARE + SPARE_BUDGET // (d + 1) spare ranks in d dimensions, or one for every
# RANKS_PER_SPARE that it needs, if that is more.
LEAST_SPARE, SPARE_BUDGET, RANKS_PER_SPARE = 2, 16, 5
BLAMED = 3  # a cap is reported if it causes an error above `fit.tolerance` over this factor
ROUGH_TAIL_SHARE = 0.2  # of the tail that diffusion will leave of rough data, that counts till then
DETAIL_MARGIN = 3  # `fine_mode_error` and a trimmed basis's tail stay this far below `detail`
# A basis is trimmed to TRIM_SPARE times the functions that it needs, if that is less than
# TRIM_BELOW of those that it has.
TRIM_SPARE, TRIM_BELOW = 1.1, 0.8


def size_of(train: Train, grid: TrainGrid) -> float:
    """The size that a field's errors are measured against.

    It is the standard deviation in the grid's measure, since a constant offset carries no
    information, but at least √LEAST_VARIANCE of the root mean square. If the grid has margins, it
    is lowered to the norm in the box, which is what a user sees, by up to MOST_BOX_RATIO.
    """
    ones = [np.ones((len(core), 1, 1)) for core in train]
    mean, square = abs(inner(ones, train, grid.measure)), abs(inner(train, train, grid.measure))
    size = math.sqrt(max(square - mean * mean, LEAST_VARIANCE * square))
    if not any(end.margin for grid_axis in grid.axes for end in grid_axis.reach.ends):
        return size
    return float(
        np.clip(math.sqrt(abs(inner(train, train, grid.box_measure))), size / MOST_BOX_RATIO, size)
    )


def detail_for(equation: Equation, grid: TrainGrid, error: float) -> float:
    """The relative norm that the finest modes of an axis, or the edges of its window, may hold.

    It is a share of error / √d, since the errors of the d axes add as squares.
    """
    crowding = np.mean([basis.count for basis in grid.bases]) / FEW_FUNCTIONS
    relaxation = (
        1.0 if equation.dissipative else float(np.clip(crowding**3, 1, MOST_DETAIL / DETAIL))
    )
    return DETAIL * relaxation * error / math.sqrt(len(grid.axes))


def smoothing(system: System, t: float, until: float) -> list[list[np.ndarray]] | None:
    """The matrices exp((until − t) D) of each axis's diffusion D, by unknown and core.

    None is returned if `until` has been reached.
    """
    if t >= until:
        return None
    fields = range(len(system.spaces))
    return [exponential(system, f, system.diffusion(f, t), until - t) for f in fields]


@dataclass
class Truncation:
    """The fields at time `t` after rounding, with the ranks and the grid that they need.

    Each field loses at most `error` times its size, unless the cap on the ranks forces more.
    """

    system: System
    unrounded: list[Train]  # by unknown, with the lift of its boundary data, before rounding
    sizes: list[float]  # by unknown, what its errors are measured against; see `size_of`
    error: float
    t: float
    max_count: int  # of the functions of an axis
    rough_until: float  # detail that diffusion removes by then needs no functions of its own
    joint: int | None = None  # if the unknowns are rounded as one train, the core that holds them
    spare: Sequence[int] = ()  # by bond, the least rank to leave free

    @cached_property
    def bond_tolerance(self) -> float:
        """The relative error that one bond may add, so that all of them add up to `error`."""
        return self.error / math.sqrt(len(self.system.grid.axes))

    @cached_property
    def detail(self) -> float:
        """The largest tail that an axis may have; see `detail_for`."""
        return detail_for(self.system.equation, self.system.grid, self.error)

    @cached_property
    def negligible(self) -> float:
        """The relative weight below which not even a spare direction is kept.

        In so many dimensions that the measure is a mixture, a faint product of functions can be
        huge where the measure is small. A nonlinear term squares it there, until it blows up.
        """
        mixed = len(self.system.grid.measure[0]) > 1
        return FAINT * self.bond_tolerance if mixed and not self.system.equation.pde.linear else 0.0

    def _working_rank(self, bond: int, values: np.ndarray, size: float) -> int:
        """The rank for a bond with these singular values: what they need, and some to spare.

        Without spare ranks, a component that grows slowly would be dropped again at every step.
        There are more in few dimensions, where low ranks cost next to nothing.
        """
        needed = rank_for(values, self.bond_tolerance * size)
        spare = LEAST_SPARE + SPARE_BUDGET // (len(self.unrounded[0]) + 1)
        if self.spare:
            spare = max(spare, self.spare[bond])
        return min(needed + max(spare, needed // RANKS_PER_SPARE), self.system.max_rank)

    @cached_property
    def truncated(self) -> list[Truncated]:
        """The rounding of each unknown, or with `joint` a single one of them all."""
        measure, trains, results = self.system.grid.measure, self.unrounded, []
        if self.joint is not None:
            measure = stacked_measure(measure, self.joint, len(trains))
            trains = [stacked(trains, self.joint)]
        for train, size in zip(trains, self.sizes, strict=False):

            def keep(bond: int, values: np.ndarray, size: float = size) -> int:
                present = rank_for(values, max(self.negligible, ROUND_OFF) * size)
                return min(self._working_rank(bond, values, size), present)

            results.append(truncate_orthogonal(orthogonalized(train, measure), measure, keep))
        return results

    @cached_property
    def trains(self) -> list[Train]:
        """The rounded train of each unknown."""
        if self.joint is not None:
            return unstacked(self.truncated[0].train, self.joint, len(self.unrounded))
        return [each.train for each in self.truncated]

    @cached_property
    def ranks(self) -> list[list[int]]:
        """The ranks for the next step, by unknown and bond."""
        found = [
            [self._working_rank(bond, values, size) for bond, values in enumerate(each.spectra)]
            for each, size in zip(self.truncated, self.sizes, strict=False)
        ]
        return found if self.joint is None else found * len(self.unrounded)

    def outgrew(self, used: list[list[int]]) -> bool:
        """Whether the ranks that gave this state were too low to show all that it needs."""
        return any(
            rank_for(values, OVERSHOOT * self.bond_tolerance * size) >= rank < self.system.max_rank
            for each, size, bond_ranks in zip(self.truncated, self.sizes, used, strict=False)
            for values, rank in zip(each.spectra, bond_ranks, strict=True)
        )

    @cached_property
    def saturation(self) -> float:
        """The norm of all bonds' singular values from number `max_rank` on, over the field's size.

        It is that of the worst field. It includes the last value that is kept, and is zero if no
        bond has so many.
        """
        last = self.system.max_rank - 1
        return max(
            math.hypot(
                *(singular_tails(values)[last] for values in each.spectra if len(values) > last)
            )
            / size
            for each, size in zip(self.truncated, self.sizes, strict=False)
        )

    @property
    def offset(self) -> float:
        """The least ratio of a field's norm in the box to its size.

        It is large if every field is mostly a constant. The stepper may then relax its tolerance.
        """
        box = self.system.grid.box_measure
        pairs = zip(self.trains, self.sizes, strict=True)
        return min(math.sqrt(abs(inner(u, u, box))) / size for u, size in pairs)

    @cached_property
    def profiles(self) -> list[Profile]:
        """For each core, the functions of its axis that make up the fields, over their sizes."""
        return [self._profile(k, None) for k in range(len(self.system.grid.axes))]

    @cached_property
    def tails(self) -> list[np.ndarray]:
        """For each core with n modes, the tail from each mode on, (n,).

        Before `rough_until`, a tail that is too large counts for no more than ROUGH_TAIL_SHARE of
        the one that diffusion will leave by then.
        """
        system = self.system
        found = list(map(Profile.tails, self.profiles, system.grid.axes))
        if _largest_tail(found) <= self.detail or not (
            later := smoothing(system, self.t, self.rough_until)
        ):
            return found
        for k, grid_axis in enumerate(system.grid.axes):
            if found[k][-band(grid_axis.basis.count)] > self.detail:
                lasting = self._profile(k, [each[k] for each in later]).tails(grid_axis)
                found[k] = np.minimum(found[k], ROUGH_TAIL_SHARE * lasting)
        return found

    def binding_cap(self, estimate: float, settings: Settings) -> str | None:
        """Name the cap that keeps the error above the run's tolerance, if one does.

        Args:
            estimate: The estimate of the solution's relative error.
            settings: The run's settings, in which `fit.tolerance` is the share ROUNDING of that
                tolerance.

        Returns:
            "max_rank", "memory_gb" or "units", whichever of these settings costs most, or None.
        """
        tolerance = settings.fit.tolerance
        if ROUNDING * estimate <= tolerance or self.t < self.rough_until:
            return None
        capped_tails = [each for each in self.tails if len(each) >= self.max_count]
        if self.saturation > max(tolerance / BLAMED, _largest_tail(capped_tails)):
            return "max_rank" if self.system.max_rank == settings.network.max_rank else "memory_gb"
        return "units" if _largest_tail(capped_tails) > tolerance / BLAMED else None

    def adapted(self, trim: bool) -> tuple[TrainGrid, bool]:
        """Choose the grid that this state needs.

        Args:
            trim: Whether bases and windows may also shrink.

        Returns:
            The grid, and whether the present one fell so far short that the step must be repeated.
        """
        grid = self.system.grid
        grid_axes, overshoots = zip(
            *(self._adapted_axis(k, trim) for k in range(len(grid.axes))), strict=True
        )
        return replace(grid, axes=grid_axes), any(overshoots)

    def fine_mode_error(self, errors: list[Train]) -> float:
        """Measure a step's error in the finest modes and at the edges of the windows.

        That is where a step at its stability limit errs. It must not pass for the solution's own
        detail, since more functions or a wider window would only shorten the step.

        Args:
            errors: The step's error estimate, as a train for each unknown.

        Returns:
            The largest such norm over `detail` / DETAIL_MARGIN. Above one, the step is too long.
        """
        grid, worst = self.system.grid, 0.0
        for error, size in zip(errors, self.sizes, strict=True):
            for grid_axis, weights, centre in zip(
                grid.axes, grid.measure, centres(error, grid.measure), strict=True
            ):
                rows = np.asarray(centre).reshape(len(centre), -1) / size
                profile = Profile(rows, np.asarray(weights).mean(axis=0))
                masses = profile.masses * grid_axis.basis.weights / grid_axis.basis.length
                finest = profile.tails(grid_axis)[-band(len(rows))]
                worst = max(worst, finest, *resolution.at_edges(grid_axis, masses))
        return DETAIL_MARGIN * float(worst) / self.detail

    def _adapted_axis(self, k: int, trim: bool) -> tuple[GridAxis, bool]:
        """The window and the basis that core k needs, and whether the step must be repeated.

        The window is adjusted first. The basis then grows if its finest modes hold more than
        `detail`, or with `trim` it shrinks if far fewer functions would do. The step is repeated
        if the axis changes, and its edges or finest modes held OVERSHOOT times what they may.
        """
        equation, max_count = self.system.equation, self.max_count
        axis, old, tails = self.system.grid.order[k], self.system.grid.axes[k], self.tails[k]
        count, grid_axis, overflow = old.basis.count, old, 0.0
        finest = float(tails[-band(count)])
        if equation.has_window(axis) and not old.reach.paths:
            # What the basis does not resolve rings all along it, and is no sign of an arrival.
            ringing = float(self.profiles[k].tails(old)[-band(count)])
            limit = max(self.detail, ringing)
            grid_axis, overflow = resolution.rewindowed(old, self.profiles[k], limit, trim)
        factor = resolution.SIZE_RULE.grown(count, finest, self.detail) / count
        fewer = TRIM_SPARE * count_for(tails, self.detail / DETAIL_MARGIN)
        if trim and fewer < TRIM_BELOW * count:
            factor = fewer / count
        wanted = math.ceil(grid_axis.basis.count * factor)
        wanted = min(max(wanted, data_count(equation, axis, grid_axis, max_count)[0]), max_count)
        grid_axis = grid_axis.resized(wanted)
        shortfall = max(overflow, finest / self.detail) if count < max_count else overflow
        return grid_axis, grid_axis != old and shortfall > OVERSHOOT

    def _profile(self, k: int, matrices: list[np.ndarray] | None) -> Profile:
        """The functions of core k's axis in all the unknowns, each under its matrix if given."""
        parts = []
        for f, (each, size) in enumerate(zip(self.truncated, self.sizes, strict=False)):
            centre = each.centres[k].reshape(self.system.grid.bases[k].count, -1) / size
            parts.append(centre if matrices is None else np.asarray(matrices[f]) @ centre)
        weights = self.system.grid.measure[k].mean(axis=0)
        if self.system.grid.axes[k].polynomial and not self.system.equation.pde.linear:
            weights = np.maximum(weights, (self.detail / MOST_POINTWISE_ERROR) ** 2)
        return Profile(np.hstack(parts), weights)


def _largest_tail(tails: list[np.ndarray]) -> float:
    """The largest norm that any of these axes has in its `band` of finest modes."""
    return max((float(each[-band(len(each))]) for each in tails), default=0.0)
