"""Finds where a table's data begin, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from nivp.errors import InputError
from nivp.problem.inputs.tables.cells import MISSING, NUMBER_LIKE
from nivp.problem.inputs.tables.table import Row, Sheet
from nivp.problem.inputs.tables.text import SAMPLED, is_value
from nivp.problem.messages import quoted, unknown

_UNIT = re.compile(r"\s*[\[(].*[\])]$")
_NAME_AND_UNIT = re.compile(r"\S+(?: [\[(][^\])]*[\])])?")


class Parts(NamedTuple):
    header: list[str]  # empty if there is none
    data: list[Row]
    passed: list[Row]  # titles, comments and a line of units


def parted(sheet: Sheet, names: Sequence[str]) -> Parts:
    """The data begin with the first row that has a value, or lacks one, where the others have one.

    A first row that holds all of `names`, the columns that were asked for, is the header.
    """
    body = [row for row in sheet.rows if not _is_comment(row)]
    shapes = Counter(shape for row in body[-SAMPLED:] if (shape := _shape(row)))
    if not shapes:
        raise InputError(
            f"{sheet.name} has no rows of numbers. Write one row a line, with commas, semicolons "
            "or tabs between plain numbers, which have no unit or currency sign."
        )
    usual = max(shapes, key=lambda shape: (shapes[shape], len(shape)))
    first = next(k for k, row in enumerate(body) if usual <= _shape(row))
    while first and _is_flawed_data(body[first - 1], usual, sheet, under_header=first > 1):
        first -= 1
    if names and set(names) <= set(body[first].cells) and len(body) > first + 1:
        header, used = body[first].cells, body[first]
        first += 1
    else:
        above = [row for row in sheet.rows if row.line < body[first].line]
        header, used = _header(above, body[first:], usual, sheet.separator) or ([], body[first])
    kept = {row.line for row in body[first:]} | {used.line}
    return Parts(header, body[first:], [row for row in sheet.rows if row.line not in kept])


def _shape(row: Row) -> frozenset[int]:
    return frozenset(k for k, cell in enumerate(row.cells) if is_value(cell))


def _is_comment(row: Row) -> bool:
    first = row.cells[0]
    return first.startswith(("#", "%", "//", "```")) and not MISSING.fullmatch(first)


def _is_flawed_data(row: Row, usual: frozenset[int], sheet: Sheet, under_header: bool) -> bool:
    """Whether a row just above the data belongs to them, though it lacks some of their values."""
    own = [row.cell(k) for k in sorted(usual)]
    if sheet.separator == " " and len(row.cells) > max(usual) + 1 and not is_value(own[0]):
        return False  # a title with a number among its words
    if any(map(is_value, own)) or (any(own) and all(MISSING.fullmatch(c) for c in own if c)):
        return True
    return under_header and all(map(NUMBER_LIKE.match, own))


def _header(
    above: Sequence[Row], data: Sequence[Row], usual: frozenset[int], separator: str
) -> tuple[list[str], Row] | None:
    """The names in the last line above the data that has one for each column, and that line."""
    widest, fitting = max(len(row.cells) for row in data), []
    for row in above:
        cells = [row.cells[0].lstrip("#%/ "), *row.cells[1:]]
        if separator == " ":
            words = " ".join(cells).strip()
            cells = words.split() if _are_units(words.split()) else _NAME_AND_UNIT.findall(words)
        # R writes no name for a first column of labels.
        cells = ["", *cells] if 0 not in usual and len(cells) == widest - 1 == len(usual) else cells
        # Between spaces, more words than columns leave it open which name is whose.
        if len(cells) > max(usual) and (separator != " " or len(cells) <= widest):
            fitting.append((cells, row))
    if len(fitting) > 1 and _are_units(fitting[-1][0]):
        fitting.pop()
    return fitting[-1] if fitting else None


def _are_units(cells: Sequence[str]) -> bool:
    return all(_UNIT.fullmatch(cell) for cell in cells if cell)


def column_index(wanted: int | str, used: Sequence[int], header: Sequence[str], name: str) -> int:
    """A column by its number among those that are not empty, or by its name.

    A name may differ in letter case and lack the unit, as long as only one column suits it.
    """
    if isinstance(wanted, int):
        if not -len(used) <= wanted < len(used):
            raise InputError(
                f"{name} has the columns 0 to {len(used) - 1}, and no {wanted}. If that is a name, "
                "put quotes round it."
            )
        return used[wanted]
    if not any(header):
        raise InputError(
            f"{name} has no header with one name for each column. Give `columns` as numbers, "
            "counted from 0."
        )
    bare = [_UNIT.sub("", each) for each in header]
    for spelling in (str, str.casefold):
        for names in (header, bare):
            found = [k for k, each in enumerate(names) if spelling(each) == spelling(wanted)]
            if len(found) > 1:
                numbers = " and ".join(str(used.index(k)) for k in found if k in used)
                raise InputError(
                    f"{name} has {len(found)} columns called {quoted(wanted)}. Choose by number, "
                    f"counted from 0: they are {numbers}."
                )
            if found:
                return found[0]
    raise unknown(f"column of {name}", wanted, filter(None, header))


def is_time(name: str) -> bool:
    bare = _UNIT.sub("", name)
    return bare == "t" or bare.lower() in ("time", "date", "timestamp", "datetime")
