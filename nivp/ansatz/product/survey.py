"""Sampling a problem's data along one axis, on lines that pass through all their features.

The features are the jumps, kinks, narrow peaks and wavelengths that are read from the formulas. The
samples let axis_planning.py measure how well one axis's basis holds functions of all the axes.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from nivp.ansatz.scales import ARRIVING
from nivp.basis import modes
from nivp.basis.refinement import Sampled
from nivp.basis.spline import SplineBasis
from nivp.paths.axes import OpenAxis
from nivp.problem.analysis.features import AxisFeatures, Features, Part, find_features
from nivp.problem.analysis.probes import at_points, initial_partial, scatter
from nivp.problem.model import Axis, Pde, Values

LINES = 256  # the number of lines parallel to an axis on which the functions are sampled
SKETCH = 16  # the number of random sums of those lines, which have about the norm of them all
EVEN_CELLS = 8  # even cells that are laid over those which the features give
OPAQUE_CELLS = 128  # the same for a Python function, whose features cannot be read
RULE_DEGREE = 4  # means and sizes are taken with the quadrature of splines of this degree
LEAST_GAP = 1e-3  # an even edge is left out if it is within this share of a cell of a feature's
CONTRADICTION = 1e-3  # two values at one place disagree if they differ by this share of the size
ROUND_OFF = 1e-9  # and by this share of their own magnitude besides
CONSTANT = 1e-10  # a function is constant if it deviates by less than this share of its mean
GENERIC_SHARE = 0.37  # of a field's range: a value at which no coefficient is likely to vanish
FALLBACK_RANGE = 0.1  # the range assumed for a constant field, relative to it unless it is zero


class Survey:
    """The initial condition, or else the sources, coefficients and boundary values.

    Each function has its mean removed. An initial condition is then divided by its standard
    deviation, and any other function by its root mean square, so that errors are relative.
    """

    def __init__(
        self, pde: Pde, axes: Sequence[Axis], beyond: Mapping[int, OpenAxis], initial: bool
    ) -> None:
        """Find the features of one of the two groups of functions.

        Args:
            pde: The problem.
            axes: The intervals that the bases cover, which are wider than the box at open faces.
            beyond: For each axis that is so widened, the density that weighs errors along it.
            initial: Whether to survey the initial condition, or all the other functions.
        """
        self.beyond = beyond
        parts: list[Part] = ["initial"] if initial else ["equations", "boundary"]
        self.pde, self.initial, self.features = pde, initial, find_features(pde, parts, axes)
        self.opaque = bool(set(self.features.opaque) - {"file"})

    def along(self, axis: int) -> Sampled:
        """Compress the functions into SKETCH functions of one axis, by a Gaussian random sketch.

            pⱼ(x) = Σ_f Σ_l (f(x, y_l) − mean f) / size f · √w_l · G[f, l, j]

        Line l fixes the other coordinates and the time at y_l, and has the weight w_l. The entries
        of G are independent, with variance 1 / SKETCH. So the squared projection errors of the pⱼ
        add up, in expectation, to the mean squared errors of the functions.

        Returns:
            The map from x (n,) to p (n, SKETCH), with the edges between which it is smooth.
        """
        features, (points, weights) = self.features.axes[axis], self._lines
        edges, beyond = self._edges(features), self.beyond.get(axis)
        if beyond:
            edges = np.union1d(edges, [beyond.low, beyond.high])
        # With one axis and no dependence on time, all the lines are the same.
        if len(points) == 2 and (self.initial or self.pde.autonomous):
            points, weights = points[:, :1], np.ones((2, 1))
        line_weights = np.prod(np.delete(weights, axis, 0), axis=0)
        line_weights /= line_weights.sum()

        def on_lines(x: np.ndarray) -> list[np.ndarray]:
            position = [x[:, None] if k == axis else row for k, row in enumerate(points[:-1])]
            found = self._functions(position, points[-1])
            found = [each for each in found if np.ndim(each) == 2 and len(each) > 1]
            return [np.nan_to_num(each, posinf=0, neginf=0) + 0 * line_weights for each in found]

        rule = modes.rule(SplineBasis(tuple(edges), False, RULE_DEGREE, 0, beyond))
        mean_weights, scales = rule.weights / rule.weights.sum(), []
        for each in on_lines(rule.nodes):
            mean = mean_weights @ each @ line_weights
            deviation = np.sqrt(mean_weights @ (each - mean) ** 2 @ line_weights)
            size = deviation if self.initial else np.hypot(deviation, mean)
            if self.initial and beyond:  # errors count against the part that lies in the box
                box_mean = rule.box_weights @ each @ line_weights
                box_deviation = np.sqrt(rule.box_weights @ (each - box_mean) ** 2 @ line_weights)
                size = max(box_deviation, ARRIVING * deviation)
            scales.append((mean, 1 / size if deviation > CONSTANT * abs(mean) else 0.0))
        rng = np.random.default_rng(0)
        sketches = rng.standard_normal((len(scales), len(line_weights), SKETCH)) / SKETCH**0.5

        def profiles(x: np.ndarray) -> np.ndarray:
            total = np.zeros((len(x), SKETCH))
            for each, (mean, scale), sketch in zip(on_lines(x), scales, sketches, strict=True):
                total += (each - mean) * (scale * np.sqrt(line_weights)) @ sketch
            return total

        return Sampled(profiles, edges)

    def jumps_at_seam(self, axis: int) -> bool:
        """Whether some function differs at the two ends of a periodic axis."""
        interval = self.pde.axes[axis]
        if not interval.periodic:
            return False
        low, high = self.along(axis).profiles(np.array([interval.low, interval.high]))
        return bool(np.linalg.norm(high - low) > CONTRADICTION)

    def _edges(self, features: AxisFeatures) -> np.ndarray:
        """The features' edges, with evenly spaced ones wherever those make no sliver of a cell."""
        cells = OPAQUE_CELLS if self.opaque else EVEN_CELLS
        even = np.linspace(features.edges[0], features.edges[-1], cells + 1)[1:-1]
        apart = np.abs(even[:, None] - features.edges).min(axis=1) > LEAST_GAP * (even[1] - even[0])
        return np.union1d(features.edges, even[apart])

    @cached_property
    def _lines(self) -> tuple[np.ndarray, np.ndarray]:
        """The points that the lines pass through, about equally many in each cell of the features.

        Returns:
            Their coordinates and time, (d + 1, LINES), and weights of the same shape. A weight is
            the width of the point's cell along that axis, times the density on an open axis.
        """
        edges = [each.edges for each in (*self.features.axes, self.features.time)]
        for k, open_axis in self.beyond.items():
            # Edges go at the faces, and one to three standard deviations of the paths beyond them.
            places = [open_axis.place(side, z) for side in (0, 1) for z in (0, 1, 2, 3)]
            edges[k] = np.union1d(
                edges[k], np.clip([open_axis.low, open_axis.high, *places], *edges[k][[0, -1]])
            )
        cell_positions = scatter(
            [Axis("", 0, len(axis_edges) - 1) for axis_edges in edges], LINES + 1
        )[:, 1:]
        pairs = list(zip(cell_positions, edges, strict=True))
        points = np.array(
            [np.interp(n, np.arange(len(axis_edges)), axis_edges) for n, axis_edges in pairs]
        )
        weights = np.array([np.diff(axis_edges)[n.astype(int)] for n, axis_edges in pairs])
        for k, open_axis in self.beyond.items():
            weights[k] *= open_axis.density(points[k])
        return points, weights

    def _functions(self, x: list[Values], t: Values) -> list[Values]:
        """Every surveyed function. The rate holds the sources, its Jacobian the coefficients."""
        pde = self.pde
        if self.initial:
            return [formula(x, pde.start, np) for formula in pde.initial.values()]
        sides = (side for pairs in pde.sides.values() for pair in pairs for side in pair)
        return [
            *pde.rate(self._state, x, t, np).values(),
            *pde.rate.jacobian(self._state, x, t, np).values(),
            *(term.expression(self._state, x, t, np) for term in pde.nonlocals.values()),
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
            spread = np.ptp(values) or FALLBACK_RANGE * abs(values[0]) or FALLBACK_RANGE
            volume = np.prod([pde.axes[k].high - pde.axes[k].low for k in axes])
            typical = GENERIC_SHARE * spread / volume + (0 if axes else values.min())
            state[name, axes] = np.asarray(0.0 if pde.linear else typical)
        return state


def rough_faces(pde: Pde, axis: int) -> tuple[list[float], list[float]]:
    """Find the ends of an axis at which diffusion makes a thin boundary layer.

    Returns:
        Two lists of coordinates. The ends in the first have a layer at first only, since their
        Dirichlet value contradicts the initial condition. Those in the second may have one at any
        time, since their data jump or are narrow, in space or in time.
    """
    transient, lasting, interval = [], [], pde.axes[axis]
    for side, place in enumerate((interval.low, interval.high)):
        inside = list(scatter(pde.axes, LINES))
        face = [0 * row + place if k == axis else row for k, row in enumerate(inside)]
        for name in pde.fields:
            start = pde.initial[name]
            for condition in pde.sides[name][axis][side]:
                features = Features([condition.value.tree], pde.axes, pde.start, pde.end)
                if any(
                    f.jumps or f.oblique_jumps or f.narrow for f in (*features.axes, features.time)
                ):
                    lasting.append(place)
                elif condition.weights == (1.0,):
                    initial_on_face, prescribed, initial_inside = (
                        at_points(f, x, pde.start)
                        for f, x in ((start, face), (condition.value, face), (start, inside))
                    )
                    threshold = (
                        CONTRADICTION * np.ptp([prescribed, initial_inside])
                        + ROUND_OFF * np.abs(initial_on_face).max()
                    )
                    if np.abs(initial_on_face - prescribed).max() > threshold:
                        transient.append(place)
    return transient, lasting
