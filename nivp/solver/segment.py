"""The time loop of one segment."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.ansatz.registry import ansatz_of
from nivp.errors import SolverError
from nivp.problem.model import Pde
from nivp.progress import Monitor, Tree
from nivp.settings import Settings
from nivp.solver.snapshot import take_snapshot
from nivp.solver.state import Outcome, State
from nivp.stepping.budget import relative_residual
from nivp.stepping.control import collapse
from nivp.stepping.dynamics import Defect, Weights
from nivp.stepping.runge_kutta import Attempt, attempt_step, combine
from nivp.stepping.tableaus import TABLEAUS

COLUMNS = (
    "time",
    "step",
    "residual",
    "error_estimate",
    "cg_iterations",
    "eigenvalue",
    "parameters",
    "rejected",
)
MOST_REJECTIONS = 25
LOW_ORDER = 1e-4  # the step tolerance from which on RK23 is the cheaper explicit method
SMALL = 1e-3  # the largest relative error that is followed at its own size, as if it were linear
COMPANION = 0.3  # a step's own error, as a share of that of its lower-order companion


class Segment:
    """Moves a state to a later time. Between steps, `progress()` is all that it knows."""

    def __init__(self, pde: Pde, settings: Settings, progress: Tree, monitor: Monitor) -> None:
        self.pde, self.settings, self.monitor = pde, settings, monitor
        self.state = State.from_tree(progress["state"])
        self.ansatz = ansatz_of(self.state.kind)
        self.snapshots: list[Tree] = list(progress.get("snapshots", []))
        rows = progress.get("history", np.empty((0, len(COLUMNS))))
        self.rows: list[list[float]] = rows.tolist()
        self.slope: Array | None  # left by the last step, where it can be used again
        self.linearised: Tree | None  # where the kept resolvent was built
        self._adopt(self.state.weights, self.state.memory)
        if progress.get("slope") is not None:
            self.slope = jnp.asarray(progress["slope"])
        self.linearised = progress.get("linearised")

    def progress(self) -> Tree:
        return {
            "state": self._state_tree(),
            "snapshots": list(self.snapshots),
            "history": np.reshape(self.rows, (-1, len(COLUMNS))),
            "slope": None if self.slope is None else np.asarray(self.slope),
            "linearised": self.linearised,
        }

    def run(self, start: float, until: float, save_times: Sequence[float]) -> Outcome:
        while True:
            slope, defect = self._measure()
            pending = save_times[len(self.snapshots) :]
            if pending and self.t >= pending[0]:
                snapshot = take_snapshot(self.pde, self.settings, self._current())
                self.snapshots.append(snapshot | {"residual": relative_residual(defect)})
                pending = pending[1:]
            if self.t >= until:
                break
            self._review(until - self.t)
            figures = self._advance(slope, defect, pending[0] if pending else until)
            self.state.controller.watch(self.t, until - self.t)
            self.monitor.step((self.t - start) / (until - start), figures, self.progress)
        history = {name: [row[k] for row in self.rows] for k, name in enumerate(COLUMNS)}
        summary = {"steps": len(self.rows), "method": self._method()}
        return Outcome(self._state_tree(), self.snapshots, history, summary)

    def _adopt(self, weights: Weights, memory: Tree) -> None:
        self.layout, self.params, self.t = weights.layout, jnp.asarray(weights.params), weights.time
        self.dynamics = self.ansatz.dynamics(self.pde, self.settings, self.layout, memory)
        self.slope, self.linearised = None, None
        self.resolvent: Callable[[Array], Array] | None = None

    def _current(self) -> State:
        return replace(self.state, weights=Weights(self.layout, np.asarray(self.params), self.t))

    def _state_tree(self) -> Tree:
        return replace(self._current(), memory=self.dynamics.memory()).tree()

    def _method(self) -> str:
        method = self.settings.evolve.method
        if method != "auto":
            return method
        if self.state.controller.implicit:
            return "implicit"
        return "rk23" if self.settings.evolve.step_tolerance >= LOW_ORDER else "rk45"

    def _measure(self) -> tuple[Array, Defect]:
        """The velocity and its defect on fresh samples, in a network that is large enough."""
        while True:
            self.state.draw += 1
            self.dynamics.begin(self.params, self.t, self.state.draw)
            slope = (
                self.dynamics.velocity(self.params, self.t) if self.slope is None else self.slope
            )
            defect = self.dynamics.defect(self.params, slope, self.t)
            if not np.isfinite([defect.residual, defect.rate, defect.size]).all():
                raise SolverError(
                    f"The solution or its rate is not finite at t = {self.t:.6g}. Check that the "
                    "equation is defined there (a division by zero, a log or root of a negative "
                    "number); if it is, lower `tolerance` or raise `evolve.regularization`."
                )
            self.state.budget.end_step(defect)
            larger = self.dynamics.outgrown(self.params, self.t, defect, self.state.budget.total)
            if larger is None:
                self.state.budget.observe(defect)
                return slope, defect
            count = len(larger.weights.params)
            self.monitor.note(f"t = {self.t:.6g}: the network was remade with {count:,} parameters")
            self.state.budget.add_refit(larger.error)
            self._adopt(larger.weights, larger.memory)
            self.state.controller.network_changed()

    def _review(self, remaining: float) -> None:
        controller = self.state.controller
        if self.settings.evolve.method != "auto" or controller.steps < controller.review_at:
            return
        stiffness = cache(lambda: self.dynamics.stiffness(self.params, self.t))
        if controller.review(remaining, stiffness, self.dynamics.implicit_cost):
            self.monitor.note(f"t = {self.t:.6g}: switched to {self._method()} steps")
        if self._method() == "rk45" and self.dynamics.fixed_samples:  # fresh ones blur the modes
            controller.restrain(remaining, stiffness)

    def _advance(self, slope: Array, defect: Defect, stop: float) -> dict[str, float]:
        """Take one step towards `stop`, and give its row of the history."""
        controller, tolerance = self.state.controller, self.settings.evolve.step_tolerance
        order = TABLEAUS[self._method()].order
        if not controller.step:
            pace = float(np.max(defect.rate / defect.size))
            controller.step = 1 / max(pace / tolerance ** (1 / order), 20 / (stop - self.t))
        for rejected in range(MOST_REJECTIONS):
            h = controller.size(stop - self.t)
            if self.t + h / 8 == self.t:
                break
            attempt = self._attempt(slope, h)
            if attempt.error > tolerance:
                controller.reject(h, attempt.error / tolerance, order)
                continue
            controller.accept(h, attempt.error / tolerance, order, after_rejection=rejected > 0)
            row = self._row(h, defect, rejected)
            self.state.budget.add_step(h, attempt.error, defect)
            self._follow_errors(attempt, h)
            self.params, self.t = attempt.params, stop if h == stop - self.t else self.t + h
            self.slope = attempt.slope if self.dynamics.fixed_samples else None
            return row | {"time": self.t}
        raise collapse(self.t, controller.step)

    def _attempt(self, slope: Array, h: float) -> Attempt:
        if diagonal := TABLEAUS[self._method()].diagonal:
            self._linearise(h * diagonal)
        attempt = self._step(self.params, slope, h)
        if attempt.iterations > 3 or not self.dynamics.fixed_samples:
            self.linearised = None
        return attempt

    def _step(self, params: Array, slope: Array, h: float) -> Attempt:
        tableau, tolerance = TABLEAUS[self._method()], self.settings.evolve.step_tolerance
        resolvent = self.resolvent if tableau.diagonal else None
        return attempt_step(self.dynamics, tableau, params, slope, self.t, h, tolerance, resolvent)

    def _follow_errors(self, taken: Attempt, h: float) -> None:
        """Repeat the step from a start that is off by the errors so far, and add its own."""
        dynamics = self.dynamics
        if dynamics.drift is None or taken.change is None:
            self.state.budget.drift = None
            return
        scale = SMALL / max(dynamics.distance(self.params, dynamics.drift, self.t), SMALL)
        start = combine([1, scale], [self.params, dynamics.drift])
        twin = self._step(start, dynamics.velocity(start, self.t), h)
        carried = (
            (twin.params - taken.params) / scale if math.isfinite(twin.error) else dynamics.drift
        )
        dynamics.drift = combine([1, COMPANION], [carried, taken.change])
        self.state.budget.drift = dynamics.distance(taken.params, dynamics.drift, self.t + h)

    def _linearise(self, shift: float) -> None:
        if self.linearised is None or not 0.9 < shift / self.linearised["shift"] < 1.1:
            self.linearised = {"params": np.asarray(self.params), "t": self.t, "shift": shift}
            self.resolvent = None
        if self.resolvent is None:
            at = self.linearised
            self.resolvent = self.dynamics.resolvent(
                jnp.asarray(at["params"]), at["t"], at["shift"]
            )

    def _row(self, h: float, defect: Defect, rejected: int) -> dict[str, float]:
        row = self.dynamics.figures() | {
            "time": self.t,
            "step": h,
            "residual": relative_residual(defect),
            "error_estimate": self.state.budget.estimate,
            "parameters": len(self.params),
            "rejected": rejected,
        }
        self.rows.append([float(row.get(name, math.nan)) for name in COLUMNS])
        return row
