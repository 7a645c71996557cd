"""Checks that the user's `exact` solves the problem, since errors are measured against it."""

from collections.abc import Sequence

import numpy as np
from sympy import Add, Expr

from nivp.errors import InputError
from nivp.problem.analysis.checks.samples import (
    MISMATCH,
    POINTS,
    initial_values,
    points_on_face,
    require_finite,
)
from nivp.problem.analysis.probes import (
    at_points,
    moments,
    point_text,
    scatter_within,
)
from nivp.problem.assembly.initial import with_fields
from nivp.problem.language.program import formula
from nivp.problem.language.scope import Scope
from nivp.problem.language.trees import TIME
from nivp.problem.model import Pde


def exact_notes(pde: Pde, scope: Scope) -> list[str]:
    """Whether the exact solution solves the problem, as the errors assume."""
    notes, x = [], scatter_within(pde, POINTS)
    times = moments(pde, POINTS)
    exact = {name: each.tree for name, each in pde.exact.items() if each.tree is not None}
    for name, tree in exact.items():
        values = at_points(pde.exact[name], list(x), times)
        require_finite(values, pde, x, f"exact.{name}: it", "Correct it, or remove `exact`.")
        first = at_points(pde.exact[name], list(x), pde.start)
        gaps = np.abs(first - initial_values(pde, name, x))
        allowed = MISMATCH * np.ptp([first, values]) + 1e-12 * np.abs(first).max()
        if gaps.max() > allowed and not pde.steady:  # there the initial value is only a guess
            notes.append(
                f"`exact` differs from the initial {name} by {gaps.max():.3g} at "
                f"{point_text(pde, x, gaps.argmax())}, so the errors will be misleading."
            )
        notes += _exact_on_faces(pde, name, float(np.ptp([first, values])))
        if pde.nonlocals or pde.normalize or name in pde.bounds:  # the rate is not all
            continue
        try:
            terms = [with_fields(t, exact, scope) for t in Add.make_args(pde.rate.trees[name])]
            terms.append(-scope.calculus.along(tree, TIME))
        except InputError:  # too large to differentiate
            continue
        if share := _imbalance(terms, list(x[:, 1:]), times[1:]):
            notes.append(
                f"`exact` does not solve the equation of {name}: {share:.2g} of its largest term "
                "is left over, so the errors will be misleading."
            )
    return notes


def _exact_on_faces(pde: Pde, name: str, size: float) -> list[str]:
    """A formula for the whole space stops being the solution once it reaches a face."""
    for axis, own in enumerate(pde.axes):
        sides = [list(points_on_face(pde, axis, position)) for position in (own.low, own.high)]
        values = [at_points(pde.exact[name], x, pde.end) for x in sides]
        for side, x in enumerate(sides):
            held = [c.value for c in pde.sides[name][axis][side] if c.weights == (1.0,)]
            held = [] if (name, axis, side) in pde.walls else held  # known only at the start
            wanted = (
                [values[1 - side]] if own.periodic else [at_points(v, x, pde.end) for v in held]
            )
            gap = max((np.abs(values[side] - each).max() for each in wanted), default=0.0)
            if gap > MISMATCH * size + 1e-12 * np.abs(values).max():
                return [
                    f"`exact` breaks the condition on {name} at {own.name}{'-+'[side]} by "
                    f"{gap:.3g} at the end time, so the errors will be misleading. To use another "
                    "reference, set `exact: null`."
                ]
    return []


def _imbalance(terms: Sequence[Expr], x: Sequence[np.ndarray], times: np.ndarray) -> float:
    """How far terms are from summing to zero, as a share of the largest; 0 if that is slight."""
    values = np.nan_to_num([at_points(formula(term), x, times) for term in terms])
    left, largest = np.abs(values.sum(axis=0)).max(), np.abs(values).max()
    return float(left / largest) if left > MISMATCH * largest else 0.0
