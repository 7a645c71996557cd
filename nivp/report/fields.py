"""Figures of the fields: beside the reference, over space and time, and reduced to few numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.axes import Axes

from nivp.report.drawing import Picture, Scale, finish, heat_map, legend, panels, scale_for, short
from nivp.report.files import Results
from nivp.report.views import Coordinate, View, spread
from nivp.store.netcdf import Variable

MOST_MARGINALS = 8
VISIBLE = 2e-3  # of the peak
MOST_NAMED = 8  # lines in a legend


@dataclass(frozen=True)
class Layer:
    name: str
    values: np.ndarray
    scale: Scale


def layers(values: np.ndarray, reference: np.ndarray | None) -> list[Layer]:
    """The solution, and if there is a reference, it on the same scale and their difference."""
    if reference is None:
        return [Layer("solution", values, scale_for(values))]
    shared, difference = scale_for(np.stack([values, reference])), values - reference
    return [
        Layer("solution", values, shared),
        Layer("reference", reference, shared),
        Layer("solution − reference", difference, scale_for(difference, signed=True)),
    ]


def draw_map(axes: Axes, sides: Sequence[Coordinate], layer: Layer, label: str, title: str) -> None:
    image = heat_map(axes, sides[0].nodes, sides[1].nodes, layer.values, layer.scale)
    axes.set(xlabel=sides[0].label, ylabel=sides[1].label, title=title)
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.05, 1)), label=label)


def at_the_end(run: Results, views: Sequence[View]) -> Picture:
    rows = [
        layers(v.values[run.final], None if v.reference is None else v.reference[run.final])
        for v in views
    ]
    # Where only some views have a reference, they come first and the rest share a row.
    order = sorted(range(len(views)), key=lambda k: -len(rows[k]))
    cells = [(views[k], layer) for k in order for layer in rows[k]]
    figure = panels(len(cells))
    for axes, (view, layer) in zip(figure, cells, strict=True):
        title = view.title(run.final) if layer.name == "solution" else layer.name
        if len(view.axes) == 2:
            draw_map(axes, view.axes, layer, view.label, title)
            axes.set_box_aspect(proportion(view))
        else:
            axes.plot(view.axes[0].nodes, layer.values)
            axes.set(xlabel=view.axes[0].label, ylabel=view.label, title=title)
    caption = f"The solution at {run.moment(views[0].times[run.final])}."
    return finish(figure, "solution", caption)


def proportion(view: View) -> float:
    """A plane's height over its width: true to the box, unless its sides are far from alike."""
    width, height = (float(np.ptp(axis.nodes)) for axis in view.axes)
    return height / width if 0.4 <= height / width <= 2 else 1.0


def space_time(run: Results, views: Sequence[View]) -> Picture:
    cells = [(view, layer) for view in views for layer in layers(view.values, view.reference)]
    figure = panels(len(cells))
    for axes, (view, layer) in zip(figure, cells, strict=True):
        sides = [view.axes[0], Coordinate(run.label("t"), view.times)]
        turned = Layer(layer.name, layer.values.T, layer.scale)
        draw_map(axes, sides, turned, view.label, f"{view.field}: {layer.name}")
    return finish(figure, "space_time", "Over space and time; each band is one saved time.")


def reductions(run: Results) -> Iterator[Picture]:
    """Marginals and moments of the first field above three dimensions, and every field's probes."""
    field, times = run.drawn[0], np.array(run.metrics["times"])
    if marginals := run.solution.find(field=field, view="marginal"):
        yield _marginals(run, marginals, times)
    if pairs := run.solution.find(field=field, view="pair_marginal"):
        yield _pairs(run, pairs, times)
    for mean in run.solution.find(field=field, view="mean"):
        (variance,) = run.solution.find(field=field, view="variance")
        yield _moments(run, mean.values, variance.values, times)
    for points in run.solution.find(view="probe_point"):
        yield _probes(run, points.values, times)


def _time_colours(count: int) -> np.ndarray:
    return np.asarray(matplotlib.colormaps["viridis"](np.linspace(0.85, 0, count)))


def _marginals(run: Results, marginals: list[Variable], times: np.ndarray) -> Picture:
    shown = [marginals[k] for k in spread(len(marginals), MOST_MARGINALS)]
    moments = spread(len(times), 3)
    columns = 3 if len(shown) in (5, 6) else 4
    figure = panels(len(shown), columns, (11 / columns, 2.2))
    for axes, marginal in zip(figure, shown, strict=True):
        nodes = run.solution.variables[marginal.dimensions[1]].values
        for index, colour in zip(moments, _time_colours(len(moments)), strict=True):
            axes.plot(nodes, marginal.values[index], color=colour, label=run.moment(times[index]))
        kept = nodes[_occupied(marginal.values[moments], 1)]
        axes.set(
            xlim=(kept[0], kept[-1]),
            xlabel=run.label(marginal.attributes["coordinate"]),
            ylabel=f"marginal of {run.drawn[0]}",
        )
    legend(figure[0])
    some = f" for {len(shown)} of the {len(marginals)} axes" * (len(shown) < len(marginals))
    caption = f"Marginals{some}: the integral over all other axes{_method(run)}."
    return finish(figure, "marginals", caption)


def _pairs(run: Results, pairs: list[Variable], times: np.ndarray) -> Picture:
    figure = panels(len(pairs))
    for axes, pair in zip(figure, pairs, strict=True):
        values = pair.values[run.final]
        kept = [_occupied(values, axis) for axis in (0, 1)]
        lines = [run.solution.variables[name] for name in pair.dimensions[1:]]
        sides = [
            Coordinate(run.label(line.attributes["coordinate"]), line.values[part])
            for line, part in zip(lines, kept, strict=True)
        ]
        layer = Layer("marginal", values[*kept], scale_for(values))
        draw_map(axes, sides, layer, f"marginal of {run.drawn[0]}", "")
        axes.set_box_aspect(1)
    caption = f"Marginals of pairs of axes at {run.moment(times[run.final])}{_method(run)}."
    return finish(figure, "pair_marginals", caption)


def _occupied(values: np.ndarray, axis: int) -> slice:
    """The nodes along one axis of a table, outside which there is nothing to see."""
    sizes = np.nan_to_num(np.abs(values)).max(axis=1 - axis)
    seen = np.flatnonzero(sizes >= VISIBLE * sizes.max())
    return slice(max(seen[0] - 2, 0), seen[-1] + 3)


def _method(run: Results) -> str:
    exact = run.metrics.get("network") in ("tensor_train", "product")
    return "" if exact else ", estimated from samples"


def _moments(run: Results, mean: np.ndarray, variance: np.ndarray, times: np.ndarray) -> Picture:
    figure = panels(2, size=(5.5, 3.0))
    for axes, name, values in zip(figure, ("mean", "variance"), (mean, variance), strict=True):
        _several(axes, times, values, [run.label(axis) for axis in run.axes])
        axes.set(xlabel=run.label("t"), ylabel=f"{name} of each coordinate")
    legend(figure[0])
    caption = f"Moments, weighted by the size of {run.drawn[0]}{_method(run)}."
    return finish(figure, "moments", caption)


def _probes(run: Results, points: np.ndarray, times: np.ndarray) -> Picture:
    shown = spread(len(points), 50)
    names = [", ".join(map(short, point[:4])) + ", …" * (len(point) > 4) for point in points[shown]]
    figure = panels(len(run.drawn[:6]), 2, (5.5, 3.0))
    for axes, field in zip(figure, run.drawn, strict=False):
        values = run.solution.find(field=field, view="probe")[0].values[:, shown]
        _several(axes, times, values, [f"({name})" for name in names])
        axes.set(xlabel=run.label("t"), ylabel=run.label(field))
    legend(figure[0])
    some = f"{len(shown)} of " * (len(shown) < len(points))
    return finish(figure, "probes", f"The solution at {some}the probes.")


def _several(axes: Axes, times: np.ndarray, values: np.ndarray, names: list[str]) -> None:
    """A line for each column. Of many, the colours run in order and only some are named."""
    named = spread(len(names), MOST_NAMED)
    colours = matplotlib.colormaps["turbo"](np.linspace(0.05, 0.95, len(names)))
    for k, name in enumerate(names):
        axes.plot(times, values[:, k], color=colours[k], label=name if k in named else None)
