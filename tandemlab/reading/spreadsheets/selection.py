"""The rows that a user asks for: by their numbers, in `rows`, and by their cells, in `where`."""

from __future__ import annotations

import datetime
import logging
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from tandemlab.errors import InputError
from tandemlab.inputs.values import is_list, refuse, show, suggestion
from tandemlab.reading.spreadsheets.cells import read, why_not
from tandemlab.reading.spreadsheets.sheet import Uncalculated, folded, named_rows, refuse_cell
from tandemlab.reading.spreadsheets.stamps import days_of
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

    def __init__(self, column: Column, conditions: dict[str | int, list[Any]]) -> None:
        self._conditions = [_Condition(column, name, values) for name, values in conditions.items()]
        self.has_conditions = bool(conditions)

    def picks(self, row: int) -> bool:
        return all(condition.matches(condition.cell(row)) for condition in self._conditions)

    def picked(self, rows: list[int], source: str) -> list[int]:
        for condition in self._conditions:
            rows = condition.picked(rows, source)
        return rows


class _Condition:
    """Text counts in any letter case, a number in any spelling, and a date at any time of that day."""

    def __init__(self, column: Column, name: str | int, values: list[Any]) -> None:
        self._sheet, self._place, self._name, self._values = column.sheet, column.beside(name), name, values
        self._words = set(map(_as_typed, values))
        self._numbers = set(map(_only_number, values)) - {None}
        self._days = {day for value in values for day in _only_day(value)}
        self.matches = lru_cache(2**15, typed=True)(self._matches)
        # A cell that is merged over several rows belongs to each of them.
        self._merged = {
            row: self._sheet.at(rows.start, columns.start)
            for rows, columns in self._sheet.merged
            if self._place in columns
            for row in range(rows.start, min(rows.stop, len(self._sheet.rows)))
        }

    def cell(self, row: int) -> Any:
        return self._merged[row] if row in self._merged else self._sheet.at(row, self._place)

    def picked(self, rows: list[int], source: str) -> list[int]:
        cells = {row: self.cell(row) for row in rows}
        for row, cell in cells.items():
            if isinstance(cell, Uncalculated):
                refuse_cell(row, cell, why_not(cell))
        picked = [row for row, cell in cells.items() if self.matches(cell)]
        if rows and not picked:
            seen = list(dict.fromkeys(str(cell) for cell in cells.values() if cell != ""))[:_LISTED_VALUES]
            hint = suggestion(str(self._values[0]), seen) if seen else "that column is empty"
            wanted = " or ".join(map(show, self._values[:3]))
            raise InputError(f"where: no row has {show(self._name)} = {wanted}; {hint}")
        if not self.matches("") and (empty := [row for row, cell in cells.items() if cell == ""]):
            log.warning("%s: left out %s, where %s is empty", source, named_rows(empty), show(self._name))
        return picked

    def _matches(self, cell: Any) -> bool:
        if _as_typed(cell) in self._words or (self._numbers and _only_number(cell) in self._numbers):
            return True
        days = days_of(cell) if self._days else []
        if len(days) > 1 and not self._days.isdisjoint(days):
            raise InputError(f"where: {show(cell)} could have the day or the month first; give it as written")
        return not self._days.isdisjoint(days)


def _as_typed(cell: object) -> str:
    """People type one category as Walk-in or walk in, with a full stop or without."""
    return re.sub(r"(?<=[^\W\d])(-(?=[^\W\d])|\.$)", " ", folded(cell)).strip()


def _only_number(cell: object) -> float | None:
    reading = read(cell)
    values = set(reading.values.values()) if reading else set()
    return values.pop() if len(values) == 1 else None


def _only_day(value: object) -> list[datetime.date]:
    """The day that a condition names, as a date or as 2024-05-31."""
    if isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value.strip()):
        return days_of(value)
    return [value] if type(value) is datetime.date else []
