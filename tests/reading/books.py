"""Workbooks as other libraries write them, and edits of their XML."""

import io
import zipfile

import openpyxl
import xlsxwriter


def workbook(change=None, /, **pages):
    """By openpyxl. `change` is given the workbook before it is saved."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in pages.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    if change:
        change(book)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def written(fill, **options):
    """By XlsxWriter. `fill` is given the workbook and its first sheet."""
    with xlsxwriter.Workbook(saved := io.BytesIO(), {"in_memory": True, **options}) as book:
        fill(book, book.add_worksheet("Times"))
    return saved.getvalue()


def formatted(values, codes):
    """A column "b" whose cells have these number formats, by their code or their built-in number."""

    def fill(book, page):
        page.write(0, 0, "b")
        for row, value in enumerate(values):
            code = codes[row] if isinstance(codes, list) else codes
            page.write(row + 1, 0, value, book.add_format({"num_format": code}))

    return written(fill)


def edited(data, *changes):
    """With each pair of `changes` replaced, old by new."""
    with zipfile.ZipFile(io.BytesIO(data)) as source:
        parts = {name: source.read(name) for name in source.namelist()}
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert any(old in part for part in parts.values()), old
        parts = {name: part.replace(old, new) for name, part in parts.items()}
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target:
        for name, part in parts.items():
            target.writestr(name, part)
    return saved.getvalue()
