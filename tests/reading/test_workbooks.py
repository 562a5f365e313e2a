"""Workbooks: formats, formulas, tabs, the ways in which programs store them, and the limits."""

import datetime
import io
import re
import zipfile

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.chart import BarChart, Reference
from reading.books import edited, formatted, workbook, written

import tandemlab as tl

MINUTES = [2, 3, 12, 4, 9]
ROWS = [["Car", "Wash"], *([k, time] for k, time in enumerate(MINUTES, 1))]
MAIN = b"http://schemas.openxmlformats.org/spreadsheetml/2006/main"
RELATIONS = b"http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def table(book, page):
    for index, row in enumerate(ROWS):
        page.write_row(index, 0, row)


PLAIN = written(table)
STORED = {
    "openpyxl": workbook(Times=ROWS),
    "XlsxWriter": PLAIN,
    "strict": edited(
        PLAIN,
        MAIN,
        b"http://purl.oclc.org/ooxml/spreadsheetml/main",
        RELATIONS,
        b"http://purl.oclc.org/ooxml/officeDocument/relationships",
    ),
    "an empty fill": edited(PLAIN, b'<fill><patternFill patternType="none"/></fill>', b"<fill/>"),
    "a wrong size": edited(PLAIN, b'ref="A1:B6"', b'ref="A1"'),
    "a styled last row": edited(
        PLAIN, b"</sheetData>", b'<row r="1048576" s="0"><c r="XFD1048576" s="0"/></row></sheetData>'
    ),
    "no addresses": edited(PLAIN, b"<c r=", b"<c q=", b"<row r=", b"<row q="),
    "a line break": edited(PLAIN, b"<t>Wash</t>", b"<t>Wash_x000D_\n</t>"),
    "rich text": edited(PLAIN, b"<t>Wash</t>", b"<r><t>Wa</t></r><r><t>sh</t></r><rPh><t>wosshu</t></rPh>"),
    "an odd formula beside it": edited(
        PLAIN, b'<c r="A3"><v>2', b'<c r="A3"><f t="shared" si="0" ref="A3:A4">"x{[A0#</f><v>2'
    ),
    "a lost shared formula": edited(PLAIN, b'<c r="B3"><v>3', b'<c r="B3"><f t="shared" si="7"/><v>3'),
}


@pytest.mark.parametrize("form", STORED)
def test_stored_forms(form, read, caplog):
    assert read(STORED[form], "Wash") == read(STORED[form], 2, sheet=1) == MINUTES
    assert not caplog.text


def test_prefixed_tags(read):
    with zipfile.ZipFile(io.BytesIO(PLAIN)) as source, zipfile.ZipFile(saved := io.BytesIO(), "w") as target:
        for name in source.namelist():
            part = source.read(name)
            if MAIN in part:
                part = re.sub(rb"<(/?)(?=\w)", rb"<\1x:", part).replace(b"xmlns=", b"xmlns:x=")
            target.writestr(name, part)
    assert read(saved.getvalue(), "Wash") == MINUTES


def test_cells_of_every_type(read):
    times = [datetime.time(0, 2), *(datetime.timedelta(minutes=time) for time in MINUTES[1:])]
    rows = [
        ["Survey"],
        [],
        ["Pay", "Wash"],
        *zip(["12,50 €", 14, 9.75, 3, 11], times, strict=True),
        [None, " "],
    ]
    for data in (workbook(Survey=rows), workbook(lambda book: setattr(book, "iso_dates", True), Survey=rows)):
        assert read(data, "pay") == [12.5, 14, 9.75, 3, 11]
        assert read(data, "Wash") == MINUTES
    for cell, words in [
        (datetime.date(2024, 5, 4), "is a date"),
        (True, "not a number"),
        ("#DIV/0!", "not a"),
    ]:
        with pytest.raises(tl.InputError, match=f"row 3: .*{words}"):
            read(workbook(Survey=[["b"], [1], [cell]]), "b")


@pytest.mark.parametrize(
    "code",
    [
        *(18, 19, 20, 21, 32, 33, 34, 35, 45, 46, 47, 55, 56, 75, 76, 78, 79, 80),
        *(
            "h:mm:ss",
            "[h]:mm",
            "[mm]:ss.00",
            "mm:ss.0",
            "[$-F400]h:mm:ss\\ AM/PM",
            'd "days" hh:mm',
            'h"時"mm"分"',
        ),
    ],
)
def test_formats_of_time(code, read):
    assert read(formatted([2 / 1440, 25 / 24], code), "b") == [2, 1500]


@pytest.mark.parametrize(
    "code", [14, 22, *range(27, 37), *range(50, 59), *range(71, 79), 80, 81, "d-mmm", "h:mm"]
)
def test_a_date_is_never_a_number(code, read):
    with pytest.raises(tl.InputError, match=r"row 2: 2024-05-04 .* is a date"):
        read(formatted([45416.5], code), "b")


@pytest.mark.parametrize(
    "code",
    [
        1,
        2,
        4,
        7,
        11,
        44,
        49,
        "0.00E+00",
        "[Red]0.0;[Blue]-0.0",
        '0 "washes"',
        "0.0\\h\\o",
        "#,##0.00 [$CHF-807]",
        "0.00 USD",
    ],
)
def test_formats_that_leave_a_number_alone(code, read, caplog):
    assert read(formatted([12.5, 14], code), "b") == [12.5, 14] and not caplog.text


@pytest.mark.parametrize(
    ("codes", "words"),
    [
        (["0", 9], 'row 3: "15%" is a percentage'),
        (["0", '0.00"%"'], '"0.15%" is a percentage'),
        (["[$€-407]0.00", '"$"0.00'], "row 3: .* another currency .* row 2"),
        (['_-* #,##0\\ "€"_-;\\-0', "£0.00"], "another currency"),
        (['0 "min"', '0.00 "h"'], "another unit"),
    ],
)
def test_formats_that_are_refused(codes, words, read):
    with pytest.raises(tl.InputError, match=words):
        read(formatted([12, 0.15], codes), "b")


def test_one_currency_in_several_formats(read):
    assert read(formatted([12, 13, 14], ["[$€-407]0.00", '0 "EUR"', "General"]), "b") == [12, 13, 14]


def test_a_unit_in_the_format_is_converted_only_on_request(read, caplog):
    data = formatted([270, 45], '0 "s"')
    assert read(data, "b") == [270, 45] and "its format shows seconds" in caplog.text
    assert read(data, "b", unit="minutes") == [4.5, 0.75]


@pytest.mark.parametrize("minutes", [MINUTES, [1800, 1440, 3000]])
def test_the_durations_of_pandas(minutes, read, caplog):
    pd.DataFrame({"Wash": pd.to_timedelta(minutes, "min")}).to_excel(saved := io.BytesIO())
    read(saved.getvalue(), "Wash")
    assert "days that pandas stores" in caplog.text
    assert read(saved.getvalue(), "Wash", unit="minutes") == pytest.approx(minutes)


def with_formula(cell, formula, *result):
    def fill(book, page):
        table(book, page)
        (page.write_array_formula if ":" in cell else page.write_formula)(cell, formula, None, *result)

    return written(fill)


def test_formulas_need_their_stored_results(read, caplog):
    for data in (
        with_formula("B5", "=A5"),
        with_formula("B5", "=A5", ""),
        with_formula("A5:B6", "{=C5:D6}"),
        workbook(Times=[*ROWS[:4], [4, "=A5"]]),
    ):
        with pytest.raises(tl.InputError, match=r"row 5: .* formula without a stored result"):
            read(data, "Wash")
    caplog.clear()
    assert read(with_formula("B5", "=A5", 4), "Wash") == MINUTES
    assert read(with_formula("C5", "=A5"), "Wash") == MINUTES and not caplog.text
    saved_again = edited(with_formula("B5", "=A5"), b' fullCalcOnLoad="1"', b"")
    assert read(saved_again, "Wash") == [2, 3, 12, 0, 9] and "every formula gives 0 (row 5)" in caplog.text


@pytest.mark.parametrize(
    "formula",
    ["=MEDIAN(B2:B6)", "=B2+B3+B4", "=SUBTOTAL(109,Cars[Wash])", "=MAX(Times!$B$2:$B$6)*2", "=COUNT(B:B)"],
)
@pytest.mark.parametrize("result", [0, 7])
def test_a_formula_over_the_column_is_left_out(formula, result, read, caplog):
    def fill(book, page):
        table(book, page)
        page.write("A7", 6)
        page.write_formula("B7", formula, None, result)

    assert read(written(fill), "Wash") == MINUTES and "left out row 7: a formula" in caplog.text


def test_a_shared_formula_moves_with_its_cell(read, caplog):
    row = b'<row r="7"><c r="A7"><f t="shared" si="0" ref="A7:B7">MAX(A2:A6)</f><v>5</v></c>'
    row += b'<c r="B7"><f t="shared" si="0"/><v>12</v></c></row>'
    assert read(edited(PLAIN, b"</sheetData>", row + b"</sheetData>"), "Wash") == MINUTES


@pytest.mark.parametrize(
    "formula", ["=VLOOKUP(A{0},Other!$A$1:$B$9,2)+LOG10(A{0})", "=A{0}*$B$8/$B$9", "=A{0}-SUM(B$1:B{1})"]
)
def test_formulas_that_make_the_observations(formula, read, caplog):
    def fill(book, page):
        table(book, page)
        for row, time in enumerate(MINUTES, 2):
            page.write_formula(f"B{row}", formula.format(row, row - 1), None, time)

    assert read(written(fill), "Wash") == MINUTES and not caplog.text


def test_merged_headers(read, caplog):
    def merged(book):
        book["Times"].merge_cells("B1:D1")

    data = workbook(
        merged, Times=[["Shift", "Wash"], [None, 1, 2, 3], ["Early", 2, 3, 12], ["Late", 4, 9, 6]]
    )
    with pytest.raises(tl.InputError, match="merged over columns 2 to 4"):
        read(data, "Wash")
    assert read(data, 3, rows="3:4") == [3, 9]
    assert read(workbook(merged, Times=ROWS), "Wash") == MINUTES and not caplog.text


def test_sheets_count_as_the_visible_tabs_do(read):
    def arrange(book):
        book["Old"].sheet_state = "hidden"
        book.active = 1
        chart = BarChart()
        chart.add_data(Reference(book["Times"], 2, 2, 2, 6))
        book.create_chartsheet("Chart", 1).add_chart(chart)

    data = workbook(arrange, Old=[["Wash"], [1]], Times=ROWS, Notes=[["Wash"], [7]])
    assert read(data, "Wash", sheet=2) == read(data, "Wash", sheet="times") == read(data, 2) == MINUTES
    assert read(data, "Wash", sheet=3) == [7] and read(data, "Wash", sheet="Old") == [1]
    for sheet, words in [
        (1, '"Chart" is empty, or a chart'),
        (4, "no such"),
        (None, '"Times", "Notes"; add sheet'),
    ]:
        with pytest.raises(tl.InputError, match=words):
            read(data, "Wash", sheet=sheet)


@pytest.mark.parametrize(
    ("end", "element", "words"),
    [
        (b"</cellXfs>", b"<xf/>", "1,000,000 styles"),
        (b"</sheetData>", b"<row/>", "1,048,576 rows"),
        (b"</row></sheetData>", b"<c/>", "2,000,000 cells"),
        (b"</sst>", b"<si/>", "2,000,000 cells"),
        (b"</worksheet>", b"<x/>", "formatting"),
        (b"</worksheet>", b" " * 32, "64 MiB"),
    ],
)
def test_a_small_file_that_unpacks_to_too_much(end, element, words, read):
    with pytest.raises(tl.InputError, match=f"limit .*{words}"):
        read(edited(PLAIN, end, element * 2_200_000 + end), "Wash")


def test_the_sheets_of_a_workbook_share_one_limit(read):
    data = edited(workbook(A=ROWS, B=ROWS, C=ROWS), b"</sheetData>", b"<row/>" * 700_000 + b"</sheetData>")
    with pytest.raises(tl.InputError, match="2,000,000 cells"):
        read(data, "Wash")


def test_cells_far_to_the_right_count_with_the_room_that_they_take(read):
    rows = b"".join(b'<row r="%d"><c r="XFD%d"><v>1</v></c></row>' % (k, k) for k in range(7, 200))
    with pytest.raises(tl.InputError, match="2,000,000 cells"):
        read(edited(PLAIN, b"</sheetData>", rows + b"</sheetData>"), "Wash")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"1\n" * 2_000_001, "2,000,000 cells"),
        (b"a," * 20_000 + b"\n1,2", "16,384 columns"),
        (b" " * 2**24 + b"1", "16 MiB"),
        (b"a\n1\n" * 50_002, "50,000 headers"),
    ],
    ids=["cells", "columns", "bytes", "headers"],
)
def test_the_limits_on_text(content, words, read):
    with pytest.raises(tl.InputError, match=f"limit of {words}"):
        read(content, 1)


def test_other_archives(read):
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        archive.writestr("content.xml", "<office/>")
    with pytest.raises(tl.InputError, match=r"not an \.xlsx workbook; save it as"):
        read(saved.getvalue(), 1)


@settings(max_examples=150)
@given(
    st.sampled_from([b'r="B3"', b'r="3"', b"<v>12</v>", b't="s"', b"<v>1</v>", b"rId1", b'numFmtId="0"']),
    st.data(),
)
def test_mangled_workbooks(tmp_path_factory, old, data):
    new = re.sub(rb"\w+(?=\"|</|$)", data.draw(st.text("0A9-.ebdsN<é", max_size=4)).encode(), old, count=1)
    path = tmp_path_factory.getbasetemp() / "mangled.xlsx"
    path.write_bytes(edited(PLAIN, old, new))
    try:
        assert all(abs(value) <= 1e100 for value in tl.read_column(path, "Wash"))
    except tl.InputError as error:
        assert str(error).isprintable()
