"""From an .xlsx workbook, transitional or strict, to rows of cells.

What a stored number means depends on its cell's format, its formula, and whether that was ever calculated.
python-calamine gives neither formats nor formulas, and reads an error as an empty cell.
openpyxl reads no strict workbook, and refuses others for a style or a formula that it does not know.
"""

from __future__ import annotations

import io
import re
from collections.abc import Callable
from functools import cache, partial
from typing import Any
from xml.etree.ElementTree import Element, iterparse

from tandemlab.cached import cached_property
from tandemlab.errors import InputError
from tandemlab.inputs.limits import (
    MAX_PART_ELEMENTS,
    MAX_SHEET_CELLS,
    MAX_SHEET_COLUMNS,
    MAX_SHEET_ROWS,
    MAX_TABS,
)
from tandemlab.reading.spreadsheets.formats import BUILT_IN, from_iso, meaning, shown
from tandemlab.reading.spreadsheets.formulas import area, column_index
from tandemlab.reading.spreadsheets.package import Package, elements, naming_damage
from tandemlab.reading.spreadsheets.sheet import (
    SAVE_AS,
    Area,
    Formula,
    Row,
    Sheet,
    Tab,
    Uncalculated,
    past_limit,
)

_TRUE = ("1", "true")
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
# A filled cell is at most three elements: itself, its formula or text, and its value.
_ELEMENTS_A_CELL = 3


class Workbook:
    """Its `tabs` are in the order in which a spreadsheet shows them, charts included."""

    def __init__(self, data: bytes) -> None:
        with naming_damage():
            self._package = package = Package(data)
            main = dict(package.relations("").values()).get("officeDocument", "xl/workbook.xml")
            book = package.tree(main) if main.endswith(".xml") and package.has(main) else None
            if book is None or not book.tag.endswith("workbook"):
                raise InputError(f"is not an .xlsx workbook; {SAVE_AS}")
            links = package.relations(main)
            self._parts = dict(links.values())
            self.from_1904 = _setting(book, "workbookPr", "date1904")
            # A program that cannot calculate stores 0 for a formula, and asks its reader to calculate.
            self.uncalculated = _setting(book, "calcPr", "fullCalcOnLoad")
            entries = book.findall("{*}sheets/{*}sheet")
            if len(entries) > MAX_TABS:
                raise InputError(
                    f"is past the limit of {MAX_TABS:,} sheets; save the one that you mean as CSV"
                )
            self.tabs = [self._tab(entry, links) for entry in entries]
        self._cells = self._formatting = 0

    def _tab(self, entry: Element, links: dict[str, tuple[str, str]]) -> Tab:
        name = _text(entry.get("name", "")) or "?"
        key = next((value for attribute, value in entry.items() if attribute.endswith("}id")), "")
        kind, part = links.get(key, ("", ""))
        measure = partial(self._measure, name, part if kind == "worksheet" else None)
        return Tab(name, entry.get("state", "visible") != "visible", measure)

    def _measure(self, name: str, part_name: str | None) -> Callable[[], Sheet]:
        """A chart has no part with cells."""
        if part_name is None:
            return partial(Sheet, [], name)
        with naming_damage():
            part = self._package.part(part_name)
        rows, cells = _count(part, b"row"), _count(part, b"c")
        if rows > MAX_SHEET_ROWS:
            raise past_limit(MAX_SHEET_ROWS, "rows")
        self.count(max(cells, rows))
        self._count_formatting(elements(part) - rows - _ELEMENTS_A_CELL * cells)
        return partial(_Grid(self).read, part, name)

    def _count_formatting(self, others: int) -> None:
        """Elements other than cells, such as merged areas and the runs of rich text."""
        self._formatting += max(others, 0)
        if self._formatting > MAX_PART_ELEMENTS:
            raise InputError("is past the limit on formatting beside its cells; save it as CSV")

    def count(self, cells: int) -> None:
        self._cells += cells
        if self._cells > MAX_SHEET_CELLS:
            raise past_limit(MAX_SHEET_CELLS, "cells")

    @cached_property
    def strings(self) -> list[str]:
        """The texts that cells share."""
        part = self._package.part(self._parts.get("sharedStrings", "xl/sharedStrings.xml"))
        if (count := _count(part, b"si")) > MAX_SHEET_CELLS:
            raise past_limit(MAX_SHEET_CELLS, "cells")
        self._count_formatting(elements(part) - _ELEMENTS_A_CELL * count)
        strings = []
        for _, element in iterparse(io.BytesIO(part)):
            if element.tag.rpartition("}")[2] == "si":
                strings.append(_rich_text(element))
                element.clear()
        return strings

    @cached_property
    def meanings(self) -> dict[str, str]:
        """What the number format of each style means, by the style's number."""
        name = self._parts.get("styles", "xl/styles.xml")
        if not self._package.has(name):
            return {}
        styles, meant = self._package.tree(name), cache(meaning)
        codes = {e.get("numFmtId"): e.get("formatCode", "") for e in styles.iterfind("{*}numFmts/{*}numFmt")}
        keys = (style.get("numFmtId", "0") for style in styles.iterfind("{*}cellXfs/{*}xf"))
        return {str(k): meant(codes.get(key, BUILT_IN.get(int(key), ""))) for k, key in enumerate(keys)}


class _Grid:
    """Gathers the cells of one sheet. Empty cells and rows after the last filled one take no room."""

    def __init__(self, book: Workbook) -> None:
        self._book = book
        self._rows: list[Row] = []
        self._formulas: dict[tuple[int, int], Formula] = {}
        self._shared: dict[str | None, Formula] = {}

    @naming_damage()
    def read(self, part: bytes, name: str) -> Sheet:
        merged: list[Area] = []
        index = -1
        for _, element in iterparse(io.BytesIO(part)):
            tag = element.tag.rpartition("}")[2]
            if tag == "row":
                index = int(float(element.get("r") or index + 2)) - 1
                self._add_row(index, element)
                element.clear()
            elif tag == "mergeCell":
                merged.append(area(element.get("ref", "")))
                element.clear()
        return Sheet(self._rows, name, formulas=self._formulas, merged=merged)

    def _add_row(self, index: int, row: Element) -> None:
        cells: list[Any] = list(self._rows[index]) if 0 <= index < len(self._rows) else []
        column = -1
        for cell in row:
            address = cell.get("r")
            column = column_index(address.rstrip("0123456789")) if address else column + 1
            if not len(cell) or (value := self._value(cell, index, column)) == "":
                continue
            if not (0 <= index < MAX_SHEET_ROWS and column < MAX_SHEET_COLUMNS):
                raise ValueError("a cell lies outside the sheet")
            if column > len(cells):
                self._book.count(max(column - max(len(cells), len(row)), 0))
                cells += [""] * (column - len(cells))
            cells[column : column + 1] = [value]
        if cells:
            self._rows += [()] * (index - len(self._rows))
            self._rows[index : index + 1] = [tuple(cells)]

    def _value(self, cell: Element, row: int, column: int) -> Any:
        kind, text = cell.get("t", "n"), ""
        for child in cell:
            tag = child.tag.rpartition("}")[2]
            if tag == "v":
                text = text or child.text or ""
            elif tag == "is":
                kind, text = "str", _rich_text(child)
            elif tag == "f":
                self._add_formula(child, row, column)
        if formula := self._formulas.get((row, column)):
            placeholder = self._book.uncalculated and text in ("", "0", "0.0")
            if placeholder or (not text and kind != "str"):
                return Uncalculated(formula.text)
        if not text:
            return ""
        if kind == "s":
            return self._book.strings[int(text)]
        if kind == "b":
            return text in _TRUE
        if kind == "d":
            return from_iso(text)
        if kind == "n":
            return shown(text, self._book.meanings.get(cell.get("s", "0"), ""), self._book.from_1904)
        return _text(text)

    def _add_formula(self, element: Element, row: int, column: int) -> None:
        formula = Formula(element.text or "", row, column)
        if element.get("t") == "shared":
            key = element.get("si")
            formula = self._shared[key] = formula if formula.text else self._shared.get(key, formula)
        self._formulas[row, column] = formula
        if element.get("t") == "array" and self._book.uncalculated:
            # The other cells of an array hold only its results.
            rows, columns = area(element.get("ref", ""))
            self._book.count(max(len(rows) * len(columns) - 1, 0))
            self._formulas |= {(r, c): formula for r in rows for c in columns}


def _setting(book: Element, tag: str, attribute: str) -> bool:
    return any(element.get(attribute) in _TRUE for element in book.iterfind("{*}" + tag))


def _count(part: bytes, tag: bytes) -> int:
    """How many elements have this tag, under the prefix of the root."""
    root = re.search(rb"<([\w.-]+:)?\w", part)
    start = b"<" + (root[1] or b"" if root else b"") + tag
    return sum(part.count(start + end) for end in (b" ", b">", b"/"))


def _rich_text(element: Element) -> str:
    """The text of all runs, without the phonetic guides."""
    pieces = []
    for child in element:
        tag = child.tag.rpartition("}")[2]
        if tag == "t":
            pieces.append(child.text or "")
        elif tag == "r":
            pieces.append(child.findtext("{*}t", ""))
    return _text("".join(pieces))


def _text(stored: str) -> str:
    if "_x" in stored:
        stored = _ESCAPE.sub(lambda code: chr(int(code[1], 16)), stored)
    return " ".join(stored.replace("\u200b", "").split())
