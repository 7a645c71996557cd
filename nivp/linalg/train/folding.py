"""A train for a function of one running sum, product or extreme, g(a₁(x₁) ∘ ⋯ ∘ a_d(x_d)).

All that the later axes need of the earlier ones is one number, s. So the functions at a bond are
tabulated over s, and each core is their singular value decomposition under the distribution of s.
No points are drawn, and a kink in g costs only what the rank drops.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from nivp.linalg.train.algebra import Measure, Train, orthonormalize, rank_for, reverse, tails, unit

# Values of s at a bond, between which cubics interpolate. A kink's error falls as their square, and
# the cost rises so. Hence the fewer for a long train.
STATES, SHORT_TRAIN = (512, 256), 32
LEAST_ERROR = 1e-7  # relative; singular values from a Gram matrix are no more exact than this


class _States(NamedTuple):
    """s = centre + scale sinh z on even z: dense where s is likely, yet reaching all its values,
    since axes that are correlated take it far beyond what a product measure suggests."""

    centre: float
    scale: float
    ends: tuple[float, float]  # of z
    length: int

    @classmethod
    def covering(cls, values: np.ndarray, mass: np.ndarray, length: int) -> "_States":
        centre = float(mass @ values)
        scale = 2 * float(np.sqrt(mass @ (values - centre) ** 2)) or 1.0
        low, high = np.arcsinh((np.array([values.min(), values.max()]) - centre) / scale)
        return cls(centre, scale, (low, max(high, low + 1e-9)), length)

    @property
    def values(self) -> np.ndarray:
        return self.centre + self.scale * np.sinh(np.linspace(*self.ends, self.length))

    def places(self, values: np.ndarray) -> np.ndarray:
        low, high = self.ends
        shares = (np.arcsinh((values - self.centre) / self.scale) - low) / (high - low)
        return np.clip(shares, 0, 1) * (self.length - 1)


def folded(
    function: Callable[[np.ndarray], np.ndarray],
    combine: np.ufunc,
    parts: Sequence[np.ndarray],
    measure: Measure,
    tolerance: float,
    max_rank: int,
    fineness: float = 1.0,
) -> Train:
    """Build the train of g(a₁(x₁) ∘ ⋯ ∘ a_d(x_d)), for d ≥ 2.

    A pass from the left tabulates the distribution of s at each bond. A pass from the right then
    gives the cores, each by a singular value decomposition under that distribution.

    Args:
        function: g, which acts on each entry of an array.
        combine: The operation ∘, such as `np.add` or `np.maximum`.
        parts: For each axis k, aₖ at its nodes, (nₖ,).
        measure: That in which the error is measured.
        tolerance: The relative error of the whole train.
        max_rank: The cap on each rank.
        fineness: A factor on the number of tabulated values of s.

    Returns:
        The train of the values at the nodes.
    """
    count = round(fineness * STATES[len(parts) > SHORT_TRAIN])
    states, masses, places = [parts[0]], [measure[0]], []
    for part, weights in zip(parts[1:-1], measure[1:], strict=False):
        reached = combine(states[-1], part[:, None]).ravel()
        mass = (weights[:, :, None] * masses[-1][:, None]).reshape(len(weights), -1)
        grid = _States.covering(reached, mass.mean(axis=0), count)
        states.append(grid.values)
        places.append(grid.places(reached))
        nearest = np.rint(places[-1]).astype(int)
        masses.append(np.array([np.bincount(nearest, row, count) for row in mass]))
    cores: Train = []
    grams, table = unit(measure), np.empty(0)
    for k in range(len(parts) - 1, 0, -1):
        reached = combine(states[k - 1], parts[k][:, None])
        values = _cubics(places[k - 1], count) @ table if cores else function(reached)
        root = np.sqrt(measure[k].mean(axis=0))[:, None, None]
        values = (root * values.reshape(*reached.shape, -1)).mT.reshape(-1, reached.shape[1])
        weighted = values * np.sqrt(masses[k - 1].mean(axis=0))
        squares, vectors = np.linalg.eigh(weighted.T @ weighted)
        singular = np.sqrt(np.maximum(squares[::-1], 0))
        error = max(tolerance / np.sqrt(len(parts)), LEAST_ERROR) * tails(singular)[0]
        rank = min(rank_for(singular, error), max_rank)
        basis = np.linalg.qr(weighted @ vectors[:, : -rank - 1 : -1])[0]
        core = basis.reshape(len(root), -1, basis.shape[1]) / root
        core, triangle, grams = orthonormalize(core, measure[k], grams)
        cores.append(core)
        table = values.T @ basis @ triangle.T
    return reverse([*cores, table[:, :, None]])


def _cubics(places: np.ndarray, count: int) -> csr_array:
    """Lagrange interpolation from the states to places among them."""
    first = np.clip(places.astype(int) - 1, 0, count - 4)
    a, b, c, d = (places - first - k for k in range(4))
    weights = np.stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6], axis=1)
    columns, rows = first[:, None] + np.arange(4), 4 * np.arange(len(places) + 1)
    return csr_array((weights.ravel(), columns.ravel(), rows), shape=(len(places), count))
