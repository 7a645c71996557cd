"""What the benchmarks share: a process for each measurement, a few steps, and whole runs."""

import json
import resource
import subprocess
import sys
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from nivp.problem import build, spec
from nivp.problem.model import Pde
from nivp.progress import Monitor, Tree
from nivp.settings import Settings
from nivp.solver import chain

RESULTS = Path("results/bench")


def builtin(name: str) -> Pde:
    return build.build(spec.resolve(name, Path()), check=False)


def isolated(function: Callable[..., Tree], *arguments: Any) -> Tree:
    """The function's result from a new process, with that process's `peak_gb`."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def _with_peak(function: Callable[..., Tree], *arguments: Any) -> Tree:
    result = function(*arguments)
    unit = 1 if sys.platform == "darwin" else 1024
    return result | {"peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9}


class _Enough(Exception):
    pass


class _Steps(Monitor):
    def __init__(self, count: int) -> None:
        self.left = count

    def step(self, done: float, figures: Mapping[str, float], progress: Callable[[], Tree]) -> None:
        self.left -= 1
        if not self.left:
            raise _Enough


def first_steps(pde: Pde, settings: Settings, state: Tree, count: int) -> None:
    """Evolve a state for so many accepted steps."""
    with suppress(_Enough):
        chain.evolve(pde, settings, state, pde.end, [], _Steps(count))


def run_workflow(folder: Path, keys: Tree, cores: int) -> Tree:
    """The metrics of one run, in a folder of its own so that no compiled code is at hand."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.yaml").write_text(json.dumps({"runs": {"run": keys}}))
    command = [sys.executable, "-m", "nivp", "run", "--cores", str(cores)]
    with (folder / "workflow.log").open("a") as log:
        if subprocess.run(command, cwd=folder, stdout=log, stderr=log).returncode:
            sys.exit(f"The run failed. See {log.name}")
    return json.loads((folder / "results" / "run" / "metrics.json").read_text())


def chain_seconds(metrics: Tree) -> float:
    """The wall time of the neural jobs, each with its start-up."""
    return sum(metrics["seconds"][stage] for stage in ("fit", "evolve", "refit"))


def save(path: Path, figures: Tree) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({"format_version": 1, **figures}, indent=2) + "\n")
