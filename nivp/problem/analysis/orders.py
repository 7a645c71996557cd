"""The order of each equation along each axis, and the conditions that it calls for."""

import numpy as np

from nivp.problem.model import Pde


def order_along(pde: Pde, name: str, axis: int) -> int:
    """The highest derivative along an axis that any equation takes of a field or its velocity."""
    own = (name, pde.velocities.get(name))
    return max((axes.count(axis) for field, axes in pde.partials if field in own), default=0)


def conditions_needed(pde: Pde, name: str, axis: int, side: int) -> int:
    """Two at fourth order. At third order, two on the side that short waves move away from."""
    order = order_along(pde, name, axis)
    if order != 3:
        return 2 if order == 4 else 1
    centre = [np.asarray((each.low + each.high) / 2) for each in pde.axes]
    state = {partial: np.asarray(0.0 if partial[1] else 1.0) for partial in pde.partials}
    slopes = pde.rate.jacobian(state, centre, (pde.start + pde.end) / 2, np)
    return 2 if side == int(not slopes.get((name, (name, (axis,) * 3)), 0) > 0) else 1
