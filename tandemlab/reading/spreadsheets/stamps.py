"""What one time stamp says: a date, a time of day, or both."""

from __future__ import annotations

import datetime
import re
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from tandemlab.inputs.limits import MAX_WORD_LENGTH
from tandemlab.reading.spreadsheets.cells import plain_text

DAY = 86_400
DAY_FIRST_ADVICE = "add day_first = true or false beside file"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"(?:(?P<date>.*?\d)(?:t|,? |\. | at ))??"
    r"(?P<hour>\d{1,2}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d{1,9})?))?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
    r"(?: ?(?P<utc>z|utc|gmt)? ?(?:(?P<sign>[+-])(?P<hours>\d\d??)(?::?(?P<minutes>[0-5]\d))?)?)",
    re.ASCII,
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.] ?(\d\d?)[-/.] ?(\d\d?)", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)", re.ASCII)
_NAMED_MONTH = (
    re.compile(r"(?P<day>\d\d?)\.?[ -](?P<month>[a-z]{3})[a-z]*\.?,?[ -](?P<year>\d{4}|\d\d)", re.ASCII),
    re.compile(r"(?P<month>[a-z]{3})[a-z]*\.? (?P<day>\d\d?),? (?P<year>\d{4})", re.ASCII),
)


class Stamp(NamedTuple):
    """`days` has its date if the day comes first, and if the month does. It is empty for a time alone."""

    days: tuple[datetime.date | None, ...]
    # From midnight. A date alone has None.
    seconds: float | None
    # From UTC, in seconds.
    offset: int | None = None


def read_stamp(cell: object) -> Stamp | None:
    """
    >>> read_stamp("5/31/24 1:05 PM")
    Stamp(days=(None, datetime.date(2024, 5, 31)), seconds=47100.0, offset=None)
    """
    if isinstance(cell, datetime.datetime):
        midnight = datetime.datetime.combine(cell.date(), datetime.time.min)
        return Stamp((cell.date(),) * 2, (cell - midnight).total_seconds())
    if isinstance(cell, datetime.timedelta):
        return Stamp((), cell.total_seconds())
    return _read_text(cell) if isinstance(cell, str) and len(cell) <= MAX_WORD_LENGTH else None


def orders(day_first: bool | None) -> tuple[int, ...]:
    """The places in a stamp's `days` that may be meant."""
    return (0, 1) if day_first is None else (0 if day_first else 1,)


def days_of(cell: object) -> list[datetime.date]:
    """The dates that a cell could stand for."""
    stamp = read_stamp(cell)
    return list(set(filter(None, stamp.days))) if stamp else []


@lru_cache(2**15)
def _read_text(cell: str) -> Stamp | None:
    text = _WEEKDAY.sub("", plain_text(cell))
    parts = _STAMP.fullmatch(text)
    if not parts:
        return Stamp(days, None) if any(days := _days(text)) else None
    days = _days(parts["date"]) if parts["date"] else ()
    hour = int(parts["hour"])
    if (parts["date"] and not any(days)) or (parts["half"] and hour > 12) or (days and hour > 24):
        return None
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "p")
    seconds = 3600 * hour + 60 * int(parts["minute"]) + float((parts["second"] or "0").replace(",", "."))
    offset = 0 if parts["utc"] else None
    if parts["sign"]:
        offset = int(f"{parts['sign']}1") * (3600 * int(parts["hours"]) + 60 * int(parts["minutes"] or 0))
    return Stamp(days, seconds, offset)


@lru_cache(2**12)
def _days(text: str) -> tuple[datetime.date | None, ...]:
    if parts := _YEAR_FIRST.fullmatch(text):
        return (_date(*parts.groups()),) * 2
    if parts := _YEAR_LAST.fullmatch(text):
        first, _, second, year = parts.groups()
        return _date(year, second, first), _date(year, first, second)
    for form in _NAMED_MONTH:
        if (parts := form.fullmatch(text)) and parts["month"] in _MONTHS:
            return (_date(parts["year"], str(_MONTHS.index(parts["month"]) + 1), parts["day"]),) * 2
    return ()


def _date(year: str, month: str, day: str) -> datetime.date | None:
    with suppress(ValueError):
        return datetime.date(int(year) + 2000 * (len(year) == 2), int(month), int(day))
    return None
