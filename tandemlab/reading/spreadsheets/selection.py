"""The rows that a user asks for: by their numbers, in `rows`, and by their cells, in `where`."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from tandemlab.errors import InputError
from tandemlab.inputs.limits import MAX_SHEET_CELLS
from tandemlab.inputs.values import is_list, refuse, show, suggestion
from tandemlab.reading.spreadsheets.cells import read, why_not
from tandemlab.reading.spreadsheets.findings import Findings
from tandemlab.reading.spreadsheets.headers import Column
from tandemlab.reading.spreadsheets.sheet import Uncalculated, folded, refuse_cell
from tandemlab.reading.spreadsheets.stamps import days_of

_RANGE = re.compile(r"(\d{0,9})(:|-|–|\.\.|to)?(\d{0,9})", re.ASCII)
_LISTED_VALUES = 1000


def parse_rows(rows: object) -> list[range]:
    """Rising ranges, from 0, for text such as "5:65", "5:" or "2:9, 12:20". None gives no range.

    >>> parse_rows("12:20, 2:9, 10")
    [range(1, 10), range(11, 20)]
    """
    if rows is None:
        return []
    wanted = 'must be FIRST:LAST in quotes, as in "5:65", or several of those with commas between them'
    if not isinstance(rows, str | int) or isinstance(rows, bool):
        refuse("rows", rows, wanted)
    ranges = []
    for part in re.split(
        "[,;]", "".join(show(rows).split()) if isinstance(rows, int) else "".join(rows.split())
    ):
        found = _RANGE.fullmatch(part)
        if (
            not found
            or not (found[1] or found[3])
            or (found[3] and not found[2])
            or (found[2] != ":" and not found[1])
        ):
            refuse("rows", rows, wanted)
        first = int(found[1] or 1)
        last = int(found[3] or MAX_SHEET_CELLS + 1) if found[2] else first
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
        self._sheet = column.sheet
        self._conditions = [(name, column.beside(name), values) for name, values in conditions.items()]
        self._tests = [_matcher(values) for _, _, values in self._conditions]
        # A cell that is merged over several rows belongs to each of them.
        self._merged = {
            (row, place): column.sheet.at(area.rows.start, area.columns.start)
            for _, place, _ in self._conditions
            for area in column.sheet.merged
            if place in area.columns
            for row in range(area.rows.start, min(area.rows.stop, len(column.sheet.rows)))
        }

    def _cell(self, row: int, place: int) -> Any:
        return self._merged.get((row, place)) or self._sheet.at(row, place)

    def picks(self, row: int) -> bool:
        return all(
            test(self._cell(row, place))
            for (_, place, _), test in zip(self._conditions, self._tests, strict=True)
        )

    def picked(self, rows: list[int], findings: Findings) -> list[int]:
        for (name, place, values), test in zip(self._conditions, self._tests, strict=True):
            cells = [self._cell(row, place) for row in rows]
            for row, cell in zip(rows, cells, strict=True):
                if isinstance(cell, Uncalculated):
                    refuse_cell(row, cell, why_not(cell))
            if rows and not any(map(test, cells)):
                seen = list(dict.fromkeys(str(cell) for cell in cells if cell != ""))[:_LISTED_VALUES]
                hint = suggestion(str(values[0]), seen) if seen else "that column is empty"
                raise InputError(
                    f"where: no row has {show(name)} = {show(values[0] if len(values) == 1 else values)}; {hint}"
                )
            if not test(""):
                findings.note(
                    [row for row, cell in zip(rows, cells, strict=True) if cell == ""],
                    f"{show(name)} is empty",
                )
            rows = [row for row, cell in zip(rows, cells, strict=True) if test(cell)]
        return rows


def _matcher(values: list[Any]) -> Callable[[Any], bool]:
    """Text counts in any letter case, a number in any spelling, and a date at any time of that day."""
    words = {folded(value) for value in values}
    numbers = {
        reading.values.get(".", reading.values.get(",")) for value in values if (reading := read(value))
    }
    days = {day for value in values for day in _only_day(value)}

    @cache
    def matches(cell: Any, _: type) -> bool:
        if folded(cell) in words or (days and not days.isdisjoint(_same_day(cell))):
            return True
        reading = read(cell) if numbers else None
        return (
            reading is not None
            and len(set(reading.values.values())) == 1
            and not numbers.isdisjoint(reading.values.values())
        )

    return lambda cell: matches(cell, type(cell))


def _only_day(value: object) -> list[datetime.date]:
    """The day that a condition names, as a date or as 2024-05-31."""
    if isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value.strip()):
        return days_of(value)
    return [value] if type(value) is datetime.date else []


def _same_day(cell: object) -> list[datetime.date]:
    days = days_of(cell)
    if len(days) > 1:
        raise InputError(
            f"where: day and month cannot be told apart in {show(cell)}; give the date as it is written"
        )
    return days
