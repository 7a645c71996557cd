"""Grids that are fine where a problem's data are, and that keep their place beside each jump."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from sympy import Expr

from nivp.errors import SolverError
from nivp.paths.coordinates import Coordinate
from nivp.problem.analysis.features import Features
from nivp.problem.analysis.features.detail import MOST_CELLS
from nivp.problem.analysis.features.intervals import axes_of
from nivp.problem.language.program import formula
from nivp.problem.language.terms import split
from nivp.problem.language.trees import TIME, constant, jets, substitute
from nivp.problem.model import Axis, Pde
from nivp.reference.stencils import nodes

NODES_A_CELL = 2  # on the first grid; a cell is one to three times as wide as its feature
GROWTH = 0.2  # of the spacing from one node to the next, on the first grid
_BLUR = 2  # nodes over which the spacing is smoothed; more would coarsen the finest cell
_SUBSTEPS = 4  # entries of a grading's table for each node of the first grid
_NEWTON_STEPS = 3  # that invert the map from index to place, from a start that is close
_MOST_SAMPLES = 4e6  # if the cells' shares need more samples than this, each is taken as one
_EVEN_EDGES = 5  # evenly spaced edges that are added along each axis, to integrate over the box
_CELL_SAMPLES = 6  # evenly spaced points around a cell, which give two fourth differences
_FROZEN_VALUE = 0.7  # stands for the fields in a term; any value that is not special will do
_OFF_CENTRE = 0.42  # where a cell is sampled: its middle may be a zero by symmetry


class Cells(NamedTuple):
    """Stretches of an axis in which the data vary on the scale of the stretch itself."""

    low: np.ndarray
    high: np.ndarray
    share: np.ndarray  # of some datum that this detail makes up


@dataclass(frozen=True, eq=False)
class Grading:
    """A map from the index of a node to its place along one axis."""

    places: np.ndarray  # in the `coordinate`; rising, from end to end
    indices: np.ndarray  # of those places, on the first grid
    breaks: tuple[float, ...] = ()  # each lies midway between two nodes
    on_breaks: bool = False  # or on a node
    coordinate: Coordinate = field(default_factory=Coordinate)

    def count(self, axis: Axis) -> float:
        """The first grid's nodes within a part of the axis."""
        ends = self.coordinate(np.array([axis.low, axis.high]))
        return float(np.ptp(np.interp(ends, self.places, self.indices)))

    def nodes(self, axis: Axis, count: int, crowding: float = 0.0) -> np.ndarray:
        """`count` places x over a part of the axis, with `crowding` as in `stencils.nodes`."""
        breaks = [x for x in self.breaks if axis.low < x < axis.high]
        if len(self.places) == 2 and not breaks:
            return nodes(axis, count, crowding)
        place = CubicSpline(self.indices, self.places)
        targets = self.coordinate(np.array([axis.low, *breaks, axis.high]))
        found = np.interp(targets, self.places, self.indices)
        for _ in range(_NEWTON_STEPS):
            found -= (place(found) - targets) / place(found, 1)
        first, *wanted, last = found
        index = nodes(Axis("", first, last, axis.periodic), count, crowding)
        slots = index[1:-1] if self.on_breaks else ((index[1:] + index[:-1]) / 2)[1:-1]
        nearest = np.abs(slots - np.reshape(wanted, (-1, 1))).argmin(axis=1)
        nearest, chosen = np.unique(nearest, return_index=True)
        moved = [first, *np.take(wanted, chosen), last]
        x = self.coordinate.inverse(place(np.interp(index, [first, *slots[nearest], last], moved)))
        x[0], x[-1] = axis.low, x[-1] if axis.periodic else axis.high
        return x


def graded(
    axis: Axis,
    count: float,
    cells: Cells | None = None,
    breaks: tuple[float, ...] = (),
    on_breaks: bool = False,
) -> Grading:
    """Nodes at the spacing h(x) = min(length/count, width/2 + GROWTH × distance) over the cells.

    They are equidistributed in ∫ dx/h (de Boor 1973), so a finer grid has the same shape.
    """
    length = axis.high - axis.low
    if cells is None or not len(cells.low):
        return Grading(np.array([axis.low, axis.high]), np.array([0.0, count]), breaks, on_breaks)
    widest = np.array([axis.low]), np.array([length / count])
    return Grading(*equidistributed(axis, widest, cells), breaks, on_breaks)


def equidistributed(
    axis: Axis, widest: tuple[np.ndarray, np.ndarray], cells: Cells
) -> tuple[np.ndarray, np.ndarray]:
    """Tabulate the index i(x) = ∫ dx/h of the nodes, for the spacing h of `graded` (de Boor 1973).

    Args:
        axis: The interval to cover.
        widest: A table of places and of the greatest spacing allowed there, each (m,).
        cells: The stretches that need a finer spacing.

    Returns:
        The `places` and `indices` of a `Grading`, which have the same length.
    """
    middles, halves = (cells.high + cells.low) / 2, (cells.high - cells.low) / 2
    length, places = axis.high - axis.low, [axis.low]
    while places[-1] < axis.high:
        distances = np.abs(places[-1] - middles)
        if axis.periodic:
            distances = np.minimum(distances, length - distances)
        wanted = 2 * halves / NODES_A_CELL + GROWTH * np.maximum(distances - halves, 0.0)
        spacing = wanted.min(initial=np.interp(places[-1], *widest))
        places.append(places[-1] + spacing / _SUBSTEPS)
    # Stencils of high order reach their order only on a smooth map.
    blur = _BLUR * _SUBSTEPS
    mirrored = np.pad(places, 4 * blur, "reflect", reflect_type="odd")
    smooth = gaussian_filter1d(mirrored, blur)[4 * blur : -4 * blur]
    return smooth, np.arange(len(places)) / _SUBSTEPS


def data_trees(pde: Pde) -> list[Expr]:
    """The initial and boundary values, and each term of the equations with its fields frozen."""
    pairs = [pair for own in pde.sides.values() for pair in own]
    pairs += [pair for own in pde.potentials.values() for pair in own.sides.values()]
    known = [*pde.initial.values(), *(c.value for pair in pairs for side in pair for c in side)]
    trees = [each.tree for each in known + [b for pair in pde.bounds.values() for b in pair if b]]
    others = [*pde.walls.values(), *(own.expression.tree for own in pde.nonlocals.values())]
    others += [tree for event in pde.events for tree in event.trees.values()]
    for term in (term for tree in (*pde.rate.trees.values(), *others) for term in split(tree)):
        frozen = dict.fromkeys(jets(term.factor), constant(_FROZEN_VALUE))
        trees += [term.coefficient, substitute(term.factor, frozen)]
    return [tree for tree in dict.fromkeys(trees) if tree is not None and axes_of(tree)]


def fine_cells(
    trees: Sequence[Expr],
    features: Features,
    axis: int,
    width: float | np.ndarray,
    negligible: float,
) -> Cells:
    """The cells of an axis that are narrower than `width`, and whose detail is not negligible.

    `features` lists every candidate. A cell's share is ∫ |δ⁴f| over it against ∫ |f| over
    the box, for a fourth difference on the cell's own scale, or the same in L2 if that is more.
    """
    edges = _edges(features, axis)
    narrow = np.diff(edges) < width
    low, high = edges[:-1][narrow], edges[1:][narrow]
    shares = [np.zeros(len(low))]
    if len(low):
        own = [tree for tree in trees if axis in axes_of(tree)]
        shares += [share for tree in own for share in _shares(tree, features, axis, low, high)]
    share = np.max(shares, axis=0)
    return Cells(*(each[share > negligible] for each in (low, high, share)))


def _edges(features: Features, axis: int) -> np.ndarray:
    return (features.time if axis == TIME else features.axes[axis]).edges


def _shares(
    tree: Expr, features: Features, axis: int, low: np.ndarray, high: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield the shares (cells,) of `fine_cells` for one formula, first in L1 and then in L2."""
    order = [axis, *sorted(axes_of(tree) - {axis})]
    edges = [_edges(features, k) for k in order]
    edges = [np.union1d(each, np.linspace(each[0], each[-1], _EVEN_EDGES)) for each in edges]
    widths = [np.diff(each) for each in edges]
    lines = [each[:-1] + _OFF_CENTRE * size for each, size in zip(edges, widths, strict=True)]
    if (_CELL_SAMPLES * len(low) + len(lines[0])) * math.prod(map(len, lines[1:])) > _MOST_SAMPLES:
        yield np.ones(len(low))
        return

    def values(first: np.ndarray) -> np.ndarray:
        at = dict(zip(order, np.ix_(first, *lines[1:]), strict=True))
        x = [at.get(k, 0.0) for k in range(len(features.axes))]
        return np.asarray(formula(tree)(x, at.get(TIME, 0.0), np)).reshape(len(first), -1)

    stencils = (low + high)[:, None] / 2 + (high - low)[:, None] * np.linspace(-1, 1, _CELL_SAMPLES)
    with np.errstate(all="ignore"):
        detail = np.diff(values(stencils.ravel()).reshape(len(low), _CELL_SAMPLES, -1), 4, axis=1)
        detail, whole = (np.where(np.isfinite(f), abs(f), 0.0) for f in (detail, values(lines[0])))
    across = reduce(np.multiply.outer, widths[1:], np.ones(1)).ravel()
    size = max(detail.max(), whole.max()) or 1.0
    for power in (1, 2):
        part = (high - low) * ((detail.max(axis=1) / size) ** power @ across)
        total = widths[0] @ (whole / size) ** power @ across
        yield (part / np.maximum(total, part + 1e-300)) ** (1 / power)


def check_listed(features: Features, axes: Sequence[Axis]) -> None:
    """Refuse data that have more detail than `find_features` can list."""
    names = [*(axis.name for axis in axes), "t"]
    for name, found in zip(names, (*features.axes, features.time), strict=True):
        if not found.complete and len(found.edges) > MOST_CELLS / 2:
            raise SolverError(f"The data have more detail along {name} than a grid can resolve.")
