"""Rounding a new state, and reading from it the ranks and the bases that it needs."""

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
    tails,
    truncate_orthogonal,
)
from nivp.linalg.train.stacking import stacked, stacked_measure, unstacked
from nivp.settings import Network, Settings

# Functions and windows cost less than rank, and what they miss is lost at every step. So they get
# this share of an axis's error. Without diffusion it rises once there are more than a few
# functions, since each then shortens the step.
DETAIL, FEW_FUNCTIONS = 0.2, 24
# Of polynomials at any node, however small its weight: more could blow up in a nonlinear equation.
MOST_POINTWISE_ERROR = 3e-3
OVERSHOOT = 5.0  # times its limit, by which a step may outgrow its ranks or bases and stand


def size_of(train: Train, grid: TrainGrid) -> float:
    """What errors are measured against: the deviation from the mean, since an offset is no
    information, and no more than the norm in the box, which is what a user sees."""
    ones = [np.ones((len(core), 1, 1)) for core in train]
    mean, square = abs(inner(ones, train, grid.measure)), abs(inner(train, train, grid.measure))
    size = math.sqrt(max(square - mean * mean, 1e-6 * square))
    if not any(end.margin for line in grid.lines for end in line.reach.ends):
        return size
    return float(np.clip(math.sqrt(abs(inner(train, train, grid.box_measure))), size / 100, size))


def detail_for(equation: Equation, grid: TrainGrid, error: float) -> float:
    """The most that the finest modes of an axis, or the edges of its window, may hold."""
    crowding = np.mean([basis.count for basis in grid.bases]) / FEW_FUNCTIONS
    eased = 1.0 if equation.dissipative else float(np.clip(crowding**3, 1, 1.5 / DETAIL))
    return DETAIL * eased * error / math.sqrt(len(grid.lines))


def smoothing(system: System, t: float, until: float) -> list[list[np.ndarray]] | None:
    """By unknown and core, what diffusion will do between two times."""
    if t >= until:
        return None
    fields = range(len(system.spaces))
    return [exponential(system, f, system.diffusion(f, t), until - t) for f in fields]


@dataclass
class Truncation:
    """The fields at time `t`, rounded so that each loses `error` times its size or less."""

    system: System
    whole: list[Train]
    sizes: list[float]
    error: float
    t: float
    network: Network
    rough_until: float  # detail that diffusion removes by then needs no functions of its own
    joint: int | None = None  # if the unknowns are rounded as one train, the core that holds them
    spare: Sequence[int] = ()  # by bond, the least rank to leave free

    @cached_property
    def share(self) -> float:
        """Of the error, for one bond or one axis."""
        return self.error / math.sqrt(len(self.system.grid.lines))

    @cached_property
    def detail(self) -> float:
        return detail_for(self.system.equation, self.system.grid, self.error)

    def _room(self, bond: int, values: np.ndarray, size: float) -> int:
        """The rank to work with: more than is needed now, or what grows slowly would be dropped
        again at every step. In few dimensions, low ranks cost next to nothing."""
        needed, spare = rank_for(values, self.share * size), 2 + 16 // (len(self.whole[0]) + 1)
        if self.spare:
            spare = max(spare, self.spare[bond])
        return min(needed + max(spare, needed // 5), self.network.max_rank)

    @cached_property
    def truncated(self) -> list[Truncated]:
        """Each unknown, or all of them in one train."""
        measure, trains, results = self.system.grid.measure, self.whole, []
        if self.joint is not None:
            measure = stacked_measure(measure, self.joint, len(trains))
            trains = [stacked(trains, self.joint)]
        for train, size in zip(trains, self.sizes, strict=False):

            def keep(bond: int, values: np.ndarray, size: float = size) -> int:
                return min(self._room(bond, values, size), rank_for(values, 1e-13 * size))

            results.append(truncate_orthogonal(orthogonalized(train, measure), measure, keep))
        return results

    @cached_property
    def trains(self) -> list[Train]:
        if self.joint is not None:
            return unstacked(self.truncated[0].train, self.joint, len(self.whole))
        return [each.train for each in self.truncated]

    @cached_property
    def ranks(self) -> list[list[int]]:
        """Those to work with from here."""
        found = [
            [self._room(bond, values, size) for bond, values in enumerate(each.spectra)]
            for each, size in zip(self.truncated, self.sizes, strict=False)
        ]
        return found if self.joint is None else found * len(self.whole)

    def outgrew(self, ranks: list[list[int]]) -> bool:
        """Whether the ranks that gave this state were too low to show all that it needs."""
        return any(
            rank_for(values, OVERSHOOT * self.share * size) >= rank < self.network.max_rank
            for each, size, own in zip(self.truncated, self.sizes, ranks, strict=False)
            for values, rank in zip(each.spectra, own, strict=True)
        )

    @cached_property
    def saturation(self) -> float:
        """The relative weight of the last singular values, at the bonds that reach `max_rank`."""
        last = self.network.max_rank - 1
        return max(
            math.hypot(*(tails(values)[last] for values in each.spectra if len(values) > last))
            / size
            for each, size in zip(self.truncated, self.sizes, strict=False)
        )

    @property
    def offset(self) -> float:
        """The least ratio of a field's norm in the box to its `size_of`."""
        box = self.system.grid.box_measure
        pairs = zip(self.trains, self.sizes, strict=True)
        return min(math.sqrt(abs(inner(u, u, box))) / size for u, size in pairs)

    @cached_property
    def profiles(self) -> list[Profile]:
        return [self._profile(k, None) for k in range(len(self.system.grid.lines))]

    @cached_property
    def tails(self) -> list[np.ndarray]:
        """By core, the norm of the detail from each mode on, as far as it will last."""
        system = self.system
        found = list(map(Profile.tails, self.profiles, system.grid.lines))
        if _finest(found) <= self.detail or not (
            later := smoothing(system, self.t, self.rough_until)
        ):
            return found
        for k, line in enumerate(system.grid.lines):
            if found[k][-band(line.basis.count)] > self.detail:
                lasting = self._profile(k, [each[k] for each in later]).tails(line)
                found[k] = np.minimum(found[k], DETAIL * lasting)
        return found

    def limit(self, estimate: float, settings: Settings) -> str | None:
        """The setting under `network` that keeps an error of `estimate` above the tolerance."""
        level = settings.fit.tolerance
        if ROUNDING * estimate <= level or self.t < self.rough_until:
            return None
        full = [each for each in self.tails if len(each) >= self.network.units]
        if self.saturation > max(level / 3, _finest(full)):
            return "max_rank"
        return "units" if _finest(full) > level / 3 else None

    def adapted(self, trim: bool) -> tuple[TrainGrid, bool]:
        """The grid that this state needs, and whether it is far beyond the present one.

        Without `trim`, it also holds all that the present one does.
        """
        grid = self.system.grid
        lines, overshoots = zip(*(self._line(k, trim) for k in range(len(grid.lines))), strict=True)
        return replace(grid, lines=lines), any(overshoots)

    def noise(self, errors: list[Train]) -> float:
        """A step's error in the finest modes or at a window's edge, over a third of `detail`.

        That is where a step at its stability limit errs. It must not pass for the solution's own,
        since more functions or a wider window would only shorten the step.
        """
        grid, worst = self.system.grid, 0.0
        for error, size in zip(errors, self.sizes, strict=True):
            for line, weights, centre in zip(
                grid.lines, grid.measure, centres(error, grid.measure), strict=True
            ):
                rows = np.asarray(centre).reshape(len(centre), -1) / size
                profile = Profile(rows, np.asarray(weights).mean(axis=0))
                masses = profile.masses * line.basis.weights / line.basis.length
                finest = profile.tails(line)[-band(len(rows))]
                worst = max(worst, finest, *resolution.at_edges(line, masses))
        return 3 * float(worst) / self.detail

    def _line(self, k: int, trim: bool) -> tuple[GridAxis, bool]:
        equation, most = self.system.equation, self.network.units
        axis, old, tails = self.system.grid.order[k], self.system.grid.lines[k], self.tails[k]
        count, line, edge = old.basis.count, old, 0.0
        finest = float(tails[-band(count)])
        if equation.has_window(axis) and not old.reach.paths:
            # What the basis does not resolve rings all along it, and is no sign of an arrival.
            ringing = float(self.profiles[k].tails(old)[-band(count)])
            limit = max(self.detail, ringing)
            line, edge = resolution.rewindowed(old, self.profiles[k], limit, trim)
        factor = resolution.SIZE_RULE.grown(count, finest, self.detail) / count
        if trim and (fewer := 1.1 * count_for(tails, self.detail / 3)) < 0.8 * count:
            factor = fewer / count
        wanted = math.ceil(line.basis.count * factor)
        wanted = min(max(wanted, data_count(equation, axis, line, most)[0]), most)
        line = line.resized(wanted)
        return line, line != old and max(edge, finest / self.detail * (count < most)) > OVERSHOOT

    def _profile(self, k: int, matrices: list[np.ndarray] | None) -> Profile:
        parts = []
        for f, (each, size) in enumerate(zip(self.truncated, self.sizes, strict=False)):
            centre = each.centres[k].reshape(self.system.grid.bases[k].count, -1) / size
            parts.append(centre if matrices is None else np.asarray(matrices[f]) @ centre)
        weights = self.system.grid.measure[k].mean(axis=0)
        if self.system.grid.lines[k].polynomial and not self.system.equation.pde.linear:
            weights = np.maximum(weights, (self.detail / MOST_POINTWISE_ERROR) ** 2)
        return Profile(np.hstack(parts), weights)


def _finest(tails: list[np.ndarray]) -> float:
    return max((float(each[-band(len(each))]) for each in tails), default=0.0)
