"""Paths of an equation before it is solved, to learn where they go. They need not be precise."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nivp.paths.coordinates import Coordinate
from nivp.paths.diffusion import Diffusion, diffusion_of
from nivp.problem.analysis.features import find_features
from nivp.problem.analysis.probes import at_points, initial_partial, scatter
from nivp.problem.model import Event, Partial, Pde, Values

STEPS = 32  # even ones over the span; the edges of pulses and jumps in time come on top
MOST_EDGES = 96  # of the data in time, that steps end on
# Towards a steady state paths are followed for this many crossings of the box, or until a discount
# has taken this many e-foldings of their weight.
CROSSINGS, E_FOLDINGS, STEADY_STEPS = 20.0, 6.0, 128
FALLBACK_SIZE = 1e-6  # stands for the standard deviation of an initial condition that is constant


def step_times(pde: Pde) -> np.ndarray:
    """From the end back to the start, through every event and the edges of every pulse."""
    if pde.steady:
        return np.linspace(pde.end, pde.end - _settling_time(pde), STEADY_STEPS + 1)
    edges = find_features(pde, ["equations"]).time.edges
    edges = edges[:: -(-len(edges) // MOST_EDGES)]
    instants = [t for event in pde.events for t in event.times]
    even = np.linspace(pde.start, pde.end, STEPS + 1)
    return np.unique(np.concatenate([even, edges, instants]))[::-1]


def _settling_time(pde: Pde) -> float:
    """How long the paths of a steady problem are followed.

    Paths cross an axis of length L at the rate |b| / L + (σ / L)². The time is that of CROSSINGS
    crossings of the slowest axis, or of E_FOLDINGS of a negative reaction c if that is shorter.
    """
    diffusion, x = diffusion_of(pde), scatter(pde.axes, STEPS).T
    found = diffusion.coefficients(diffusion.at_start(x), x, pde.end)
    lengths = np.array([axis.high - axis.low for axis in pde.axes])
    rates = np.nanmean(np.abs(found.drift) / lengths + (found.volatility / lengths) ** 2, axis=0)
    slowest = np.min(rates, where=rates > 0, initial=np.inf) if (rates > 0).any() else 1.0
    return float(1 / max(slowest / CROSSINGS, -np.nanmax(found.reaction) / E_FOLDINGS))


@dataclass(frozen=True)
class Simulation:
    """Paths in the `coordinates` of the axes, kept between the `limits` (d, 2) of each."""

    diffusion: Diffusion
    coordinates: Sequence[Coordinate]
    limits: np.ndarray

    def paths(
        self,
        x: np.ndarray,
        rng: np.random.Generator,
        *,
        begins: np.ndarray | float = np.inf,
        loudness: np.ndarray | float = 1.0,
        frozen: np.ndarray | None = None,
    ) -> Iterator[tuple[float, np.ndarray]]:
        """Each of the `step_times`, with the positions (n, d) of the paths from the points x.

        In y = g(x) a step is Heun's in the drift g′b + ½ g″a (Itô), and Euler's in the noise.

        Args:
            x: Where the paths begin, (n, d).
            rng: The source of the noise.
            begins: The time at which each path begins, (n,). It rests until then.
            loudness: Factors on the noise, (m,), to reach rare places with few paths. The paths
                fall into m equal groups, which share their noise. In each, the second half has the
                opposite noise of the first.
            frozen: For a nonlinear equation, which paths evaluate the coefficients with fixed
                partials, drawn from those of the initial condition, (n,). The other paths read the
                initial condition wherever they are.
        """
        pde, times = self.diffusion.pde, step_times(self.diffusion.pde)
        first = {} if frozen is None else self._any_partials(x, rng)
        copies = np.size(loudness)
        louder = np.repeat(loudness, len(x) // copies)[:, None]

        def motion(x: np.ndarray, t: float, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            partials = self.diffusion.at_start(x)
            if frozen is not None:
                partials = {p: np.where(frozen, first[p], own) for p, own in partials.items()}
            return self._motion(partials, x, t, normal)

        yield float(times[0]), x
        for late, early in pairwise(times):
            x = self._after_events(x, late, rng)
            h = (late - early) * np.reshape(np.asarray(begins) >= late, (-1, 1))
            middle, y = (late + early) / 2, self._mapped(x)
            half = rng.standard_normal((len(x) // copies // 2, x.shape[1]))
            normal = np.sqrt(h) * louder * np.tile(np.vstack([half, -half]), (copies, 1))
            drift, kick = motion(x, middle, normal)
            change = motion(self._placed(y + h * drift + kick), middle, normal)[0] - drift
            # Where the drift pulls back strongly, this damping gives the trapezoidal rule.
            pull = -np.sum(change * drift, axis=1) / (np.sum(drift**2, axis=1) + 1e-300)
            x = self._placed(y + h * (drift + change / (2 + np.maximum(pull, 0)[:, None])) + kick)
            for k, axis in enumerate(pde.axes):
                if axis.periodic:
                    x[:, k] = axis.low + (x[:, k] - axis.low) % (axis.high - axis.low)
            yield float(early), x

    def _any_partials(self, x: np.ndarray, rng: np.random.Generator) -> dict[Partial, np.ndarray]:
        """The start's partials at the points x, shuffled, since the solution's values travel.

        A derivative that starts at zero need not stay so, and gets a random size.
        """
        pde, order, found = self.diffusion.pde, rng.permutation(len(x)), {}
        for (name, axes), values in self.diffusion.at_start(x).items():
            found[name, axes] = values[order]
            if axes and not values.any():
                size = np.std(at_points(initial_partial(pde, (name, ())), list(x.T), pde.start))
                volume = np.prod([pde.axes[k].high - pde.axes[k].low for k in axes])
                found[name, axes] = (size or FALLBACK_SIZE) / volume * rng.standard_normal(len(x))
        return found

    def _motion(
        self, partials: dict[Partial, np.ndarray], x: np.ndarray, t: float, normal: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The drift and the random displacement in the axes' coordinates, each (n, d)."""
        with np.errstate(all="ignore"):
            found = self.diffusion.coefficients(partials, x, t)
            drift, kick = found.drift, found.noise(normal)
            for k, own in enumerate(self.coordinates):
                if not own.linear:
                    slope, bend = own.slope(x[:, k]), own.curvature(x[:, k])
                    drift[:, k] = slope * drift[:, k] + bend * found.volatility[:, k] ** 2 / 2
                    kick[:, k] *= slope
        return np.nan_to_num(drift.clip(-1e100, 1e100)), np.nan_to_num(kick.clip(-1e100, 1e100))

    def _after_events(self, x: np.ndarray, t: float, rng: np.random.Generator) -> np.ndarray:
        """Each path jumps to one of the points that an event at this time reads with `at`."""
        pde = self.diffusion.pde
        for event in (each for each in reversed(pde.events) if each.reads and t in each.times):
            places = _places_read(pde, event, x, t)
            chosen = places[rng.integers(len(places), size=len(x)), np.arange(len(x))]
            x = np.where(np.isfinite(chosen), chosen, x).clip(*self.limits.T)
        return x

    def _mapped(self, x: np.ndarray) -> np.ndarray:
        return np.stack([own(x[:, k]) for k, own in enumerate(self.coordinates)], axis=1)

    def _placed(self, y: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            x = np.stack([own.inverse(y[:, k]) for k, own in enumerate(self.coordinates)], axis=1)
        return np.asarray(x.clip(*self.limits.T))


def _places_read(pde: Pde, event: Event, x: np.ndarray, t: float) -> np.ndarray:
    """(reads, n, d): where an event looks at the solution, to set its value at the points x."""
    places = [x]

    def read(partial: Partial, there: Sequence[Values]) -> Values:
        places.append(np.stack(np.broadcast_arrays(*there, x[:, 0])[:-1], axis=1))
        return initial_partial(pde, partial)(there, pde.start, np)

    event.apply(read, list(x.T), t, np)
    return np.array(places[1:] or places)
