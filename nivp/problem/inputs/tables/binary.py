"""Reads workbooks and NumPy arrays."""

import datetime
import io
import math
import warnings
import zipfile
from typing import Any

import numpy as np

from nivp.errors import InputError
from nivp.problem.inputs.tables.cells import Typed
from nivp.problem.inputs.tables.table import Options, Row, Sheet, Table, check_length
from nivp.problem.inputs.tables.text import PREAMBLE
from nivp.problem.messages import quoted, unknown

UNPACKED_BYTES = 500_000_000  # of a workbook


def workbook_sheet(content: bytes, name: str, wanted: str | None) -> Sheet:
    """The named sheet, or the only one that is not empty. Formulas give their saved results."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(each.file_size for each in archive.infolist()) > UNPACKED_BYTES:
                raise InputError(f"{name} unpacks beyond the limit of {UNPACKED_BYTES:,} bytes.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no values
            title, rows = _sheet_rows(content, name, wanted)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook raises whatever its parsers do
        raise InputError(
            f"{name} cannot be read as a workbook ({quoted(error)}). Save the table as CSV or "
            ".xlsx."
        ) from None
    return Sheet(f"{name}, sheet {quoted(title)}", rows, "")


def _sheet_rows(content: bytes, name: str, wanted: str | None) -> tuple[str, list[Row]]:
    import openpyxl  # slow to import

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
    title = _title(book, name, wanted)
    rows, formulas = _cells(book[title], name)
    if formulas:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        rows, empty = _cells(book[title], name, empty_at=set(formulas))
        if empty:
            raise InputError(
                f"{name}, row {empty[0][0]}: a formula has no saved result. Open the workbook in a "
                "spreadsheet program and save it."
            )
    return title, rows


def _title(book: Any, name: str, wanted: str | None) -> str:
    titles = [sheet.title for sheet in book.worksheets]
    if wanted is not None:
        matches = [title for title in titles if title.strip().casefold() == wanted.casefold()]
        if not matches:
            raise unknown(f"sheet of {name}", wanted, titles)
        return str(matches[0])
    filled = [
        sheet.title
        for sheet in book.worksheets
        if any(value is not None for row in sheet.values for value in row)
    ]
    if len(filled) > 1:
        raise InputError(
            f"{name} has the sheets {', '.join(filled)}. Choose one, as in "
            "{file: FILE, sheet: NAME}."
        )
    return str((filled or titles)[0])


def _cells(
    sheet: Any, name: str, empty_at: set[tuple[int, int]] | None = None
) -> tuple[list[Row], list[tuple[int, int]]]:
    """The rows, and the places of the formulas; or of those among `empty_at` with no result."""
    sheet.reset_dimensions()  # some programs state a wrong extent, which would cut rows off
    rows, places = [], []
    for line, row in enumerate(sheet.iter_rows(), 1):
        for k, cell in enumerate(row):
            if empty_at is None:
                places += [(line, k)] if cell.data_type == "f" else []
            elif (line, k) in empty_at and cell.value is None and cell.data_type == "n":
                places.append((line, k))
        cells = [_text(cell.value) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(line, cells))
            check_length(len(rows) - PREAMBLE, name)
    return rows, places


def _text(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Typed(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else " ".join(str(value).replace("\u2212", "-").split())


def numpy_table(content: bytes, name: str, options: Options) -> Table:
    if options.since or options.unit or options.decimal:
        raise InputError(f"{name} holds plain numbers. Remove `since`, `unit` and `decimal`.")
    values = _array(content, name)
    if options.columns:
        width = values.shape[1] if values.ndim == 2 else 0
        if not all(isinstance(k, int) and -width <= k < width for k in options.columns):
            raise InputError(
                f"{name} has the shape {values.shape} and no header. `columns` takes numbers, "
                "counted from 0, of the columns of a matrix."
            )
        values = values[:, list(map(int, options.columns))]
    missing = np.argwhere(~np.isfinite(values)).tolist()
    if not missing:
        return Table(name, values)
    flaw = (
        f"{name} has {len(missing):,} missing or non-finite value(s), the first at index "
        f"{missing[0]}. Fill them in."
    )
    if missing != [[0, 0]] or min(values.shape) < 3:
        raise InputError(flaw)
    return Table(name, np.nan_to_num(values), corner=flaw)


def _array(content: bytes, name: str) -> np.ndarray:
    try:
        stored = np.load(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError, MemoryError, SyntaxError):
        raise InputError(
            f"{name} cannot be read. It must be an array of numbers, written by numpy.save."
        ) from None
    if stored.dtype.kind not in "fiub" or stored.ndim > 3 or not math.prod(stored.shape):
        raise InputError(
            f"{name} must hold real numbers with up to 3 indices, but it holds {stored.dtype} of "
            f"the shape {stored.shape}."
        )
    check_length(max(stored.shape, default=1), name)
    return np.array(stored, dtype=float)
