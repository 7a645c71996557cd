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
MOST_DRAWN = 3  # in a figure; the page's slider has them all


def write_report(folder: Path | str) -> None:
    """Write figures/ and report.html in a scored run's folder."""
    run = Results(folder)
    views = list(islice(read_views(run), MOST_VIEWS + 1))
    drawn = views[:MOST_DRAWN]
    with styled():
        further = [fields.space_time(run, drawn)] if len(run.axes) == 1 else []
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
        diagnostics=diagnostics,
        problem=yaml.safe_dump(
            problem, allow_unicode=True, sort_keys=False, default_flow_style=None
        ),
        sections=_sections(run.config["run"]["settings"]),
    )


def _sections(settings: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The solver's settings by section, without those that the run's network does not read."""
    kind = settings.get("network", {}).get("kind")
    return {
        name: {k: v for k, v in section.items() if kind not in KINDS or kind in readers(name, k)}
        for name, section in settings.items()
        if isinstance(section, dict)
    }
