"""Paths from the box back to the start, with their weights, through events and along walls."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nivp.paths.axes import open_axes
from nivp.paths.check.derivatives import Derivatives
from nivp.paths.coordinates import Coordinate
from nivp.paths.diffusion import Coefficients
from nivp.problem.analysis.probes import at_points
from nivp.problem.assembly.bounds import clipped
from nivp.problem.model import Condition, Event, Partial, Pde, Region, Values

PERTURBATION = 1e-7  # relative: the step of a difference, for the slope of an event or a level
INSIDE = 1e-9  # how far a path keeps from the natural end of an axis, as a share of the box
MOST_BRANCHES = 16  # into which a path splits next to the start or an event


class Contact(NamedTuple):
    """Paths that meet a wall. The misfit of its condition, times `factor`, adds to their sums."""

    axis: int
    condition: Condition
    sample: int  # the index of the sample that comes next
    paths: np.ndarray  # (m,)
    x: np.ndarray  # (m, d), on the wall
    t: np.ndarray  # (m,)
    factor: np.ndarray  # (m,)


@dataclass
class Samples:
    """Of n paths, one at a random time in each of S cells, from the end back to the start."""

    x: np.ndarray  # (S, n, d)
    t: np.ndarray  # (S, n)
    weights: np.ndarray  # W, (S, n); zero once a path has ended
    lengths: np.ndarray  # of the cells, (S,)
    intervals: np.ndarray  # of the interpolant, that the cells lie in, (S,)
    # (S + 1, n): W times the misfit of the start or an event, by the sample that comes next
    jumps: np.ndarray
    escaped: np.ndarray  # (n,): whether a path left the region in which the problem was solved
    contacts: list[Contact] = field(default_factory=list)


class Walk:
    """Euler-Maruyama steps from one sample to the next, in the coordinates of the axes.

    Their error only misplaces residuals, so it is relative to the residual and not to the solution.
    The solution is taken to be known as far as the paths get with more than the given `chance`.
    """

    def __init__(self, pde: Pde, derivatives: Derivatives, chance: float) -> None:
        self.pde, self.derivatives, self.interpolant = pde, derivatives, derivatives.interpolant
        self.diffusion, self.field = derivatives.diffusion, pde.fields[0]
        self.box = np.array([(axis.low, axis.high) for axis in pde.axes])
        self.walls = [
            (axis, side, condition)
            for axis, side in np.ndindex(pde.dimension, 2)
            for condition in pde.sides[self.field][axis][side]
        ]
        self.curved: dict[int, Coordinate] = {}
        self.ends = np.tile([-np.inf, np.inf], (pde.dimension, 1))
        self.extent = self.ends.copy()
        for k, own in enumerate(open_axes(pde) or ()):
            if not own.coordinate.linear:
                self.curved[k] = own.coordinate
            for side in (side for side in (0, 1) if pde.is_open(self.field, k, side)):
                self.extent[k, side] = own.extent(chance)[side]
                if (end := own.ends[side]) is not None:
                    self.ends[k, side] = end + (1 - 2 * side) * INSIDE * (own.high - own.low)
        instants = [(time, event) for event in pde.events for time in event.times]
        self.events = [event for _, event in sorted(instants, key=lambda instant: instant[0])]

    def cells(self, steps: int) -> list[np.ndarray]:
        """For each interval, falling edges that are at most 1/`steps` of the span apart."""
        longest = (self.pde.end - self.pde.start) / steps
        return [
            np.linspace(each.late, each.early, 1 + math.ceil((each.late - each.early) / longest))
            for each in self.interpolant.intervals
        ]

    def branches(self, steps: int) -> list[int]:
        """How often each interval is crossed.

        Most of the noise arises next to the start and the events, where the interpolant is poor.
        So a path splits there, into branches that take as many samples as all the rest. A path
        that a bound may end does not.
        """
        opens = np.array([each.opens for each in self.interpolant.intervals])
        cells = np.array([len(edges) - 1 for edges in self.cells(steps)])
        count = np.clip(cells[~opens].sum() // max(cells[opens].sum(), 1), 1, MOST_BRANCHES)
        return [int(count) if own and not self.pde.bounds else 1 for own in opens]

    def counts(self, steps: int) -> np.ndarray:
        """The samples that a path takes in each interval."""
        return np.multiply([len(edges) - 1 for edges in self.cells(steps)], self.branches(steps))

    def samples(self, x: np.ndarray, steps: int, rng: np.random.Generator) -> Samples:
        """Follow one path from each of the points x, (n, d)."""
        cells, branches, count = self.cells(steps), self.branches(steps), len(x)
        total = int(self.counts(steps).sum())
        found = Samples(
            x=np.empty((total, *x.shape)),
            t=np.empty((total, count)),
            weights=np.empty((total, count)),
            lengths=np.empty(total),
            intervals=np.empty(total, int),
            jumps=np.zeros((total + 1, count)),
            escaped=np.zeros(count, bool),
        )
        paths = _Paths(self, found, x.copy(), rng)
        for index, interval in reversed(list(enumerate(self.interpolant.intervals))):
            if branches[index] > 1:
                paths.move(np.full(count, interval.late), index)
            fork = paths.x, paths.t, paths.weights / branches[index], paths.coefficients
            for _ in range(branches[index]):  # the last goes on for all
                paths.x, paths.t, paths.weights, paths.coefficients = fork
                for late, early in pairwise(cells[index]):
                    paths.move(rng.uniform(early, late, count), index)
                    paths.record(late - early, index)
                if interval.opens:
                    paths.move(np.full(count, interval.early), index)
                    paths.jump(index)
            paths.weights = paths.weights * branches[index]
        return found

    def coefficients(self, x: np.ndarray, t: np.ndarray, interval: int) -> Coefficients:
        wanted, partials = self.diffusion.partials, {}
        if wanted:
            found = self.derivatives.partials(x, t, np.full(len(x), interval), wanted)
            partials = dict(zip(wanted, found.values, strict=True))
        return self.diffusion.coefficients(partials, x, t)


class _Paths:
    """The present places `x`, times `t` and weights of a walk."""

    def __init__(self, walk: Walk, found: Samples, x: np.ndarray, rng: np.random.Generator) -> None:
        self.walk, self.found, self.rng, self.sample = walk, found, rng, 0
        self.x, self.weights = x, np.ones(len(x))
        self.t = np.full(len(x), walk.interpolant.intervals[-1].late)
        self.coefficients: Coefficients | None = None  # here, unless the paths have just jumped

    def record(self, length: float, interval: int) -> None:
        found, k = self.found, self.sample
        found.x[k], found.t[k], found.weights[k] = self.x, self.t, self.weights
        found.lengths[k], found.intervals[k] = length, interval
        self.sample += 1

    def move(self, t: np.ndarray, interval: int) -> None:
        """One step back to the times t. The weight follows the trapezoidal rule."""
        walk, h = self.walk, (self.t - t)[:, None]
        here = self.coefficients or walk.coefficients(self.x, self.t, interval)
        shift = here.drift * h + here.noise(np.sqrt(h) * self.rng.standard_normal(self.x.shape))
        new, variance = self.x + shift, here.volatility**2 * h
        for k, own in walk.curved.items():  # by Itô's formula
            x = self.x[:, k]
            change = own.slope(x) * shift[:, k] + own.curvature(x) * variance[:, k] / 2
            new[:, k] = own.inverse(own(x) + change)
        self.weights = self.weights * np.exp(here.reaction * h[:, 0] / 2)
        for axis, side, condition in walk.walls:
            self._meet_wall(axis, side, condition, new, t, variance[:, axis], here.reaction)
        if walk.pde.region:
            self._meet_edge(walk.pde.region, new, here, h[:, 0])
        self._place(new)
        self.t, self.coefficients = t, walk.coefficients(self.x, t, interval)
        growth = np.exp(self.coefficients.reaction * h[:, 0] / 2)
        self.weights = np.where(self.weights == 0, 0.0, self.weights * growth)

    def jump(self, interval: int) -> None:
        """Take the misfit of the start or of the events that open an interval, and cross them."""
        walk, pde, states = self.walk, self.walk.pde, self.walk.interpolant.states
        time = walk.interpolant.intervals[interval].early
        after = walk.interpolant.values(self.x, time, interval)
        if not interval:
            wanted = at_points(pde.initial[walk.field], list(self.x.T), pde.start)
            self.found.jumps[self.sample] += _weighted(self.weights, wanted - after)
            return
        events = walk.events[states[interval - 1].events : states[interval].events]
        wanted, places, slopes = self._linearised(events, interval - 1, time)
        self.found.jumps[self.sample] += _weighted(self.weights, wanted - after)
        # A path goes on from one of the places that were read, by the size of the slope there.
        sizes, rows = np.cumsum(np.abs(slopes), axis=0), np.arange(len(self.x))
        chosen = (sizes < self.rng.random(len(rows)) * sizes[-1]).sum(axis=0)
        self.weights = _weighted(self.weights, np.sign(slopes[chosen, rows]) * sizes[-1])
        self._place(places[chosen, rows])
        self.coefficients = None

    def _linearised(
        self, events: Sequence[Event], state: int, time: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What events make of a state, (n,); the m places that they read it at, (m, n, d); and
        the slopes (m, n) of the result by the values there."""
        walk, own, count = self.walk, (self.walk.field, ()), len(self.x)
        places: list[np.ndarray] = []
        values: list[np.ndarray] = []

        def result(perturbed: int, change: float) -> np.ndarray:
            reads = 0

            def read(applied: int, x: Sequence[Values]) -> Values:
                nonlocal reads
                if applied:

                    def earlier(_: Partial, points: Sequence[Values]) -> Values:
                        return read(applied - 1, points)

                    return events[applied - 1].apply(earlier, x, time, np)[walk.field]
                if reads == len(values):
                    places.append(np.stack([np.broadcast_to(each, count) for each in x], axis=1))
                    values.append(walk.interpolant.states[state].partials(places[-1], [own])[own])
                reads += 1
                return values[reads - 1] + (change if reads - 1 == perturbed else 0.0)

            found = np.broadcast_to(read(len(events), list(self.x.T)), count)
            if bounds := walk.pde.bounds.get(walk.field):
                found = clipped(bounds, found, list(self.x.T), time, np)
            return np.asarray(found)

        plain = result(-1, 0.0)
        if not values:  # the field is replaced outright
            return plain, self.x[None], np.zeros((1, count))
        change = PERTURBATION * (np.mean(np.abs(values), where=np.isfinite(values)) or 1.0)
        slopes = [(result(k, change) - plain) / change for k in range(len(values))]
        return plain, np.array(places), np.array(slopes)

    def _meet_wall(
        self,
        axis: int,
        side: int,
        condition: Condition,
        new: np.ndarray,
        t: np.ndarray,
        variance: np.ndarray,
        reaction: np.ndarray,
    ) -> None:
        """End the paths that meet a wall with a given value, and reflect them at any other.

        The least depth of the Brownian bridge over the step is drawn exactly (Lépingle 1995). A
        path is reflected by pushing it back that far, which is the gain of its local time. With
        the condition αu + βu′ = g, a push p along the axis multiplies its weight by exp(pα/β).
        """
        wall, inward = self.walk.box[axis, side], 1 - 2 * side
        before, after = inward * (self.x[:, axis] - wall), inward * (new[:, axis] - wall)
        draw = self.rng.exponential(size=len(t))
        overshoot = (np.sqrt((after - before) ** 2 + 2 * variance * draw) - before - after) / 2
        met = np.flatnonzero((overshoot > 0) & (self.weights != 0))
        share = before[met] / (before[met] + np.abs(after[met]) + 1e-300)  # of the step
        h = (self.t - t)[met]
        x = self.x[met] + share[:, None] * (new[met] - self.x[met])
        x[:, axis] = wall
        factor = self.weights[met] * np.exp(reaction[met] * h * (share - 0.5))
        if not any(condition.weights[1:]):
            factor /= condition.weights[0]
            self.weights[met] = 0.0
        else:
            (on_value, on_slope), push = condition.weights, inward * overshoot[met]
            growth = push * on_value / on_slope
            factor *= -np.expm1(growth) / on_value if on_value else -push / on_slope
            self.weights[met] *= np.exp(growth)
            new[met, axis] += push
        contact = Contact(axis, condition, self.sample, met, x, self.t[met] - share * h, factor)
        self.found.contacts.append(contact)

    def _meet_edge(
        self, region: Region, new: np.ndarray, here: Coefficients, h: np.ndarray
    ) -> None:
        """End the paths that meet the edge of a region, whose value the solution has by design.

        Over a step the region's level is about a Brownian bridge from a to b with some variance v,
        and meets zero with the chance exp(−2ab/v) (Gobet 2000).
        """

        def level(x: np.ndarray) -> np.ndarray:
            return at_points(region.level, list(np.moveaxis(x, -1, 0)), 0.0)

        dimension, before, after = self.x.shape[1], level(self.x), level(new)
        units = np.broadcast_to(np.eye(dimension)[:, None], (dimension, *self.x.shape))
        shifts = here.noise(PERTURBATION * np.sqrt(h)[:, None] * units)
        variance = np.sum(((level(self.x + shifts) - before) / PERTURBATION) ** 2, axis=0)
        stays = (after > 0) & (2 * before * after > variance * self.rng.exponential(size=len(h)))
        self.weights = np.where(stays, self.weights, 0.0)

    def _place(self, new: np.ndarray) -> None:
        """Move the paths that go on. One that leaves what was solved ends, as nothing is known of
        the error there."""
        walk = self.walk
        for k, axis in enumerate(walk.pde.axes):
            if axis.periodic:
                new[:, k] = axis.low + (new[:, k] - axis.low) % (axis.high - axis.low)
        for k, side, _ in walk.walls:
            new[:, k] = (np.minimum if side else np.maximum)(new[:, k], walk.box[k, side])
        new = new.clip(*walk.ends.T)
        inside = ((new >= walk.extent[:, 0]) & (new <= walk.extent[:, 1])).all(axis=1)
        self.found.escaped |= ~inside & (self.weights != 0)
        self.weights = np.where(inside, self.weights, 0.0)
        self.x = np.where((self.weights != 0)[:, None], new, self.x)


def _weighted(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The product, in which a path that has ended counts as zero whatever its value."""
    return np.where(weights == 0, 0.0, weights * values)
