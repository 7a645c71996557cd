"""Moving parameters, and the error that is transported with them, to a layout of another size.

The transported error is a perturbation δθ of the parameters θ, which is stepped along with them to
estimate the solution's error (see estimate.py). Checkpoints hold it under the key "drift".
"""

import numpy as np

from nivp.ansatz.product.coefficients import on_grid
from nivp.ansatz.product.fitting import field_sizes, misfit
from nivp.ansatz.product.layout import SIZING, Layout
from nivp.basis import modes
from nivp.problem.model import Pde
from nivp.progress import Tree

# The most parameters for which the error is transported, since every step is then taken twice.
FOLLOWED_PARAMETERS = 30_000


def transferred(pde: Pde, old: Layout, new: Layout, params: np.ndarray, t: float) -> np.ndarray:
    """The L2 projection of the old network on the new layout, as its flat parameters."""
    rules = list(map(modes.common_rule, old.bases, new.bases))
    return new.project(on_grid(pde, old, params, t)([rule.nodes for rule in rules]), rules)


def distance(
    pde: Pde, old: Layout, before: np.ndarray, new: Layout, after: np.ndarray, t: float
) -> float:
    """The largest L2 distance of a field between two networks at time t, relative to its size.

    `before` holds the parameters on the layout `old`, and `after` those on `new`.
    """
    return misfit(old, on_grid(pde, new, after, t), on_grid(pde, old, before, t), old.floors)


def kept_error(pde: Pde, old: Layout, new: Layout, memory: Tree, t: float) -> Tree:
    """Project the transported error in `memory` on the new layout.

    The transfer T is affine, because of the boundary values, so the result is T(δθ) − T(0).

    Returns:
        {"drift": (new.size,)}, or nothing if there is no such error or the new layout is too large.
    """
    if "drift" not in memory or new.size > FOLLOWED_PARAMETERS:
        return {}
    with_drift, without = (transferred(pde, old, new, k * memory["drift"], t) for k in (1, 0))
    return {"drift": with_drift - without}


def lost_detail(pde: Pde, layout: Layout, params: np.ndarray, t: float, error: float) -> Tree:
    """Make a transported error that stands for what the bases could not hold.

    The finest detail that they do hold stands in for it: it lies in the same places, and the
    equation damps or amplifies it alike. With P the projection on coarser bases, each field has

        δθ = error · size · (θ − Pθ) / ‖θ − Pθ‖.

    Args:
        pde: The problem.
        layout: The bases and modes.
        params: θ, (layout.size,).
        t: The time, at which the boundary values are taken.
        error: The norm of what was lost, relative to a field's size.

    Returns:
        {"drift": δθ}, or nothing if the layout has more than FOLLOWED_PARAMETERS parameters.
    """
    if layout.size > FOLLOWED_PARAMETERS:
        return {}
    coarse = layout.with_bases(pde, [modes.coarser(basis, SIZING.kept) for basis in layout.bases])
    smooth = transferred(pde, coarse, layout, transferred(pde, layout, coarse, params, t), t)
    sizes = [np.linalg.norm(part) for part in layout.split(params)]
    if layout.weighted:  # most of the norm of θ then comes from beyond the box
        sizes = list(field_sizes(layout, on_grid(pde, layout, params, t)))
    parts = [
        detail.ravel() * size / (np.linalg.norm(detail) or 1.0)
        for size, detail in zip(sizes, layout.split(params - smooth), strict=True)
    ]
    return {"drift": error * np.concatenate(parts)}
