"""A stored train, read at points and on grids."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from nivp.basis.orthogonal import basis_from_tree
from nivp.linalg.train.algebra import Train, apply_to_core
from nivp.stepping.stepper import Weights

NUMBERS = 1 << 23  # in the matrices of all axes at one chunk of points


class StoredTrains:
    """`parts` gives each field's train, and whether the field is its imaginary part."""

    def __init__(self, weights: Weights) -> None:
        self.order: list[int] = list(weights.layout["order"])
        self.bases = [basis_from_tree(basis) for basis in weights.layout["layers"]]
        self.parts: list[list[int]] = weights.layout["parts"]
        self.trains: list[Train] = weights.params

    def fields(self, values: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Each field's share of what was computed for each train."""
        return [values[k].imag if imaginary else values[k].real for k, imaginary in self.parts]

    def at(self, points: np.ndarray, orders: Sequence[tuple[int, ...]]) -> list[np.ndarray]:
        """Each derivative (points, fields). They share the products over the axes they leave."""
        size = sum(core[0].size + len(core) for train in self.trains for core in train)
        chunks = np.array_split(points, len(points) * size // NUMBERS + 1)
        found = [[self._at(train, chunk, orders) for chunk in chunks] for train in self.trains]
        return list(np.stack(self.fields([np.hstack(each) for each in found]), axis=2))

    def on_grid(self, nodes: Sequence[np.ndarray]) -> list[np.ndarray]:
        grids = []
        for train in self.trains:
            values = np.ones(1)
            for axis, basis, core in zip(self.order, self.bases, train, strict=True):
                values = np.tensordot(values, apply_to_core(core, basis(nodes[axis])), (-1, 1))
            grids.append(values[..., 0].transpose(np.argsort(self.order)))
        return self.fields(grids)

    def _at(
        self, train: Train, points: np.ndarray, orders: Sequence[tuple[int, ...]]
    ) -> np.ndarray:
        def matrices(k: int, derivative: int) -> np.ndarray:
            x = points[:, self.order[k]]
            x = x[:1] if (x == x[:1]).all() else x  # as on all but two axes of a slice
            return apply_to_core(train[k], self.bases[k](x, derivative))

        plain, one = [matrices(k, 0) for k in range(len(train))], np.ones((len(points), 1, 1))
        before = list(accumulate(plain, np.matmul, initial=one))
        after = list(
            accumulate(plain[::-1] if any(orders) else [], lambda a, b: b @ a, initial=one)
        )
        rows = []
        for axes in orders:
            cores = [self.order.index(axis) for axis in axes]
            first, last = min(cores, default=len(train)), max(cores, default=len(train) - 1)
            product = before[first]
            for k in range(first, last + 1):
                product = product @ (matrices(k, cores.count(k)) if k in cores else plain[k])
            rows.append((product @ after[len(train) - 1 - last])[:, 0, 0])
        return np.array(rows)
