"""Piecewise polynomials of one axis, as B-splines with multiple knots (de Boor 1978).

With edges at the jumps and kinks of a function, and cells that shrink towards its fine detail, they
converge as fast as polynomials do on a smooth function: the hp version of finite elements.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import null_space
from scipy.special import roots_legendre

from nivp.paths.axes import OpenAxis
from nivp.paths.coordinates import Coordinate


@dataclass(frozen=True)
class SplineBasis:
    """Polynomials on the cells between `edges`. Checkpoints hold these names."""

    edges: tuple[float, ...]  # at least three on a periodic axis
    periodic: bool
    degree: int
    # The number of derivatives that are continuous at an edge; -1 if the value is not.
    smoothness: int
    # Of an axis that is covered as far as its paths go. The faces of the box are then edges, and
    # the functions are orthonormal under its `density`.
    beyond: OpenAxis | None = None
    # At each end, whether its cell holds only three functions, in place of a condition. They are
    # 1, x and x², or with one of the `exponents` κ they are 1, y and exp(κy) in the coordinate y.
    extrapolated: tuple[bool, bool] = (False, False)
    exponents: tuple[float | None, float | None] = (None, None)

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
        """(constraints, count): functionals that vanish on what the `extrapolated` cells hold."""
        rows, unit = [np.empty((0, self.count))], (roots_legendre(self.degree + 1)[0] + 1) / 2
        for side in np.flatnonzero(self.extrapolated):
            low, high = self.edges[-2:] if side else self.edges[:2]
            x, held = low + (high - low) * unit, [unit**0, unit, unit**2]
            if exponent := self.exponents[side]:
                y = self.coordinate(x) - self.coordinate(low)
                held[1:] = y, np.expm1(exponent * y) - exponent * y
            rows.append(null_space([each / np.linalg.norm(each) for each in held]).T @ self(x))
        return np.vstack(rows)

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
        period, once = self.high - self.low, inner[: -self.per_cell]
        turns, places = np.divmod(np.arange(-extra, len(inner) + extra), len(once))
        knots = once[places] + period * turns
        knots[extra:][: len(inner)] = inner  # without the rounding of low + period
        return np.asarray(knots)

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
