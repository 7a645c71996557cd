"""The finite-difference reference: finer and finer grids, until two agree or the work is spent."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from nivp.errors import InputError, SolverError
from nivp.problem.model import Pde
from nivp.progress import Monitor, Tree
from nivp.reference import upwind
from nivp.reference.events import apply_events, instants
from nivp.reference.gaps import diverging, gaps_between
from nivp.reference.marching import Breakdown, StepperState, TimeStepper
from nivp.reference.resolution import MOST_NODES, Resolution
from nivp.reference.result import NotConverged, Reference
from nivp.reference.sampling import kept_grid, trapezoid_weights
from nivp.reference.scheme import Scheme
from nivp.reference.shocks import check_for_shock
from nivp.reference.stencils import along_each, fastest

DEFAULT_ORDER = 8  # of the centred differences
RATIO = 1.5  # of one grid's count to the last

# By dimension.
TARGET = (1e-8, 1e-7, 3e-5)  # the own error that ends the refinement
WORK = (1.5e10, 1.5e10, 2e10)  # passes over a node; a core makes 6e8 to 1.2e9 a second
_KEPT_COUNT = (16_385, 385, 81)  # the most nodes along an axis that are stored
_MOST_FAILURES = (7, 4, 2)  # coarse grids that may break down before an order is given up

KINKED = 30  # times the target, for a solution that keeps a kink or a jump in its curvature
_MOST_ASKED = 3e7  # nodes, that `reference.points` may ask for
_SPARE_NODES = 6  # it must ask for this many more along an axis than the order
# The time steps' tolerance is _STEPS_OF_GAP times the last gap, but at most _LOOSEST_STEPS. It is
# at least the target over _STEPS_MARGIN, or over _ASKED_MARGIN once asked-for grids have a gap.
_STEPS_OF_GAP, _LOOSEST_STEPS, _STEPS_MARGIN, _ASKED_MARGIN = 1e-4, 1e-6, 10, 1000
_STEPS_BLAMELESS = 1e-3  # a tolerance below this share of a gap cannot have caused it
# Grids that converge at less than _SLOW_ORDER, and are within _NEAR_TARGET times the target, get
# only the work over _SLOW_DIVISOR.
_SLOW_ORDER, _NEAR_TARGET, _SLOW_DIVISOR = 3, 100, 5
_MOST_GROWTH = RATIO**5  # the cap on the predicted ratio of the next grid's work to the last's
_CLOSE = 1e-4  # a gap below which a larger one is not put down to coarse grids
_SETTLING_STEPS = 8  # after which their cost is taken to be typical
_OVERRUN = 1.3  # of the work, by which a grid that has begun may pass it


class WorkExhausted(SolverError):
    """Not even the first two grids can be had for the work allowed."""


@dataclass
class _Levels:
    """How far the refinement is. Values are field -> one array a saved time."""

    order: int
    level: int = 0
    works: list[float] = field(default_factory=list)  # by level
    gaps: list[list[float]] = field(default_factory=list)  # between grids: see `gaps_between`
    failures: int = 0
    best: Tree | None = None  # the settings, grid and values of the finest grid so far
    values: dict[str, list[np.ndarray]] = field(default_factory=dict)  # of the one under way
    position: Tree | None = None
    work: float = 0.0
    spare: Tree | None = None  # the one before, while it may yet prove the better
    wasted: float = 0.0  # the work of the grids that failed
    settled: bool = False  # whether a finer grid has proved worse
    follows_paths: bool = True  # only progress that an earlier version saved lacks this key


class Refinement:
    """Solves on grids, each RATIO times finer. A gap is the difference of two in a row."""

    def __init__(
        self, pde: Pde, times: np.ndarray, order: int | None, points: int | None, monitor: Monitor
    ) -> None:
        self._pde, self._instants = pde, list(instants(pde, times))
        self._upwind = upwind.is_hamilton_jacobi(pde)
        self._times, self._order, self._monitor = times, order, monitor
        self._target, self._budget = TARGET[pde.dimension - 1], WORK[pde.dimension - 1]
        if pde.bounds or self._upwind:
            self._target *= KINKED
        self._asked = self._asked_counts(points) if points else None
        self._resolution = resolution = Resolution(pde)
        self._gradings = resolution.even(min(self._asked)) if self._asked else resolution.first()

    def solve(self, resume: Tree | None) -> Reference:
        # Progress from an earlier version may be on another grid, and that solve starts again.
        regridded = self._resolution.extensions or self._upwind
        usable = resume and ("follows_paths" if regridded else "wasted") in resume
        order = 2 if self._pde.fluxes else self._order or DEFAULT_ORDER
        order = upwind.ORDER if self._upwind else order
        levels = _Levels(**resume) if resume and usable else _Levels(order)
        levels.values = {name: list(saved) for name, saved in levels.values.items()}
        while True:
            try:
                with np.errstate(all="ignore"):
                    self._solve_level(levels)
            except Breakdown as breakdown:
                counts = _named(self._counts(levels.level))
                self._monitor.note(f"grid {counts}: dropped, as {breakdown}")
                if levels.gaps and not self._asked:
                    levels.settled = True
                    break
                levels.wasted += levels.work
                levels.failures += 1  # a coarse grid may fail just for being coarse
                if self._hopeless(levels, breakdown):
                    levels = self._fallback(levels, counts, breakdown)
                    continue
            levels.level, levels.values, levels.position = levels.level + 1, {}, None
            if self._finished(levels):
                break
        if not (self._asked or self._order or self._upwind):
            check_for_shock(self._pde, [relative for relative, _ in levels.gaps], RATIO)
        return self._result(levels)

    def _asked_counts(self, points: int) -> list[int]:
        """The nodes along each axis of the box, by level."""
        least = (self._order or DEFAULT_ORDER) + _SPARE_NODES
        if points < least or points**self._pde.dimension > _MOST_ASKED:
            most = int(_MOST_ASKED ** (1 / self._pde.dimension))
            raise InputError(
                f"reference.points: {points} along each axis is too few for the stencils, or too "
                f"many for memory. Give {least} to {most}, or leave it out."
            )
        coarser = [round(points / RATIO**k) for k in (2, 1) if points / RATIO**k >= least]
        # With no room for a coarser grid, a finer one comes first, to be compared with.
        return [*(coarser or [round(points * RATIO)]), points]

    def _counts(self, level: int, in_box: bool = False) -> list[int]:
        """The nodes along each axis of a level's grid, or of the part of it in the box."""
        covered = self._pde if in_box else self._resolution.closed(level)
        return [
            round(
                grading.count(axis)
                * (self._asked[level] / grading.count(box) if self._asked else RATIO**level)
            )
            for grading, axis, box in zip(self._gradings, covered.axes, self._pde.axes, strict=True)
        ]

    def _solve_level(self, levels: _Levels) -> None:
        """Solve on the next level."""
        pde, counts = self._pde, self._counts(levels.level)
        # The error of the steps stays far below that of the grid, whatever that turns out to be.
        last_gap = levels.gaps[-1][1] if levels.gaps else float(not self._asked)
        least = self._target / (_ASKED_MARGIN if self._asked and levels.gaps else _STEPS_MARGIN)
        tolerance = max(min(_LOOSEST_STEPS, _STEPS_OF_GAP * last_gap), least)
        if pde.bounds:  # splitting then makes the larger error
            tolerance = _LOOSEST_STEPS
        closed, extensions = self._resolution.closed(levels.level), self._resolution.extensions
        scheme = Scheme(closed, counts, levels.order, self._gradings, extensions)
        position = StepperState(**levels.position) if levels.position else None
        march = TimeStepper(scheme, tolerance, self._resolution.features.time.edges, position)
        scheme.work = levels.work if levels.position else scheme.work
        kept = np.array(self._counts(levels.level, in_box=True))
        if not self._asked:
            kept = np.minimum(kept, _KEPT_COUNT[pde.dimension - 1])
        grid = kept_grid(pde, self._gradings, list(kept), len(self._times))
        for t in self._times[len(levels.values.get(pde.fields[0], [])) :]:
            for name, values in self._values_at(t, grid, levels, march).items():
                levels.values.setdefault(name, []).append(values)
        settings = {"order": levels.order, "points": counts, "steps": march.position.attempts}
        settings |= {"implicit": int(march.position.stiff), "tolerance": tolerance}
        finer = {"settings": settings, "grid": list(grid), "values": levels.values}
        if levels.best:
            gaps = gaps_between(pde, self._times, self._instants, levels.best, finer)
            finer["gaps"] = gaps[:, 0]
            levels.gaps = [*levels.gaps, gaps.max(axis=0).tolist()]
        gap = f", {levels.gaps[-1][0]:.1e} from the last" if levels.gaps else ""
        self._keep_the_better(levels, finer)
        levels.works = [*levels.works, scheme.work]
        self._monitor.note(f"grid {_named(counts)}: {settings['steps']} steps{gap}")

    def _values_at(
        self, t: float, grid: Sequence[np.ndarray], levels: _Levels, march: TimeStepper
    ) -> dict[str, np.ndarray]:
        """March on to a saved time, through the events up to it, and give each field on a grid."""
        pde, scheme, at = self._pde, march.scheme, march.position

        def advance(time: float) -> None:
            while at.elapsed < time - pde.start:
                march.attempt(time - pde.start)
                self._report(levels, march)

        exact = {}  # what need not be interpolated, which would ring beside a kink
        events = instants(scheme.pde, self._times)  # those of the problem on the wider box
        for time in [time for time in events if time <= t][at.instants :]:
            advance(time)
            y, read = apply_events(scheme, at.y, time, events[time])
            march.jump(y)
            if time == t:
                exact = {name: read((name, ()), np.ix_(*grid)) for name in pde.fields}
        advance(t)
        if t == pde.start:  # as given, even against a face
            exact = {name: pde.initial[name](np.ix_(*grid), t, np) for name in pde.fields}
        lines = zip(scheme.lines, grid, strict=True)
        onto = [fastest(line.interpolation(x), pde.dimension) for line, x in lines]
        found = {name: along_each(onto, u) for name, u in scheme.fields(at.y, t).items()}
        return found | {n: np.where(np.isfinite(u), u, found[n]) for n, u in exact.items()}

    def _keep_the_better(self, levels: _Levels, finer: Tree) -> None:
        """Keep the finer grid, unless round-off, which grows with the nodes, has taken over.

        The sign of that is a gap that grows again after it has been below _CLOSE.
        """
        gaps, before = [strict for _, strict in levels.gaps], levels.spare
        parting = len(gaps) > 1 and gaps[-2] < min(gaps[-1], _CLOSE)
        if self._asked or self._resolution.erratic or not (parting and levels.best):
            levels.best, levels.spare = finer, None
        elif before:  # for the second time
            levels.best, levels.gaps, levels.settled = before, levels.gaps[:-1], True
        elif levels.best["settings"]["tolerance"] <= max(
            _STEPS_BLAMELESS * gaps[-1], self._target / _STEPS_MARGIN
        ):
            levels.settled = True
        else:  # the last two may just have shared the error of their looser steps
            levels.best, levels.spare = finer, levels.best

    def _report(self, levels: _Levels, march: TimeStepper) -> None:
        """Report the progress, and give up a grid that is bound to exceed the work allowed."""
        work = levels.work = march.scheme.work
        # The least that this grid will take, and a second one if it has none to be compared with.
        attempts = march.position.attempts
        least = work * (1 + march.fewest_left / attempts) if attempts >= _SETTLING_STEPS else work
        least *= 1 if levels.best else 1 + RATIO**self._pde.dimension
        if not self._asked and levels.wasted + sum(levels.works) + least > _OVERRUN * self._budget:
            raise _Exhausted(f"it needs too many steps to pass t = {march.time:.6g}")

        def progress() -> Tree:
            values = {name: list(saved) for name, saved in levels.values.items()}
            now = {"values": values, "position": dict(vars(march.position)), "work": work}
            return vars(levels) | now

        # Each grid takes several times as long as the last, and which is the last is not known.
        done = march.position.elapsed / (self._pde.end - self._pde.start)
        spent = sum(levels.works) + work
        whole = max(sum(levels.works) + work / max(done, 1e-9), 0 if self._asked else self._budget)
        figures = {"t": march.time, "nodes": math.prod(march.scheme.shape)}
        self._monitor.step(spent / whole, figures, progress)

    def _hopeless(self, levels: _Levels, breakdown: Breakdown) -> bool:
        if self._asked:
            return levels.level + 1 == len(self._asked)
        most = _MOST_FAILURES[self._pde.dimension - 1]
        return isinstance(breakdown, _Exhausted) or levels.failures == most

    def _fallback(self, levels: _Levels, counts: str, breakdown: Breakdown) -> _Levels:
        """Start again at order two, which is less stiff and damps shocks, or else raise."""
        if self._order or levels.order in (2, upwind.ORDER) or levels.wasted > self._budget / 2:
            raise (WorkExhausted if isinstance(breakdown, _Exhausted) else NotConverged)(
                f"The finite-difference reference fails on a grid of {counts}: {breakdown}. If the "
                "solution blows up, shorten `time`. Otherwise set reference.points, which lifts "
                "the cap on the work, or reference.order."
            )
        self._monitor.note("starting again with differences of order 2")
        return _Levels(2, wasted=levels.wasted + sum(levels.works))

    def _finished(self, levels: _Levels) -> bool:
        """Whether the target is met, or the next grid would take too much work or memory."""
        if self._asked:
            return levels.level == len(self._asked)
        if not levels.gaps:
            return False
        gaps = [strict for _, strict in levels.gaps]
        error = self._own_error(gaps, levels)
        if levels.settled or (len(gaps) > 1 and error < self._target):
            return True  # there, or as near as rounding allows
        slow = len(gaps) > 1 and gaps[-1] > gaps[-2] / RATIO**_SLOW_ORDER
        budget = self._budget / (
            _SLOW_DIVISOR if error < _NEAR_TARGET * self._target and slow else 1
        )
        growth = min(max(levels.works[-1] / levels.works[-2], RATIO), _MOST_GROWTH)
        nodes = math.prod(self._counts(levels.level))
        return (
            levels.wasted + sum(levels.works) + growth * levels.works[-1] > budget
            or nodes > MOST_NODES[self._pde.dimension - 1]
        )

    def _own_error(self, gaps: Sequence[float], levels: _Levels) -> float:
        """Richardson's estimate: if errors fall g-fold a level, the finest has gap/(g - 1).

        g is the ratio of the last two gaps, and of a high g only √g is trusted. Where one gap may
        be small by chance, the one before counts too, and the order is taken to be one.
        """
        if self._resolution.erratic:
            return max(gaps[-1], gaps[-2] / RATIO**2 if gaps[:-1] else 0.0) / (RATIO - 1)
        if len(gaps) < 2 or not gaps[-1] or levels.settled:
            return gaps[-1]
        gain = min(max(gaps[-2] / gaps[-1], RATIO), RATIO**levels.order)
        return gaps[-1] / min(gain - 1, math.sqrt(gain))

    def _result(self, levels: _Levels) -> Reference:
        assert levels.best is not None
        grid, gaps = tuple(levels.best["grid"]), [relative for relative, _ in levels.gaps]
        tolerance = levels.best["settings"]["tolerance"]  # two grids may share the steps' error
        unseen = 0.0
        if self._asked:
            counts, extended = self._counts(levels.level - 1), self._resolution.extensions
            unseen = self._resolution.unseen(
                [self._asked[-1] if k in extended else count for k, count in enumerate(counts)]
            )
        own_error = own_errors = None
        if gaps:
            own_error = max(self._own_error(gaps, levels), tolerance, unseen)
        if own_error is not None and "gaps" in levels.best:
            # One time's gap may be small by chance, so it is never extrapolated to a smaller error.
            by_time = levels.best["gaps"] * max(1.0, own_error / (gaps[-1] or own_error))
            own_errors = np.clip(by_time, max(tolerance, unseen), own_error)
        return Reference(
            "finite_difference",
            self._times,
            own_error=own_error,
            own_errors=own_errors,
            settings=levels.best["settings"],
            grid=grid,
            weights=trapezoid_weights(self._pde.axes, grid),
            values={name: np.stack(levels.best["values"][name]) for name in self._pde.outputs},
            converged=bool(self._asked) or not diverging(gaps),
        )


class _Exhausted(Breakdown):
    """The grid needs more work than is allowed, so a finer one would fail too."""


def _named(counts: Sequence[int]) -> str:
    return " × ".join(map(str, counts))
