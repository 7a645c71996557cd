"""How fast trees vary along an axis: cells on each of which they are close to a polynomial.

Fine detail comes only from a function whose argument moves quickly through the range in which the
function bends: a sine anywhere, tanh near zero, exp near its peak, 1/g where g is least. So a cell
is halved while such an argument may change across it by more than that function allows. The
change is bounded by interval arithmetic. Each range is first narrowed to where it matters, from
the root of the tree down, as in the HC4 algorithm (Benhamou et al. 1999); without that, a bump
that travels would seem as steep everywhere as its exponent is far from it.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from sympy import Expr

from nivp.problem.analysis.features import intervals
from nivp.problem.analysis.features.intervals import (
    ANYTHING,
    Interval,
    Ranges,
    Slabs,
    axes_of,
    largest,
    name_of,
    smallest,
)
from nivp.problem.language.trees import ONE, ZERO, Held, Variable, factors, jets, variable

DEPTH = 20.0  # e-foldings below its peak, at which a function no longer matters
# The change that a cell allows in an exponent, in the argument of a sigmoid, and in the argument of
# a pole or root as a multiple of its distance from it. Each makes a cell about as wide as the w of
# exp(-(x/w)²), tanh(x/w) or 1/(1 + (x/w)²), or up to three times that.
EXPONENT, SIGMOID, POLE = 8.0, 3.0, 6.0
HIGH_POWER = 8  # from which on a power is a peak
MOST_CELLS = 4096
FINEST = 1e-11  # cell, as a share of the axis
NARROWED_LEVELS = 10  # of a tree, below which ranges are not narrowed, so that the work is bounded

_WAVES = ("sin", "cos", "tan", "cot")
_EXPONENTIALS = ("exp", "expm1", "sinh", "cosh")
_SIGMOIDS = {"tanh": DEPTH / 2, "coth": DEPTH / 2, "sech": DEPTH, "erf": 4.5, "erfc": 4.5}
_POLES = ("sqrt", "pow", "log", "log2", "log10")
_OFFSET_POLES = ("atan", "asinh", "log1p")  # which are singular at a distance of one from zero
_BENDING = frozenset((*_WAVES, *_EXPONENTIALS, *_SIGMOIDS, *_POLES, *_OFFSET_POLES))


class Detail(NamedTuple):
    edges: np.ndarray  # (cells + 1,)
    widths: np.ndarray  # (cells,) of the narrowest peak or front in each, or infinity
    wavelengths: np.ndarray  # (cells,) likewise
    complete: bool  # False if the cells ran out


def detail(
    trees: Sequence[Expr], whole: Ranges, axis: int, edges: np.ndarray, singular: np.ndarray
) -> Detail:
    """Halve the cells between `edges`. Poles within the stretches `singular` are known.

    `singular` is (n, 2), with stretches that rise and do not overlap.
    """
    most = max(MOST_CELLS, 4 * len(edges))
    with np.errstate(all="ignore"):
        order = _Sweep(Slabs(whole, axis, *whole.box[axis])).bending(trees)
    while True:
        low, high = edges[:-1], edges[1:]
        known = singular[:, 1].searchsorted(low) < singular[:, 0].searchsorted(high, "right")
        with np.errstate(all="ignore"):
            peaks, waves = _Sweep(Slabs(whole, axis, low, high)).excess(trees, order, known)
            widths, wavelengths = (high - low) / peaks, 2 * (high - low) / waves
        wanting = np.maximum(peaks, waves) > 1 + 1e-9
        cut = wanting & (high - low > FINEST * (edges[-1] - edges[0]))
        if not cut.any() or len(low) + cut.sum() > most:
            return Detail(edges, widths, wavelengths, not wanting.any())
        edges = np.sort(np.append(edges, (low + high)[cut] / 2))


@lru_cache(1 << 17)
def _may_bend(tree: Expr) -> bool:
    """Whether the tree holds more than a polynomial of low degree."""
    return _bends(tree) or any(map(_may_bend, tree.args))


def _bends(node: Expr) -> bool:
    curved = name_of(node) in _BENDING or (node.is_Pow and not 0 < node.exp < HIGH_POWER)
    return bool(curved) and not jets(node)


@lru_cache(256)
def _slopes(function: Any, count: int) -> list[Expr]:
    """A function's partial derivatives, as trees in which coordinate k stands for argument k."""
    arguments = [variable(k) for k in range(count)]
    return [
        function.change(arguments, [ONE if k == own else ZERO for k in range(count)])
        for own in range(count)
    ]


class _Sweep:
    """One look at all the cells of an axis."""

    def __init__(self, ranges: Slabs) -> None:
        self.ranges = ranges
        self._changes: dict[Expr, Any] = {}

    def bending(self, trees: Sequence[Expr]) -> dict[Expr, bool]:
        """The nodes that lead to one which bends in these cells, roots first, and if each does."""
        found: dict[Expr, bool] = {}
        axis = self.ranges.axis
        for node in intervals.nodes(trees, lambda node: axis in axes_of(node) and _may_bend(node)):
            own = _bends(node)
            if own and name_of(node) in (*_WAVES, *_SIGMOIDS, *_EXPONENTIALS):
                own = not self._change(node.args[0], ANYTHING, 0) <= SIGMOID
            if own or any(part in found for part in self.ranges.varying(node)):
                found[node] = own
        return dict(reversed(found.items()))

    def excess(
        self, trees: Sequence[Expr], order: dict[Expr, bool], known_poles: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each cell, the change over that allowed: in peaks and fronts, and in waves."""
        worst = np.zeros((2, len(known_poles)))
        # node -> the cells in which it matters, and the values of it that do
        matters: dict[Expr, tuple[Any, Interval]] = dict.fromkeys(trees, (True, ANYTHING))
        for node, bends in order.items():
            live, wanted = matters[node]
            for part in filter(order.__contains__, self.ranges.varying(node)):
                own_live, own_wanted = self._shows(node, part), self._wanted(node, part, wanted)
                before, (low, high) = matters.get(part, (False, own_wanted))
                hull = np.minimum(low, own_wanted[0]), np.maximum(high, own_wanted[1])
                matters[part] = before | (live & own_live), hull
            if bends:
                for argument, band, allowed in self._demands(node, wanted, known_poles):
                    low, high = _overlap(self.ranges(argument), band)
                    ratio = np.fmin(self._change(argument, band, NARROWED_LEVELS) / allowed, np.inf)
                    row = int(name_of(node) in _WAVES)
                    counted = live & (low <= high) & np.isfinite(allowed)
                    worst[row] = np.maximum(worst[row], np.where(counted, ratio, 0.0))
        return worst[0], worst[1]

    def _shows(self, node: Expr, part: Expr) -> Any:
        """The cells in which a part is neither an unused branch nor under a vanishing factor."""
        if name_of(node) in ("where", "select") and part is not node.args[0]:
            surely, maybe = intervals.truth(self.ranges(node.args[0]))
            return maybe if part is node.args[1] else ~surely
        if not node.is_Mul:
            return True
        factors = [f for f in self.ranges.varying(node) if f is not part and not jets(f)]
        size = largest(intervals.joined(node, list(map(self.ranges, factors))))
        return size > np.exp(-DEPTH) * min(np.max(size), 1.0)

    def _wanted(self, node: Expr, part: Expr, wanted: Interval) -> Interval:
        """The values of a part that matter. Where a divisor is huge, the quotient is nothing."""
        if not (node.is_Pow and node.exp < 0):
            return self._narrowed(node, part, wanted)
        reach = np.exp(DEPTH / -int(node.exp)) * max(np.min(smallest(self.ranges(part))), 1.0)
        return -reach, reach

    def _demands(
        self, node: Expr, wanted: Interval, known_poles: Any
    ) -> Iterator[tuple[Expr, Interval, Any]]:
        """An argument of the node, the band in which the node bends, and the change allowed."""
        name, first = name_of(node), node.args[0]
        own = self.ranges(first)
        if name in _WAVES:
            yield first, ANYTHING, np.pi
        elif name in _SIGMOIDS:
            yield first, (-_SIGMOIDS[name], _SIGMOIDS[name]), SIGMOID
        elif name in _EXPONENTIALS:
            low, high = self._narrowed(node, first, wanted)
            least = min(np.max(own[1]), 0.0) - DEPTH if name.startswith("exp") else -700.0
            yield first, (np.maximum(low, least), np.minimum(high, 700.0)), EXPONENT
        elif name in _OFFSET_POLES:
            distance = 1 + smallest(own)
            yield first, (-2 * distance, 2 * distance), POLE / 2 * distance
        elif name == "pow" and not node.args[1].is_Number:  # a^b is exp(b log a)
            rate = largest((np.log(np.maximum(own[0], 1e-300)), np.log(own[1])))
            low, high = self.ranges(node)
            shows = high > np.exp(-DEPTH) * min(np.max(high), 1.0)
            yield node.args[1], ANYTHING, np.where(shows, EXPONENT / rate, np.inf)
        else:
            exponent = float(node.args[1]) if len(node.args) > 1 else 0.5
            if exponent >= HIGH_POWER:
                top = np.max(largest(own))
                shows = largest(own) > min(top, 1.0) * np.exp(-DEPTH / exponent)
                yield first, ANYTHING, np.where(shows, EXPONENT / exponent * largest(own), np.inf)
            else:
                far = smallest(own) >= largest(self._wanted(node, first, ANYTHING))
                for factor in factors(first):  # a product is near zero only where one of them is
                    distance = smallest(self.ranges(factor))
                    allowed = POLE * distance / max(-exponent / 2, 1)
                    passed = far | ((distance == 0) & known_poles)
                    band = np.where(distance > 0, 4 * distance, np.inf)
                    yield factor, (-band, band), np.where(passed, np.inf, allowed)

    def _narrowed(self, node: Expr, part: Expr, wanted: Interval) -> Interval:
        """The values of a part for which the node can have one of the wanted values."""
        if wanted is ANYTHING or isinstance(node, Held):
            return wanted
        name, top = name_of(node), largest(wanted)
        if node.is_Add:
            low, high = self.ranges.others(node, part)
            return intervals.joined(node, [wanted, (-high, -low)])
        if node.is_Mul:
            return intervals.times(wanted, intervals.reciprocal(self.ranges.others(node, part)))
        if name == "exp":
            return np.log(np.maximum(wanted[0], 0.0)), np.log(np.maximum(wanted[1], 0.0))
        if name == "sqrt":
            return np.maximum(wanted[0], 0.0) ** 2, top**2
        if node.is_Pow and node.exp > 0:
            reach = (top if node.exp % 2 else np.maximum(wanted[1], 0.0)) ** (1 / int(node.exp))
        elif name in ("abs", "cosh", "sinh"):
            reach = top if name == "abs" else np.log(2 * top + 1)
        else:
            return ANYTHING
        return -reach, reach

    def _change(self, node: Expr, wanted: Interval, levels: int) -> Any:
        """A bound on how far the node moves across each cell, while it has a wanted value."""
        ranges = self.ranges
        if ranges.axis not in axes_of(node) or intervals.is_opaque(node):
            return 0.0
        low, high = ranges(node)
        if isinstance(node, Variable):
            return high - low
        wanted = wanted if levels else ANYTHING
        if wanted is ANYTHING and node in self._changes:
            return self._changes[node]
        bands = {part: self._narrowed(node, part, wanted) for part in ranges.varying(node)}
        within = {part: _overlap(ranges(part), band) for part, band in bands.items()}
        total: Any = 0.0
        for part, band in bands.items():
            change = self._change(part, band, max(levels - 1, 0))
            moved = change * self._slope(node, part, within)
            if name_of(node) == "sqrt":  # whose slope is infinite at zero
                moved = np.fmin(moved, np.sqrt(change))
            total = total + np.where(change > 0, moved, 0.0)
        total = np.fmin(total, high - low)
        if wanted is ANYTHING:
            self._changes[node] = total
        return total

    def _slope(self, node: Expr, part: Expr, within: dict[Expr, Interval]) -> Any:
        """A bound on the derivative of a node by one of its parts."""
        if node.is_Add or isinstance(node, Held):
            return 1.0
        if node.is_Mul:
            return largest(self.ranges.others(node, part))
        if node.is_Pow:
            size = largest(within[part]) if node.exp > 0 else smallest(within[part])
            return abs(int(node.exp)) * size ** (int(node.exp) - 1.0)
        arguments = Ranges({k: within.get(a) or self.ranges(a) for k, a in enumerate(node.args)})
        slopes = zip(_slopes(node.func, len(node.args)), node.args, strict=True)
        return sum(largest(arguments(slope)) for slope, argument in slopes if argument == part)


def _overlap(a: Interval, b: Interval) -> Interval:
    return np.maximum(a[0], b[0]), np.minimum(a[1], b[1])
