"""An estimate of the error that needs no reference."""

import math
from dataclasses import dataclass

import numpy as np

from nivp.stepping.dynamics import Defect

COARSE_STEP = 1e-3  # a companion's error, at which the step itself is no better


@dataclass
class Budget:
    """The error so far by source, each relative to the size of the solution."""

    fit: float
    smooth_fit: float = 0.0  # the part of it that lasts, even under diffusion
    refits: float = 0.0
    residual: float = 0.0  # ∫ |J v - f| / |u| dt
    open_step: float = 0.0  # the last step, until its end has been measured
    step_sum: float = 0.0
    step_squares: float = 0.0
    drift: float | None = None  # where the errors are followed, it replaces those two
    unresolved: float | None = None  # where it is measured, it replaces `fit` and `residual`
    dilution: float = 1.0  # the solution's size over its norm, which includes any offset

    def observe(self, defect: Defect) -> None:
        """Take the measurements at the present time."""
        if defect.unresolved is not None:
            lasting = max(self.fit * float(np.max(defect.lasting)), self.smooth_fit)
            left = lasting if self.drift is None else 0.0
            self.unresolved = math.hypot(float(np.max(defect.unresolved / defect.size)), left)
        norm = defect.size if defect.norm is None else defect.norm
        self.dilution = float(np.max(np.where(norm > 0, defect.size / np.maximum(norm, 1e-300), 0)))

    def add_step(self, h: float, error: float, defect: Defect) -> None:
        """Take a step, and the defect at its start. `end_step` takes the one at its end."""
        self.residual += h / 2 * float(np.max(defect.error_rates))
        self.open_step = h
        self.step_sum += error
        # A step is one order better than its companion, so it gains on it as both shrink.
        self.step_squares += (error * min(error / COARSE_STEP, 1.0) ** (1 / 5)) ** 2

    def end_step(self, defect: Defect) -> None:
        self.residual += self.open_step / 2 * float(np.max(defect.error_rates))
        self.open_step = 0.0

    def add_refit(self, error: float) -> None:
        self.refits = math.hypot(self.refits, error)

    @property
    def total(self) -> float:
        """Relative to the solution's size, as the errors of fits are."""
        # A step's estimate is that of its lower-order companion. Many short steps err far less
        # than those add up to, but a few long ones were seen to err several times as much.
        stepping = max(3 * math.sqrt(self.step_squares), 0.1 * self.step_sum)
        stepping = stepping if self.drift is None else self.drift
        spatial = (
            math.hypot(self.fit, self.residual) if self.unresolved is None else self.unresolved
        )
        return math.hypot(spatial, stepping, self.refits)

    @property
    def estimate(self) -> float:
        """Relative to the solution's norm, as the reported error is."""
        return self.total * self.dilution


def relative_residual(defect: Defect) -> float:
    """|J v - f| / |f|, with each field in units of its size."""
    rate = float(np.linalg.norm(defect.rate / defect.size))
    return float(np.linalg.norm(defect.residual / defect.size)) / rate if rate > 0 else 0.0
