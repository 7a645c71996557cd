"""Run one job: take its lock, call its stage, and record how it ended."""

import importlib
import re
import socket
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nivp.config.fingerprint import Plan
from nivp.errors import InputError, SolverError, StoreError
from nivp.stages.compiled import repair_torn_entries
from nivp.stages.journal import duration
from nivp.stages.stopping import Stopped, Stopper
from nivp.stages.work import Work
from nivp.store import locks, paths, records
from nivp.store.files import write_failure
from nivp.store.status import read_plan

# The module of each stage's function. A job imports only its own.
MODULES = {
    "fit": "neural",
    "evolve": "neural",
    "refit": "neural",
    "reference": "reference",
    "collect": "collect",
    "score": "score",
    "report": "report",
}

# JAX has no class of error for it. On a CPU the status may be INTERNAL.
_XLA_OUT_OF_MEMORY = re.compile("RESOURCE_EXHAUSTED|INTERNAL: .*Out of memory")


def run_job(folder: Path, name: str, plan_file: Path, stopper: Stopper, started: float) -> None:
    work = Work(folder, Plan.model_validate(read_plan(plan_file)), name, stopper, started)
    with _explaining(), _locked(work):
        if records.is_complete(folder, name, work.job.fingerprint):
            work.note("another process has finished it")
        else:
            stopper.on_exit = lambda stop: _record_failure(work, str(stop))
            _attempt(work)
        work.saves.clear()
        (folder / paths.status(name)).unlink(missing_ok=True)


def _attempt(work: Work) -> None:
    work.journal.record(f"started on {socket.gethostname()}, fingerprint {work.job.fingerprint}")
    work.write_status()
    try:
        with _explaining(), repair_torn_entries(), work.journal.attending(work.started):
            if work.job.stage != "report":
                from nivp.sampling import devices

                devices.select(work.run.device if MODULES[work.job.stage] == "neural" else "cpu")
            module = importlib.import_module(f"nivp.stages.{MODULES[work.job.stage]}")
            summary = getattr(module, work.job.stage)(work)
            work.finish()
    except SolverError as error:
        work.keep_snapshots()
        kept = work.last_good()
        message = f"{error} The last good checkpoint is kept: {kept}." if kept else str(error)
        _record_failure(work, message)
        raise SolverError(message) from error
    except (Stopped, InputError, StoreError) as error:
        _record_failure(work, str(error))
        raise
    except Exception as error:
        work.journal.record(traceback.format_exc())
        work.write_status(f"{type(error).__name__}, see {paths.log(work.job.name)}")
        raise
    work.note(f"done in {duration(work.cost()['seconds'])}" + (f"  {summary}" if summary else ""))


def _record_failure(work: Work, message: str) -> None:
    work.journal.record(message)
    work.write_status(message)


@contextmanager
def _explaining() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise write_failure(error.filename or "a result", error) from error
    except (MemoryError, RuntimeError, ValueError) as error:
        if not isinstance(error, MemoryError) and not _XLA_OUT_OF_MEMORY.match(str(error)):
            raise
        raise SolverError(
            "The job ran out of memory. Give it more, or lower `network.units`, "
            "`network.max_rank`, `evolve.samples`, `memory_gb`, `output.grid` or "
            "`reference.points`. On a GPU, see that nothing else is using it, or set `device: cpu`."
        ) from None


@contextmanager
def _locked(work: Work) -> Iterator[None]:
    path = work.folder / paths.lock(work.job.name)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as lock:
        if not locks.acquire(lock, wait=False):
            work.note("another process is at work on it; waiting")
            since = time.monotonic()
            locks.acquire(lock, wait=True)
            work.started += time.monotonic() - since
        yield
