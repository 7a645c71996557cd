"""The interface of the methods that advance a train by one step."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nivp.ansatz.tensor_train.system import System
from nivp.linalg.train.algebra import Train

FAILURES = (FloatingPointError, OverflowError, np.linalg.LinAlgError)  # of a step that is too long


class Request(NamedTuple):
    """The step that is asked for."""

    t: float
    h: float
    ranks: Sequence[Sequence[int]]  # to work with, by unknown and bond
    sizes: Sequence[float]  # by unknown, what its errors are measured against
    tolerance: float  # of the step's error
    rounding: float  # what the rounding after it may drop
    rng: np.random.Generator  # for the directions by which ranks grow
    number: int  # of the steps before it
    checked: bool = True  # whether to estimate its error


class Step(NamedTuple):
    """The part of the unknowns that meets homogeneous boundary conditions, after a step."""

    trains: list[Train]
    errors: list[Train] | None = None  # the difference from an embedded method's, by unknown
    other_errors: Sequence[float] = (0.0,)  # the norms of any that those leave out


class Integrator(ABC):
    order: int  # the power of h with which the estimated error of a step falls
    costly_estimate = False  # whether so few steps are `checked` that the rest must be extrapolated
    first_share = 1.0  # of the usual first step

    def joint_core(self, system: System) -> int | None:
        """If the unknowns share all cores but one, the index of that."""
        return None

    def allowance(self, share: float, spent: float) -> float:
        """The factor on the tolerance of a step that covers this `share` of the span, when the
        error so far is `spent` times the run's tolerance."""
        return 1.0

    def spare_ranks(self, system: System) -> list[int]:
        """By bond, the rank that it needs beyond the solution's, to find new directions."""
        return [0] * (len(system.grid.axes) - 1)

    @abstractmethod
    def step(self, system: System, trains: list[Train], request: Request) -> Step:
        """Advance trains that meet the homogeneous boundary conditions."""

    def twin_step(self, system: System, trains: list[Train], request: Request) -> list[Train]:
        """The twin's step. If `step` gives no `errors` for the twin to take on, this must itself
        err a few times as much."""
        return self.step(system, trains, request._replace(checked=False)).trains
