"""The neural jobs of a run, one after another in this process, with no files."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax

from nivp.config.presets import tolerance_for
from nivp.config.run import Run, make_run
from nivp.errors import SolverError
from nivp.problem import spec
from nivp.problem.build import build
from nivp.problem.model import Pde
from nivp.problem.python import Problem
from nivp.progress import Monitor, Tree
from nivp.sampling import devices
from nivp.solver import chain
from nivp.solver.checking import checked
from nivp.stages.journal import Journal
from nivp.stages.solution import Solution
from nivp.stages.user_time import reported, retimed
from nivp.stages.verdict import judge


def solve(
    problem: str | Mapping[str, Any] | Problem, *, progress: bool = False, **keys: Any
) -> Solution:
    """Solve a built-in problem given by name, a mapping like a config's `problem`, or a Problem.

    `keys` are those of a run in a config, such as `preset`, `tolerance`, `seed` and `output`.
    With `progress`, lines on the progress are printed. If the run cannot go on, the SolverError
    has the times that were reached as its `solution`.
    """
    given = problem.description if isinstance(problem, Problem) else problem
    resolved = spec.resolve(given, Path.cwd())
    pde = build(resolved)
    run = make_run("solution", {"device": "auto", **keys}, pde, resolved)
    for note in pde.notes:
        warnings.warn(note, stacklevel=2)
    snapshots: list[Tree] = []
    with _on(run.device):
        try:
            segments = _solve(pde, run, _Printer if progress else lambda _: Monitor(), snapshots)
        except SolverError as error:
            error.solution = Solution(snapshots, lambda: pde, partial=True) if snapshots else None
            raise
        snapshots[-1] = checked(pde, run.settings, snapshots[-1], segments)
    solution = Solution(snapshots, lambda: pde)
    tolerance = tolerance_for(pde, run.preset, run.tolerance, run.settings.network.kind)
    verdict = judge(pde, snapshots, tolerance)
    if warning := snapshots[-1].get("warning"):
        warnings.warn(retimed(pde, warning), stacklevel=2)
    if verdict.doubt or verdict.met is False:
        warnings.warn(str(verdict), stacklevel=2)
    elif progress:
        Journal("verdict").say(str(verdict))
    return solution


def solve_snapshots(pde: Pde, run: Run, monitor: Callable[[str], Monitor]) -> list[Tree]:
    snapshots: list[Tree] = []
    _solve(pde, run, monitor, snapshots)
    return snapshots


def _solve(
    pde: Pde, run: Run, monitor: Callable[[str], Monitor], snapshots: list[Tree]
) -> list[Tree]:
    """Add to the `snapshots`, also those of a segment that fails. Returns their summaries."""
    with reported(pde, monitor("fit")) as own:
        outcome = chain.fit(pde, run.settings, own)
    snapshots += outcome.snapshots
    summaries = []
    for index in range(len(run.breaks) - 1):
        if index:
            with reported(pde, monitor(f"refit-{index}")) as own:
                outcome = chain.refit(pde, run.settings, outcome.state, own)
        keeper = _Keeper(monitor(f"evolve-{index}"))
        try:
            with reported(pde, keeper) as own:
                outcome = chain.evolve(pde, run.settings, outcome.state, *run.segment(index), own)
        except SolverError:
            snapshots += keeper.progress()["snapshots"] if keeper.progress else []
            raise
        snapshots += outcome.snapshots
        summaries.append(outcome.summary)
    return summaries


class _Keeper(Monitor):
    """Passes everything on, and keeps the way to the last progress."""

    def __init__(self, outer: Monitor) -> None:
        self.outer = outer
        self.progress: Callable[[], Tree] | None = None

    def step(self, done: float, figures: Mapping[str, float], progress: Callable[[], Tree]) -> None:
        self.progress = progress
        self.outer.step(done, figures, progress)

    def note(self, message: str) -> None:
        self.outer.note(message)


@contextmanager
def _on(device: str) -> Iterator[None]:
    """The caller's own choice of device stands under `auto`, and afterwards."""
    names = ("jax_default_device", "jax_platforms", "jax_default_matmul_precision")
    before = {name: getattr(jax.config, name) for name in names}
    try:
        if device != "auto":
            jax.devices()  # started now, JAX keeps every device that it can see
            devices.select(device)
        devices.keep_precision()
        yield
    finally:
        for name, value in before.items():
            jax.config.update(name, value)


class _Printer(Monitor):
    def __init__(self, job: str) -> None:
        self._journal = Journal(job)
        self.note("started")

    def step(self, done: float, figures: Mapping[str, float], progress: Callable[[], Tree]) -> None:
        self._journal.progress(done, figures)
        if done >= 1:
            self._journal.sum_up()

    def note(self, message: str) -> None:
        self._journal.note(message)
