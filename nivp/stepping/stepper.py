"""What the time loop needs from a method of time stepping."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from nivp.problem.model import Event
from nivp.progress import Tree

FIRST_SHARE = 1 / 20  # of the way to the next stop: the most that a first step covers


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
    `figures` and `accept`. At the time of an event it calls `measure`, `apply` and `measure`. A
    segment ends with one more `measure`. The loop may save `weights` and `memory()` after any
    `accept`, and a stepper made from those must go on bit for bit.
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

    @property
    def cost(self) -> float | None:
        """About the seconds that one core takes for an `attempt` and its share of the other calls.

        It is worked out from counts, such as of operations and iterations, and never from a clock.
        With None, the loop guesses it from the number of parameters.
        """
        return None

    @property
    def hindrance(self) -> str | None:
        """Why the steps are short or costly now, and what a user can do, in full sentences.

        The loop asks when it gives up on a run. With None it falls back on `remedy`.
        """
        return None

    def change_method(self) -> bool:
        """The work ahead is out of proportion: turn to another method, if one may serve.

        Returns whether it did. If so, the loop judges the new method afresh.
        """
        return False

    def first_step(self, room: float, pace: float, tolerance: float) -> float:
        """The size to try at the start and after an event, with the next stop `room` ahead.

        It solves (h pace)^order = tolerance, for pace = |f(u)| / |u|, up to FIRST_SHARE × room.
        """
        return 1 / max(pace / tolerance ** (1 / self.order), 1 / (FIRST_SHARE * room))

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

    def apply(self, event: Event) -> None:
        """Replace the fields by `event.apply` of themselves, at `weights.time`.

        The error estimate must be carried through the event, and gain the error of representing
        its result. Only a kind that serves "events" is asked.
        """
        raise NotImplementedError(f"{type(self).__name__} does not apply events")

    def rescale(self, factor: float) -> None:
        """Multiply all fields by a positive factor, to normalise them on the way to a steady state.

        The part of the error that is a multiple of the solution is gone with that, and should
        leave the estimate. `measure` comes next. Only a kind that serves "steady" is asked.
        """
        raise NotImplementedError(f"{type(self).__name__} does not rescale its fields")

    @abstractmethod
    def memory(self) -> Tree:
        """All but the weights that steers later steps, with the error estimate. Later steps must
        not change the tree that was given out."""
