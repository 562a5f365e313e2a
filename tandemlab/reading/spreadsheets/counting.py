"""The rows of a column that count, and the faults of its table that would make another column of it."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from itertools import islice

from tandemlab.errors import InputError
from tandemlab.reading.spreadsheets.blocks import split_into_blocks
from tandemlab.reading.spreadsheets.findings import BY_FORMULA, ROWS_ADVICE, Findings
from tandemlab.reading.spreadsheets.shapes import CODE, FIGURE, WORDS, kind
from tandemlab.reading.spreadsheets.sheet import HEADER_ROWS, filled, named_rows
from tandemlab.reading.spreadsheets.summaries import observations
from tandemlab.reading.spreadsheets.summing_formulas import summing_rows
from tandemlab.reading.spreadsheets.table import Column

log = logging.getLogger(__name__)


def counted_rows(
    column: Column, ranges: Sequence[range], filtered: bool, decimal: str | None, findings: Findings
) -> list[int]:
    """Those with a filled cell: all of them within `ranges`, or without any, those that are observations."""
    if ranges:
        rows = _rows_within(column, ranges)
        for header in column.other_headers:
            if rows and header < rows[-1] and kind(column.sheet.at(header, column.place)) >= CODE:
                both = named_rows(sorted((column.header, header)))
                raise InputError(f"rows takes in two tables, with other headers in {both}; read one of them")
        findings.doubt(summing_rows(column, rows, Findings()), BY_FORMULA)
        if column.by_name and rows:
            findings.doubt(
                _under_other_header(column, rows), "under another header, so perhaps another table"
            )
        return rows
    blocks = split_into_blocks(column, filtered, findings)
    by_formula = summing_rows(column, [row for block in blocks for row in block.rows], findings)
    return observations(column, blocks, by_formula, decimal, findings)


def _rows_within(column: Column, ranges: Sequence[range]) -> list[int]:
    rows = []
    for span in ranges:
        for row in range(max(span.start, column.header + 1), min(span.stop, len(column.sheet.rows))):
            if column.sheet.at(row, column.place) != "" and not column.is_header(column.sheet.rows[row]):
                rows.append(row)
    return rows


def _under_other_header(column: Column, rows: Sequence[int]) -> list[int]:
    """Those of the rows whose nearest row of headers, below the column's first value, is not its own."""
    sheet, wanted, found = column.sheet, set(rows), []
    has_begun = is_other = False
    for index in range(column.header + 1, rows[-1] + 1):
        row, cell = sheet.rows[index], kind(sheet.at(index, column.place))
        has_begun |= cell == FIGURE
        if has_begun and cell == WORDS and filled(row) > 1 and FIGURE not in map(kind, row):
            is_other = not column.is_header(row)
        elif is_other and index in wanted:
            found.append(index)
    return found


def check_widths(column: Column, rows: Sequence[int]) -> None:
    """In a text file, a row with more cells than its header has had one of them split."""
    sheet = column.sheet
    if not sheet.delimiter or column.header < 0:
        return
    header, searched = column.header, column.header
    for row in rows:
        if any(sheet.rows[row][len(column.titles) :]):
            # The header may have been repeated with more columns.
            repeats = (k for k in range(row - 1, searched, -1) if column.is_header(sheet.rows[k]))
            header = next(repeats, header)
            searched = row
            if any(sheet.rows[row][len(sheet.rows[header]) :]):
                hint = "; a number with a comma in it needs quotes" * (sheet.delimiter == ",")
                hint += "; row names need a header too" * (row == rows[0])
                raise InputError(f"row {row + 1} has more cells than the header in row {header + 1}{hint}")


def check_header(column: Column, rows: Sequence[int], source: str) -> None:
    """Refuse a header over several columns of figures, and name any other table with the same header."""
    sheet, place = column.sheet, column.place
    if not column.by_name:
        return

    def figures(other: int) -> int:
        return sum(kind(sheet.at(row, other)) == FIGURE for row in sampled)

    below = range(column.header + 1, min(column.header + HEADER_ROWS, len(sheet.rows)))
    sampled = rows[:HEADER_ROWS] or [row for row in below if sheet.rows[row]]
    for merged_rows, merged in sheet.merged:
        is_header = column.header in merged_rows and place == merged.start
        if is_header and any(map(figures, merged[1:HEADER_ROWS])):
            raise InputError(
                f"row {column.header + 1}: the header is merged over columns {place + 1} to {merged.stop}; "
                "pick one by its number, or put all the values in one column"
            )
    # One figure beside the column may be a remark.
    if rows and sheet.at(column.header, place + 1) == "" and figures(place + 1) >= min(len(sampled), 2):
        message = "%s: column %d has figures but no header; if this one was merged over it, they are missing"
        log.warning(message, source, place + 2)
    for row, other in islice(column.other_headers.items(), 3):
        message = "%s: left out another table with this header, in row %d, column %d; %s"
        log.warning(message, source, row + 1, other + 1, ROWS_ADVICE)
