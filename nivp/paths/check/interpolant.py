"""A solution between its stored states, by Lagrange interpolation in time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple, Protocol

import numpy as np

from nivp.problem.model import Partial, Pde

# The least distance between two nodes of a stencil, in lengths of its interval. Closer ones would
# amplify the states' own errors, and more so where the polynomial is extrapolated.
SPACING, EXTRAPOLATED_SPACING = 0.4, 0.8
# With times counted from the last event, no node lies before this share of its interval's start.
# A solution from rough data is far sharper that early, and would spoil the polynomial.
LEAST_AGE = 0.45
EXTRAPOLATED_FEWER_NODES = 2  # how many fewer nodes a stencil has where it extrapolates


class State(Protocol):
    """The solution at one time, after so many `events` since the start."""

    time: float
    events: int

    def partials(
        self, points: np.ndarray, wanted: Sequence[Partial]
    ) -> Mapping[Partial, np.ndarray]: ...


@dataclass(frozen=True)
class Interval:
    """A stretch of time on which the interpolant is one polynomial.

    Attributes:
        early, late: Its ends. They are equal only if the run ends with an event.
        stencil: The indices of the states that the polynomial passes through, the nearest first.
        opens: Whether it follows the start or an event. The solution may have a kink there, so
            that state is no node, and the polynomial is extrapolated from later ones.
    """

    early: float
    late: float
    stencil: tuple[int, ...]
    opens: bool


class Reading(NamedTuple):
    """Of the interpolant at n points and times. Each member is (partials, n)."""

    values: np.ndarray
    rates: np.ndarray  # the derivatives in time
    uncertainty: np.ndarray  # the change in `values` if the stencil loses its farthest node


class Interpolant:
    """Polynomials through up to `nodes` states each, which never reach across an event.

    The `states` rise in time. They hold the one just before each event and the one at the end, and
    neither the one at the start nor, short of the end, one just after an event.
    """

    def __init__(self, pde: Pde, states: Sequence[State], nodes: int) -> None:
        self.field, self.states = pde.fields[0], states
        self.times = np.array([state.time for state in states])
        self.intervals: list[Interval] = []
        for _, group in groupby(range(len(states)), lambda k: states[k].events):
            piece = list(group)
            begins = self.times[piece[0] - 1] if piece[0] else pde.start
            for k in piece:
                early, opens = self.times[k - 1] if k else pde.start, k == piece[0]
                youngest = begins + LEAST_AGE * (early - begins)
                usable = [other for other in piece if self.times[other] >= youngest]
                stencil = self._stencil(
                    k, early, usable, opens, nodes - EXTRAPOLATED_FEWER_NODES if opens else nodes
                )
                self.intervals.append(Interval(float(early), states[k].time, stencil, opens))

    def read(
        self, x: np.ndarray, t: np.ndarray, within: np.ndarray, orders: Sequence[tuple[int, ...]]
    ) -> Reading:
        """Derivatives in space, with one call to each state that is needed.

        Args:
            x: Points, (n, d).
            t: A time for each, (n,).
            within: The index of the interval that each is read in, (n,).
            orders: The axes of each derivative.
        """
        shares: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}
        for index in np.unique(within):
            rows, stencil = np.flatnonzero(within == index), self.intervals[index].stencil
            nodes = self.times[list(stencil)]
            weights, slopes = lagrange(nodes, t[rows])
            fewer = lagrange(nodes[:-1], t[rows])[0] if len(nodes) > 1 else weights
            changes = weights.copy()
            changes[: len(fewer)] -= fewer
            for state, *factors in zip(stencil, weights, slopes, changes, strict=True):
                shares.setdefault(state, []).append((rows, np.array(factors)))
        found = np.zeros((3, len(orders), len(x)))
        wanted = [(self.field, axes) for axes in orders]
        for state, parts in shares.items():
            rows, weights = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
            read = self.states[state].partials(x[rows], wanted)
            found[..., rows] += weights[:, None] * np.array([read[each] for each in wanted])
        return Reading(*found)

    def values(self, x: np.ndarray, t: np.ndarray | float, interval: int) -> np.ndarray:
        """The field (n,) at points (n, d), within one interval."""
        times, within = np.broadcast_to(t, len(x)), np.full(len(x), interval)
        return np.asarray(self.read(x, times, within, [()]).values[0])

    def _stencil(
        self, last: int, early: float, usable: list[int], opens: bool, nodes: int
    ) -> tuple[int, ...]:
        """For the interval from `early` to the state `last`, among the `usable` states."""
        times = self.times
        chosen = [last] if opens else [last, last - 1]
        least = (EXTRAPOLATED_SPACING if opens else SPACING) * (times[last] - early)
        for k in sorted(usable, key=lambda k: abs(2 * times[k] - early - times[last])):
            if len(chosen) < nodes and np.abs(times[chosen] - times[k]).min() > least:
                chosen.append(k)
        return tuple(chosen)


def lagrange(nodes: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lagrange's polynomials ℓⱼ(t) = Πₖ (t − tₖ) / (tⱼ − tₖ) and their slopes, each (nodes, n)."""
    weights, slopes = np.ones((len(nodes), len(t))), np.zeros((len(nodes), len(t)))
    for k, node in enumerate(nodes):
        others = np.arange(len(nodes)) != k
        gaps = (nodes[others] - node)[:, None]
        slopes[others] = (slopes[others] * (t - node) + weights[others]) / gaps
        weights[others] *= (t - node) / gaps
    return weights, slopes
