"""Carry out a study: measure what is not yet measured, then write its table and its figures."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from nivp.config.fingerprint import digest, plan
from nivp.config.run import Run
from nivp.config.study import Study
from nivp.problem.build import build
from nivp.problem.model import Pde
from nivp.progress import Tree
from nivp.report.drawing import Picture, styled
from nivp.report.files import Results
from nivp.report.page import write_figures
from nivp.sampling import devices
from nivp.stages.score import json_safe
from nivp.store import paths
from nivp.store.files import FORMAT_VERSION, write_text
from nivp.store.status import read_plan
from nivp.studies import cases, comparison, conditioning, curves


def run_study(study: Study, folder: Path, run_folders: Sequence[Path]) -> None:
    """Write study.json and figures/ in `folder`."""
    runs = [Results(run) for run in run_folders]
    measures: list[Callable[[Pde, Run], Tree]]
    if study.kind == "conditioning":
        subjects = [Run.model_validate(read_plan(run / paths.PLAN)["run"]) for run in run_folders]
        measures = [partial(conditioning.measure, run) for run in run_folders]
    else:
        subjects = study.cases
        measures = [cases.MEASURES[study.kind]] * len(subjects)
    if study.neural:
        wanted = {subject.device for subject in subjects}
        devices.select(next(device for device in ("gpu", "auto", "cpu") if device in wanted))
    found = [_measured(study, folder, *pair) for pair in zip(subjects, measures, strict=True)]

    with styled():
        pictures = _draw(study, runs, found)
    stale = [path.stem for path in (folder / paths.FIGURES).glob("*.png")]
    write_figures(folder / paths.FIGURES, pictures, stale)
    rows = [comparison.summary(run) for run in runs if study.kind == "compare"]
    rows += [
        {"name": subject.name} | {k: v for k, v in each.items() if k != "series"}
        for subject, each in zip(subjects, found, strict=True)
    ]
    record = {
        "format_version": FORMAT_VERSION,
        "kind": study.kind,
        "figures": {picture.name: picture.caption for picture in pictures},
        "rows": rows,
        "series": {s.name: each.get("series") for s, each in zip(subjects, found, strict=True)},
    }
    write_text(folder / "study.json", json.dumps(json_safe(record), allow_nan=False))


def _measured(study: Study, folder: Path, subject: Run, measure: Callable[..., Tree]) -> Tree:
    """Each measurement is kept, so that a retry, or a study with more cases, repeats none."""
    key = digest(study.kind, subject.device, plan(subject)[-1].fingerprint)
    path = folder / paths.STATE / f"case.{key}.json"
    with suppress(FileNotFoundError, ValueError):
        return dict(json.loads(path.read_bytes()))
    print(f"{study.name}: {subject.name}", flush=True)
    found = measure(build(subject.problem, check=False), subject)
    write_text(path, json.dumps(found))
    return found


def _draw(study: Study, runs: list[Results], found: list[Tree]) -> list[Picture]:
    if study.kind == "compare":
        return list(comparison.draw(runs, study.cases, found))
    if study.kind == "conditioning":
        return list(conditioning.draw(runs, found))
    return list(curves.draw(study.kind, study.cases, found))
