"""The layers of a train, with the matrices that differentiate and meet boundary conditions.

A train holds its values at the nodes of a layer for each axis, in the layout's order of the axes.
A layer may cover only the part of its axis where the solution is: a window, outside which it is
zero. Between two such ends it is a Fourier series.
"""

from dataclasses import asdict, dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from nivp.ansatz.tensor_train.reach import Reach, mixture
from nivp.basis.spectral import SpectralLayer
from nivp.linalg.train.algebra import Measure, Train, across
from nivp.progress import Tree

# The weights of the derivatives in each condition, at the low and at the high end.
Conditions = tuple[tuple[tuple[float, ...], ...], ...]


@dataclass(frozen=True)
class Line:
    """One axis of the grid."""

    reach: Reach
    layer: SpectralLayer

    @property
    def cut(self) -> tuple[bool, bool]:
        """Whether each end is that of a window."""
        low, high = self.reach.limits
        window = self.layer.periodic and not self.reach.periodic
        return window or self.layer.low > low, window or self.layer.high < high

    def covering(self, low: float, high: float, count: int) -> "Line":
        """The line whose layer spans this interval. One that passes an end of the axis stops
        there, and takes its boundary conditions."""
        least, most = self.reach.limits
        periodic = self.reach.periodic or (low >= least and high <= most)
        low, high = float(max(low, least)), float(min(high, most))
        return Line(
            self.reach, replace(self.layer, low=low, high=high, periodic=periodic).resized(count)
        )

    def derivative(self, order: int) -> np.ndarray:
        """No flux passes a margin or a `natural` end, in the weak sense, which fixes no values."""
        return _derivative(self, order)

    def boundary(self, conditions: Conditions) -> tuple[np.ndarray | None, np.ndarray]:
        """The orthogonal projector P on the functions that meet the homogeneous conditions, and
        the functions (nodes, conditions) that P removes and that meet one condition each."""
        return _boundary(self, conditions)


@lru_cache(maxsize=1024)
def _derivative(line: Line, order: int) -> np.ndarray:
    layer = line.layer
    if order == 0:
        return np.eye(layer.count)
    matrix = layer.derivative.copy()
    for sign, x, cut, end in zip(
        (-1, 1), (layer.low, layer.high), line.cut, line.reach.ends, strict=True
    ):
        if order % 2 == 0 and (end.margin or end.natural) and not cut:
            trace = layer(np.array([x]))[0]
            matrix -= sign * np.outer(trace / layer.weights, trace)
    return matrix @ _derivative(line, order - 1)


@lru_cache(maxsize=1024)
def _boundary(line: Line, conditions: Conditions) -> tuple[np.ndarray | None, np.ndarray]:
    layer, rows = line.layer, []
    for x, cut, own in zip((layer.low, layer.high), line.cut, conditions, strict=True):
        for weights in (
            () if layer.periodic else ((1.0,), (0.0, 1.0))[: len(own) or 1] if cut else own
        ):
            rows.append(sum(w * layer(np.array([x]), k)[0] for k, w in enumerate(weights)))
    if not rows:
        return None, np.empty((layer.count, 0))
    root = np.sqrt(layer.weights)[:, None]
    basis, triangle = np.linalg.qr(np.array(rows).T / root)
    return np.eye(layer.count) - (basis / root) @ (basis * root).T, basis / root @ np.linalg.inv(
        triangle
    ).T


@dataclass(frozen=True)
class Grid:
    order: tuple[int, ...]  # the axis that each core stands for
    lines: tuple[Line, ...]  # in that order

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        pairs = zip(tree["reaches"], tree["layers"], strict=True)
        lines = (Line(Reach.from_tree(reach), SpectralLayer(**layer)) for reach, layer in pairs)
        return cls(tuple(tree["order"]), tuple(lines))

    def tree(self) -> Tree:
        return {
            "order": list(self.order),
            "reaches": [line.reach.tree() for line in self.lines],
            "layers": [asdict(layer) for layer in self.layers],
        }

    @property
    def layers(self) -> list[SpectralLayer]:
        return [line.layer for line in self.lines]

    def axes(self) -> list[tuple[int, Line]]:
        return list(zip(self.order, self.lines, strict=True))

    def resized(self, counts: list[int]) -> "Grid":
        pairs = zip(self.lines, counts, strict=True)
        return replace(self, lines=tuple(Line(a.reach, a.layer.resized(n)) for a, n in pairs))

    @cached_property
    def measure(self) -> Measure:
        """That in which the train is rounded."""
        ages = tuple(map(tuple, mixture([line.reach for line in self.lines])))
        return [_weights(line, ages) for line in self.lines]

    @cached_property
    def box_measure(self) -> Measure:
        """The part of it that stands for the box alone, blurred to the spacing of the nodes."""
        return [_weights(line, ((0.0,),)) for line in self.lines]

    def taken_from(self, old: "Grid", trains: list[Train]) -> list[Train]:
        """Trains on another grid, projected on this one."""
        pairs = zip(self.layers, old.layers, strict=True)
        matrices = [None if new == was else _transfer(new, was) for new, was in pairs]
        return [across(train, matrices) for train in trains]


_transfer = lru_cache(maxsize=256)(SpectralLayer.transfer)


@lru_cache(maxsize=1024)
def _weights(line: Line, ages: tuple[tuple[float, ...], ...]) -> np.ndarray:
    return weights_on(line.reach, line.layer.nodes, line.layer.weights, np.array(ages))


def weights_on(reach: Reach, nodes: np.ndarray, rule: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """(J, nodes): one axis of the measure."""
    return np.array([reach.weights(nodes, rule, row).mean(axis=0) for row in ages])
