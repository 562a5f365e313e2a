"""From the cells of a column to numbers, under one decimal mark and in one currency or unit."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import Any, TypeAlias

from tandemlab.errors import InputError
from tandemlab.inputs.limits import MAX_MAGNITUDE
from tandemlab.inputs.values import show
from tandemlab.reading.spreadsheets.cells import FORMS, SECONDS, SPELT_OUT, Reading, read, why_not
from tandemlab.reading.spreadsheets.sheet import HEADER_ROWS, Formatted, Sheet, named_rows, refuse_cell

log = logging.getLogger(__name__)

# Each cell comes with its row.
Cells: TypeAlias = Sequence[tuple[int, Any]]

UNIT_ADVICE = '; if the model counts otherwise, add unit = "seconds" or "hours"'
_DECIMAL_ADVICE = 'add decimal = "." or decimal = "," beside file'


def column_numbers(
    sheet: Sheet,
    column: int,
    rows: Sequence[int],
    *,
    source: str,
    durations: bool | None,
    decimal: str | None = None,
    unit: str | None = None,
    remedy: str = _DECIMAL_ADVICE,
) -> list[float]:
    """The numbers in these rows of a column. Notes on them start with `source`.

    Where 1.234 could be either, the mark is `decimal`, or else the one that the other cells show.
    Without one it is refused, with the `remedy`.
    Durations that show their unit, as 4:30 and 270 s do, are given in `unit`, by default minutes.
    """
    cells = [(row, sheet.at(row, column)) for row in rows]
    readings = [read(cell) or refuse_cell(row, cell, why_not(cell)) for row, cell in cells]
    readings = _with_formats_settled(cells, readings, durations, unit, source)
    tags = {reading.tag for reading in readings}
    if durations is None:
        durations = not tags.isdisjoint(FORMS)
    _check_tags(cells, readings, durations)
    form = (SPELT_OUT if SPELT_OUT in tags else readings[0].tag) if durations and cells else ""
    if unit and not form:
        raise InputError("has no durations such as 4:30 or 270 s, and unit converts only those; remove unit")
    values = _values(
        cells, readings, decimal or _decimal_mark(sheet, cells, readings, source, remedy), remedy
    )
    if durations and (wrong := next((k for k, value in enumerate(values) if value < 0), None)) is not None:
        refuse_cell(*cells[wrong], "is negative, and a duration cannot be")
    _check_formulas(sheet, column, rows, values, source)
    if not decimal and not any(tags):
        _check_row_names(sheet, cells, source)
    if not form:
        return values
    target = unit or "minutes"
    values = [value / (SECONDS[target] / FORMS[r.tag]) for value, r in zip(values, readings, strict=True)]
    if form != unit:
        took = (
            f"converted {form} to"
            if FORMS[form] != SECONDS[target] and ":" not in form
            else f"read {form} as"
        )
        example = f"{show(cells[0][1]).strip(chr(34))} is {values[0]:g}"
        log.warning("%s: %s %s (%s)%s", source, took, target, example, "" if unit else UNIT_ADVICE)
    return values


def _with_formats_settled(
    cells: Cells, readings: list[Reading], durations: bool | None, unit: str | None, source: str
) -> list[Reading]:
    """A unit that only a cell's format shows is converted if `unit` is given, and otherwise just checked."""
    timed = [k for k, (_, cell) in enumerate(cells) if isinstance(cell, Formatted) and cell.tag in FORMS]
    if not timed or (unit and len(timed) == len(cells)):
        return readings
    named = [k for k in timed if readings[k].tag != "days"]
    _check_tags([cells[k] for k in named], [readings[k] for k in named], True)
    if durations is not False and (named or 2 * len(timed) > len(cells)):
        cell = cells[(named or timed)[0]][1]
        seen = f"shows {cell.tag}" if named else "shows 0, as for days that pandas has stored"
        if cell.tag != "minutes":
            message = '%s: took %g as it is stored, though its format %s; to convert, add unit = "minutes"'
            log.warning(message, source, cell.number, seen)
    return [
        reading._replace(tag="") if isinstance(cell, Formatted) and cell.tag in FORMS else reading
        for (_, cell), reading in zip(cells, readings, strict=True)
    ]


def _check_tags(cells: Cells, readings: list[Reading], durations: bool) -> None:
    """Refuse a mixture of units or currencies."""
    firsts: dict[str, tuple[int, object]] = {}
    for entry, reading in zip(cells, readings, strict=True):
        firsts.setdefault(reading.tag, entry)
    for tag, (row, cell) in firsts.items():
        if tag and durations != (tag in FORMS):
            refuse_cell(row, cell, "is money, not a duration" if durations else "is a duration, not a price")
    if not durations:
        firsts.pop("", None)
    # A stopwatch adds hours when it needs them, but a spreadsheet turns a typed 25:30 into 25:30:00.
    if "mm:ss" in firsts and any(r.tag == "h:mm:ss" and r.values["."] % 60 for r in readings):
        del firsts["h:mm:ss"]
    # Beside 4 min 30 s or 1 day, 1:00:00, a shorter duration leaves out the parts that are 0.
    if SPELT_OUT in firsts:
        firsts = {tag: entry for tag, entry in firsts.items() if tag not in (*SECONDS, "h:mm:ss")}
    if len(firsts) > 1:
        (row, cell), other = list(firsts.values())[:2]
        kind = "unit or form" if durations else "currency"
        refuse_cell(*other, f"has another {kind} than {show(cell)} in row {row + 1}; write them all alike")


def marks_shown(readings: Sequence[Reading | None]) -> set[str]:
    """The decimal marks of the cells that can be read in one way only."""
    return {mark for reading in readings if reading and len(reading.values) == 1 for mark in reading.values}


def _decimal_mark(
    sheet: Sheet, cells: Cells, readings: list[Reading], source: str, remedy: str
) -> str | None:
    if shown := marks_shown(readings):
        return shown.pop() if len(shown) == 1 else None
    # Every cell is now a whole number, or one such as 1.250.
    unclear = [
        (str(c), r) for (_, c), r in zip(cells, readings, strict=True) if r.values["."] != r.values[","]
    ]
    # Where commas part the cells, a point marks decimals unless something speaks against it.
    if sheet.delimiter != "," or not unclear or any("." not in text for text, _ in unclear):
        return None
    first = cells[0][0]
    if marks_shown([read(cell) for row in sheet.rows[first : first + HEADER_ROWS] for cell in row]) == {","}:
        return None
    money = any(reading.tag and reading.tag not in FORMS for _, reading in unclear)
    if whole := [abs(r.values["."]) for r in readings if r.values["."] == r.values[","] != 0]:
        # No format writes both 1.250 and 980, unless the point parts thousands.
        padded = any(re.search(r"\.\d\d0", text) for text, _ in unclear)
        nearer_thousands = median(whole) ** 2 > median(r.values["."] * r.values[","] for _, r in unclear)
        return None if money or padded or nearer_thousands else "."
    if money:
        text, reading = unclear[0]
        message = "%s: read %s as %g; if the point parts thousands, %s"
        log.warning(message, source, show(text), reading.values["."], remedy)
    return "."


def _values(cells: Cells, readings: list[Reading], mark: str | None, remedy: str) -> list[float]:
    result = []
    for (row, cell), (values, _) in zip(cells, readings, strict=True):
        if mark is None and len(set(values.values())) > 1:
            refuse_cell(row, cell, f"is ambiguous: it could be {values['.']:g} or {values[',']:g}; {remedy}")
        value = values.get(mark) if mark else next(iter(values.values()))
        if value is None:
            refuse_cell(row, cell, f'is not a number with decimal = "{mark}"')
        if not abs(value) <= MAX_MAGNITUDE:
            refuse_cell(row, cell, f"is past the limit of {MAX_MAGNITUDE:g}")
        result.append(value)
    return result


def _check_formulas(sheet: Sheet, column: int, rows: Sequence[int], values: list[float], source: str) -> None:
    """A workbook that was saved again without calculating no longer says that its zeros are placeholders."""
    results = {row: value for row, value in zip(rows, values, strict=True) if (row, column) in sheet.formulas}
    if results and not any(results.values()):
        message = (
            "%s: every formula gives 0 (%s); if they were never calculated, recalculate and save the file"
        )
        log.warning(message, source, named_rows(sorted(results)))


def _check_row_names(sheet: Sheet, cells: Cells, source: str) -> None:
    """Without quotes, R's row 2 with the value 180 is 2 180 or 2,180, which is also one number."""
    if not sheet.delimiter or len(cells) < 3 or any(len(sheet.rows[row]) > 1 for row, _ in cells):
        return
    parts = [re.match(r"(\d{1,9})([ ,])\d", cell) for _, cell in cells[:HEADER_ROWS]]
    if not all(parts):
        return
    names = [int(part[1]) for part in parts if part]
    spaced = all(part and part[2] == " " for part in parts)
    if all(a + 1 == b or (spaced and a < b) for a, b in pairwise(names)):
        message = "%s: read %s as one number; if the rows start with row names, save the file without them"
        log.warning(message, source, show(cells[0][1]))
