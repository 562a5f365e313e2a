"""Observed prices or durations, from a spreadsheet's column or from two columns of time stamps."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator, Mapping
from typing import Any

from tandemlab.errors import InputError
from tandemlab.inputs.limits import MAX_LIST_LENGTH
from tandemlab.inputs.values import count, keyword, printable, refuse, show, suggestion, within
from tandemlab.reading.spreadsheets.cells import SECONDS, is_number
from tandemlab.reading.spreadsheets.counting import check_header, check_widths, counted_rows
from tandemlab.reading.spreadsheets.files import chosen_sheets, read_tabs
from tandemlab.reading.spreadsheets.findings import Findings
from tandemlab.reading.spreadsheets.headers import find_column
from tandemlab.reading.spreadsheets.intervals import durations_between, is_moment
from tandemlab.reading.spreadsheets.numbers import column_numbers
from tandemlab.reading.spreadsheets.selection import Filter, parse_rows, parse_where
from tandemlab.reading.spreadsheets.sheet import collector_paused, named_rows
from tandemlab.reading.spreadsheets.table import Column

log = logging.getLogger(__name__)

COLUMN_KEYS = ("file", "column", "sheet", "decimal", "unit", "rows", "where", "start", "end", "day_first")


def read_column(
    file: str | os.PathLike[str],
    column: str | int | None = None,
    *,
    sheet: str | int | None = None,
    decimal: str | None = None,
    unit: str | None = None,
    durations: bool | None = None,
    rows: str | None = None,
    where: Mapping[str, Any] | None = None,
    start: str | int | None = None,
    end: str | int | None = None,
    day_first: bool | None = None,
) -> list[float]:
    """The numbers in a column of a CSV or .xlsx file.

    The logger "tandemlab" gets the sheet and rows that were read at INFO, and any doubt at WARNING.

    Parameters
    ----------
    file
        The file's path.
    column
        The column's header, or its number from 1.
    sheet
        A workbook's sheet, by its name or by its number among the visible tabs.
    decimal
        "." or ",", for a column in which 1,234 could be either.
    unit
        "seconds", "minutes" (the default) or "hours", for durations such as 4:30 or 270 s.
    durations
        True if the column must hold durations, and False if prices. By default either will do.
    rows
        The rows to read, such as "5:65". By default, the observations under the header.
    where
        The cells that a row must have, such as {"Type": "Walk-in"}.
    start, end
        In place of `column`, two columns of time stamps whose difference is the duration.
    day_first
        Whether 01/02/2024 is the first of February.
    """
    if not isinstance(file, str | os.PathLike) or "\0" in os.fsdecode(file):
        refuse("file", file, "must be the path of a CSV or .xlsx file, in quotes")
    names = _column_names(column, start, end, durations)
    if decimal not in (None, ".", ","):
        refuse("decimal", decimal, 'must be "." or ","')
    if unit is not None and (unit := keyword(str(unit))) not in SECONDS:
        refuse("unit", unit, f"unknown unit; {suggestion(unit, SECONDS)}")
    if day_first is not None and not isinstance(day_first, bool):
        refuse("day_first", day_first, "must be true or false")
    ranges, conditions = parse_rows(rows), parse_where(where)
    path = os.path.expanduser(os.fsdecode(file))
    source = f"{printable(path, 300)}, column{'s' * (len(names) > 1)} {' and '.join(map(show, names))}"
    with collector_paused(), within(f"file {printable(path, 300)}: "):
        tabs = read_tabs(path, next((name for name in names if isinstance(name, str)), None))
        found = find_column(
            chosen_sheets(tabs, sheet), names[0], is_moment if column is None else is_number, ranges
        )
        places = [found.place, *map(found.beside, names[1:])]
        wanted = Filter(found, conditions, day_first)
    with collector_paused(), within(f"file {source}: "):
        taken = _taken_rows(found, places, ranges, wanted, decimal, source)
        if column is None:
            values = durations_between(
                found.sheet,
                (places[0], places[1]),
                taken,
                source=source,
                decimal=decimal,
                unit=unit,
                day_first=day_first,
            )
        else:
            values = column_numbers(
                found.sheet,
                found.place,
                taken,
                source=source,
                durations=durations,
                decimal=decimal,
                unit=unit,
            )
    log.info(
        "%s: read %s value%s from %s",
        source,
        f"{len(values):,}",
        "s" * (len(values) > 1),
        found.sheet.described(taken),
    )
    return values


def _column_names(column: object, start: object, end: object, durations: bool | None) -> list[str | int]:
    given = {
        key: name for key, name in (("column", column), ("start", start), ("end", end)) if name is not None
    }
    if not given:
        raise InputError("column is missing: add it")
    if list(given) not in (["column"], ["start", "end"]):
        key = list(given)[-1]
        refuse(key, given[key], "give either column, or both start and end")
    if column is None and durations is False:
        refuse("start", start, "two time stamps give a duration, not a price; give column")
    return [
        name
        if isinstance(name, str) and name.strip()
        else count(key, name, 1, otherwise=", or a header in quotes")
        for key, name in given.items()
    ]


def _taken_rows(
    column: Column, places: list[int], ranges: list[range], wanted: Filter, decimal: str | None, source: str
) -> list[int]:
    findings = Findings()
    rows = counted_rows(column, ranges, wanted.has_conditions, decimal, findings)
    check_widths(column, rows)
    check_header(column, rows, source)
    rows = wanted.picked(rows, source)
    findings.report(source, wanted.picks)
    if len(places) > 1:
        rows = _with_both_stamps(column, places[1], rows, source)
        if lone := list(filter(wanted.picks, _ends_alone(column, places[1], ranges))):
            log.warning("%s: left out %s, with an end but no start", source, named_rows(lone))
    if not rows:
        raise InputError("has no numbers" + " in these rows" * (bool(ranges) or wanted.has_conditions))
    if len(rows) > MAX_LIST_LENGTH:
        raise InputError(f"is past the limit of {MAX_LIST_LENGTH:,} numbers; give a sample of them")
    return rows


def _with_both_stamps(starts: Column, end: int, rows: list[int], source: str) -> list[int]:
    if end == starts.place:
        raise InputError("start and end are the same column")
    if unfinished := [row for row in rows if starts.sheet.at(row, end) == ""]:
        log.warning("%s: left out %s, with a start but no end", source, named_rows(unfinished))
    return [row for row in rows if starts.sheet.at(row, end) != ""]


def _ends_alone(starts: Column, end: int, ranges: list[range]) -> Iterator[int]:
    sheet = starts.sheet
    for row in range(starts.header + 1, len(sheet.rows)):
        is_alone = sheet.at(row, starts.place) == "" and is_moment(sheet.at(row, end))
        if is_alone and (not ranges or any(row in span for span in ranges)):
            yield row
