"""Fitting a product network: find how fine a basis each axis needs, then project on it.

A *target* maps the nodes of each axis, (nₖ,), to each field's values on their grid, (n₁, …, n_d). A
field's *size* is its standard deviation over the box, and its *tail* along an axis is its L2
distance from a somewhat coarser basis of that axis, relative to the size.
"""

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

# By dimension, the factor on a fit's nodes along each axis, to locate a jump that is oblique.
PANELS = {1: 8, 2: 3}
FITTING_NODES = 2_000_000  # rough data in two dimensions get more panels, up to so many nodes
SKETCH = 16  # the number of random sums of the lines along an axis, which stand in for all of them
SMOOTH_MODES = 8  # the number of lowest modes of each axis that count as the smooth part
MOST_NARROWING = 4  # the factor by which one remeshing may shrink the narrowest cell
ARRIVING_DEVIATIONS = 1  # standard deviations of the paths, within which values will reach the box


def projected(
    layout: Layout, target: OnGrid, edges: Sequence[Sequence[float]], held_out: bool = False
) -> np.ndarray:
    """The L2 projection of a target on a layout's free modes.

        θ = (A₁ ⊗ ⋯ ⊗ A_d)(u − offset),   Aₖ = (ΦₖᵀWₖΦₖ)⁻¹ΦₖᵀWₖ

    Here Φₖ holds the modes of axis k on the nodes of a quadrature, and Wₖ its weights.

    Args:
        layout: The bases and modes.
        target: The fields u.
        edges: For each axis, the places between which u is smooth. The quadrature breaks there.
        held_out: Whether to use other nodes. The two results differ by about the quadrature's
            error.

    Returns:
        θ for all the fields, (layout.size,).
    """
    panels = PANELS.get(len(layout.bases), 1)
    if len(layout.bases) == 2 and any(map(len, edges)):
        affordable = int(math.sqrt(FITTING_NODES / math.prod(map(len, layout.nodes))))
        panels = int(np.clip(affordable, panels, PANELS[1]))
    rules = [
        modes.rule_across(basis, np.array(breaks), held_out, panels)
        if breaks
        else modes.rule(basis, held_out, panels)
        for basis, breaks in zip(layout.bases, edges, strict=True)
    ]
    return layout.project(target([rule.nodes for rule in rules]), rules)


def misfit(layout: Layout, values: OnGrid, target: OnGrid, least: np.ndarray) -> float:
    """The largest ‖values − target‖ / size of any field, on nodes that no fit has used.

    `least`, of shape (fields,), holds a floor for each size.
    """
    rules = [modes.rule(basis, held_out=True) for basis in layout.bases]
    nodes, weights = [rule.nodes for rule in rules], [rule.weights for rule in rules]
    return max(
        float(np.sqrt(mean((got - wanted) ** 2, weights))) / _size(wanted, rules, floor)
        for got, wanted, floor in zip(values(nodes), target(nodes), least, strict=True)
    )


def smooth_part(layout: Layout, change: np.ndarray, sizes: np.ndarray) -> float:
    """The largest norm of a change of parameters in any field's lowest modes, over its size."""
    lowest = (slice(SMOOTH_MODES),) * len(layout.bases)
    return float(np.max([np.linalg.norm(part[lowest]) for part in layout.split(change)] / sizes))


def initial_on_grid(pde: Pde) -> OnGrid:
    """The initial condition as a target."""

    def values(nodes: list[np.ndarray]) -> list[np.ndarray]:
        shape = [len(x) for x in nodes]
        return [
            np.broadcast_to(np.asarray(pde.initial[name](mesh(nodes), pde.start, np), float), shape)
            for name in pde.fields
        ]

    return values


def survey(bases: Sequence[modes.LocalBasis], units: int) -> list[modes.Rule]:
    """For each axis, a rule fine enough for `units` Gaussians, or for its splines."""
    return [
        modes.rule(
            replace(basis, count=max(units, basis.count))
            if isinstance(basis, GaussianBasis)
            else basis
        )
        for basis in bases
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
    """Choose new cells along one axis for the network's own values.

    Args:
        layout: The present bases, with splines along the axis.
        target: The network's values.
        axis: The index of the axis.
        sizes: The size of each field, (fields,).
        tolerance: The tail to aim at.
        most: The most functions that the new basis may have.
        keep: Whether to refine the present cells. If not, refinement starts from the least basis
            that the data allow, so that needless cells go.

    Returns:
        The new basis, and the tail that it leaves.
    """
    old, (least, narrowest, *_) = layout.bases[axis], layout.limits[axis]
    assert isinstance(old, SplineBasis) and isinstance(least, SplineBasis)
    sampled = along_axis(layout, target, axis, sizes, old.edges)
    narrowest = max(narrowest, np.diff(old.edges).min() / MOST_NARROWING)
    basis = cells_for(sampled, old if keep else least, tolerance, most, narrowest)
    return basis, sampled.tail(modes.coarser(basis, SIZING.kept))


def along_axis(
    layout: Layout, target: OnGrid, axis: int, sizes: np.ndarray, edges: Sequence[float]
) -> Sampled:
    """The target as functions of one axis, relative to its `sizes`, and smooth between `edges`."""
    rules = [modes.rule(basis) for basis in layout.bases]

    def profiles(x: np.ndarray) -> np.ndarray:
        fields = target([x if k == axis else rule.nodes for k, rule in enumerate(rules)])
        scaled = zip(fields, layout.offsets, sizes, strict=True)
        weights = [rule.weights for rule in rules]
        return np.hstack(
            [_sketched_lines((f - offset) / s, weights, axis) for f, offset, s in scaled]
        )

    return Sampled(profiles, np.array(edges))


def cells_for(
    functions: Sampled, basis: SplineBasis, tolerance: float, most: int, narrowest: float
) -> SplineBasis:
    """Halve the basis's cells until a lower degree would hold the functions too."""
    return refined(
        basis,
        lambda candidate: functions.cell_errors(modes.coarser(candidate, SIZING.kept)),
        tolerance,
        most,
        narrowest,
    )


def field_sizes(layout: Layout, target: OnGrid) -> np.ndarray:
    """The size of each field, (fields,), which is no less than the layout's floor for it."""
    rules = [modes.rule(basis) for basis in layout.bases]
    fields = zip(target([rule.nodes for rule in rules]), layout.floors, strict=True)
    return np.array([_size(values, rules, floor) for values, floor in fields])


def arriving_sizes(bases: Sequence[modes.LocalBasis], target: OnGrid) -> np.ndarray:
    """Each field's standard deviation over the places to which most paths from the box go.

    These are the box and, along an open axis, one standard deviation of the paths beyond it. Values
    from there will reach the box, however small the field is in it now.
    """
    rules = []
    for basis in bases:
        rule, beyond = modes.rule(basis), getattr(basis, "beyond", None)
        weights = rule.weights * (
            beyond.deviations(rule.nodes) < ARRIVING_DEVIATIONS if beyond else 1
        )
        rules.append(modes.Rule(rule.nodes, weights / weights.sum()))
    return np.array(
        [_size(values, rules, 0.0) for values in target([rule.nodes for rule in rules])]
    )


def _size(values: np.ndarray, rules: Sequence[modes.Rule], floor: float) -> float:
    """A field's standard deviation over the box, or `floor` if that is larger."""
    weights = [rule.box_weights for rule in rules]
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
    """Enlarge the Gaussian bases until the target's tails meet the tolerance, or there is no room.

    Args:
        bases: One for each axis. Splines are returned as they are.
        units: A field may have unitsᵈ coefficients in d dimensions.
        target: The fields to hold.
        offsets: The constant that each field is measured from, (fields,).
        floors: The least size of each field, (fields,).
        tolerance: The tail that an axis may leave.
    """
    rules = survey(bases, units)
    weights = [rule.weights for rule in rules]
    fields = [
        (values - offset) / _size(values, rules, floor)
        for values, offset, floor in zip(
            target([rule.nodes for rule in rules]), offsets, floors, strict=True
        )
    ]
    profiles = [
        np.hstack([_sketched_lines(values, weights, axis) for values in fields])
        for axis in range(len(bases))
    ]
    while True:
        tails = [
            np.linalg.norm(modes.remainder(modes.coarser(basis, SIZING.kept), rule, columns))
            if isinstance(basis, GaussianBasis)
            else 0.0
            for basis, rule, columns in zip(bases, rules, profiles, strict=True)
        ]
        counts = [basis.count for basis in bases]
        larger = grown(counts, np.array(tails), tolerance, units)
        if larger == counts:
            return list(bases)
        bases = [
            replace(a, count=n) if isinstance(a, GaussianBasis) else a
            for a, n in zip(bases, larger, strict=True)
        ]


def _sketched_lines(values: np.ndarray, weights: Sequence[np.ndarray], axis: int) -> np.ndarray:
    """Compress the grid lines along an axis into a few random sums with about the same norm.

    Args:
        values: A field on a grid, (n₁, …, n_d).
        weights: The quadrature weights of each axis, (nₖ,).
        axis: The axis along which the lines run.

    Returns:
        The lines times the roots of their weights, (n_axis, lines). If they are more than SKETCH,
        that is multiplied by a Gaussian matrix (lines, SKETCH) of variance 1 / SKETCH.
    """
    root_weights = [np.diag(np.sqrt(w)) for k, w in enumerate(weights) if k != axis]
    lines = apply_kronecker(root_weights, np.moveaxis(values, axis, -1), np).reshape(
        values.shape[axis], -1
    )
    if lines.shape[1] <= SKETCH:
        return lines
    return lines @ np.random.default_rng(0).standard_normal((lines.shape[1], SKETCH)) / SKETCH**0.5
