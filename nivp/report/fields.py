"""Figures of the fields: beside the reference, and over space and time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from nivp.report.drawing import Picture, Scale, few_ticks, finish, heat_map, panels, scale_for
from nivp.report.files import Results
from nivp.report.views import Coordinate, View


@dataclass(frozen=True)
class Layer:
    name: str
    values: np.ndarray
    scale: Scale


def layers(values: np.ndarray, reference: np.ndarray | None) -> list[Layer]:
    """The solution, and if there is a reference, it on the same scale and their difference."""
    if reference is None:
        return [Layer("solution", values, scale_for(values))]
    reference = np.where(np.isnan(values), np.nan, reference)  # outside a region
    shared, difference = scale_for(np.stack([values, reference])), values - reference
    # A reference that swings to the other sign must not spoil the solution's own scale.
    own = scale_for(values)
    return [
        Layer("solution", values, shared if shared.colours == own.colours else own),
        Layer("reference", reference, shared),
        Layer("solution − reference", difference, scale_for(difference, signed=True)),
    ]


def draw_map(axes: Axes, sides: Sequence[Coordinate], layer: Layer, label: str, title: str) -> None:
    image = heat_map(axes, sides[0].nodes, sides[1].nodes, layer.values, layer.scale)
    axes.set(xlabel=sides[0].label, ylabel=sides[1].label, title=title)
    few_ticks(axes)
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
    caption = f"The solution {run.when(views[0].times[run.final])}."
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
