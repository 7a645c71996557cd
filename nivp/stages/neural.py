"""The fit, a segment of evolution, and a refit."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from nivp.errors import SolverError, StoreError, TooMuchWork
from nivp.progress import Tree
from nivp.solver import chain
from nivp.solver.snapshot import Snapshot, take_snapshot
from nivp.solver.state import Outcome, State
from nivp.stages import views
from nivp.stages.journal import describe
from nivp.stages.user_time import reported, turned
from nivp.stages.work import Work
from nivp.store import checkpoint, netcdf, paths


def fit(work: Work) -> str:
    for note in work.pde.notes:
        work.note(f"WARNING: {note}")
    with reported(work.pde, work) as monitor:
        outcome = chain.fit(work.pde, work.run.settings, monitor, work.resume())
    _keep(work, outcome)
    return f"{describe(outcome.summary)}  {outcome.summary['parameters']:,} parameters"


def evolve(work: Work) -> str:
    until, times = work.run.segment(work.job.index)
    state, stopped = _start(work), work.folder / paths.stopped_fields(work.job.name)
    stopped.unlink(missing_ok=True)
    try:
        with reported(work.pde, work) as monitor:
            outcome = chain.evolve(
                work.pde, work.run.settings, state, until, times, monitor, work.resume()
            )
    except SolverError as error:
        if isinstance(error, TooMuchWork):  # with more patience it goes on from here
            work.save()
        if work.last_progress and (reached := work.last_progress()["snapshots"]):
            with suppress(StoreError):
                _write_fields(work, stopped, reached)
        raise
    _keep(work, outcome)
    last = {name: column[-1] for name, column in outcome.history.items() if column}
    return (
        f"{describe(last | {'time': work.pde.user_time(until)})}  {outcome.summary['steps']} steps"
    )


def refit(work: Work) -> None:
    with reported(work.pde, work) as monitor:
        outcome = chain.refit(work.pde, work.run.settings, _start(work), monitor, work.resume())
    _keep(work, outcome)


def _start(work: Work) -> Tree:
    parent = next(job for job in work.plan.jobs if job.name == work.job.parents[0])
    state: Tree = work.read(parent)["state"]
    return state


def _keep(work: Work, outcome: Outcome) -> None:
    history = {name: np.array(column, float) for name, column in outcome.history.items()}
    tree = vars(outcome) | {"history": history}
    checkpoint.save(work.output(paths.checkpoint(work.job.name)), tree, work.job.fingerprint)
    shown = list(outcome.snapshots)
    if not shown or shown[-1]["time"] < outcome.state["time"]:
        shown.append(take_snapshot(work.pde, work.run.settings, State.from_tree(outcome.state)))
    _write_fields(work, work.output(paths.fields(work.job.name)), shown)


def _write_fields(work: Work, path: Path, trees: Sequence[Tree]) -> None:
    snapshots = [Snapshot(tree, lambda: work.pde) for tree in trees]
    dataset = views.preview(work.pde, snapshots, f"The fields from {work.job.name}")
    netcdf.write(path, turned(work.pde, dataset), work.job.fingerprint)
