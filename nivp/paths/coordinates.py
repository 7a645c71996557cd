"""Where an open axis ends by itself, and the coordinate in which its paths spread evenly.

An axis ends where its diffusion vanishes, as that of a price or a variance does at zero, or where
a coefficient or the initial condition has a pole or is undefined. No path gets past such a place,
and the equation needs no condition there (Fichera 1956).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from nivp.paths.diffusion import Diffusion
from nivp.problem.analysis.probes import at_points, moments, scatter
from nivp.problem.language.program import Program
from nivp.problem.language.trees import depends_on, jets
from nivp.problem.model import Pde, Values

FARTHEST = 100.0  # lengths of the axis beyond a face, within which an end is looked for
LINES = 8  # parallel to the axis, on all of which it must end at the same place
SCAN, ZOOM, ZOOMS = 384, 65, 9  # points of the first search; points and rounds of its refinement
FLAT = 1e-3  # the relative variation over a round of refinement, below which no zero is near
VANISHED = 1e-9  # a variance, or a pole's reciprocal, below this share of its size in the box
# An end that is nearer to the box than this share of its length counts as one of its faces. A
# logarithm is then taken about a point that lies SHIFT lengths beyond it.
TOUCHING, SHIFT = 0.02, 0.25
FINEST_LAYER = 1 / 256  # of the axis: the least scale on which paths count as gathering at an end
NEAREST = 1e-3  # lengths of the axis beyond a face: the first point of the search after the face
INSIDE_DEPTHS = (0.1, 0.3, 0.7)  # lengths inside a face, at which the size in the box is sampled
MOST_CANDIDATES = 4  # the local minima of the first search that are refined
END_DIGITS = 9  # an end is rounded to so many digits below the leading one of the axis's length
FELLER_DISTANCE = 1e-6  # lengths of the axis from an end, at which Feller's ratio is evaluated
LEAST_FELLER_RATIO = -0.01  # below this the drift carries paths out at an end, and none gather
LAYER_SPAN_DIVISOR = 4  # paths gather within the distance that the drift covers in span / this
# A speed is proportional to the distance from an end if its values at these two distances, in
# lengths of the axis, have a ratio below PROPORTIONAL_RATIO. A line gives 0.01, a square root 0.1.
PROBE_DISTANCES, PROPORTIONAL_RATIO = (1e-4, 1e-2), 0.015


@dataclass(frozen=True)
class Coordinate:
    """y = log(x − below) − log(above − x). A term whose origin is None is left out, and with
    neither y = x. So a price has y = log S, and a share between 0 and 1 has its logit.
    Checkpoints hold these names."""

    below: float | None = None
    above: float | None = None

    @property
    def linear(self) -> bool:
        return self.below is None and self.above is None

    def __call__(self, x: Values, xp: ModuleType = np) -> Values:
        if self.linear:
            return x
        rising = 0.0 if self.below is None else xp.log(x - self.below)
        return rising - (0.0 if self.above is None else xp.log(self.above - x))

    def inverse(self, y: Values, xp: ModuleType = np) -> Values:
        if self.above is None:
            return y if self.below is None else self.below + xp.exp(y)
        if self.below is None:
            return self.above - xp.exp(-y)
        return self.below + (self.above - self.below) / (1 + xp.exp(-y))

    def slope(self, x: Values) -> Values:
        """dy/dx."""
        return 1 + 0 * x if self.linear else sum(1 / abs(x - at) for at in self._origins)

    def curvature(self, x: Values) -> Values:
        """d²y/dx²."""
        return sum((-1 / ((x - at) * abs(x - at)) for at in self._origins), 0 * x)

    @property
    def _origins(self) -> list[float]:
        return [at for at in (self.below, self.above) if at is not None]


def natural_end(diffusions: Sequence[Diffusion], axis: int, side: int) -> float | None:
    """The first place at or beyond a face where the axis ends, if there is one."""
    pde = diffusions[0].pde
    own, outward = pde.axes[axis], 2 * side - 1
    face, length = own.high if side else own.low, own.high - own.low
    distances = length * np.append(0, np.geomspace(NEAREST, FARTHEST, SCAN))
    found = [
        _first_zero(size, face + outward * distances, length) for size in _sizes(diffusions, axis)
    ]
    ends = [end for end in found if end is not None]
    return min(ends, key=lambda end: outward * end) if ends else None


def coordinate_for(
    diffusions: Sequence[Diffusion], axis: int, ends: Sequence[float | None]
) -> Coordinate:
    """Logarithmic about each end from which the paths move in proportion to their distance."""
    own = diffusions[0].pde.axes[axis]
    length = own.high - own.low
    origins: list[float | None] = []
    for inward, face, end in zip((1, -1), (own.low, own.high), ends, strict=True):
        if end is None or not all(_proportional(d, axis, end, inward * length) for d in diffusions):
            origins.append(None)
        elif abs(face - end) < TOUCHING * length and not _has_pole(diffusions[0].pde, axis, end):
            origins.append(end - inward * SHIFT * length)
        else:
            origins.append(end if end != face else None)
    return Coordinate(*origins)


def feller_ratio(diffusion: Diffusion, axis: int, side: int, end: float) -> tuple[float, float]:
    """2b/a′ and b at a natural end, for the inward drift b and the variance a′·distance.

    Paths reach the end if the ratio is below one (Feller 1951). Without noise it is not a number.
    """
    pde, inward = diffusion.pde, 1 - 2 * side
    distance = FELLER_DISTANCE * (pde.axes[axis].high - pde.axes[axis].low)
    x, times = points_along(pde, axis, np.array([end + inward * distance]))
    with np.errstate(all="ignore"):
        found = diffusion.coefficients(diffusion.at_start(x), x, times)
        drift = inward * found.drift[:, axis]
        ratio = 2 * distance * np.median(drift / found.volatility[:, axis] ** 2)
    return float(ratio), float(np.median(drift))


def lingering(diffusion: Diffusion, axis: int, side: int, end: float) -> tuple[float, float]:
    """How paths gather at a natural end: their density goes as (distance + scale)^−power.

    The solution varies on no finer scale than the drift covers in a part of the span.

    Returns:
        The power, which is zero if they do not gather, and the scale.
    """
    pde, (ratio, drift) = diffusion.pde, feller_ratio(diffusion, axis, side, end)
    if not LEAST_FELLER_RATIO < ratio < 1:
        return 0.0, 0.0
    finest = FINEST_LAYER * (pde.axes[axis].high - pde.axes[axis].low)
    return min(1 - ratio, 1.0), max(drift * (pde.end - pde.start) / LAYER_SPAN_DIVISOR, finest)


def points_along(pde: Pde, axis: int, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points (LINES × places, d) on lines along an axis, and a time for each."""
    x = np.repeat(scatter(pde.axes, LINES).T, len(places), axis=0)
    x[:, axis] = np.tile(places, LINES)
    return x, np.repeat(moments(pde, LINES), len(places))


def _sizes(diffusions: Sequence[Diffusion], axis: int) -> list[Callable[[np.ndarray], np.ndarray]]:
    """Functions of the axis that fall to zero, or are not a number, where it ends."""
    pde, sizes = diffusions[0].pde, []

    def on_lines(trees: list, reduce: Callable) -> Callable[[np.ndarray], np.ndarray]:
        program = Program(dict(enumerate(trees)))

        def size(places: np.ndarray) -> np.ndarray:
            x, times = points_along(pde, axis, places)
            found = [each + 0 * times for each in program({}, list(x.T), times, np).values()]
            return np.asarray(reduce(np.reshape(found, (-1, len(places)))))

        return size

    variances = [each.trees[axis, axis] for each in diffusions if (axis, axis) in each.trees]
    if variances and all(depends_on(tree, axis) and not jets(tree) for tree in variances):
        sizes.append(on_lines(variances, lambda values: values.max(axis=0)))
    data = [start.tree for start in pde.initial.values() if start.tree is not None]
    data += [d.trees[k] for d in diffusions for k in ((), (axis,), (axis, axis)) if k in d.trees]
    for tree in data:
        if depends_on(tree, axis) and not jets(tree):
            sizes.append(on_lines([tree], _reciprocal))
    return sizes


def _reciprocal(values: np.ndarray) -> np.ndarray:
    """1 / max |values| over the lines, (lines, places) -> (places,). It is zero at a pole."""
    with np.errstate(all="ignore"):
        return np.asarray(1 / np.abs(values).max(axis=0))


def _first_zero(
    size: Callable[[np.ndarray], np.ndarray], places: np.ndarray, length: float
) -> float | None:
    """The first of the places, refined, at which a size touches zero or stops being positive."""
    values = size(places)
    inside = size(places[:1] - np.sign(places[1] - places[0]) * length * np.array(INSIDE_DEPTHS))
    typical = np.min(inside, where=inside > 0, initial=np.inf)
    for index in _candidates(values)[:MOST_CANDIDATES]:
        near, found, least = places, index, values[index]
        for _ in range(ZOOMS):
            near = np.linspace(near[max(found - 1, 0)], near[min(found + 1, len(near) - 1)], ZOOM)
            closer = size(near)
            bad = ~(closer > 0)
            found = int(bad.argmax() if bad.any() else closer.argmin())
            least = closer[found]
            if not bad.any() and closer.max() < (1 + FLAT) * least:
                break
        if not least > VANISHED * min(typical, 1e300):
            digits = END_DIGITS - int(np.floor(np.log10(length)))
            return float(np.round(near[found], digits)) + 0.0
    return None


def _candidates(values: np.ndarray) -> list[int]:
    """The indices of the local minima, up to that of the first value that is not positive."""
    bad = ~(values > 0)
    last = int(bad.argmax()) if bad.any() else len(values) - 1
    dips = np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:])) + 1
    first = [0] if values[0] < values[1] and last else []
    return first + [int(k) for k in dips if k < last] + ([last] if bad.any() else [])


def _proportional(diffusion: Diffusion, axis: int, end: float, inward: float) -> bool:
    """Whether the noise, or without any the drift, falls like the distance from an end."""
    x, times = points_along(diffusion.pde, axis, end + inward * np.array(PROBE_DISTANCES))
    found = diffusion.coefficients(diffusion.at_start(x), x, times)
    speeds = found.volatility if (axis, axis) in diffusion.trees else np.abs(found.drift)
    near, far = speeds[:, axis].reshape(LINES, 2).max(axis=0)
    return bool(near < PROPORTIONAL_RATIO * far)


def _has_pole(pde: Pde, axis: int, end: float) -> bool:
    x, _ = points_along(pde, axis, np.array([end]))
    starts = (at_points(start, list(x.T), pde.start) for start in pde.initial.values())
    return not all(np.isfinite(values).all() for values in starts)
