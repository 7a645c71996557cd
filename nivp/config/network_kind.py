"""Which kind of network suits a problem, judged from its start."""

import numpy as np

from nivp.ansatz.sizing import PROBES, initial_values, wavenumbers
from nivp.problem.model import Pde

MOST_WAVENUMBER = 14.0  # times an axis's length, that a product network holds in four dimensions


def suitable_kind(pde: Pde) -> str:
    """A product network holds any smooth solution, at a cost that is exponential in the dimension.

    In four dimensions it is kept for what a frame network finds hard: several fields, data on the
    sides, or a start that is no product.
    """
    if pde.dimension != 4:
        return "product" if pde.dimension < 4 else "frame"
    if pde.fluxes:
        return "product"
    places = [(name, k, side) for name in pde.fields for k in range(4) for side in (0, 1)]
    if any(pde.is_open(*place) for place in places) or max(wavenumbers(pde)) > MOST_WAVENUMBER:
        return "frame"
    driven = any(not c.homogeneous for name, k, side in places for c in pde.sides[name][k][side])
    return "product" if driven or len(pde.fields) > 1 or not _separates(pde) else "frame"


def _separates(pde: Pde) -> bool:
    """Whether swapping one coordinate between two points keeps the product of their values."""
    a, b = np.random.default_rng(0).uniform(0, 1, (2, PROBES, pde.dimension))
    [name] = pde.fields
    kept = initial_values(pde, name, a) * initial_values(pde, name, b)
    swapped = [
        initial_values(pde, name, np.where(one, b, a))
        * initial_values(pde, name, np.where(one, a, b))
        for one in np.eye(pde.dimension, dtype=bool)
    ]
    return bool(np.abs(swapped - kept).max() < 1e-6 * np.ptp(kept))
