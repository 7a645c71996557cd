"""An ODE θ' = v(θ, t) for flat parameters, as the Runge-Kutta stepper needs it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jax import Array

from nivp.progress import Tree
from nivp.stepping.stepper import Fitted


@dataclass(frozen=True)
class Defect:
    """How well a velocity v = θ' satisfies the equation u_t = f, in which u_t is J v.

    Each is a root mean square over the box, on points that the solve did not use, and is (fields,).
    """

    residual: np.ndarray  # of J v - f
    rate: np.ndarray  # of f
    size: np.ndarray  # of u, less any constant offset
    norm: np.ndarray  # of u itself
    lasting: np.ndarray | float = 1.0  # the share of the residual that the equation does not damp

    @property
    def error_rates(self) -> np.ndarray:
        """How fast the residual adds relative error."""
        return self.lasting * self.residual / self.size

    @property
    def relative_residual(self) -> float:
        """|J v - f| / |f|, with each field in units of its size."""
        rate = float(np.linalg.norm(self.rate / self.size))
        return float(np.linalg.norm(self.residual / self.size)) / rate if rate > 0 else 0.0


@dataclass(frozen=True)
class Stiffness:
    """The fastest mode of W ≈ ∂θ'/∂θ."""

    radius: float  # the spectral radius: an explicit step must be below a few times its inverse
    undamped: bool = False  # whether it only oscillates
    curable: bool = True  # whether an implicit step can get past it


class Dynamics(ABC):
    """The Dirac-Frenkel dynamics of one layout: θ' minimises |J θ' - f|, with J = ∂u/∂θ."""

    fixed_samples = False  # if so, a velocity or a resolvent can serve the next step too
    stiff = False  # if it is known to be, so that explicit steps need no trial
    implicit_cost = 4.0  # of a step, in explicit steps

    @abstractmethod
    def begin(self, params: Array, t: float, draw: int) -> None:
        """Draw the samples for one step. `draw` is different for every step of a run."""

    @abstractmethod
    def velocity(self, params: Array, t: float) -> Array:
        """θ' on the step's samples."""

    @abstractmethod
    def distance(self, params: Array, change: Array, t: float) -> float:
        """The change in u that a small change in θ makes, relative to u, for the worst field."""

    @abstractmethod
    def defect(self, params: Array, velocity: Array, t: float) -> Defect:
        """How far the velocity is from satisfying the equation."""

    @abstractmethod
    def stiffness(self, params: Array, t: float) -> Stiffness:
        """What limits an explicit step here."""

    @abstractmethod
    def resolvent(self, params: Array, t: float, shift: float) -> Callable[[Array], Array]:
        """r -> (I - shift W)⁻¹ r. It steers Newton's method, so it may be approximate."""

    def outgrown(self, params: Array, t: float, defect: Defect, error: float) -> Fitted | None:
        """A larger network with the same values, if this one no longer resolves the solution.

        `error` is the estimate so far, beside which a larger one may not be worth its cost. The
        result's memory is that of its dynamics.
        """
        return None

    def figures(self) -> dict[str, float]:
        """Diagnostics since `begin`, such as `cg_iterations` (mean a solve) and `eigenvalue`."""
        return {}

    @abstractmethod
    def memory(self) -> Tree:
        """Where the samples lie, warm starts, and all else that the next `begin` goes on from."""
