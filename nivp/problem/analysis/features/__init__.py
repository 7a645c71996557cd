"""Finds the jumps, kinks, narrow peaks and short waves of a problem's data, from its expressions.

    features = find_features(pde)
    features.axes[0].jumps      # (0.5,)
    features.time.edges         # cells, on each of which all the data are smooth and vary gently

Nothing is sampled, so nothing is too narrow to be found. The findings err on the side of too much:
terms that cancel, or that are tiny beside others, are listed too, and a width may be a few times
too small. So they say where to look, and a measurement there says how much it matters.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

import numpy as np
from sympy import Expr

from nivp.problem.analysis.features import breaks
from nivp.problem.analysis.features.detail import Detail, detail
from nivp.problem.analysis.features.intervals import Ranges, axes_of, is_opaque, name_of, nodes
from nivp.problem.analysis.walls import unconstrained
from nivp.problem.language.trees import TIME
from nivp.problem.model import Axis, Pde

Part = Literal["initial", "equations", "boundary"]
PARTS: tuple[Part, ...] = ("initial", "equations", "boundary")
NARROW = 1 / 32  # of an axis: the width below which a peak or a front is listed
# In space, the most knots of a long table that are listed as kinks, on each of which a basis spends
# functions; and the most that are edges of cells, on each of which a quadrature spends nodes.
TABLE_KINKS, TABLE_CELLS = 32, 256


class Narrow(NamedTuple):
    """Between `low` and `high` there is, or there passes, a peak or a front of this width."""

    low: float
    high: float
    width: float  # about the w of exp(-(x/w)²)


@dataclass(frozen=True, eq=False)
class AxisFeatures:
    """What the data do along one axis, or in time, wherever the other coordinates are."""

    # From end to end of the axis, through every jump and kink. A dozen Gauss nodes in each cell
    # between them integrate the data, apart from what is `oblique`.
    edges: np.ndarray
    jumps: tuple[float, ...]  # strictly inside the axis, as are the kinks; in time also at its ends
    kinks: tuple[float, ...]  # and roots and poles, such as the apex of a cone
    narrow: tuple[Narrow, ...]
    wavelength: float  # the shortest, or infinity
    # The extents (low, high) of jumps and kinks that lie on no plane across an axis, or that move.
    oblique_jumps: tuple[tuple[float, float], ...]
    oblique_kinks: tuple[tuple[float, float], ...]
    complete: bool  # False if there is more or finer detail than the cells can list
    crowded: bool = False  # whether that is because it has too many jumps or kinks

    @cached_property
    def breaks(self) -> tuple[float, ...]:
        """The jumps, the kinks, and the ends of oblique ones, in order and inside the axis."""
        ends = [end for extent in (*self.oblique_jumps, *self.oblique_kinks) for end in extent]
        places = {*self.jumps, *self.kinks, *ends}
        return tuple(sorted(x for x in places if self.edges[0] < x < self.edges[-1]))

    @property
    def finest(self) -> float:
        """The width of the narrowest cell."""
        return float(np.diff(self.edges).min())

    @property
    def smooth(self) -> bool:
        return not (self.jumps or self.kinks or self.oblique_jumps or self.oblique_kinks)


class Features:
    """The features of trees over a box and a span of time. Each part is found when first read."""

    def __init__(
        self, trees: Sequence[Expr | None], axes: Sequence[Axis], start: float, end: float
    ) -> None:
        """A tree that is None stands for a data file."""
        self._trees, self._files = [tree for tree in trees if tree is not None], None in trees
        self._box = {k: (axis.low, axis.high) for k, axis in enumerate(axes)}
        self._ranges = Ranges(self._box | {TIME: (start, end)})
        self._switches = breaks.switches(self._trees)
        self._found: dict[int, AxisFeatures] = {}

    @cached_property
    def axes(self) -> tuple[AxisFeatures, ...]:
        return tuple(map(self.along, self._box))

    @cached_property
    def time(self) -> AxisFeatures:
        return self.along(TIME)

    def along(self, axis: int) -> AxisFeatures:
        if axis not in self._found:
            self._found[axis] = _along(self._trees, self._switches, self._ranges, axis)
        return self._found[axis]

    @cached_property
    def opaque(self) -> tuple[str, ...]:
        """What cannot be inspected: "file", and each Python function of position or time."""
        hidden = filter(is_opaque, nodes(self._trees, lambda node: bool(axes_of(node))))
        names = [name_of(node).removeprefix("python:").partition("'")[0] for node in hidden]
        return tuple(dict.fromkeys(names + ["file"] * self._files))


_remembered = lru_cache(maxsize=32)(Features)


def find_features(
    pde: Pde, parts: Sequence[Part] = PARTS, axes: Sequence[Axis] | None = None
) -> Features:
    """The features of some parts of a problem, in its own box or in the wider one of `axes`."""
    formulas = list(pde.initial.values()) if "initial" in parts else []
    if "boundary" in parts:
        pairs = [pair for own in unconstrained(pde).sides.values() for pair in own]
        pairs += [pair for own in pde.potentials.values() for pair in own.sides.values()]
        formulas += [condition.value for pair in pairs for side in pair for condition in side]
    trees = [formula.tree for formula in formulas]
    trees += pde.walls.values() if "boundary" in parts else []
    if "equations" in parts:
        trees += [
            *pde.rate.trees.values(),
            *(own.expression.tree for own in pde.nonlocals.values()),
        ]
        trees += [tree for event in pde.events for tree in event.trees.values()]
        trees += [bound.tree for pair in pde.bounds.values() for bound in pair if bound]
    return _remembered(tuple(dict.fromkeys(trees)), tuple(axes or pde.axes), pde.start, pde.end)


def _along(
    trees: Sequence[Expr], switches: Sequence[breaks.Switch], whole: Ranges, axis: int
) -> AxisFeatures:
    low, high = whole.box[axis]
    point = breaks.POINT * (high - low)
    places: dict[bool, list[float]] = {True: [], False: []}  # by whether they are jumps
    extents: dict[bool, list[np.ndarray]] = {True: [], False: []}
    stretches, crowded = [np.empty((0, 2))], False
    knots: list[float] = []  # of tables, which are edges of cells even where they are not kinks
    for switch in switches:
        if axis in axes_of(switch.tree):
            thinned = switch.table is not None and axis != TIME
            stretches.append(breaks.zeros(switch, whole, axis, TABLE_KINKS if thinned else None))
            if thinned:
                finer = breaks.zeros(switch, whole, axis, TABLE_CELLS)
                knots += finer.mean(axis=1)[np.diff(finer)[:, 0] <= point].tolist()
                crowded |= len(finer) < len(breaks.table_levels(switch, whole)) > TABLE_CELLS
            for stretch in stretches[-1]:
                if stretch[1] - stretch[0] <= point:
                    places[switch.jump].append(breaks.place(*stretch))
                else:
                    extents[switch.jump].append(stretch)
                    crowded |= len(axes_of(switch.tree)) == 1
    taken = [low, high]
    jumps, kinks = (_apart(places[jump], taken) for jump in (True, False))
    if axis == TIME:  # data that are switched on at the start have another value there
        ends = [
            e for e in (low, high) if any(abs(x - e) <= _close(low, high) for x in places[True])
        ]
        jumps = tuple(sorted([*jumps, *ends]))
    oblique = [breaks.merged(np.reshape(extents[jump], (-1, 2)), 0.0) for jump in (True, False)]
    for each in oblique:
        _apart(each.ravel().tolist(), taken)
        each[:] = _nearest(np.sort(taken), each)
    _apart(knots, taken)
    singular = breaks.merged(np.concatenate(stretches), 0.0)
    cells = detail(trees, whole, axis, np.sort(taken), singular)
    return AxisFeatures(
        cells.edges,
        jumps,
        kinks,
        _narrow(cells),
        float(cells.wavelengths.min()),
        tuple(map(tuple, oblique[0].tolist())),
        tuple(map(tuple, oblique[1].tolist())),
        cells.complete and not crowded,
        crowded,
    )


def _apart(places: Sequence[float], taken: list[float]) -> tuple[float, ...]:
    """The places that differ by more than rounding from those taken, to which they are added."""
    count, close = len(taken), _close(*taken[:2])
    new = np.unique(places)
    for x in new[np.abs(_nearest(np.sort(taken), new) - new) > close].tolist():
        if abs(x - taken[-1]) > close:
            taken.append(x)
    return tuple(taken[count:])


def _nearest(rising: np.ndarray, places: np.ndarray) -> np.ndarray:
    return rising[np.searchsorted((rising[1:] + rising[:-1]) / 2, places)]


def _close(low: float, high: float) -> float:
    return 1e-11 * (high - low) + 4096 * float(np.spacing(max(abs(low), abs(high))))


def _narrow(cells: Detail) -> tuple[Narrow, ...]:
    fine = cells.widths < NARROW * (cells.edges[-1] - cells.edges[0])
    found: list[Narrow] = []
    for index in np.flatnonzero(fine):
        new = Narrow(*map(float, (*cells.edges[index : index + 2], cells.widths[index])))
        # The top of a peak is flat, and parts the cells of its two flanks.
        if found and new.low - found[-1].high <= 8 * min(new.width, found[-1].width):
            last = found.pop()
            new = Narrow(last.low, new.high, min(last.width, new.width))
        found.append(new)
    return tuple(found)
