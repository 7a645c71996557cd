"""An estimate of the error of Dirac-Frenkel dynamics that needs no reference.

    error² ≈ fit² + (∫ |J v - f| / |u| dt)² + temporal² + Σ refit²

The integral is the a posteriori bound for an equation that does not amplify errors (Lubich 2008,
From Quantum to Classical Molecular Dynamics, section II.1). The sources are taken as independent.
"""

import math
from dataclasses import dataclass

import numpy as np

from nivp.stepping.dynamics import Defect

# The embedded error estimate e of a step belongs to the lower of its two orders, and the step keeps
# the higher, so Σ e can overstate the error a hundredfold. These three constants correct for that.
# They are empirical: `temporal` is typically three times the true error. It cannot see errors that
# the equation amplifies, such as the drifting phase of a pendulum, and then falls far short.
COARSE_STEP = 1e-3  # the e from which on the higher order is no better than the lower
SAFETY = 3.0  # on errors that add as independent ones
COHERENT_SHARE = 0.1  # of each e, that is taken to add up with one sign


@dataclass
class Budget:
    """The error so far by source, relative to the solution's size. Checkpoints hold these names."""

    fit: float
    refits: float = 0.0
    residual: float = 0.0  # ∫ |J v - f| / |u| dt, by the trapezoidal rule
    open_step: float = 0.0  # the length of the last step, until its end has been measured
    step_sum: float = 0.0  # Σ e
    step_squares: float = 0.0  # the sum of squares in `temporal`
    dilution: float = 1.0  # |u less its constant offset| / |u|, the largest of any field

    def observe(self, defect: Defect) -> None:
        """Update `dilution` from the norms at the present time."""
        ratios = defect.size / np.maximum(defect.norm, 1e-300)
        self.dilution = float(np.max(np.where(defect.norm > 0, ratios, 0)))

    def add_step(self, h: float, error: float, defect: Defect) -> None:
        """Add a step of length h with the embedded error estimate `error`.

        `defect` is that at the step's start, and gives the first half of the trapezoidal rule.
        """
        self.residual += h / 2 * float(np.max(defect.error_rates))
        self.open_step = h
        self.step_sum += error
        self.step_squares += (error * min(error / COARSE_STEP, 1.0) ** (1 / 5)) ** 2

    def end_step(self, defect: Defect) -> None:
        """Add the second half of the trapezoidal rule, from the defect at the last step's end."""
        self.residual += self.open_step / 2 * float(np.max(defect.error_rates))
        self.open_step = 0.0

    def add_refit(self, error: float) -> None:
        self.refits = math.hypot(self.refits, error)

    @property
    def spatial(self) -> float:
        """The error of the fit and of the residual, which smaller steps would not lower."""
        return math.hypot(self.fit, self.residual)

    @property
    def temporal(self) -> float:
        """max(SAFETY √Σ (e (e / COARSE_STEP)^⅕)², COHERENT_SHARE Σ e) over the steps.

        For RK45 e ∝ h⁵ and the step's own error ∝ h⁶, hence the fifth root; for the lower
        orders that errs on the safe side. The first term governs a few long steps, which can err
        more than their e, and the second many short ones.
        """
        return max(SAFETY * math.sqrt(self.step_squares), COHERENT_SHARE * self.step_sum)

    @property
    def total(self) -> float:
        """Relative to the solution's size, as the errors of fits are."""
        return math.hypot(self.spatial, self.temporal, self.refits)

    @property
    def estimate(self) -> float:
        """Relative to the solution's norm, as the reported error is."""
        return self.total * self.dilution
