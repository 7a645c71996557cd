"""Shares the coefficients that a product basis may have among its axes."""

import math
from dataclasses import replace
from functools import lru_cache

from nivp.ansatz.product.axis_planning import AxisPlan, AxisPlanner
from nivp.ansatz.product.closure import closed, open_bases
from nivp.ansatz.product.layout import SMALLEST, affordable
from nivp.ansatz.product.survey import Survey
from nivp.ansatz.sizing import by_dimension
from nivp.problem.model import Pde

AXIS_CAP = (1, 2, 1.5)  # by dimension, the most functions that one axis starts with, over `units`
CAP_REDUCTION = 1.25  # divides that cap, until the product of the bases is small enough


@lru_cache(maxsize=2)
def plans(pde: Pde, units: int, tolerance: float) -> list[AxisPlan]:
    """Plan every axis, lowering a common cap on their sizes until the product basis is affordable.

    Args:
        pde: The problem. An open axis is planned as far beyond the box as its random paths go.
        units: The setting `network.units`. A field may have unitsᵈ coefficients in d dimensions.
        tolerance: The tail that each axis may leave.

    Returns:
        A plan for each axis.
    """
    path_bases = open_bases(pde, tolerance)
    covered = closed(pde, [path_bases.get(k) for k in range(pde.dimension)])
    beyond = {k: basis.beyond for k, basis in path_bases.items() if basis.beyond}
    surveys = [Survey(pde, covered.axes, beyond, initial) for initial in (True, False)]
    planners = [
        AxisPlanner(covered, surveys[0], surveys[1], k, tolerance, path_bases.get(k))
        for k in range(pde.dimension)
    ]
    singular = [planner.stays_singular(units) for planner in planners]
    units = affordable(units, singular)
    cap = max(int(units * by_dimension(AXIS_CAP, pde)), SMALLEST)
    while True:
        found = [planner.plan(cap) for planner in planners]
        # An axis that needs nothing yet keeps room for half its share.
        size = math.prod(max(plan.basis.count, units // 2) for plan in found)
        if size <= units**pde.dimension or cap <= max(units, SMALLEST):
            return [
                replace(plan, limits=plan.limits._replace(singular=is_singular))
                for plan, is_singular in zip(found, singular, strict=True)
            ]
        cap = max(int(cap / CAP_REDUCTION), units, SMALLEST)
