"""The lines and planes on which a run's fields are shown."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nivp.report.drawing import short
from nivp.report.files import Results
from nivp.store.netcdf import Variable

# A longer series or a finer grid is thinned to this: a screen shows no more.
MOST_TIMES = 201
MOST_NODES = {1: 1025, 2: 257}


@dataclass(frozen=True)
class Coordinate:
    label: str
    nodes: np.ndarray


@dataclass(frozen=True)
class View:
    """One field on a line or a plane, through time."""

    field: str
    label: str
    times: np.ndarray
    axes: list[Coordinate]
    places: list[str]  # at each time, the coordinates that are held fixed
    values: np.ndarray  # (time, *axes)
    reference: np.ndarray | None  # the same, with NaN where it was not computed
    windows: list[np.ndarray] | None = None  # (time, nodes) for each axis, if those move

    def axes_at(self, index: int) -> list[Coordinate]:
        if self.windows is None:
            return self.axes
        return [replace(a, nodes=w[index]) for a, w in zip(self.axes, self.windows, strict=True)]

    def title(self, index: int) -> str:
        title = f"{self.field} at {self.places[index]}" if self.places[index] else self.field
        return title if self.windows is None else f"{title} (zoom)"


def read_views(run: Results) -> Iterator[View]:
    """Field by field: the zooms or else the saved slices, then the grid, or in three dimensions
    three cuts of it."""
    for field in run.drawn:
        zooms = run.solution.find(field=field, view="zoom")
        # Beside a grid one zoom is enough.
        yield from (_zoom(run, each) for each in zooms[: 1 if len(run.axes) <= 3 else None])
        for variable in [] if zooms else run.solution.find(field=field, view="slice"):
            (points,) = run.solution.find(view="slice_point", slice=variable.attributes["slice"])
            yield _view(run, variable, points.values, {})
        for grid in run.solution.find(field=field, view="grid"):
            lines = [run.solution.variables[name].values for name in grid.dimensions[1:]]
            for cut in _cuts(grid.values[run.final]) if len(lines) == 3 else [{}]:
                point = [nodes[cut.get(k, 0)] for k, nodes in enumerate(lines)]
                yield _view(run, grid, np.tile(point, (len(grid.values), 1)), cut)


def spread(count: int, most: int) -> np.ndarray:
    """At most so many evenly spread indices, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _cuts(values: np.ndarray) -> Iterator[dict[int, int]]:
    """Across each axis the middle plane, unless that misses most of the solution."""
    squares = np.nan_to_num(values - np.nanmedian(values)) ** 2
    for axis in (2, 1, 0):
        content = np.moveaxis(squares, axis, 0).sum(axis=(1, 2))
        middle = len(content) // 2
        yield {axis: middle if content[middle] >= content.max() / 10 else int(content.argmax())}


def _view(run: Results, variable: Variable, points: np.ndarray, cut: dict[int, int]) -> View:
    """`cut` maps each of the variable's axes that is held fixed to the index of its node."""
    time, *lines = (run.solution.variables[name] for name in variable.dimensions)
    free = {
        line.attributes["coordinate"]: line.values for k, line in enumerate(lines) if k not in cut
    }
    kept = {name: spread(len(nodes), MOST_NODES[len(free)]) for name, nodes in free.items()}
    moments = spread(len(time.values), MOST_TIMES)

    def thinned(source: Variable) -> np.ndarray:
        plane = source.values[:, *(cut.get(k, slice(None)) for k in range(len(lines)))]
        return plane[np.ix_(moments, *kept.values())]

    identity = {key: variable.attributes.get(key) for key in ("field", "view", "slice")}
    truth = next(map(thinned, run.reference.find(**identity)), None)
    return View(
        field=variable.attributes["field"],
        label=run.label(variable.attributes["field"]),
        times=time.values[moments],
        axes=[Coordinate(run.label(name), nodes[kept[name]]) for name, nodes in free.items()],
        places=[_place(run, point, list(free)) for point in points[moments]],
        values=thinned(variable),
        reference=truth if truth is not None and np.isfinite(truth).any() else None,
    )


def _zoom(run: Results, variable: Variable) -> View:
    field, windows = variable.attributes["field"], run.solution.coordinates_of(variable)
    times = run.solution.variables[variable.dimensions[0]].values
    moments, free = spread(len(times), MOST_TIMES), [w.attributes["of"] for w in windows]
    (points,) = run.solution.find(view="zoom_point")
    known = run.reference.find(field=field, view="zoom", zoom=variable.attributes["zoom"])
    return View(
        field=field,
        label=run.label(field),
        times=times[moments],
        axes=[Coordinate(run.label(w.attributes["of"]), w.values[run.final]) for w in windows],
        places=[_place(run, point, free) for point in points.values[moments]],
        values=variable.values[moments],
        reference=next((k.values[moments] for k in known if np.isfinite(k.values).any()), None),
        windows=[w.values[moments] for w in windows],
    )


def _place(run: Results, point: np.ndarray, free: list[str]) -> str:
    fixed = []
    for axis, value in zip(run.config["understood"]["axes"], point, strict=True):
        if axis["name"] not in free:
            rounding = abs(value) < 1e-9 * (axis["high"] - axis["low"])
            fixed.append(f"{axis['name']} = {short(0.0 if rounding else value)}")
    return ", ".join(fixed if len(fixed) < 4 else [*fixed[:2], "…"])
