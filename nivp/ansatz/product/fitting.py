"""Fitting a product network: find how fine a basis each axis needs, then solve for the head."""

from collections.abc import Sequence

import numpy as np

from nivp.ansatz.product.head import OnGrid
from nivp.ansatz.product.layout import SMALLEST, Layout, grown, layers_for, mean, mesh
from nivp.basis import modes
from nivp.linalg.kronecker import across
from nivp.problem.model import Pde
from nivp.settings import Settings

PANELS = {1: 8, 2: 3}  # by dimension: extra nodes, so that a jump in the target is located well
SKETCH = 16
SMOOTH_MODES = 8  # along an axis


def fit_layout(
    pde: Pde,
    settings: Settings,
    target: OnGrid,
    offsets: np.ndarray,
    floors: np.ndarray,
    tolerance: float,
) -> tuple[Layout, np.ndarray]:
    """The smallest network that holds the target to the tolerance, and its parameters."""
    layout = Layout.build(
        pde, _counts(pde, settings, target, offsets, floors, tolerance), offsets, floors
    )
    return layout, projected(layout, target)


def projected(layout: Layout, target: OnGrid, held_out: bool = False) -> np.ndarray:
    """The L2 projection of the target, by a composite Gauss rule, as flat parameters."""
    panels = PANELS.get(len(layout.layers), 1)
    rules = [modes.rule(layer, held_out, panels) for layer in layout.layers]
    return layout.project(target([on.nodes for on in rules]), rules)


def misfit(layout: Layout, values: OnGrid, target: OnGrid, least: np.ndarray) -> float:
    """The worst field's relative distance from the target, on held-out nodes."""
    rules = [modes.rule(layer, held_out=True) for layer in layout.layers]
    nodes, weights = [on.nodes for on in rules], [on.weights for on in rules]
    return max(
        float(np.sqrt(mean((got - wanted) ** 2, weights))) / _size(wanted, weights, floor)
        for got, wanted, floor in zip(values(nodes), target(nodes), least, strict=True)
    )


def smooth_part(layout: Layout, change: np.ndarray, sizes: np.ndarray) -> float:
    """The size of a change in the lowest modes, relative to that of the worst field."""
    lowest = (slice(SMOOTH_MODES),) * len(layout.layers)
    return float(np.max([np.linalg.norm(part[lowest]) for part in layout.split(change)] / sizes))


def initial_on_grid(pde: Pde) -> OnGrid:
    def values(nodes: list[np.ndarray]) -> list[np.ndarray]:
        shape = [len(x) for x in nodes]
        return [
            np.broadcast_to(np.asarray(pde.initial[name](mesh(nodes), pde.start, np), float), shape)
            for name in pde.fields
        ]

    return values


def survey(pde: Pde, settings: Settings) -> list[modes.Rule]:
    """A grid fine enough to see every feature that the largest network could hold."""
    finest = layers_for(pde, [max(settings.network.units, SMALLEST)] * pde.dimension)
    return [modes.rule(layer) for layer in finest]


def _size(values: np.ndarray, weights: Sequence[np.ndarray], floor: float) -> float:
    average = mean(values, weights)
    return max(float(np.sqrt(mean((values - average) ** 2, weights))), floor)


def _counts(
    pde: Pde,
    settings: Settings,
    target: OnGrid,
    offsets: np.ndarray,
    floors: np.ndarray,
    tolerance: float,
) -> list[int]:
    rules = survey(pde, settings)
    weights = [on.weights for on in rules]
    fields = [
        (values - offset) / _size(values, weights, floor)
        for values, offset, floor in zip(
            target([on.nodes for on in rules]), offsets, floors, strict=True
        )
    ]
    profiles = [
        np.hstack([_profiles(values, weights, axis) for values in fields])
        for axis in range(pde.dimension)
    ]
    counts = [SMALLEST] * pde.dimension
    while True:
        tails = [
            np.linalg.norm(modes.remainder(modes.coarser(layer, 0.8), on, columns))
            for layer, on, columns in zip(layers_for(pde, counts), rules, profiles, strict=True)
        ]
        larger = grown(counts, np.array(tails), tolerance, settings.network.units)
        if larger == counts:
            return counts
        counts = larger


def _profiles(values: np.ndarray, weights: Sequence[np.ndarray], axis: int) -> np.ndarray:
    """A few random sums of the lines along an axis, with about the norm of all of them."""
    roots = [np.diag(np.sqrt(w)) for k, w in enumerate(weights) if k != axis]
    lines = across(roots, np.moveaxis(values, axis, -1), np).reshape(len(weights[axis]), -1)
    if lines.shape[1] <= SKETCH:
        return lines
    return lines @ np.random.default_rng(0).standard_normal((lines.shape[1], SKETCH)) / SKETCH**0.5
