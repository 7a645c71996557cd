"""Choosing the size of each step, for any stepper."""

import math
from dataclasses import dataclass

WINDOW = 100  # steps over which a stall is judged


@dataclass
class Controller:
    """A proportional-integral step controller (Gustafsson 1991). Checkpoints hold these names.

    With errors e as shares of the tolerance, and of order k in h:

        h_next = 0.9 h e^(-0.85 / k) e_last^(0.2 / k), within [0.2 h, 5 h]
    """

    step: float = 0.0  # the next size to try; 0 before the first, and after an event
    last_error: float = 1.0
    steps: int = 0
    window_start: float | None = None
    window_advance: float = 0.0

    def size(self, room: float, limit: float = math.inf) -> float:
        """The next step, such that equal ones land on the time that is `room` ahead."""
        self.step = min(self.step, limit)
        if room <= 1.02 * self.step:
            return room
        return room / 2 if room < 2 * self.step else self.step

    def accept(self, h: float, error: float, order: int, retried: bool, steady: bool) -> None:
        """Take an accepted step. If `steady`, a small change of size is not worth making."""
        error = max(error, 1e-6)
        # The term in the last error damps the swings that a stability limit causes.
        factor = min(0.9 * error ** (-0.85 / order) * self.last_error ** (0.2 / order), 5.0)
        if retried or (steady and 0.9 < factor < 1.3):
            factor = min(factor, 1.0) if retried else 1.0
        shortened = h < self.step and factor >= 1
        self.step = max(h * factor, self.step) if shortened else h * factor
        self.last_error = max(error, 1e-2)
        self.steps += 1

    def reject(self, h: float, error: float, order: int) -> None:
        self.step = h * max(0.2, 0.85 * error ** (-1 / order))

    def restart(self) -> None:
        """Forget the step size, which says nothing about the solution after an event."""
        self.step, self.last_error = 0.0, 1.0

    def stalled(self, t: float, remaining: float) -> bool:
        """Whether the steps have shrunk so far that the run would never end."""
        if self.steps % WINDOW:
            return False
        advance = remaining if self.window_start is None else t - self.window_start
        stalled = advance < 1e-4 * remaining and advance < 1.5 * self.window_advance
        self.window_start, self.window_advance = t, advance
        return stalled
