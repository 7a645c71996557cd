"""The events of a problem on a grid: the fields are read between the nodes, and set anew."""

from collections.abc import Mapping, Sequence
from functools import partial, reduce

import numpy as np

from nivp.problem.analysis.features.intervals import axes_of
from nivp.problem.assembly.bounds import clipped
from nivp.problem.assembly.events import SAME_TIME
from nivp.problem.language.trees import TIME, jets
from nivp.problem.model import Event, Partial, Pde, Reader, Values
from nivp.reference.lines import StencilAxis
from nivp.reference.projection import MOST_POINTS, points_a_cell, projected
from nivp.reference.scheme import Scheme
from nivp.reference.stencils import INTERPOLATION_WIDTH, along, along_each, interpolate

_EVENT_WORK = 30  # passes over the points at which an event is evaluated


def instants(pde: Pde, saved: np.ndarray) -> dict[float, list[Event]]:
    """The events by rising time. A time within round-off of a saved time is moved to that time."""
    found: dict[float, list[Event]] = {}
    for event in pde.events:
        for t in event.times:
            nearest = float(saved[np.abs(saved - t).argmin()])
            same = abs(nearest - t) <= SAME_TIME * (pde.end - pde.start)
            found.setdefault(nearest if same else t, []).append(event)
    return dict(sorted(found.items()))


def apply_events(
    scheme: Scheme, y: np.ndarray, t: float, events: Sequence[Event]
) -> tuple[np.ndarray, Reader]:
    """The scheme's state after the events of one time, and the fields at any points then.

    A saved time takes its values from that reader, since the state overshoots beside a new kink.
    """
    pde, lines = scheme.pde, scheme.lines
    before: Reader = partial(_read, lines, scheme.fields(y, t))
    unbounded = reduce(partial(_after, lines, t), events, before)

    def read(wanted: Partial, x: Sequence[Values]) -> Values:
        values, bounds = unbounded(wanted, x), pde.bounds.get(wanted[0])
        return clipped(bounds, values, x, t, np) if bounds else values

    each = INTERPOLATION_WIDTH ** len(lines) if any(map(_scatters, events)) else 1
    parts, axes = scheme.split(y), scheme.smoothed_axes
    finer = points_a_cell(lines, axes, MOST_POINTS / each) ** len(axes)
    for name in {name for event in events for name in event.trees}:
        field = partial(read, (name, ()))
        values = projected(field, lines, axes, MOST_POINTS / each)
        parts[name] = values[scheme.free[name]] - scheme.offsets[name]
        scheme.charge(_EVENT_WORK * each * finer)
    return scheme.join(parts), read


def _after(lines: Sequence[StencilAxis], t: float, before: Reader, event: Event) -> Reader:
    def read(wanted: Partial, x: Sequence[Values]) -> Values:
        name, axes = wanted
        if name not in event.trees:
            return before(wanted, x)
        if not axes:
            return event.apply(before, x, t, np)[name]
        on_nodes = projected(partial(read, (name, ())), lines, ())
        return _read(lines, {name: on_nodes}, wanted, x)

    return read


def _read(
    lines: Sequence[StencilAxis],
    fields: Mapping[str, np.ndarray],
    wanted: Partial,
    x: Sequence[Values],
) -> np.ndarray:
    """Interpolate a field or a derivative of it. Points beyond the grid are moved onto its ends."""
    values, axes = fields[wanted[0]], wanted[1]
    for k in set(axes):
        values = along(lines[k].derivatives[axes.count(k)], values, k)
    x = [
        np.asarray(each) if line.axis.periodic else np.clip(each, line.axis.low, line.axis.high)
        for line, each in zip(lines, x, strict=True)
    ]
    if all(each.size == (each.shape[k] if each.ndim else 1) for k, each in enumerate(x)):
        onto = [line.interpolation(each.ravel()) for line, each in zip(lines, x, strict=True)]
        return along_each(onto, values)
    y = np.broadcast_arrays(*(line.coordinate(each) for line, each in zip(lines, x, strict=True)))
    points, grid = np.stack([each.ravel() for each in y], axis=1), [line.y for line in lines]
    found = interpolate([line.axis for line in lines], grid, values[None], points)
    return found.reshape(y[0].shape)


def _scatters(event: Event) -> bool:
    """Whether `at` takes a grid to points that are no grid, which are costly to interpolate."""
    moves = [move for own in event.reads.values() for move in own.point.trees.items()]
    return any(jets(tree) or not axes_of(tree) <= {axis, TIME} for axis, tree in moves)
