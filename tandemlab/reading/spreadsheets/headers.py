"""Find a column by its header or its number: on which sheet it is, and in which table of that sheet."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from tandemlab.cached import cached_property
from tandemlab.errors import InputError
from tandemlab.inputs.values import refuse, show, suggestion
from tandemlab.reading.spreadsheets.cells import is_number
from tandemlab.reading.spreadsheets.shapes import CODE, EMPTY, FIGURE, WORDS, Pattern, kind
from tandemlab.reading.spreadsheets.sheet import HEADER_ROWS, Row, Sheet, Tab, filled, folded

# A message chooses among this many headers, and a column among this many tables.
_MOST_HEADERS = 1000
_MOST_TABLES = 20


@dataclass(frozen=True)
class Column:
    """A column of one table. `header` is the row that heads it, or -1."""

    sheet: Sheet
    header: int
    place: int
    # Whether a cell holds what the column is read for.
    is_value: Callable[[Any], bool]
    # The first row of the next table in this column, if there is one.
    end: int
    by_name: bool = False
    # Where the same header stands above another table, as rows and columns.
    others: tuple[tuple[int, int], ...] = ()

    @cached_property
    def titles(self) -> Row:
        return self.sheet.rows[self.header] if self.header >= 0 else ()

    @cached_property
    def title(self) -> str:
        return folded(self.sheet.at(self.header, self.place))

    def pattern(self) -> Pattern:
        """One that has seen no row yet."""
        return Pattern(self.titles, self.place, max(self.place + 1, max(map(len, self.sheet.rows))))

    def is_header(self, row: Row) -> bool:
        """Whether a row repeats this table's header, perhaps with more or fewer columns."""
        if row == self.titles:
            return bool(self.title)
        if self.place >= len(row) or not self.title or folded(row[self.place]) != self.title:
            return False
        pairs = zip(row, self.titles, strict=False)
        return all(
            folded(a) == folded(b) for a, b in pairs if a != "" != b and FIGURE not in (kind(a), kind(b))
        ) and (not self.is_value(row[self.place]))

    def beside(self, name: str | int) -> int:
        """The place of another column of this table, by its header or its number."""
        if isinstance(name, str):
            # A key in a model file has lost its hyphens.
            for spelling in (folded, lambda cell: folded(str(cell).replace("-", " "))):
                if places := [
                    k for k, cell in enumerate(self.titles) if spelling(cell) == spelling(name) != ""
                ]:
                    return _only_place(self.titles, self.header, places, name)
            if not _is_column_number(name):
                names = [str(cell) for cell in self.titles[:_MOST_HEADERS] if cell != ""]
                raise InputError(f"has no column {show(name)}; {_hint(name, names)}")
        return int(name) - 1


def chosen_sheets(tabs: list[Tab], sheet: object) -> list[Sheet]:
    """The sheet that was asked for, or else all that show something."""
    visible = [tab for tab in tabs if not tab.hidden]
    if sheet is None:
        sheets = [page for tab in visible if any(map(filled, (page := tab.read()).rows))]
        if not sheets:
            raise InputError("is empty")
        return sheets
    if len(tabs) == 1 and not tabs[0].name:
        refuse("sheet", sheet, "a CSV file has no sheets; remove it")
    named = [tab for tab in tabs if tab.name == sheet] or [t for t in tabs if folded(t.name) == folded(sheet)]
    numbered = [tab for place, tab in enumerate(visible, 1) if str(place) == str(sheet)]
    found = (named or numbered) if isinstance(sheet, str) else (numbered or named)
    if not found:
        refuse("sheet", sheet, f"no such sheet; {suggestion(str(sheet), [tab.name for tab in tabs])}")
    page = found[0].read()
    if not page.rows:
        refuse("sheet", sheet, f"{show(page.name)} is empty, or a chart")
    return [page]


def find_column(
    sheets: list[Sheet], name: str | int, is_value: Callable[[Any], bool], rows: Sequence[range]
) -> Column:
    """`rows`, if there are any, tell among several tables with this header."""
    found: list[Column] = []
    if isinstance(name, str):
        found = [column for page in sheets if (column := _named(page, name, is_value, rows))]
        if not found and not _is_column_number(name):
            raise InputError(f"has no column {show(name)}; {_hint(name, _likely_headers(sheets))}")
    holders = [column.sheet for column in found]
    if not found:
        place = int(name) - 1
        holders = [page for page in sheets if any(place < len(r) and is_value(r[place]) for r in page.rows)]
    if len(holders) > 1:
        names = ", ".join(show(page.name) for page in holders[:5])
        raise InputError(f"column {show(name)} could be on the sheets {names}; add sheet = .. beside file")
    return found[0] if found else _numbered((holders or sheets)[0], place, is_value, rows)


def _is_column_number(name: str) -> bool:
    return bool(re.fullmatch(r"[1-9]\d{0,5}", name.strip(), re.ASCII))


def _named(sheet: Sheet, name: str, is_value: Callable[[Any], bool], rows: Sequence[range]) -> Column | None:
    """Of the tables with this header, the one with the most values."""
    tables: list[Column] = []
    for index in _header_rows(sheet, name, rows):
        row = sheet.rows[index]
        if any(table.is_header(row) for table in tables):
            continue
        places = [place for place, cell in enumerate(row) if folded(cell) == folded(name)]
        if not tables or len(places) == 1:
            place = _only_place(row, index, places, name)
            tables = [replace(t, end=min(t.end, index)) if t.place == place else t for t in tables]
            tables.append(Column(sheet, index, place, is_value, len(sheet.rows), by_name=True))
        if len(tables) == _MOST_TABLES:
            break
    if len(tables) < 2:
        return tables[0] if tables else None
    sizes = [_size(table, rows) for table in tables]
    # Among given rows the nearest header above them counts, and otherwise the first.
    best = max(range(len(tables)), key=lambda k: (sizes[k], k if rows else -k))
    others = tuple((t.header, t.place) for k, t in enumerate(tables) if sizes[k] and k != best)
    return replace(tables[best], others=others)


def _header_rows(sheet: Sheet, name: str, rows: Sequence[range]) -> Iterator[int]:
    """The rows in which the name heads a column, less those that only repeat the one before."""
    wanted, start = folded(name), rows[0].start if rows else 0
    searched = [*sheet.rows[:HEADER_ROWS], *sheet.rows[max(start - HEADER_ROWS, HEADER_ROWS) : start + 1]]
    spellings = {cell for row in searched for cell in row if cell != "" and folded(cell) == wanted}
    if is_number(name):
        yield from islice(_numeric_header_rows(sheet, name, spellings), 1)
        return
    found = (
        [index for index, row in enumerate(sheet.rows) if not spellings.isdisjoint(row)] if spellings else []
    )
    # A row of observations may have the name too, but then it has numbers beside it.
    heading, seen = [], set[tuple[Any, ...]]()
    for index in found:
        row = tuple(sheet.rows[index])
        if row not in seen and len(seen) < _MOST_HEADERS:
            seen.add(row)
            heading += [index] * (index == found[0] or not any(map(is_number, row)))
    # A title may have the same words. Of such rows with no number between them, the fullest is the header.
    best = None
    for index in heading:
        if best is not None and any(is_number(cell) for row in sheet.rows[best + 1 : index] for cell in row):
            yield best
            best = None
        if best is None or filled(sheet.rows[index]) > filled(sheet.rows[best]):
            best = index
    if best is not None:
        yield best


def _numeric_header_rows(sheet: Sheet, name: str, spellings: set[Any]) -> Iterator[int]:
    """A header such as 2024 has nothing above it but titles, and is no column's number unless beside words."""
    for index, row in enumerate(sheet.rows[:HEADER_ROWS]):
        if not spellings.isdisjoint(row):
            place = next(k for k, cell in enumerate(row) if cell in spellings)
            could_be_number = _is_column_number(name) and int(name) <= len(row)
            covered = any(sheet.at(k, place) != "" and filled(sheet.rows[k]) > 1 for k in range(index))
            if not (could_be_number and (covered or WORDS not in map(kind, row))):
                yield index


def _only_place(row: Row, index: int, places: list[int], name: str) -> int:
    exact = [place for place in places if row[place] == name]
    if len(exact or places) > 1:
        listed = " and ".join(str(place + 1) for place in places[:5])
        raise InputError(f"row {index + 1}: columns {listed} are all {show(name)}; pick one by its number")
    return (exact or places)[0]


def _size(table: Column, rows: Sequence[range]) -> int:
    """How many of these rows, or of all, hold a figure under the header."""
    ranges = [
        range(max(r.start, table.header + 1), min(r.stop, table.end)) for r in rows or [range(table.end)]
    ]
    cells = (
        row[table.place]
        for r in ranges
        for row in table.sheet.rows[r.start : r.stop]
        if table.place < len(row)
    )
    return sum(kind(cell) in (FIGURE, CODE) for cell in cells)


def _likely_headers(sheets: list[Sheet]) -> list[str]:
    names: dict[str, None] = {}
    for page in sheets:
        words = [row[:_MOST_HEADERS] for row in page.rows[:HEADER_ROWS]]
        words = [row for row in words if FIGURE not in map(kind, row)]
        names |= dict.fromkeys(str(cell) for cell in max(words, key=filled, default=()) if cell != "")
    return list(names)[:_MOST_HEADERS]


def _hint(name: str, names: list[str]) -> str:
    near = [header for header in names if folded(name) in folded(header)]
    return suggestion(name, near or names) if names else "it has no header, so give the column's number"


def _numbered(sheet: Sheet, place: int, is_value: Callable[[Any], bool], rows: Sequence[range]) -> Column:
    if sheet.row_names:
        raise InputError("has row names without a header, so a column's number is unclear; give its header")
    return Column(sheet, _header_above(sheet, place, is_value, rows), place, is_value, len(sheet.rows))


def _header_above(sheet: Sheet, place: int, is_value: Callable[[Any], bool], rows: Sequence[range]) -> int:
    """The row that heads a column known by its number: the last of words before its first value."""
    start = rows[0].start if rows else 0
    searched = range(start, min(start + HEADER_ROWS, len(sheet.rows)))
    first = next((index for index in searched if is_value(sheet.at(index, place))), searched.stop)
    above = [index for index in range(first) if kind(sheet.at(index, place)) not in (EMPTY, FIGURE)]
    above = [index for index in above[-HEADER_ROWS:] if not is_value(sheet.at(index, place))]
    words = [index for index in above if not any(map(is_number, sheet.rows[index]))]
    words = [index for index in words if kind(sheet.at(index, place)) == WORDS] or words[-1:]
    if words or above:
        # A row of units may be less full than the header above it.
        last = words[-1] if words else above[0]
        while last - 1 in words and filled(sheet.rows[last - 1]) >= filled(sheet.rows[last]) > 1:
            last -= 1
        return (
            last - 1
            if last - 1 in words and filled(sheet.rows[last - 1]) > filled(sheet.rows[last])
            else last
        )
    lines = [",".join(row) for row in sheet.rows[:HEADER_ROWS] if any(row)] if sheet.delimiter == "," else []
    if lines and all(re.fullmatch(r"\D{0,4}\d[\d.]*(,\d+)?\D{0,4}", line) for line in lines):
        example = next(line for line in lines if "," in line or line is lines[-1])
        raise InputError(f"{show(example)} could be one number or two cells; add a row of headers on top")
    return -1
