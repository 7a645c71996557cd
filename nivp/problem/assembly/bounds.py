"""Obstacles: the least and the greatest value that a field may take."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np
from sympy import Expr

from nivp.errors import InputError
from nivp.problem.analysis.features.intervals import Ranges
from nivp.problem.analysis.probes import as_tree, at_points, moments, point_text, scatter
from nivp.problem.assembly.dates import decided, find_dates
from nivp.problem.assembly.events import SAME_TIME
from nivp.problem.inputs.normal_form import SOLE_FIELD
from nivp.problem.language.elementary import apply
from nivp.problem.language.program import Program, formula
from nivp.problem.language.scope import Scope
from nivp.problem.language.trees import TIME, ZERO, depends_on, jet, jets, substitute
from nivp.problem.messages import at, unknown
from nivp.problem.model import Bounds, Event, Formula, Pde, Values

POINTS = 2048
INSTANT = 1e-7  # of the span: a bound that holds for no longer is applied once, as an event
ROUNDING = 1e-9  # of the values' size: a smaller breach of a bound is none


def with_bounds(pde: Pde, given: Mapping[str, Any], scope: Scope, has_events: bool) -> Pde:
    """The problem with its obstacles. They win where the initial condition breaks them.

    What a bound demands only at `t == date` becomes an event. `has_events` says whether the user
    gives other events.
    """
    if SOLE_FIELD in given and len(scope.fields) > 1:
        raise InputError(f"bounds: name the field, as in {{{scope.fields[0]}: {{min: E}}}}.")
    for key, entry in given.items():
        name = key or scope.fields[0]
        with at(f"bounds.{name}"):
            if name not in pde.fields:
                raise unknown("evolving field", name, scope.fields)
            if name in pde.velocities or name not in scope.fields:
                raise InputError(
                    "a wave that meets an obstacle needs a law of impact. Bounds are for equations "
                    "of first order in time; add a stiff force such as 1e4*max(E - u, 0) instead."
                )
            own = Bounds(*(_bound(entry.get(side), scope) for side in ("min", "max")))
            own, events = _split_off_dates(own, name, pde)
            _check(own, name, pde)
        pde = replace(pde, events=(*pde.events, *events))
        if events and not has_events and _never_touched(own, name, pde):
            continue
        trees = [bound.tree for bound in own if bound]
        pde = replace(
            _within(pde, name, own),
            bounds={**pde.bounds, name: own},
            autonomous=pde.autonomous and not any(depends_on(tree, TIME) for tree in trees),
        )
    return pde


def clipped(bounds: Bounds, values: Values, x: Any, t: Values, xp: ModuleType) -> Values:
    """The nearest values within the bounds."""
    low, high = (bound(x, t, xp) if bound else None for bound in bounds)
    return xp.clip(values, low, high)


def correction(bounds: Bounds, field: Expr) -> Expr:
    """What takes a field to the nearest values within the bounds, as one function of it."""
    below, above = (bound.tree - field if bound else ZERO for bound in bounds)
    tree = apply("max", below, ZERO) if bounds.low else ZERO
    return apply("min", above, tree) if bounds.high else tree


def _bound(source: Any, scope: Scope) -> Formula | None:
    tree = None if source is None else scope.scalar(source)
    if tree is not None and jets(tree):
        raise InputError("a bound may depend on position and time, but not on a field.")
    return None if tree is None else formula(tree)


def _split_off_dates(bounds: Bounds, name: str, pde: Pde) -> tuple[Bounds, list[Event]]:
    """The bounds between their dates, and the events that impose them on those dates."""
    dates, unsolved = find_dates([bound.tree for bound in bounds if bound], pde, INSTANT)
    if unsolved:
        raise InputError(
            "a test for equality in it holds only at instants, and is not of the form t == date. "
            "List the dates, or use `events`, as in "
            f'{{every: 0.25, set: {{{name}: "max({name}, E)"}}}}.'
        )
    if not dates:
        return bounds, []
    margin = SAME_TIME * (pde.end - pde.start)

    def on(date: float) -> Bounds:
        return Bounds(*(own and formula(decided(own.tree, dates, date, margin)) for own in bounds))

    times: dict[Expr, list[float]] = defaultdict(list)  # by the field's new value
    for date in sorted({instant.date for instant in dates.values()}):
        if pde.start - margin <= date <= pde.end + margin:
            _check(on(date), name, replace(pde, start=date, end=date))
            times[_clipped_tree(on(date), jet(name))].append(date)
    text = f"{name} is brought within its bounds"
    events = [Event(tuple(own), Program({name: tree}), text=text) for tree, own in times.items()]
    return on(np.inf), events


def _clipped_tree(bounds: Bounds, tree: Expr) -> Expr:
    for extreme, bound in zip(("max", "min"), bounds, strict=True):
        tree = apply(extreme, tree, bound.tree) if bound else tree
    return tree


def _never_touched(bounds: Bounds, name: str, pde: Pde) -> bool:
    """Whether the comparison principle shows that one constant bound c holds by itself.

    So it does for the 0 in where(t == 1, payoff, 0). For a lower bound, u = c must be a subsolution
    of one equation of at most second order, and no initial or boundary value may lie below
    it. Interval arithmetic decides that, over all that lies beyond the open faces too.
    """
    given = [(sign, bound.tree) for sign, bound in zip((1, -1), bounds, strict=True) if bound]
    local = pde.fields == (name,) and not pde.complication
    if not local or len(given) > 1 or any(len(axes) > 2 for _, axes in pde.partials):
        return False
    [(sign, level)], start, rate = given, pde.initial[name].tree, pde.rate.trees[name]
    if level is None or start is None or not level.is_Number:
        return False
    surplus = [start - level, substitute(rate, {s: ZERO if s.axes else level for s in jets(rate)})]
    box = {TIME: (pde.start, pde.end)}
    for index, (axis, pair) in enumerate(zip(pde.axes, pde.sides[name], strict=True)):
        low, high = (pde.is_open(name, index, side) for side in (0, 1))
        box[index] = (-np.inf if low else axis.low, np.inf if high else axis.high)
        for condition in (*pair[0], *pair[1]):
            if condition.weights == (1.0,):
                surplus.append(condition.value.tree - level)
            elif condition.weights != (0.0, 1.0) or not condition.homogeneous:
                return False
    surplus += [pde.region.values[name].tree - level] if pde.region else []
    return all(Ranges(box)(sign * tree)[0] >= 0 for tree in surplus)


def _check(bounds: Bounds, name: str, pde: Pde) -> None:
    """Refuse bounds that are undefined, that cross, or that a boundary value breaks."""
    x, times = scatter(pde.axes, POINTS), moments(pde, POINTS)
    values = [at_points(bound, list(x), times) for bound in bounds if bound]
    if np.isnan(values).any():
        place = point_text(pde, x, np.isnan(values).any(axis=0).argmax())
        raise InputError(f"it is not a number at {place}. Define it on the whole box.")
    if (gaps := _excess(values[0], values[-1])).any():
        raise InputError(
            f"min lies above max, by {gaps.max():.3g} at {point_text(pde, x, gaps.argmax())}. "
            "Swap or correct them."
        )
    for axis, side in np.ndindex(pde.dimension, 2):
        if (name, axis, side) in pde.walls:  # its value is not known ahead
            continue
        face, own = x[:, : POINTS // 8].copy(), pde.axes[axis]
        face[axis], later = own.high if side else own.low, times[: POINTS // 8]
        for condition in (c for c in pde.sides[name][axis][side] if c.weights == (1.0,)):
            held = at_points(condition.value, list(face), later)
            gaps = np.abs(clipped(bounds, held, list(face), later, np) - held)
            if gaps.max() > 1e-3 * max(np.abs(held).max(), np.abs(np.nan_to_num(values)).max()):
                raise InputError(
                    f"the value on {own.name}{'-+'[side]} breaks it by {gaps.max():.3g} at "
                    f"{point_text(pde, face, gaps.argmax())}. Correct one of the two."
                )


def _excess(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """By how much `first` exceeds `second`, where that is more than rounding."""
    return np.where(first - second > ROUNDING * np.abs([first, second]).max(), first - second, 0.0)


def _within(pde: Pde, name: str, bounds: Bounds) -> Pde:
    """The problem with its initial condition clipped to the bounds, and a note if that acts."""
    x = list(scatter(pde.axes, POINTS))
    start = at_points(pde.initial[name], x, pde.start)
    nearest = clipped(bounds, start, x, pde.start, np)
    gap = max(_excess(start, nearest).max(), _excess(nearest, start).max())
    if not gap:
        return pde
    tree = _clipped_tree(bounds, as_tree(pde.initial[name], pde))
    return replace(
        pde,
        initial={**pde.initial, name: formula(tree, {TIME: pde.start})},
        log_initial={key: each for key, each in pde.log_initial.items() if key != name},
        notes=(*pde.notes, f"{name} starts up to {gap:.3g} outside its bounds. The bounds win."),
    )
