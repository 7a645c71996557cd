"""The Snakemake process that the user started: it alone reads the config and plans the work."""

import os
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import IO

from nivp.config.load import Config
from nivp.errors import InputError, StoreError
from nivp.pipeline.graph import Graph
from nivp.pipeline.task import COMPILED, STAMPS, Task, dump_tasks, link_report, tasks_file
from nivp.store import locks, paths, records

# A run's stamps get this time. None is then newer than another, so only a missing or a forced one
# sets Snakemake to work.
STAMP_TIME = 1e9

COMPILED_LIFETIME = 7 * 24 * 3600  # seconds


class Controller:
    """It only looks on until `claim` is called, since Snakemake may have no job to run."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self._lock: IO[str] | None = None
        self._runs: dict[str, list[Task]] = defaultdict(list)
        self._obstacle: Exception | None = None
        if (config.results / paths.STATE).exists():
            try:
                self._take_lock()
            except (InputError, StoreError) as error:
                self._obstacle = error
        self.graph = Graph(config)
        for task in self.graph.tasks.values():
            self._runs[task.run].append(task)
        for run, tasks in self._runs.items():
            self._refresh_stamps(STAMPS / run, tasks)

    def claim(self) -> None:
        """Be the one workflow that works in the results folder, or say why not."""
        if self._obstacle is not None:
            raise self._obstacle
        self._take_lock()

    def release(self) -> None:
        """Keep no other workflow waiting on one that only looks."""
        if self._lock is not None:
            self._lock.close()
            self._lock = None

    def start(self, due: set[str]) -> None:
        """Prepare for the tasks with these stamps, before the first of them runs."""
        self.claim()
        # Withdrawn now, so that what follows a forced job is still due after an interruption.
        for stamp in self.graph.with_followers(due) & self.graph.recorded:
            task = self.graph.tasks[stamp]
            records.withdraw(Path(task.folder), task.job)
        for path, text in self.graph.plans.items():
            records.write_text(path, text)
            if path.parents[1].name in self.config.runs:
                records.write_text(path.parents[1] / paths.PLAN, text)
            for other in path.parent.glob("plan.*.json"):
                if other != path:
                    other.unlink()
        for run, tasks in self._runs.items():
            records.write_text(tasks_file(run), dump_tasks(tasks))
        _prune_compiled()

    def _take_lock(self) -> None:
        if self._lock is not None:
            return
        folder = self.config.results / paths.STATE
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock = (folder / "controller.lock").open("a")
        except OSError as error:
            raise InputError(
                f"results: cannot write in {self.config.results}: {error.strerror}. "
                "Choose another folder."
            ) from None
        if not locks.acquire(lock, wait=False):
            lock.close()
            raise InputError(
                f"results: another workflow is running in {self.config.results}. "
                "Wait for it, stop it, or choose another folder."
            )
        self._lock = lock

    def _refresh_stamps(self, folder: Path, tasks: list[Task]) -> None:
        """Beside another workflow, which may be using them, stamps are only added."""
        alone = self._obstacle is None
        finished = {task.stamp: task for task in tasks if task.stamp in self.graph.finished}
        for path in folder.glob("*.*"):
            if alone and str(path) not in finished and path.name != "tasks.json":
                path.unlink()
        if finished:
            folder.mkdir(parents=True, exist_ok=True)
        for stamp, task in finished.items():
            if not os.path.lexists(stamp):
                link_report(task) if task.rule == "report" else Path(stamp).touch()
            elif not alone:
                continue
            when = STAMP_TIME
            if task.rule in ("study", "index"):
                # Snakemake looks through a report's link, so these are as new as the newest page.
                parents = filter(os.path.exists, task.inputs)
                when = max(map(os.path.getmtime, parents), default=when) + 1e-3
            os.utime(stamp, (when, when), follow_symlinks=False)


def _prune_compiled() -> None:
    """JAX neither bounds its cache nor replaces an entry that a full disk left empty.

    On a GPU, XLA keeps its tuning results in a directory there.
    """
    for path in COMPILED.rglob("*"):
        with suppress(FileNotFoundError):
            entry = path.stat()
            stale = not entry.st_size or entry.st_mtime < time.time() - COMPILED_LIFETIME
            if stale and path.is_file():
                path.unlink()
