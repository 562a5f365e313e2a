"""From a text file to rows of cells: its code page, the mark between its cells, and R's row names."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, repeat

from tandemlab.errors import InputError
from tandemlab.inputs.limits import MAX_SHEET_CELLS, MAX_SHEET_COLUMNS
from tandemlab.reading.decoding import to_text
from tandemlab.reading.spreadsheets.sheet import HEADER_ROWS, SAVE_AS, Row, Sheet, folded, past_limit

# Commas come last, since they also stand inside numbers.
_DELIMITERS = "\t;|,"
# Tried in this order, for one in which the wanted header appears.
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874, 932, 936, 949, 950, 850)),
    "mac_roman",
)
# The start of a file, which tells how it was saved.
_SAMPLE_CHARACTERS = 2**18
_QUOTED_CELL = re.compile(r'(?<![^\n\t;|, ])"(?:[^"]|"")*+"')
_QUOTED_NAME = re.compile(r'"[^"]*"([\t;|,]| (?![ \t;|,]|$))')


def read_delimited(data: bytes, header: str | None) -> Sheet:
    text = _decode(data, header)
    if re.match(r"\s*<(\?xml|!doctype|html|table)", text, re.I):
        raise InputError(f"is a web page or XML; open it in a spreadsheet and {SAVE_AS}")
    if declared := re.match(r'"?sep=([^\n"])"?[,;\t]*\n', text, re.I):
        text = text[declared.end() :]
    # A line break inside quotes ends no row, under any delimiter.
    sample = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", " "), text[:_SAMPLE_CHARACTERS])
    after_names = _mark_after_names(sample)
    delimiter = declared[1] if declared else after_names or _delimiter(sample, header)
    if text.count("\n") + text.count(delimiter) > MAX_SHEET_CELLS:
        raise past_limit(MAX_SHEET_CELLS, "cells")
    rows = list(_rows(text, delimiter))
    if max(map(len, rows), default=0) > MAX_SHEET_COLUMNS:
        raise past_limit(MAX_SHEET_COLUMNS, "columns")
    if '"' in text:
        _check_quotes(text, rows, delimiter)
    row_names = bool(after_names) and _lacks_first_header(rows)
    if row_names:
        rows[0] = ("", *rows[0])
    return Sheet(rows, delimiter=delimiter, row_names=row_names)


def _decode(data: bytes, header: str | None) -> str:
    text, guessed = to_text(data, SAVE_AS)
    if guessed and header and not header.isascii():
        for page in _CODE_PAGES:
            if folded(header) in folded(data[: 2**16].decode(page, "replace")):
                return to_text(data.decode(page, "replace").encode(), SAVE_AS)[0]
    return text


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    done = 0
    try:
        for row in csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True):
            yield tuple(map(str.strip, row, repeat(" \t")))
            done += 1
    except csv.Error:
        raise InputError(f'row {done + 1}: a cell is too long; is a quote (") left open?') from None


def _check_quotes(text: str, rows: list[Row], delimiter: str) -> None:
    """Refuse a quote that swallows the rows after it, and one that joins the digits of two cells."""
    mark = re.escape(delimiter)
    joined = re.compile(rf'(?<![^\n{mark}])"[^"\n]*\d"(?!{mark})[ ,.]*\d[\d.,]*').search(text)
    if joined:
        line = text.count("\n", 0, joined.start()) + 1
        raise InputError(f"line {line} has more cells than the header, or row names; {SAVE_AS} without them")
    if len(rows) > text.rstrip("\n").count("\n") and "\n" not in "".join(rows[-1]):
        return
    # Two ditto marks enclose the rest of a row.
    for place, row in enumerate(rows, 1):
        if any(cell.startswith(delimiter) and "\n" in cell for cell in row):
            raise InputError(
                f'row {place}: a lone quote (") joins rows; if it means "the same", write that out'
            )
    try:
        # Spaces may follow a closing quote.
        tight = io.StringIO(re.sub(rf'" +(?=[\n{mark}])', '"', text))
        for _ in csv.reader(tight, delimiter=delimiter, skipinitialspace=True, strict=True):
            pass
    except csv.Error:
        spanning = next((place for place, row in enumerate(rows, 1) if "\n" in "".join(row)), len(rows))
        raise InputError(f'row {spanning}: a quote (") is not closed; close it or remove it') from None


def _mark_after_names(sample: str) -> str:
    """The delimiter, if every row but the first starts with a cell in quotes and then that mark."""
    lines = [line for line in sample.split("\n")[1:HEADER_ROWS] if line]
    # The sample may end within its last line.
    whole = lines[:-1] if len(lines) > 2 else lines
    marks = {found[1] if (found := _QUOTED_NAME.match(line)) else "" for line in whole}
    return marks.pop() if len(marks) == 1 else ""


def _lacks_first_header(rows: list[Row]) -> bool:
    """Whether each row has one cell more than the first, and not just a delimiter at its end."""
    body = [row for row in rows[1:] if row]
    if not rows[0] or any(len(row) != len(rows[0]) + 1 for row in body) or not any(row[-1] for row in body):
        return False
    # A title of one cell may stand above a header of two.
    has_value = any(re.fullmatch(r"NA|[\d.,:eE+-]+", cell) for cell in body[0])
    return has_value and len({row[0] for row in body}) == len(body)


def _delimiter(sample: str, header: str | None) -> str:
    """The mark between cells. A lone column gets a semicolon, which leaves decimal commas whole."""
    starts: dict[str, list[Row]] = {mark: [] for mark in _DELIMITERS}
    for mark in _DELIMITERS:
        with suppress(InputError):
            starts[mark].extend(row for row in islice(_rows(sample, mark), HEADER_ROWS) if any(row))
    if _is_lone_column(starts[";"]):
        return ";"
    if header is not None:
        wanted = folded(header)
        for mark, rows in starts.items():
            if any(len(row) > 1 and wanted in map(folded, row) for row in rows):
                return mark
    for mark, rows in starts.items():
        # Titles and notes say nothing about the cells.
        data = [row for row in rows if any(re.fullmatch(r"\W*+\d[\d\W]*", cell) for cell in row)]
        if 2 * sum(len(row) > 1 for row in data) > len(data):
            return mark
    # A very long header may fill the whole sample.
    return next((mark for mark, rows in starts.items() if rows and len(rows[0]) > HEADER_ROWS), ";")


def _is_lone_column(rows: list[Row]) -> bool:
    """Whether words stand above one number a row, with no comma among them but those of prose."""
    if any(len(row) > 1 for row in rows):
        return False
    lines = [row[0] for row in rows]
    number = re.compile(r"[^\d,\t|]{0,4}\d[\d.: ']*(,\d+(\.\d+)?)?[^\d,\t|]{0,4}")
    first = next((place for place, line in enumerate(lines) if number.fullmatch(line)), 0)
    if first == 0 or re.search(r",(?! )|[\t|]", lines[first - 1]):
        return False
    return 2 * sum(bool(number.fullmatch(line)) for line in lines[first:]) > len(lines) - first
