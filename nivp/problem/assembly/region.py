"""Reads `region`: turns a condition into a level function, and finds where it lies in the box."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from sympy import Expr

from nivp.errors import InputError
from nivp.problem.analysis.features.intervals import axes_of, name_of, nodes
from nivp.problem.analysis.probes import at_points, scatter
from nivp.problem.language.elementary import JUMPS, apply
from nivp.problem.language.program import formula
from nivp.problem.language.scope import Scope
from nivp.problem.language.trees import TIME, ZERO, Held, constant, depends_on, hold, jets
from nivp.problem.model import Axis, Formula, Region

POINTS = 4096  # that try the box
ROUNDS, TRIALS, SHRINKING = 24, 128, 0.75  # of the random search for the largest level
TOUCHING = 1e-9  # of the largest level: a face on which it is no more is touched at most
_FORM = "Write inequalities, joined by and, or and not, as in 0.5 < norm(x) < 1."


def read_region(source: Any, axes: Sequence[Axis], scope: Scope) -> tuple[Region, list[str]]:
    """The region, as yet without values on its edge, and any warnings."""
    condition = scope.scalar(source)
    if jets(condition) or depends_on(condition, TIME):
        raise InputError("it may depend on position alone: the edge cannot move.")
    if condition.is_Number:
        raise InputError(f"it does not depend on position. {_FORM}")
    x = scatter(axes, POINTS)
    tree = _level(condition, x)
    level = formula(tree)
    if not np.isfinite(at_points(level, list(x), 0.0)).all():
        raise InputError("it is not finite everywhere in the box. Define it on the whole box.")
    low, high = np.array([(axis.low, axis.high) for axis in axes]).T
    centre, largest = _highest(level, x, low, high)
    if largest <= 0:
        raise InputError("no point of the box was found in it. Check it, or make `domain` fit it.")
    if _highest(formula(-tree), x, low, high)[1] <= 0:
        raise InputError("it holds in the whole box, so it has no edge. Remove it.")
    faces = set()
    for axis, side in np.ndindex(len(axes), 2):
        first, last, starts = low.copy(), high.copy(), np.c_[centre, x[:, : POINTS // 8]]
        first[axis] = last[axis] = starts[axis] = (low, high)[side][axis]
        if _highest(level, starts, first, last)[1] > TOUCHING * largest:
            faces.add((axis, side))
    text = str(getattr(source, "__name__", source))
    return Region(level, {}, frozenset(faces), text, tuple(centre.tolist())), _notes(tree)


def _level(condition: Expr, x: np.ndarray) -> Expr:
    """A tree that is positive where a condition holds, and zero on its edge. `x` sets its scale."""
    name, parts = name_of(condition), condition.args
    if isinstance(condition, Held):
        return _level(parts[0], x)
    if name in ("and", "or"):
        return _joined(name, [_level(part, x) for part in parts], x)
    if name == "==" and parts[1] is ZERO and name_of(parts[0]) in JUMPS:  # this is `not`
        return -_level(parts[0], x)
    if name in ("<", "<=", ">", ">="):
        lower, upper = parts if name[0] == "<" else parts[::-1]
        return _below(lower, upper, x)
    if condition.is_Number:  # a part of it that is in constants alone
        return constant(-1 if condition.is_zero else 1)
    raise InputError(f"it must be a condition that holds in a volume. {_FORM}")


def _below(lower: Expr, upper: Expr, x: np.ndarray) -> Expr:
    """The level of lower < upper, without the kinks of norm, abs, min and max where possible."""
    for sign, (own, other) in ((1, (lower, upper)), (-1, (upper, lower))):
        name = name_of(own)
        if name in ("sqrt", "abs") and other.is_Number and other > 0:
            square = own.args[0] if name == "sqrt" else hold(own.args[0]) ** 2
            return sign * hold(other**2 - square)
        if name in ("max", "min", "abs"):
            parts = [own.args[0], -own.args[0]] if name == "abs" else own.args
            levels = [_below(p, other, x) if sign > 0 else _below(other, p, x) for p in parts]
            return _joined("and" if (name == "min") == (sign < 0) else "or", levels, x)
    return hold(upper - lower)


def _joined(word: str, levels: Sequence[Expr], x: np.ndarray) -> Expr:
    """Rvachev's R-functions f + g ∓ √(f² + g²), for `and` and `or`.

    They have the sign of min(f, g) and of max(f, g), but are smooth except where f = g = 0. Each
    level is first divided by its mean size, so that units do not matter.
    """

    def scaled(level: Expr) -> Expr:
        size = float(np.abs(at_points(formula(level), list(x), 0.0)).mean())
        return hold(level * constant(1 / size)) if 0 < size < np.inf else level

    sign = -1 if word == "and" else 1
    return reduce(
        lambda f, g: hold(f + g + sign * apply("sqrt", hold(f**2 + g**2))), map(scaled, levels)
    )


def _highest(
    level: Formula, starts: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, float]:
    """About the point with the largest level within the limits, and that level.

    It is a random search from the best of `starts` (d, n), since in many dimensions a region may
    hold none of any sample.
    """
    rng, points = np.random.default_rng(0), starts
    for count in range(ROUNDS):
        values = np.nan_to_num(at_points(level, list(points), 0.0), nan=-np.inf)
        best = points[:, values.argmax()]
        steps = rng.standard_normal((TRIALS, len(low))) * (high - low) / np.sqrt(len(low))
        points = np.clip(np.r_[[best], best + steps * SHRINKING**count], low, high).T
    return best, float(values.max())


def _notes(level: Expr) -> list[str]:
    names = {name_of(node) for node in nodes([level], lambda node: bool(axes_of(node)))}
    if names.isdisjoint({"abs", "min", "max", *JUMPS}):
        return []
    return [
        "region: a side of an inequality has a kink or a step, which the solution will inherit. "
        "Write it as smooth inequalities, joined by and, or and not."
    ]
