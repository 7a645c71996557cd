"""Measure the solution against the reference, and write metrics.json."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nivp.config.presets import tolerance_for
from nivp.problem.model import Pde
from nivp.problem.parts import joined, owners
from nivp.progress import Tree
from nivp.reference.result import Reference, relative_error
from nivp.solver.snapshot import Snapshot
from nivp.stages import verdict
from nivp.stages.comparison import reference_like
from nivp.stages.reference import read_reference
from nivp.stages.user_time import retimed, turned, turned_metrics
from nivp.stages.work import Work
from nivp.store import netcdf, paths, records
from nivp.store.files import FORMAT_VERSION, write_text


def score(work: Work) -> str:
    [collected], [referred] = work.jobs("collect"), work.jobs("reference")
    solution, pde = work.read(collected), work.pde
    reference = read_reference(work.folder / paths.REFERENCE, referred.fingerprint, pde)
    shown = turned(pde, netcdf.read(work.folder / paths.SOLUTION, collected.fingerprint))
    tolerance = tolerance_for(
        pde, work.run.preset, work.run.tolerance, work.run.settings.network.kind
    )
    metrics = measure(pde, solution, reference, tolerance, work)
    like = reference_like(shown, pde, reference if metrics["error"] else _none(reference))
    netcdf.write(work.output(paths.fields(work.job.name)), turned(pde, like), work.job.fingerprint)
    text = json.dumps(
        json_safe(turned_metrics(pde, metrics) | _costs(work)), indent=1, allow_nan=False
    )
    write_text(work.output(paths.METRICS), text + "\n")
    if metrics["verdict"] not in metrics["warnings"]:
        work.note("WARNING: " * (metrics["tolerance_met"] is False) + metrics["verdict"])
    for warning in metrics["warnings"]:
        if warning not in pde.notes:  # the fit has said those
            work.note(f"WARNING: {warning}")
    ends = [f"error of {name} {e[-1]:.1e}" for name, e in (metrics["error"] or {}).items()]
    return "  ".join([*ends, f"estimate {metrics['error_estimate'][-1]:.1e}"])


def measure(
    pde: Pde,
    solution: Tree,
    reference: Reference,
    tolerance: float | None = None,
    work: Work | None = None,
) -> Tree:
    """All of the metrics that do not depend on the machine's speed."""
    trees = solution["snapshots"]
    times, estimate = ([tree[key] for tree in trees] for key in ("time", "error_estimate"))
    errors, own = measure_errors(pde, trees, reference, work), reference.own_error
    # Where a velocity or a potential passes through zero, its relative error means nothing.
    passing = owners([*pde.velocities.values(), *pde.potentials])
    judged = {name: e for name, e in errors.items() if name not in passing}
    comparison = verdict.Comparison(judged, own, reference.converged, reference.own_errors)
    found = verdict.judge(pde, trees, tolerance, comparison)
    weak = None
    if own is not None and verdict.weak_reference(own, judged):
        remedy = "Raise `reference.points`, or for Feynman-Kac `reference.paths`."
        last = own if reference.own_errors is None else reference.own_errors[-1]
        if last > verdict.LIMIT / 2:
            why = f"The reference's own error, {own:.0%}, is too large to judge this run. {remedy}"
            reference, errors = _none(reference, why), {}
        elif own > (tolerance or 0):
            weak = (
                f"The reference's own error, {own:.1e}, is not well below the measured error, so "
                f"the solution may be better than that. {remedy}"
            )
    dropped = reference.dropped and f"The reference was dropped. {reference.dropped}"
    warnings = (
        (found.doubt or not reference.converged) and str(found),
        retimed(pde, trees[-1].get("warning") or ""),
        dropped,
        weak,
        *pde.notes,
    )
    ranks = [np.asarray(tree["ranks"]).tolist() for tree in trees if "ranks" in tree]
    about = ("kind", "own_error", "settings", "dropped", "converged")
    return {
        "format_version": FORMAT_VERSION,
        "times": times,
        "error": errors or None,
        "residual": [tree["residual"] for tree in trees],
        "error_estimate": estimate,
        "tolerance": tolerance,
        "worst_error": found.error,
        "worst_error_measured": found.measured,
        "tolerance_met": found.met,
        "trusted": found.doubt is None,
        "verdict": str(found),
        "checked_by": list(found.checked_by),
        **{key: trees[-1][key] for key in ("path_check", "steady") if key in trees[-1]},
        "warnings": [each for each in warnings if each],
        "reference": {key: getattr(reference, key) for key in about},
        "fit_error": solution["fit_error"],
        "restarts": solution["restarts"],
        "integrals": _drifts(solution["integrals"]),
        "network": trees[-1]["kind"],
        **({"potentials": list(pde.potentials)} if pde.potentials else {}),
        **({"ranks": ranks[-1], "ranks_by_time": ranks} if ranks else {}),
        "parameters": trees[-1]["parameters"],
        "steps": solution["steps"],
    }


def _none(reference: Reference, why: str | None = None) -> Reference:
    return Reference("none", reference.times, dropped=why, converged=reference.converged)


def _snapshots(pde: Pde, trees: Sequence[Tree]) -> list[Snapshot]:
    return [Snapshot(tree, lambda: pde) for tree in trees]


def measure_errors(
    pde: Pde, trees: Sequence[Tree], reference: Reference, work: Work | None = None
) -> dict[str, list[float]]:
    reference = replace(reference, values=joined(reference.values))
    errors: dict[str, list[float]] = {name: [] for name in reference.values}
    for index, snapshot in enumerate(_snapshots(pde, trees) if errors else ()):
        if reference.points is not None:
            values = joined(snapshot.values(reference.points[index]))
        else:
            values = joined(snapshot.on_grid(reference.grid or ()))
        for name, series in errors.items():
            series.append(relative_error(reference, index, name, values[name]))
        if work:
            work.journal.progress((index + 1) / len(trees), {"t": pde.user_time(snapshot.time)})
    return errors


def _drifts(rows: Sequence[Tree]) -> Tree:
    found = {}
    for name in rows[0] if rows else ():
        values, sizes, noise = (
            [row[name][key] for row in rows] for key in ("value", "absolute", "standard_error")
        )
        change = max(abs(value - values[0]) for value in values)
        drift = change / (sizes[0] or max(sizes) or 1.0)
        found[name] = {
            "values": values,
            "standard_error": None if noise[0] is None else noise,
            "drift": drift if all(map(math.isfinite, values)) else None,
        }
    return found


def _costs(work: Work) -> Tree:
    seconds, peaks = {}, {}
    for stage in ("fit", "evolve", "refit", "reference", "collect", "score"):
        costs = [records.read(work.folder, j.name, j.fingerprint) or {} for j in work.jobs(stage)]
        costs = [work.cost()] if stage == "score" else costs
        seconds[stage] = round(sum(cost.get("seconds", 0.0) for cost in costs), 2)
        peaks[stage] = round(max((cost.get("peak_gb", 0.0) for cost in costs), default=0.0), 3)
    return {"seconds": seconds, "peak_gb": max(peaks.values()), "peak_gb_by_stage": peaks}


def json_safe(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: json_safe(each) for key, each in value.items()}
    if isinstance(value, list):
        return [json_safe(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
