"""The cells of a column that a formula makes of other rows."""

from __future__ import annotations

from tandemlab.reading.spreadsheets.findings import Findings
from tandemlab.reading.spreadsheets.formulas import names_whole_column, references
from tandemlab.reading.spreadsheets.sheet import Area
from tandemlab.reading.spreadsheets.table import Column


def summing_rows(column: Column, rows: list[int], findings: Findings) -> set[int]:
    """Those of `rows` whose formula takes in several other cells of the column, or one such cell.

    A rare formula over the rows of another column, or over a name, is only doubted.
    """
    sheet, place = column.sheet, column.place
    formulas = {row: sheet.formulas[row, place] for row in rows if (row, place) in sheet.formulas}
    header = str(sheet.at(column.header, place))
    found: set[int] = set()
    for row, formula in formulas.items():
        areas = references(sheet, formula, row, place)
        own = {area.rows for area in areas if place in area.columns and area.rows.stop > column.header + 1}
        several = sum(len(cells) - (row in cells) for cells in own) > 1
        if several or any(cells.start in found for cells in own) or names_whole_column(formula, header):
            found.add(row)
        elif 2 * len(formulas) < len(rows) and _may_sum_up(formula.text, areas, row):
            findings.doubt([row], "a formula over other rows, as in a total or an average")
    return found


def _may_sum_up(text: str, areas: list[Area], row: int) -> bool:
    if areas:
        return any(len(area.rows) > 1 for area in areas) and all(row not in area.rows for area in areas)
    return "(" in text and "[" not in text and any(map(str.isalpha, text.partition("(")[2]))
