"""A column of one table on a sheet, with the header that tells the table's other columns."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from tandemlab.cached import cached_property
from tandemlab.errors import InputError
from tandemlab.inputs.values import show, suggestion
from tandemlab.reading.spreadsheets.shapes import FIGURE, Pattern, kind
from tandemlab.reading.spreadsheets.sheet import Row, Sheet, folded

# A message chooses among this many headers.
MOST_HEADERS = 1000


@dataclass(frozen=True)
class Column:
    """`header` is the row that heads it, or -1. `place` counts from 0."""

    sheet: Sheet
    header: int
    place: int
    # Whether a cell holds what the column is read for.
    is_value: Callable[[Any], bool]
    by_name: bool = False
    # The rows in which the same header stands above values of another table, with its place there.
    other_headers: Mapping[int, int] = field(default_factory=dict)

    @cached_property
    def titles(self) -> Row:
        return self.sheet.rows[self.header] if self.header >= 0 else ()

    @cached_property
    def title(self) -> str:
        return folded(self.sheet.at(self.header, self.place))

    def pattern(self) -> Pattern:
        """One that has seen no row yet."""
        return Pattern(self.titles, self.place, max(self.place + 1, self.sheet.width))

    def is_header(self, row: Row) -> bool:
        """Whether a row repeats this table's header, perhaps with more or fewer columns."""
        if row == self.titles:
            return bool(self.title)
        if self.place >= len(row) or not self.title or folded(row[self.place]) != self.title:
            return False
        words = ((a, b) for a, b in zip(row, self.titles, strict=False) if min(kind(a), kind(b)) > FIGURE)
        return all(folded(a) == folded(b) for a, b in words) and not self.is_value(row[self.place])

    def beside(self, name: str | int) -> int:
        """The place of another column of this table, by its header or its number."""
        if isinstance(name, str):
            for spelt in (folded, _as_key):
                if places := [k for k, cell in enumerate(self.titles) if spelt(cell) == spelt(name) != ""]:
                    return only_place(self.titles, self.header, places, name)
            if not is_column_number(name):
                raise no_column(name, [str(cell) for cell in self.titles[:MOST_HEADERS] if cell != ""])
        return int(name) - 1


def is_column_number(name: str) -> bool:
    return bool(re.fullmatch(r"[1-9]\d{0,5}", name.strip(), re.ASCII))


def only_place(row: Row, index: int, places: list[int], name: str) -> int:
    """Of the places in a header that have this name, the only one, or the only one that is spelt so."""
    exact = [place for place in places if row[place] == name]
    if len(exact or places) > 1:
        listed = " and ".join(str(place + 1) for place in places[:5])
        raise InputError(f"row {index + 1}: columns {listed} are all {show(name)}; pick one by its number")
    return (exact or places)[0]


def no_column(name: str, headers: list[str]) -> InputError:
    near = [header for header in headers if folded(name) in folded(header)]
    hint = suggestion(name, near or headers) if headers else "it has no header, so give the column's number"
    return InputError(f"has no column {show(name)}; {hint}")


def _as_key(cell: object) -> str:
    """A key in a model file has lost its hyphens."""
    return folded(str(cell).replace("-", " "))
