"""Fitting a product network: find how fine a basis each axis needs, then project on it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nivp.ansatz.product.coefficients import OnGrid
from nivp.ansatz.product.layout import SIZING, Layout, grown, mean, mesh
from nivp.basis import modes
from nivp.basis.gaussian import GaussianBasis
from nivp.basis.refinement import Sampled, refined
from nivp.basis.spline import SplineBasis
from nivp.linalg.kronecker import apply_kronecker
from nivp.problem.model import Pde

PANELS = {1: 8, 2: 3}  # by dimension: extra nodes, to locate a jump that lies across the axes
FITTING_NODES = 2_000_000  # up to which rough data in two dimensions get more panels than that
SKETCH = 16  # random sums of the lines along an axis, which stand in for all of them
SMOOTH_MODES = 8  # along an axis


def projected(
    layout: Layout, target: OnGrid, edges: Sequence[Sequence[float]], held_out: bool = False
) -> np.ndarray:
    """The L2 projection of the target, which is smooth between each axis's `edges`."""
    panels = PANELS.get(len(layout.bases), 1)
    if len(layout.bases) == 2 and any(map(len, edges)):
        affordable = int(math.sqrt(FITTING_NODES / math.prod(map(len, layout.nodes))))
        panels = int(np.clip(affordable, panels, PANELS[1]))
    rules = [
        modes.rule_across(basis, np.array(own), held_out, panels)
        if own
        else modes.rule(basis, held_out, panels)
        for basis, own in zip(layout.bases, edges, strict=True)
    ]
    return layout.project(target([on.nodes for on in rules]), rules)


def misfit(layout: Layout, values: OnGrid, target: OnGrid, least: np.ndarray) -> float:
    """The worst field's relative distance from the target, on held-out nodes."""
    rules = [modes.rule(basis, held_out=True) for basis in layout.bases]
    nodes, weights = [on.nodes for on in rules], [on.weights for on in rules]
    return max(
        float(np.sqrt(mean((got - wanted) ** 2, weights))) / _size(wanted, rules, floor)
        for got, wanted, floor in zip(values(nodes), target(nodes), least, strict=True)
    )


def smooth_part(layout: Layout, change: np.ndarray, sizes: np.ndarray) -> float:
    """The size of a change in the lowest modes, relative to that of the worst field."""
    lowest = (slice(SMOOTH_MODES),) * len(layout.bases)
    return float(np.max([np.linalg.norm(part[lowest]) for part in layout.split(change)] / sizes))


def initial_on_grid(pde: Pde) -> OnGrid:
    def values(nodes: list[np.ndarray]) -> list[np.ndarray]:
        shape = [len(x) for x in nodes]
        return [
            np.broadcast_to(np.asarray(pde.initial[name](mesh(nodes), pde.start, np), float), shape)
            for name in pde.fields
        ]

    return values


def survey(bases: Sequence[modes.LocalBasis], units: int) -> list[modes.Rule]:
    """A grid fine enough to see every feature that the largest Gaussian bases could hold."""
    return [
        modes.rule(replace(a, count=max(units, a.count)) if isinstance(a, GaussianBasis) else a)
        for a in bases
    ]


def remeshed(
    layout: Layout,
    target: OnGrid,
    axis: int,
    sizes: np.ndarray,
    tolerance: float,
    most: int,
    keep: bool = False,
) -> tuple[SplineBasis, float]:
    """New cells for a network's own values along an axis, and the tail that they leave.

    Unless `keep` is set, they are made from the least basis upwards, so that needless ones go.
    """
    old, (least, narrowest, *_) = layout.bases[axis], layout.limits[axis]
    assert isinstance(old, SplineBasis) and isinstance(least, SplineBasis)
    sampled = along_axis(layout, target, axis, sizes, old.edges)
    narrowest = max(narrowest, np.diff(old.edges).min() / 4)
    basis = cells_for(sampled, old if keep else least, tolerance, most, narrowest)
    return basis, sampled.tail(modes.coarser(basis, SIZING.kept))


def along_axis(
    layout: Layout, target: OnGrid, axis: int, sizes: np.ndarray, edges: Sequence[float]
) -> Sampled:
    """The target as functions of one axis, relative to its `sizes`, and smooth between `edges`."""
    rules = [modes.rule(basis) for basis in layout.bases]

    def profiles(x: np.ndarray) -> np.ndarray:
        fields = target([x if k == axis else on.nodes for k, on in enumerate(rules)])
        scaled = zip(fields, layout.offsets, sizes, strict=True)
        weights = [on.weights for on in rules]
        return np.hstack([_profiles((f - offset) / s, weights, axis) for f, offset, s in scaled])

    return Sampled(profiles, np.array(edges))


def cells_for(
    functions: Sampled, basis: SplineBasis, tolerance: float, most: int, narrowest: float
) -> SplineBasis:
    """Halve the basis's cells until a lower degree would hold the functions too."""
    return refined(
        basis,
        lambda own: functions.cell_errors(modes.coarser(own, SIZING.kept)),
        tolerance,
        most,
        narrowest,
    )


def field_sizes(layout: Layout, target: OnGrid) -> np.ndarray:
    rules = [modes.rule(basis) for basis in layout.bases]
    fields = zip(target([on.nodes for on in rules]), layout.floors, strict=True)
    return np.array([_size(values, rules, floor) for values, floor in fields])


def arriving_sizes(bases: Sequence[modes.LocalBasis], target: OnGrid) -> np.ndarray:
    """Each field's deviation from its mean, over the places to which most paths from the box go."""
    rules = []
    for basis in bases:
        on, beyond = modes.rule(basis), getattr(basis, "beyond", None)
        weights = on.weights * (beyond.deviations(on.nodes) < 1 if beyond else 1)
        rules.append(modes.Rule(on.nodes, weights / weights.sum()))
    return np.array([_size(values, rules, 0.0) for values in target([on.nodes for on in rules])])


def _size(values: np.ndarray, rules: Sequence[modes.Rule], floor: float) -> float:
    """A field's deviation from its mean, in the box."""
    weights = [on.box_weights for on in rules]
    average = mean(values, weights)
    return max(float(np.sqrt(mean((values - average) ** 2, weights))), floor)


def enough_gaussians(
    bases: Sequence[modes.LocalBasis],
    units: int,
    target: OnGrid,
    offsets: np.ndarray,
    floors: np.ndarray,
    tolerance: float,
) -> list[modes.LocalBasis]:
    """The bases, with as many more Gaussians as hold the target to the tolerance."""
    rules = survey(bases, units)
    weights = [on.weights for on in rules]
    fields = [
        (values - offset) / _size(values, rules, floor)
        for values, offset, floor in zip(
            target([on.nodes for on in rules]), offsets, floors, strict=True
        )
    ]
    profiles = [
        np.hstack([_profiles(values, weights, axis) for values in fields])
        for axis in range(len(bases))
    ]
    while True:
        tails = [
            np.linalg.norm(modes.remainder(modes.coarser(basis, SIZING.kept), on, columns))
            if isinstance(basis, GaussianBasis)
            else 0.0
            for basis, on, columns in zip(bases, rules, profiles, strict=True)
        ]
        counts = [basis.count for basis in bases]
        larger = grown(counts, np.array(tails), tolerance, units)
        if larger == counts:
            return list(bases)
        bases = [
            replace(a, count=n) if isinstance(a, GaussianBasis) else a
            for a, n in zip(bases, larger, strict=True)
        ]


def _profiles(values: np.ndarray, weights: Sequence[np.ndarray], axis: int) -> np.ndarray:
    """A few random sums of the lines along an axis, with about the norm of all of them."""
    roots = [np.diag(np.sqrt(w)) for k, w in enumerate(weights) if k != axis]
    lines = apply_kronecker(roots, np.moveaxis(values, axis, -1), np).reshape(
        values.shape[axis], -1
    )
    if lines.shape[1] <= SKETCH:
        return lines
    return lines @ np.random.default_rng(0).standard_normal((lines.shape[1], SKETCH)) / SKETCH**0.5
