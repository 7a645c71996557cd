"""Splits a text file into rows of cells."""

import csv
import re
from collections.abc import Iterable, Sequence

from nivp.problem.inputs.reading import decode
from nivp.problem.inputs.tables import cells
from nivp.problem.inputs.tables.dates import moment
from nivp.problem.inputs.tables.table import Row, Sheet, check_length

SEPARATORS = ("\t", ";", "|", ",", " ")  # of those that serve equally well, the first is taken
SAMPLED = 200  # lines at the end of a file, which decide its separator and its numeric columns
PREAMBLE = 10_000  # lines that titles and comments may take beyond the limit on rows

_TIDY = str.maketrans(
    dict.fromkeys("\ufeff\u200b\x1a\0", "")
    | dict.fromkeys("\u2212\u2013", "-")
    | dict.fromkeys("\u2007\u2009\u202f", "\u00a0")
    | {chr(0xFEE0 + ord(plain)): plain for plain in "0123456789.+-"}  # full-width forms
)


def text_sheet(content: bytes, name: str, decimal: str | None) -> Sheet:
    lines = re.split(r"\r*\n|\r", decode(content, name).translate(_TIDY))
    kept = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    check_length(len(kept) - PREAMBLE, name)
    kept = _with_wrapped_cells(kept)
    sample = [each for each in kept if not each[1].lstrip().startswith("#")][-SAMPLED:]
    separator = max(SEPARATORS, key=lambda each: _fitness(_rows(sample, each)))
    numeric = [line.strip() for _, line in sample if cells.NUMBER_LIKE.match(line)]
    if separator == "," and decimal == "," and numeric and all(map(cells.is_number, numeric)):
        separator = "\t"  # one column, with decimal commas
    return Sheet(name, _rows(kept, separator), separator)


def is_value(cell: str) -> bool:
    return cells.is_number(cell) or moment(cell) is not None


def _with_wrapped_cells(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Join the two lines of a quoted cell, unless the second begins as a row of data does."""
    joined: list[tuple[int, str]] = []
    for number, line in lines:
        is_open = bool(joined) and joined[-1][1].count('"') % 2 == 1
        if is_open and line.count('"') % 2 and not cells.NUMBER_LIKE.match(line.lstrip('"')):
            joined[-1] = joined[-1][0], f"{joined[-1][1]} {line}"
        else:
            joined.append((number, line))
    return joined


def _rows(lines: Iterable[tuple[int, str]], separator: str) -> list[Row]:
    """Without empty rows, and without empty cells at their ends."""
    rows = []
    for number, line in lines:
        if '"' not in line:
            parts = line.split(None if separator == " " and "\u00a0" not in line else separator)
        else:
            try:
                [parts] = csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True)
            except csv.Error:
                parts = [line]
        parts = [part.strip() for part in parts if part or separator != " "]
        while parts and not parts[-1]:
            parts.pop()
        if parts:
            rows.append(Row(number, parts))
    return rows


def _fitness(rows: Sequence[Row]) -> tuple[int, int, int]:
    """How many rows are several values, how many have some, and how many begin with one.

    A date and its time of day are one value, though a space lies between them.
    """
    filled = [[cell for cell in row.cells if cell] for row in rows]
    flags = [list(map(is_value, each)) for each in filled]
    several = [
        own for own, each in zip(flags, filled, strict=True) if len(own) > 1 and not _is_stamp(each)
    ]
    return sum(map(all, several)), sum(map(any, several)), sum(each[0] for each in flags)


def _is_stamp(parts: list[str]) -> bool:
    return moment(" ".join(parts)) is not None or bool(re.search(r":[0-9]{2}[,;|]", parts[1]))
