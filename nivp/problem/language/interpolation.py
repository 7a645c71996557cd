"""interp(s, table): the broken line through rows of [s, value], constant beyond them."""

from functools import lru_cache
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

from nivp.errors import InputError
from nivp.problem.language.tensors import Tensor, describe, each
from nivp.problem.language.trees import ZERO, Call, call, hold


class Tabulated(Call):
    """A function that is linear between the knots of a table, or the slope of one."""

    breaks: ClassVar[np.ndarray]  # the knots at which the slope changes
    jumps: ClassVar[bool]
    knots: ClassVar[np.ndarray]
    inner: ClassVar[np.ndarray]  # a value that it takes at each knot, or just after

    @classmethod
    def enclosure(cls, low: Any, high: Any) -> tuple[Any, Any]:
        """Its least and greatest value for arguments from `low` to `high`, which may be arrays."""
        low, high = np.broadcast_arrays(low, high)
        ends = cls.compute(np, low), cls.compute(np, high)
        first, last = (np.searchsorted(cls.knots, end, "right") for end in (low, high))
        cuts, padded = np.stack([first, last], axis=-1).ravel(), np.append(cls.inner, 0.0)
        least, most = (
            np.where(first < last, pick.reduceat(padded, cuts)[::2].reshape(low.shape), ends[0])
            for pick in (np.minimum, np.maximum)
        )
        return np.min([least, *ends], axis=0), np.max([most, *ends], axis=0)


def interp(argument: Tensor, table: Tensor) -> Tensor:
    if table.ndim != 2 or table.shape[1] != 2 or len(table) < 2:
        raise InputError(
            f"interp(s, table) needs two or more rows of [s, value], but the table is "
            f"{describe(table)}. From a file, pick two with {{file: FILE, columns: [A, B]}}; "
            "from two lists, write transpose([times, values])."
        )
    if not all(entry.is_Number for entry in table.flat):
        raise InputError("the table of interp must hold real constants only.")
    rows = table.astype(float)
    if (falls := np.diff(rows[:, 0]) <= 0).any():
        row = int(falls.argmax()) + 1
        raise InputError(
            f"the first column of the table must rise, but row {row + 1} has {rows[row, 0]:.10g} "
            f"after {rows[row - 1, 0]:.10g}. Sort the rows, and give each time or place once."
        )
    function = _broken_line(rows.tobytes())
    return each(lambda entry: call(function, entry), argument)


@lru_cache(maxsize=64)
def _broken_line(content: bytes) -> type[Tabulated]:
    knots, values = np.frombuffer(content).reshape(-1, 2).T.copy()
    slopes = np.pad(np.diff(values) / np.diff(knots), 1)
    bends = np.abs(np.diff(slopes)) > 1e-12 * np.abs(slopes).max()

    def function(name: str, compute: Any, change: Any, inner: np.ndarray) -> type[Tabulated]:
        methods = {"compute": staticmethod(compute), "change": staticmethod(change)}
        data = {"knots": knots, "breaks": knots[bends], "inner": inner, "jumps": name != "interp"}
        return type(name, (Tabulated,), methods | data)

    def slope_at(xp: ModuleType, s: Any) -> Any:
        return xp.asarray(slopes)[xp.searchsorted(knots, s, side="right")]

    slope = function("slope_of_interp", slope_at, lambda *_: ZERO, slopes[1:])
    return function(
        "interp",
        lambda xp, s: xp.interp(s, knots, values),
        lambda arguments, changes: call(slope, *arguments) * hold(changes[0]),
        values,
    )
