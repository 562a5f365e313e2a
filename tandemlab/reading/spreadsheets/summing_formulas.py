"""The cells of a column that a formula makes of other rows."""

from __future__ import annotations

from tandemlab.reading.spreadsheets.findings import Findings
from tandemlab.reading.spreadsheets.formulas import names_whole_column, references
from tandemlab.reading.spreadsheets.table import Column


def summing_rows(column: Column, rows: list[int], findings: Findings) -> set[int]:
    """Those of `rows` whose formula takes in several other cells of the column, or one such cell.

    Any other formula that is rare in the column and may be over other rows is only doubted.
    """
    sheet, place = column.sheet, column.place
    formulas = {row: sheet.formulas[row, place] for row in rows if (row, place) in sheet.formulas}
    header = str(sheet.at(column.header, place))
    found: set[int] = set()
    for row, formula in formulas.items():
        areas = references(sheet, formula, row, place)
        own = {area.rows for area in areas if place in area.columns and area.rows.stop > column.header + 1}
        # A formula that uses another cell of its row is about that row's customer.
        is_of_row = any(area.rows == range(row, row + 1) and place not in area.columns for area in areas)
        several = sum(len(cells) - (row in cells) for cells in own) > 1
        takes_in = (
            several or any(cells.start in found for cells in own) or names_whole_column(formula, header)
        )
        if takes_in and not is_of_row:
            found.add(row)
        elif 2 * len(formulas) < len(rows) and (takes_in or (not is_of_row and _may_sum_up(formula.text))):
            findings.doubt([row], "a formula over other rows, as in a total or an average")
    return found


def _may_sum_up(text: str) -> bool:
    """Whether it hands cells or names to a function, and none of its own row in a table."""
    return "#this row" not in text.casefold() and any(map(str.isalpha, text.partition("(")[2]))
