"""How far a run is, from the records and status files of its jobs."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nivp.errors import StoreError
from nivp.store import paths, records
from nivp.store.files import FORMAT_VERSION, DamagedError, check_version


@dataclass(frozen=True)
class Status:
    stage: str  # the first job that is not finished, or "done"
    time: float | None  # that the network has reached
    error: str | None  # of an unfinished job's last attempt


def read_plan(path: Path) -> dict[str, Any]:
    try:
        plan = dict(json.loads(path.read_bytes()))
    except OSError as error:
        raise StoreError(f"cannot read {path}: {error.strerror}.") from error
    except (ValueError, TypeError):
        raise DamagedError(path, "it cannot be parsed") from None
    check_version(path, plan.get("format_version"))
    return plan


def run_status(folder: Path) -> Status:
    plan = read_plan(folder / paths.PLAN)
    finished: set[str] = set()
    due = []
    for job in plan["jobs"]:
        ready = finished.issuperset(job["parents"])
        if ready and records.is_complete(folder, job["name"], job["fingerprint"]):
            finished.add(job["name"])
        elif ready:
            due.append(job | _read_status(folder, job))
    breaks = plan["run"]["breaks"][:: -1 if plan["run"].get("backward") else 1]
    if not due:
        return Status("done", breaks[-1], None)
    first = due[0]
    time = None if first["stage"] == "fit" else breaks[-1]
    if first["stage"] in ("evolve", "refit"):
        time = breaks[first["index"]] if first.get("time") is None else first["time"]
    errors = (f"{job['name']}: {job['error']}" for job in due if job.get("error"))
    return Status(first["name"], time, next(errors, None))


def write_status(
    folder: Path, job: str, fingerprint: str, time: float | None, error: str | None = None
) -> None:
    """A job must not fail, or hide the cause of its failure, because this does."""
    status = {
        "format_version": FORMAT_VERSION,
        "fingerprint": fingerprint,
        "time": time,
        "error": error,
    }
    with suppress(OSError):
        records.write_text(folder / paths.status(job), json.dumps(status))


def _read_status(folder: Path, job: dict[str, Any]) -> dict[str, Any]:
    try:
        status = dict(json.loads((folder / paths.status(job["name"])).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
    return status if status.get("fingerprint") == job["fingerprint"] else {}
