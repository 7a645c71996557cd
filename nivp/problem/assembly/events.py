"""Reads `events`: replacements of the fields at given instants."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sympy import Expr

from nivp.errors import InputError
from nivp.problem import limits
from nivp.problem.analysis.probes import as_tree
from nivp.problem.assembly.equations import check_orders
from nivp.problem.assembly.initial import by_field
from nivp.problem.language.elementary import apply
from nivp.problem.language.point_mass import has_delta
from nivp.problem.language.program import Program, formula
from nivp.problem.language.scope import Scope
from nivp.problem.language.tensors import is_numeric
from nivp.problem.language.trees import TIME, Jet, constant, hold, jets, substitute, variable
from nivp.problem.messages import abridged, at, quoted
from nivp.problem.model import Displaced, Event, Pde

SAME_TIME = 1e-10  # of the span: times that are closer differ only by rounding


def read_events(pde: Pde, given: Sequence[Mapping[str, Any]], scope: Scope) -> Pde:
    """The problem with the user's events before those that it has. `settle_events` must follow."""
    events, notes = [], []
    scope.placeholders.allows_at = bool(given)
    for index, entry in enumerate(given):
        key = f"events[{index}]"
        with at(f"{key}.{'every' if 'every' in entry else 'time'}"):
            times, outside = _times(entry, pde, scope)
        if outside or not times:
            listed = abridged([f"{time:g}" for time in outside])
            left_out = f"the time {listed}" if outside else "its first time"
            first, last = pde.user_span
            notes.append(f"{key}: {left_out} is not within ({first:g}, {last:g}), and is left out.")
        updates = by_field(entry["set"], f"{key}.set", pde, scope)
        with at(f"{key}.set"):
            reads = _reads(updates.values(), pde, scope)
        events.append(Event(times, Program(updates), reads, _text(entry["set"], scope)))
    return replace(pde, events=(*events, *pde.events), notes=(*pde.notes, *notes))


def _times(
    entry: Mapping[str, Any], pde: Pde, scope: Scope
) -> tuple[tuple[float, ...], list[float]]:
    """The Pde's times of an event, and the user's times that lie outside the span."""
    first, last = pde.user_span
    margin = SAME_TIME * (last - first)
    if "every" in entry:
        period = scope.number(entry["every"])
        if period <= 0:
            raise InputError("it must be positive, also in a problem that is solved backward.")
        _check_count((last - first) / period - 1)
        multiples = first + period * np.arange(1, (last - first) / period + 1)
        given = multiples[multiples < last - margin].tolist()
    else:
        listed = scope.read(entry["time"])
        if not is_numeric(listed):
            raise InputError(
                f"{quoted(entry['time'])} must be a constant number, or a list of them."
            )
        given = sorted(map(float, listed.flat))
        _check_count(len(given))
        if (repeated := np.flatnonzero(np.diff(given) <= margin)).size:
            raise InputError(f"{given[repeated[0]]:g} is listed twice. Keep one.")
    outside = [time for time in given if not first - margin <= time <= last + margin]
    return tuple(sorted(map(pde.user_time, set(given) - set(outside)))), outside


def _check_count(count: float) -> None:
    if count > limits.EVENT_TIMES:
        raise InputError(
            f"it has more times than the limit of {limits.EVENT_TIMES:,}. For what holds at all "
            "times, use `bounds` or a term in the equation."
        )


def _text(given: Mapping[str, Any], scope: Scope) -> str:
    return ", ".join(
        f"{name or scope.declared[0]} = {getattr(source, '__name__', source)}"
        for name, source in given.items()
    )


def _reads(trees: Iterable[Expr], pde: Pde, scope: Scope) -> dict[str, Displaced]:
    """Each at(...) that the trees hold, at any depth. Raises if they read anything but fields."""
    found: dict[str, Displaced] = {}
    waiting = list(trees)
    while waiting:
        tree = waiting.pop()
        if has_delta(tree):
            raise InputError(
                "an event cannot hold a delta. Write a narrow Gaussian, or put a source such as "
                "delta(t - 1)*delta(x - a) into the equation."
            )
        check_orders(tree, [axis.name for axis in pde.axes])
        for name in (symbol.partial[0] for symbol in jets(tree)):
            if name in scope.placeholders.displaced and name not in found:
                expression, point = scope.placeholders.displaced[name]
                kept = {axis: _in_domain(moved, axis, pde) for axis, moved in point.items()}
                found[name] = Displaced(Program({"": expression}), Program(kept))
                waiting += [expression, *point.values()]
            elif name in scope.calculus.constant:
                raise InputError(
                    "an event cannot hold an integral, or a field that Poisson's equation gives. "
                    "A density can stay unnormalised: divide the result by its integral."
                )
            elif name not in (*pde.fields, *found):
                raise InputError(f"{name} is not a field. Use its equation's right side.")
    return found


def _in_domain(coordinate: Expr, axis: int, pde: Pde) -> Expr:
    """A coordinate wrapped round a periodic axis, or stopped at the faces where the fields end."""
    own = pde.axes[axis]
    low, high = constant(own.low), constant(own.high)
    if own.periodic:
        return low + apply("mod", hold(coordinate - low), high - low)
    for side, (extreme, face) in enumerate((("max", low), ("min", high))):
        if pde.is_parameter(axis) or not all(pde.is_open(f, axis, side) for f in pde.fields):
            coordinate = apply(extreme, coordinate, face)
    return coordinate


def settle_events(pde: Pde, scope: Scope) -> Pde:
    """Make times that differ by rounding equal, and apply the events at the start time."""
    margin = SAME_TIME * (pde.end - pde.start)
    known = sorted({pde.start, pde.end, *map(pde.user_time, pde.output_times)})

    def settled(time: float) -> float:
        index = bisect_left(known, time - margin)
        if index == len(known) or known[index] > time + margin:
            short = float(f"{time:.12g}")  # 3 × 0.1 becomes 0.3, as a saved time does
            known.insert(index, short if abs(short - time) <= 4 * math.ulp(time) else time)
        return known[index]

    events = []
    for event in pde.events:
        times = sorted({settled(time) for time in event.times})
        if pde.start in times:
            with at("events"):
                pde = _applied_at_start(event, pde, scope)
        if later := tuple(time for time in times if time != pde.start):
            events.append(replace(event, times=later))
    return replace(pde, events=tuple(events))


def _applied_at_start(event: Event, pde: Pde, scope: Scope) -> Pde:
    """The problem whose initial condition is the old one after the event."""

    def value(symbol: Jet) -> Expr:
        name, axes = symbol.partial
        if name in event.reads:
            expression, point = event.reads[name]
            moved = {variable(axis): evaluated(tree) for axis, tree in point.trees.items()}
            return substitute(evaluated(expression.trees[""]), moved)
        if axes and pde.initial[name].tree is None:
            raise InputError("one at the start time cannot differentiate a data file.")
        tree = as_tree(pde.initial[name], pde)
        for axis in axes:
            tree = scope.calculus.along(tree, axis)
        return hold(tree)

    def evaluated(tree: Expr) -> Expr:
        return substitute(tree, {symbol: value(symbol) for symbol in jets(tree)})

    new = {name: formula(evaluated(tree), {TIME: pde.start}) for name, tree in event.trees.items()}
    logarithms = {name: each for name, each in pde.log_initial.items() if name not in new}
    return replace(pde, initial={**pde.initial, **new}, log_initial=logarithms)
