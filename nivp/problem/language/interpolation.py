"""Linear and bilinear interpolation in a table, constant beyond its ends."""

from collections.abc import Sequence
from functools import cache, lru_cache
from types import ModuleType
from typing import Any, ClassVar

import numpy as np
from sympy import Add, Expr

from nivp.errors import InputError
from nivp.problem.language.tensors import Tensor, describe, each
from nivp.problem.language.trees import ZERO, Call, call, hold

STRAIGHT = 1e-12  # of the steepest slope: a smaller change of slope is rounding, and no corner


class Tabulated(Call):
    """An interpolant of one or two arguments, or a derivative of one."""

    knots: ClassVar[tuple[np.ndarray, ...]]  # by argument, rising
    values: ClassVar[np.ndarray]  # of the interpolant at the knots, with an index an argument
    breaks: ClassVar[tuple[np.ndarray, ...]]  # by argument, the knots at which the slope changes
    orders: ClassVar[tuple[int, ...]]  # of the derivative by argument. Along a 1, it jumps
    # The function at the knots. Along an argument of order 1: before the first, and after each.
    nodes: ClassVar[np.ndarray]

    @classmethod
    def enclosure(cls, *ranges: tuple[Any, Any]) -> tuple[Any, Any]:
        """Bounds on its values for arguments in ranges (low, high), whose ends may be arrays."""
        ends = np.broadcast_arrays(*(end for own in ranges for end in own))
        return _line_enclosure(cls, *ends) if len(ranges) == 1 else _surface_enclosure(cls, *ends)


def interp(*arguments: Tensor) -> Tensor:
    """interp(s, table) or interp(a, b, table). The table may hold floats in place of trees."""
    *positions, table = arguments
    if table.dtype == object and not all(entry.is_Number for entry in table.flat):
        raise InputError("the table of interp must hold real constants only.")
    if len(positions) == 1 and (table.ndim != 2 or table.shape[1] != 2 or len(table) < 2):
        raise InputError(
            f"interp(s, table) needs two or more rows of [s, value], but the table is "
            f"{describe(table)}. From a file, pick two with {{file: FILE, columns: [A, B]}}; "
            "from two lists, write transpose([times, values]). For a surface, write "
            "interp(a, b, table)."
        )
    if len(positions) == 2 and (table.ndim != 2 or min(table.shape) < 3):
        raise InputError(
            "interp(a, b, table) needs two or more values of a down the first column, and of b "
            f"along the first row, but the table is {describe(table)}."
        )
    function = _interpolant(table.astype(float).tobytes(), table.shape[1], len(positions))
    return each(lambda *entries: call(function, *entries), *positions)


@lru_cache(maxsize=64)
def _interpolant(content: bytes, width: int, dimension: int) -> type[Tabulated]:
    table = np.frombuffer(content).reshape(-1, width)
    knots, values = [table[:, 0]], table[:, 1]
    if dimension == 2:
        knots, values = [table[1:, 0], table[0, 1:]], table[1:, 1:]
    for k, line in enumerate(knots):
        if (np.diff(line) < 0).all():
            knots[k], values = line[::-1], np.flip(values, k)
        _check_rising(knots[k], *(("row", "column") if k else ("column", "row")), first=dimension)
    return _with_derivatives(tuple(line.copy() for line in knots), values.copy())


def _check_rising(knots: np.ndarray, line: str, entry: str, first: int) -> None:
    if (falls := np.diff(knots) <= 0).any():
        k = int(falls.argmax()) + 1
        raise InputError(
            f"the first {line} of the table must rise, but {entry} {k + first} has "
            f"{knots[k]:.10g} after {knots[k - 1]:.10g}. Sort the {entry}s, and give each time or "
            "place once."
        )


def _slopes(values: np.ndarray, knots: np.ndarray, axis: int) -> np.ndarray:
    """Along one index, the slope before the first knot and after each. The outer two are zero."""
    along = np.moveaxis(values, axis, -1)
    slopes = np.pad(np.diff(along) / np.diff(knots), [(0, 0)] * (values.ndim - 1) + [(1, 1)])
    return np.moveaxis(slopes, -1, axis)


def _corners(values: np.ndarray, knots: np.ndarray, axis: int) -> np.ndarray:
    slopes = np.moveaxis(_slopes(values, knots, axis), axis, 0).reshape(len(knots) + 1, -1)
    return knots[np.abs(np.diff(slopes, axis=0)).max(axis=1) > STRAIGHT * np.abs(slopes).max()]


def _with_derivatives(knots: tuple[np.ndarray, ...], values: np.ndarray) -> type[Tabulated]:
    breaks = tuple(_corners(values, line, k) for k, line in enumerate(knots))

    @cache
    def derivative(orders: tuple[int, ...]) -> type[Tabulated]:
        nodes = values
        for k, order in enumerate(orders):
            nodes = _slopes(nodes, knots[k], k) if order else nodes

        def compute(xp: ModuleType, *arguments: Any) -> Any:
            return _evaluate(xp, knots, nodes, orders, arguments)

        def change(arguments: Sequence[Expr], changes: Sequence[Expr]) -> Expr:
            moving = [k for k, order in enumerate(orders) if not order and changes[k] is not ZERO]
            slopes = {k: derivative((*orders[:k], 1, *orders[k + 1 :])) for k in moving}
            return Add(*(call(slopes[k], *arguments) * hold(changes[k]) for k in moving))

        name = "".join(f"slope{k or ''}_of_" for k, order in enumerate(orders) if order) + "interp"
        methods = {"compute": staticmethod(compute), "change": staticmethod(change)}
        data = {"knots": knots, "values": values, "breaks": breaks, "orders": orders}
        return type(name, (Tabulated,), methods | data | {"nodes": nodes})

    return derivative((0,) * len(knots))


def _evaluate(
    xp: ModuleType,
    knots: Sequence[np.ndarray],
    nodes: np.ndarray,
    orders: Sequence[int],
    arguments: Sequence[Any],
) -> Any:
    """Σ wᵢ(a) wⱼ(b) nodes[i, j], with hat functions w, or steps along an argument of order 1."""
    if tuple(orders) == (0,):
        return xp.interp(arguments[0], knots[0], nodes)
    terms: list[tuple[tuple[Any, ...], Any]] = [((), 1.0)]
    for own, order, s in zip(knots, orders, arguments, strict=True):
        line = xp.asarray(own)
        after = xp.searchsorted(line, s, side="right")
        weights = [(after, 1.0)]
        if not order:
            right = xp.clip(after, 1, len(own) - 1)
            # Not `clip`, whose derivative JAX halves at the ends.
            inside = xp.where(s < own[0], own[0], xp.where(s > own[-1], own[-1], s))
            share = (inside - line[right - 1]) / (line[right] - line[right - 1])
            weights = [(right - 1, 1 - share), (right, share)]
        terms = [((*index, k), weight * w) for index, weight in terms for k, w in weights]
    return sum(xp.asarray(nodes)[index] * weight for index, weight in terms)


def _line_enclosure(function: type[Tabulated], low: Any, high: Any) -> tuple[Any, Any]:
    """The least and greatest of the values at the two ends and at the knots between them."""
    ends = function.compute(np, low), function.compute(np, high)
    first, last = (np.searchsorted(function.knots[0], end, "right") for end in (low, high))
    spans = first < last
    bounds = np.array(np.minimum(*ends)), np.array(np.maximum(*ends))
    if spans.any():
        # In rising order, since reduceat also runs through the gaps between the stretches.
        stretches, which = np.unique([first[spans], last[spans]], axis=1, return_inverse=True)
        inner = np.append(function.nodes[function.orders[0] :], 0.0)
        for bound, pick in zip(bounds, (np.minimum, np.maximum), strict=True):
            bound[spans] = pick(bound[spans], pick.reduceat(inner, stretches.T.ravel())[::2][which])
    return bounds


def _surface_enclosure(function: type[Tabulated], *ends: Any) -> tuple[Any, Any]:
    """Within one cell the extremes are at the corners; else the surrounding nodes bound them."""
    corners = [function.compute(np, a, b) for a in ends[:2] for b in ends[2:]]
    least, most = np.array(np.min(corners, axis=0)), np.array(np.max(corners, axis=0))
    cells = np.array(
        [np.searchsorted(function.knots[k // 2], end, "right") for k, end in enumerate(ends)]
    )
    spans = (cells[0] < cells[1]) | (cells[2] < cells[3])
    if spans.any():
        blocks, which = np.unique(cells[:, spans].reshape(4, -1), axis=1, return_inverse=True)
        before = [1 - order for order in function.orders]
        nodes = [
            function.nodes[max(i - before[0], 0) : m + 1, max(j - before[1], 0) : n + 1]
            for i, m, j, n in blocks.T
        ]
        least[spans] = np.array([block.min(initial=np.inf) for block in nodes])[which]
        most[spans] = np.array([block.max(initial=-np.inf) for block in nodes])[which]
    return least, most
