"""The extent, the coordinate and the weight of each open axis, from the paths that leave the box.

The solution in the box depends on the data only where its paths go, and on an error there only in
proportion to the chance that they do. A place that they reach with the chance exp(−z²/2) is said
to lie z standard deviations out. So rare a path cannot be drawn, but with its noise made λ times
as loud it is one of z / λ standard deviations (Freidlin and Wentzell 1984).
"""

import math
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtri

from nivp.paths.coordinates import FARTHEST, Coordinate, coordinate_for, lingering, natural_end
from nivp.paths.diffusion import diffusion_of, has_paths
from nivp.paths.simulation import Simulation
from nivp.problem.analysis.probes import scatter
from nivp.problem.analysis.travel import NONLINEAR_SAFETY
from nivp.problem.language.trees import jets
from nivp.problem.model import Pde
from nivp.progress import Tree

DEVIATIONS = (0.0, 2.0, 4.0, 6.0, 8.0)  # at which the reach of the paths is measured
PATHS = 2048  # that are simulated for each of those
MANY_AXES, MANY_AXES_DIVISOR = 8, 8  # from so many axes on, PATHS is divided by this
MOMENTS_DIVISOR = 4  # PATHS is divided by this for the paths' mean and spread
FULL_SPAN_SHARE = 0.5  # of the paths, that run over the whole span if the equation depends on time
FARTHEST_SHARE = 0.02  # the reach is the distance that this share of the paths exceeds
# Each further deviation reaches at least this share of the box and of the drift's reach further,
# so that the weight falls smoothly where the paths have no noise.
LEAST_SPREAD = 0.02
FARTHEST_LOGARITHM = 20.0  # beyond a face, in a logarithmic coordinate
GENTLEST = 0.15  # of the box: the least distance over which Galerkin's weight falls by a deviation
LEAST_DENSITY = 1e-24  # so that dividing by its root stays harmless
AGES = 8  # shares of the span after which the paths' mean and spread are kept


@dataclass(frozen=True)
class OpenAxis:
    """One axis of the box and what lies beyond its faces. Checkpoints hold these names.

    Attributes:
        low, high: The faces of the box.
        coordinate: The y(x) in which the paths spread about evenly.
        ends: On each side, the x at which the axis ends: the face itself if that is not open, a
            natural end, or None.
        reach: On each side, how far beyond the face the paths get, in y, at each of `DEVIATIONS`.
            It takes no account of `ends`, and is empty if the axis ends at the face.
        means, spreads: The mean and the standard deviation in y of paths that start evenly in the
            box, after 0, 1/AGES, … 1 of the span.
        lingering: On each side, the power and the scale with which paths gather at its end.
    """

    low: float
    high: float
    coordinate: Coordinate
    ends: tuple[float | None, float | None]
    reach: tuple[tuple[float, ...], tuple[float, ...]]
    means: tuple[float, ...] = ()
    spreads: tuple[float, ...] = ()
    lingering: tuple[tuple[float, float], ...] = ((0.0, 0.0), (0.0, 0.0))

    @property
    def is_open(self) -> bool:
        """Whether paths leave the box along it."""
        return any(self.reach)

    def extent(self, chance: float) -> tuple[float, float]:
        """The interval in x that paths leave with no more than this chance."""
        deviations = math.sqrt(-2 * math.log(chance))
        return self.place(0, deviations), self.place(1, deviations)

    def place(self, side: int, deviations: float) -> float:
        """The x that lies so many standard deviations beyond a face, or else the axis's end."""
        face, end = (self.low, self.high)[side], self.ends[side]
        if not self.reach[side]:
            return face
        distance = np.interp(deviations, DEVIATIONS, self.reach[side])
        x = float(self.coordinate.inverse(self.coordinate(face) + (2 * side - 1) * distance))
        return x if end is None else min(x, end) if side else max(x, end)

    def deviations(self, x: np.ndarray) -> np.ndarray:
        """How many standard deviations out each x lies: zero in the box and where drift leads."""
        y, total = self.coordinate(x), np.zeros(np.shape(x))
        for outward, face, reach in zip((-1, 1), (self.low, self.high), self.reach, strict=True):
            if reach:
                beyond = outward * (y - self.coordinate(face))
                inside = PchipInterpolator(reach, DEVIATIONS)(np.clip(beyond, reach[0], reach[-1]))
                slope = (DEVIATIONS[-1] - DEVIATIONS[-2]) / (reach[-1] - reach[-2])
                total += inside + slope * np.maximum(beyond - reach[-1], 0)
        return total

    def weight(self, x: np.ndarray) -> np.ndarray:
        """exp(−z²/2), the chance that paths get to x. As a density in x it needs dy/dx too."""
        return np.exp(-(self.deviations(x) ** 2) / 2)

    def density(self, x: np.ndarray) -> np.ndarray:
        """A weight for Galerkin's method, as a density in x.

        It is one in the box, and more towards an end at which the paths gather.

        Under a weight w, transport at the speed b amplifies errors at the rate b w′/w. So the
        drift's reach counts as one more standard deviation here, and the weight falls gently.
        """
        length = self.coordinate(self.high) - self.coordinate(self.low)
        drift = max([GENTLEST * length, *(reach[0] for reach in self.reach if reach)])
        first, last = (
            tuple(np.hypot(np.multiply(DEVIATIONS, drift), np.subtract(r, r[0]))) if r else ()
            for r in self.reach
        )
        stretch = self.coordinate.slope(x) / self.coordinate.slope(np.clip(x, self.low, self.high))
        for end, far, (power, scale) in zip(
            self.ends, (self.high, self.low), self.lingering, strict=True
        ):
            if power and end is not None:
                stretch *= np.maximum((abs(far - end) + scale) / (abs(x - end) + scale), 1) ** power
        return np.asarray(replace(self, reach=(first, last)).weight(x) * stretch + LEAST_DENSITY)

    def tree(self) -> Tree:
        lists = {name: list(getattr(self, name)) for name in ("ends", "means", "spreads")}
        return asdict(self) | lists | {"reach": [list(side) for side in self.reach]}

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        (first, last), (before, after) = tree["ends"], tree["reach"]
        return cls(
            tree["low"],
            tree["high"],
            Coordinate(**tree["coordinate"]),
            (first, last),
            (tuple(before), tuple(after)),
            tuple(tree["means"]),
            tuple(tree["spreads"]),
            tuple((power, scale) for power, scale in tree["lingering"]),
        )


def open_faces(pde: Pde) -> list[tuple[int, int]]:
    """Each (axis, side) beyond which all the fields go on, and matter to the box.

    Where another field ends at a face, an open one only flows out. Potentials end with the box.
    """
    return [
        (axis, side)
        for axis, side in np.ndindex(pde.dimension, 2)
        if all(pde.is_open(name, axis, side) for name in pde.fields)
        and not pde.is_parameter(axis)
        and not any(axis in own.axes for own in pde.potentials.values())
    ]


@lru_cache(maxsize=4)
def open_axes(pde: Pde) -> tuple[OpenAxis, ...] | None:
    """One for every axis, or None if the problem has no open face or no paths."""
    faces = open_faces(pde)
    if not faces or not has_paths(pde):
        return None
    diffusions = [diffusion_of(pde, name) for name in pde.fields]
    box = [(float(axis.low), float(axis.high)) for axis in pde.axes]
    natural = [
        [natural_end(diffusions, k, side) if (k, side) in faces else None for side in (0, 1)]
        for k in range(pde.dimension)
    ]
    coordinates = [coordinate_for(diffusions, k, pair) for k, pair in enumerate(natural)]
    ends = [
        (pair[0] if (k, 0) in faces else low, pair[1] if (k, 1) in faces else high)
        for k, (pair, (low, high)) in enumerate(zip(natural, box, strict=True))
    ]
    limits = np.array([_limits(*each) for each in zip(box, coordinates, ends, strict=True)])
    limits[[axis.periodic for axis in pde.axes]] = -np.inf, np.inf
    simulations = [Simulation(each, coordinates, limits) for each in diffusions]
    # Paths may take the solution's values from other places only if no axis has a natural end.
    swapped = not any(end is not None for pair in natural for end in pair)
    reach = np.max([_reach(each, swapped) for each in simulations], axis=0)
    means, spreads = _moments(simulations[0])
    return tuple(
        OpenAxis(
            low,
            high,
            own,
            ends[k],
            (
                () if ends[k][0] == low else _rising(reach[:, k, 0], own(high) - own(low)),
                () if ends[k][1] == high else _rising(reach[:, k, 1], own(high) - own(low)),
            ),
            tuple(means[:, k].tolist()),
            tuple(spreads[:, k].tolist()),
            tuple(
                lingering(diffusions[0], k, side, end)
                if end is not None and own.linear
                else (0.0, 0.0)
                for side, end in enumerate(natural[k])
            ),
        )
        for k, ((low, high), own) in enumerate(zip(box, coordinates, strict=True))
    )


def _limits(
    box: tuple[float, float], own: Coordinate, ends: tuple[float | None, float | None]
) -> tuple[float, float]:
    """The least and the greatest x that a simulated path may take."""
    first, last = own(box[0]), own(box[1])
    farthest = FARTHEST * (last - first) if own.linear else FARTHEST_LOGARITHM
    low, high = own.inverse(first - farthest), own.inverse(last + farthest)
    return (
        low if ends[0] is None else max(low, ends[0]),
        high if ends[1] is None else min(high, ends[1]),
    )


def _reach(simulation: Simulation, swapped: bool) -> np.ndarray:
    """(DEVIATIONS, d, 2): how far beyond each face the paths get, in the axis's coordinate.

    Along each axis a third of them start on either face. Where the equation changes with time,
    half of them begin at earlier times, from which the solution is saved too.
    """
    diffusion, rng = simulation.diffusion, np.random.default_rng(0)
    pde, levels = diffusion.pde, len(DEVIATIONS) if diffusion.has_noise else 1
    count = PATHS // MANY_AXES_DIVISOR if pde.dimension >= MANY_AXES else PATHS
    box = np.array([(axis.low, axis.high) for axis in pde.axes])
    half = np.clip(rng.uniform(-1, 2, (count // 2, pde.dimension)), 0, 1)
    shares = np.tile(np.vstack([half, 1 - half]), (levels, 1))
    begins = np.where(
        (rng.random(len(half)) < FULL_SPAN_SHARE) | pde.autonomous,
        np.inf,
        rng.uniform(pde.start, pde.end, len(half)),
    )
    nonlinear = any(len(axes) and jets(tree) for axes, tree in diffusion.trees.items())
    least = most = x = box[:, 0] + shares * (box[:, 1] - box[:, 0])
    # The farthest place of a path exceeds z twice as often as its last place does.
    typical = -ndtri(FARTHEST_SHARE * 3 / 2)
    for _, places in simulation.paths(
        x,
        rng,
        begins=np.tile(begins, 2 * levels),
        loudness=np.array(DEVIATIONS[:levels]) / typical,
        frozen=np.arange(len(x)) % 2 == 0 if nonlinear and swapped else None,
    ):
        least, most = np.minimum(least, places), np.maximum(most, places)
    reach = np.zeros((len(DEVIATIONS), pde.dimension, 2))
    for k, own in enumerate(simulation.coordinates):
        beyond = np.array([own(box[k, 0]) - own(least[:, k]), own(most[:, k]) - own(box[k, 1])])
        beyond = beyond.reshape(2, levels, count)
        reach[:levels, k] = np.quantile(beyond, 1 - FARTHEST_SHARE, axis=2).T
        reach[0, k] = beyond[:, 0].max(axis=1)
    return np.maximum(reach, 0) * (NONLINEAR_SAFETY if nonlinear else 1)


def _rising(reach: np.ndarray, length: float) -> tuple[float, ...]:
    """The reach at `DEVIATIONS`, made to rise strictly: see LEAST_SPREAD. The box has `length`."""
    least = LEAST_SPREAD * (length + reach[0]) * np.diff(DEVIATIONS)
    result = [float(reach[0])]
    for measured, step in zip(reach[1:], least, strict=True):
        result.append(float(max(measured, result[-1] + step)))
    return tuple(result)


def _moments(simulation: Simulation) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation (AGES + 1, d) in y of paths from all over the box."""
    pde, ages, means, spreads = simulation.diffusion.pde, [], [], []
    for t, x in simulation.paths(
        scatter(pde.axes, PATHS // MOMENTS_DIVISOR).T, np.random.default_rng(1)
    ):
        y = np.stack([own(x[:, k]) for k, own in enumerate(simulation.coordinates)], axis=1)
        ages.append(pde.end - t)
        means.append(y.mean(axis=0))
        spreads.append(y.std(axis=0))
    nearest = np.abs(np.subtract.outer(np.linspace(0, ages[-1], AGES + 1), ages)).argmin(axis=1)
    return np.array(means)[nearest], np.array(spreads)[nearest]
