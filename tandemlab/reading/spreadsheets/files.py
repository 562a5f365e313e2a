"""From a path to the tabs of a workbook, or the one of a text file."""

from __future__ import annotations

import os
from functools import partial

from tandemlab.errors import InputError
from tandemlab.inputs.limits import MAX_SHEET_BYTES
from tandemlab.inputs.values import refuse, show, suggestion
from tandemlab.reading.decoding import similar_file
from tandemlab.reading.spreadsheets.delimited import read_delimited
from tandemlab.reading.spreadsheets.sheet import SAVE_AS, Sheet, Tab, filled, folded, read_sheets
from tandemlab.reading.spreadsheets.workbook import Workbook


def read_tabs(path: str, header: str | None) -> list[Tab]:
    """The content tells the kind of file. `header` helps to tell how a text was saved."""
    data = _content(path)
    if data.startswith(b"PK\x03\x04"):
        return Workbook(data).tabs
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"is an .xls workbook, or has a password; {SAVE_AS}, without one")
    return [Tab("", False, lambda: partial(read_delimited, data, header))]


def _content(path: str) -> bytes:
    try:
        if not os.path.exists(path):
            raise InputError(f"no such file{similar_file(path, ('.csv', '.tsv', '.txt', '.xlsx'))}")
        if not os.path.isfile(path):
            raise InputError("is not a file; give the path of a CSV or .xlsx file")
        with open(path, "rb") as file:
            data = file.read(MAX_SHEET_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(data) > MAX_SHEET_BYTES:
        raise InputError(f"is past the size limit of {MAX_SHEET_BYTES // 2**20} MiB for a spreadsheet")
    return data


def chosen_sheets(tabs: list[Tab], sheet: object) -> list[Sheet]:
    """The sheet that was asked for, or else all that show something. Numbers count the visible tabs."""
    visible = [tab for tab in tabs if not tab.hidden]
    if sheet is None:
        sheets = [page for page in read_sheets(visible) if any(map(filled, page.rows))]
        if not sheets:
            raise InputError("is empty")
        return sheets
    if len(tabs) == 1 and not tabs[0].name:
        refuse("sheet", sheet, "a CSV file has no sheets; remove it")
    named = [tab for tab in tabs if tab.name == sheet] or [t for t in tabs if folded(t.name) == folded(sheet)]
    numbered = [tab for place, tab in enumerate(visible, 1) if str(place) == str(sheet)]
    found = (named or numbered) if isinstance(sheet, str) else (numbered or named)
    if not found:
        refuse("sheet", sheet, f"no such sheet; {suggestion(str(sheet), [tab.name for tab in tabs])}")
    (page,) = read_sheets(found[:1])
    if not page.rows:
        refuse("sheet", sheet, f"{show(page.name)} is empty, or a chart")
    return [page]
