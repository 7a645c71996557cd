"""Gaussian radial basis functions of one axis, evenly spaced by h.

    φᵢ(x) = exp(-((x - xᵢ) / (WIDTH h))² / 2)

They converge spectrally, down to a saturation error that WIDTH sets (Maz'ya and Schmidt 1996).
"""

from dataclasses import dataclass
from types import ModuleType

import numpy as np

from nivp.problem.model import Values

WIDTH = 1.5  # the standard deviation in spacings: wider is ill-conditioned, narrower ripples
OUTSIDE = 4  # centres beyond each face, which make the basis accurate to about 1e-8 up to it
CUTOFF = 12  # standard deviations from its centre, beyond which a Gaussian is set to zero


@dataclass(frozen=True)
class GaussianBasis:
    """`count` Gaussians on an interval. Checkpoints hold these names."""

    low: float
    high: float
    periodic: bool
    count: int

    @property
    def spacing(self) -> float:
        """The distance h between centres. A centre lies on each face."""
        gaps = self.count if self.periodic else self.count - 1 - 2 * OUTSIDE
        return (self.high - self.low) / gaps

    def __call__(self, x: Values, order: int = 0, xp: ModuleType = np) -> Values:
        """The derivative of this order of each function: x (…) -> (…, count).

        On a periodic axis, each function is the sum of its three images nearest to x.
        """
        position = (x - self.low)[..., None] / self.spacing - xp.arange(self.count)
        if self.periodic:
            nearest = position - self.count * xp.round(position / self.count)
            images = [nearest - self.count, nearest, nearest + self.count]
        else:
            images = [position + OUTSIDE]
        total = sum(gaussian(image / WIDTH, order, xp) for image in images)
        return total / (WIDTH * self.spacing) ** order


def gaussian(r: Values, order: int, xp: ModuleType) -> Values:
    """The derivative of this order of g(r) = exp(−r²/2), in the shape of r.

    It follows from the Hermite recurrence g⁽ⁿ⁺¹⁾ = −r g⁽ⁿ⁾ − n g⁽ⁿ⁻¹⁾.
    """
    # The cut-off avoids denormal numbers, which slow matrix products down a hundredfold.
    previous, current = 0.0, xp.where(xp.abs(r) < CUTOFF, xp.exp(-(r**2) / 2), 0.0)
    for degree in range(order):
        previous, current = current, -r * current - degree * previous
    return current
