"""Moving parameters, and the error that is transported with them, to a layout of another size."""

import numpy as np

from nivp.ansatz.product.coefficients import on_grid
from nivp.ansatz.product.fitting import field_sizes, misfit
from nivp.ansatz.product.layout import SIZING, Layout
from nivp.basis import modes
from nivp.problem.model import Pde
from nivp.progress import Tree

FOLLOWED_PARAMETERS = 30_000  # the most for which every step is taken twice, to transport the error


def transferred(pde: Pde, old: Layout, new: Layout, params: np.ndarray, t: float) -> np.ndarray:
    """The L2 projection of the old network on the new layout, as its flat parameters."""
    rules = list(map(modes.common_rule, old.bases, new.bases))
    return new.project(on_grid(pde, old, params, t)([on.nodes for on in rules]), rules)


def distance(
    pde: Pde, old: Layout, before: np.ndarray, new: Layout, after: np.ndarray, t: float
) -> float:
    """Between two networks, relative to the worst field's size."""
    return misfit(old, on_grid(pde, new, after, t), on_grid(pde, old, before, t), old.floors)


def kept_error(pde: Pde, old: Layout, new: Layout, memory: Tree, t: float) -> Tree:
    """The memory that holds a transported error, for the new layout."""
    if "drift" not in memory or new.size > FOLLOWED_PARAMETERS:
        return {}
    with_drift, without = (transferred(pde, old, new, k * memory["drift"], t) for k in (1, 0))
    return {"drift": with_drift - without}


def lost_detail(pde: Pde, layout: Layout, params: np.ndarray, t: float, error: float) -> Tree:
    """What the bases could not hold, whose relative size is `error`, as a transported error.

    The finest detail that they do hold stands in for it: it lies in the same places, and the
    equation damps or amplifies it alike.
    """
    if layout.size > FOLLOWED_PARAMETERS:
        return {}
    coarse = layout.with_bases(pde, [modes.coarser(basis, SIZING.kept) for basis in layout.bases])
    smooth = transferred(pde, coarse, layout, transferred(pde, layout, coarse, params, t), t)
    sizes = [np.linalg.norm(part) for part in layout.split(params)]
    if any(getattr(basis, "beyond", None) for basis in layout.bases):  # most of θ lies out there
        sizes = list(field_sizes(layout, on_grid(pde, layout, params, t)))
    parts = [
        detail.ravel() * size / (np.linalg.norm(detail) or 1.0)
        for size, detail in zip(sizes, layout.split(params - smooth), strict=True)
    ]
    return {"drift": error * np.concatenate(parts)}
