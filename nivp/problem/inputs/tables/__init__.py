"""Tables of numbers from files, as spreadsheets and loggers save them.

`text` and `binary` split a file into rows of cells, `layout` finds the header and the columns,
and `cells` and `dates` turn cells into numbers. Nothing is left out or guessed without a word: what
is unclear is an error, what is doubtful a warning, and the rest is in `Table.description`.
"""

import re
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from nivp.errors import InputError
from nivp.problem import limits
from nivp.problem.inputs.tables import binary, dates, text
from nivp.problem.inputs.tables.layout import table_of
from nivp.problem.inputs.tables.table import Options, Table

KEYS = ("file", *Options._fields)
FILE_NAME = re.compile(r".*\.(csv|tsv|txt|dat|npy|xls[xm]?|ods)", re.IGNORECASE)
LINE_BYTES = 500  # allowed for each row, on average
_OTHER_FORMATS = (b"\xd0\xcf\x11\xe0", b"\x89HDF", b"CDF\1", b"CDF\2", b"\x1f\x8b", b"PAR1")


def checked_source(source: Mapping[str, Any]) -> dict[str, Any]:
    """A constant's {file, ...} as plain data. The file is not opened."""
    columns = source.get("columns", [])
    if not isinstance(columns, list) or any(type(each) not in (int, str) for each in columns):
        raise InputError(
            "`columns` lists names from the header, or numbers counted from 0. Put quotes round a "
            "name that looks like a number."
        )
    if source.get("decimal", ".") not in (".", ","):
        raise InputError('`decimal` is "." or ",", in quotes.')
    if "file" not in source:
        raise InputError("`file` is missing. Write {file: readings.csv}.")
    texts = {key: str(source[key]).strip() for key in ("sheet", "since", "unit") if key in source}
    if "unit" in texts:
        dates.seconds_in(texts["unit"])
    if "since" in texts:
        dates.origin(texts["since"])
    return {**source, **texts}


def read_table(source: Mapping[str, Any]) -> np.ndarray:
    """The numbers of a constant's {file, ...}. One row or one column is a vector."""
    return load_table(source).array()


def load_table(source: Mapping[str, Any]) -> Table:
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
    options = Options(tuple(source.get("columns", ())), *map(source.get, Options._fields[1:]))
    return _parsed(content, path.name, options)


@lru_cache(maxsize=16)
def _parsed(content: bytes, name: str, options: Options) -> Table:
    if content.startswith(b"PK\3\4"):
        return table_of(binary.workbook_sheet(content, name, options.sheet), options)
    if content.startswith(_OTHER_FORMATS):
        raise InputError(
            f"{name} is an old workbook or another binary file. Save the table as CSV, .xlsx "
            "or .npy."
        )
    if options.sheet is not None:
        raise InputError(f"{name} is not a workbook, so it has no sheets. Remove `sheet`.")
    if content.startswith(b"\x93NUMPY"):
        return binary.numpy_table(content, name, options)
    return table_of(text.text_sheet(content, name, options.decimal), options)
