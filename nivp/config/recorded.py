"""A run that has begun goes on with the settings that it recorded, whatever the presets now say."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from nivp.ansatz.registry import readers
from nivp.config import presets, released
from nivp.config.describe import pairs
from nivp.config.fingerprint import Plan, plan
from nivp.config.reading import read_model
from nivp.config.run import Run, make_run
from nivp.config.schema import Request, dotted
from nivp.errors import InputError
from nivp.problem.model import Pde


def recorded_plan(folder: Path) -> Plan | None:
    """The plan that a run's folder last worked to."""
    for text in plan_texts(folder):
        with suppress(ValueError):
            return Plan.model_validate_json(text)
    return None


def recorded_cases(folder: Path) -> dict[str, Plan]:
    """The same for each case in a study's folder, by name."""
    for text in plan_texts(folder):
        with suppress(ValueError, KeyError, TypeError):
            cases = map(Run.model_validate, json.loads(text)["cases"])
            return {case.name: Plan(run=case, jobs=plan(case)) for case in cases}
    return {}


def plan_texts(folder: Path) -> Iterator[str]:
    """plan.json, and then the copy that jobs read, which is all that a study has."""
    for path in [folder / ".state/plan.json", *sorted(folder.glob(".state/plan.*.json"))]:
        with suppress(OSError, UnicodeError):
            yield path.read_text(encoding="utf-8")


def continued_run(
    name: str, raw: Mapping[str, Any], pde: Pde, problem: dict[str, Any], earlier: Plan | None
) -> tuple[Run, str]:
    """As `make_run`, but what the user leaves open stays as it was, so long as that saves work.

    The solver's settings stay if the fit then stands, and the kind of reference if that does.
    Also returns, in words, what a new folder would get instead; nothing if it is the same.
    """
    if earlier is None:
        return make_run(name, raw, pde, problem), ""
    request, before = read_model(Request, raw), earlier.run
    asked = released.overrides(before, pde) if before.overrides is None else before.overrides
    withdrawn = set(asked) - set(request.overridden())
    run = None
    if (request.preset, request.tolerance) == (before.preset, before.tolerance):
        with suppress(InputError):  # the recorded settings may not suit a changed problem
            kept = make_run(name, raw, pde, problem, _kept(before, request, withdrawn, pde))
            kept = kept.model_copy(update={"has_open_parameter": before.has_open_parameter})
            run = kept if _stands("fit", kept, earlier) else None
    try:
        fresh = make_run(name, raw, pde, problem)
    except InputError:
        if run is None:
            raise
        fresh = run
    run = run or fresh
    if request.reference.kind == "auto" and "reference.kind" not in withdrawn:
        reference = run.reference.model_copy(update={"kind": before.reference.kind})
        kept = run.model_copy(update={"reference": reference})
        run = kept if _stands("reference", kept, earlier) else run
    return run, _departures(run, fresh)


def _departures(run: Run, fresh: Run) -> str:
    own, other = (
        dotted(each.settings.model_dump() | {"reference": each.reference.model_dump()})
        for each in (run, fresh)
    )
    keys = [key for key in own if own[key] != other[key]]
    if "network.kind" in keys:  # the rest follow from it
        keys = [key for key in keys if key.endswith(".kind")]
    kind = run.settings.network.kind
    return pairs({key: other[key] for key in keys if kind in readers(*key.partition(".")[::2])})


def _kept(before: Run, request: Request, withdrawn: set[str], pde: Pde) -> dict[str, Any]:
    """The recorded settings. One that the user no longer overrides goes back to the preset."""
    values = before.settings.model_dump()
    if withdrawn := withdrawn - {"reference.kind"}:
        overrides = request.overrides()
        if "network.kind" not in withdrawn:
            overrides["network"].setdefault("kind", before.settings.network.kind)
        today = presets.settings_for(pde, request.preset, request.tolerance, overrides)
        for key, value in dotted(today.model_dump()).items():
            if key in withdrawn:
                section, _, last = key.rpartition(".")
                values.get(section, values)[last] = value
    return values


def _stands(job: str, run: Run, earlier: Plan) -> bool:
    return next(each for each in plan(run) if each.name == job) in earlier.jobs
