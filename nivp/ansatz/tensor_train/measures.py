"""Measures of stored trains, by contractions of their cores.

What no contraction gives, such as the integral of |u|, is sampled at points drawn from the train.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from sympy import Expr

from nivp.ansatz.measures.base import (
    Estimate,
    Lines,
    Measures,
    Moments,
    Reader,
    moments_of,
    needs,
    partials_in,
    refined,
)
from nivp.ansatz.measures.sampled import (
    LEAST_POINTS,
    Draw,
    Weighted,
    budget,
    drawn_by_size,
    sampled_integral,
)
from nivp.ansatz.tensor_train.integration import Contraction, is_smooth
from nivp.ansatz.tensor_train.marginals import Marginals
from nivp.ansatz.tensor_train.reading import StoredTrains
from nivp.linalg.train import sampling
from nivp.linalg.train.algebra import (
    Train,
    add,
    apply_to_core,
    apply_to_cores,
    real_part,
    scaled,
    truncate,
)
from nivp.problem.parts import DENSITY, owner
from nivp.sampling.cells import Cells
from nivp.sampling.quasi import latin_hypercube, sobol
from nivp.sampling.streams import stream

# Even cells for each node of a basis: in a proposal, and for points that carry no weights. The
# second adds (1/8)²/12 of a squared node spacing to a variance.
PROPOSAL_CELLS, SAMPLE_CELLS = 2, 8
EXTRA_NODES = 8  # added to those nodes, for a basis that has few
PROPOSAL_RANK, PROPOSAL_ERROR = 8, 1e-4  # to which a field is rounded to serve as a proposal
MOMENTS_DIVISOR = 8  # sampled moments get an integral's budget of points over this
NOISE = 3.0  # times the error estimate, within which values of the other sign count as error
MOST_NOISE = 0.05  # of the field's norm: the most that may count so
SURPRISE = 6.0  # standard errors, past which sampling overrules an approximate contraction
LEAST_SURPRISE = 1e-6  # of the integral of the modulus: a difference that never does


class TrainMeasures(Measures):
    def __init__(self, reader: Reader, rough: bool = False) -> None:
        super().__init__(reader)
        self.stored, self.rough = StoredTrains(reader.frozen), rough
        self.order, self.bases = self.stored.order, self.stored.bases
        self.boxes = [(self.axes[axis].low, self.axes[axis].high) for axis in self.order]
        # A product of two functions of a basis has up to `count` waves, and Gauss nodes are π/2
        # times as far apart in the middle as even ones.
        self.cells = [
            Cells.window(box, basis.low, basis.high, math.pi / 2 * basis.count_at_spacing(*box))
            for box, basis in zip(self.boxes, self.bases, strict=True)
        ]
        self.rules = [cells.rule() for cells in self.cells]
        self._marginals, self._draw = cache(self._new_marginals), cache(self._new_draw)
        self._sign = cache(self._dominant_sign)

    def integral(self, tree: Expr) -> Estimate:
        draw = self._draw(tuple(sorted({name for name, _ in partials_in(tree)})))
        if is_smooth(tree):
            found = self._contracted(tree, draw)
            if np.isfinite(found.value):
                return found
        return sampled_integral(self, tree, draw, budget(len(self.axes), self.rough))

    def marginal(self, name: str, axes: Sequence[int], points: np.ndarray) -> np.ndarray:
        return self._marginals(name).at([self.order.index(axis) for axis in axes], points)

    def cell_marginal(self, name: str, lines: Lines) -> np.ndarray:
        cores = {self.order.index(axis): nodes for axis, nodes in lines.items()}
        return self._marginals(name).mapped(
            {k: self.cells[k].averages(x) for k, x in cores.items()}
        )

    def moments(self, name: str) -> Moments:
        if not self._sign(name):
            count = budget(len(self.axes), self.rough) // MOMENTS_DIVISOR
            cube = latin_hypercube if self.rough else sobol
            points, masses = self._masses(name, cube(count, len(self.axes), stream(0, "moments")))
            return moments_of(self.axes, [(x, np.abs(masses)) for x in points.T])
        lines = []
        for k in np.argsort(self.order).tolist():
            x, weights = self.rules[k]
            lines.append((x, self._marginals(name).mapped({k: (x, np.diag(weights))})))
        return moments_of(self.axes, lines)

    def sample(self, name: str, count: int, rng: np.random.Generator) -> np.ndarray:
        if not self._sign(name):
            return drawn_by_size(self, name, self._draw((name,)), count, rng)
        if not self._has_mass(name):
            return np.empty((0, len(self.axes)))
        train, edges = self._on_cells(self._train(name), SAMPLE_CELLS)
        widths, unit = list(map(np.diff, edges)), rng.random((count, len(edges)))
        if owner(name)[1] == DENSITY:
            chosen = sampling.from_norms(train, widths, unit, 2)[0]
        else:
            chosen = sampling.from_values(scaled(train, self._sign(name)), widths, unit)
        return self._placed(edges, chosen, rng.random(unit.shape))

    def _has_mass(self, name: str) -> bool:
        x, weights = self.rules[0]
        return bool(self._marginals(name).mapped({0: (x, weights[None])}).any())

    def section(self, point: np.ndarray, lines: Lines) -> dict[str, np.ndarray]:
        free = [axis for axis in self.order if axis in lines]
        rows = [
            basis(lines.get(axis, point[axis : axis + 1]))
            for axis, basis in zip(self.order, self.bases, strict=True)
        ]
        grids = []
        for train in self.stored.trains:
            values = np.ones((1, 1))
            for core, row in zip(train, rows, strict=True):
                values = (
                    (values @ apply_to_core(core, row))
                    .transpose(1, 0, 2)
                    .reshape(-1, core.shape[2])
                )
            values = values.reshape([len(lines[axis]) for axis in free])
            grids.append(values.transpose([free.index(axis) for axis in lines]))
        return dict(zip(self.reader.fields, self.stored.fields(grids), strict=True))

    def _contracted(self, tree: Expr, draw: Draw) -> Estimate:
        reader, data = self.reader, self.features(tree)
        contraction = Contraction(
            self.stored, reader.fields, reader.frozen.pde(), tree, reader.time
        )
        few = sampled_integral(self, tree, draw, LEAST_POINTS, latin_hypercube)
        cancelled = few.absolute - abs(few.value)

        def at(level: float) -> Estimate | None:
            if level > (2.0 if contraction.exact else 1.0):
                return None
            pairs = zip(self.cells, self.order, strict=True)
            value = contraction(
                [own.rule_for(data.along(axis).edges, level) for own, axis in pairs]
            )
            return Estimate(value, abs(value) + cancelled)

        found = refined(at)
        margin = SURPRISE * few.standard_error + LEAST_SURPRISE * found.absolute
        doubtful = not contraction.exact and not abs(found.value - few.value) <= margin
        return found._replace(value=np.nan) if doubtful else found

    def _train(self, name: str) -> Train:
        """A real field, or for a squared modulus the complex field."""
        parts = [self.stored.parts[self.reader.fields.index(own)] for own, _ in needs(name)]
        if len(parts) == 2 and parts[0][0] == parts[1][0]:
            return self.stored.trains[parts[0][0]]
        trains = [real_part(scaled(self.stored.trains[k], -1j if i else 1)) for k, i in parts]
        return add(trains[0], *(scaled(each, 1j) for each in trains[1:]))

    def _new_marginals(self, name: str) -> Marginals:
        return Marginals(self._train(name), self.bases, self.rules, owner(name)[1] == DENSITY)

    def _masses(self, name: str, unit: np.ndarray) -> Weighted:
        points, weights = self._draw((name,))(unit)
        return points, weights * self.values(name, points)

    def _dominant_sign(self, name: str) -> int:
        """That of a field whose part of the other sign is no larger than its error; or else 0."""
        if owner(name)[1] == DENSITY:
            return 1
        unit = latin_hypercube(LEAST_POINTS, len(self.axes), stream(0, "sign"))
        points, weights = self._draw((name,))(unit)
        values = self.values(name, points)
        sign = -1 if weights @ values < 0 else 1
        squares = weights * (values / (np.abs(values).max() or 1.0)) ** 2
        allowed = min(NOISE * self.reader.error_estimate, MOST_NOISE) ** 2 * squares.sum()
        return sign * bool(squares[sign * values < 0].sum() <= allowed)

    def _on_cells(self, train: Train, density: int) -> tuple[Train, list[np.ndarray]]:
        """At the middles of even cells, where both the box and the bases are; and the edges."""
        edges, rows = [], []
        for box, basis in zip(self.boxes, self.bases, strict=True):
            low, high = np.clip([basis.low, basis.high], *box)
            low, high = (low, high) if low < high else box
            count = math.ceil(
                density
                * (basis.count_at_spacing(*box) * min((high - low) / basis.length, 1) + EXTRA_NODES)
            )
            edges.append(np.linspace(low, high, count + 1))
            rows.append(basis((edges[-1][1:] + edges[-1][:-1]) / 2))
        return apply_to_cores(train, rows), edges

    def _new_draw(self, names: tuple[str, ...]) -> Draw:
        """Points that follow the root sum of squares of some fields, as a train of low rank."""
        names = names or self.reader.fields[:1]
        trains, grids = zip(
            *(self._on_cells(self._train(name), PROPOSAL_CELLS) for name in names), strict=True
        )
        edges, labels = grids[0], np.eye(len(names))[:, :, None, None]
        widths = [*map(np.diff, edges), np.ones(len(names))]
        measure = [each[None] / each.sum() for each in widths]
        lower = [truncate(train, measure[:-1], PROPOSAL_ERROR, PROPOSAL_RANK) for train in trains]
        # The fields lie along one more axis.
        guide = add(*([*train, label] for train, label in zip(lower, labels, strict=True)))

        def draw(unit: np.ndarray) -> Weighted:
            cube = np.pad(unit, ((0, 0), (0, 1)))
            chosen, logs, rests = sampling.from_norms(guide, widths, cube, 1)
            volumes = sum(np.log(each[0]) for each in widths[:-1])
            points = self._placed(edges, chosen[:, :-1], rests[:, :-1])
            return points, np.exp(volumes - logs[:, :-1].sum(axis=1)) / len(unit)

        return draw

    def _placed(self, edges: list[np.ndarray], cells: np.ndarray, within: np.ndarray) -> np.ndarray:
        lows, widths = np.array([(each[0], each[1] - each[0]) for each in edges]).T
        return np.asarray(lows + widths * (cells + within))[:, np.argsort(self.order)]
