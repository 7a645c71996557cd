"""Obstacles: the least and the greatest value that a field may take."""

from collections.abc import Mapping
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np
from sympy import Expr

from nivp.errors import InputError
from nivp.problem.language.elementary import apply
from nivp.problem.language.program import formula
from nivp.problem.language.scope import Scope
from nivp.problem.language.trees import TIME, ZERO, depends_on, jets
from nivp.problem.messages import at, unknown
from nivp.problem.model import Bounds, Formula, Pde, Values
from nivp.problem.normal_form import SOLE_FIELD
from nivp.problem.probes import as_tree, at_points, moments, point_text, scatter

POINTS = 2048
ROUNDING = 1e-9  # of the values' size: a smaller breach of a bound is none


def with_bounds(pde: Pde, given: Mapping[str, Any], scope: Scope) -> Pde:
    """The problem with its obstacles. They win where the initial condition breaks them."""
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
            _check(own, name, pde)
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


def _check(bounds: Bounds, name: str, pde: Pde) -> None:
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
    return np.where(first - second > ROUNDING * np.abs([first, second]).max(), first - second, 0.0)


def _within(pde: Pde, name: str, bounds: Bounds) -> Pde:
    x = list(scatter(pde.axes, POINTS))
    start = at_points(pde.initial[name], x, pde.start)
    nearest = clipped(bounds, start, x, pde.start, np)
    gap = max(_excess(start, nearest).max(), _excess(nearest, start).max())
    if not gap:
        return pde
    tree = as_tree(pde.initial[name], pde)
    for extreme, bound in zip(("max", "min"), bounds, strict=True):
        tree = apply(extreme, tree, bound.tree) if bound else tree
    return replace(
        pde,
        initial={**pde.initial, name: formula(tree, {TIME: pde.start})},
        log_initial={key: each for key, each in pde.log_initial.items() if key != name},
        notes=(*pde.notes, f"{name} starts up to {gap:.3g} outside its bounds. The bounds win."),
    )
