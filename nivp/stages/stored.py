"""The solution that a run's folder holds, finished or not. Its jobs may be at work meanwhile."""

from pathlib import Path
from typing import Any

from nivp.errors import InputError, StoreError
from nivp.progress import Tree
from nivp.store import checkpoint, paths, records
from nivp.store.saves import Saves
from nivp.store.status import read_plan, run_status


def stored_solution(folder: Path) -> tuple[Tree, str | None]:
    """A tree with `snapshots`, `problem` and perhaps `partial`; and what its reader must know."""
    collected = folder / paths.NETWORKS
    if not (folder / paths.PLAN).exists():
        if not collected.exists():
            raise _not_a_run(folder)
        return checkpoint.load(collected), None
    plan = read_plan(folder / paths.PLAN)
    [wanted] = [job["fingerprint"] for job in plan["jobs"] if job["stage"] == "collect"]
    if collected.exists() and checkpoint.verify(collected)["fingerprint"] == wanted:
        return checkpoint.load(collected), None
    snapshots, status = _snapshots_so_far(folder, plan["jobs"]), run_status(folder)
    where = f"the run is at {status.stage}" + (f" ({status.error})" if status.error else "")
    if not snapshots:
        if not collected.exists():
            # Only a steady run has one saved time, which it reaches at its end.
            what = "fit" if len(plan["run"]["times"]) > 1 else "run"
            raise StoreError(f"{folder} has no solution yet: {where}. Let the {what} finish.")
        return checkpoint.load(collected), f"{folder} holds an earlier config's solution: {where}."
    count, total = len(snapshots), len(plan["run"]["times"])
    stored = {"snapshots": snapshots, "problem": plan["run"]["problem"], "partial": count < total}
    caveat = f"{folder} is partial, with {count} of its {total} saved times: {where}."
    return stored, caveat if count < total else None


def _not_a_run(folder: Path) -> InputError:
    signs = (path for sign in (paths.NETWORKS, paths.PLAN) for path in folder.glob(f"*/{sign}"))
    runs = sorted({path.parents[1].name for path in signs})
    hint = f"Add the name of a run: {', '.join(runs[:10])}" if runs else "Give one, as results/NAME"
    return InputError(f"{folder} is not a run's folder. {hint}.")


def _snapshots_so_far(folder: Path, jobs: list[dict[str, Any]]) -> list[Tree]:
    """Those of the plan's finished jobs, and then of the saved progress of the next segment."""
    found: list[Tree] = []
    for job in jobs:
        if job["stage"] not in ("fit", "evolve"):
            continue
        name, fingerprint = job["name"], job["fingerprint"]
        saves = Saves(folder / paths.progress(name), fingerprint)
        # Progress first: a job that finishes writes its record, and only then clears its saves.
        saved = saves.peek() if job["stage"] == "evolve" else None
        if not records.is_complete(folder, name, fingerprint):
            return found + (saved["progress"]["snapshots"] if saved else [])
        found += checkpoint.load(folder / paths.checkpoint(name), fingerprint)["snapshots"]
    return found
