"""The coarsest cells for an axis that is covered as far as its paths go.

Where the axis ends by itself, the equation holds up to the end and needs no condition. Elsewhere
it is cut off where hardly any path gets to. No value is known there, and in a control problem the
optimal paths would exploit a guessed one. So the last cell extrapolates the solution quadratically.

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
DIFFERENCE_STEP = 1e-2  # of the box in y: the step of the differences that find an exponent
LEAST_CURVATURE = 1e-6  # a second difference below this share of the first counts as zero
LEAST_EXPONENT = 1e-6  # an exponent times that step counts as zero below this


def covering(pde: Pde, k: int, axis: OpenAxis, chance: float) -> SplineBasis:
    """The coarsest cells for an open axis, which later refinement starts from.

    Args:
        pde: The problem.
        k: The index of the axis.
        axis: Its coordinate, its ends and the reach of its paths.
        chance: The probability with which paths may get beyond the cells, on each side.

    Returns:
        Splines of degree 1, with edges at the faces of the box. Their cells shrink geometrically
        towards a natural end at which paths gather.
    """
    coordinate, edges, extrapolated = axis.coordinate, [axis.low, axis.high], [False, False]
    fully_nonlinear = any((name, (k, k)) in diffusion_of(pde, name).partials for name in pde.fields)
    widest = (
        math.inf if coordinate.linear else WIDEST_FULLY_NONLINEAR if fully_nonlinear else WIDEST
    )
    middle, exponents = (coordinate(axis.low) + coordinate(axis.high)) / 2, []
    for side, (face, place) in enumerate(zip(edges[:2], axis.extent(chance), strict=True)):
        exponents.append(_exponent(pde, k, coordinate, place) if fully_nonlinear else None)
        if not axis.reach[side] and (k, side) not in open_faces(pde):
            continue
        width = np.clip(LAST_CELL * (coordinate(place) - middle), -widest, widest)
        last, end = float(coordinate.inverse(coordinate(place) + width)), axis.ends[side]
        if end is not None and (last >= end if side else last <= end):
            extrapolated[side] = paths_leave(pde, k, side, end)
            inward = face - end or LAST_CELL * ((axis.low + axis.high) / 2 - end)
            place, last = end + extrapolated[side] * LAST_CELL * inward, end
        else:
            extrapolated[side] = True
        cells = max(math.ceil(abs(coordinate(place) - coordinate(face)) / widest), 1)
        between = coordinate.inverse(
            np.linspace(coordinate(face), coordinate(place), cells + 1)[1:-1]
        )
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


def _exponent(pde: Pde, k: int, coordinate: Coordinate, place: float) -> float | None:
    """The κ with which the first field's initial condition u goes as exp(κy) near x = `place`.

    It is u_yyy / u_yy, by differences in the coordinate y. Where u has no curvature in y, it is
    that of a straight line in x. None stands for κ = 0, where a quadratic extrapolates.
    """
    step = DIFFERENCE_STEP * (coordinate(pde.axes[k].high) - coordinate(pde.axes[k].low))
    x, _ = points_along(pde, k, coordinate.inverse(coordinate(place) + step * np.arange(-1.5, 2)))
    values = at_points(pde.initial[pde.fields[0]], list(x.T), pde.start).reshape(-1, 4)
    before, after = np.diff(values, 2).T
    curved = (before * after > 0) & (
        np.abs(before) > LEAST_CURVATURE * np.abs(np.diff(values)).max(axis=1)
    )
    if not curved.any():
        return None if coordinate.linear else 1.0
    exponent = float(np.median(np.log(after[curved] / before[curved]))) / step
    return exponent if abs(exponent * step) > LEAST_EXPONENT else None
