"""From rows of cells to a table of numbers: which columns it has, and what each one holds."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from nivp.errors import InputError
from nivp.problem.inputs.tables import cells, dates
from nivp.problem.inputs.tables.header import column_index, is_time, parted
from nivp.problem.inputs.tables.table import Options, Row, Sheet, Table, check_length
from nivp.problem.inputs.tables.text import is_value
from nivp.problem.messages import abridged, quoted

_SUMMARIES = ("total", "totals", "sum", "mean", "average")
_SEMICOLONS = " With decimal commas, separate the columns by semicolons or tabs."


def table_of(sheet: Sheet, options: Options) -> Table:
    return _Reader(sheet, options).table()


class _Reader:
    """One reading of a sheet, with what there is to say about it."""

    def __init__(self, sheet: Sheet, options: Options) -> None:
        self.sheet, self.options = sheet, options
        names = [each for each in options.columns if isinstance(each, str)]
        self.header, self.rows, self.passed = parted(sheet, names)
        check_length(len(self.rows), sheet.name)
        self.used = sorted({k for row in self.rows for k, cell in enumerate(row.cells) if cell})
        self._comma_hint = _SEMICOLONS if sheet.separator == "," else ""
        self.remarks: list[str] = []
        self.warnings: list[str] = []

    def table(self) -> Table:
        sheet, options = self.sheet, self.options
        self._check_widths()
        self._check_decimal_commas()
        self._note_passed_lines()
        chosen = [column_index(c, self.used, self.header, sheet.name) for c in options.columns]
        labels = self._labels()
        chosen = self._with_times_joined(chosen or self._default_columns(bool(labels)))
        corner = self._corner(chosen)
        names = tuple(map(self._name, chosen)) if self.header else ()
        self._check_labels(labels, names)
        if len(self.used) == 1:
            self._note_lost_entries()
        if not (self.header or corner):
            self._note_numbered_header()
        values = self._values(chosen, bool(corner))
        said = tuple(self.remarks), tuple(self.warnings)
        return Table(sheet.name, values, names, labels, *said, corner)

    def _name(self, column: int) -> str:
        return self.header[column] if column < len(self.header) else ""

    def _column(self, column: int) -> Iterator[str]:
        return (row.cell(column) for row in self.rows)

    def _check_widths(self) -> None:
        width = max(len(self.rows[0].cells), len(self.header))
        for row in self.rows:
            if len(row.cells) > width and any(map(cells.is_number, row.cells[width:])):
                raise InputError(
                    f"{self.sheet.at(row.line)}: it has {len(row.cells)} cells, and the first row "
                    f"{width}. Fill in what is missing.{self._comma_hint}"
                )

    def _check_decimal_commas(self) -> None:
        """Lines such as 0,25 are two whole numbers, or one number with a decimal comma."""
        if self.sheet.separator != "," or self.options.decimal or self.options.since or self.header:
            return
        pairs = (len(r.cells) == 2 and "".join(r.cells).lstrip("+-").isdecimal() for r in self.rows)
        if not all(pairs):
            return
        doubt = (
            f"{self.sheet.at(self.rows[0].line)}: {quoted(','.join(self.rows[0].cells))} may be "
            "two numbers, or one with a decimal comma."
        )
        remedy = 'State the mark: {file: FILE, decimal: ","} or decimal: ".".'
        if self.passed and len(set(self._column(0))) < len(self.rows):
            raise InputError(f"{doubt} {remedy}")
        self.warnings.append(f"{doubt} It is taken as two. {remedy}")

    def _note_passed_lines(self) -> None:
        if self.passed:
            lines = abridged([str(row.line) for row in self.passed])
            self.remarks.append(f"titles and comments passed over in line(s) {lines}")
        for row in self.passed:
            if is_value(row.cells[0]):
                self.warnings.append(
                    f"{self.sheet.at(row.line)} begins with a number, but it is taken as a title. "
                    "If it is data, mend it and the lines below it; if not, put # before it."
                )
                break

    def _note_numbered_header(self) -> None:
        first = self.rows[0]
        if len(self.rows) > 1 and first.cells == list(map(str, range(len(first.cells)))):
            self.warnings.append(
                f"{self.sheet.at(first.line)} is taken as data, but it may be a header that "
                "numbers the columns, as pandas writes. If it is one, remove it or name the "
                'columns in quotes, as in columns: ["0", "1"]. If not, put a header above it.'
            )

    def _labels(self) -> tuple[str, ...]:
        """The names of the rows, if the first column holds only words."""
        own = tuple(self._column(self.used[0]))
        worded = all(own) and not any(is_value(c) or cells.MISSING.fullmatch(c) for c in own)
        numeric = all(map(cells.NUMBER_LIKE.match, own))  # numbers with units, or odd dates
        square = set(own) <= set(self.header)
        return own if worded and len(self.used) > 1 and (square or not numeric) else ()

    def _check_labels(self, labels: Sequence[str], names: Sequence[str]) -> None:
        """Rows that have the columns' names, on either side, must have them in the same order."""
        for own in (labels, tuple(self._column(self.used[-1]))):
            if len(names) > 1 and sorted(own) == sorted(names) and own != names:
                raise InputError(
                    f"{self.sheet.name} has its rows in the order {abridged(own)}, but its columns "
                    f"in the order {abridged(names)}. Put them in the same order."
                )
        if labels and labels[-1].lower().strip(":") in _SUMMARIES:
            self.warnings.append(
                f"{self.sheet.at(self.rows[-1].line)}: the row {quoted(labels[-1])} is taken as "
                "data. If it sums up the others, remove it."
            )

    def _note_lost_entries(self) -> None:
        """In one column, an empty cell looks like an empty line, and a flawed one like a name."""
        above = [row for row in self.sheet.rows if row.line < self.rows[0].line]
        words = " ".join(above[-1].cells).split() if len(above) > 1 else []
        if any(map(cells.is_number, words)) and not words[0].startswith("#"):
            self.warnings.append(
                f"{self.sheet.at(above[-1].line)}: {quoted(' '.join(words))} is not taken as data. "
                "If it is the first entry, write a plain number."
            )
        lines = [row.line for row in self.sheet.rows[max(len(above) - bool(self.header), 0) :]]
        steps = np.diff(lines)
        if len(steps) and steps.max() > steps.min():
            self.warnings.append(
                f"{self.sheet.at(lines[steps.argmax()] + 1)} is empty, and is passed over. If a "
                "value is missing there, fill it in; if not, remove the line."
            )

    def _default_columns(self, labelled: bool) -> list[int]:
        """All but the labels on the left of the numbers, and the remarks on their right."""
        wanted = is_value if self.options.unit else cells.is_number
        numeric = [k for k in self.used if any(map(wanted, self._column(k)))] or self.used
        chosen = [k for k in self.used[labelled:] if k <= numeric[-1]]
        named = [k for k in range(len(self.header)) if k not in self.used]
        for k in sorted({*self.used[labelled:], *named} - set(chosen)):
            self._note_left_out(k)
        if [is_time(self._name(k)) for k in chosen] == [False, True]:
            raise InputError(
                f"{self.sheet.name} has the time in its second column. State the order of the "
                "columns, as in {file: FILE, columns: [1, 0]}."
            )
        index, count = list(self._column(chosen[0])), len(self.rows)
        counts = any(index == list(map(str, range(k, count + k))) for k in (0, 1))
        if counts and self.header and not self._name(chosen[0]):
            self.warnings.append(
                f"{self.sheet.name}: its first column has no name and counts the rows, as pandas "
                "and R write. It is taken as data. Choose the columns with `columns: [A, B]`."
            )
        return chosen

    def _note_left_out(self, column: int) -> None:
        own = [cell for cell in self._column(column) if cell]
        if not own and not self._name(column):
            return
        called = quoted(self._name(column)) if self._name(column) else self.used.index(column)
        if own and not all(cells.NUMBER_LIKE.match(c) or cells.MISSING.fullmatch(c) for c in own):
            self.remarks.append(f"column {called} passed over as text")
            return
        why = f"{quoted(own[0])} is not a number" if own else "it is empty"
        self.warnings.append(
            f"{self.sheet.name}: the column {called} is left out, since {why}. Write plain "
            "numbers in it, or choose the columns with `columns: [A, B]`."
        )

    def _with_times_joined(self, chosen: list[int]) -> list[int]:
        """A column of dates takes in the times of day that stand in the next one."""
        for left, right in pairwise(chosen):
            date, time = (dates.moment(self.rows[0].cell(k)) for k in (left, right))
            if date and time and date.seconds is None and not time.days:
                for row in self.rows:
                    if row.cell(left) and row.cell(right):
                        row.cells[left] += f" {row.cells[right]}"
                    elif row.cell(left):
                        raise self._flaw(row, right)
                self.remarks.append("dates joined with their times of day")
                return [k for k in chosen if k != right]
        return chosen

    def _corner(self, chosen: Sequence[int]) -> str | None:
        """The error for any use but as a surface, if the first cell alone is not a value."""
        first = self.rows[0]
        if min(len(chosen), len(self.rows)) < 3 or is_value(first.cell(chosen[0])):
            return None
        if not is_value(self.rows[1].cell(chosen[0])):
            return None
        flaw = self._flaw(first, chosen[0])
        if self.header and all(map(self._name, chosen)):
            raise flaw
        return (
            f"{flaw} If the table is a surface, write interp(a, b, table). If that row is a "
            "header, name the columns, in quotes, under `columns`."
        )

    def _flaw(self, row: Row, column: int) -> InputError:
        where, cell = self.sheet.at(row.line), row.cell(column)
        if cell:
            return InputError(
                f"{where}: {quoted(cell)} is not a number. Write a plain number or a date such as "
                "2024-01-31, remove the row, or leave the column out with `columns: [A, B]`."
            )
        return InputError(
            f"{where}: a value is missing from {quoted(' '.join(row.cells).strip())}. Fill it in "
            f"or remove the row.{self._comma_hint}"
        )

    def _values(self, chosen: Sequence[int], surface: bool) -> np.ndarray:
        sheet, rows = self.sheet, self.rows
        mark = self.options.decimal or cells.decimal_mark(sheet, rows, chosen, self.warnings)
        values = np.zeros((len(rows), len(chosen)))
        # The places of the cells that must be written alike: a column, or a surface's first row.
        groups = [[(i, j) for i in range(surface, len(rows))] for j in range(len(chosen))]
        groups = [[(0, j) for j in range(1, len(chosen))], *groups] if surface else groups
        texts = [[(rows[i].line, rows[i].cell(chosen[j])) for i, j in own] for own in groups]
        flaws = [
            place
            for own, written in zip(groups, texts, strict=True)
            for place, (_, cell) in zip(own, written, strict=True)
            if not is_value(cell)
        ]
        if flaws:
            i, j = min(flaws, key=lambda at: (not rows[at[0]].cell(chosen[at[1]]), at))
            raise self._flaw(rows[i], chosen[j])
        for own, written, dated in zip(groups, texts, self._dated(texts), strict=True):
            numbers = self._times(written) if dated else self._numbers(written, mark)
            values[tuple(np.transpose(own))] = numbers
        return values

    def _dated(self, texts: Sequence[Sequence[tuple[int, str]]]) -> list[bool]:
        """Which groups of cells hold dates. 20240131 is one only if `since` has no other use."""
        since, unit = self.options.since, self.options.unit
        dated = [not all(cells.is_number(cell) for _, cell in own) for own in texts]
        if not any(dated) and since:
            dated = [all(dates.moment(cell) for _, cell in own) for own in texts]
        if (since or unit) and not any(dated):
            raise InputError(
                f"{self.sheet.name} holds no dates or times, so `since` and `unit` do nothing. "
                "Remove them, or write the dates as 2024-01-31."
            )
        if unit:
            year = " of 365 days" if unit.lower().startswith("year") else ""
            self.remarks.append(f"times in {unit}{year}" + (f" since {since}" if since else ""))
        return dated

    def _times(self, written: Sequence[tuple[int, str]]) -> list[float]:
        for line, cell in written:
            if dates.moment(cell) is None:
                line_of_date, date = next(e for e in written if not cells.is_number(e[1]))
                raise InputError(
                    f"{self.sheet.at(line_of_date)}: {quoted(date)} is a date or a time, but "
                    f"{quoted(cell)} in line {line} is a number. Write them alike."
                )
        return dates.elapsed(self.sheet, written, self.options, self.warnings)

    def _numbers(self, written: Sequence[tuple[int, str]], mark: str) -> list[float]:
        numbers = []
        for line, cell in written:
            try:
                numbers.append(cells.value(cell, mark))
            except InputError as error:
                raise InputError(f"{self.sheet.at(line)}: {error}") from None
        if any(cell.endswith("%") for _, cell in written):
            if "percentages divided by 100" not in self.remarks:
                self.remarks.append("percentages divided by 100")
            for (line, cell), number in zip(written, numbers, strict=True):
                if not cell.endswith("%") and abs(number) > 1:
                    raise InputError(
                        f"{self.sheet.at(line)}: {quoted(cell)} stands among percentages, but has "
                        "no % sign. Write them alike."
                    )
        return numbers
