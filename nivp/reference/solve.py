"""The reference for a problem, of whichever kind."""

import math
from collections.abc import Sequence

import numpy as np

from nivp.errors import SolverError
from nivp.problem.model import Pde
from nivp.progress import Monitor, Tree
from nivp.reference.kinds import GRID_DIMENSIONS, choose_kind, is_possible
from nivp.reference.pointwise import WORK, formulas_at, method_for
from nivp.reference.refinement import Refinement, WorkExhausted
from nivp.reference.result import Reference
from nivp.reference.stencils import interpolate
from nivp.reference.tabulation import tabulate

_EXTRA_WORK_DIVISOR = 4  # values at further points may take the reference's work divided by this


def solve_reference(
    pde: Pde,
    times: Sequence[float] | np.ndarray,
    *,
    kind: str = "auto",
    order: int | None = None,
    points: int | None = None,
    paths: int | None = None,
    seed: int = 0,
    monitor: Monitor | None = None,
    resume: Tree | None = None,
) -> Reference:
    """The solution at rising `times` within the span. What is left as None is found from `pde`."""
    kind, saved, monitor = choose_kind(pde, kind), np.array(times, float), monitor or Monitor()
    if kind == "none":
        return Reference(kind, saved)
    if kind != "finite_difference" and (not resume or "rows" in resume):
        try:
            return tabulate(kind, pde, saved, points, paths, seed, monitor, resume)
        except SolverError as failure:
            if kind != "characteristics" or points or pde.dimension > GRID_DIMENSIONS:
                raise
            monitor.note(f"{failure} Finite differences take over.")
            resume = None
    may_fall_back = not (order or points) and is_possible(pde, "feynman_kac")
    if not (may_fall_back and resume and "rows" in resume):
        try:
            return Refinement(pde, saved, order, points, monitor).solve(resume)
        except WorkExhausted:
            if not may_fall_back:
                raise
            monitor.note("The finite differences need too much work. Random paths take over.")
            resume = None
    return tabulate("feynman_kac", pde, saved, None, paths, seed, monitor, resume)


def affordable_values(pde: Pde, reference: Reference) -> float:
    """How many values `reference_at` gives for a small share of the work of the reference."""
    if reference.kind in ("none", "finite_difference"):
        return math.inf
    method = method_for(reference.kind, pde, reference.times)
    return WORK / _EXTRA_WORK_DIVISOR / (1 + method.cost(int(reference.settings.get("steps", 0))))


def reference_at(
    pde: Pde, reference: Reference, points: np.ndarray, indices: Sequence[int] | None = None
) -> dict[str, np.ndarray]:
    """Each field (times, n) at points (n, d) in the box, at all saved times or those of `indices`.

    Finite differences are interpolated. Feynman-Kac takes few paths: enough for a picture.
    """
    points = np.asarray(points, float).reshape(-1, pde.dimension)
    chosen = list(range(len(reference.times)) if indices is None else indices)
    if reference.kind == "none":
        return {}
    if reference.kind == "finite_difference":
        assert reference.grid is not None
        found = {
            name: interpolate(pde.axes, reference.grid, values[chosen], points)
            for name, values in reference.values.items()
        }
        for name, start in formulas_at(pde.initial, points, pde.start).items():
            if name in found:  # interpolation would ring around a jump in the initial condition
                found[name][reference.times[chosen] == pde.start] = start
        return found
    method, rng = method_for(reference.kind, pde, reference.times), np.random.default_rng(0)
    steps = int(reference.settings.get("steps", 0))
    rows = [
        formulas_at(pde.initial, points, t) if t == pde.start else method.at(points, t, steps, rng)
        for t in reference.times[chosen]
    ]
    return {name: np.stack([row[name] for row in rows]) for name in pde.fields}
