"""The three links of a run: the fit, a segment of evolution, and a refit between segments."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from nivp.ansatz.registry import ansatz_of
from nivp.errors import SolverError
from nivp.problem.model import Pde
from nivp.progress import Monitor, Tree
from nivp.settings import Settings
from nivp.solver.failures import explained
from nivp.solver.migration import current_progress, current_state
from nivp.solver.segment import Segment
from nivp.solver.snapshot import take_snapshot
from nivp.solver.state import Outcome, State
from nivp.solver.steady import SteadySegment, in_own_time

__all__ = ["Outcome", "evolve", "fit", "refit"]

ATTEMPTS = 2


def fit(pde: Pde, settings: Settings, monitor: Monitor, resume: Tree | None = None) -> Outcome:
    """Fit the initial condition."""
    pde, ansatz = in_own_time(pde), ansatz_of(settings.network.kind)
    with explained():
        fitted = ansatz.fit(pde, settings, monitor, resume)
    if not math.isfinite(fitted.error):
        raise SolverError(
            "The fit is not finite. Check that the start is finite throughout the box and a margin "
            "beyond its open sides; if it is, lower `fit.learning_rate`."
        )
    unresolved = ansatz.unresolved_data(pde, settings, fitted)
    if unresolved > max(settings.fit.tolerance, 3 * fitted.error):
        monitor.note(
            "Warning: the data have detail that this network does not resolve, and that may cause "
            f"an error of {unresolved:.1e}. The error estimate includes that. Raise "
            "`network.units`, use `network.kind: product` if the dimension allows it, or widen "
            "the detail."
        )
    state = State(settings.network.kind, fitted.weights, fitted.memory, unresolved_data=unresolved)
    snapshot = take_snapshot(pde, settings, state) | {"residual": None}
    summary = {"error": fitted.error, "parameters": snapshot["parameters"]}
    # The first guess of a steady state is no part of its solution.
    return Outcome(state.tree(), [] if pde.steady else [snapshot], {}, summary)


def evolve(
    pde: Pde,
    settings: Settings,
    state: Tree,
    until: float,
    save_times: Sequence[float],
    monitor: Monitor,
    resume: Tree | None = None,
) -> Outcome:
    """Move to `until`, landing on each save time and taking a snapshot there."""
    progress = current_progress(resume) if resume else {"state": current_state(state)}
    with explained():
        segment = (SteadySegment if pde.steady else Segment)(
            in_own_time(pde), settings, progress, monitor
        )
        return segment.run(state["time"], float(until), [float(t) for t in save_times])


def refit(
    pde: Pde, settings: Settings, state: Tree, monitor: Monitor, resume: Tree | None = None
) -> Outcome:
    """Fit the network's own prediction, and keep the result if it adds little error."""
    state, share = current_state(state), settings.refit.share
    old, ansatz = State.from_tree(state), ansatz_of(state["kind"])
    allowed = math.inf if share is None else share * ansatz.refit_allowance(old.memory)
    first, inner = (resume["attempt"], resume["fit"]) if resume else (0, None)
    for attempt in range(first, ATTEMPTS):
        listener, saved = _Attempting(monitor, attempt), inner if attempt == first else None
        with explained():
            fitted = ansatz.refit(pde, settings, old.weights, old.memory, attempt, listener, saved)
        kept = fitted.error <= allowed
        verdict = "kept" if kept else "retrying" if attempt + 1 < ATTEMPTS else "dropped"
        limit = "" if share is None else f", and may add {allowed:.1e}"
        monitor.note(
            f"t = {state['time']:.6g}: the refit adds {fitted.error:.1e}{limit}: {verdict}"
        )
        if kept:
            state = replace(old, weights=fitted.weights, memory=fitted.memory).tree()
            break
    summary = {"time": state["time"], "error": fitted.error, "kept": kept, "attempts": attempt + 1}
    return Outcome(state, [], {}, summary)


class _Attempting(Monitor):
    """Adds the attempt's number to the progress of its fit."""

    def __init__(self, outer: Monitor, attempt: int) -> None:
        self.outer, self.attempt = outer, attempt

    def step(self, done: float, figures: Mapping[str, float], progress: Callable[[], Tree]) -> None:
        self.outer.step(done, figures, lambda: {"attempt": self.attempt, "fit": progress()})

    def note(self, message: str) -> None:
        self.outer.note(message)
