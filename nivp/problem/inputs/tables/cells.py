"""Numbers in cells: decimal marks, thousands, percentages and the marks of missing values."""

import math
import re
from collections.abc import Sequence

from nivp.errors import InputError
from nivp.problem.inputs.tables.table import Row, Sheet
from nivp.problem.messages import quoted

_GROUPING = re.compile("(?<=[0-9])[ \u00a0'\u2019](?=[0-9]{3}(?![0-9]))")
_ENDING = "([eEdD][-+]?[0-9]+|[ \u00a0]?%)?"
# By decimal mark. The other mark may set off thousands.
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(([0-9]+|[1-9][0-9]{{0,2}}([{other}][0-9]{{3}})+)([{mark}][0-9]*)?|[{mark}][0-9]+)"
        + _ENDING
    )
    for mark, other in (".,", ",.")
}
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]+)?")  # most cells, which need no more work
# What programs and spreadsheets write where they have no number.
MISSING = re.compile(
    r"(?i:[-+]?(nan|inf(inity)?)|n\.?/?a\.?|<na>|nat|null|none|missing)|-+|[?.—]"
    r"|#[A-Z/0]+[!?]|#N/?[AVB]|###+"
)
NUMBER_LIKE = re.compile(r"[-+(<>~≈$€£¥ ]*[.,]?[0-9]")  # such as "4.5 kg" or "$12"
_STATE_THE_MARK = 'State the mark: {file: FILE, decimal: ","} or decimal: ".".'


class Typed(str):
    """The text of a workbook's number, whose decimal mark is in no doubt."""


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell) or marks(cell))


def marks(cell: str) -> list[str]:
    """The decimal marks with which a cell is a number."""
    bare = _GROUPING.sub("", cell)
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(bare)]


def decimal_mark(
    sheet: Sheet, rows: Sequence[Row], columns: Sequence[int], warnings: list[str]
) -> str:
    """The mark that some cell proves. 1,234 proves none, and neither does 1.234."""
    doubtful: dict[int, list[tuple[int, str]]] = {}
    for row in rows:
        for k in columns:
            cell = row.cell(k)
            if ("." in cell or "," in cell) and not isinstance(cell, Typed):
                if len(possible := marks(cell)) == 1:
                    return possible[0]
                if possible:
                    doubtful.setdefault(k, []).append((row.line, cell))
    doubt = ""
    for k, found in doubtful.items():
        line, cell = next((each for each in found if "," in each[1]), found[0])
        doubt = (
            f"{sheet.at(line)}: {quoted(cell)} may have a decimal mark or a thousands separator."
        )
        grouped = sheet.separator != "," and _looks_grouped([row.cell(k) for row in rows])
        if "," in cell or sheet.separator in (";", "") or grouped:
            raise InputError(f"{doubt} {_STATE_THE_MARK}")
    if doubt and sheet.separator == "\t":  # as spreadsheets in any language write
        warnings.append(f"{doubt} It is taken as a decimal mark. {_STATE_THE_MARK}")
    return "."


def _looks_grouped(column: Sequence[str]) -> bool:
    """Whether whole numbers stand beside the likes of 1.200, as no format with decimals writes."""
    whole = [digits for cell in column if (digits := cell.lstrip("+-0")).isdecimal()]
    padded = any("." in cell and cell.endswith("0") for cell in column)
    return bool(whole) and (padded or max(map(len, whole)) == 3)


def value(cell: str, mark: str) -> float:
    """The number in a cell for which `is_number` holds. A percentage is divided by 100."""
    if isinstance(cell, Typed) or (mark == "." and _PLAIN.fullmatch(cell)):
        number = float(cell)
    elif mark in marks(cell):
        bare = _GROUPING.sub("", cell).replace("," if mark == "." else ".", "").replace(",", ".")
        number = float(re.sub(r"\s?%", "e-2", bare.lower().replace("d", "e")))
    else:
        raise InputError(
            f"{quoted(cell)} does not have the decimal mark '{mark}' of the other numbers. "
            "Use one mark throughout."
        )
    if not math.isfinite(number):
        raise InputError(f"{quoted(cell)} is beyond the limit of 1e308.")
    return number
