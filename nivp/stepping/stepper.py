"""What the time loop needs from a method of time stepping."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from nivp.progress import Tree


@dataclass(frozen=True)
class Weights:
    """An ansatz at one time. The `params` move, and the `layout` says what they mean."""

    layout: Tree
    params: Any  # an array, or nested lists and dicts of arrays; a step may change their shapes
    time: float


@dataclass(frozen=True)
class Fitted:
    weights: Weights
    error: float  # relative L2 distance from the target, on points that the fit did not use
    memory: Tree  # all else that the steps go on from


class Measurement(NamedTuple):
    """The solution's condition between two steps."""

    residual: float  # |∂u/∂t - f(u)| / |f(u)|
    error_estimate: float  # of the relative L2 error so far
    pace: float  # |f(u)| / |u|, which sizes the first step of a run


class Stepper(ABC):
    """Advances weights in time, and estimates its own error.

    For each step the loop calls `measure`, `review`, `attempt` until the error is small enough,
    `figures` and `accept`. A segment ends with one more `measure`. The loop may save `weights` and
    `memory()` after any `accept`, and a stepper made from those must go on bit for bit.
    """

    weights: Weights  # at the present time; its arrays may be on a device
    remedy = "raise `tolerance`"  # what a user can do when the steps collapse

    @property
    @abstractmethod
    def method(self) -> str:
        """Its name, for the results."""

    @property
    @abstractmethod
    def order(self) -> int:
        """The power of h with which the error that `attempt` gives falls."""

    @property
    def max_step(self) -> float:
        """A limit that the error does not show, such as that of stability."""
        return math.inf

    @property
    def prefers_equal_steps(self) -> bool:
        """Whether a step reuses work, such as a factorisation, if its size does not change."""
        return False

    @abstractmethod
    def measure(self, remaining: float) -> Measurement:
        """Look at the present solution, `remaining` before the segment's end. It may change the
        weights, as by giving them a finer basis."""

    def review(self, step: float, taken: int, remaining: float) -> None:  # noqa: B027
        """Change the method or its limit, knowing the next `step` and how many were `taken`."""

    @abstractmethod
    def attempt(self, h: float) -> float:
        """Try a step, and give its error relative to the solution: infinite if it failed."""

    def figures(self) -> dict[str, float]:
        """Further columns for this step's row of the history."""
        return {}

    @abstractmethod
    def accept(self, time: float) -> None:
        """Keep the last attempt. It ends at `time`, which may differ from t + h by rounding."""

    def skip_to(self, time: float) -> None:
        """Cross a jump in the data, to a time that is later by little more than rounding. A rate
        that was kept from the last step no longer holds. `measure` comes next."""
        self.weights = replace(self.weights, time=time)

    @abstractmethod
    def memory(self) -> Tree:
        """All but the weights that steers later steps, with the error estimate. Later steps must
        not change the tree that was given out."""
