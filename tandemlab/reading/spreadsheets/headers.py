"""Find a column by its header or its number: on which sheet it is, and in which table of that sheet."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

from tandemlab.errors import InputError
from tandemlab.inputs.values import show
from tandemlab.reading.spreadsheets.cells import is_number
from tandemlab.reading.spreadsheets.shapes import CODE, FIGURE, WORDS, kind
from tandemlab.reading.spreadsheets.sheet import HEADER_ROWS, Row, Sheet, filled, folded
from tandemlab.reading.spreadsheets.table import MOST_HEADERS, Column, is_column_number, no_column, only_place

# A column is chosen among this many tables with its header.
_MOST_TABLES = 20
# So many filled cells tell whether a row has numbers, which keeps a sheet of thousands of headers quick.
_TELLING_CELLS = 100


def find_column(
    sheets: list[Sheet], name: str | int, is_value: Callable[[Any], bool], rows: Sequence[range]
) -> Column:
    """`rows`, if there are any, tell among several tables with this header."""
    found: list[Column] = []
    if isinstance(name, str):
        found = [column for page in sheets if (column := _named(page, name, is_value, rows))]
        if not found and not is_column_number(name):
            raise no_column(name, _likely_headers(sheets))
    holders = [column.sheet for column in found]
    if not found:
        place = int(name) - 1
        holders = [page for page in sheets if any(place < len(r) and is_value(r[place]) for r in page.rows)]
    if len(holders) > 1:
        names = ", ".join(show(page.name) for page in holders[:5])
        raise InputError(f"column {show(name)} could be on the sheets {names}; add sheet = .. beside file")
    return found[0] if found else _numbered((holders or sheets)[0], place, is_value, rows)


def _named(sheet: Sheet, name: str, is_value: Callable[[Any], bool], rows: Sequence[range]) -> Column | None:
    """Of the tables with this header, the one with the most values."""
    tables: list[Column] = []
    for index in _header_rows(sheet, name, rows[0].start if rows else 0):
        row = sheet.rows[index]
        if len(tables) < _MOST_TABLES and not any(table.is_header(row) for table in tables):
            places = [place for place, cell in enumerate(row) if folded(cell) == folded(name)]
            place = places[0] if tables else only_place(row, index, places, name)
            tables.append(Column(sheet, index, place, is_value, by_name=True))
    if len(tables) < 2:
        return tables[0] if tables else None
    headers = {table.header for table in tables}
    sizes = [_size(table, headers, rows) for table in tables]
    # Of equals, the nearest above given rows counts, and otherwise the first.
    best = max(range(len(tables)), key=lambda k: (sizes[k], k if rows else -k))
    others = {table.header: table.place for k, table in enumerate(tables) if sizes[k] and k != best}
    return replace(tables[best], other_headers=others)


def _header_rows(sheet: Sheet, name: str, start: int) -> Iterator[int]:
    """The rows in which the name heads a column, less exact repeats. The first is near the top or `start`."""
    wanted = folded(name)
    searched = [*sheet.rows[:HEADER_ROWS], *sheet.rows[max(start - HEADER_ROWS, HEADER_ROWS) : start + 1]]
    spellings = {cell for row in searched for cell in row if cell != "" and folded(cell) == wanted}
    if not spellings:
        return
    if is_number(name):
        yield from islice(_numeric_header_rows(sheet, name, spellings), 1)
        return
    firsts: dict[Row, int] = {}
    for index, row in enumerate(sheet.rows):
        if not spellings.isdisjoint(row):
            firsts.setdefault(row, index)
    best, *later = islice(firsts.values(), MOST_HEADERS)
    searched_to = best
    # A row of observations may have the name too, but then it has numbers beside it.
    for index in (index for index in later if not _has_number(sheet.rows[index])):
        if any(map(_has_number, sheet.rows[searched_to + 1 : index])):
            yield best
            best = index
        # A title may have the same words, so of rows with no number between them the fullest counts.
        elif filled(sheet.rows[index]) > filled(sheet.rows[best]) or _has_number(sheet.rows[best]):
            best = index
        searched_to = index
    yield best


def _has_number(row: Row) -> bool:
    return any(map(is_number, islice((cell for cell in row if cell != ""), _TELLING_CELLS)))


def _numeric_header_rows(sheet: Sheet, name: str, spellings: set[Any]) -> Iterator[int]:
    """A name such as 2 is a column's number, unless it stands beside words with only titles above it."""
    for index, row in enumerate(sheet.rows[:HEADER_ROWS]):
        if not spellings.isdisjoint(row):
            place = next(k for k, cell in enumerate(row) if cell in spellings)
            could_be_number = is_column_number(name) and int(name) <= len(row)
            covered = any(sheet.at(k, place) != "" and filled(sheet.rows[k]) > 1 for k in range(index))
            # pandas numbers unnamed columns from 0.
            is_header = WORDS in map(kind, row) or [str(cell) for cell in row] == list(
                map(str, range(len(row)))
            )
            if not could_be_number or (is_header and not covered):
                yield index


def _size(table: Column, headers: set[int], rows: Sequence[range]) -> int:
    """How many of these rows, or of all, have a figure under this header and above the next in its column."""
    sheet, place = table.sheet, table.place
    ends = (row for row in headers if row > table.header and kind(sheet.at(row, place)) >= CODE)
    end = min(ends, default=len(sheet.rows))
    spans = [sheet.rows[max(r.start, table.header + 1) : min(r.stop, end)] for r in rows or [range(end)]]
    return sum(kind(row[place]) in (FIGURE, CODE) for span in spans for row in span if place < len(row))


def _likely_headers(sheets: list[Sheet]) -> list[str]:
    names: dict[str, None] = {}
    for page in sheets:
        words = [row[:MOST_HEADERS] for row in page.rows[:HEADER_ROWS]]
        words = [row for row in words if not _has_number(row)]
        names |= dict.fromkeys(str(cell) for cell in max(words, key=filled, default=()) if cell != "")
    return list(names)[:MOST_HEADERS]


def _numbered(sheet: Sheet, place: int, is_value: Callable[[Any], bool], rows: Sequence[range]) -> Column:
    """Its header is the fullest of the last rows of words above its first value."""
    if sheet.row_names:
        raise InputError("has row names without a header, so a column's number is unclear; give its header")
    start = rows[0].start if rows else 0
    searched = range(start, min(start + HEADER_ROWS, len(sheet.rows)))
    first = next((index for index in searched if is_value(sheet.at(index, place))), searched.stop)
    texts = (index for index in range(first - 1, -1, -1) if kind(sheet.at(index, place)) >= CODE)
    above = list(islice((index for index in texts if not is_value(sheet.at(index, place))), HEADER_ROWS))
    words = [index for index in above if not _has_number(sheet.rows[index])]
    words = [index for index in words if kind(sheet.at(index, place)) == WORDS] or words[:1]
    if not words:
        if not above:
            _check_commas(sheet)
        return Column(sheet, min(above, default=-1), place, is_value)
    header = words[0]
    # Rows of units or questions may stand between the header and the values.
    while header - 1 in words and filled(sheet.rows[header - 1]) >= max(filled(sheet.rows[header]), 2):
        header -= 1
    return Column(sheet, header, place, is_value)


def _check_commas(sheet: Sheet) -> None:
    lines = [",".join(row) for row in sheet.rows[:HEADER_ROWS] if any(row)] if sheet.delimiter == "," else []
    if lines and all(re.fullmatch(r"\D{0,4}\d[\d.]*(,\d+)?\D{0,4}", line) for line in lines):
        example = next(line for line in lines if "," in line or line is lines[-1])
        raise InputError(f"{show(example)} could be one number or two cells; add a row of headers on top")
