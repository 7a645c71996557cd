"""The march to a steady state: the time loop, with a rule for when to end it.

The march is divided into windows of time, each of which ends at WINDOW_RATIO times the end of the
last. The changes over successive windows show how far off the steady state still is.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache

import numpy as np

from nivp.errors import SolverError, TooMuchWork
from nivp.problem.language.trees import ZERO, jets, substitute
from nivp.problem.model import Pde
from nivp.progress import Monitor, Tree
from nivp.settings import Settings
from nivp.solver import convergence
from nivp.solver.convergence import WINDOW_RATIO, Window
from nivp.solver.diagnosis import fastest_rate
from nivp.solver.segment import Segment
from nivp.solver.snapshot import Snapshot, take_snapshot
from nivp.solver.state import Outcome

TARGET = 10.0  # the distance from the steady state to aim for, in step tolerances
FIRST_STEPS = 3  # that make up the first window
HORIZON = 10  # times the time so far: what stands for the time that remains
MOST_UNRESOLVED = (
    10  # targets: the most that a change may be, and be put down to the solver's error
)
# A drift or an oscillation may be a passing phase. It ends the march only once a window takes so
# many steps, or after so many windows.
PATIENT_STEPS, PATIENT_WINDOWS = 50, 70
PATIENCE_SHARE = 1 / 6  # of the usual patience, since the work ahead cannot be projected
# A settled solution is marched on, since a slow change may hide behind a fast one: for this share
# of the steps so far but at least so many, or until the time has grown by this factor.
CONFIRMING_SHARE, CONFIRMING_STEPS, CONFIRMING_FACTOR = 0.08, 4, 1000.0
CONFIRMING_SLACK = 2  # meanwhile it may change by this multiple of its estimated distance
CONFIRMING_SECONDS = 0.8  # the least nominal work for that, since cheap steps can look far ahead
# A normalised steady state does not depend on the way to it. So its march starts with tolerances
# that are up to LOOSER times looser, but with no step tolerance above LOOSEST. They are tightened
# once the distance is within NEAR times the least change that can be resolved. Then FINE_WINDOWS
# must pass before the solution may settle.
LOOSER, LOOSEST, NEAR, FINE_WINDOWS = 30.0, 1e-3, 5.0, 2
RESCALED = math.log(2)  # the logarithm of the expected growth at which the fields are rescaled
MOST_GROWTH = 30.0  # the logarithm of the expected growth or decay that one step may cover
VANISHED = 1e-5  # the share of its greatest size at which a solution has decayed to zero


@lru_cache(maxsize=4)
def in_own_time(pde: Pde) -> Pde:
    """A steady problem with the time of its fastest term for its span, and any other as it is.

    The networks scale a field that starts at zero by what the span makes of its source, so the
    nominal span of 1 would not do for a problem in seconds that settles in days.
    """
    if not pde.steady:
        return pde
    return replace(pde, start=pde.end - 1 / (fastest_rate(pde) or 1.0))


@dataclass
class March:
    """All that steers the march besides the steps. Checkpoints hold these names."""

    states: list[Tree] = field(default_factory=list)  # snapshots at the ends of the last windows
    windows: list[list[float]] = field(default_factory=list)  # each is a `Window`
    # What `normalize` takes out: the rate over each window, the logarithm of the factors that have
    # been applied within the present one, and when the last of them was.
    growths: list[float] = field(default_factory=list)
    applied: float = 0.0
    rescaled_at: float = 0.0
    tightened: int | None = None  # the number of windows when the tolerances became the user's
    # The `distance` and `time` at which it settled, and the `steps` and `work` by which that is to
    # be `confirmed`.
    settled: Tree | None = None


class SteadySegment(Segment):
    """Its time counts up from zero, and has no meaning in the result."""

    def __init__(self, pde: Pde, settings: Settings, progress: Tree, monitor: Monitor) -> None:
        self.march = March(**progress.get("march", {} if pde.normalize else {"tightened": 0}))
        self.wanted, loose = settings, self.march.tightened is None
        super().__init__(pde, _loosened(settings) if loose else settings, progress, monitor)

    @property
    def target(self) -> float:
        return TARGET * self.settings.evolve.step_tolerance

    @property
    def time_scale(self) -> float:
        """That of the fastest term. It is the nominal span, which ends at zero."""
        return -self.pde.start

    @property
    def windows(self) -> list[Window]:
        return [Window(*window) for window in self.march.windows]

    def progress(self) -> Tree:
        states = list(self.march.states)  # which are never changed, and need no copy
        return super().progress() | {
            "march": asdict(replace(self.march, states=[])) | {"states": states}
        }

    def run(self, start: float, until: float, save_times: Sequence[float]) -> Outcome:
        if not self.march.states:
            self.stepper.skip_to(0.0)
            self._normalize()
            self.march.states = [self._tree()]
        while (distance := self._confirmed()) is None:
            stop = self._next_stop()
            horizon = HORIZON * max(self.t, self.controller.step) or self.time_scale
            measured = self.measure(horizon)
            stop = self.t + horizon if stop is None else stop
            self.forecast.work += self.advance(measured, self._in_range(stop), self.t + horizon)
            if self.t >= stop or len(self.rows) == FIRST_STEPS:
                self._end_window()
            else:
                self._rescale_ahead()
                if self._confirmation_due():
                    self._end_window()
            self.monitor.step(self._done(), self.rows[-1] | {"time": self.t}, self.progress)
            self._limit_work()
        self.save(until, self.measure(0.0))
        about = {
            "distance": distance,
            "growth": self.march.growths[-1] if self.pde.normalize else None,
        }
        [last] = self.snapshots
        last |= {"steady": about, "error_estimate": math.hypot(last["error_estimate"], distance)}
        state = self.state().tree() | {"time": until}
        return Outcome(state, [last], self.history(), self.summary())

    def _tree(self) -> Tree:
        return take_snapshot(self.pde, self.settings, self.state())

    def _next_stop(self) -> float | None:
        if settled := self.march.settled:
            return float(CONFIRMING_FACTOR * settled["time"])
        return WINDOW_RATIO * self.windows[-1].end if self.march.windows else None

    def _in_range(self, stop: float) -> float:
        """The stop, or an earlier one if the fields would change by exp(MOST_GROWTH) till then."""
        rate = abs(self.march.growths[-1]) if self.march.growths else 0.0
        return min(stop, self.t + MOST_GROWTH / rate) if rate else stop

    def _confirmed(self) -> float | None:
        settled = self.march.settled
        return settled["distance"] if settled and settled["confirmed"] else None

    def _done(self) -> float:
        """The share of the digits that have settled."""
        if self.march.settled:
            return 1.0 if self.march.settled["confirmed"] else 0.95
        target = TARGET * self.wanted.evolve.step_tolerance
        changes = np.maximum([window.change for window in self.windows] or [1.0], target)
        digits = math.log(changes.max() / target)
        return 0.9 * math.log(changes.max() / changes[-1]) / digits if digits else 0.0

    def _normalize(self) -> float:
        """Make the integral of `normalize` one. Returns the logarithm of the factor."""
        if not (wanted := self.pde.normalize):
            return 0.0
        total = float(np.real(self.snapshot().measures().integral(wanted.expression.tree).value))
        if not 0 < total < math.inf:
            raise SolverError(
                f"The integral of `normalize` is {total:.3g} at t = {self.t:.6g}, and no factor "
                "makes that 1. Start from a guess for which it is positive, or normalize a square."
            )
        self.stepper.rescale(total ** (-1 / wanted.degree))
        return -math.log(total) / wanted.degree

    def _rescale_ahead(self) -> None:
        """Take out the expected growth without an integral, so the fields stay near their size."""
        march = self.march
        expected = march.growths[-1] * (self.t - march.rescaled_at) if march.growths else 0.0
        if abs(expected) > RESCALED:
            self.stepper.rescale(math.exp(-expected))
            march.applied, march.rescaled_at = march.applied - expected, self.t

    def _confirmation_due(self) -> bool:
        """Whether a settled solution has been marched on for enough steps and work."""
        if not (settled := self.march.settled):
            return False
        return bool(len(self.rows) >= settled["steps"] and self.forecast.work >= settled["work"])

    def _end_window(self) -> None:
        """Normalise the solution, and compare it with that at the end of the last window.

        It has settled once its estimated distance from the steady state is no more than the least
        change that the solver's error lets one resolve. That is confirmed if it then hardly changes
        over the next window.

        Raises:
            SolverError: If the windows show that there is no steady state.
        """
        march, pde = self.march, self.pde
        if pde.normalize:
            elapsed = self.t - march.states[-1]["time"]
            march.growths.append(-(march.applied + self._normalize()) / elapsed)
            march.applied, march.rescaled_at = 0.0, self.t
        states = [*march.states, self._tree()]
        window = convergence.compared(
            pde, [Snapshot(s, lambda: pde) for s in states], self.settings.seed
        )
        march.states, march.windows = states[-2:], [*march.windows, list(window)]
        resolvable = max(
            self.target, min(states[-1]["error_estimate"], MOST_UNRESOLVED * self.target)
        )
        settled, march.settled = march.settled, None
        distance = convergence.distance(self.windows, resolvable)
        if settled and window.change <= max(CONFIRMING_SLACK * settled["distance"], resolvable):
            distance = max(settled["distance"], window.change)
            march.settled = settled | {"distance": distance, "confirmed": True}
        elif march.tightened is None and distance <= NEAR * resolvable:
            self._tighten()
        elif not settled and distance <= resolvable and self._fine_windows() >= FINE_WINDOWS:
            steps = len(self.rows) + max(round(CONFIRMING_SHARE * len(self.rows)), CONFIRMING_STEPS)
            march.settled = {
                "distance": distance,
                "time": self.t,
                "steps": steps,
                "work": self.forecast.work + CONFIRMING_SECONDS,
                "confirmed": False,
            }
        elif reason := self._why_none(resolvable):
            raise SolverError(f"There is no steady state: {reason}")

    def _fine_windows(self) -> int:
        first = self.march.tightened
        return 0 if first is None else len(self.march.windows) - first

    def _tighten(self) -> None:
        state, self.settings = self.state(), self.wanted
        self.march.tightened = len(self.march.windows)
        self.stepper = self.ansatz.stepper(
            self.pde, self.settings, state.weights, state.memory, self.monitor
        )

    def _why_none(self, resolvable: float) -> str | None:
        windows = self.windows
        if reason := convergence.growth(self.pde, windows):
            return reason
        sizes = np.cumprod([1.0, *(window.gain for window in windows)])
        if sizes[-1] < VANISHED * sizes.max() and _zero_is_steady(self.pde):
            if not self.pde.linear:
                return (
                    "from this first guess the solution decays to zero. Another guess may lead to "
                    "one that is not zero."
                )
            return (
                "the solution decays to zero, and there is none but that. If the shape that decays "
                "most slowly is what you want, add `normalize`."
            )
        steps = sum(row["time"] >= self.march.states[0]["time"] for row in self.rows)
        overdue = steps >= PATIENT_STEPS and not self.settings.evolve.patience
        overdue = overdue or len(windows) >= PATIENT_WINDOWS
        if (
            overdue
            and self.t > self.time_scale
            and (reason := convergence.unrest(windows, resolvable))
        ):
            return reason
        if len(windows) >= 2 * PATIENT_WINDOWS:
            return f"the solution still changes by {windows[-1].change:.1e} at t = {self.t:.6g}."
        return None

    def _limit_work(self) -> None:
        limit = self.patience * (1.0 if self.settings.evolve.patience else PATIENCE_SHARE)
        if self.forecast.work > limit and not self.march.settled:
            change = self.windows[-1].change if self.march.windows else math.nan
            raise TooMuchWork(
                f"The solution has not settled by t = {self.t:.6g}: it last changed by "
                f"{change:.1e}. It may have a slow mode, which a better first guess would lack. "
                f"To march on, set `evolve.patience` to more than {limit / 60:.2g} minutes."
            )


def _loosened(settings: Settings) -> Settings:
    fit, evolve = settings.fit, settings.evolve
    factor = float(np.clip(LOOSEST / evolve.step_tolerance, 1.0, LOOSER))
    changes = {
        "fit": fit.model_copy(update={"tolerance": min(factor * fit.tolerance, 0.1)}),
        "evolve": evolve.model_copy(update={"step_tolerance": factor * evolve.step_tolerance}),
    }
    return settings.model_copy(update=changes)


def _zero_is_steady(pde: Pde) -> bool:
    conditions = [c for pairs in pde.sides.values() for pair in pairs for s in pair for c in s]
    rates = (substitute(tree, dict.fromkeys(jets(tree), ZERO)) for tree in pde.rate.trees.values())
    return all(c.homogeneous for c in conditions) and all(rate is ZERO for rate in rates)
