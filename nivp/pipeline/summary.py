"""The tables that the terminal shows: at the end of a workflow, and for `nivp status`."""

import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from nivp.errors import InputError
from nivp.pipeline.graph import Graph
from nivp.store import paths, records
from nivp.store.status import run_status


def print_summary(graph: Graph) -> None:
    """Each run's error, time and report; then what went wrong, and what is not to be trusted."""
    rows, alarms = [], []
    for task in graph.tasks.values():
        if task.rule != "report":
            continue
        folder = Path(task.folder)
        finished = records.is_complete(folder, task.job, task.fingerprint)
        metrics = _metrics(folder) if finished else None
        if metrics is None:
            rows.append((folder.name, "not finished", "", ""))
            if (folder / paths.PLAN).exists() and (failure := run_status(folder).error):
                alarms.append(f"{folder.name} STOPPED: {failure}")
            continue
        seconds = _duration(sum(metrics["seconds"].values()))
        rows.append((folder.name, _error(metrics), seconds, _short(folder / paths.REPORT)))
        if not metrics["trusted"]:
            alarms.append(f"WARNING: {folder.name} IS NOT TO BE TRUSTED. Its report says why.")
        elif metrics.get("tolerance_met") is False:
            alarms.append(f"WARNING: {folder.name}: {metrics['verdict']}")
    _print_table(("run", "error", "time", "report"), rows)
    for alarm in alarms:
        _console().print(Text(alarm, style="bold red"), soft_wrap=True)


def print_status(folder: Path) -> None:
    """How far each run in a results folder is. A run's own folder will do too."""
    plan = paths.PLAN
    runs = (
        [folder] if (folder / plan).exists() else [p.parents[1] for p in folder.glob(f"*/{plan}")]
    )
    if not runs:
        raise InputError(f"there are no runs in {folder}. Name the results folder.")
    rows = []
    for run in sorted(runs):
        status = run_status(run)
        time = "" if status.time is None else f"{status.time:g}"
        metrics = _metrics(run) if status.stage == "done" else None
        error = _error(metrics) if metrics else ""
        rows.append((run.absolute().name, status.stage, time, error, status.error or ""))
    _print_table(("run", "stage", "t", "error", "last failure"), rows)


def _print_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    table = Table(box=None, pad_edge=False)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))  # Text, so that a user's brackets are not read as markup
    _console().print(table)


def _console() -> Console:
    return Console(width=None if sys.stdout.isatty() else 10_000)


def _metrics(folder: Path) -> dict[str, Any] | None:
    try:
        metrics: dict[str, Any] = json.loads((folder / paths.METRICS).read_bytes())
    except (OSError, ValueError):
        return None
    return metrics


def _error(metrics: dict[str, Any]) -> str:
    """At the last step, of the worst field. Velocities and potentials pass through zero."""
    index = 0 if metrics.get("backward") else -1
    last = {name: series[index] for name, series in (metrics["error"] or {}).items()}
    passing = {*(f"{name}_t" for name in last), *metrics.get("potentials", ())}
    errors = [error for name, error in last.items() if error is not None and name not in passing]
    if errors:
        return f"{max(errors):.1e}"
    estimate = metrics["error_estimate"][index]
    return "unknown" if estimate is None else f"{estimate:.1e} (estimate)"


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def _short(path: Path) -> str:
    return os.path.relpath(path) if path.is_relative_to(Path.cwd()) else str(path)
