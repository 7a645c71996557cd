"""Measures by a product of Gauss rules, in the few dimensions where that is affordable."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from sympy import Expr

from nivp.ansatz.measures.base import (
    LEVELS,
    Estimate,
    Lines,
    Measures,
    Moments,
    Reader,
    combined,
    moments_of,
    needs,
    partials_in,
    refined,
)
from nivp.ansatz.measures.sampled import Weighted, drawn_by_size
from nivp.linalg.kronecker import apply_kronecker
from nivp.problem.model import Partial
from nivp.sampling.cells import Cells, Line
from nivp.sampling.proposal import REACH, Proposal
from nivp.sampling.quadrature import grid_points

# (nodes along each axis, partials) -> each of those on that grid
OnGrid = Callable[[list[np.ndarray], Sequence[Partial]], dict[Partial, np.ndarray]]

# For a network of unknown resolution: the nodes along an axis in 1, 2 and 3 dimensions, and the
# most in a refined grid.
NODES, MOST_NODES = (1024, 128, 48), 400_000
STAGGER = 1.045  # times the nodes, from one axis to the next
SLAB = 1 << 20  # nodes that are read at once
SLAB_LENGTH = 4096  # the most of them along the first axis, whose basis is evaluated as a matrix
MARGINAL_BATCH = 256  # the most points of a marginal along one axis that are read at once
LEAST_CELL_NODES = 8  # in each cell of the rule for a network of unknown resolution


class GriddedMeasures(Measures):
    def __init__(self, reader: Reader, cells: Sequence[Cells], read: OnGrid, most: int) -> None:
        """Rules are refined up to `most` nodes."""
        super().__init__(reader)
        self.cells, self.read, self.most = cells, read, most
        self.rules = [each.rule() for each in cells]

    @classmethod
    def pointwise(cls, reader: Reader, proposal: Proposal) -> "GriddedMeasures":
        """For an ansatz that is read point by point, and lies where `proposal` does."""

        def read(nodes: list[np.ndarray], wanted: Sequence[Partial]) -> dict[Partial, np.ndarray]:
            found = reader.partials(grid_points(nodes), wanted) if wanted else {}
            return {key: each.reshape([len(x) for x in nodes]) for key, each in found.items()}

        count, cells = NODES[len(reader.axes) - 1], []
        reaches = 2 * REACH * np.linalg.norm(proposal.root, axis=1)
        for axis, centre, reach in zip(reader.axes, proposal.centre, reaches, strict=True):
            length = axis.high - axis.low
            images = centre + length * np.array([-1, 0, 1] if axis.periodic else [0])
            edges = np.unique(np.clip([*(images - reach), *(images + reach)], axis.low, axis.high))
            edges = np.union1d(edges, [axis.low, axis.high])
            near = np.abs((edges[1:] + edges[:-1])[:, None] / 2 - images).min(axis=1) < reach
            shares = np.diff(edges) / np.where(near, min(2 * reach, length), 2 * length)
            cells.append(Cells(edges, np.maximum(count * shares, LEAST_CELL_NODES)))
        return cls(reader, cells, read, MOST_NODES)

    def integral(self, tree: Expr) -> Estimate:
        wanted, data = partials_in(tree), self.features(tree).axes

        def rules_at(level: float) -> list[Line]:
            # The axes get different rules, so that a diagonal jump cannot hit a whole row of nodes.
            levels = level * STAGGER ** np.arange(len(data))
            axes = zip(self.cells, data, levels, strict=True)
            return [cells.rule_for(own.edges, each) for cells, own, each in axes]

        def at(level: float) -> Estimate | None:
            rules, sums = rules_at(level), np.zeros(2)
            if level > LEVELS[1] and math.prod(len(rule.nodes) for rule in rules) > self.most:
                return None
            for slab in _slabs(rules):
                nodes, weights = [r.nodes for r in slab], [r.weights[None] for r in slab]
                values = self.evaluated(tree, self.read(nodes, wanted), np.ix_(*nodes))
                values = np.broadcast_to(values, [len(x) for x in nodes])
                sums += [
                    apply_kronecker(weights, each, np).item() for each in (values, np.abs(values))
                ]
            return Estimate(*sums.tolist())

        return refined(at)

    def marginal(self, name: str, axes: Sequence[int], points: np.ndarray) -> np.ndarray:
        if len(axes) == len(self.axes):
            return self.values(name, points[:, np.argsort(axes)])
        found = [np.empty(0)]
        size = math.prod(len(rule.nodes) for k, rule in enumerate(self.rules) if k not in axes)
        step = min(SLAB // size + 1, MARGINAL_BATCH) if len(axes) == 1 else 1
        for first in range(0, len(points), step):
            rows = points[first : first + step]
            maps = {k: (x, np.eye(len(x))) for k, x in zip(axes, rows.T, strict=True)}
            found.append(self._reduced(name, maps).ravel())
        return np.concatenate(found)

    def cell_marginal(self, name: str, lines: Lines) -> np.ndarray:
        return self._reduced(name, {k: self.cells[k].averages(x) for k, x in lines.items()})

    def moments(self, name: str) -> Moments:
        masses, every = self._masses(name, self.rules), set(range(len(self.axes)))
        sums = [masses.sum(axis=tuple(every - {k})) for k in sorted(every)]
        return moments_of(self.axes, [(r.nodes, m) for r, m in zip(self.rules, sums, strict=True)])

    def sample(self, name: str, count: int, rng: np.random.Generator) -> np.ndarray:
        """By rejection, from a density that is constant in the cell of each Gauss node."""
        masses = self._masses(name, self.rules)
        if not masses.any():
            return np.empty((0, len(self.axes)))
        # A cell's density is raised to its neighbours', for one whose node is near a zero.
        sizes = math.prod(np.ix_(*(rule.weights for rule in self.rules)))
        density = masses / sizes
        for k in range(density.ndim):
            density = np.max([np.roll(density, shift, k) for shift in (-1, 0, 1)], axis=0)
        sums = np.cumsum(density * sizes)
        ends = [a.low + np.cumsum(r.weights) for a, r in zip(self.axes, self.rules, strict=True)]

        def draw(unit: np.ndarray) -> Weighted:
            flat = sums.searchsorted(sums[-1] * rng.random(len(unit)), "right")
            cells = np.unravel_index(flat, density.shape)
            columns = zip(ends, self.rules, cells, unit.T, strict=True)
            points = np.stack([end[i] - u * rule.weights[i] for end, rule, i, u in columns], axis=1)
            return points, 1 / density[cells]

        return drawn_by_size(self, name, draw, count, rng)

    def _field(self, name: str, rules: Sequence[Line]) -> np.ndarray:
        nodes = [rule.nodes for rule in rules]
        return self.confined(combined(name, self.read(nodes, needs(name))), np.ix_(*nodes))

    def _masses(self, name: str, rules: Sequence[Line]) -> np.ndarray:
        sizes = np.concatenate([np.abs(self._field(name, slab)) for slab in _slabs(rules)])
        return np.asarray(sizes * math.prod(np.ix_(*(rule.weights for rule in rules))))

    def _reduced(self, name: str, maps: dict[int, tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """Apply a linear map to the field along some axes, and integrate it along the others.

        `maps` gives each such axis its increasing nodes (n,) and a matrix (m, n) that acts on the
        values there. The result has a dimension of size m for each, in the order of the axes.
        """
        rules = [
            Line(maps[k][0], maps[k][1].T) if k in maps else Line(nodes, weights[:, None])
            for k, (nodes, weights) in enumerate(self.rules)
        ]
        total = np.sum(
            [
                apply_kronecker([r.weights.T for r in s], self._field(name, s), np)
                for s in _slabs(rules)
            ],
            0,
        )
        return np.asarray(total).reshape([len(maps[k][1]) for k in sorted(maps)])


def _slabs(rules: Sequence[Line]) -> Iterator[list[Line]]:
    """The grid in pieces along its first axis."""
    first, *others = rules
    step = SLAB // math.prod(len(rule.nodes) for rule in others) + 1
    step = min(step, SLAB_LENGTH)
    for start in range(0, len(first.nodes), step):
        yield [Line(*(each[start : start + step] for each in first)), *others]
