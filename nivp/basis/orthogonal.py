"""Polynomials that are orthonormal under a weight, held by their values at its Gauss nodes.

Along an open axis the weight is the spread of the equation's paths, and the variable is the
coordinate y(x) in which they spread evenly. A function that grows towards the ends is then no
harder than one that decays: a quadratic takes three functions.
"""

from dataclasses import asdict, dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.linalg import eigh_tridiagonal

from nivp.basis.quadrature import gauss_legendre, stieltjes
from nivp.basis.spectral import SpectralBasis
from nivp.paths.coordinates import Coordinate
from nivp.progress import Tree

TRANSFER_NODES = 2  # that the rule of a projection has beyond those of the larger basis
SPACING_PROBES = 9  # the places at which `count_at_spacing` looks at the spacing of the nodes
FEWEST_TERMS = 32  # of a cached recurrence. Its length is a power of two, so that bases share it
# The Legendre rule that stands in for the weight has so many nodes, or so many a term if more.
DISCRETE_NODES, NODES_PER_TERM = 256, 3


@dataclass(frozen=True)
class OrthogonalBasis:
    """A nodal basis with the interface of `SpectralBasis`. Checkpoints hold these names.

    Attributes:
        low, high: The interval in x.
        count: The number of functions, which is one more than their highest degree in y.
        coordinate: y(x).
        log_weight: The logarithm of the weight, as a density in y, at evenly spaced y from one
            end of the interval to the other.
    """

    low: float
    high: float
    count: int
    coordinate: Coordinate
    log_weight: tuple[float, ...]

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        coordinate = Coordinate(**tree["coordinate"])
        return cls(tree["low"], tree["high"], tree["count"], coordinate, tuple(tree["log_weight"]))

    @property
    def periodic(self) -> bool:
        return False

    @property
    def length(self) -> float:
        return self.high - self.low

    @cached_property
    def nodes(self) -> np.ndarray:
        first, last = self._ends
        return np.asarray(self.coordinate.inverse(first + (last - first) * (self._roots + 1) / 2))

    @cached_property
    def norm_weights(self) -> np.ndarray:
        """Of the Gauss rule for the mean under the weight. They sum to one."""
        return np.asarray(1 / np.sum(self.synthesis**2, axis=1))

    @cached_property
    def weights(self) -> np.ndarray:
        """The length in x that each node stands for."""
        return np.asarray(self.norm_weights / self.density(self.nodes))

    def density(self, x: np.ndarray) -> np.ndarray:
        """The weight as a probability density in x."""
        first, last = self._ends
        unit = np.exp(_log_density(self.log_weight)(self._unit(x)))
        return np.asarray(unit * 2 / (last - first) * self.coordinate.slope(x))

    def modes(self, x: np.ndarray) -> np.ndarray:
        """(points, count): the orthonormal polynomials, by rising degree."""
        return self._table(self._unit(x), 0)[0]

    @cached_property
    def synthesis(self) -> np.ndarray:
        """From the coefficients of the modes to the values at the nodes."""
        return self._table(self._roots, 0)[0]

    @cached_property
    def analysis(self) -> np.ndarray:
        """The inverse of `synthesis`."""
        return np.asarray(self.synthesis.T * self.norm_weights)

    def __call__(self, x: np.ndarray, order: int = 0) -> np.ndarray:
        """(points, count): from the values at the nodes to a derivative at x; zero outside."""
        x = np.asarray(x, float)
        inside = np.abs(x - (self.low + self.high) / 2) <= (0.5 + 1e-12) * self.length
        x, (first, last) = np.clip(x, self.low, self.high), self._ends
        in_unit = self._table(self._unit(x), order)
        factors = _chain_rule(self.coordinate, x, order)
        modes = sum(
            (factors[k] * (2 / (last - first)) ** k)[:, None] * in_unit[k] for k in range(order + 1)
        )
        return np.asarray(inside[:, None] * (modes @ self.analysis))

    def resized(self, count: int) -> "OrthogonalBasis":
        return replace(self, count=count)

    def fit(self, nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(count, points): the least-squares map under the weight, from values on a finer rule
        for the integral in x."""
        root = np.sqrt(weights * self.density(nodes))
        orthonormal, triangle = np.linalg.qr(root[:, None] * self.modes(nodes))
        return np.asarray(self.synthesis @ np.linalg.solve(triangle, orthonormal.T * root))

    def transfer(self, old: "NodalBasis") -> np.ndarray:
        """(count, old.count): the projection of another basis's functions."""
        finer = self.resized(max(self.count, old.count) + TRANSFER_NODES)
        return np.asarray(self.fit(finer.nodes, finer.weights) @ old(finer.nodes))

    def count_at_spacing(self, low: float, high: float) -> float:
        """How many nodes the whole interval would hold, at their closest between two places."""
        spacing = np.interp(np.linspace(low, high, SPACING_PROBES), self.nodes, self.weights)
        return float(self.length / spacing.min())

    @cached_property
    def _ends(self) -> tuple[float, float]:
        return float(self.coordinate(self.low)), float(self.coordinate(self.high))

    def _unit(self, x: np.ndarray) -> np.ndarray:
        """y, scaled to [−1, 1]."""
        first, last = self._ends
        y = self.coordinate(np.clip(x, self.low, self.high))
        return np.asarray(2 * (y - first) / (last - first) - 1)

    @cached_property
    def _jacobi(self) -> tuple[np.ndarray, np.ndarray]:
        """The diagonal (count,) and the off-diagonal (count − 1,) of the Jacobi matrix."""
        most = max(FEWEST_TERMS, 1 << (self.count - 1).bit_length())
        diagonal, beside = _recurrence(self.log_weight, most)
        return diagonal[: self.count], beside[: self.count - 1]

    @cached_property
    def _roots(self) -> np.ndarray:
        """The eigenvalues of the Jacobi matrix (Golub and Welsch 1969)."""
        return np.asarray(eigh_tridiagonal(*self._jacobi, eigvals_only=True))

    def _table(self, s: np.ndarray, order: int) -> np.ndarray:
        """(order + 1, points, count): the modes and their derivatives in s, by the recurrence."""
        diagonal, beside = self._jacobi
        table = np.zeros((self.count, order + 1, len(s)))
        table[0, 0], orders = 1.0, np.arange(1, order + 1)[:, None]
        for k in range(self.count - 1):
            following = (s - diagonal[k]) * table[k]
            if order:
                following[1:] += orders * table[k, :-1]
            if k:
                following -= beside[k - 1] * table[k - 1]
            table[k + 1] = following / beside[k]
        return table.transpose(1, 2, 0)


NodalBasis = SpectralBasis | OrthogonalBasis


def basis_from_tree(tree: Tree) -> NodalBasis:
    return OrthogonalBasis.from_tree(tree) if "log_weight" in tree else SpectralBasis(**tree)


def basis_tree(basis: NodalBasis) -> Tree:
    if isinstance(basis, SpectralBasis):
        return asdict(basis)
    weight = list(basis.log_weight)
    return asdict(replace(basis, log_weight=())) | {"log_weight": weight}


def _chain_rule(coordinate: Coordinate, x: np.ndarray, order: int) -> np.ndarray:
    """B (order + 1, points) with ∂ₓⁿ = Σₖ B[k] ∂ᵧᵏ: the Bell polynomials in y′, y″, …"""
    if coordinate.linear:
        return np.eye(order + 1)[order][:, None] * np.ones(len(x))
    origins = (1, coordinate.below), (-1, coordinate.above)
    # The Taylor coefficients of y(x + h) − y(x), and of its powers.
    series = np.zeros((order + 1, len(x)))
    for n in range(1, order + 1):
        series[n] = sum(-sign / n / (at - x) ** n for sign, at in origins if at is not None)
    power, found = np.eye(order + 1)[0][:, None] * np.ones(len(x)), []
    for k in range(order + 1):
        found.append(power[order] * np.prod(np.arange(k + 1, order + 1)))
        power = np.array([np.sum(power[: n + 1] * series[n::-1], axis=0) for n in range(order + 1)])
    return np.array(found)


@lru_cache(maxsize=1024)
def _log_density(log_weight: tuple[float, ...]) -> PchipInterpolator:
    """The logarithm of the weight on [−1, 1], scaled to have the integral one."""
    curve = PchipInterpolator(np.linspace(-1, 1, len(log_weight)), log_weight)
    s, rule = gauss_legendre(DISCRETE_NODES)
    curve.c[-1] -= np.log(rule @ np.exp(curve(s)))
    return curve


@lru_cache(maxsize=1024)
def _recurrence(log_weight: tuple[float, ...], count: int) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of the three-term recurrence, on a Legendre rule of many more nodes."""
    s, rule = gauss_legendre(max(DISCRETE_NODES, NODES_PER_TERM * count))
    mass = rule * np.exp(_log_density(log_weight)(s))
    return stieltjes(s, mass / mass.sum(), count)
