"""A run's jobs, each with a hash of all that its result depends on.

A job's hash takes in those of its parents, so a change reaches what follows it and nothing else.
"""

import hashlib
import json
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

from nivp.config.run import Run
from nivp.errors import InputError
from nivp.problem import spec
from nivp.problem.inputs import loading
from nivp.problem.inputs.normal_form import is_steady
from nivp.settings import Section

Stage = Literal["fit", "evolve", "refit", "reference", "collect", "score", "report"]

# Keys of a problem that describe or score its solution without changing it.
_LABELS = ("description", "units", "integrals", "output_times")
# The keys of a run that its collection depends on. One more would re-run every stored collection.
_SHOWN = "name preset tolerance settings reference output times breaks has_open_side group sweep"
# The settings that version 0.1.0 had. A later one counts only where it is not at its default, so
# that adding it re-runs nothing. Its default must therefore never change.
_RELEASED = {
    "network": "kind width depth units interactions activation embedding octaves walls",
    "fit": "steps batch learning_rate samples sampler head finish tolerance",
    "evolve": "method step_tolerance samples sampler solver regularization preconditioner rank "
    "cg_tolerance cg_iterations restarts restart_every",
    "refit": "fresh share",
}


class Job(Section):
    name: str
    stage: Stage
    index: int  # of the segment that an evolve runs or a refit precedes; otherwise 0
    fingerprint: str
    parents: tuple[str, ...]


class Plan(Section):
    """What a job reads in place of the config, which may have changed since it was queued."""

    format_version: Literal[1] = 1
    run: Run
    jobs: list[Job]


def digest(*parts: Any) -> str:
    """A short hash of JSON-able values. Order counts: that of a domain's keys is its axes'."""
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]


def plan(run: Run) -> list[Job]:
    """The jobs of a run, each after its parents."""
    problem = _by_content(run.problem)
    if run.has_open_parameter:  # version 0.1.0 gave it a margin, and its runs keep theirs
        problem |= {"parameter_margin": 0}
    # A later end leaves the earlier segments standing, unless it changes what happens in them.
    span = () if _span_matters(run.problem) else ("time",)
    jobs = _neural_chain(run, _without(problem, *span, "exact", *_LABELS))
    reference = _job(
        "reference", [], _without(problem, *_LABELS), run.times, run.reference.model_dump()
    )
    shown = run.model_dump(mode="json", include=set(_SHOWN.split()))
    shown["settings"] = _settings(run)
    collect = _job("collect", jobs[-1:], problem, shown)
    score = _job("score", [collect, reference])
    return [*jobs, reference, collect, score, _job("report", [score])]


def _span_matters(problem: dict[str, Any]) -> bool:
    """Whether a problem is steady, or has an event that repeats up to the end but not at it."""
    if "python" in problem:
        problem = loading.load(problem["python"]).description | problem
    return is_steady(problem) or any("every" in event for event in problem.get("events") or ())


def _settings(run: Run) -> dict[str, Any]:
    idle = {}
    for name, released in _RELEASED.items():
        section = getattr(run.settings, name)
        later = type(section).model_fields.keys() - released.split()
        idle[name] = later - section.model_dump(exclude_defaults=True).keys()
    idle["evolve"].add("patience")  # it decides whether a run goes on, and never its result
    return run.settings.model_dump(mode="json", exclude=idle)


def _neural_chain(run: Run, problem: dict[str, Any]) -> list[Job]:
    settings = _settings(run)
    # The segments' own intervals say all that these two do.
    evolve = _without(settings.pop("evolve"), "restarts", "restart_every")
    refit = settings.pop("refit")
    # The margin beyond an open face depends on how far the solution can travel, and the width of
    # a point mass on how far it spreads.
    start, *_, end = run.for_solver(run.breaks)
    horizon = end if run.has_open_side or run.has_point_mass else None
    jobs = [_job("fit", [], problem, start, horizon, settings)]
    for index in range(len(run.breaks) - 1):
        if index:
            jobs.append(_job("refit", jobs[-1:], refit, index=index))
        jobs.append(_job("evolve", jobs[-1:], evolve, run.segment(index), index=index))
    return jobs


def _job(stage: Stage, parents: list[Job], *inputs: Any, index: int | None = None) -> Job:
    return Job(
        name=stage if index is None else f"{stage}-{index}",
        stage=stage,
        index=index or 0,
        fingerprint=digest(stage, [parent.fingerprint for parent in parents], *inputs),
        parents=tuple(parent.name for parent in parents),
    )


def _without(mapping: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: mapping[key] for key in sorted(mapping) if key not in keys}


def _by_content(problem: dict[str, Any]) -> dict[str, Any]:
    """The problem with each file named by what it holds, so that moving one changes nothing."""
    try:
        hashes = {
            path: Path(_file_hash(path, path.stat().st_ctime_ns)) for path in loading.files(problem)
        }
    except OSError as error:
        raise InputError(f"problem: cannot read {error.filename}: {error.strerror}.") from None
    # A Python problem also depends on files that its description does not name.
    return _without(spec.relocate(problem, hashes)) | {"files": sorted(map(str, hashes.values()))}


@lru_cache(maxsize=256)
def _file_hash(path: Path, _changed: int) -> str:
    """Every run of a sweep names the same file; `_changed` keeps the cache from going stale."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
