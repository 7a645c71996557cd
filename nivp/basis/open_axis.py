"""The coarsest cells for an axis that is covered as far as its paths go.

Where the axis ends by itself, the equation holds up to the end and needs no condition. Elsewhere
it is cut off where hardly any path gets to. No value is known there, and a guessed one would be a
cheap way out for a controlled path. So the solution is extrapolated, as a quadratic in a last cell.

An equation whose coefficients read the second derivative, as Merton's does, breaks down wherever
that has the wrong sign, however few paths go there. Its cells are narrower, and its last ones hold
the power or the exponential with which the initial condition ends.
"""

import math

import numpy as np

from nivp.basis.refinement import with_edges
from nivp.basis.spline import SplineBasis
from nivp.paths.axes import OpenAxis, open_faces
from nivp.paths.coordinates import Coordinate, points_along
from nivp.paths.diffusion import diffusion_of
from nivp.paths.faces import paths_leave
from nivp.problem.analysis.probes import at_points
from nivp.problem.model import Pde

LAST_CELL = 0.1  # its width, as a share of the distance from the middle of the box
GRADING = 5.0  # the factor by which cells shrink towards an end at which paths gather
# The greatest width of a cell in a logarithmic coordinate, and that for such an equation.
WIDEST, WIDEST_FULLY_NONLINEAR = 2.0, 0.7


def covering(pde: Pde, k: int, axis: OpenAxis, chance: float) -> SplineBasis:
    """The cells for axis k, beyond which paths get with this chance, under splines of degree 1."""
    own, edges, extrapolated = axis.coordinate, [axis.low, axis.high], [False, False]
    fully_nonlinear = any((name, (k, k)) in diffusion_of(pde, name).partials for name in pde.fields)
    widest = math.inf if own.linear else WIDEST_FULLY_NONLINEAR if fully_nonlinear else WIDEST
    middle, exponents = (own(axis.low) + own(axis.high)) / 2, []
    for side, (face, place) in enumerate(zip(edges[:2], axis.extent(chance), strict=True)):
        exponents.append(_exponent(pde, k, own, place) if fully_nonlinear else None)
        if not axis.reach[side] and (k, side) not in open_faces(pde):
            continue
        width = np.clip(LAST_CELL * (own(place) - middle), -widest, widest)
        last, end = float(own.inverse(own(place) + width)), axis.ends[side]
        if end is not None and (last >= end if side else last <= end):
            extrapolated[side] = paths_leave(pde, k, side, end)
            inward = face - end or LAST_CELL * ((axis.low + axis.high) / 2 - end)
            place, last = end + extrapolated[side] * LAST_CELL * inward, end
        else:
            extrapolated[side] = True
        cells = max(math.ceil(abs(own(place) - own(face)) / widest), 1)
        between = own.inverse(np.linspace(own(face), own(place), cells + 1)[1:-1])
        edges += [*between.tolist(), place, last]
    ends = (extrapolated[0], extrapolated[1]), (exponents[0], exponents[1])
    basis = SplineBasis(tuple(sorted(set(edges))), False, 1, 0, axis, *ends)
    for side, (end, (power, scale)) in enumerate(zip(axis.ends, axis.lingering, strict=True)):
        if power and end in (basis.low, basis.high):
            depth = (axis.high - axis.low) / GRADING
            while depth > scale:
                basis = with_edges(
                    basis, [end + (1 - 2 * side) * depth], basis.count + 1, depth / 2
                )
                depth /= GRADING
    return basis


def _exponent(pde: Pde, k: int, own: Coordinate, place: float) -> float | None:
    """κ = u_yyy / u_yy of the first field's start at a place, by differences in the coordinate y.

    Without curvature in y, it is that of a straight line in x.
    """
    step = 1e-2 * (own(pde.axes[k].high) - own(pde.axes[k].low))
    x, _ = points_along(pde, k, own.inverse(own(place) + step * np.arange(-1.5, 2)))
    values = at_points(pde.initial[pde.fields[0]], list(x.T), pde.start).reshape(-1, 4)
    before, after = np.diff(values, 2).T
    curved = (before * after > 0) & (np.abs(before) > 1e-6 * np.abs(np.diff(values)).max(axis=1))
    if not curved.any():
        return None if own.linear else 1.0
    exponent = float(np.median(np.log(after[curved] / before[curved]))) / step
    return exponent if abs(exponent * step) > 1e-6 else None
