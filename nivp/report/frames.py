"""What the page's slider shows. The browser lays out the axes, so a frame costs milliseconds."""

import io
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import matplotlib
import numpy as np
from matplotlib.ticker import MaxNLocator
from PIL import Image

from nivp.report.drawing import Scale, short
from nivp.report.fields import layers, proportion
from nivp.report.page import png_address
from nivp.report.views import Coordinate, View, spread

MOST_ROWS = 100  # views times frames, which bounds the page at a few megabytes
LEAST_FRAMES = 11
LEVELS = 255  # odd, so that zero has the middle colour; the palette's last entry marks a gap
STEADY = 0.3  # one scale serves all times, unless some time would fill less of it than this


def slider(views: Sequence[View]) -> dict[str, Any]:
    moments = spread(len(views[0].times), max(MOST_ROWS // len(views), LEAST_FRAMES))
    return {
        "times": views[0].times[moments].tolist(),
        "rows": [_row(view, moments) for view in views],
    }


def _row(view: View, moments: np.ndarray) -> dict[str, Any]:
    values = view.values[moments]
    reference = None if view.reference is None else view.reference[moments]
    apart = [layers(v, None if reference is None else reference[k]) for k, v in enumerate(values)]
    panels = []
    for column, layer in enumerate(layers(values, reference)):
        scales = [frame[column].scale for frame in apart]
        if min(s.high - s.low for s in scales) >= STEADY * (layer.scale.high - layer.scale.low):
            scales = [layer.scale] * len(scales)
        draw = _plane if len(view.axes) == 2 else _line
        frames = [
            draw(view, data, scale) | {"missing": not np.isfinite(data).any()}
            for data, scale in zip(layer.values, scales, strict=True)
        ]
        panels.append({"name": layer.name, "frames": frames})
    return {
        "label": view.label,
        "titles": [view.title(index) for index in moments],
        "axes": [[_axis(axis) for axis in view.axes_at(index)] for index in moments],
        "proportion": proportion(view) if len(view.axes) == 2 else 0.7,
        "panels": panels,
    }


def _axis(axis: Coordinate) -> dict[str, Any]:
    return {"label": axis.label, "ticks": _ticks(axis.nodes[0], axis.nodes[-1])}


def _ticks(low: float, high: float) -> list[tuple[float, str]]:
    """Round values, each with its place as a percentage of the way from low to high."""
    values = np.asarray(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high))
    step = values[1] - values[0]
    digits = 2 + int(np.log10(np.abs(values).max() / step))
    places = (100 * (values - low) / (high - low)).round(2)
    return [
        (float(place), short(round(value / step) * step, digits))
        for place, value in zip(places, values, strict=True)
        if 0 <= place <= 100
    ]


def _plane(_view: View, values: np.ndarray, scale: Scale) -> dict[str, Any]:
    shares = np.clip((values.T[::-1] - scale.low) / (scale.high - scale.low), 0, 1)
    levels = np.where(np.isfinite(shares), (shares * (LEVELS - 1)).round(), LEVELS)
    image, buffer = Image.fromarray(levels.astype(np.uint8, order="C")), io.BytesIO()
    image.putpalette(_palette(scale.colours))
    image.save(buffer, "png", transparency=LEVELS)
    stops = np.frombuffer(_palette(scale.colours), np.uint8).reshape(-1, 3)[spread(LEVELS, 9)]
    return {
        "image": png_address(buffer.getvalue()),
        "gradient": ",".join(f"#{bytes(stop).hex()}" for stop in stops),
        "ticks": _ticks(scale.low, scale.high),
    }


def _line(view: View, values: np.ndarray, scale: Scale) -> dict[str, Any]:
    nodes, known = view.axes[0].nodes, np.isfinite(values)
    margin = (scale.high - scale.low) / 20
    low, high = scale.low - margin, scale.high + margin
    x = 2000 * (nodes[known] - nodes[0]) / (nodes[-1] - nodes[0])
    y = 2000 * (high - values[known]) / (high - low)
    points = list(map("{:.0f},{:.0f}".format, x.tolist(), y.tolist()))
    # The line breaks where it leaves a region.
    cuts = [0, *(np.flatnonzero(np.diff(np.flatnonzero(known)) > 1) + 1), len(points)]
    return {"lines": [" ".join(points[a:b]) for a, b in pairwise(cuts)], "ticks": _ticks(low, high)}


@cache
def _palette(name: str) -> bytes:
    colours = matplotlib.colormaps[name](np.linspace(0, 1, LEVELS), bytes=True)
    return bytes(colours[:, :3].tobytes()) + bytes([255, 255, 255])
