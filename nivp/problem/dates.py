"""Conditions such as `t == 0.5`, which hold only at instants that a time step would pass over."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from sympy import Expr

from nivp.problem.features.intervals import axes_of, name_of, nodes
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
from nivp.problem.probes import moments

SAMPLES = 4096  # times at which a condition that is not linear in t is tried


class Dates(NamedTuple):
    """The tests for equality in some trees that depend on time alone and hold only at instants."""

    solved: dict[Expr, float]  # those linear in t, each with the Pde's time at which it is met
    unsolved: list[Expr]  # the others, such as mod(t, 0.25) == 0


def find_dates(trees: Iterable[Expr], pde: Pde) -> Dates:
    found = Dates({}, [])
    for node in nodes(list(trees), lambda node: depends_on(node, TIME)):
        if name_of(node) not in ("==", "!=") or axes_of(node) != {TIME} or jets(node):
            continue
        gap = node.args[0] - node.args[1]
        slope = Calculus().by(gap, variable(TIME))
        if slope is ZERO:  # a step function, as in floor(t) == 2
            continue
        parts = nodes([gap], lambda part: depends_on(part, TIME))
        if slope.is_Number and all(isinstance(p, Held) or not isinstance(p, Call) for p in parts):
            found.solved[node] = 0.0 - float(formula(gap)([], 0.0, np)) / float(slope)
        elif np.all(formula(gap)([], moments(pde, SAMPLES)[1:], np) != 0):
            found.unsolved.append(node)
    return found


def decided(tree: Expr, equal: Mapping[Expr, bool]) -> Expr:
    """The tree, given for each of those tests whether its two sides are equal."""
    values = {
        node: ONE if is_equal == (name_of(node) == "==") else ZERO
        for node, is_equal in equal.items()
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
        solved, unsolved = find_dates(trees, pde)
        if unsolved or any(pde.start < date <= pde.end for date in solved.values()):
            notes.append(
                f"{key}: a test such as `t == date` holds only at an instant, so it has no effect "
                "on the solution. To change a field at an instant, use `events`."
            )
    return notes
