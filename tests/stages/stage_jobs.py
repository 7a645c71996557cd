"""Run a config's jobs as real processes that can be killed, without paying for their imports.

Each job is forked from a server that has the libraries loaded. It counts its *events*, which are
its steps and its operations on files, and can send itself a signal at any of them.
"""

import json
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path

import yaml

from nivp.config.fingerprint import Plan, plan
from nivp.config.load import load_config
from nivp.store import paths, records

PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload(
    [
        "pytest",
        "orbax.checkpoint",
        "nivp.config.load",
        "nivp.report.run",
        "nivp.ansatz.mlp.ansatz",
        "nivp.ansatz.product.ansatz",
        *(f"nivp.stages.{name}" for name in ("job", "neural", "collect", "score")),
    ]
)

FILE_EVENTS = ("open", "os.rename", "os.remove", "os.mkdir", "shutil.rmtree")

# One mode of the heat equation, which decays as exp(-t).
RING = {
    "domain": {"x": [0, "2*pi"]},
    "time": 0.4,
    "equations": "u_t = u_xx",
    "initial": {"u": "1 + sin(x)"},
    "boundary": "periodic",
}


@dataclass(frozen=True)
class Blow:
    """A signal at the `count`-th event whose description has `word` in it."""

    signal: int
    word: str
    count: int
    delay: float = 0.0  # seconds, to land in the midst of compiled code or of a library's writing


@dataclass
class Ending:
    status: int
    out: str
    err: str
    events: list[str]


class Jobs:
    """The jobs of one run, planned as the workflow plans them."""

    def __init__(self, folder: Path, keys: dict, cache: Path) -> None:
        self.folder, self.cache = folder, cache
        folder.parent.mkdir(parents=True, exist_ok=True)
        config = folder.parent / "config.yaml"
        config.write_text(yaml.safe_dump({"runs": {folder.name: keys}}, sort_keys=False))
        run = load_config(config, folder.parent).runs[folder.name]
        self.plan = Plan(run=run, jobs=plan(run))
        records.write_text(folder / paths.PLAN, self.plan.model_dump_json())

    def due(self) -> list[str]:
        jobs = self.plan.jobs
        return [j.name for j in jobs if not records.is_complete(self.folder, j.name, j.fingerprint)]

    def start(self, job: str, blow: Blow | None = None) -> "Running":
        return Running([str(self.folder), job, str(self.folder / paths.PLAN)], self.cache, blow)

    def run(self, job: str, blow: Blow | None = None) -> Ending:
        return self.start(job, blow).wait()

    def finish(self, without=("report",)) -> dict[str, Ending]:
        endings = {}
        for job in self.due():
            if job not in without:
                endings[job] = self.run(job)
                assert endings[job].status == 0, endings[job].err
        return endings

    def metrics(self) -> dict:
        return json.loads((self.folder / paths.METRICS).read_text())


class Running:
    def __init__(self, words: list[str], cache: Path, blow: Blow | None) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        self._process = PROCESSES.Process(
            target=_job, args=(words, Path(self._scratch.name), str(cache), blow), daemon=True
        )
        self._process.start()

    def wait(self) -> Ending:
        self._process.join(600)
        self._process.kill()
        with self._scratch as scratch:
            out, err, events = (Path(scratch, n).read_text() for n in ("out", "err", "events"))
        return Ending(self._process.exitcode, out, err, events.splitlines())


def _job(words: list[str], scratch: Path, cache: str, blow: Blow | None) -> None:
    import jax

    from nivp.stages.__main__ import main
    from nivp.stages.work import Work

    for descriptor, name in ((1, "out"), (2, "err")):
        os.dup2(os.open(scratch / name, os.O_WRONLY | os.O_CREAT), descriptor)
    journal = os.open(scratch / "events", os.O_WRONLY | os.O_CREAT)
    tempfile.tempdir = str(scratch)
    os.environ |= {"PJRT_NPROC": "1", "JAX_COMPILATION_CACHE_DIR": cache}
    jax.config.update("jax_compilation_cache_dir", cache)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    matches = []

    def event(description: str) -> None:
        os.write(journal, f"{description}\n".encode())
        if blow and blow.word in description:
            matches.append(description)
            if len(matches) == blow.count and blow.delay:
                threading.Timer(blow.delay, os.kill, [os.getpid(), blow.signal]).start()
            elif len(matches) == blow.count:
                os.kill(os.getpid(), blow.signal)
                if blow.signal == signal.SIGTERM:  # as SLURM does
                    os.kill(os.getpid(), blow.signal)

    def hear(name: str, details: tuple) -> None:
        if name in FILE_EVENTS and str(details[0]).startswith(words[0]):
            event(f"{name} {str(details[0]).removeprefix(words[0])}")

    def step(*arguments, real=Work.step) -> None:
        event("step")
        real(*arguments)

    Work.step = step
    sys.addaudithook(hear)
    sys.exit(main(*words))


def all_results(folder: Path) -> dict:
    """All that a run computes, to the bit: its netCDF files, its checkpoints and its metrics."""
    from nivp.store import checkpoint, netcdf, trees

    found = {}
    for path in sorted(folder.rglob("*.nc")):
        variables = netcdf.read(path).variables
        found[str(path.relative_to(folder))] = {
            name: each.values.tolist() if each.values.dtype == object else each.values.tobytes()
            for name, each in variables.items()
        }
    for path in sorted((folder / "checkpoints").iterdir()):
        outline, arrays = trees.split(checkpoint.load(path))
        found[path.name] = json.dumps(outline), {k: v.tobytes() for k, v in arrays.items()}
    metrics = json.loads((folder / paths.METRICS).read_text())
    costs = ("seconds", "peak_gb", "peak_gb_by_stage")
    return found | {key: value for key, value in metrics.items() if key not in costs}
