"""The time loop of one segment, for any stepper."""

import math
from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np

from nivp.ansatz.registry import ansatz_of
from nivp.errors import SolverError
from nivp.problem.model import Pde
from nivp.progress import Monitor, Tree
from nivp.settings import Settings
from nivp.solver.snapshot import take_snapshot
from nivp.solver.state import COLUMNS, Outcome, State
from nivp.stepping.schedule import Schedule
from nivp.stepping.stepper import Measurement

MOST_REJECTIONS = 25


class Segment:
    """Moves a state to a later time. Between steps, `progress()` is all that it knows."""

    def __init__(self, pde: Pde, settings: Settings, progress: Tree, monitor: Monitor) -> None:
        self.pde, self.settings, self.monitor = pde, settings, monitor
        state = State.from_tree(progress["state"])
        self.kind, self.controller, self.ansatz = (
            state.kind,
            state.controller,
            ansatz_of(state.kind),
        )
        self.stepper = self.ansatz.stepper(pde, settings, state.weights, state.memory, monitor)
        self.schedule, self.unresolved_data = Schedule(pde), state.unresolved_data
        self.events = state.events
        self.snapshots: list[Tree] = list(progress.get("snapshots", []))
        history = progress.get("history", {})
        columns = (column.tolist() for column in history.values())
        self.rows = [dict(zip(history, row, strict=True)) for row in zip(*columns, strict=True)]

    @property
    def t(self) -> float:
        return self.stepper.weights.time

    def progress(self) -> Tree:
        return {
            "state": self._state().tree(),
            "snapshots": list(self.snapshots),
            "history": {name: np.array(column) for name, column in self._history().items()},
        }

    def run(self, start: float, until: float, save_times: Sequence[float]) -> Outcome:
        while True:
            measured = self.stepper.measure(
                0.0 if self.schedule.reached(self.t, until) else until - self.t
            )
            if event := self.schedule.due(self.t, self.events):
                self.stepper.apply(event)
                self.events += 1
                self.controller.restart()
                continue
            pending = save_times[len(self.snapshots) :]
            if pending and self.schedule.reached(self.t, pending[0]):
                snapshot = take_snapshot(self.pde, self.settings, self._state())
                self.snapshots.append(
                    snapshot | {"time": pending[0], "residual": measured.residual}
                )
                pending = pending[1:]
            if self.schedule.reached(self.t, until):
                break
            if (after := self.schedule.after(self.t)) > self.t:
                self.stepper.skip_to(after)
                continue
            target = self.schedule.target(pending[0] if pending else until, self.events)
            stop = self.schedule.stop(self.t, target)
            if not self.controller.step:
                tolerance = self.settings.evolve.step_tolerance
                self.controller.step = self.stepper.first_step(
                    stop - self.t, measured.pace, tolerance
                )
            self.stepper.review(self.controller.step, self.controller.steps, until - self.t)
            self._advance(measured, stop)
            if self.controller.stalled(self.t, until - self.t):
                raise self._collapse()
            figures = self.rows[-1] | {"time": self.t}
            self.monitor.step((self.t - start) / (until - start), figures, self.progress)
        summary = {"steps": len(self.rows), "method": self.stepper.method}
        return Outcome(self._state().tree(), self.snapshots, self._history(), summary)

    def _advance(self, measured: Measurement, stop: float) -> None:
        """Take one step towards `stop`, and add its row to the history."""
        stepper, controller, t = self.stepper, self.controller, self.t
        tolerance = self.settings.evolve.step_tolerance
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
            return
        raise self._collapse()

    def _state(self) -> State:
        weights = self.stepper.weights
        weights = replace(weights, params=jax.device_get(weights.params))
        memory = self.stepper.memory()
        return State(self.kind, weights, memory, self.controller, self.unresolved_data, self.events)

    def _history(self) -> dict[str, list[float]]:
        names = [*COLUMNS, *sorted({name for row in self.rows for name in row} - set(COLUMNS))]
        return {name: [float(row.get(name, math.nan)) for row in self.rows] for name in names}

    def _collapse(self) -> SolverError:
        return SolverError(
            f"The step collapsed to {self.controller.step:.1e} at t = {self.t:.6g}. If the "
            f"solution does not blow up there and the problem is well posed, {self.stepper.remedy}."
        )
