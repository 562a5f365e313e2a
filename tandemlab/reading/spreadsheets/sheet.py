"""A sheet as rows of cells, from any file. Rows and columns count from 0, and in messages from 1."""

from __future__ import annotations

import gc
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn, TypeAlias

from tandemlab.cached import cached_property
from tandemlab.errors import InputError
from tandemlab.inputs.values import show

# A cell is text without stray spaces, or "" when empty.
# A workbook also has numbers, booleans, dates, durations, and `Formatted` and `Uncalculated` cells.
Row: TypeAlias = tuple[Any, ...]

# The first header is among this many rows.
HEADER_ROWS = 200
SAVE_AS = "save it as .xlsx or CSV"
_ACCENTS = re.compile("[\u0300-\u036f]")
_LISTED_RANGES = 8


@dataclass(frozen=True, slots=True)
class Formatted:
    """A number whose format shows a currency or a unit of time, which `tag` names."""

    number: float
    tag: str

    def __str__(self) -> str:
        return f"{self.number:g} {self.tag}"


@dataclass(frozen=True, slots=True)
class Uncalculated:
    """A formula whose result the workbook does not hold."""

    formula: str

    def __str__(self) -> str:
        return f"={self.formula}"


class Formula(NamedTuple):
    """A formula, and the cell that it was written for. Cells that share it shift its references."""

    text: str
    row: int
    column: int


class Area(NamedTuple):
    """A rectangle of cells."""

    rows: range
    columns: range


@dataclass(frozen=True)
class Sheet:
    """A workbook's sheet has a `name`, and a text file a `delimiter`."""

    rows: list[Row]
    name: str = ""
    delimiter: str = ""
    # Whether each row starts with a name of its own, as R writes it.
    row_names: bool = False
    formulas: Mapping[tuple[int, int], Formula] = field(default_factory=dict)
    merged: Sequence[Area] = ()

    @cached_property
    def width(self) -> int:
        return max(map(len, self.rows), default=0)

    def at(self, row: int, column: int) -> Any:
        cells = self.rows[row] if 0 <= row < len(self.rows) else ()
        return cells[column] if column < len(cells) else ""

    def described(self, rows: Iterable[int]) -> str:
        """Such as: sheet "May", rows 2 to 41."""
        return f"sheet {show(self.name)}, " * bool(self.name) + named_rows(rows)


class Tab(NamedTuple):
    """A sheet that is read only if it is asked for. `measure` checks its size, and gives what reads it."""

    name: str
    hidden: bool
    measure: Callable[[], Callable[[], Sheet]]


def read_sheets(tabs: Iterable[Tab]) -> list[Sheet]:
    """All are measured before any is read, so that too much is refused at once."""
    return [read() for read in [tab.measure() for tab in tabs]]


def folded(cell: object) -> str:
    """A header without its letter case, accents and spacing."""
    text = str(cell).casefold()
    if not text.isascii():
        # Only Latin, Greek and Cyrillic accents go: the marks of other scripts tell words apart.
        text = _ACCENTS.sub("", unicodedata.normalize("NFKD", text)).replace("’", "'")
    return " ".join(text.replace("_", " ").split())


def filled(row: Row) -> int:
    """How many cells are not empty."""
    return len(row) - row.count("")


def named_rows(rows: Iterable[int]) -> str:
    """Rising rows, as a spreadsheet numbers them.

    >>> named_rows([6]), named_rows([1, 2, 3, 7])
    ('row 7', 'rows 2 to 4, 8')
    """
    runs: list[list[int]] = []
    for row in rows:
        if runs and runs[-1][1] == row:
            runs[-1][1] += 1
        else:
            runs.append([row + 1, row + 1])
    names = [str(first) if first == last else f"{first} to {last}" for first, last in runs]
    if len(names) > _LISTED_RANGES:
        names[_LISTED_RANGES - 1 : -1] = [".."]
    return ("row " if len(runs) == 1 and runs[0][0] == runs[0][1] else "rows ") + ", ".join(names)


def past_limit(limit: int, what: str) -> InputError:
    """For a sheet with too many cells, rows or columns."""
    return InputError(f"is past the limit of {limit:,} {what}; save the column on its own")


def refuse_cell(row: int, cell: object, problem: str) -> NoReturn:
    raise InputError(f"row {row + 1}: {show(cell)} {problem}")


@contextmanager
def collector_paused() -> Iterator[None]:
    """A sheet is millions of objects without cycles, and searching them for some takes 40% of its reading."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
