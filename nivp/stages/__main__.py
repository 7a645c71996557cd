"""`python -m nivp.stages RUN_FOLDER JOB PLAN_FILE`, or `RESULTS index RUN_FOLDER...`."""

import os
import sys
import time
from pathlib import Path

from nivp.errors import InputError, SolverError, StoreError
from nivp.stages.stopping import Stopped, Stopper


def main(folder: str, job: str, *sources: str) -> int:
    # Until now the process has done nothing but compute, so its CPU time is about its age.
    started = time.monotonic() - time.process_time()
    stopper = Stopper()
    stopper.listen()
    sys.unraisablehook = _unless_an_echo
    try:
        if job == "index":
            from nivp.report.index import write_index

            write_index(Path(folder), [Path(source) for source in sources])
        else:
            from nivp.stages.job import run_job

            run_job(Path(folder), job, Path(sources[0]), stopper, started)
    except Stopped as stop:
        print(f"{Path(folder).name}: {job}: {stop}", file=sys.stderr)
        return 128 + stop.signal
    except (InputError, SolverError, StoreError) as error:
        print(f"error: {Path(folder).name}: {job}: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0


def _unless_an_echo(unraisable: "sys.UnraisableHookArgs") -> None:
    """When one of Orbax's writes fails, each of the others finds its event loop closed."""
    if str(unraisable.exc_value) != "Event loop is closed":
        sys.__unraisablehook__(unraisable)


if __name__ == "__main__":
    status = main(*sys.argv[1:])
    sys.stdout.flush()
    os._exit(status)  # every file is closed, and an orderly exit from JAX is slow
