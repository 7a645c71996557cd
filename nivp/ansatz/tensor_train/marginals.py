"""A train, or its squared modulus, integrated over all axes but a few."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np

from nivp.basis.orthogonal import NodalBasis
from nivp.linalg.train.algebra import Train, apply_to_core
from nivp.linalg.train.arrays import adjoint
from nivp.sampling.cells import Line

NUMBERS = 1 << 22  # in the matrices of one chunk of points


class Marginals:
    """Cores are counted in the train's order.

    What the axes before a core contribute is a row (1, r), or for the squared modulus a Gram matrix
    (r, r). That of the axes after it has the same shape, and their entrywise product sums to the
    whole. The cost is O(n r²) an axis, or O(n r³).
    """

    def __init__(
        self, train: Train, bases: Sequence[NodalBasis], rules: Sequence[Line], squared: bool
    ) -> None:
        self.train, self.bases, self.squared = train, bases, squared
        self._integrated = []  # cores, whose nodes' contributions sum to the axis's integral
        for core, basis, (x, weights) in zip(train, bases, rules, strict=True):
            values = basis(x)
            rows = (
                np.linalg.qr(weights[:, None] ** 0.5 * values, "r") if squared else weights @ values
            )
            self._integrated.append(apply_to_core(core, np.atleast_2d(rows)))

    def at(self, cores: Sequence[int], points: np.ndarray) -> np.ndarray:
        """(n,): at points (n, len(cores))."""
        first, last = min(cores), max(cores)
        size = max(core[0].size for core in self.train[first : last + 1])
        found = []
        for chunk in np.array_split(points, len(points) * size // NUMBERS + 1):
            state = self._before[first]
            for k in range(first, last + 1):
                if k in cores:
                    state = self._step(state, self._cores(k, chunk[:, cores.index(k)]))
                else:
                    state = self._over(state, self._integrated[k])
            found.append((state * self._after[last]).sum(axis=(1, 2)).real)
        return np.concatenate(found)

    def mapped(self, maps: Mapping[int, tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """Under a matrix (m, n) on its values at n points, along each of one or two cores."""
        first, last = min(maps), max(maps)
        right = self._mapped(self._after[last], last, *maps[last], backward=True)
        left = self._before[first][None]
        if first < last:
            left = self._mapped(left[0], first, *maps[first], backward=False)
        for k in range(first + 1, last):
            left = self._over(left, self._integrated[k])
        table = (left.reshape(len(left), -1) @ right.reshape(len(right), -1).T).real
        return table[0] if first == last else table if next(iter(maps)) == first else table.T

    @cached_property
    def _before(self) -> list[np.ndarray]:
        return list(accumulate(self._integrated, self._over, initial=np.ones((1, 1))))

    @cached_property
    def _after(self) -> list[np.ndarray]:
        turned = [core.mT for core in self._integrated[:0:-1]]
        return list(accumulate(turned, self._over, initial=np.ones((1, 1))))[::-1]

    def _cores(self, k: int, x: np.ndarray) -> np.ndarray:
        return np.asarray(apply_to_core(self.train[k], self.bases[k](x)))

    def _step(self, state: np.ndarray, cores: np.ndarray) -> np.ndarray:
        return np.asarray(adjoint(cores) @ state @ cores if self.squared else state @ cores)

    def _over(self, state: np.ndarray, cores: np.ndarray) -> np.ndarray:
        total = self._step(state, cores[0])
        for core in cores[1:]:
            total += self._step(state, core)
        return total

    def _mapped(
        self, state: np.ndarray, k: int, x: np.ndarray, matrix: np.ndarray, backward: bool
    ) -> np.ndarray:
        if not self.squared:
            cores = apply_to_core(self.train[k], matrix @ self.bases[k](x))
            return self._step(state, cores.mT if backward else cores)
        cores = self._cores(k, x)
        return np.asarray(apply_to_core(self._step(state, cores.mT if backward else cores), matrix))
