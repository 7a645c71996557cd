"""Where steps must end, and how long they may be, so that they miss nothing in the data.

A step samples the data at a few times. It would pass over a short pulse, and lose its order at a
jump. So steps stop just before each jump or kink, and go on from just after it; the data are never
read at the jump itself, where they belong to neither side.
"""

import math

import numpy as np

from nivp.problem.features import find_features
from nivp.problem.model import Pde


class Schedule:
    def __init__(self, pde: Pde) -> None:
        features = find_features(pde, ("equations", "boundary")).time
        self.edges, self.breaks = features.edges, np.union1d(features.breaks, features.jumps)
        # Far above the error of a break's place, and far below any tolerance.
        rounding = float(np.spacing(max(abs(pde.start), abs(pde.end))))
        self.gap = max(1e-12 * (pde.end - pde.start), 1024 * rounding)

    def stop(self, t: float, target: float) -> float:
        """The time at which steps from t towards the target end."""
        ahead = self.breaks[(self.breaks > t) & (self.breaks <= target + self.gap)]
        return float(ahead[0] - self.gap) if len(ahead) else target

    def reached(self, t: float, target: float) -> bool:
        """Whether t is the target, or stands for it because the data jump there."""
        near = np.abs(self.breaks - target) <= self.gap
        return t >= target or bool(np.any(t >= self.breaks[near] - self.gap))

    def after(self, t: float) -> float:
        """Just after the break that t has come to, or else t."""
        met = self.breaks[(t >= self.breaks - self.gap) & (t < self.breaks + self.gap)]
        return float(met[-1] + self.gap) if len(met) else t

    def longest(self, t: float) -> float:
        """The longest step from t that is at most half of any cell of the data which it meets.

        Over whole cells a pulse aliases, while the steps' error estimates cancel across it.
        """
        ahead = self.edges[1:] > t
        if len(self.edges) == 2 or not ahead.any():
            return math.inf
        return float(np.maximum(np.diff(self.edges) / 2, self.edges[:-1] - t)[ahead].min())
