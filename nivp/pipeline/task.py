"""A job of one run as Snakemake sees it.

Snakemake is shown none of the results, and no text of the user's. It works on stamps: empty files
with plain names, derived from the jobs' records before each start. So it can delete nothing of
value, and a results folder needs nothing outside itself.
"""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

STAMPS = Path(".snakemake", "nivp")

# Compiled code, which the jobs hand on to each other. It is executable and tied to the machine,
# so it stays out of the results, which people copy and pass around.
COMPILED = STAMPS / "compiled"

# The solver's matrix products gain little from more threads than this.
MAX_THREADS = 8

# The outputs of the rules. `run` is a plain token that stands for the run's folder.
PATTERNS = {
    **{
        rule: str(STAMPS / "{run}" / f"{rule}.{{fingerprint}}")
        for rule in (
            "fit",
            "evolve",
            "refit",
            "reference",
            "collect",
            "score",
            "share",
            "study",
            "index",
        )
    },
    "report": str(STAMPS / "{run}" / "report.{fingerprint}.html"),
}


@dataclass(frozen=True)
class Request:
    """What a task asks of a scheduler."""

    threads: int = 1
    mem_mb: int = 1000
    runtime: int = 10  # minutes
    gpu: int = 0
    device: str = "cpu"  # `auto` asks a cluster for no GPU, but takes one that it can see
    group: str | None = None  # connected tasks of one group make one cluster job


@dataclass(frozen=True)
class Task:
    rule: str
    run: str
    fingerprint: str
    job: str
    folder: str
    inputs: list[str]  # the stamps of the tasks that must come first
    # What the command reads: the plan file; for `share` the other run; for `study` its settings
    # and its runs; for `index` every run and study.
    sources: list[str]
    request: Request = Request()

    @property
    def stamp(self) -> str:
        return PATTERNS[self.rule].format(run=self.run, fingerprint=self.fingerprint)


def workstation_threads(cores: int, runs: int) -> int:
    """The threads of a job that can use several. Many runs finish soonest side by side."""
    return min(max(cores // max(runs, 1), 2 if runs <= cores else 1), cores, MAX_THREADS)


def tasks_file(run: str) -> Path:
    return STAMPS / run / "tasks.json"


def dump_tasks(tasks: list[Task]) -> str:
    return json.dumps([asdict(task) for task in tasks])


def load_tasks(run: str) -> dict[str, Task]:
    """A run's tasks by fingerprint, as the controller left them for its jobs."""
    rows = json.loads(tasks_file(run).read_text())
    return {
        row["fingerprint"]: Task(**row | {"request": Request(**row["request"])}) for row in rows
    }


def link_report(task: Task) -> None:
    """A report's stamp is a link to the page, so that `snakemake --report` can take it in."""
    Path(task.stamp).symlink_to(Path(task.folder, "report.html"))
