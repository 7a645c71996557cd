"""Choosing the cells of a spline layer for given functions, by halving those that err most."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from nivp.basis import modes
from nivp.basis.spline import SplineLayer

# Nodes (n,) -> some functions of the axis there, (n, k). Their errors add as squares.
Profiles = Callable[[np.ndarray], np.ndarray]

MARKED = 0.01  # a cell is halved in a round if its squared error is this share of the worst one's
SAME_PLACE = 1e-9  # of the axis: edges that are nearer to each other are one
GRADING = 0.5  # how fast spare cells widen with their distance from a narrow one


class Sampled:
    """Functions that are smooth and vary gently between the `known` edges."""

    def __init__(self, profiles: Profiles, known: np.ndarray) -> None:
        self.profiles, self.known = profiles, known

    def on(self, layer: modes.Layer) -> tuple[modes.Rule, np.ndarray]:
        rule = modes.rule_across(layer, self.known)
        return rule, np.nan_to_num(self.profiles(rule.nodes), posinf=0, neginf=0)

    def tail(self, layer: modes.Layer) -> float:
        """The L2 distance of the functions from a layer."""
        if isinstance(layer, SplineLayer):
            return float(np.sqrt(self.cell_errors(layer).sum()))
        return float(np.linalg.norm(modes.remainder(layer, *self.on(layer))))

    def cell_errors(self, layer: SplineLayer) -> np.ndarray:
        """(cells,): the squared distance of the functions from their projection on the layer."""
        rule, values = self.on(layer)
        root = np.sqrt(rule.weights)[:, None]
        indices, entries = layer.nonzero(rule.nodes)
        starts = np.arange(0, indices.size + 1, layer.degree + 1)
        basis = scipy.sparse.csr_array(((root * entries).ravel(), indices.ravel(), starts))
        basis = basis @ scipy.sparse.diags_array(basis.power(2).sum(axis=0) ** -0.5)
        left = root * values - basis @ splu((basis.T @ basis).tocsc()).solve(
            basis.T @ (root * values)
        )
        cells = np.searchsorted(layer.edges[1:-1], rule.nodes)
        return np.bincount(cells, np.sum(left**2, axis=1), len(layer.edges) - 1)


def refined(
    layer: SplineLayer,
    errors: Callable[[SplineLayer], np.ndarray],
    tolerance: float,
    most: int,
    narrowest: float,
) -> SplineLayer:
    """Halve cells until the root of the sum of their squared `errors` is within the tolerance.

    The layer stays within `most` functions, and no cell is made narrower than `narrowest`.
    """
    while (room := (most - layer.count) // layer.per_cell) > 0:
        squares = np.where(layer.divisible & (_widths(layer) >= 2 * narrowest), errors(layer), 0.0)
        if squares.sum() <= tolerance**2:
            break
        wanted = np.sum(squares > max(MARKED * squares.max(), tolerance**2 / len(squares)))
        layer = _halved(layer, np.argsort(-squares, kind="stable")[: min(wanted, (room + 1) // 2)])
    return layer


def with_edges(
    layer: SplineLayer, places: Sequence[float], most: int, gap: float | None = None
) -> SplineLayer:
    """Add an edge at each place that is `gap` from the others, within `most` functions."""
    first, last = layer.extrapolated
    low, high = layer.edges[int(first)], layer.edges[-1 - last]
    gap = SAME_PLACE * (high - low) if gap is None else gap
    for place in places:
        is_new = low < place < high and np.abs(np.subtract(layer.edges, place)).min() > gap
        if is_new and layer.count + layer.per_cell <= most:
            layer = replace(layer, edges=tuple(sorted([*layer.edges, float(place)])))
    return layer


def filled(layer: SplineLayer, count: int) -> SplineLayer:
    """Spend the rest of `count` functions beside the narrow cells, where detail will go."""
    edges = layer.coordinate(np.array(layer.edges))
    first_widths = np.where(layer.divisible, np.diff(edges), np.inf)
    period = layer.high - layer.low if layer.periodic else np.inf
    while layer.count + layer.per_cell <= count:
        own = layer.coordinate(np.array(layer.edges))
        apart = np.abs((own[1:] + own[:-1])[:, None] - (edges[1:] + edges[:-1])) / 2
        wanted = np.min(first_widths + GRADING * np.minimum(apart, period - apart), axis=1)
        # Among cells that are as wanted, the widest goes first.
        widths = _weighted_widths(layer)
        layer = _halved(layer, np.argmax(widths / wanted * widths**0.1, keepdims=True))
    return layer


def evened(layer: SplineLayer, count: int) -> SplineLayer:
    """Spend the rest of `count` functions on the widest cells, for detail that travels far."""
    while layer.count + layer.per_cell <= count:
        layer = _halved(layer, np.argmax(_weighted_widths(layer), keepdims=True))
    return layer


def _widths(layer: SplineLayer) -> np.ndarray:
    """In the axis's coordinate, scaled to be those in x at the middle of the box."""
    box, own = layer.beyond or layer, layer.coordinate
    return np.asarray(np.diff(own(np.array(layer.edges))) / own.slope((box.low + box.high) / 2))


def _weighted_widths(layer: SplineLayer) -> np.ndarray:
    """In the axis's coordinate, and less where few paths go: errors are width^degree √chance."""
    y = layer.coordinate(np.array(layer.edges))
    if layer.beyond is None:
        return np.asarray(np.diff(y))
    chance = layer.beyond.weight(layer.coordinate.inverse((y[1:] + y[:-1]) / 2))
    return np.asarray(layer.divisible * np.diff(y) * chance ** (0.5 / layer.degree))


def _halved(layer: SplineLayer, cells: np.ndarray) -> SplineLayer:
    edges = np.array(layer.edges)
    y = layer.coordinate(edges)
    added = layer.coordinate.inverse((y[cells] + y[cells + 1]) / 2)
    return replace(layer, edges=tuple(np.sort(np.append(edges, added)).tolist()))
