"""From the cells of a column to numbers, under one decimal mark and in one currency or unit."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from statistics import median
from typing import Any, TypeAlias

from tandemlab.errors import InputError
from tandemlab.inputs.limits import MAX_MAGNITUDE
from tandemlab.inputs.values import printable, show
from tandemlab.reading.spreadsheets.cells import FORMS, SECONDS, SPELT_OUT, Reading, read, why_not
from tandemlab.reading.spreadsheets.doubts import (
    doubt_row_names,
    doubt_split_numbers,
    doubt_thousands,
    doubt_zero_formulas,
)
from tandemlab.reading.spreadsheets.sheet import HEADER_ROWS, Formatted, Sheet, refuse_cell

log = logging.getLogger(__name__)

# Each cell comes with its row.
Cells: TypeAlias = Sequence[tuple[int, Any]]

UNIT_ADVICE = '; if the model counts otherwise, add unit = "seconds" or "hours"'
_DECIMAL_ADVICE = 'add decimal = "." or decimal = "," beside file'
_PADDED = re.compile(r"\.\d\d0")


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
    mark = decimal or _decimal_mark(sheet, column, cells, readings, source, remedy)
    values = _values(cells, readings, mark, remedy)
    if durations and (wrong := next((k for k, value in enumerate(values) if value < 0), None)) is not None:
        refuse_cell(*cells[wrong], "is negative, and a duration cannot be")
    doubt_zero_formulas(sheet, column, rows, values, source)
    doubt_split_numbers(sheet, column, rows, source)
    if not decimal and tags.isdisjoint(FORMS):
        doubt_thousands(sheet, column, rows, values, source)
    if not decimal and not any(tags):
        doubt_row_names(sheet, rows, source)
    if not form:
        return values
    target = unit or "minutes"
    values = [value / (SECONDS[target] / FORMS[r.tag]) for value, r in zip(values, readings, strict=True)]
    if form != unit:
        is_converted = ":" not in form and FORMS[form] != SECONDS[target]
        took = f"converted {form} to" if is_converted else f"read {form} as"
        example = f"{printable(str(cells[0][1]))} is {values[0]:g}"
        log.warning("%s: %s %s (%s)%s", source, took, target, example, "" if unit else UNIT_ADVICE)
    return values


def _with_formats_settled(
    cells: Cells, readings: list[Reading], durations: bool | None, unit: str | None, source: str
) -> list[Reading]:
    """A unit that only a cell's format shows is converted if `unit` is given, and otherwise just checked."""
    timed = [k for k, (_, cell) in enumerate(cells) if isinstance(cell, Formatted) and cell.tag in FORMS]
    if not timed:
        return readings
    named = [k for k in timed if readings[k].tag != "days"]
    _check_tags([cells[k] for k in named], [readings[k] for k in named], True)
    plain = list(readings)
    for k in timed:
        plain[k] = readings[k]._replace(tag="")
    first, tag = (named or timed)[0], readings[(named or timed)[0]].tag
    if unit and not any(reading.tag for reading in plain) and (len(named) == len(cells) or not named):
        return [reading._replace(tag=tag) for reading in readings]
    # A typed number has few decimals, and a share of a day has many.
    many_decimals = any(round(readings[k].values["."], 4) != readings[k].values["."] for k in timed)
    if durations is not False and tag != "minutes" and (named or many_decimals):
        seen = f"shows {tag}" if named else "hides its fraction, as for the days that pandas stores"
        message = '%s: took %g as it is stored, though its format %s; to convert it, add unit = "minutes"'
        log.warning(message, source, readings[first].values["."], seen)
    return plain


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
    sheet: Sheet, column: int, cells: Cells, readings: list[Reading], source: str, remedy: str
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
    if _speak_for_thousands(readings, unclear, money):
        return None
    # Rows that do not count may be of another table, so they only raise a doubt.
    others = [reading for row in sheet.rows if column < len(row) and (reading := read(row[column]))]
    are_round = all(_PADDED.search(text) for text, _ in unclear)
    if money or are_round or (not marks_shown(others) and _speak_for_thousands(others, unclear, money)):
        text, reading = unclear[0]
        message = "%s: read %s as %g; if the point parts thousands, %s"
        log.warning(message, source, show(text), reading.values["."], remedy)
    return "."


def _speak_for_thousands(readings: list[Reading], unclear: list[tuple[str, Reading]], money: bool) -> bool:
    """Whether the whole numbers among them do. No format writes both 1.250 and 980 with a decimal point."""
    whole = [abs(r.values["."]) for r in readings if r.values["."] == r.values[","] != 0]
    if not whole:
        return False
    padded = any(_PADDED.search(text) for text, _ in unclear)
    return money or padded or median(whole) ** 2 > median(r.values["."] * r.values[","] for _, r in unclear)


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
