"""Figures of how one run went."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from nivp.report.drawing import Picture, finish, legend, mark_places, panels, plot_positive
from nivp.report.files import Results

LABELS = {
    "residual": "relative residual",
    "cg_iterations": "CG iterations a solve",
    "eigenvalue": "largest eigenvalue of M",
    "step_size": "step size",
    "parameters": "parameters",
}


def diagnostics(run: Results) -> Iterator[Picture]:
    yield _errors(run)
    yield _effort(run)
    if np.size(run.metrics.get("ranks_by_time", ())) and "rank" in run.history:
        yield _ranks(run)


def _errors(run: Results) -> Picture:
    metrics, history = run.metrics, run.history
    figure = errors, residuals = panels(2, size=(5.5, 3.0))
    if run.steady:
        plot_positive(errors, history["step_time"], history["error_estimate"], color="k")
        plot_positive(residuals, history["step_time"], history["residual"])
        _annotate(run, errors, "estimated relative L2 error")
        _annotate(run, residuals, LABELS["residual"])
        return finish(figure, "errors", f"The way to the steady state. {_residual(run)}")
    for field, values in (metrics["error"] or {}).items():
        marker = "o" if len(values) < 40 else None
        plot_positive(errors, metrics["times"], values, marker=marker, label=f"error of {field}")
    estimate = metrics["error_estimate"]
    plot_positive(errors, metrics["times"], estimate, color="k", linestyle="--", label="estimate")
    if metrics["error"] and (own := metrics["reference"]["own_error"]):
        ends = metrics["times"][0], metrics["times"][-1]
        plot_positive(errors, ends, [own, own], color="0.6", label="the reference's own error")
    plot_positive(residuals, history["step_time"], history["residual"])
    _annotate(run, errors, "relative L2 error")
    _annotate(run, residuals, LABELS["residual"])
    legend(errors)
    where = "region" if run.config["understood"].get("region") else "box"
    caption = f"The error over the {where}, whose estimate uses no reference. {_residual(run)}"
    return finish(figure, "errors", caption)


def _residual(run: Results) -> str:
    if run.metrics.get("network") == "tensor_train":
        return "The residual is a step's own error, as a share of the change that it makes."
    if run.config["run"]["settings"].get("network", {}).get("paths"):
        return "The residual is the misfit of a step's fit, as a share of the change that it makes."
    held = " It includes the force that holds a field at its bound."
    return "The residual is |Jv − f| / |f|, on points that the solve did not use." + held * (
        "bounds" in run.config["run"]["problem"]
    )


def _effort(run: Results) -> Picture:
    history = run.history
    names = [name for name in ("cg_iterations", "eigenvalue") if np.isfinite(history[name]).any()]
    names += ["step_size", *["parameters"] * (len(set(history["parameters"])) > 1)]
    figure = panels(len(names), size=(3.7 if len(names) > 2 else 5.5, 2.9))
    for axes, name in zip(figure, names, strict=True):
        if name in ("eigenvalue", "step_size"):
            plot_positive(axes, history["step_time"], history[name])
        else:
            axes.plot(history["step_time"], history[name], marker=".", markersize=3)
            axes.set_ylim(0, 1.1 * max(np.nanmax(history[name]), 1))
        _annotate(run, axes, LABELS[name])
    legend(figure[0])
    return finish(figure, "iterations", f"The work of each of {run.metrics['steps']} steps.")


def _ranks(run: Results) -> Picture:
    ranks, times = np.array(run.metrics["ranks_by_time"]), np.array(run.metrics["times"])
    figure = largest, each = panels(2, size=(5.5, 3.0))
    largest.plot(run.history["step_time"], run.history["rank"], marker=".", markersize=3)
    largest.set_ylim(0, 1.1 * max(run.history["rank"].max(), ranks.max()))
    _annotate(run, largest, "largest rank")
    caption = "The ranks of the tensor train. Bond k joins its first k axes to the rest."
    bonds = np.arange(1, ranks.shape[1] + 1)
    if run.steady:
        each.bar(bonds, ranks[-1])
        each.set(xlabel="bond", ylabel="rank")
        for axis in (largest.yaxis, each.xaxis, each.yaxis):
            axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        return finish(figure, "ranks", caption)
    edges = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
    image = each.pcolorfast(edges, np.append(bonds, len(bonds) + 1) - 0.5, ranks.T, vmin=0)
    scale = each.figure.colorbar(image, cax=each.inset_axes((1.03, 0, 0.04, 1)), label="rank")
    each.set(xlabel=run.label("t"), ylabel="bond")
    for axis in (largest.yaxis, each.yaxis, scale.ax.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    return finish(figure, "ranks", caption)


def _annotate(run: Results, axes: Axes, label: str) -> None:
    mark_places(axes, run.restarts(), "0.3", "restart")
    mark_places(axes, run.restarts(kept=False), "#e69f00", "restart, dropped")
    if run.steady:
        axes.set(xlabel="time marched towards the steady state", ylabel=label)
        return
    start, *_, end = run.metrics["times"]
    margin = (end - start) / 40
    axes.set(xlabel=run.label("t"), ylabel=label, xlim=(start - margin, end + margin))
