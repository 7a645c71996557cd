"""Choosing the size of each step, for any stepper."""

import math
from dataclasses import dataclass

# After an accepted step. `Controller.accept` has the formula.
SAFETY = 0.9  # the factor on the step that is predicted to just meet the tolerance
ERROR_EXPONENT = 0.85  # α: how strongly the step responds to its own error
LAST_ERROR_EXPONENT = 0.2  # β: how strongly it responds to the error of the step before
MAX_GROWTH = 5.0  # the greatest factor from one step to the next
ERROR_FLOOR = 1e-6  # a smaller error counts as this, so that the factor is finite
LAST_ERROR_FLOOR = 1e-2  # the same for the step before, so that a tiny error does not stop growth
DEAD_BAND_LOW, DEAD_BAND_HIGH = 0.9, 1.3  # factors between these count as 1, if equal steps pay

# After a rejected step.
REJECTION_SAFETY = 0.85  # takes the place of SAFETY
MIN_FACTOR = 0.2  # the least factor on the step

# Near a time at which a step must end.
MAX_STRETCH = 1.02  # the factor by which a step may be lengthened to land on it

# Detecting a stall.
WINDOW = 100  # the number of accepted steps over which progress is measured
STALL_SHARE = 1e-4  # of the remaining time: a window that covers less is too slow
RECOVERY_GROWTH = 1.5  # unless it covers at least this multiple of the window before


@dataclass
class Controller:
    """A proportional-integral (PI) step controller (Gustafsson 1991).

    An error e is a step's local error estimate divided by the tolerance, so that a step is accepted
    if e ≤ 1. Its order k is the power in e ∝ hᵏ. Checkpoints hold the attributes' names.

    Attributes:
        step: The next size to try. It is 0 before the first step, and after an event.
        last_error: The e of the last accepted step, and at least LAST_ERROR_FLOOR.
        steps: The number of accepted steps.
        window_start: The time at which `stalled` last measured the progress, if it has.
        window_advance: The time that the window before `window_start` covered.
    """

    step: float = 0.0
    last_error: float = 1.0
    steps: int = 0
    window_start: float | None = None
    window_advance: float = 0.0

    def size(self, room: float, limit: float = math.inf) -> float:
        """The size h of the next attempt, when a step must end exactly `room` ahead.

        It is `step`, which is first lowered to `limit`. But a room that one step (stretched by up
        to MAX_STRETCH) or two would cover is divided evenly, so that no tiny step is left over.
        """
        self.step = min(self.step, limit)
        if room <= MAX_STRETCH * self.step:
            return room
        return room / 2 if room < 2 * self.step else self.step

    def accept(self, h: float, error: float, order: int, retried: bool, steady: bool) -> None:
        """Set the next step after an accepted one.

            h_next = h min(SAFETY e^(−α / k) e_last^(β / k), MAX_GROWTH)

        Here α is ERROR_EXPONENT and β is LAST_ERROR_EXPONENT. The term in e_last damps the
        oscillation of the step size that a stability limit causes.

        Args:
            h: The size of the accepted step.
            error: Its e.
            order: k.
            retried: Whether an attempt at this step was rejected. The step then does not grow.
            steady: Whether the stepper reuses work between equal steps, such as a factorisation.
                A factor within the dead band is then taken as 1.
        """
        error = max(error, ERROR_FLOOR)
        factor = min(
            SAFETY
            * error ** (-ERROR_EXPONENT / order)
            * self.last_error ** (LAST_ERROR_EXPONENT / order),
            MAX_GROWTH,
        )
        if retried or (steady and DEAD_BAND_LOW < factor < DEAD_BAND_HIGH):
            factor = min(factor, 1.0) if retried else 1.0
        # A step that `size` cut short to land on a given time is no reason to shorten the next.
        shortened = h < self.step and factor >= 1
        self.step = max(h * factor, self.step) if shortened else h * factor
        self.last_error = max(error, LAST_ERROR_FLOOR)
        self.steps += 1

    def reject(self, h: float, error: float, order: int) -> None:
        """Shorten a rejected step: h_next = h max(MIN_FACTOR, REJECTION_SAFETY e^(−1 / k))."""
        self.step = h * max(MIN_FACTOR, REJECTION_SAFETY * error ** (-1 / order))

    def restart(self) -> None:
        """Forget the step size, which says nothing about the solution after an event."""
        self.step, self.last_error = 0.0, 1.0

    def stalled(self, t: float, remaining: float) -> bool:
        """Whether the steps have shrunk so far that the run would never end.

        Call it after each accepted step, with the time t reached and the time `remaining`. Once in
        WINDOW steps it measures the time that they covered. The run has stalled if that is below
        STALL_SHARE of what remains, and has not grown by RECOVERY_GROWTH since the window before.
        """
        if self.steps % WINDOW:
            return False
        advance = remaining if self.window_start is None else t - self.window_start
        stalled = (
            advance < STALL_SHARE * remaining and advance < RECOVERY_GROWTH * self.window_advance
        )
        self.window_start, self.window_advance = t, advance
        return stalled
