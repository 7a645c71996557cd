"""Which open axes a grid covers as far as their paths go, and which it closes with a sponge."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from nivp.paths.axes import OpenAxis, open_axes, open_faces
from nivp.paths.coordinates import feller_ratio, points_along
from nivp.paths.diffusion import PROBES, differentiated, diffusion_of
from nivp.problem.analysis.enclosure import enclose, resting_faces
from nivp.problem.analysis.probes import moments, scatter
from nivp.problem.language.program import Program
from nivp.problem.language.trees import jets
from nivp.problem.model import Pde

MASS_TOLERANCE = 1e-9  # relative to its terms: the size below which Σ (−∂)ᵃ cₐ counts as zero
QUIET_QUANTILE = 0.2  # of the volatility over the box, which `least_spread` takes as its low value


@lru_cache(maxsize=4)
def followed_axes(pde: Pde) -> dict[int, OpenAxis]:
    """The open axes whose extent is that of the paths, by their index.

    The others end in a sponge, from `analysis/enclosure.py`. They have no paths, or the equation
    does little but carry its solution, or that starts at rest beyond their faces, as a density
    does. Then only an echo of what leaves the box can come back, however far the paths go.
    """
    axes = open_axes(pde)
    if axes is None or _only_carries(pde, axes):
        return {}
    faces, followed = open_faces(pde), {}
    for k in sorted({axis for axis, _ in faces}):
        own, sides = axes[k], [side for axis, side in faces if axis == k]
        ended = any(own.ends[side] is not None for side in sides)
        resting = is_density(pde) if ended else {(k, side) for side in sides} <= resting_faces(pde)
        if not (resting and own.coordinate.linear):
            followed[k] = own
    return followed


def covered_problem(pde: Pde, extents: Mapping[int, tuple[float, float]]) -> Pde:
    """The problem on a wider box: some axes have these extents, and the others end in sponges."""
    return enclose(pde, extents=extents, ends=_natural_ends(pde))


def _natural_ends(pde: Pde) -> dict[tuple[int, int], float]:
    """By open (axis, side), the place at which the axis ends by itself, where there is one."""
    axes = open_axes(pde) or ()
    return {
        (k, s): end for k, s in open_faces(pde) if axes and (end := axes[k].ends[s]) is not None
    }


def is_density(pde: Pde) -> bool:
    """Whether the first field's equation keeps its mass, as a Fokker-Planck equation does.

    For u_t = Σ cₐ ∂ᵃu that is so if Σ (−∂)ᵃ cₐ = 0. At a natural end a density is zero, where the
    solution of any other equation takes whatever value the equation gives it.
    """
    diffusion, terms = diffusion_of(pde), {}
    if diffusion.partials or pde.backward:
        return False
    for axes, tree in diffusion.trees.items():
        if (derivative := differentiated(tree, axes)) is None:
            return False
        terms[axes] = (-1) ** len(axes) * derivative
    x, times = scatter(pde.axes, PROBES), moments(pde, PROBES)
    values = np.array(
        [each + 0 * times for each in Program(terms)({}, list(x), times, np).values()]
    )
    size = np.abs(values).sum(axis=0).max()
    return bool(size > 0 and np.abs(values.sum(axis=0)).max() < MASS_TOLERANCE * size)


def density_powers(pde: Pde, axis: int, ends: Sequence[float]) -> dict[float, float]:
    """For each of an axis's two ends that is a natural one, the q with which a density goes as
    distance^q there. It is negative where Feller's condition fails for the forward process."""
    natural = _natural_ends(pde)
    found: dict[float, float] = {}
    for side, end in enumerate(ends):
        if natural.get((axis, side)) == end:
            ratio = feller_ratio(diffusion_of(pde), axis, side, end)[0]
            found |= {end: 1 - ratio} if np.isfinite(ratio) else {}
    return found


def least_spread(pde: Pde, axis: int) -> float:
    """σ √span along an axis, how far noise moves a path, for a low quantile of σ in the box."""
    x, times = scatter(pde.axes, PROBES).T, moments(pde, PROBES)
    diffusions = [diffusion_of(pde, name) for name in pde.fields]
    found = [
        each.coefficients(each.at_start(x), x, times).volatility[:, axis] for each in diffusions
    ]
    return float(np.nan_to_num(np.quantile(found, QUIET_QUANTILE)) * np.sqrt(pde.end - pde.start))


def _only_carries(pde: Pde, axes: Sequence[OpenAxis]) -> bool:
    """Whether the drift outruns the noise, the solution's gradient does not steer the paths, and
    no axis ends by itself. What enters at a face then travels far undamped, and must be smooth."""
    ends = _natural_ends(pde)
    trees = [tree for name in pde.fields for tree in diffusion_of(pde, name).trees.values()]
    steered = any(symbol.axes for tree in trees for symbol in jets(tree))
    reaches = [reach for axis in axes for reach in axis.reach if reach]
    return not (ends or steered) and any(reach[0] > reach[-2] - reach[0] for reach in reaches)


def paths_leave(pde: Pde, axis: int, side: int, place: float) -> bool:
    """Whether drift carries paths outward across a place, so that the solution flows in there."""
    x, times = points_along(pde, axis, np.array([place]))
    for name in pde.fields:
        diffusion = diffusion_of(pde, name)
        with np.errstate(all="ignore"):
            drift = diffusion.coefficients(diffusion.at_start(x), x, times).drift[:, axis]
        if np.any(np.isfinite(drift) & ((2 * side - 1) * drift > 0)):
            return True
    return False
