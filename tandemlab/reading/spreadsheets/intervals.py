"""The durations between two columns of time stamps."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

from tandemlab.errors import InputError
from tandemlab.inputs.values import show
from tandemlab.reading.spreadsheets.cells import SECONDS, is_number, why_not
from tandemlab.reading.spreadsheets.numbers import UNIT_ADVICE, column_numbers
from tandemlab.reading.spreadsheets.sheet import Sheet, named_rows, refuse_cell
from tandemlab.reading.spreadsheets.stamps import DAY, Stamp, read_stamp

log = logging.getLogger(__name__)


class _Interval(NamedTuple):
    row: int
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
        intervals = [
            _Interval(row, *(_stamp(row, sheet.at(row, place)) for place in columns)) for row in rows
        ]
        values = [
            seconds / SECONDS[unit or "minutes"]
            for seconds in _seconds(sheet, columns, intervals, day_first, source)
        ]
        message = "%s: read the time between them as %s (%s is %g)%s"
        log.warning(message, source, unit or "minutes", example, values[0], "" if unit else UNIT_ADVICE)
    for row, value in zip(rows, values, strict=True):
        if value < 0:
            refuse_cell(
                row, sheet.at(row, columns[1]), f"is before the start, {show(sheet.at(row, columns[0]))}"
            )
    return values


def _stamp(row: int, cell: Any) -> Stamp:
    return read_stamp(cell) or refuse_cell(
        row, cell, why_not(cell, "a time stamp such as 14:05 or 2024-05-31 14:05")
    )


def _seconds(
    sheet: Sheet, columns: tuple[int, int], intervals: list[_Interval], day_first: bool | None, source: str
) -> list[float]:
    for row, start, end in intervals:
        if bool(start.days) != bool(end.days) or (start.offset is None) != (end.offset is None):
            problem = f"and {show(sheet.at(row, columns[1]))} must both have a date or UTC offset, or neither"
            refuse_cell(row, sheet.at(row, columns[0]), problem)
    orders = (0, 1) if day_first is None else (0 if day_first else 1,)
    # The first row whose dates do not exist in each order.
    faults = {
        k: next((i for i in intervals if i.start.days and None in (i.start.days[k], i.end.days[k])), None)
        for k in orders
    }
    readings = [[_length(interval, k) for interval in intervals] for k in orders if faults[k] is None]
    if not readings:
        row = max(fault.row for fault in faults.values() if fault)
        cells = " or ".join(show(sheet.at(row, place)) for place in columns)
        raise InputError(
            f"row {row + 1}: {cells} has day and month in another order than {'the rows above' if day_first is None else 'day_first says'}"
        )
    readings = [lengths for lengths in readings if min(lengths) >= 0] or readings[:1]
    for interval, one, other in zip(intervals, readings[0], readings[-1], strict=True):
        if one != other:
            problem = "could have the day or the month first; add day_first = true or false beside file"
            refuse_cell(interval.row, sheet.at(interval.row, columns[0]), problem)
    # Without dates, an end shortly after midnight belongs to the next day.
    overnight = {
        k for k, length in enumerate(readings[0]) if -DAY < length < -DAY / 2 and not intervals[k].start.days
    }
    if overnight:
        log.warning(
            "%s: took the end in %s to be on the next day",
            source,
            named_rows(intervals[k].row for k in sorted(overnight)),
        )
    return [length + DAY * (k in overnight) for k, length in enumerate(readings[0])]


def _length(interval: _Interval, order: int) -> float:
    _, start, end = interval
    first, last = (start.days[order], end.days[order]) if start.days else (None, None)
    days = (last - first).days if first and last else 0
    seconds = (end.seconds or 0) - (start.seconds or 0) - (end.offset or 0) + (start.offset or 0)
    return round(DAY * days + seconds, 6)
