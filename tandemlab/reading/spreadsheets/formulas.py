"""The cells that a workbook's formula refers to."""

from __future__ import annotations

import re
from functools import lru_cache

from tandemlab.inputs.limits import MAX_SHEET_COLUMNS, MAX_SHEET_ROWS
from tandemlab.reading.spreadsheets.sheet import Area, Formula, Sheet

_CORNER = r"(\$?)([A-Z]{1,3})(\$?)(\d{1,7})"
_REFERENCE = re.compile(
    r"(?<![\w.$])(?:(?P<sheet>'(?:[^']|'')++'|[\w.]++)!)?"
    rf"(?P<cells>{_CORNER}(?::{_CORNER})?|\$?[A-Z]{{1,3}}:\$?[A-Z]{{1,3}})(?![\w(\[])",
    re.I,
)
_TEXT = re.compile(r'"[^"]*+"')
# A spreadsheet takes no longer formula.
_FORMULA_LENGTH = 8192


@lru_cache(MAX_SHEET_COLUMNS)
def column_index(letters: str) -> int:
    """A is 0, and AA is 26."""
    if not re.fullmatch("[A-Za-z]{1,3}", letters):
        raise ValueError(f"{letters} is no column")
    return sum((ord(letter) - 64) * 26**k for k, letter in enumerate(reversed(letters.upper()))) - 1


def area(reference: str, down: int = 0, right: int = 0) -> Area:
    """The cells of B2, B2:C9 or B:C. What has no $ before it moves `down` and `right`.

    >>> area("B$2:B9", 1, 1)
    Area(rows=range(1, 10), columns=range(2, 3))
    """
    rows, columns = [], []
    for fixed_column, letters, fixed_row, number in re.findall(r"(\$?)([A-Za-z]+)(\$?)(\d*)", reference):
        columns.append(column_index(letters) + (0 if fixed_column else right))
        rows += [int(number) - 1 + (0 if fixed_row else down)] if number else [0, MAX_SHEET_ROWS - 1]
    if not rows:
        return Area(range(0), range(0))
    return Area(range(min(rows), max(rows) + 1), range(min(columns), max(columns) + 1))


def references(sheet: Sheet, formula: Formula, row: int, column: int) -> list[Area]:
    """The areas of its own sheet that the formula in this cell refers to."""
    return [
        area(cells, row - formula.row, column - formula.column)
        for name, cells in _spelt_references(formula.text)
        if name in ("", sheet.name.casefold())
    ]


def names_whole_column(formula: Formula, header: str) -> bool:
    """Whether it refers to all of a table's column, as SUBTOTAL(109,Times[Wash]) does."""
    text = formula.text.casefold()
    return bool(header) and f"[{header.casefold()}]" in text and "#this row" not in text and "[@" not in text


@lru_cache(256)
def _spelt_references(text: str) -> list[tuple[str, str]]:
    found = _REFERENCE.finditer(_TEXT.sub("", text[:_FORMULA_LENGTH]))
    return [
        ((match["sheet"] or "").strip("'").replace("''", "'").casefold(), match["cells"]) for match in found
    ]
