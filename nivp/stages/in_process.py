"""The neural jobs of a run, one after another in this process, with no files."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax

from nivp.config.presets import tolerance_for
from nivp.config.run import Run, make_run
from nivp.problem import spec
from nivp.problem.build import build
from nivp.problem.model import Pde
from nivp.problem.python import Problem
from nivp.progress import Monitor, Tree
from nivp.sampling import devices
from nivp.solver import chain
from nivp.solver.snapshot import Snapshot
from nivp.stages.journal import Journal
from nivp.stages.solution import Solution
from nivp.stages.user_time import reported, retimed
from nivp.stages.verdict import judge


def solve(
    problem: str | Mapping[str, Any] | Problem, *, progress: bool = False, **keys: Any
) -> Solution:
    """Solve a built-in problem given by name, a mapping like a config's `problem`, or a Problem.

    `keys` are those of a run in a config, such as `preset`, `tolerance`, `seed` and `output`.
    With `progress`, lines on the progress are printed.
    """
    given = problem.description if isinstance(problem, Problem) else problem
    resolved = spec.resolve(given, Path.cwd())
    pde = build(resolved)
    run = make_run("solution", {"device": "auto", **keys}, pde, resolved)
    for note in pde.notes:
        warnings.warn(note, stacklevel=2)
    with _on(run.device):
        snapshots = solve_snapshots(pde, run, lambda job: _Printer(job) if progress else Monitor())
    solution = Solution(snapshots, lambda: pde)
    readers = [Snapshot(tree, lambda: pde) for tree in snapshots]
    tolerance = tolerance_for(pde, run.preset, run.tolerance, run.settings.network.kind)
    verdict = judge(pde, readers, [tree["error_estimate"] for tree in snapshots], tolerance)
    if warning := snapshots[-1].get("warning"):
        warnings.warn(retimed(pde, warning), stacklevel=2)
    if verdict.doubt or verdict.met is False:
        warnings.warn(str(verdict), stacklevel=2)
    return solution


def solve_snapshots(pde: Pde, run: Run, monitor: Callable[[str], Monitor]) -> list[Tree]:
    with reported(pde, monitor("fit")) as own:
        outcome = chain.fit(pde, run.settings, own)
    snapshots = list(outcome.snapshots)
    for index in range(len(run.breaks) - 1):
        if index:
            with reported(pde, monitor(f"refit-{index}")) as own:
                outcome = chain.refit(pde, run.settings, outcome.state, own)
        with reported(pde, monitor(f"evolve-{index}")) as own:
            outcome = chain.evolve(pde, run.settings, outcome.state, *run.segment(index), own)
        snapshots += outcome.snapshots
    return snapshots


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
