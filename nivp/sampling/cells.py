"""Composite Gauss rules along one axis."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_legendre

DATA_NODES = 12  # in a cell of a problem's data, as `AxisFeatures.edges` promises
CUT_NODES = 4  # more in each piece of a cell that is cut, since a piece needs more than its share

_gauss = lru_cache(maxsize=512)(roots_legendre)


class Line(NamedTuple):
    """Σ weights g(nodes) ≈ ∫ g along the axis. The nodes rise."""

    nodes: np.ndarray
    weights: np.ndarray


class Cells(NamedTuple):
    """The Gauss nodes in each cell of an axis that integrate a product of two fields."""

    edges: np.ndarray
    counts: np.ndarray

    @classmethod
    def window(cls, box: tuple[float, float], low: float, high: float, count: float) -> "Cells":
        """For fields that need `count` nodes between `low` and `high`, and vanish beyond."""
        edges = np.unique(np.clip([*box, low, high], *box))
        inside = (edges[:-1] >= low) & (edges[1:] <= high)
        return cls(edges, inside * count * np.diff(edges) / (high - low) + DATA_NODES)

    def rule(self, cuts: Sequence[float] | np.ndarray = (), level: float = 1.0) -> Line:
        """With an edge also at each of `cuts`, and `level` times the nodes."""
        edges, counts = self._cut(np.asarray(cuts, float))
        return _composite(edges, level * counts)

    def rule_for(self, data: np.ndarray, level: float = 1.0) -> Line:
        """For the fields times a function that is smooth and gentle between the edges `data`."""
        edges, counts = self._cut(data)
        return _composite(edges, level * (counts + DATA_NODES * _shares(edges, data)[1]))

    def averages(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points x, and the map (nodes, x) from values there to the mean around each node."""
        edges = edges_around(nodes)
        x, weights = self.rule(edges)
        within = (edges[:-1, None] < x) & (x < edges[1:, None])
        return x, within * weights / np.diff(edges)[:, None]

    def _cut(self, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        edges = np.union1d(self.edges, np.clip(cuts, self.edges[0], self.edges[-1]))
        parents, shares = _shares(edges, self.edges)
        return edges, self.counts[parents] * shares + CUT_NODES * (shares < 1)


def edges_around(nodes: np.ndarray) -> np.ndarray:
    """Of the cell around each node. The two at the ends are half cells."""
    return np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])


def _shares(edges: np.ndarray, coarse: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coarse cell that each cell lies in, and its share of that."""
    parents = np.clip(coarse.searchsorted(edges[:-1], "right") - 1, 0, len(coarse) - 2)
    return parents, np.diff(edges) / np.diff(coarse)[parents]


def _composite(edges: np.ndarray, counts: np.ndarray) -> Line:
    nodes, weights = [], []
    for low, width, count in zip(edges[:-1], np.diff(edges), np.ceil(counts), strict=True):
        roots, shares = _gauss(int(count))
        nodes.append(low + width * (roots + 1) / 2)
        weights.append(width * shares / 2)
    return Line(np.concatenate(nodes), np.concatenate(weights))
