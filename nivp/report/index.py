"""The page that compares all runs, and shows the studies."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from nivp.report import comparison
from nivp.report.comparison import Point
from nivp.report.drawing import Picture, finish, legend, panels, styled
from nivp.report.files import Results, read_mapping
from nivp.report.page import write_figures, write_page
from nivp.report.views import spread

MOST_LINES = 28  # as many as there are line styles


def write_index(results: Path | str, folders: Sequence[Path | str]) -> None:
    """Write index.html for these runs and studies, and each sweep's figures in figures/."""
    studies = [Path(folder) for folder in folders if Path(folder, "study.json").exists()]
    runs = [Results(folder) for folder in folders if Path(folder) not in studies]
    groups: dict[str, list[Results]] = {}
    for run in runs:
        if group := run.config["run"].get("group"):
            groups.setdefault(group, []).append(run)
    with styled():
        sweeps = {name: list(_sweep(name, group)) for name, group in groups.items() if group[1:]}
    for name, pictures in sweeps.items():
        write_figures(Path(results, "figures"), pictures, [f"{name}_outcome"])
    write_page(
        Path(results, "index.html"),
        "index.html",
        runs=runs,
        sweeps=sweeps,
        studies=[_study(folder) for folder in studies],
    )


def _sweep(name: str, runs: list[Results]) -> Iterator[Picture]:
    shown = [runs[k] for k in spread(len(runs), MOST_LINES)]
    some = f" {len(shown)} of the {len(runs)} runs are drawn." * (len(shown) < len(runs))
    caption = f"The error is that of the worst field. Dotted verticals mark restarts.{some}"
    yield finish(comparison.over_time(shown), f"{name}_history", caption)

    points = [Point("", run.config["run"]["sweep"], _outcome(run)) for run in runs]
    if key := comparison.leading_key(points):
        measured = all(run.metrics["error"] for run in runs)
        labels = {"error": "error at the end"} if measured else {"estimate": "estimated error"}
        labels |= {"seconds": "wall time [s]"}
        figure = panels(2, size=(5.5, 3.0))
        for axes, (quantity, label) in zip(figure, labels.items(), strict=True):
            comparison.against_setting(axes, points, key, quantity)
            axes.set_ylabel(label)
        legend(figure[0])
        yield finish(figure, f"{name}_outcome", f"The error and the time against {key}.")


def _outcome(run: Results) -> dict[str, Any]:
    return {
        "error": run.error()[run.final],
        "estimate": run.metrics["error_estimate"][run.final],
        "seconds": run.seconds(),
        "parameters": run.metrics["parameters"],
    }


def _study(folder: Path) -> dict[str, Any]:
    study = read_mapping(folder / "study.json", json.loads)
    pictures = [
        Picture(name, caption, (folder / "figures" / f"{name}.png").read_bytes())
        for name, caption in study["figures"].items()
    ]
    columns = list(dict.fromkeys(key for row in study["rows"] for key in row))
    return {"name": folder.name, "pictures": pictures, "columns": columns, "rows": study["rows"]}
