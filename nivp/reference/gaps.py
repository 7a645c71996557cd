"""The gap between two finite-difference grids: the relative difference of their solutions."""

from collections.abc import Sequence

import numpy as np

from nivp.problem.model import Pde
from nivp.problem.parts import joined, owners
from nivp.progress import Tree
from nivp.reference.result import norm
from nivp.reference.sampling import trapezoid_weights
from nivp.reference.stencils import along_each, regridding

_OF_MEAN = 1e-5  # share of a field's mean that is added to its variation, which may be zero
_OF_PEAK = 1e-6  # a field's size counts as no less than this share of its largest over time
_FAR_APART = 0.02  # a gap above which grids that come no closer have failed to converge


def gaps_between(
    pde: Pde, times: np.ndarray, instants: Sequence[float], coarse: Tree, fine: Tree
) -> np.ndarray:
    """The L2 difference over the box of the solutions on two grids, for the worst field.

    The finer solution u is interpolated onto the coarser grid. Velocities are left out.

    Args:
        pde: The problem.
        times: The saved times.
        instants: The times of events. A saved time among them gets the worst gaps of all times.
        coarse, fine: Each holds a `grid`, and `values` with one array a field and saved time.

    Returns:
        An array (times, 2). Column 0 is the relative gap, the difference over ‖u‖. Column 1 is the
        strict gap, which a constant offset cannot make small: it is over the greatest ‖u − ū‖ of
        all times, for the mean ū at the first, if that is less than ‖u‖.
    """
    onto = regridding(pde.axes, fine["grid"], coarse["grid"])
    weights = trapezoid_weights(pde.axes, coarse["grid"])
    later = np.flatnonzero(times > pde.start)
    worst = np.zeros((len(times), 2))
    # Interpolating the kinks of an event would make a gap that the values do not have.
    later = np.array([k for k in later if times[k] not in instants] or later)
    coarser, finer = joined(coarse["values"]), joined(fine["values"])
    for name in set(owners(pde.fields)) - set(owners(pde.velocities.values())):
        truths = [along_each(onto, values) for values in finer[name]]
        mean = np.sum(weights * truths[0])
        sizes = np.array([[norm(weights, u), norm(weights, u - mean)] for u in truths])
        sizes[:, 1] = np.minimum(sizes[:, 0], sizes[:, 1].max() + _OF_MEAN * abs(mean))
        sizes = np.maximum(sizes, _OF_PEAK * sizes.max(axis=0) + 1e-300)
        for index in later:
            miss = norm(weights, coarser[name][index] - truths[index])
            worst[index] = np.maximum(worst[index], miss / sizes[index])
    worst[np.isin(times, instants)] = worst.max(axis=0)
    return worst


def diverging(gaps: Sequence[float]) -> bool:
    """Whether the grids differ much, and the finest two no less than the two before."""
    return len(gaps) > 1 and not gaps[-1] < max(_FAR_APART, gaps[-2])
