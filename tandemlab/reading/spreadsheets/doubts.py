"""Warnings about cells that read well as numbers, but may not be the numbers that their author meant."""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Sequence
from itertools import islice, pairwise
from statistics import mode

from tandemlab.inputs.values import show
from tandemlab.reading.spreadsheets.sheet import HEADER_ROWS, Sheet, named_rows

log = logging.getLogger(__name__)

_THREE_DECIMALS = re.compile(r"\D*[1-9]\d{0,2}[.,]\d{3}[^\d:]*")


def doubt_zero_formulas(
    sheet: Sheet, column: int, rows: Sequence[int], values: list[float], source: str
) -> None:
    """A workbook that was saved again without calculating no longer says that its zeros are placeholders."""
    results = {row: value for row, value in zip(rows, values, strict=True) if (row, column) in sheet.formulas}
    if results and not any(results.values()):
        message = "%s: every formula gives 0 (%s); if none was calculated, recalculate and save the file"
        log.warning(message, source, named_rows(sorted(results)))


def doubt_thousands(sheet: Sheet, column: int, rows: Sequence[int], values: list[float], source: str) -> None:
    """People type 12.50, 980 and 1.250 into one column, and mean the last to be near its larger numbers."""
    # Below this, a thousand times a number is nearer to the greatest than the number itself is.
    bound = min(max(values, default=0) / math.sqrt(1000), 1000)

    def is_unclear(row: int) -> bool:
        return isinstance(cell := sheet.at(row, column), str) and bool(_THREE_DECIMALS.fullmatch(cell))

    if any(bound <= value < 1000 and is_unclear(row) for row, value in zip(rows, values, strict=True)):
        return
    small = (
        (row, value) for row, value in zip(rows, values, strict=True) if value < bound and is_unclear(row)
    )
    for row, value in islice(small, 1):
        message = "%s: row %d: read %s as %g; if its mark parts thousands, write it without"
        log.warning(message, source, row + 1, show(sheet.at(row, column)), value)


def doubt_split_numbers(sheet: Sheet, column: int, rows: Sequence[int], source: str) -> None:
    """Without quotes, the rest of 1,250 or 4,5 lands in the next column, which may be one for remarks."""
    if sheet.delimiter != "," or sheet.width <= column + 1:
        return
    followed = [row for row in rows if sheet.at(row, column + 1)[:1].isdigit()]
    if len(followed) in (0, len(rows)):
        return
    # The next column may be one of numbers, unless they follow just the shortest cells.
    longest = max(len(sheet.at(row, column)) for row in followed)
    are_shortest = sum(len(sheet.at(row, column)) <= longest for row in rows) == len(followed)
    if 2 * len(followed) > len(rows) and not are_shortest:
        return
    usual = mode(len(sheet.rows[row]) for row in rows)
    split = []
    for row in followed:
        text = ",".join(sheet.rows[row][column : column + 2])
        is_longer = len(sheet.rows[row]) > usual and re.fullmatch(r"\D*\d+,\d+\D*", text)
        if is_longer or re.fullmatch(r"\D*[1-9]\d{0,2},\d{3}(\.\d+)?\D*", text):
            split.append(row)
    if split:
        message = "%s: the next cell may be the rest of the number in %s; a number with a comma needs quotes"
        log.warning(message, source, named_rows(sorted(split)))


def doubt_row_names(sheet: Sheet, rows: Sequence[int], source: str) -> None:
    """Without quotes, R's row 2 with the value 180 is 2 180 or 2,180, which is also one number."""
    if not sheet.delimiter or sheet.width > 1 or len(rows) < 3:
        return
    parts = [re.match(r"(\d{1,9})[ ,]\d", sheet.at(row, 0)) for row in rows[:HEADER_ROWS]]
    names = [int(part[1]) for part in parts if part]
    if all(parts) and all(a < b for a, b in pairwise(names)):
        message = "%s: read %s as one number; if the rows start with row names, save the file without them"
        log.warning(message, source, show(sheet.at(rows[0], 0)))
