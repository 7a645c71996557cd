"""Slices that follow a narrow solution, on which a grid of the whole box has few nodes."""

from collections.abc import Callable, Sequence

import numpy as np

from nivp.ansatz.measures.base import Moments
from nivp.problem.model import Axis
from nivp.solver.snapshot import Snapshot
from nivp.store.fields import FieldFile

NODES = 65
REACH = 4.5  # standard deviations on each side of the mean
NARROW = 1 / 3  # of an axis: a window at least this wide shows little that the box does not


def default_slices(dimension: int) -> list[tuple[int, ...]]:
    """The axes along which each one runs."""
    second = dimension // 2 if dimension > 3 else dimension - 1
    return list(dict.fromkeys([(0, 1), (0, second), (0,)]))


def add_zooms(
    file: FieldFile, snapshots: Sequence[Snapshot], moments: Callable[[int], Moments]
) -> None:
    """If the solution is narrow half-way or at the end. `moments` takes the index of a time."""
    axes, slices = file.pde.axes, default_slices(file.pde.dimension)
    shown = sorted({k for free in slices for k in free})

    def window(index: int, k: int) -> np.ndarray:
        means, variances = moments(index)
        return _window(axes[k], means[k], variances[k])

    judged = [(i, k) for i in (len(snapshots) - 1, len(snapshots) // 2) for k in shown]
    if not any(np.ptp(window(i, k)) < NARROW * (axes[k].high - axes[k].low) for i, k in judged):
        return
    indices = range(len(snapshots))
    windows = {k: np.array([window(index, k) for index in indices]) for k in shown}
    nodes = {k: file.name(f"zoom_{axes[k].name}_node") for k in shown}
    for k, values in windows.items():
        name = axes[k].name
        about = {"long_name": f"{name} in the zooms", "units": file.pde.units.get(name)}
        file.add(f"zoom_{name}", (file.time, nodes[k]), values, view="zoom_axis", of=name, **about)
    centres = np.array([moments(index)[0] for index in indices])
    about = {"long_name": "a point of the zooms", "units": file.length_units()}
    file.add("zoom_point", (file.time, file.component()), centres, view="zoom_point", **about)
    rows = []
    for index, snapshot in enumerate(snapshots):
        measures = snapshot.measures(rough=True)
        lines = {k: wrapped(axes[k], values[index]) for k, values in windows.items()}
        rows.append([measures.section(centres[index], {k: lines[k] for k in f}) for f in slices])
    for number, (free, sections) in enumerate(zip(slices, zip(*rows, strict=True), strict=True)):
        for field in snapshots[0].fields:
            file.add_field(
                field,
                f"zoom_{number}",
                [nodes[k] for k in free],
                [section[field] for section in sections],
                view="zoom",
                zoom=np.int32(number),
                coordinates=" ".join(file.name(f"zoom_{axes[k].name}") for k in free),
            )


def wrapped(axis: Axis, x: np.ndarray) -> np.ndarray:
    return axis.low + (x - axis.low) % (axis.high - axis.low) if axis.periodic else x


def _window(axis: Axis, mean: float, variance: float) -> np.ndarray:
    """Its nodes. They may run across a periodic seam."""
    length = axis.high - axis.low
    reach = REACH * np.sqrt(variance) if variance > 0 else length
    if axis.periodic and reach < length / 2:
        return np.linspace(mean - reach, mean + reach, NODES)
    ends = (axis.low, axis.high) if axis.periodic else (mean - reach, mean + reach)
    return np.linspace(max(ends[0], axis.low), min(ends[1], axis.high), NODES)
