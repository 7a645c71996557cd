"""The tasks of a whole config, and which of them are finished."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from nivp.config.fingerprint import Job, Plan, digest, plan
from nivp.config.load import Config
from nivp.config.recorded import plan_texts
from nivp.pipeline.resources import request, study_request
from nivp.pipeline.task import Request, Task
from nivp.store import paths, records


class Graph:
    """Of the runs that have a job with the same fingerprint, one computes it and the rest copy."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.tasks: dict[str, Task] = {}  # by stamp
        self.plans: dict[Path, str] = {}  # the text of each run's and study's plan file
        self.recorded: set[str] = set()  # tasks whose records have the planned fingerprints
        self.finished: set[str] = set()  # those that also have their files and finished parents

        jobs = {name: plan(run) for name, run in config.runs.items()}
        # A run that has the result already is the one to copy from, wherever it is in the config.
        finished = {name: self._finished_jobs(name, jobs[name]) for name in jobs}
        self._owners = {job.fingerprint: name for name in reversed(jobs) for job in jobs[name]}
        self._owners |= {job.fingerprint: name for name in reversed(jobs) for job in finished[name]}
        self._users = Counter(job.fingerprint for name in jobs for job in jobs[name])
        for name in jobs:
            self._add_run(name, jobs[name], finished[name])
        self._reports = {
            Path(task.folder).name: task for task in self.tasks.values() if task.rule == "report"
        }
        studies = [self._add_study(name) for name in config.studies]
        self._add_summary("index", config.results, [*self._reports.values(), *studies])

    def with_followers(self, stamps: set[str]) -> set[str]:
        """These tasks and all that depend on them."""
        children: dict[str, list[str]] = {stamp: [] for stamp in self.tasks}
        for stamp, task in self.tasks.items():
            for parent in task.inputs:
                children[parent].append(stamp)
        found, pending = set(stamps), list(stamps)
        while pending:
            fresh = [child for child in children[pending.pop()] if child not in found]
            found.update(fresh)
            pending += fresh
        return found

    def _finished_jobs(self, name: str, jobs: list[Job]) -> set[Job]:
        folder, finished = self.config.results / name, {}
        for job in jobs:
            parents_finished = all(parent in finished for parent in job.parents)
            if parents_finished and records.is_complete(folder, job.name, job.fingerprint):
                finished[job.name] = job
        return set(finished.values())

    def _add_run(self, name: str, jobs: list[Job], finished: set[Job]) -> None:
        run, folder = self.config.runs[name], self.config.results / name
        plan_file = self._add_plan(folder, Plan(run=run, jobs=jobs).model_dump_json())
        stamps: dict[str, str] = {}
        for job in jobs:
            task = Task(
                rule=job.stage,
                run=_token(folder),
                fingerprint=job.fingerprint,
                job=job.name,
                folder=str(folder),
                inputs=[stamps[parent] for parent in job.parents],
                sources=[str(plan_file)],
                request=request(job, run, self.config.pde(run.problem)),
            )
            if self._users[job.fingerprint] > 1:
                task = self._shared(task)
            stamps[job.name] = task.stamp
            self._add(task, job in finished)

    def _shared(self, task: Task) -> Task:
        owner = self.config.results / self._owners[task.fingerprint]
        if str(owner) == task.folder:
            # Other runs wait for this job, so it must not queue as one with those after it.
            return replace(task, request=replace(task.request, group=None))
        inputs = [*task.inputs, replace(task, run=_token(owner)).stamp]
        return replace(task, rule="share", inputs=inputs, sources=[str(owner)], request=Request())

    def _add_plan(self, folder: Path, text: str) -> Path:
        path = folder / paths.STATE / f"plan.{digest(text)}.json"
        self.plans[path] = text
        return path

    def _add_study(self, name: str) -> Task:
        study, folder = self.config.studies[name], self.config.results / name
        runs = self.config.members(study.runs)
        sized = [(run, self.config.pde(run.problem)) for run in (*study.cases, *runs)]
        # The plan's text makes the fingerprint, so another version's spelling of it must stand.
        text = next(filter(study.is_recorded_in, plan_texts(folder)), study.model_dump_json())
        return self._add_summary(
            "study",
            folder,
            [self._reports[run.name] for run in runs],
            self._add_plan(folder, text),
            study_request(sized, study.neural),
        )

    def _add_summary(
        self,
        rule: str,
        folder: Path,
        parents: list[Task],
        plan_file: Path | None = None,
        asks: Request | None = None,
    ) -> Task:
        """A job that reads the finished folders of its parents."""
        plans = [plan_file] if plan_file else []
        task = Task(
            rule=rule,
            run=_token(folder),
            fingerprint=digest([path.name for path in plans], [p.fingerprint for p in parents]),
            job=rule,
            folder=str(folder),
            inputs=[parent.stamp for parent in parents],
            sources=[*map(str, plans), *(parent.folder for parent in parents)],
            request=asks or Request(),
        )
        complete = records.is_complete(folder, task.job, task.fingerprint)
        self._add(task, complete and self.finished.issuperset(task.inputs))
        return task

    def _add(self, task: Task, finished: bool) -> None:
        self.tasks[task.stamp] = task
        if finished:
            self.finished.add(task.stamp)
        if finished or records.read(Path(task.folder), task.job, task.fingerprint):
            self.recorded.add(task.stamp)


def _token(folder: Path) -> str:
    """A name for a folder that is safe as a wildcard and in any shell."""
    return f"{re.sub('[^A-Za-z0-9]', '_', folder.name)[:40]}-{digest(str(folder))[:10]}"
