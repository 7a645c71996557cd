"""Tables of numbers from text files, as spreadsheets and loggers save them."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nivp.errors import InputError
from nivp.problem import limits
from nivp.problem.messages import quoted, unknown
from nivp.problem.reading import decode

SEPARATORS = ("\t", ";", "|", ",", " ")  # of those that serve equally well, the first is taken
LINE_BYTES = 500  # allowed for each row, on average

_TIDY = str.maketrans(
    dict.fromkeys("\ufeff\u200b\x1a\0", "")
    | dict.fromkeys("\u2212\u2013", "-")
    | dict.fromkeys("\u2007\u2009\u202f", "\u00a0")
)
_GROUPING = re.compile("(?<=[0-9])[ \u00a0'\u2019](?=[0-9]{3}(?![0-9]))")
_FAULT = re.compile(r"#[A-Z/0]+[!?]|#N/?[AVB]|###+")  # a spreadsheet's, such as #DIV/0!
_TIME = re.compile(r"(t|(?i:time))( ?[\[(].*)?")
_EXPONENT = "([eEdD][-+]?[0-9]+)?"
# By decimal mark. The other mark may set off thousands.
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(([0-9]+|[1-9][0-9]{{0,2}}([{other}][0-9]{{3}})+)([{mark}][0-9]*)?|[{mark}][0-9]+)"
        + _EXPONENT
    )
    for mark, other in (".,", ",.")
}


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_table(source: Mapping[str, Any]) -> np.ndarray:
    """(rows, columns), from {file, columns, decimal}."""
    path, limit = Path(source["file"]), limits.TABLE_ROWS * LINE_BYTES
    try:
        with path.open("rb") as stream:
            content = stream.read(limit + 1)
    except OSError as error:
        raise InputError(
            f"cannot read {path} ({error.strerror}). Paths are relative to the config file."
        ) from None
    if len(content) > limit:
        raise InputError(f"{path.name} is beyond the limit of {limit:,} bytes. Thin it out.")
    return _table(content, path.name, tuple(source.get("columns", ())), source.get("decimal"))


@lru_cache(maxsize=8)
def _table(
    content: bytes, name: str, columns: tuple[int | str, ...], decimal: str | None
) -> np.ndarray:
    if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x89HDF", b"\x93NUMPY", b"\x1f\x8b")):
        raise InputError(f"{name} is a workbook or another binary file. Save the table as CSV.")
    lines = re.split(r"\r*\n|\r", decode(content, name).translate(_TIDY))
    kept = [(k + 1, line) for k, line in enumerate(lines) if line.strip()]
    separator = max(SEPARATORS, key=lambda each: _fitness(_rows(kept[-200:], each)))
    header, rows = _parted(_rows(kept, separator), name)
    if len(rows) > limits.TABLE_ROWS:
        raise InputError(f"{name} is beyond the limit of {limits.TABLE_ROWS:,} rows. Thin it out.")
    used = sorted({k for row in rows for k, cell in enumerate(row.cells) if cell})
    names = {header[k]: k for k in used if k < len(header) and header[k]}
    chosen = [_column(wanted, used, names, name) for wanted in columns]
    chosen = chosen or _default_columns(rows, used, header, name)
    for row in rows:
        _check_row(row, chosen, max(len(rows[0].cells), len(header)), name)
    cells = [(row.line, _plain(row.cells[k])) for row in rows for k in chosen]
    mark = decimal or _decimal_mark(cells, separator, name)
    return np.reshape([_value(*cell, mark, name) for cell in cells], (len(rows), -1))


def _rows(lines: Iterable[tuple[int, str]], separator: str) -> list[Row]:
    """Without empty rows, and without empty cells at their ends."""
    rows = []
    for number, line in lines:
        text = line.strip(" \t") if separator == " " else line
        try:
            [cells] = csv.reader([text], delimiter=separator, skipinitialspace=True)
        except csv.Error:
            cells = [line]
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(number, cells))
    return rows


def _plain(cell: str) -> str:
    return _GROUPING.sub("", cell)


def _is_number(cell: str) -> bool:
    return any(pattern.fullmatch(_plain(cell)) for pattern in _NUMBER.values())


def _fitness(rows: Sequence[Row]) -> tuple[int, int, int]:
    """How many rows are several numbers, how many have some, and how many begin with one."""
    flags = [[_is_number(cell) for cell in row.cells if cell] for row in rows]
    several = [each for each in flags if len(each) > 1]
    return sum(map(all, several)), sum(map(any, several)), sum(each[0] for each in flags)


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith(("#", "%", "//", "```")) and not _FAULT.fullmatch(row.cells[0])


def _parted(rows: list[Row], name: str) -> tuple[list[str], list[Row]]:
    """The names of the columns, if any, and the rows of data. Titles and comments are dropped."""
    body = [row for row in rows if not _is_comment(row)]
    shapes = [{k for k, cell in enumerate(row.cells) if _is_number(cell)} for row in body]
    usual = max(
        shapes[-200:], key=lambda shape: (bool(shape), shapes[-200:].count(shape)), default=None
    )
    if not usual:
        raise InputError(
            f"{name} has no rows of numbers. Write one row a line, with commas, semicolons or tabs "
            "between plain numbers."
        )
    first = next(k for k, shape in enumerate(shapes) if usual <= shape)
    # A row that begins as the data do, or has a number in its place, is data with a flaw.
    while first and usual & shapes[first - 1] and len(body[first - 1].cells) <= max(usual) + 1:
        first -= 1
    above = [row.cells[row.cells[0] in ("#", "%") :] for row in rows if row.line < body[first].line]
    fitting = [cells for cells in above if len(cells) > max(usual)]
    # Of a line of names over a line of units, the names come first.
    units = len(fitting) > 1 and all(re.fullmatch(r"[\[(].*[\])]|", cell) for cell in fitting[-1])
    header = fitting[-1 - units] if fitting else []
    return [cell.lstrip("#%/ ") for cell in header], body[first:]


def _column(wanted: int | str, used: list[int], names: dict[str, int], name: str) -> int:
    if isinstance(wanted, int):
        if not -len(used) <= wanted < len(used):
            raise InputError(f"{name} has the columns 0 to {len(used) - 1}, and no {wanted}.")
        return used[wanted]
    if not names:
        raise InputError(f"{name} has no header. Give `columns` as numbers, counted from 0.")
    folded = {each.casefold(): k for each, k in names.items()} | names
    if wanted not in folded and wanted.casefold() not in folded:
        raise unknown(f"column of {name}", wanted, names)
    return folded[wanted if wanted in folded else wanted.casefold()]


def _default_columns(rows: list[Row], used: list[int], header: list[str], name: str) -> list[int]:
    """All but the remarks to the right of the numbers."""
    last = max(k for row in rows for k, cell in enumerate(row.cells) if _is_number(cell))
    chosen = [k for k in used if k <= last] if last > used[0] else used
    timed = [bool(_TIME.fullmatch(header[k])) for k in chosen if k < len(header)]
    if timed == [False, True]:
        raise InputError(
            f"{name} has the time in its second column. State the order of the columns, as in "
            "{file: FILE, columns: [1, 0]}."
        )
    return chosen


def _check_row(row: Row, chosen: Sequence[int], width: int, name: str) -> None:
    where = f"{name}, line {row.line}"
    if any(map(_is_number, row.cells[width:])):
        raise InputError(
            f"{where}: it has {len(row.cells)} cells, and the first row {width}. With decimal "
            "commas, separate the columns by semicolons or tabs."
        )
    for cell in (row.cells[k] if k < len(row.cells) else "" for k in chosen):
        if cell and not _is_number(cell):
            raise InputError(
                f"{where}: {quoted(cell)} is not a number. Write plain numbers, with no unit, date "
                "or time of day; remove the row, or leave the column out with `columns: [A, B]`."
            )
    if any(k >= len(row.cells) or not row.cells[k] for k in chosen):
        raise InputError(
            f"{where}: a value is missing from {quoted(' '.join(row.cells).strip())}. Fill it in "
            "or remove the row. With decimal commas, separate the columns by semicolons or tabs."
        )


def _decimal_mark(cells: Sequence[tuple[int, str]], separator: str, name: str) -> str:
    """The mark that some cell proves. 1,234 proves none, nor does 1.234 between semicolons."""
    marked = [(line, cell) for line, cell in cells if "." in cell or "," in cell]
    for _, cell in marked:
        marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
        if len(marks) == 1:
            return marks[0]
    for line, cell in marked:
        if "," in cell or separator == ";":
            raise InputError(
                f"{name}, line {line}: {quoted(cell)} may have a decimal mark or a thousands "
                'separator. State the mark: {file: FILE, decimal: ","} or decimal: ".".'
            )
    return "."


def _value(line: int, cell: str, mark: str, name: str) -> float:
    if not _NUMBER[mark].fullmatch(cell):
        raise InputError(
            f"{name}, line {line}: {quoted(cell)} does not have the decimal mark '{mark}' of the "
            "other numbers. Use one mark throughout."
        )
    bare = cell.replace("," if mark == "." else ".", "").replace(",", ".")
    if not np.isfinite(value := float(bare.lower().replace("d", "e"))):
        raise InputError(f"{name}, line {line}: {quoted(cell)} is beyond the limit of 1e308.")
    return value
