"""`python -m nivp.pipeline RUN FINGERPRINT THREADS`: the command behind every rule."""

import os
import subprocess
import sys
from pathlib import Path

from nivp.errors import StoreError
from nivp.pipeline import cards
from nivp.pipeline.task import COMPILED, Task, link_report, load_tasks
from nivp.store import records
from nivp.store.files import file_failure

# XLA takes no notice of any but the first.
THREAD_VARIABLES = ("PJRT_NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

STUDY_FILES = ["study.json", "figures"]


def main(run: str, fingerprint: str, threads: str) -> None:
    task = load_tasks(run).get(fingerprint)
    if task is None:
        sys.exit("This job belongs to an earlier config, and is no longer needed.")
    _set_environment(threads, task.request.device)
    _locks = cards.claim()  # held until the job ends
    folder = Path(task.folder)
    python = [sys.executable, "-P", "-m"]
    stage = [*python, "nivp.stages", task.folder, task.job, *task.sources]
    if task.rule == "share":
        records.share(Path(task.sources[0]), folder, task.job, fingerprint)
    elif task.rule == "index":
        _run_and_record(task, stage, ["index.html"])
    elif task.rule == "study":
        _run_and_record(task, [*python, "nivp.studies", task.folder, *task.sources], STUDY_FILES)
    else:
        if task.rule == "report":
            link_report(task)
        # The stage takes this process's place, so that signals reach it directly.
        os.execv(sys.executable, stage)


def _run_and_record(task: Task, command: list[str], files: list[str]) -> None:
    folder = Path(task.folder)
    with records.locked(folder, task.job):
        records.withdraw(folder, task.job)
        if status := subprocess.call(command):
            sys.exit(status)
        records.write(folder, task.job, {"fingerprint": task.fingerprint, "files": files})


def _set_environment(threads: str, device: str) -> None:
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, threads))
    if device == "cpu":
        os.environ["JAX_PLATFORMS"] = "cpu"
    # Otherwise a job claims three quarters of each card, however little it needs.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    # Cluster file systems often lack HDF5's locks, and each job holds a lock of its own.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    # An entry that is torn, or still being written, fails its checksum and is compiled afresh.
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(COMPILED.absolute()))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except OSError as error:
        sys.exit(f"error: {file_failure(error)}")
    except StoreError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("interrupted.")
