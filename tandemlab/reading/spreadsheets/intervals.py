"""The durations between two columns of time stamps."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from statistics import median_low
from typing import Any, NamedTuple

from tandemlab.inputs.values import show
from tandemlab.reading.spreadsheets.cells import SECONDS, is_number, why_not
from tandemlab.reading.spreadsheets.numbers import UNIT_ADVICE, column_numbers
from tandemlab.reading.spreadsheets.sheet import Sheet, named_rows, refuse_cell
from tandemlab.reading.spreadsheets.stamps import DAY, DAY_FIRST_ADVICE, Stamp, orders, read_stamp

log = logging.getLogger(__name__)


class _Interval(NamedTuple):
    row: int
    # The cell of the start.
    cell: Any
    start: Stamp
    end: Stamp


def is_moment(cell: object) -> bool:
    """Whether a cell holds a time stamp, or a number that counts time from some start."""
    return read_stamp(cell) is not None or is_number(cell)


def durations_between(
    sheet: Sheet,
    columns: tuple[int, int],
    rows: Sequence[int],
    *,
    source: str,
    decimal: str | None,
    unit: str | None,
    day_first: bool | None,
) -> list[float]:
    """From the first of `columns` to the second, in `unit`, by default minutes."""
    example = " to ".join(show(sheet.at(rows[0], place)).strip('"') for place in columns)
    if read_stamp(first := sheet.at(rows[0], columns[0])) is None and is_number(first):
        starts, ends = (
            column_numbers(sheet, place, rows, source=source, durations=True, decimal=decimal, unit=unit)
            for place in columns
        )
        values = [end - start for start, end in zip(starts, ends, strict=True)]
        if not unit:
            log.warning("%s: took the differences of plain numbers (%s is %g)", source, example, values[0])
    else:
        intervals = _intervals(sheet, columns, rows)
        lengths = _past_midnight(intervals, _seconds(intervals, day_first), source)
        _doubt_longest(intervals, lengths, source)
        values = [seconds / SECONDS[unit or "minutes"] for seconds in lengths]
        message = "%s: read the time between them as %s (%s is %g)%s"
        log.warning(message, source, unit or "minutes", example, values[0], "" if unit else UNIT_ADVICE)
    for row, value in zip(rows, values, strict=True):
        if value < 0:
            refuse_cell(
                row, sheet.at(row, columns[1]), f"is before the start, {show(sheet.at(row, columns[0]))}"
            )
    return values


def _stamp(row: int, cell: Any) -> Stamp:
    wanted = "a time stamp such as 14:05 or 2024-05-31 14:05"
    return read_stamp(cell) or refuse_cell(row, cell, why_not(cell, wanted))


def _intervals(sheet: Sheet, columns: tuple[int, int], rows: Sequence[int]) -> list[_Interval]:
    intervals = []
    for row in rows:
        first, last = sheet.at(row, columns[0]), sheet.at(row, columns[1])
        start, end = _stamp(row, first), _stamp(row, last)
        if bool(start.days) != bool(end.days) or (start.offset is None) != (end.offset is None):
            refuse_cell(row, first, f"and {show(last)} must both have a date or UTC offset, or neither")
        intervals.append(_Interval(row, first, start, end))
    return intervals


def _seconds(intervals: list[_Interval], day_first: bool | None) -> list[float]:
    """Day and month are taken in the order under which all dates exist and no end is before its start."""
    allowed = orders(day_first)
    misfits = [next((interval for interval in intervals if not _fits(interval, k)), None) for k in allowed]
    if all(misfits):
        row, cell, _, _ = max(filter(None, misfits), key=lambda interval: interval.row)
        other = "the other stamps" if day_first is None else "day_first says"
        refuse_cell(row, cell, f"or its end has day and month in another order than {other}")
    fitting = [k for k, misfit in zip(allowed, misfits, strict=True) if not misfit]
    readings = [[_length(interval, k) for interval in intervals] for k in fitting]
    readings = [lengths for lengths in readings if min(lengths) >= 0] or readings[:1]
    for (row, cell, _, _), one, another in zip(intervals, readings[0], readings[-1], strict=True):
        if one != another:
            refuse_cell(row, cell, f"could have the day or the month first; {DAY_FIRST_ADVICE}")
    return readings[0]


def _past_midnight(intervals: list[_Interval], lengths: list[float], source: str) -> list[float]:
    """Without dates, an end more than twelve hours before its start is on the next day."""
    late = {
        i.row
        for i, length in zip(intervals, lengths, strict=True)
        if not i.start.days and -DAY < length < -DAY / 2
    }
    if late:
        log.warning("%s: took the end in %s to be on the next day", source, named_rows(sorted(late)))
    return [
        length + DAY * (interval.row in late) for interval, length in zip(intervals, lengths, strict=True)
    ]


def _doubt_longest(intervals: list[_Interval], lengths: list[float], source: str) -> None:
    """A date that was mistyped or misread adds days or years to a duration of minutes."""
    usual = max(100 * median_low(lengths), DAY)
    if long := [
        i.row for i, length in zip(intervals, lengths, strict=True) if length > min(usual, 300 * DAY)
    ]:
        log.warning("%s: the duration in %s is very long; check its dates", source, named_rows(long))


def _fits(interval: _Interval, order: int) -> bool:
    return not interval.start.days or None not in (interval.start.days[order], interval.end.days[order])


def _length(interval: _Interval, order: int) -> float:
    _, _, start, end = interval
    first, last = (start.days[order], end.days[order]) if start.days else (None, None)
    days = (last - first).days if first and last else 0
    seconds = (end.seconds or 0) - (start.seconds or 0) - (end.offset or 0) + (start.offset or 0)
    return round(DAY * days + seconds, 6)
