"""What every basis of one axis offers, and the rule by which its size is chosen.

| Basis | Is | For |
|---|---|---|
| `GaussianBasis` | Evenly spaced Gaussians | Smooth solutions of a `product` network |
| `SplineBasis` | B-splines on cells | Its jumps, kinks and open axes |
| `SpectralBasis` | Fourier modes or mapped Legendre polynomials | Closed axes of a train |
| `OrthogonalBasis` | Polynomials under the paths' weight | Open axes of a train |
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np


class AxisBasis(Protocol):
    """`count` functions on the interval from `low` to `high`."""

    @property
    def low(self) -> float: ...
    @property
    def high(self) -> float: ...
    @property
    def periodic(self) -> bool: ...
    @property
    def count(self) -> int: ...

    def __call__(self, x: np.ndarray, order: int = 0) -> np.ndarray:
        """The derivative of each function: x (…) -> (…, count)."""


def condition_row(basis: AxisBasis, side: int, weights: Sequence[float]) -> np.ndarray:
    """(count,): Σₖ weights[k] ∂ᵏφ at the low (0) or the high (1) end, for each function φ."""
    end = np.array([(basis.low, basis.high)[side]])
    return np.asarray(sum(weight * basis(end, k)[0] for k, weight in enumerate(weights)))


@dataclass(frozen=True)
class SizeRule:
    """A basis is large enough if a somewhat coarser one would hold the solution too.

    The norm of what that coarser basis cannot hold is the tail. A basis whose tail passes the
    tolerance grows by a fixed factor.

    Attributes:
        kept: The coarser basis's share of the resolution.
        growth: That factor.
        spare: Functions that are added besides, which matters for a small basis.
    """

    kept: float
    growth: float
    spare: int = 0

    def grown(self, count: int, tail: float, tolerance: float, room: float = np.inf) -> float:
        """The size to go on with, before rounding. It grows by the factor `room` at most."""
        return count * min(self.growth, room) + self.spare if tail > tolerance else count
