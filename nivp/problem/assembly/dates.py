"""Conditions such as `t == 0.5`, which hold only at instants that a time step would pass over."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from sympy import Expr

from nivp.problem.analysis.features.intervals import axes_of, name_of, nodes
from nivp.problem.analysis.probes import moments
from nivp.problem.language.calculus import Calculus
from nivp.problem.language.program import formula
from nivp.problem.language.trees import (
    ONE,
    TIME,
    ZERO,
    Call,
    Held,
    depends_on,
    jets,
    substitute,
    variable,
)
from nivp.problem.model import Pde

SAMPLES = 4096  # times at which a condition that is not linear in t is tried
UNSTEPPABLE = 1e-11  # of the span: no time step ends inside a window that is shorter
_INEQUALITIES = ("<", "<=", ">", ">=")


class Instant(NamedTuple):
    """The time at which a condition has another value than at all times around it."""

    date: float  # in the Pde's time
    holds: bool  # whether it is true then


class Dates(NamedTuple):
    """The conditions in some trees that depend on time alone, and change only for an instant."""

    solved: dict[Expr, Instant]  # those linear in t
    unsolved: list[Expr]  # the others, such as mod(t, 0.25) == 0


def find_dates(trees: Iterable[Expr], pde: Pde, shortest: float) -> Dates:
    """A window, as in abs(t - 1) < 1e-9, is an instant if it is below `shortest` of the span."""
    found = Dates({}, [])
    for node in nodes(list(trees), lambda node: depends_on(node, TIME)):
        if axes_of(node) != {TIME} or jets(node):
            continue
        if name_of(node) in ("==", "!="):
            gap = node.args[0] - node.args[1]
            if line := _line(gap):
                found.solved[node] = Instant(line.root, name_of(node) == "==")
            elif _vanishes_only_at_instants(gap, pde):
                found.unsolved.append(node)
        elif window := _window(node):
            first, last, holds = window
            if abs(last - first) <= shortest * (pde.end - pde.start):
                found.solved[node] = Instant((first + last) / 2, holds)
    return found


class _Line(NamedTuple):
    root: float
    slope: float


def _line(tree: Expr) -> _Line | None:
    """A tree in time alone as slope × (t − root), if it is that."""
    parts = nodes([tree], lambda part: depends_on(part, TIME))
    if any(isinstance(part, Call) and not isinstance(part, Held) for part in parts):
        return None
    slope = Calculus().by(tree, variable(TIME))
    if not slope.is_Number or not float(slope):
        return None
    return _Line(0.0 - float(formula(tree)([], 0.0, np)) / float(slope), float(slope))


def _vanishes_only_at_instants(tree: Expr, pde: Pde) -> bool:
    """Not so a step function, such as floor(t) - 2, or one that is zero over an interval."""
    if Calculus().by(tree, variable(TIME)) is ZERO:
        return False
    return bool(np.all(formula(tree)([], moments(pde, SAMPLES)[1:], np) != 0))


def _sides(node: Expr) -> tuple[Expr, Expr]:
    """The smaller and the larger side of an inequality."""
    first, second = node.args
    return (first, second) if name_of(node)[0] == "<" else (second, first)


def _window(node: Expr) -> tuple[float, float, bool] | None:
    """The ends of abs(t - a) < b or of a <= t <= b, and whether it holds inside or outside them."""
    if name_of(node) in _INEQUALITIES:
        lower, upper = _sides(node)
        for own, other in ((lower, upper), (upper, lower)):
            if name_of(own) == "abs" and other.is_Number and (line := _line(own.args[0])):
                half = float(other) / abs(line.slope)
                return line.root - half, line.root + half, own is lower
    if name_of(node) == "and" and all(name_of(part) in _INEQUALITIES for part in node.args):
        first, second = (_line(upper - lower) for lower, upper in map(_sides, node.args))
        if first and second and first.slope * second.slope < 0:
            return first.root, second.root, True
    return None


def decided(tree: Expr, instants: Mapping[Expr, Instant], date: float, margin: float) -> Expr:
    """The tree with those conditions as they are on a date, which is known to within `margin`."""
    values = {
        node: ONE if (abs(own.date - date) <= margin) == own.holds else ZERO
        for node, own in instants.items()
    }
    return substitute(tree, {variable(TIME): variable(TIME), **values})


def date_notes(pde: Pde) -> list[str]:
    """A warning for each part of a problem that has such a test after the start."""
    sides = [side for pairs in pde.sides.values() for pair in pairs for side in pair]
    sides += [s for own in pde.potentials.values() for pair in own.sides.values() for s in pair]
    values = [condition.value for side in sides for condition in side]
    values += pde.region.values.values() if pde.region else []
    parts = {
        "equations": [
            *pde.rate.trees.values(),
            *(n.expression.tree for n in pde.nonlocals.values()),
        ],
        "boundary": [*pde.walls.values(), *(v.tree for v in values if v.tree is not None)],
    }
    notes = []
    for key, trees in parts.items():
        solved, unsolved = find_dates(trees, pde, UNSTEPPABLE)
        if unsolved or any(pde.start < own.date <= pde.end for own in solved.values()):
            notes.append(
                f"{key}: a test such as `t == date` holds only at an instant, so it has no effect "
                "on the solution. To change a field at an instant, use `events`."
            )
    return notes
