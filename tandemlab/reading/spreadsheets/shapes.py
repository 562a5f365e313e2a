"""The shape of a row, which is the kind of each of its cells, and how it differs from the rows above."""

from __future__ import annotations

import re
from collections import deque
from enum import IntEnum
from functools import lru_cache
from typing import TypeAlias

from tandemlab.reading.spreadsheets.cells import PLACEHOLDER
from tandemlab.reading.spreadsheets.sheet import Row, filled

# The kinds of cell, in the order of their wordiness: 12.5 or a date; A17 or CHF 12; Total.
EMPTY, FIGURE, CODE, WORDS = range(4)
Shape: TypeAlias = tuple[int, ...]

# A column counts as filled, or as empty, if it is so in this many rows above.
_RECENT_ROWS = 5
# A figure starts with a digit, and is not one number before words, as in 90th percentile.
_FIRST_DIGIT = re.compile(r"(\W*+\d(?!\w*+ [^\W\d]{3,}+\D*$))|\D*+\d")


class Difference(IntEnum):
    """How strongly its shape says that a row is no observation."""

    NONE = 0
    # A cell is missing, or a remark is added. Observations do that too.
    SLIGHT = 1
    # The first cell is missing for the first time, or words stand in a column that has figures or no header.
    MARKED = 2
    # A label stands in place of the row's number, date or code.
    LABELLED = 3

    @property
    def chance(self) -> float:
        """That the last observations differ so."""
        return (1, 0.2, 0.02, 0.008)[self]


def kind(cell: object) -> int:
    return _kind_of_text(cell) if isinstance(cell, str) else WORDS if isinstance(cell, bool) else FIGURE


@lru_cache(2**15)
def _kind_of_text(cell: str) -> int:
    if PLACEHOLDER.fullmatch(cell):
        return EMPTY
    digit = _FIRST_DIGIT.match(cell)
    return WORDS if not digit else FIGURE if digit[1] else CODE


class Pattern:
    """What the observations so far look like, in the columns of their table beside the one that is read."""

    def __init__(self, header: Row, column: int, width: int) -> None:
        left, right = column, column + 1
        while 0 < left <= len(header) and header[left - 1] != "":
            left -= 1
        while right < len(header) and header[right] != "":
            right += 1
        # One more column on each side has room for labels. What lies beyond belongs to another table.
        self.span = range(max(left - 1, 0), min(right + 1, width)) if header else range(width)
        self._column = column
        self._columns = [place for place in self.span if place != column]
        self._header: Row | None = None
        self.follow(header)

    def follow(self, header: Row) -> None:
        """Start afresh under a header that has other columns."""
        if header != self._header:
            self._header = header
            self._headed = [not header or filled(header[place : place + 1]) for place in self._columns]
            self._wordiest = [EMPTY] * len(self._columns)
            self._barest = [WORDS] * len(self._columns)
            self._recent: deque[Shape] = deque(maxlen=_RECENT_ROWS)

    def shape(self, row: Row) -> Shape:
        if not self._columns:
            return ()
        kinds = [
            *map(kind, row[self.span.start : self._column]),
            *map(kind, row[self._column + 1 : self.span.stop]),
        ]
        return tuple(kinds)[: len(self._columns)] + (EMPTY,) * (len(self._columns) - len(kinds))

    def add(self, shape: Shape) -> None:
        if shape not in self._recent:
            self._wordiest = list(map(max, self._wordiest, shape))
            self._barest = list(map(min, self._barest, shape))
        self._recent.append(shape)

    def has_other_columns(self) -> bool:
        return any(self._wordiest)

    def difference(self, shape: Shape) -> Difference:
        if not self._recent or shape in self._recent:
            return Difference.NONE
        found, is_first, lacks_first, remarked = Difference.NONE, True, False, False
        for k, (here, above) in enumerate(zip(shape, zip(*self._recent, strict=True), strict=True)):
            wordiest = self._wordiest[k]
            if all(above):
                first = is_first and self._columns[k] < self._column
                is_first = False
                if here > wordiest:
                    found = max(found, Difference.LABELLED if first and here == WORDS else Difference.MARKED)
                elif here == EMPTY:
                    # The name of a group may stand on its first row alone.
                    lacks_first |= first and self._barest[k] > EMPTY and len(above) > 1
                    found = max(found, Difference.MARKED if lacks_first else Difference.SLIGHT)
                elif here not in above:
                    found = max(found, Difference.SLIGHT)
            elif here > wordiest == FIGURE:
                found = max(found, Difference.MARKED)
            elif here > FIGURE and not any(above):
                remarked = True
                found = max(found, Difference.SLIGHT if self._headed[k] or wordiest else Difference.MARKED)
        return Difference.LABELLED if lacks_first and remarked else found
