"""Interval arithmetic on expression trees (Moore 1966).

A range holds every value that a tree takes while each coordinate stays in its own range. It may
hold more, because two uses of one coordinate are taken to be independent. Rounding is not directed.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from sympy import Expr

from nivp.problem.language.interpolation import Tabulated
from nivp.problem.language.trees import Call, Variable, outline

# The least and the greatest value: two numbers, or two arrays with an entry for each cell.
Interval = tuple[Any, Any]

ANYTHING: Interval = (-np.inf, np.inf)


@lru_cache(1 << 17)
def axes_of(tree: Expr) -> frozenset[int]:
    """The coordinates in a tree, with TIME among them."""
    return frozenset(s.axis for s in outline(tree).symbols if isinstance(s, Variable))


def name_of(node: Expr) -> str:
    return type(node).__name__


def nodes(trees: Sequence[Expr], wanted: Callable[[Expr], bool]) -> Iterator[Expr]:
    """Each wanted node once and after its parts. The parts of an unwanted one are not visited."""
    seen: set[Expr] = set()

    def visit(node: Expr) -> Iterator[Expr]:
        if node not in seen and wanted(node):
            seen.add(node)
            for part in node.args:
                yield from visit(part)
            yield node

    for tree in trees:
        yield from visit(tree)


class Ranges:
    """The ranges of trees over a box. A field may take any value."""

    def __init__(self, box: Mapping[int, Interval]) -> None:
        self.box = box
        self._known: dict[Expr, Interval] = {}
        self._rests: dict[tuple[Expr, int], Interval] = {}

    def __call__(self, node: Expr) -> Interval:
        if node not in self._known:
            with np.errstate(all="ignore"):
                self._known[node] = self._range(node)
        return self._known[node]

    def rest(self, node: Expr, axis: int) -> Interval:
        """The sum or product of those parts of a sum or product that are free of an axis."""
        if (node, axis) not in self._rests:
            parts = [self(part) for part in node.args if axis not in axes_of(part)]
            self._rests[node, axis] = joined(node, parts)
        return self._rests[node, axis]

    def _range(self, node: Expr) -> Interval:
        if isinstance(node, Variable):
            return self.box[node.axis]
        if node.is_Number:
            return np.float64(node), np.float64(node)
        parts = [self(part) for part in node.args]
        if node.is_Add or node.is_Mul:
            return joined(node, parts)
        if node.is_Pow:
            return _whole_power(parts[0], int(node.exp))
        return applied(type(node), parts) if isinstance(node, Call) else ANYTHING


class Slabs(Ranges):
    """The ranges over slabs of a box: one axis is cut into cells, and the others are whole."""

    def __init__(self, whole: Ranges, axis: int, low: np.ndarray, high: np.ndarray) -> None:
        super().__init__({axis: (low, high)})
        self.whole, self.axis = whole, axis

    def varying(self, node: Expr) -> list[Expr]:
        return _varying(node, self.axis)

    def others(self, node: Expr, part: Expr) -> Interval:
        """A sum or a product without one of its varying parts."""
        parts = [self(each) for each in self.varying(node) if each is not part]
        return joined(node, [self.whole.rest(node, self.axis), *parts])

    def _range(self, node: Expr) -> Interval:
        if self.axis not in axes_of(node):
            return self.whole(node)
        if node.is_Add or node.is_Mul:
            return joined(node, [self.whole.rest(node, self.axis), *map(self, self.varying(node))])
        return super()._range(node)


@lru_cache(1 << 17)
def _varying(node: Expr, axis: int) -> list[Expr]:
    return [part for part in node.args if axis in axes_of(part)]


def joined(node: Expr, parts: Sequence[Interval]) -> Interval:
    """The sum of the parts if the node is a sum, and else their product."""
    if node.is_Add:
        return _defined(sum(low for low, _ in parts), sum(high for _, high in parts))
    return reduce(times, parts) if parts else (1.0, 1.0)


def times(a: Interval, b: Interval) -> Interval:
    corners = [x * y for x in a for y in b]  # zero times infinity is no number, and is passed over
    return _defined(reduce(np.fmin, corners), reduce(np.fmax, corners))


def largest(a: Interval) -> Any:
    """The greatest absolute value."""
    return np.maximum(-a[0], a[1])


def smallest(a: Interval) -> Any:
    """The least absolute value."""
    return np.maximum(np.maximum(a[0], -a[1]), 0.0)


def reciprocal(a: Interval) -> Interval:
    low, high = a
    return (
        np.where((low >= 0) | (high < 0), np.divide(1.0, high), -np.inf),
        np.where((low > 0) | (high <= 0), np.divide(1.0, low), np.inf),
    )


def _defined(low: Any, high: Any) -> Interval:
    return np.fmax(low, -np.inf), np.fmin(high, np.inf)


def _whole_power(a: Interval, exponent: int) -> Interval:
    if exponent < 0:
        return reciprocal(_whole_power(a, -exponent))
    low, high = a if exponent % 2 else (smallest(a), largest(a))
    return np.power(low, exponent), np.power(high, exponent)


def _sine(a: Interval) -> Interval:
    def passes(phase: float) -> Any:
        return np.floor((a[1] - phase) / (2 * np.pi)) >= np.ceil((a[0] - phase) / (2 * np.pi))

    ends = np.sin(a[0]), np.sin(a[1])
    return (
        np.where(passes(-np.pi / 2), -1.0, np.minimum(*ends)),
        np.where(passes(np.pi / 2), 1.0, np.maximum(*ends)),
    )


def _tangent(a: Interval) -> Interval:
    pole = np.floor(a[0] / np.pi + 0.5) != np.floor(a[1] / np.pi + 0.5)
    return np.where(pole, -np.inf, np.tan(a[0])), np.where(pole, np.inf, np.tan(a[1]))


def _power(a: Interval, b: Interval) -> Interval:
    corners = [np.power(np.maximum(x, 0.0), y) for x in a for y in b]
    return reduce(np.fmin, corners), reduce(np.fmax, corners)


def _remainder(a: Interval, b: Interval) -> Interval:
    first, last = map(np.floor, times(a, reciprocal(b)))
    taken = times((first, first), b)
    return (
        np.where(first == last, a[0] - taken[1], np.minimum(b[0], 0.0)),
        np.where(first == last, a[1] - taken[0], np.maximum(b[1], 0.0)),
    )


def _angle(y: Interval, x: Interval) -> Interval:
    corners = [np.arctan2(a, b) for a in y for b in x]
    cut = (x[0] <= 0) & (y[0] <= 0) & (y[1] >= 0)
    return (
        np.where(cut, -np.pi, reduce(np.fmin, corners)),
        np.where(cut, np.pi, reduce(np.fmax, corners)),
    )


def truth(a: Interval) -> tuple[Any, Any]:
    """Whether a condition surely holds, and whether it may."""
    return smallest(a) > 0, largest(a) > 0


def _chosen(condition: Interval, a: Interval, b: Interval) -> Interval:
    surely, maybe = truth(condition)
    return (
        np.where(surely, a[0], np.where(maybe, np.minimum(a[0], b[0]), b[0])),
        np.where(surely, a[1], np.where(maybe, np.maximum(a[1], b[1]), b[1])),
    )


def _equal(a: Interval, b: Interval) -> Interval:
    gap = a[0] - b[1], a[1] - b[0]
    return 1.0 * (largest(gap) == 0), 1.0 * (smallest(gap) == 0)


_RULES: dict[str, Callable[..., Interval]] = {
    "sin": _sine,
    "cos": lambda a: _sine((a[0] + np.pi / 2, a[1] + np.pi / 2)),
    "tan": _tangent,
    "cot": lambda a: _tangent((np.pi / 2 - a[1], np.pi / 2 - a[0])),
    "coth": lambda a: reciprocal((np.tanh(a[0]), np.tanh(a[1]))),
    "pow": _power,
    "mod": _remainder,
    "atan2": _angle,
    "where": _chosen,
    "select": _chosen,
    "==": _equal,
    "!=": lambda a, b: tuple(1 - bound for bound in reversed(_equal(a, b))),
    "and": lambda a, b: tuple(1.0 * (p & q) for p, q in zip(truth(a), truth(b), strict=True)),
    "or": lambda a, b: tuple(1.0 * (p | q) for p, q in zip(truth(a), truth(b), strict=True)),
}
# Functions that rise or fall with each argument, or with its absolute value, and their domains.
_EVEN = ("abs", "cosh", "sech")
_MONOTONE: dict[str, Interval] = (
    dict.fromkeys(("held", "max", "min", "<", "<=", ">", ">=", "exp", "expm1", *_EVEN), ANYTHING)
    | dict.fromkeys(("sign", "sgn", "floor", "ceil", "heaviside", "erf", "erfc"), ANYTHING)
    | dict.fromkeys(("sinh", "tanh", "atan", "asinh"), ANYTHING)
    | dict.fromkeys(("sqrt", "log", "log2", "log10"), (0.0, np.inf))
    | dict.fromkeys(("asin", "acos", "atanh"), (-1.0, 1.0))
    | {"acosh": (1.0, np.inf), "log1p": (-1.0, np.inf)}
)


def is_opaque(node: Expr) -> bool:
    """Whether the node is a function of which nothing is known, such as a user's own."""
    known = name_of(node) in _RULES or name_of(node) in _MONOTONE or isinstance(node, Tabulated)
    return isinstance(node, Call) and not known


def applied(function: type[Call], parts: Sequence[Interval]) -> Interval:
    """The range of an elementwise function, given those of its arguments."""
    name = function.__name__
    if issubclass(function, Tabulated):
        return function.enclosure(*parts)
    if name in _RULES:
        return _defined(*_RULES[name](*parts))
    if name not in _MONOTONE:
        return ANYTHING
    first, *others = parts
    first = (smallest(first), largest(first)) if name in _EVEN else first
    ends = [np.clip(end, *_MONOTONE[name]) for end in first]
    arguments = [(x, y) for x in ends for y in others[0]] if others else [(x,) for x in ends]
    corners = [function.compute(np, *each) for each in arguments]
    return _defined(reduce(np.minimum, corners), reduce(np.maximum, corners))
