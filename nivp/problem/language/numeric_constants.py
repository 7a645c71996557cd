"""Constants that are arrays of plain numbers, from a file or written out.

They stay NumPy arrays as long as possible. A table of 100,000 rows can then be sliced and
interpolated without a tree for each entry.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from nivp.errors import InputError
from nivp.problem import limits
from nivp.problem.inputs.tables import load_table, read_table
from nivp.problem.language.interpolation import interp
from nivp.problem.language.parser import Syntax
from nivp.problem.language.tensors import Tensor, build, indexed
from nivp.problem.language.trees import constant
from nivp.problem.messages import at


class Use(NamedTuple):
    """One call of interp on a named table."""

    name: str
    calls: Tensor


class NumericConstants:
    """Those of a problem. `index` gives the value of one index, as `tensors.indexed` takes it."""

    def __init__(
        self, constants: Mapping[str, Any], index: Callable[[Syntax], Any], notes: dict[str, None]
    ) -> None:
        self._files = {name: own for name, own in constants.items() if isinstance(own, Mapping)}
        lists = {name: _numbers(own) for name, own in constants.items() if isinstance(own, list)}
        self._lists = {name: own for name, own in lists.items() if own is not None}
        self._index, self._notes = index, notes
        self.uses: list[Use] = []

    def __contains__(self, name: str) -> bool:
        return name in self._files or name in self._lists

    def check(self, name: str) -> None:
        """Read a constant's file, if it has one, and note its warnings."""
        if name in self._files:
            with at(f"constants.{name}"):
                warnings = load_table(self._files[name]).warnings
            self._notes |= dict.fromkeys(f"constants.{name}: {each}" for each in warnings)

    def named(self, name: str) -> np.ndarray:
        with at(f"constants.{name}"):
            return self._lists[name] if name in self._lists else read_table(self._files[name])

    def numbers(self, syntax: Syntax) -> np.ndarray | None:
        """The value of such a constant, or of a part or transpose of one; otherwise None."""
        name = self._named(syntax)
        if name is None:
            return None
        if syntax.kind == "name":
            return self.named(name)
        inner, *indices = syntax.parts
        whole = self.numbers(inner)
        assert whole is not None
        if syntax.kind == "call":
            return whole.T
        if inner.kind == "name" and name in self._files and len(indices) == 2:
            whole = load_table(self._files[name]).matrix()  # one column is also table[:, 0]
        return indexed(whole, list(map(self._index, indices))).astype(float)

    def interpolated(self, syntax: Syntax, value: Callable[[Syntax], Tensor]) -> Tensor | None:
        """The call `syntax` of interp, if its table is such a constant."""
        *positions, table = syntax.parts
        name = self._named(table)
        if name is None or len(positions) not in (1, 2):
            return None
        if len(positions) == 2 and table.kind == "name" and name in self._files:
            with at(f"constants.{name}"):
                numbers = load_table(self._files[name]).surface()
        else:
            numbers = np.asarray(self.numbers(table))
        self.uses.append(Use(name, interp(*map(value, positions), numbers)))
        return self.uses[-1].calls

    def _named(self, syntax: Syntax) -> str | None:
        transposed = (syntax.kind, syntax.text, len(syntax.parts)) == ("call", "transpose", 1)
        if syntax.kind == "index" or transposed:
            return self._named(syntax.parts[0])
        return syntax.text if syntax.kind == "name" and syntax.text in self else None


def as_trees(numbers: np.ndarray) -> Tensor:
    if numbers.size > limits.DIMENSION**2:
        raise InputError(
            f"arithmetic on a table is beyond the limit of {limits.DIMENSION**2:,} entries. Give "
            "it to interp as it is, or a slice of it, and scale the argument or the result."
        )
    return build(numbers.shape, lambda *index: constant(float(numbers[index])))


def _numbers(given: list[Any]) -> np.ndarray | None:
    """A vector or a matrix of plain numbers; None for any other list."""
    rows = given if given and all(isinstance(row, list) for row in given) else [given]
    plain = all(type(x) in (int, float) and abs(x) < 1e308 for row in rows for x in row)
    if not plain or len({len(row) for row in rows}) > 1 or not rows[0]:
        return None
    if len(given) > limits.TABLE_ROWS:
        raise InputError(f"constants: a list is beyond the limit of {limits.TABLE_ROWS:,} rows.")
    return np.array(given, dtype=float)
