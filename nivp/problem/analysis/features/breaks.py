"""Where trees jump or have a kink: the zeros of their switching functions, by bisection."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from sympy import Add, Expr

from nivp.problem.analysis.features import knots
from nivp.problem.analysis.features.intervals import Ranges, Slabs, axes_of, name_of, nodes
from nivp.problem.language.interpolation import Tabulated
from nivp.problem.language.trees import TIME, Held, Variable, jets

FIRST_CELLS = 256
PIECES = 32  # of a cell, in one round
ROUNDS = 9  # which take a cell down to the spacing of floating-point numbers
MOST_CELLS = 4096  # beyond which the zeros are not told apart
# The same for the knots of a table. In time a step must end at each, since none can be taken back.
MOST_KNOTS_IN_TIME = 1 << 18
POINT = 1e-7  # of the axis: zeros that span no more than this are one place

_COMPARISONS = ("<", "<=", ">", ">=")
_ROOTS = ("abs", "sqrt", "pow", "log", "log2", "log10")


class Switch(NamedTuple):
    """A function at whose zeros something is not smooth."""

    tree: Expr
    jump: bool  # a kink if not
    whole_numbers: bool = False  # whether every whole number counts as zero does
    table: type[Tabulated] | None = None  # whose knots count in place of zero
    argument: int = 0  # of that table


def switches(trees: Sequence[Expr]) -> list[Switch]:
    """Those that depend on position or time, and not on the fields."""
    everywhere = list(nodes(trees, lambda node: bool(axes_of(node))))
    # A kink within a condition only shapes the region in which the condition holds.
    outside = set(nodes(trees, lambda node: name_of(node) not in _COMPARISONS))
    found = (s for node in everywhere for s in _switches(node) if s.jump or node in outside)
    return [s for s in dict.fromkeys(found) if axes_of(s.tree) and not jets(s.tree)]


@lru_cache(1 << 17)
def _switches(node: Expr) -> tuple[Switch, ...]:
    name, parts = name_of(node), node.args
    if name in _COMPARISONS:
        return tuple(Switch(a - b, True) for a in _cases(parts[0]) for b in _cases(parts[1]))
    if isinstance(node, Tabulated):
        pairs = enumerate(zip(parts, node.orders, strict=True))
        return tuple(Switch(part, bool(order), False, type(node), k) for k, (part, order) in pairs)
    if name in ("sign", "sgn", "heaviside", "atan2"):
        return (Switch(parts[0], True),)
    if name in ("floor", "ceil", "mod"):
        return (Switch(parts[0] / parts[1] if name == "mod" else parts[0], True, True),)
    if name in ("max", "min"):
        return (Switch(parts[0] - parts[1], False),)
    if name in _ROOTS or (node.is_Pow and node.exp < 0):
        return (Switch(parts[0], False),)
    if name in ("asin", "acos", "acosh", "atanh"):
        return (Switch(Add(parts[0], -1), False), Switch(Add(parts[0], 1), False))
    return ()


def _cases(tree: Expr) -> Iterator[Expr]:
    """The trees to one of which this one is equal, so that a box's faces are found one by one."""
    if name_of(tree) in ("max", "min") or isinstance(tree, Held):
        for part in tree.args:
            yield from _cases(part)
    else:
        yield tree


def zeros(switch: Switch, whole: Ranges, axis: int, most_knots: int | None = None) -> np.ndarray:
    """(n, 2): stretches of an axis, outside which the switch is nowhere zero.

    A zero on a plane across the axis gives a stretch as short as rounding allows. A curved or
    tilted surface gives its extent. Of a long table, only the `most_knots` most prominent count.
    """
    edges = np.linspace(*whole.box[axis], FIRST_CELLS + 1)
    limit = MOST_KNOTS_IN_TIME if switch.table and axis == TIME else MOST_CELLS
    levels = table_levels(switch, whole, most_knots)
    if switch.table and len(levels) <= limit and (line := _straight_line(switch.tree)):
        places = np.sort((levels - line[0]) / line[1])
        return np.repeat(places[(edges[0] <= places) & (places <= edges[-1]), None], 2, axis=1)
    low, high, shares = edges[:-1], edges[1:], np.linspace(0, 1, PIECES + 1)
    settled = [np.empty((0, 2))]
    for _ in range(ROUNDS + 1):
        least, most = Slabs(whole, axis, low, high)(switch.tree)
        level = np.ceil(least) if switch.whole_numbers else 0.0
        if switch.table:
            level = np.append(levels, np.nan)[levels.searchsorted(least)]
        met = (least <= level) & (level <= most) & (least < most)
        cells = np.stack([low[met], high[met]], axis=1)
        # Within a long run of cells there is nothing to learn; only its ends are cut further.
        before, after = np.append(edges[0], cells[:-1, 1]), np.append(cells[1:, 0], edges[-1])
        inner = (cells[:, 0] == before[: len(cells)]) & (cells[:, 1] == after[: len(cells)])
        crowded = len(cells) > (limit if len(axes_of(switch.tree)) == 1 else PIECES)
        cut = ~inner if crowded else np.ones(len(cells), bool)
        cut &= (np.diff(cells)[:, 0] > 4 * PIECES * np.spacing(np.abs(edges).max())) & (
            cut.sum() <= 2 * limit
        )
        settled.append(cells[~cut])
        if not cut.any():
            break
        pieces = cells[cut, :1] + np.diff(cells[cut]) * shares
        pieces[:, -1] = cells[cut, 1]
        low, high = pieces[:, :-1].ravel(), pieces[:, 1:].ravel()
    return merged(np.concatenate(settled), 1e-11 * (edges[-1] - edges[0]))


def table_levels(switch: Switch, whole: Ranges, most: int | None = None) -> np.ndarray:
    """The values of a table's argument at which it has a kink that counts, as far as it is read."""
    if switch.table is None:
        return np.empty(0)
    line, corners = switch.table.knots[switch.argument], switch.table.breaks[switch.argument]
    low, high = whole(switch.tree)
    corners = corners[(low <= corners) & (corners <= high)]
    if switch.jump:  # a derivative, for which no corner is slight
        return corners
    values = np.moveaxis(switch.table.values, switch.argument, 0).reshape(len(line), -1)
    read = slice(max(line.searchsorted(low) - 1, 0), line.searchsorted(high) + 1)
    found = knots.kinks(line[read], values[read], corners)
    if most is None or len(found) <= max(most, knots.SHORT):
        return found
    return np.intersect1d(knots.prominent(line[read], values[read], most), corners)


def _straight_line(tree: Expr) -> tuple[float, float] | None:
    """a and b, if the tree is a + b x for one coordinate x."""
    if isinstance(tree, Held):
        return _straight_line(tree.args[0])
    if isinstance(tree, Variable):
        return 0.0, 1.0
    number, rest = tree.as_coeff_Add() if tree.is_Add else tree.as_coeff_Mul()
    if rest == tree or rest.is_Number or (line := _straight_line(rest)) is None:
        return None
    a, b = line
    return (float(number) + a, b) if tree.is_Add else (float(number) * a, float(number) * b)


def merged(stretches: np.ndarray, gap: float) -> np.ndarray:
    """(n, 2): the union of stretches, which also spans gaps up to the given size."""
    low, high = stretches[np.argsort(stretches[:, 0])].T
    high = np.maximum.accumulate(high)
    apart = low[1:] > high[:-1] + gap
    firsts, lasts = np.append(True, apart)[: len(low)], np.append(apart, True)[: len(low)]
    return np.stack([low[firsts], high[lasts]], axis=1)


def place(low: float, high: float) -> float:
    """The shortest decimal in a stretch. That is most likely the number which the user wrote."""
    for digits in range(16 if low < high else 0):
        if low <= (short := float(f"{(low + high) / 2:.{digits}e}")) <= high:
            return 0.0 if low <= 0 <= high else short
    return (low + high) / 2
