"""A filled cell of a column, with what its row shows beside it."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from tandemlab.reading.spreadsheets.cells import FORMS, read
from tandemlab.reading.spreadsheets.labels import names_summary
from tandemlab.reading.spreadsheets.shapes import CODE, Shape, kind
from tandemlab.reading.spreadsheets.sheet import Formatted
from tandemlab.reading.spreadsheets.table import Column

_FRACTION = re.compile(r"[.,](\d+)\D*$")


class Entry(NamedTuple):
    row: int
    cell: Any
    # None if the cell holds no number.
    value: float | None
    # Its currency, or "duration".
    tag: str
    shape: Shape
    # The row's first cell if that is text on the left of the column, or else its first text on the right.
    # A label such as Total just before the column comes before both.
    label: str
    is_labelled_first: bool

    @property
    def digit(self) -> float:
        """The size of the last digit that its cell shows."""
        fraction = _FRACTION.search(str(self.cell.number if isinstance(self.cell, Formatted) else self.cell))
        thousands = fraction and len(fraction[1]) == 3 and fraction[1] != "000" and not (self.value or 0) % 1
        return 10.0 ** -len(fraction[1]) if fraction and not thousands else 1.0


def read_entries(column: Column, rows: Iterable[int], mark: str) -> list[Entry]:
    """`mark` is the decimal mark for the cells that do not show theirs."""
    place, pattern, entries = column.place, column.pattern(), []
    for row in rows:
        cells = column.sheet.rows[row]
        label = next(filter(None, cells[:place]), "") if place else ""
        if not (is_first := label != "" and _is_label(label)):
            right = cells[place + 1 : pattern.span.stop]
            label = next(filter(_is_label, right), "") if right else ""
        if place > 1 and isinstance(near := cells[place - 1], str) and near != label and names_summary(near):
            label, is_first = near, False
        value, tag = None, ""
        if reading := read(cells[place]):
            value = reading.values[mark if mark in reading.values else next(iter(reading.values))]
            tag = "duration" if reading.tag in FORMS else reading.tag
        entries.append(Entry(row, cells[place], value, tag, pattern.shape(cells), label, is_first))
    return entries


def _is_label(cell: Any) -> bool:
    return isinstance(cell, str) and (kind(cell) >= CODE or cell.endswith("%"))
