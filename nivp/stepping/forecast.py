"""The work that is still to come, projected from the recent steps by counts and not by a clock."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

WINDOW_SECONDS = 12.0  # the least work in a window, over which the pace (progress / work) is found
WINDOWS = 3  # the number of recent windows that a projection uses
SPEEDING = 1.5  # the gain in pace from one window to the next that is expected to go on
# A run whose pace keeps falling, to this share of its mean, has its projection multiplied.
SLOWED, SLOWING_FACTOR = 0.1, 3.0


@dataclass
class Forecast:
    """Work is in nominal seconds: what one core would take. Checkpoints hold these names."""

    work: float = 0.0  # so far
    marks: list[list[float]] = field(default_factory=list)  # [work, time] at windows' edges
    changes: int = 0  # how often the method was changed because the projected work was too great

    def add(self, seconds: float, before: float, after: float, patience: float) -> bool:
        """Record a step that took `seconds` of work, from the time `before` to the time `after`.

        Windows are shortened so that WINDOWS of them fit in `patience`, the work that is allowed.

        Returns:
            Whether the step closed a window and there are enough of them for a projection.
        """
        if not self.marks:
            self.marks = [[self.work, before]]
        self.work += seconds
        least = min(WINDOW_SECONDS, patience / WINDOWS)
        if self.work - self.marks[-1][0] < least:
            return False
        self.marks = [*self.marks[-WINDOWS:], [self.work, after]]
        return len(self.marks) > WINDOWS

    def forget(self) -> None:
        """The recent steps no longer say what later ones will cost."""
        self.marks = []

    def remaining(self, progress: Callable[[float], list[float]]) -> float:
        """The nominal seconds that the rest of the run needs.

        `progress` gives the share of the run before a time, by several measures. The one that
        promises the least work counts, so that a brief stretch of fine detail in the data is not
        mistaken for the pace of the rest.
        """
        work, times = zip(*self.marks, strict=True)
        return min(_remaining(work, shares) for shares in zip(*map(progress, times), strict=True))


def _remaining(work: tuple[float, ...], progress: tuple[float, ...]) -> float:
    """Extrapolate the work to the progress 1, from both at the edges of the recent windows.

    At the better pace p of the last two windows, the rest takes s = (1 − progress) / p. If the pace
    has just grown by a factor g > SPEEDING, it is taken to do so in every window of work w, and the
    geometric series gives w log(1 + (g − 1) s / w) / log g.
    """
    paces = [
        (later - earlier) / (more - less)
        for (earlier, later), (less, more) in zip(pairwise(progress), pairwise(work), strict=True)
    ]
    if not (best := max(paces[-2:])) > 0:
        return math.inf
    seconds, window = (1 - progress[-1]) / best, work[-1] - work[-2]
    if paces[-1] > SPEEDING * paces[-2] > 0:
        gain = paces[-1] / paces[-2]
        return window * math.log1p(seconds / window * (gain - 1)) / math.log(gain)
    falling = all(later < earlier for earlier, later in pairwise(paces))
    slowed = falling and best < SLOWED * progress[-1] / work[-1]
    return seconds * (SLOWING_FACTOR if slowed else 1.0)
