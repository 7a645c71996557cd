"""The figures and the page of one run."""

from itertools import islice
from pathlib import Path
from typing import Any

import yaml

from nivp.ansatz.registry import KINDS, readers
from nivp.report import fields, frames, history
from nivp.report.drawing import styled
from nivp.report.files import Results
from nivp.report.page import write_figures, write_page
from nivp.report.reductions import reductions
from nivp.report.typesetting import typeset
from nivp.report.views import read_views

FIGURES = (
    "solution",
    "space_time",
    "marginals",
    "pair_marginals",
    "moments",
    "probes",
    "integrals",
    "errors",
    "iterations",
    "ranks",
)
MOST_VIEWS = 9
MOST_TYPESET = 12  # equations, and definitions
MOST_DRAWN = 3  # in a figure; the page's slider has them all


def write_report(folder: Path | str) -> None:
    """Write figures/ and report.html in a scored run's folder."""
    run = Results(folder)
    views = list(islice(read_views(run), MOST_VIEWS + 1))
    drawn = views[:MOST_DRAWN]
    with styled():
        further = [fields.space_time(run, drawn)] if len(run.axes) == 1 and not run.steady else []
        further += reductions(run)
        diagnostics = list(history.diagnostics(run))
        pictures = [fields.at_the_end(run, drawn), *further, *diagnostics]
    write_figures(run.folder / "figures", pictures, FIGURES)
    problem = run.config["run"]["problem"]
    write_page(
        run.folder / "report.html",
        "run.html",
        run=run,
        slider=frames.slider(views[:MOST_VIEWS]),
        more_views=len(views) > MOST_VIEWS,
        further=further,
        **_equations(run),
        diagnostics=diagnostics,
        problem=yaml.safe_dump(
            problem, allow_unicode=True, sort_keys=False, default_flow_style=None
        ),
        sections=_sections(run.config["run"]["settings"]),
    )


def _equations(run: Results) -> dict[str, Any]:
    """The equations and definitions as they were typed, and those that can be typeset."""
    understood, problem = run.config["understood"], run.config["run"]["problem"]
    # Results of earlier versions have the typed equations only in their problem.
    given = [each for each in problem.get("equations", []) if isinstance(each, str)]
    typed = understood.get("typed") or given or understood["equations"]
    typed = [typed] if isinstance(typed, str) else typed
    definitions = [f"{name} = {text}" for name, text in problem.get("definitions", {}).items()]
    names = {"t", *understood["fields"], *run.axes}
    names.update(*(problem.get(key, ()) for key in ("domain", "constants", "definitions")))
    equations, defined = (
        [found for text in texts[:MOST_TYPESET] if (found := typeset(text, names))]
        for texts in (typed, definitions)
    )
    whole = len(equations) == len(typed)  # a part of a system would mislead
    return {"typed": typed, "typeset": equations if whole else [], "defined": defined}


def _sections(settings: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The solver's settings by section, without those that the run's network does not read."""
    kind = settings.get("network", {}).get("kind")
    return {
        name: {k: v for k, v in section.items() if kind not in KINDS or kind in readers(name, k)}
        for name, section in settings.items()
        if isinstance(section, dict)
    }
