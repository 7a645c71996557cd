"""Values on a grid for data with kinks or jumps, such as a payoff.

Sampling a kink at the nodes leaves an error of order h², which diffusion spreads but never removes.
Values that have the data's own moments keep the order of the stencils instead (Kreiss, Thomée and
Widlund 1970). With Lᵢ the function that interpolates a one at node i and zeros elsewhere,

    uᵢ = f(xᵢ) + ∫ Lᵢ (f − Σⱼ f(xⱼ) Lⱼ) / ∫ Lᵢ.

For smooth data the second term is as small as the error of that interpolation.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from nivp.paths.diffusion import has_paths
from nivp.problem.model import Pde, Values
from nivp.reference.lines import StencilAxis
from nivp.reference.stencils import Matrix, along_each

MOST_POINTS = 2e6  # of the quadrature, over the whole grid
MOST_POINTS_A_CELL = 48  # along an axis; a kink at an unknown place leaves 1/this² of its error


def smoothed_axes(pde: Pde) -> list[int]:
    """The axes along which a projection helps.

    It overshoots beside a jump. Only linear diffusion removes that again without a trace.
    """
    affine = all(term.affine for terms in pde.terms.values() for term in terms)
    if not (affine and has_paths(pde)) or pde.bounds or pde.fluxes:
        return []
    axes = range(pde.dimension)
    return [k for k in axes if all((name, (k, k)) in pde.partials for name in pde.fields)]


def points_a_cell(lines: Sequence[StencilAxis], axes: Sequence[int], most_points: float) -> int:
    """Along each of the axes. One means that the data are only sampled."""
    spare = most_points / math.prod(len(line.x) for line in lines)
    return int(np.clip(spare ** (1 / len(axes)), 1, MOST_POINTS_A_CELL)) if axes else 1


def projected(
    function: Callable[[Sequence[Values]], Values],
    lines: Sequence[StencilAxis],
    axes: Sequence[int],
    most_points: float = MOST_POINTS,
) -> np.ndarray:
    """The values u of the formula above, in the grid's shape.

    Args:
        function: f, of one coordinate array for each axis, which broadcast against each other.
        lines: The grid.
        axes: Those along which to project. Along the others f is sampled at the nodes.
        most_points: At how many points f may be evaluated.
    """
    shape = [len(line.x) for line in lines]
    sampled = np.broadcast_to(function(np.ix_(*(line.x for line in lines))), shape)
    count = points_a_cell(lines, axes, most_points)
    if count == 1:
        return sampled
    points, interpolations, averages = [], [], []
    for k, line in enumerate(lines):
        rule = line.x, line.derivatives[0], line.derivatives[0]
        x, onto, back = _rule(line, count) if k in axes else rule
        points.append(x)
        interpolations.append(onto)
        averages.append(back)
    missed = function(np.ix_(*points)) - along_each(interpolations, sampled)
    return sampled + along_each(averages, np.where(np.isfinite(missed), missed, 0.0))


def _rule(line: StencilAxis, count: int) -> tuple[np.ndarray, Matrix, Matrix]:
    """Gauss points between the nodes and the known kinks, the Lᵢ there, and g ↦ ∫ Lᵢ g / ∫ Lᵢ."""
    ends = line.coordinate(np.array([line.axis.low, *line.breaks, line.axis.high]))
    edges = np.union1d(line.y, ends)
    nodes, weights = np.polynomial.legendre.leggauss(count)
    halves = np.diff(edges)[:, None] / 2
    x = line.coordinate.inverse((edges[:-1, None] + halves * (1 + nodes)).ravel())
    cardinal = line.interpolation(x)
    integrals = cardinal.T @ sparse.diags_array((halves * weights).ravel())
    # Beside an end, where the interpolation is one-sided, ∫ Lᵢ may be near zero.
    widths = np.maximum(integrals.sum(axis=1), np.gradient(line.y) / 2)
    return x, cardinal, sparse.csr_array(sparse.diags_array(1 / widths) @ integrals)
