"""Figures of a solution reduced to few numbers: marginals, moments, probes and integrals."""

from collections.abc import Iterator, Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes

from nivp.report.drawing import (
    COLOURS,
    DASHES,
    Picture,
    few_ticks,
    finish,
    legend,
    panels,
    scale_for,
    short,
)
from nivp.report.fields import Layer, draw_map
from nivp.report.files import Results
from nivp.report.views import Coordinate, spread
from nivp.store.netcdf import Variable

MOST_MARGINALS = 8
MOST_PANELS = 6
MOST_NAMED = 8  # lines in a legend
VISIBLE = 2e-3  # of the peak
LEVEL = 0.1  # of its peak: a field none of whose marginals falls below this is no density
CONSERVED = 0.01  # the drift up to which an integral gets no figure


def reductions(run: Results) -> Iterator[Picture]:
    """Above three dimensions, those of the first field; then the probes and the integrals."""
    field, times = run.drawn[0], np.array(run.metrics["times"])
    if marginals := run.solution.find(field=field, view="marginal"):
        # A price or a cost fills the box. Its integrals grow with the volume, and its moments are
        # the box's own, so it is shown by its means.
        sizes = [np.abs(each.values[run.final]) for each in marginals]
        averaged = all(size.min() > LEVEL * size.max() for size in sizes)
        yield _marginals(run, marginals, times, averaged)
        if pairs := run.solution.find(field=field, view="pair_marginal"):
            yield _pairs(run, pairs, times, averaged)
        if not averaged and not run.steady:
            yield _moments(run, times, np.abs(marginals[0].values).sum(axis=1) > 0)
    if run.steady:  # the rest are over time
        return
    for points in run.solution.find(view="probe_point"):
        yield _probes(run, points.values, times)
    integrals = run.metrics["integrals"]
    if moving := [name for name, each in integrals.items() if (each["drift"] or 0) > CONSERVED]:
        yield _integrals(run, moving[:MOST_PANELS], times)


def _marginals(
    run: Results, marginals: list[Variable], times: np.ndarray, averaged: bool
) -> Picture:
    shown = [marginals[k] for k in spread(len(marginals), MOST_MARGINALS)]
    moments = spread(len(times), 3)
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(moments))[::-1])
    columns = 3 if len(shown) in (5, 6) else 4
    figure = panels(len(shown), columns, (11 / columns, 2.3))
    for axes, marginal in zip(figure, shown, strict=True):
        nodes = run.solution.variables[marginal.dimensions[1]].values
        values = _values(run, marginal, averaged)[moments]
        for row, time, colour in zip(values, times[moments], colours, strict=True):
            axes.plot(nodes, row, color=colour, label=run.moment(time))
        kept = nodes[_occupied(values, 1)]
        axes.set(xlim=(kept[0], kept[-1]), xlabel=run.label(marginal.attributes["coordinate"]))
        few_ticks(axes)
    for axes in figure[::columns]:
        axes.set_ylabel(f"{'mean' if averaged else 'marginal'} of {run.drawn[0]}")
    legend(figure[0], above=True)
    some = f", for {len(shown)} of the {len(marginals)}" * (len(shown) < len(marginals))
    caption = f"{_subject(run, averaged)} over all axes but one{some}{_method(run)}."
    return finish(figure, "marginals", caption)


def _pairs(run: Results, pairs: list[Variable], times: np.ndarray, averaged: bool) -> Picture:
    figure = panels(len(pairs))
    for axes, pair in zip(figure, pairs, strict=True):
        values = _values(run, pair, averaged)[run.final]
        kept = [_occupied(values, axis) for axis in (0, 1)]
        lines = [run.solution.variables[name] for name in pair.dimensions[1:]]
        sides = [
            Coordinate(run.label(line.attributes["coordinate"]), line.values[part])
            for line, part in zip(lines, kept, strict=True)
        ]
        draw_map(axes, sides, Layer("marginal", values[*kept], scale_for(values)), "", "")
    when = run.when(times[run.final])
    caption = f"{_subject(run, averaged)} over all axes but two, {when}{_method(run)}."
    return finish(figure, "pair_marginals", caption)


def _values(run: Results, marginal: Variable, averaged: bool) -> np.ndarray:
    kept = [run.solution.variables[n].attributes["coordinate"] for n in marginal.dimensions[1:]]
    axes = run.config["understood"]["axes"]
    lengths = [axis["high"] - axis["low"] for axis in axes if axis["name"] not in kept]
    return marginal.values / np.prod(lengths) if averaged else marginal.values


def _subject(run: Results, averaged: bool) -> str:
    name = run.drawn[0]
    return f"The mean of {name}" if averaged else f"Marginals: the integral of {name}"


def _occupied(values: np.ndarray, axis: int) -> slice:
    """The nodes along one axis of a table, outside which there is nothing to see."""
    sizes = np.nan_to_num(np.abs(values)).max(axis=1 - axis)
    seen = np.flatnonzero(sizes >= VISIBLE * sizes.max())
    return slice(max(seen[0] - 2, 0), seen[-1] + 3)


def _method(run: Results) -> str:
    exact = run.metrics.get("network") in ("tensor_train", "product")
    return "" if exact else ", estimated from samples"


def _moments(run: Results, times: np.ndarray, present: np.ndarray) -> Picture:
    """`present` marks the times at which the field is not zero, and so has moments."""
    figure, field = panels(2, size=(5.5, 3.0)), run.drawn[0]
    for axes, name in zip(figure, ("mean", "variance"), strict=True):
        values = run.solution.find(field=field, view=name)[0].values[present]
        _several(axes, times[present], values, [run.label(axis) for axis in run.axes])
        axes.set(xlabel=run.label("t"), ylabel=f"{name} of each coordinate")
    # A mean that is zero by symmetry would otherwise show its rounding.
    least, (low, high) = np.sqrt(np.nan_to_num(values).max(initial=0)) / 20, figure[0].get_ylim()
    if high - low < least:
        figure[0].set_ylim((low + high - least) / 2, (low + high + least) / 2)
    legend(figure[0], above=True)
    return finish(figure, "moments", f"Moments, weighted by the size of {field}{_method(run)}.")


def _probes(run: Results, points: np.ndarray, times: np.ndarray) -> Picture:
    shown = spread(len(points), 50)
    names = [", ".join(map(short, point[:4])) + ", …" * (len(point) > 4) for point in points[shown]]
    figure = panels(len(run.drawn[:MOST_PANELS]), 2, (5.5, 3.0))
    for axes, field in zip(figure, run.drawn, strict=False):
        values = run.solution.find(field=field, view="probe")[0].values[:, shown]
        _several(axes, times, values, [f"({name})" for name in names])
        axes.set(xlabel=run.label("t"), ylabel=run.label(field))
    legend(figure[0])
    some = f"{len(shown)} of " * (len(shown) < len(points))
    return finish(figure, "probes", f"The solution at {some}the probes.")


def _integrals(run: Results, names: Sequence[str], times: np.ndarray) -> Picture:
    figure = panels(len(names))
    for axes, name in zip(figure, names, strict=True):
        axes.plot(times, np.array(run.metrics["integrals"][name]["values"], float), marker=".")
        axes.set(xlabel=run.label("t"), ylabel=name)
    return finish(figure, "integrals", "The integrals that change with time.")


def _several(axes: Axes, times: np.ndarray, values: np.ndarray, names: list[str]) -> None:
    """A line for each column, dashed because by symmetry some may coincide.

    Of many, the colours run in order and only some are named.
    """
    named = spread(len(names), MOST_NAMED)
    ordered = matplotlib.colormaps["turbo"](np.linspace(0.05, 0.95, len(names)))
    colours = COLOURS if len(names) <= len(COLOURS) else ordered
    for k, name in enumerate(names):
        dashes = DASHES[k * len(DASHES) // max(len(names), len(DASHES))]
        label = name if k in named else None
        axes.plot(times, values[:, k], color=colours[k], linestyle=dashes, label=label)
