"""What each kind of study measures on one case. Arrays for the figures go under `series`."""

import math
import time
from collections.abc import Callable, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from nivp.ansatz.interface import IntegratedAnsatz
from nivp.ansatz.measures.base import spread
from nivp.ansatz.mlp.ansatz import BoxAnsatz
from nivp.ansatz.registry import ansatz_of
from nivp.config.run import Run
from nivp.config.schema import ReferenceSettings
from nivp.errors import InputError, SolverError
from nivp.problem.model import Pde
from nivp.progress import Monitor, Tree
from nivp.reference.pointwise import formulas_at
from nivp.reference.result import norm
from nivp.reference.solve import solve_reference
from nivp.sampling import devices
from nivp.solver import chain
from nivp.solver.snapshot import Snapshot
from nivp.stages.in_process import solve_snapshots
from nivp.stages.journal import Journal
from nivp.stages.score import measure_errors

PLANE_NODES = 97
TIMED_SOLVES = 2


def fit(pde: Pde, case: Run) -> Tree:
    """How well the network takes on the start, and the first field on the box's middle plane."""
    outcome = chain.fit(pde, case.settings, Monitor())
    found = {"parameters": outcome.snapshots[0]["parameters"], "error": outcome.summary["error"]}
    if pde.dimension < 2:
        return found
    lines = [np.linspace(axis.low, axis.high, PLANE_NODES) for axis in pde.axes[:2]]
    points = spread(np.array([(a.low + a.high) / 2 for a in pde.axes]), dict(enumerate(lines)))
    planes = {
        "fit": Snapshot(outcome.snapshots[0], lambda: pde).values(points),
        "start": formulas_at(pde.initial, points, pde.start),
    }
    series = {k: v[pde.fields[0]].reshape(PLANE_NODES, -1).tolist() for k, v in planes.items()}
    axes = {axis.name: line.tolist() for axis, line in zip(pde.axes, lines, strict=False)}
    return found | {"series": series | {"axes": axes, "field": pde.fields[0]}}


def solve(pde: Pde, case: Run) -> Tree:
    """The whole neural chain. That it fails is a finding, and does not stop the study."""
    steps, started, failure, error, own_error = _Steps(case.name), _clock(), None, None, None
    try:
        last = solve_snapshots(pde, case, lambda _job: steps)[-1]
    except SolverError as stop:
        failure = str(stop)
    seconds = _clock() - started
    if failure is None:
        reference = solve_reference(pde, [pde.end], **case.reference.model_dump())
        error = measure_errors(pde, [last], reference).get(pde.fields[0], [None])[0]
        own_error = reference.own_error
    rows = steps.rows or [{}]
    return {
        "parameters": rows[-1].get("parameters", math.nan),
        "reached": rows[-1].get("time", pde.start),
        "steps": len(steps.rows),
        "residual": float(np.median([row.get("residual", math.nan) for row in rows])),
        "cg_iterations": max(row.get("cg_iterations", math.nan) for row in rows),
        "error": error,
        "reference_error": own_error,
        "seconds": seconds,
        "failure": failure,
    }


def cost(pde: Pde, case: Run) -> Tree:
    """The time of one velocity solve after the fit, without compilation."""
    kind, in_box = case.settings.network.kind, not case.settings.network.paths
    ansatz = BoxAnsatz() if kind == "mlp" and in_box else ansatz_of(kind)
    if not isinstance(ansatz, IntegratedAnsatz):
        raise InputError(f"network.kind: a {kind} network has no velocity solve to time.")
    state = chain.fit(pde, case.settings, Monitor()).state
    dynamics = ansatz.dynamics(pde, case.settings, state["layout"], state["memory"]["dynamics"])
    params, times = jnp.asarray(state["params"]), []
    for draw in range(1 + TIMED_SOLVES):
        dynamics.begin(params, pde.start, draw)
        started = _clock()
        velocity = jax.block_until_ready(dynamics.velocity(params, pde.start))
        times.append(_clock() - started)
    defect = dynamics.defect(params, velocity, pde.start)
    return {
        "parameters": len(params),
        "seconds": min(times[1:]),
        "cg_iterations": dynamics.figures().get("cg_iterations"),
        "residual": float(np.linalg.norm(defect.residual) / np.linalg.norm(defect.rate)),
    }


def on_a_grid(pde: Pde, case: Run) -> Tree:
    return grid_errors(pde, case.times, case.reference)


def grid_errors(pde: Pde, times: Sequence[float], grid: ReferenceSettings) -> Tree:
    """The error of finite differences in the first field that has an exact solution."""
    started = time.process_time()
    solved = solve_reference(pde, times, **grid.model_dump())
    seconds = time.process_time() - started
    assert solved.grid is not None and solved.weights is not None
    name = next(name for name in pde.fields if name in pde.exact)
    nodes, errors = np.meshgrid(*solved.grid, indexing="ij", sparse=True), []
    for t, values in zip(times, solved.values[name], strict=True):
        truth = pde.exact[name](nodes, t, np)
        errors.append(norm(solved.weights, values - truth) / (norm(solved.weights, truth) or 1.0))
    return {"error": errors[-1], "seconds": seconds, "series": {"error": errors}}


MEASURES = {"fit": fit, "solve": solve, "cost": cost, "compare": on_a_grid}


def _clock() -> float:
    """Processor time, which other work on the machine hardly changes; on a GPU, wall time."""
    return time.process_time() if devices.devices()[0].platform == "cpu" else time.perf_counter()


class _Steps(Monitor):
    """Keeps the figures of every time step, and says how far the case is."""

    def __init__(self, name: str) -> None:
        self.journal = Journal(name)
        self.rows: list[Mapping[str, float]] = []

    def step(self, done: float, figures: Mapping[str, float], progress: Callable[[], Tree]) -> None:
        self.journal.progress(done, figures)
        if "residual" in figures and "time" in figures:
            self.rows.append(dict(figures))
