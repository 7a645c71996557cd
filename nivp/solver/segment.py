"""The time loop of one segment, for any stepper."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import jax
import numpy as np

from nivp.ansatz.registry import KINDS, ansatz_of
from nivp.errors import SolverError, TooMuchWork
from nivp.problem.model import Pde
from nivp.progress import Monitor, Tree
from nivp.settings import Settings
from nivp.solver.checking import obstacle_to_check
from nivp.solver.diagnosis import likely_cause, stiffness
from nivp.solver.snapshot import Snapshot, take_snapshot
from nivp.solver.state import COLUMNS, Outcome, State
from nivp.solver.trail import Trail
from nivp.stepping.schedule import Schedule
from nivp.stepping.stepper import Measurement, Weights

MOST_REJECTIONS = 25
MOST_CHANGES = 2  # of the method, before a run that needs too much work is given up
# Unless `evolve.patience` is set, a run may need this share of its kind's generous estimate of its
# time, and in any case so many minutes.
FOOTPRINT_SHARE, LEAST_PATIENCE = 1 / 3, 30.0
# A solution is lost once its error estimate has been above this for so many steps, after so many
# nominal seconds.
LOST_ESTIMATE, LOST_STEPS, LOST_SECONDS = 0.5, 5, 5.0
# The nominal seconds of an attempt, and for each parameter, if a stepper does not state them.
ATTEMPT_SECONDS, PARAMETER_SECONDS = 4e-3, 1e-5


class Segment:
    """Moves a state to a later time. Between steps, `progress()` is all that it knows."""

    def __init__(self, pde: Pde, settings: Settings, progress: Tree, monitor: Monitor) -> None:
        self.pde, self.settings, self.monitor = pde, settings, monitor
        state = State.from_tree(progress["state"])
        self.kind, self.ansatz = state.kind, ansatz_of(state.kind)
        self.controller, self.forecast, self.events = state.controller, state.forecast, state.events
        self.stepper = self.ansatz.stepper(pde, settings, state.weights, state.memory, monitor)
        self.schedule, self.unresolved_data = Schedule(pde), state.unresolved_data
        self.snapshots: list[Tree] = list(progress.get("snapshots", []))
        self.trail = None if obstacle_to_check(pde, settings) else Trail(pde, progress.get("trail"))
        history = progress.get("history", {})
        columns = (column.tolist() for column in history.values())
        self.rows = [dict(zip(history, row, strict=True)) for row in zip(*columns, strict=True)]

    @property
    def t(self) -> float:
        return self.stepper.weights.time

    @cached_property
    def patience(self) -> float:
        """The nominal seconds that the rest of a run may need."""
        generous = FOOTPRINT_SHARE * KINDS[self.kind].footprint(self.pde, self.settings)[1]
        return 60 * (self.settings.evolve.patience or max(generous, LEAST_PATIENCE))

    def progress(self) -> Tree:
        return {
            "state": self.state().tree(),
            "snapshots": list(self.snapshots),
            "history": {name: np.array(column) for name, column in self.history().items()},
            "trail": self.trail and self.trail.tree(),
        }

    def run(self, start: float, until: float, save_times: Sequence[float]) -> Outcome:
        schedule, ahead, lost = self.schedule, None, None
        while True:
            measured = self.measure(0.0 if schedule.reached(self.t, until) else until - self.t)
            if event := schedule.due(self.t, self.events):
                if self.trail:
                    self.trail.keep(self.events, self.frozen())
                self.stepper.apply(event)
                self.events += 1
                self.controller.restart()
                continue
            pending = save_times[len(self.snapshots) :]
            if pending and schedule.reached(self.t, pending[0]):
                self.save(pending[0], measured)
                pending = pending[1:]
            if schedule.reached(self.t, until):
                break
            if (after := schedule.after(self.t)) > self.t:
                self.stepper.skip_to(after)
                continue
            if ahead:  # only now, so that a time which the last step reached has been saved
                raise self._too_much_work(ahead, bool(lost))
            target = schedule.target(pending[0] if pending else until, self.events)
            before = self.t
            seconds = self.advance(measured, schedule.stop(self.t, target), until)
            if self.trail:
                self.trail.passed(len(self.rows), until - start, self.events, self.frozen)
            due = self.forecast.add(seconds, before, self.t, self.patience)
            lost = self._work_if_lost()
            ahead = self._work_if_hopeless() if due and not lost else lost
            if self.controller.stalled(self.t, until - self.t) and self._stall_counts():
                raise self._collapse()
            figures = self.rows[-1] | {"time": self.t}
            self.monitor.step((self.t - start) / (until - start), figures, self.progress)
        if self.trail:
            self.trail.keep(self.events, self.frozen())
        return Outcome(self.state().tree(), self.snapshots, self.history(), self.summary())

    def measure(self, remaining: float) -> Measurement:
        try:
            return self.stepper.measure(remaining)
        except SolverError as error:
            if cause := likely_cause(self.pde, self.snapshot):
                error.args = (f"{error} {cause}",)
            raise

    def advance(self, measured: Measurement, stop: float, until: float) -> float:
        """Take one step towards `stop`, and add its row to the history. Returns its work."""
        stepper, controller, t = self.stepper, self.controller, self.t
        tolerance = self.settings.evolve.step_tolerance
        if not controller.step:
            controller.step = stepper.first_step(stop - t, measured.pace, tolerance)
        stepper.review(controller.step, controller.steps, until - t)
        for rejected in range(MOST_REJECTIONS):
            h = controller.size(stop - t, min(stepper.max_step, self.schedule.longest(t)))
            if t + h / 8 == t:
                break
            error = stepper.attempt(h) / tolerance
            if not error <= 1:
                controller.reject(h, error, stepper.order)
                continue
            controller.accept(h, error, stepper.order, rejected > 0, stepper.prefers_equal_steps)
            row = {
                "time": t,
                "step": h,
                "residual": measured.residual,
                "error_estimate": math.hypot(measured.error_estimate, self.unresolved_data),
                "parameters": self.ansatz.parameter_count(stepper.weights),
                "rejected": rejected,
            }
            self.rows.append(stepper.figures() | row)
            stepper.accept(stop if h == stop - t else t + h)
            return (1 + rejected) * self._cost()
        raise self._collapse()

    def save(self, time: float, measured: Measurement) -> None:
        snapshot = take_snapshot(self.pde, self.settings, self.state())
        condition = {"residual": measured.residual, "pace": measured.pace}
        self.snapshots.append(snapshot | {"time": time} | condition)

    def frozen(self) -> Weights:
        return self.ansatz.freeze(self.pde, self.settings, self._weights())

    def snapshot(self) -> Snapshot:
        return Snapshot(take_snapshot(self.pde, self.settings, self.state()), lambda: self.pde)

    def state(self) -> State:
        memory, lasting = self.stepper.memory(), (self.unresolved_data, self.events, self.forecast)
        return State(self.kind, self._weights(), memory, self.controller, *lasting)

    def history(self) -> dict[str, list[float]]:
        names = [*COLUMNS, *sorted({name for row in self.rows for name in row} - set(COLUMNS))]
        return {name: [float(row.get(name, math.nan)) for row in self.rows] for name in names}

    def summary(self) -> Tree:
        return {
            "steps": len(self.rows),
            "method": self.stepper.method,
            "work": self.forecast.work,
            "trail": self.trail and self.trail.tree(),
        }

    def cause(self) -> str:
        """Why the steps are short or costly, and what to do."""
        if shown := likely_cause(self.pde, self.snapshot):
            return shown
        return " ".join(filter(None, [stiffness(self.pde), self.stepper.hindrance])) or (
            "If the solution does not blow up there and the problem is well posed, "
            f"{self.stepper.remedy}."
        )

    def _weights(self) -> Weights:
        weights = self.stepper.weights
        return replace(weights, params=jax.device_get(weights.params))

    def _work_if_hopeless(self) -> float | None:
        """The work ahead, if it is out of proportion and no other method is left to try."""
        if (ahead := self.forecast.remaining(self.schedule.progress)) <= self.patience:
            return None
        if self.forecast.changes >= MOST_CHANGES or not self.stepper.change_method():
            return ahead
        self.forecast.changes += 1
        self.forecast.forget()
        method = self.stepper.method
        self.monitor.note(f"t = {self.t:.6g}: too much work lay ahead, so {method} steps take over")
        return None

    def _work_if_lost(self) -> float | None:
        """The same for a solution that is lost, which is not worth a longer look at its pace."""
        recent = self.rows[-LOST_STEPS:]
        if len(recent) < LOST_STEPS or self.forecast.work < LOST_SECONDS:
            return None
        if any(row["error_estimate"] < LOST_ESTIMATE for row in recent):
            return None
        if recent[-1]["step"] > recent[0]["step"]:
            return None
        longest = max(row["step"] for row in recent)
        ahead = (self.pde.end - self.t) / longest * self._cost()
        return ahead if ahead > self.patience else None

    def _cost(self) -> float:
        parameters = self.rows[-1]["parameters"]
        return float(self.stepper.cost or ATTEMPT_SECONDS + PARAMETER_SECONDS * parameters)

    def _stall_counts(self) -> bool:
        """It does not if the data's own detail keeps the steps short, or the user will wait."""
        own_doing = self.controller.step < self.schedule.longest(self.t) / 10
        return own_doing and not self.settings.evolve.patience

    def _too_much_work(self, seconds: float, lost: bool) -> TooMuchWork:
        done, estimate = self.schedule.progress(self.t)[0], self.rows[-1]["error_estimate"]
        state = f"Its error estimate is already {estimate:.0%}. " if lost else ""
        return TooMuchWork(
            f"The run stops at t = {self.t:.6g}, after {done:.1%} of its span: with steps of "
            f"{self.controller.step:.1e}, the rest would take {_about(seconds / 60)} on one core. "
            f"{state}{self.cause()} To wait all the same, set `evolve.patience` to more minutes "
            "than that."
        )

    def _collapse(self) -> SolverError:
        step = self.controller.step
        return SolverError(f"The step collapsed to {step:.1e} at t = {self.t:.6g}. {self.cause()}")


def _about(minutes: float) -> str:
    if minutes > 60 * 24 * 365:
        return "more than a year"
    return f"about {minutes / 60:,.0f} hours" if minutes > 120 else f"about {minutes:.3g} minutes"
