"""Piecewise polynomials of one axis, as B-splines with multiple knots (de Boor 1978).

With edges at the jumps and kinks of a function, and cells that shrink towards its fine detail, they
converge as fast as polynomials do on a smooth function: the hp version of finite elements.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nivp.paths.axes import OpenAxis
from nivp.paths.coordinates import Coordinate

EXTRAPOLATION = 2  # the degree in an outermost cell that stands in for all that lies beyond


@dataclass(frozen=True)
class SplineLayer:
    """Polynomials on the cells between `edges`. Checkpoints hold these names."""

    edges: tuple[float, ...]  # at least three on a periodic axis
    periodic: bool
    degree: int
    # The number of derivatives that are continuous at an edge; -1 if the value is not.
    smoothness: int
    # Of an axis that is covered as far as its paths go. The faces of the box are then edges, and
    # the functions are orthonormal under its `density`.
    beyond: OpenAxis | None = None
    # At each end, whether its cell is held to the degree EXTRAPOLATION in place of a condition.
    extrapolated: tuple[bool, bool] = (False, False)

    @property
    def coordinate(self) -> Coordinate:
        """That in which cells are halved and their widths compared."""
        return self.beyond.coordinate if self.beyond else Coordinate()

    @property
    def divisible(self) -> np.ndarray:
        """(cells,): which may be halved. Extrapolation from a narrow cell amplifies errors."""
        cells = np.ones(len(self.edges) - 1, bool)
        cells[[0, -1]] = np.logical_not(self.extrapolated)
        return cells

    def extrapolation_constraints(self) -> np.ndarray:
        """(constraints, count): the derivatives that must vanish in the `extrapolated` cells."""
        cells = zip((self.edges[:2], self.edges[-2:]), self.extrapolated, strict=True)
        rows = [
            self(np.array((low + high) / 2), order)
            for (low, high), held in cells
            for order in range(EXTRAPOLATION + 1, self.degree + 1)
            if held
        ]
        return np.reshape([row / np.linalg.norm(row) for row in rows], (-1, self.count))

    @property
    def low(self) -> float:
        return self.edges[0]

    @property
    def high(self) -> float:
        return self.edges[-1]

    @property
    def per_cell(self) -> int:
        """The functions that a further cell adds, which is the multiplicity of a knot."""
        return self.degree - self.smoothness

    @property
    def count(self) -> int:
        return self.per_cell * (len(self.edges) - 1) + (0 if self.periodic else self.smoothness + 1)

    @cached_property
    def _knots(self) -> np.ndarray:
        """With `degree` + 1 of them up to the low end, and as many from the high end on."""
        inner, extra = np.repeat(self.edges, self.per_cell), self.smoothness + 1
        if not self.periodic:
            return np.pad(inner, extra, mode="edge")
        period, own = self.high - self.low, self.per_cell
        before, after = inner[-own - extra : -own] - period, inner[own : own + extra] + period
        return np.concatenate([before, inner, after])

    def nonzero(self, x: np.ndarray, order: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The indices and derivatives of the functions that are not zero: x (…) -> (…, degree + 1).

        By the recurrence of Cox and de Boor, whose last `order` levels differentiate.
        """
        knots, edges, x = self._knots, self.edges, np.asarray(x)
        if self.periodic:
            x = x - (self.high - self.low) * np.floor((x - self.low) / (self.high - self.low))
        cell = np.clip(np.searchsorted(edges, x, side="right") - 1, 0, len(self.edges) - 2)
        first, x = self.per_cell * cell[..., None], x[..., None]
        values, none = np.ones_like(x), np.zeros_like(x)
        for level in range(1, self.degree + 1):
            ends = first + self.degree + np.arange(1, level + 1)
            left, right = knots[ends - level], knots[ends]
            scaled = values / (right - left)
            down, up = (-level, level) if level > self.degree - order else (right - x, x - left)
            values = np.concatenate([down * scaled, none], -1) + np.concatenate(
                [none, up * scaled], -1
            )
        return (first + np.arange(self.degree + 1)) % self.count, values

    def __call__(self, x: np.ndarray, order: int = 0) -> np.ndarray:
        """The derivative of each function, within the cells: x (…) -> (…, count)."""
        indices, values = self.nonzero(x, order)
        place = (np.arange(self.count) - indices[..., :1]) % self.count
        taken = np.take_along_axis(values, np.minimum(place, self.degree), axis=-1)
        return np.where(place <= self.degree, taken, 0.0)
