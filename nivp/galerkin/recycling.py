"""A first guess for CG from earlier solutions, where one J serves many right sides.

The guess is V c, with c minimising |J V c - f|² + μ |V c|² over the last few velocities V (Fischer
1998). On the stages of Runge-Kutta steps that extrapolates in time, to a high order.
"""

import jax
import numpy as np
from jax import Array

from nivp.galerkin.jacobian import Jacobian

KEPT = 12  # velocities: two steps of RK45
RESOLVED = 1e-11  # the share of the largest singular value below which a combination is rounding


class Recycler:
    """The last few velocities, and their images under J."""

    def __init__(self, velocities: list[np.ndarray]) -> None:
        self.velocities = velocities
        self.images: list[np.ndarray] = []  # J v, for the first of those
        self.jacobian: Jacobian | None = None

    def add(self, velocity: Array) -> None:
        dropped = max(len(self.velocities) + 1 - KEPT, 0)
        self.velocities = [*self.velocities[dropped:], np.asarray(velocity)]
        self.images = self.images[dropped:]

    def guess(self, jacobian: Jacobian, rate: Array, shift: float) -> np.ndarray:
        """The combination of the stored velocities that best solves the new problem.

        Args:
            jacobian: J. The images J v are computed again only if it is another object.
            rate: The weighted right side f, (chunks, size).
            shift: μ.

        Returns:
            V c, (parameters,); or zero if anything is not finite.
        """
        if jacobian is not self.jacobian:
            self.jacobian, self.images = jacobian, []
        self.images += [np.ravel(_image(jacobian, v)) for v in self.velocities[len(self.images) :]]
        basis, wanted = np.array(self.velocities), np.ravel(rate)
        stacked = np.hstack([self.images, shift**0.5 * basis]).T
        if not (np.isfinite(stacked).all() and np.isfinite(wanted).all()):
            return np.zeros(basis.shape[1])
        return np.linalg.lstsq(stacked, np.pad(wanted, (0, basis.shape[1])), RESOLVED)[0] @ basis


@jax.jit
def _image(jacobian: Jacobian, vector: Array) -> Array:
    return jacobian.sweep(lambda factors: (None, factors.apply(vector)))[1]
