"""Dates and times in cells, as the time that has passed since a given date."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache
from typing import NamedTuple

from nivp.errors import InputError
from nivp.problem.inputs import units
from nivp.problem.inputs.tables.table import Options, Sheet
from nivp.problem.messages import quoted

_DAY = 86400.0
_LONG_UNITS = {"week": 7 * _DAY, "year": 365 * _DAY}
_CLOCK = re.compile(
    r"(?:^|[T _])(?P<h>[0-9]{1,4}):(?P<m>[0-5][0-9])(?::(?P<s>[0-5][0-9](?:[.,][0-9]+)?))?"
    r"\s?(?P<half>[AaPp][Mm])?\s?(?P<zone>Z|UTC|GMT|[-+][01][0-9](?::?[0-5][0-9])?)?$"
)
_MONTHS = "january february march april may june july august september october november december"
_MONTH = {
    spelling: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_DATE = re.compile(r"(\w{1,9})([-/. ]) ?(\w{1,9})(?:[-/.,] ?| )([0-9]{1,4})")
_COMPACT = re.compile(r"((?:19|20|21)[0-9]{2})([0-9]{2})([0-9]{2})")
_MONTHLY = re.compile(r"([0-9]{4})-([0-9]{2})")
_ISO = "Write the dates as 2024-01-31."


class Moment(NamedTuple):
    # The day, by each order of year, month and day in which the cell can be read. A time with no
    # date has none.
    days: dict[str, datetime]
    seconds: float | None  # after midnight, if a time is given
    zone: timezone | None


def seconds_in(unit: str) -> float:
    seconds = _LONG_UNITS.get(unit.lower().removesuffix("s")) or units.factor(unit, "s")
    if not seconds:
        raise InputError(
            f"`unit` is seconds, minutes, hours, days, weeks or years, not {quoted(unit)}."
        )
    return seconds


def origin(since: str) -> Moment:
    found = moment(since)
    if found is None or len(set(found.days.values())) > 1:
        raise InputError(
            f"`since` is a date such as 2024-01-31 or 2024-01-31T09:30, not {quoted(since)}."
        )
    return found


def moment(cell: str) -> Moment | None:
    """The date or time in a cell, if it holds one."""
    clock = _CLOCK.search(cell) if ":" in cell else None
    if clock is None:
        return Moment(days, None, None) if (days := _days(cell)) else None
    date, hours = cell[: clock.start()].strip(", "), int(clock["h"])
    if date and (hours > 24 or not _days(date)):
        return None
    if clock["half"]:
        hours = hours % 12 + 12 * (clock["half"].lower() == "pm")
    seconds = 3600 * hours + 60 * int(clock["m"]) + float((clock["s"] or "0").replace(",", "."))
    return Moment(_days(date), seconds, _zone(clock["zone"]) if clock["zone"] else None)


@lru_cache(maxsize=64)
def _zone(text: str) -> timezone:
    if text[0] not in "+-":
        return UTC
    offset = timedelta(hours=int(text[1:3]), minutes=int(text[3:].lstrip(":") or 0))
    return timezone(-offset if text[0] == "-" else offset)


@lru_cache(maxsize=4096)
def _days(text: str) -> dict[str, datetime]:
    if match := _COMPACT.fullmatch(text) or _MONTHLY.fullmatch(text):
        parts, orders = [*match.groups(), "1"][:3], ["ymd"]
    elif match := _DATE.fullmatch(text):
        parts = [match[1], match[3], match[4]]
        if len(parts[0]) == 4 and parts[0].isdecimal():
            orders = ["ymd"]
        elif match[2] == "." or not parts[1].isdecimal():
            orders = ["dmy"]
        else:
            orders = ["dmy", "mdy", "ymd"] if match[2] == "-" else ["dmy", "mdy"]
        if match[2] == " " and all(part.isdecimal() for part in parts):  # three numbers
            return {}
    else:
        return {}
    readings = {order: _day(**dict(zip(order, parts, strict=True))) for order in orders}
    return {order: day for order, day in readings.items() if day}


def _day(y: str, m: str, d: str) -> datetime | None:
    try:
        year = datetime.strptime(y, "%y").year if len(y) == 2 else int(y) if len(y) == 4 else 0
        return datetime(year, _MONTH.get(m.lower()) or int(m), int(d))
    except ValueError:
        return None


def elapsed(
    sheet: Sheet, cells: Sequence[tuple[int, str]], options: Options, warnings: list[str]
) -> list[float]:
    """The time from `since` to each (line, cell), in `unit`. The cells share one format."""
    moments = [found for _, cell in cells if (found := moment(cell))]
    (line, cell), first = cells[0], moments[0]
    start = origin(options.since) if options.since else Moment({}, 0.0, None)
    if options.unit is None or (first.days and not start.days):
        example = f"since: {next(iter(first.days.values())):%Y-%m-%d}, " if first.days else ""
        raise InputError(
            f"{sheet.at(line)}: {quoted(cell)} is a date or a time. To count the time that has "
            f"passed, give `since` and `unit`, as in {{file: FILE, {example}unit: days}}."
        )
    for (line, cell), own in zip(cells, moments, strict=True):
        if bool(own.days) != bool(start.days) or (own.zone is None) != (first.zone is None):
            other = options.since if own is first else cells[0][1]
            raise InputError(
                f"{sheet.at(line)}: only one of {quoted(cell)} and {quoted(other)} has a date or a "
                "time zone. Write them alike."
            )
    zone = start.zone or first.zone or UTC
    if not start.zone and zone.utcoffset(None):
        warnings.append(
            f"{sheet.name}: `since` has no time zone, so it is taken in that of the first row, "
            f"{zone}. To state one, write it as in 2024-01-31T00:00Z."
        )

    def instant(own: Moment, day: datetime) -> datetime:
        return day.replace(tzinfo=own.zone or zone) + timedelta(seconds=own.seconds or 0)

    days = (
        _in_one_order(sheet, cells, moments) if first.days else [datetime(2000, 1, 1)] * len(cells)
    )
    zero, unit = instant(start, next(iter(start.days.values()), days[0])), seconds_in(options.unit)
    return [
        (instant(*own) - zero).total_seconds() / unit for own in zip(moments, days, strict=True)
    ]


def _in_one_order(
    sheet: Sheet, cells: Sequence[tuple[int, str]], moments: Sequence[Moment]
) -> list[datetime]:
    """The days, in the one order of year, month and day that suits them all."""
    orders = set(moments[0].days)
    for (line, cell), own in zip(cells, moments, strict=True):
        orders &= own.days.keys()
        if not orders:
            raise InputError(
                f"{sheet.at(line)}: {quoted(cell)} has its day, month and year in another order "
                f"than the dates before it. {_ISO}"
            )
    for (line, cell), own in zip(cells, moments, strict=True):
        if len(readings := sorted({own.days[order] for order in orders})) > 1:
            raise InputError(
                f"{sheet.at(line)}: {quoted(cell)} may be {readings[0]:%Y-%m-%d} or "
                f"{readings[1]:%Y-%m-%d}, and no other date settles it. {_ISO}"
            )
    return [own.days[min(orders)] for own in moments]
