"""What the time loop and the restarts need from a kind of network."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jax import Array

from nivp.progress import Tree

# Points (n, d) -> the fields there (n, fields), in the user's units.
Target = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Weights:
    """A network at one time: `layout` is all that stays fixed while the flat `params` move."""

    layout: Tree
    params: np.ndarray
    time: float


@dataclass(frozen=True)
class Fitted:
    weights: Weights
    error: float  # relative L2 distance from the target, on points that the fit did not use
    memory: Tree  # what a dynamics should start from, such as where the solution lies
    smooth_error: float = 0.0  # the part of `error` that diffusion will not soon remove, if known


@dataclass(frozen=True)
class Defect:
    """Root mean squares over the box, on points that the solve did not use; one entry a field."""

    residual: np.ndarray  # of J v - f
    rate: np.ndarray  # of f
    size: np.ndarray  # of u, less any constant offset
    norm: np.ndarray | None = None  # of u itself, if that differs
    # Of the part of u beyond the network's resolution, where a network can measure that. The
    # residual then drives only that part, and does not pile up.
    unresolved: np.ndarray | None = None
    lasting: np.ndarray | float = 1.0  # the share of the residual that the equation does not damp

    @property
    def error_rates(self) -> np.ndarray:
        """How fast the residual adds relative error."""
        return self.lasting * self.residual / self.size


@dataclass(frozen=True)
class Stiffness:
    """The fastest mode of W ≈ ∂θ'/∂θ."""

    radius: float
    undamped: bool = False  # whether it only oscillates
    curable: bool = True  # whether an implicit step can get past it


class Dynamics(ABC):
    """The ODE that moves the parameters of one layout. It remembers samples and warm starts."""

    fixed_samples = False  # if so, a velocity or a resolvent can serve the next step too
    # The errors of the fit and the steps, as the equation has carried, damped or amplified them.
    # Only a dynamics that can afford to take each step twice has it, and keeps it in its memory.
    drift: Array | None = None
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

        `error` is the estimate so far, beside which more units may not be worth their cost.
        """
        return None

    def figures(self) -> dict[str, float]:
        """Diagnostics since `begin`, such as `cg_iterations` (mean a solve) and `eigenvalue`."""
        return {}

    def memory(self) -> Tree:
        """All that steers the next step, as it stands before `begin`."""
        return {}
