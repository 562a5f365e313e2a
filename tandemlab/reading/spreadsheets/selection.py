"""The rows that a user asks for: by their numbers, in `rows`, and by their cells, in `where`."""

from __future__ import annotations

import datetime
import logging
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from tandemlab.errors import InputError
from tandemlab.inputs.limits import MAX_COUNT
from tandemlab.inputs.values import is_list, refuse, show, suggestion
from tandemlab.reading.spreadsheets.cells import read, why_not
from tandemlab.reading.spreadsheets.sheet import Uncalculated, folded, named_rows, refuse_cell
from tandemlab.reading.spreadsheets.stamps import DAY_FIRST_ADVICE, days_of, orders, read_stamp
from tandemlab.reading.spreadsheets.table import Column

log = logging.getLogger(__name__)

_RANGE = re.compile(
    r"(?P<only>\d{1,9})|(?P<first>\d{0,9})(?::|(?<=\d)(?:-|–|\.\.|to))(?P<last>\d{0,9})", re.ASCII
)
_LISTED_VALUES = 1000


def parse_rows(rows: object) -> list[range]:
    """Rising ranges, from 0, for text such as "5:65", "5:" or "2:9, 12:20". None gives no range.

    >>> parse_rows("12:20, 2:9, 10")
    [range(1, 10), range(11, 20)]
    """
    if rows is None:
        return []
    wanted = 'must be FIRST:LAST in quotes, as in "5:65", or several of those with commas between them'
    text = "".join((rows if isinstance(rows, str) else show(rows)).split())
    ranges = []
    for part in re.split("[,;]", text):
        if not (found := _RANGE.fullmatch(part)):
            refuse("rows", rows, wanted)
        first, last = int(found["first"] or found["only"] or 1), int(found["last"] or found["only"] or 10**9)
        if not 1 <= first <= last:
            refuse("rows", rows, "rows count from 1, and the first of a range cannot come after its last")
        ranges.append(range(first - 1, last))
    joined: list[range] = []
    for span in sorted(ranges, key=lambda span: span.start):
        if joined and span.start <= joined[-1].stop:
            joined[-1] = range(joined[-1].start, max(joined[-1].stop, span.stop))
        else:
            joined.append(span)
    return joined


def parse_where(where: object) -> dict[str | int, list[Any]]:
    """For each column, the values of which its cell must be one."""
    if where is None:
        return {}
    wanted = 'must be a table of columns and their cells, such as { Type = "Walk-in" }'
    if not isinstance(where, Mapping):
        refuse("where", where, wanted)
    conditions = {}
    for name, value in where.items():
        values = list(value) if is_list(value) else [value]
        named = (isinstance(name, str) and name.strip()) or (type(name) is int and name > 0)
        if not named or not values or any(v is None or isinstance(v, Mapping) or is_list(v) for v in values):
            refuse("where", where, wanted)
        conditions[name] = values
    return conditions


class Filter:
    """Picks the rows of a column's table that meet all conditions."""

    def __init__(
        self, column: Column, conditions: dict[str | int, list[Any]], day_first: bool | None
    ) -> None:
        self._conditions = [
            _Condition(column, name, values, day_first) for name, values in conditions.items()
        ]
        self.has_conditions = bool(conditions)

    def picks(self, row: int) -> bool:
        return all(condition.matched(condition.cell(row)) for condition in self._conditions)

    def picked(self, rows: list[int], source: str) -> list[int]:
        for condition in self._conditions:
            condition.check(rows, source)
        for condition in self._conditions:
            rows = condition.picked(rows, source)
        return rows


class _Condition:
    """Text counts in any letter case, a number in any spelling, and a date at any time of that day."""

    def __init__(self, column: Column, name: str | int, values: list[Any], day_first: bool | None) -> None:
        self._sheet, self._place, self._name, self._values = column.sheet, column.beside(name), name, values
        # A cell that is merged over several rows belongs to each of them.
        self._merged = {
            row: self._sheet.at(rows.start, columns.start)
            for rows, columns in self._sheet.merged
            if self._place in columns
            for row in range(rows.start, min(rows.stop, len(self._sheet.rows)))
        }
        # The places in `values` of each text, number and moment.
        self._wanted: dict[object, int] = {}
        for k, value in enumerate(values):
            self._wanted |= dict.fromkeys(_meanings(value), k)
        self._orders: list[int] = []
        if any(isinstance(key, datetime.date) for key in self._wanted):
            stamps = (read_stamp(self.cell(row)) for row in range(column.header + 1, len(self._sheet.rows)))
            days = {stamp.days for stamp in stamps if stamp and stamp.days}
            self._orders = [k for k in orders(day_first) if all(pair[k] for pair in days)] or [0, 1]
        self.matched = lru_cache(2**15, typed=True)(self._matched)

    def cell(self, row: int) -> Any:
        return self._merged[row] if row in self._merged else self._sheet.at(row, self._place)

    def check(self, rows: list[int], source: str) -> None:
        """Name a wanted value that none of these rows has."""
        cells = {self.cell(row): row for row in rows}
        for cell, row in cells.items():
            if isinstance(cell, Uncalculated):
                refuse_cell(row, cell, why_not(cell))
        found = {k for cell in cells for k in self.matched(cell)}
        if rows and (missing := [value for k, value in enumerate(self._values) if k not in found]):
            seen = [str(cell) for cell in cells if cell != ""][:_LISTED_VALUES]
            hint = suggestion(str(missing[0]), seen) if seen else "that column is empty"
            problem = f"where: no row has {show(self._name)} = {show(missing[0])}; {hint}"
            if not found:
                raise InputError(problem)
            log.warning("%s: %s", source, problem)

    def picked(self, rows: list[int], source: str) -> list[int]:
        if not self.matched("") and (empty := [row for row in rows if self.cell(row) == ""]):
            log.warning("%s: left out %s, where %s is empty", source, named_rows(empty), show(self._name))
        return [row for row in rows if self.matched(self.cell(row))]

    def _matched(self, cell: Any) -> set[int]:
        """The places in `values` of those that the cell is."""
        # Two texts such as 1.1 and 1.10 differ, so text meets a number only by that number's value.
        keys: list[object] = [_as_typed(cell), _only_number(cell)]
        keys += [] if isinstance(cell, str) else [("written", _only_number(cell))]
        if self._orders and (stamp := read_stamp(cell)) and stamp.days:
            days = {day for k in self._orders if (day := stamp.days[k])}
            time = datetime.timedelta(seconds=stamp.seconds or 0)
            moments = [*days, *(datetime.datetime.combine(day, datetime.time.min) + time for day in days)]
            if len(days) > 1 and any(moment in self._wanted for moment in moments):
                raise InputError(
                    f"where: {show(cell)} could have the day or the month first; {DAY_FIRST_ADVICE}"
                )
            keys += moments
        return {self._wanted[key] for key in keys if key in self._wanted}


def _meanings(value: object) -> list[object]:
    """The keys under which a cell finds a wanted value."""
    number, keys = _only_number(value), list[object]([_as_typed(value)])
    if number is not None and abs(number) < MAX_COUNT:
        keys.append(("written", number) if isinstance(value, str) else number)
    if isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value.strip()):
        keys += days_of(value)
    return [*keys, value] if isinstance(value, datetime.date) else keys


def _as_typed(cell: object) -> str:
    """People type one category as Walk-in or walk in, with a full stop or without."""
    return re.sub(r"(?<=[^\W\d])(-(?=[^\W\d])|\.$)", " ", folded(cell)).strip()


def _only_number(cell: object) -> float | None:
    reading = read(cell)
    values = set(reading.values.values()) if reading else set()
    return values.pop() if len(values) == 1 else None
