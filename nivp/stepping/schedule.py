"""Where steps must end, and how long they may be, so that they miss nothing in the data.

A step samples the data at a few times. It would pass over a short pulse, and lose its order at a
jump. So steps stop just before each jump or kink, and go on from just after it; the data are never
read at the jump itself, where they belong to neither side. Steps also end at each event.
"""

import math

import numpy as np

from nivp.problem.analysis.features import find_features
from nivp.problem.model import Event, Pde

# An event this close to a saved time or a segment's end, as a share of the span, falls on it.
SIMULTANEOUS = 1e-10
# More breaks than this come from a table. It is straight between them, so one step may span a row.
TABLE_ROWS = 100
# Steps stop short of a break by a gap that is far above the error of its place, and far below any
# tolerance: this share of the span, or so many units in the last place of the time if that is more.
GAP_SHARE, GAP_ULPS = 1e-12, 1024


class Schedule:
    """The times that matter in a problem's equations, boundary data and events.

    Attributes:
        edges: They cut the span into cells, within each of which the data vary gently.
        breaks: The times at which the data jump or have a kink.
        gap: The distance that steps keep from a break.
        near: The distance within which an event counts as simultaneous with another time.
        events: Each (time, event), in the order in which they are applied.
        marks: The edges and the events' times, by which `progress` counts.
        limits: For each cell, the longest step that may overlap it.
    """

    def __init__(self, pde: Pde) -> None:
        features = find_features(pde, ("equations", "boundary")).time
        self.edges, self.breaks = features.edges, np.union1d(features.breaks, features.jumps)
        rounding = float(np.spacing(max(abs(pde.start), abs(pde.end))))
        self.gap = max(GAP_SHARE * (pde.end - pde.start), GAP_ULPS * rounding)
        self.near = max(SIMULTANEOUS * (pde.end - pde.start), self.gap)
        # The sort is stable, so simultaneous events keep the order in which they were given.
        instants = [(time, event) for event in pde.events for time in event.times]
        self.events = sorted(instants, key=lambda instant: instant[0])
        self.marks = np.union1d(self.edges, [pde.start, pde.end, *(time for time, _ in instants)])
        self.limits = np.diff(self.edges) / 2
        if len(self.breaks) > TABLE_ROWS:
            at_break = np.isin(self.edges, self.breaks)
            self.limits[at_break[:-1] & at_break[1:]] *= 2

    def due(self, t: float, applied: int) -> Event | None:
        """The event to apply at t, when so many have been `applied` since the start."""
        if applied == len(self.events):
            return None
        time, event = self.events[applied]
        return event if t >= time - self.near or self.reached(t, time) else None

    def target(self, wanted: float, applied: int) -> float:
        """The time of the next event, if that comes before the `wanted` time."""
        time = self.events[applied][0] if applied < len(self.events) else math.inf
        return time if time < wanted - self.near else wanted

    def stop(self, t: float, target: float) -> float:
        """The time at which steps from t towards the target end."""
        ahead = self._breaks_between(t, target + self.gap)
        return float(ahead[0] - self.gap) if len(ahead) else target

    def reached(self, t: float, target: float) -> bool:
        """Whether t is the target, or stands for it because the data jump there."""
        near = self._breaks_between(target - 2 * self.gap, target + 2 * self.gap)
        near = near[np.abs(near - target) <= self.gap]
        return t >= target or bool(np.any(t >= near - self.gap))

    def after(self, t: float) -> float:
        """Just after the break that t has come to, or else t."""
        near = self._breaks_between(t - 2 * self.gap, t + 2 * self.gap)
        met = near[(t >= near - self.gap) & (t < near + self.gap)]
        return float(met[-1] + self.gap) if len(met) else t

    def longest(self, t: float) -> float:
        """The longest step from t that is at most half of any cell of the data which it meets.

        A step over a whole cell would undersample a pulse, and its error estimate could miss that.
        """
        first = max(int(np.searchsorted(self.edges, t, side="right")) - 1, 0)
        if len(self.edges) == 2 or first >= len(self.limits):
            return math.inf
        met = slice(first, np.searchsorted(self.edges[:-1], t + self.limits[first]) + 1)
        return float(np.maximum(self.limits[met], self.edges[:-1][met] - t).min())

    def progress(self, t: float) -> list[float]:
        """The share of the run that lies before t: of its time, and of its cells and events."""
        place = np.searchsorted(self.marks, t).clip(1, len(self.marks) - 1)
        early, late = self.marks[place - 1 : place + 1]
        cells = (place - 1 + (t - early) / (late - early)) / (len(self.marks) - 1)
        return [float((t - self.marks[0]) / (self.marks[-1] - self.marks[0])), float(cells)]

    def _breaks_between(self, early: float, late: float) -> np.ndarray:
        """Those in (early, late]."""
        first, last = np.searchsorted(self.breaks, [early, late], side="right")
        return self.breaks[first:last]
