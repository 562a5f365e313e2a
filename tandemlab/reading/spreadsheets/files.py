"""From a path to the tabs of a workbook, or the one of a text file."""

from __future__ import annotations

import os

from tandemlab.errors import InputError
from tandemlab.inputs.limits import MAX_SHEET_BYTES
from tandemlab.reading.decoding import similar_file
from tandemlab.reading.spreadsheets.delimited import read_delimited
from tandemlab.reading.spreadsheets.sheet import SAVE_AS, Tab
from tandemlab.reading.spreadsheets.workbook import Workbook


def read_tabs(path: str, header: str | None) -> list[Tab]:
    """The content tells the kind of file. `header` helps to tell how a text was saved."""
    data = _content(path)
    if data.startswith(b"PK\x03\x04"):
        return Workbook(data).tabs
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"is an .xls workbook, or has a password; {SAVE_AS}, without one")
    return [Tab("", False, lambda: read_delimited(data, header))]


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
