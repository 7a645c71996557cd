"""Which open axes a grid covers as far as their paths go, and which it closes with a sponge."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from nivp.paths.axes import OpenAxis, open_axes, open_faces
from nivp.paths.coordinates import points_along
from nivp.paths.diffusion import diffusion_of
from nivp.problem.enclosure import resting_faces
from nivp.problem.language.trees import jets
from nivp.problem.model import Pde


@lru_cache(maxsize=4)
def followed_axes(pde: Pde) -> dict[int, OpenAxis]:
    """The open axes whose extent is that of the paths, by their index.

    The others end in a sponge, from `problem/enclosure.py`. They have no paths, or the equation
    does little but carry its solution, or that starts at rest beyond their faces, as a density
    does. Then only an echo of what leaves the box can come back, however far the paths go.
    """
    axes = open_axes(pde)
    if axes is None or _only_carries(pde, axes):
        return {}
    faces, followed = open_faces(pde), {}
    for k in sorted({axis for axis, _ in faces}):
        own, sides = axes[k], [side for axis, side in faces if axis == k]
        # A value need not stay at rest at a natural end, as a density does.
        degenerate = pde.backward and any(own.ends[side] is not None for side in sides)
        may_rest = own.coordinate.linear and not degenerate
        if not (may_rest and {(k, side) for side in sides} <= resting_faces(pde)):
            followed[k] = own
    return followed


def _only_carries(pde: Pde, axes: Sequence[OpenAxis]) -> bool:
    """Whether the drift outruns the noise, the solution's gradient does not steer the paths, and
    no axis ends by itself. What enters at a face then travels far undamped, and must be smooth."""
    ends = [end for k, side in open_faces(pde) if (end := axes[k].ends[side]) is not None]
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
