"""One attempt at one job: what a stage reads, where it writes, and its saved progress."""

import resource
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from nivp.config.fingerprint import Job, Plan
from nivp.config.run import as_planned
from nivp.errors import StoreError
from nivp.problem.model import Pde
from nivp.progress import Monitor, Tree
from nivp.stages.journal import Journal
from nivp.stages.stopping import Stopped, Stopper
from nivp.store import checkpoint, paths, records
from nivp.store.saves import Saves
from nivp.store.status import write_status


class Work(Monitor):
    def __init__(
        self, folder: Path, plan: Plan, name: str, stopper: Stopper, started: float
    ) -> None:
        self.folder, self.plan, self.run = folder, plan, plan.run
        self.job = {job.name: job for job in plan.jobs}[name]
        # A reference refines its grid until it agrees with the last, which may be at any time.
        bounded = self.job.stage == "reference"
        self.journal = Journal(f"{folder.name}: {name}", folder / paths.log(name), bounded)
        self.saves = Saves(folder / paths.progress(name), self.job.fingerprint)
        self.started = started
        self.time: float | None = None  # that the computation has reached
        self.last_progress: Callable[[], Tree] | None = None
        self._stopper = stopper
        self._files: list[str] = []
        self._earlier = {"seconds": 0.0, "peak_gb": 0.0}  # what earlier attempts cost
        self._saved_at = time.monotonic()
        self._saved_time: float | None = None

    @cached_property
    def pde(self) -> Pde:
        from nivp.problem.build import build

        # The config was checked when it was planned; these two stages pass on what was noted.
        pde = build(self.run.problem, check=self.job.stage in ("fit", "score"))
        return as_planned(pde, self.run)

    def jobs(self, *stages: str) -> list[Job]:
        return [job for job in self.plan.jobs if job.stage in stages]

    def read(self, job: Job) -> Tree:
        """The checkpoint of an earlier job."""
        name = paths.NETWORKS if job.stage == "collect" else paths.checkpoint(job.name)
        return checkpoint.load(self.folder / name, job.fingerprint)

    def output(self, name: str) -> Path:
        """The path of a result. From here on the job's older results are no longer vouched for."""
        records.withdraw(self.folder, self.job.name)
        self._files.append(name)
        return self.folder / name

    def resume(self) -> Tree | None:
        saved = self.saves.latest(lambda message: self.note(f"WARNING: {message}"))
        self._saved_at = time.monotonic()
        if saved is None:
            return None
        self._earlier, self.time = saved["cost"], saved["time"]
        self._saved_time = self.time
        self.note(f"resuming from saved progress{_at(self.time)}")
        progress: Tree = saved["progress"]
        return progress

    def step(self, done: float, figures: Mapping[str, float], progress: Callable[[], Tree]) -> None:
        self._stopper.patient = True
        self.time, self.last_progress = figures.get("time", figures.get("t")), progress
        if self.journal.progress(done, figures):
            self.write_status()
        stop = self._stopper.pending
        if stop or time.monotonic() - self._saved_at >= self.run.checkpoint_every:
            self.save()
        if stop:
            raise Stopped(stop, f"{_at(self.time)}. Progress is saved; the same command goes on.")

    def save(self) -> None:
        """Keep the progress of the last step, for another attempt to go on from."""
        assert self.last_progress is not None
        self.saves.add({"progress": self.last_progress(), "time": self.time, "cost": self.cost()})
        self._saved_at, self._saved_time = time.monotonic(), self.time
        self.write_status()

    def note(self, message: str) -> None:
        self.journal.note(message)

    def write_status(self, error: str | None = None) -> None:
        write_status(self.folder, self.job.name, self.job.fingerprint, self.time, error)

    def keep_snapshots(self) -> None:
        """After a breakdown, leave for `nivp.load` what a segment reached since its last save."""
        if self.job.stage == "evolve" and self.last_progress:
            with suppress(StoreError):
                self.saves.leave({"progress": {"snapshots": self.last_progress()["snapshots"]}})

    def last_good(self) -> str | None:
        """The checkpoint from which another attempt would go on."""
        if self._saved_time is not None:
            return f"{paths.progress(self.job.name)}{_at(self._saved_time)}"
        neural = self.job.stage in ("evolve", "refit")
        return paths.checkpoint(self.job.parents[0]) if neural else None

    def cost(self) -> dict[str, float]:
        """Of this attempt, and of what earlier ones saved."""
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        peak_gb = peak * (1 if sys.platform == "darwin" else 1024) / 1e9
        return {
            "seconds": self._earlier["seconds"] + time.monotonic() - self.started,
            "peak_gb": max(self._earlier["peak_gb"], peak_gb),
        }

    def finish(self) -> None:
        record = {"fingerprint": self.job.fingerprint, "files": self._files, **self.cost()}
        records.write(self.folder, self.job.name, record)


def _at(t: float | None) -> str:
    return "" if t is None else f" at t = {t:.6g}"
