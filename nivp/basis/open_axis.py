"""The coarsest cells for an axis that is covered as far as its paths go.

Where the axis ends by itself, the equation holds up to the end and needs no condition. Elsewhere
it is cut off where hardly any path gets to. No value is known there, and a guessed one would be a
cheap way out for a controlled path. So the solution is extrapolated, as a quadratic in a last cell.
"""

import math

import numpy as np

from nivp.basis.spline import SplineLayer
from nivp.paths.axes import OpenAxis
from nivp.paths.faces import paths_leave
from nivp.problem.model import Pde

LAST_CELL = 0.1  # its width, as a share of the distance from the middle of the box
WIDEST_LOGARITHM = 2.0  # of a cell in a logarithmic coordinate, across which x grows sevenfold


def covering(pde: Pde, k: int, axis: OpenAxis, chance: float) -> SplineLayer:
    """The cells for axis k, beyond which paths get with this chance, under splines of degree 1."""
    own, edges, extrapolated = axis.coordinate, [axis.low, axis.high], [False, False]
    middle = (own(axis.low) + own(axis.high)) / 2
    for side, (face, place) in enumerate(zip(edges[:2], axis.extent(chance), strict=True)):
        end = axis.ends[side]
        if not axis.reach[side]:
            continue
        last = float(own.inverse(own(place) + LAST_CELL * (own(place) - middle)))
        if end is not None and (last >= end if side else last <= end):
            extrapolated[side] = paths_leave(pde, k, side, end)
            place, last = end + extrapolated[side] * LAST_CELL * (face - end), end
        else:
            extrapolated[side] = True
        cells = 1 if own.linear else math.ceil(abs(own(place) - own(face)) / WIDEST_LOGARITHM)
        between = own.inverse(np.linspace(own(face), own(place), cells + 1)[1:-1])
        edges += [*between.tolist(), place, last]
    edges = sorted(set(edges))
    return SplineLayer(tuple(edges), False, 1, 0, axis, (extrapolated[0], extrapolated[1]))
