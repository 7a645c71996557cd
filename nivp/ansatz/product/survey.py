"""A problem's data along one axis, on lines that pass through all their features."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from nivp.ansatz.scales import ARRIVING
from nivp.basis import modes
from nivp.basis.refinement import Sampled
from nivp.basis.spline import SplineBasis
from nivp.paths.axes import OpenAxis
from nivp.problem.features import AxisFeatures, Features, Part, find_features
from nivp.problem.model import Axis, Pde, Values
from nivp.problem.probes import at_points, initial_partial, scatter

LINES = 256
SKETCH = 16  # random sums of the lines, which have about the norm of them all
BLIND_CELLS = 128  # on which a Python function is looked at, for want of its features
CONTRADICTION = 1e-3  # of a function's size, between two values that it should have at one place


class Survey:
    """The initial condition, or else the sources, coefficients and boundary values.

    Each of these functions is scaled to a root mean square of one.
    """

    def __init__(
        self, pde: Pde, axes: Sequence[Axis], beyond: Mapping[int, OpenAxis], initial: bool
    ) -> None:
        """`axes` are those that the network covers, and `beyond` weighs some of them."""
        self.beyond = beyond
        parts: list[Part] = ["initial"] if initial else ["equations", "boundary"]
        self.pde, self.initial, self.features = pde, initial, find_features(pde, parts, axes)
        self.opaque = bool(set(self.features.opaque) - {"file"})

    def along(self, axis: int) -> Sampled:
        own, (points, weights) = self.features.axes[axis], self._lines
        known, beyond = self._edges(own), self.beyond.get(axis)
        if beyond:
            known = np.union1d(known, [beyond.low, beyond.high])
        if len(points) == 2 and (self.initial or self.pde.autonomous):
            points, weights = points[:, :1], np.ones((2, 1))
        shares = np.prod(np.delete(weights, axis, 0), axis=0)
        shares /= shares.sum()

        def values(x: np.ndarray) -> list[np.ndarray]:
            position = [x[:, None] if k == axis else row for k, row in enumerate(points[:-1])]
            found = self._functions(position, points[-1])
            found = [each for each in found if np.ndim(each) == 2 and len(each) > 1]
            return [np.nan_to_num(each, posinf=0, neginf=0) + 0 * shares for each in found]

        rule = modes.rule(SplineBasis(tuple(known), False, 4, 0, beyond))
        mean_weights, scales = rule.weights / rule.weights.sum(), []
        for each in values(rule.nodes):
            mean = mean_weights @ each @ shares
            deviation = np.sqrt(mean_weights @ (each - mean) ** 2 @ shares)
            size = deviation if self.initial else np.hypot(deviation, mean)
            if self.initial and beyond:  # errors count against the part that lies in the box
                in_box = rule.box_weights @ each @ shares
                boxed = np.sqrt(rule.box_weights @ (each - in_box) ** 2 @ shares)
                size = max(boxed, ARRIVING * deviation)
            scales.append((mean, 1 / size if deviation > 1e-10 * abs(mean) else 0.0))
        rng = np.random.default_rng(0)
        sketches = rng.standard_normal((len(scales), len(shares), SKETCH)) / SKETCH**0.5

        def profiles(x: np.ndarray) -> np.ndarray:
            total = np.zeros((len(x), SKETCH))
            for each, (mean, scale), sketch in zip(values(x), scales, sketches, strict=True):
                total += (each - mean) * (scale * np.sqrt(shares)) @ sketch
            return total

        return Sampled(profiles, known)

    def jumps_at_seam(self, axis: int) -> bool:
        """Whether some function differs at the two ends of a periodic axis."""
        own = self.pde.axes[axis]
        if not own.periodic:
            return False
        low, high = self.along(axis).profiles(np.array([own.low, own.high]))
        return bool(np.linalg.norm(high - low) > CONTRADICTION)

    def _edges(self, features: AxisFeatures) -> np.ndarray:
        cells = BLIND_CELLS if self.opaque else 8
        even = np.linspace(features.edges[0], features.edges[-1], cells + 1)[1:-1]
        apart = np.abs(even[:, None] - features.edges).min(axis=1) > 1e-3 * (even[1] - even[0])
        return np.union1d(features.edges, even[apart])

    @cached_property
    def _lines(self) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates and time (d + 1, LINES), equally many in each cell, and their weights."""
        edges = [each.edges for each in (*self.features.axes, self.features.time)]
        for k, own in self.beyond.items():
            places = [own.place(side, z) for side in (0, 1) for z in (0, 1, 2, 3)]
            edges[k] = np.union1d(
                edges[k], np.clip([own.low, own.high, *places], *edges[k][[0, -1]])
            )
        numbers = scatter([Axis("", 0, len(own) - 1) for own in edges], LINES + 1)[:, 1:]
        pairs = list(zip(numbers, edges, strict=True))
        points = np.array([np.interp(n, np.arange(len(own)), own) for n, own in pairs])
        weights = np.array([np.diff(own)[n.astype(int)] for n, own in pairs])
        for k, own in self.beyond.items():
            weights[k] *= own.density(points[k])
        return points, weights

    def _functions(self, x: list[Values], t: Values) -> list[Values]:
        pde = self.pde
        if self.initial:
            return [formula(x, pde.start, np) for formula in pde.initial.values()]
        sides = (side for pairs in pde.sides.values() for pair in pairs for side in pair)
        return [
            *pde.rate(self._state, x, t, np).values(),
            *pde.rate.jacobian(self._state, x, t, np).values(),
            *(own.expression(self._state, x, t, np) for own in pde.nonlocals.values()),
            *(bound(x, t, np) for pair in pde.bounds.values() for bound in pair if bound),
            *(condition.value(x, t, np) for side in sides for condition in side),
        ]

    @cached_property
    def _state(self) -> dict:
        """Uniform fields of a typical size, about which the equations are linearised."""
        pde, state = self.pde, {}
        for name, axes in pde.partials:
            values = at_points(
                initial_partial(pde, (name, ())), list(scatter(pde.axes, LINES)), pde.start
            )
            spread = np.ptp(values) or 0.1 * abs(values[0]) or 0.1
            volume = np.prod([pde.axes[k].high - pde.axes[k].low for k in axes])
            typical = 0.37 * spread / volume + (0 if axes else values.min())
            state[name, axes] = np.asarray(0.0 if pde.linear else typical)
        return state


def rough_faces(pde: Pde, axis: int) -> tuple[list[float], list[float]]:
    """The ends of an axis at which diffusion makes a thin layer: at first only, and at any time.

    The first are those whose value contradicts the initial condition. The second have data that
    jump or are narrow, in space or in time.
    """
    first, always, own = [], [], pde.axes[axis]
    for side, place in enumerate((own.low, own.high)):
        inside = list(scatter(pde.axes, LINES))
        face = [0 * row + place if k == axis else row for k, row in enumerate(inside)]
        for name in pde.fields:
            start = pde.initial[name]
            for condition in pde.sides[name][axis][side]:
                found = Features([condition.value.tree], pde.axes, pde.start, pde.end)
                if any(f.jumps or f.oblique_jumps or f.narrow for f in (*found.axes, found.time)):
                    always.append(place)
                elif condition.weights == (1.0,):
                    held, wanted, all_over = (
                        at_points(f, x, pde.start)
                        for f, x in ((start, face), (condition.value, face), (start, inside))
                    )
                    scale = CONTRADICTION * np.ptp([wanted, all_over]) + 1e-9 * np.abs(held).max()
                    first += [place] * bool(np.abs(held - wanted).max() > scale)
    return first, always
