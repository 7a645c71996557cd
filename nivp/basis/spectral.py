"""Functions of one axis, held by their values at the nodes of a quadrature rule.

A periodic basis is a Fourier series on even nodes. Any other is a polynomial on Gauss nodes in s,
with x ∝ arcsin(αs) (Kosloff and Tal-Ezer 1993). That map spreads the nodes nearly evenly, so that
fewer are needed and explicit steps can be longer. In both, the quadrature and the derivative
obey integration by parts exactly (summation by parts).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import legendre

from nivp.basis.quadrature import gauss_legendre

if TYPE_CHECKING:
    from nivp.basis.orthogonal import NodalBasis

MAX_LENGTH_RATIO = 4  # `transfer` adds at most this many times the old nodes, for a longer interval


@dataclass(frozen=True)
class SpectralBasis:
    low: float
    high: float
    periodic: bool
    count: int  # odd, if periodic
    precision: float  # the relative error that the map may add

    @property
    def length(self) -> float:
        return self.high - self.low

    @cached_property
    def nodes(self) -> np.ndarray:
        if self.periodic:
            return self.low + self.length * (np.arange(self.count) + 0.5) / self.count
        unit = np.arcsin(self._alpha * gauss_legendre(self.count)[0]) / np.arcsin(self._alpha)
        return self.low + self.length * (unit + 1) / 2

    @cached_property
    def weights(self) -> np.ndarray:
        """Of the quadrature for the integral over the interval."""
        if self.periodic:
            return np.full(self.count, self.length / self.count)
        return gauss_legendre(self.count)[1] * self._stretch

    @property
    def norm_weights(self) -> np.ndarray:
        """Of the inner product in which an equation is projected on the functions."""
        return self.weights

    def density(self, x: np.ndarray) -> np.ndarray:
        """That inner product's weight."""
        return np.ones(len(x))

    def count_at_spacing(self, low: float, high: float) -> float:
        """How many nodes the whole interval would hold, at their spacing between two places."""
        return self.count

    def modes(self, x: np.ndarray) -> np.ndarray:
        """(points, count): the Fourier or Legendre functions, from smooth to fine."""
        unit = (np.asarray(x, float) - self.low) / self.length
        if self.periodic:
            degrees = np.arange(self.count)
            angles = 2 * np.pi * unit[:, None] * ((degrees + 1) // 2) - np.pi / 2 * (degrees % 2)
            return np.cos(angles)
        s = np.sin(np.arcsin(self._alpha) * (2 * unit - 1)) / self._alpha
        return legendre.legvander(s, self.count - 1)

    @cached_property
    def synthesis(self) -> np.ndarray:
        """From the weights of the modes to the values at the nodes."""
        return self.modes(self.nodes)

    @cached_property
    def analysis(self) -> np.ndarray:
        """The inverse of `synthesis`."""
        tests = self.synthesis.T * (1.0 if self.periodic else gauss_legendre(self.count)[1])
        return tests / np.sum(tests * self.synthesis.T, axis=1, keepdims=True)

    @cached_property
    def derivative(self) -> np.ndarray:
        """The differentiation matrix D (count, count), from the values at the nodes to the slopes.

            periodic:   Dᵢⱼ = (π / length) (−1)ⁱ⁻ʲ / sin(π (i − j) / count)
            otherwise:  Dᵢⱼ = (λⱼ / λᵢ) / (sᵢ − sⱼ) / (dx/ds)ᵢ,    λⱼ = (−1)ʲ √((1 − sⱼ²) wⱼ)

        These hold for i ≠ j, and each row sums to zero. The λ are the barycentric weights of the
        Gauss nodes s, whose quadrature weights are w.
        """
        gaps = np.subtract.outer(np.arange(self.count), np.arange(self.count))
        if self.periodic:
            sines = np.sin(np.pi * gaps / self.count) + np.eye(self.count)
            return np.pi / self.length * (gaps != 0) * (-1.0) ** gaps / sines
        roots, weights = gauss_legendre(self.count)
        barycentric = (-1.0) ** np.arange(self.count) * np.sqrt((1 - roots**2) * weights)
        matrix = barycentric / barycentric[:, None] / (roots[:, None] - roots + (gaps == 0))
        return (matrix - np.diag(matrix.sum(axis=1))) / self._stretch[:, None]

    def __call__(self, x: np.ndarray, order: int = 0) -> np.ndarray:
        """(points, count): from the values at the nodes to a derivative at x; zero outside."""
        inside = np.abs(np.asarray(x) - (self.low + self.high) / 2) <= (0.5 + 1e-12) * self.length
        table = self.analysis @ np.linalg.matrix_power(self.derivative, order)
        return inside[:, None] * (self.modes(np.clip(x, self.low, self.high)) @ table)

    def resized(self, count: int) -> "SpectralBasis":
        return replace(self, count=count | 1 if self.periodic else count)

    def fit(self, nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(count, points): the least-squares map from values on a finer rule for the interval."""
        tests = self.modes(nodes).T * weights
        return self.synthesis @ np.linalg.solve(tests @ self.modes(nodes), tests)

    def transfer(self, old: "NodalBasis") -> np.ndarray:
        """(count, old.count): the projection of another basis's functions."""
        finer = self.resized(
            self.count + int(old.count * min(self.length / old.length, MAX_LENGTH_RATIO))
        )
        return self.fit(finer.nodes, finer.weights) @ old(finer.nodes)

    @property
    def _alpha(self) -> float:
        """The map's parameter, α = sech(log(precision) / count) (Kosloff and Tal-Ezer 1993)."""
        return float(1 / np.cosh(np.log(self.precision) / self.count))

    @cached_property
    def _stretch(self) -> np.ndarray:
        """dx/ds at the nodes."""
        slope = self._alpha / np.sqrt(1 - (self._alpha * gauss_legendre(self.count)[0]) ** 2)
        return self.length / 2 * slope / np.arcsin(self._alpha)
