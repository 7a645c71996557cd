"""A table before and after its cells become numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nivp.errors import InputError
from nivp.problem import limits

LISTED = 8  # names or columns in a description, beyond which it is abridged


class Options(NamedTuple):
    """The keys that a config may give beside `file`."""

    columns: tuple[int | str, ...] = ()
    decimal: str | None = None
    sheet: str | None = None
    since: str | None = None
    unit: str | None = None


class Row(NamedTuple):
    line: int
    cells: list[str]  # the last is not empty

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    """The rows of a file that are not empty."""

    name: str
    rows: list[Row]
    separator: str  # empty for a workbook

    def at(self, line: int) -> str:
        return f"{self.name}, {'line' if self.separator else 'row'} {line}"


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    values: np.ndarray  # (rows, columns), or any shape from a .npy file
    columns: tuple[str, ...] = ()  # their names, if there is a header
    rows: tuple[str, ...] = ()  # their names, if the first column holds labels
    remarks: tuple[str, ...] = ()  # on what was passed over or converted
    warnings: tuple[str, ...] = ()
    # What is wrong with the first cell, if it is no number. Only a surface can do without it.
    corner: str | None = None

    def matrix(self) -> np.ndarray:
        if self.corner:
            raise InputError(self.corner)
        return self.values

    def array(self) -> np.ndarray:
        return self.matrix().ravel() if self.is_vector else self.matrix()

    def surface(self) -> np.ndarray:
        """The numbers for interp(a, b, table), whose first row must not have been a header."""
        if len(self.columns) > 1 and all(self.columns[1:]) and not self.corner:
            raise InputError(
                f"the first row of {self.name} holds the names {_listed(self.columns)}, but "
                "interp(a, b, table) needs the values of b there. Write them as numbers or dates, "
                "with the values of a down the first column."
            )
        return self.values

    @property
    def is_vector(self) -> bool:
        return self.values.ndim == 2 and 1 in self.values.shape

    @property
    def description(self) -> str:
        """Its shape, names and range, for `nivp check`."""
        values, shape = self.values, " by ".join(f"{n:,}" for n in self.values.shape)
        if self.corner:
            parts = [
                f"a surface of {len(values) - 1:,} by {values.shape[1] - 1:,} values "
                f"{_range(values[1:, 1:])}",
                f"first column {_range(values[1:, 0])}",
                f"first row {_range(values[0, 1:])}",
            ]
        elif self.is_vector or values.ndim != 2 or values.shape[1] > LISTED:
            vector = self.is_vector or values.ndim == 1
            kind = f"a vector of {values.size:,}" if vector else shape
            parts = [f"{kind} numbers {_range(values)}" if shape else f"{values:.8g}"]
            parts += [f"columns {_listed(self.columns)}"] if self.columns else []
        else:
            names = self.columns or [""] * values.shape[1]
            parts = [f"{len(values):,} rows and {values.shape[1]} columns"]
            parts += [f"{n or f'column {k}'} {_range(values[:, k])}" for k, n in enumerate(names)]
        parts += [f"rows {_listed(self.rows)}"] if self.rows else []
        return f"{self.name}: " + "; ".join([*parts, *self.remarks])


def check_length(rows: int, name: str) -> None:
    if rows > limits.TABLE_ROWS:
        raise InputError(f"{name} is beyond the limit of {limits.TABLE_ROWS:,} rows. Thin it out.")


def _range(values: np.ndarray) -> str:
    return f"from {values.min():.8g} to {values.max():.8g}"


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names if len(names) <= LISTED else [*names[:3], "...", names[-1]])
