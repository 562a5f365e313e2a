"""One sheet in the many forms in which people save it, and the sheets that must be refused."""

import io
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tandemlab as tl

PRICES = [12.5, 14, 9.75, 1250.5, 11]
MINUTES = [4.5, 6, 9.25, 5, 61.5]
CLOCK = ["4:30", "06:00", "9:15", "5:00", "1:01:30"]
HEADER = ["No", "Would pay", "Durée"]
MODEL = """\
[[stations]]
buffer = 2
service_times = { file = "data/survey.csv", column = "Durée" }

[[customers]]
arrival_rate = 0.3
reservation_price = { distribution = "empirical", values = { File = "data/survey.csv", Column = 2 } }
"""


def comma(number):
    return str(number).replace(".", ",")


def sheet(mark=",", price=str, time=str, header=HEADER, above="", below="", between="\n"):
    rows = [[str(k), price(p), time(t)] for k, (p, t) in enumerate(zip(PRICES, MINUTES, strict=True), 1)]
    return above + between.join(mark.join(row) for row in [header, *rows]) + "\n" + below


def clock(minutes):
    return CLOCK[MINUTES.index(minutes)]


FORMS = {
    "clean": sheet(),
    "spaces": sheet(" , "),
    "semicolons": sheet(";", comma, comma),
    "tabs": sheet("\t", comma, comma),
    "bars": sheet("|"),
    "declared": sheet(";", above="sep=;\n"),
    "title": sheet(";", comma, comma, above="Survey, spring 2024;;\n;;\n", below=";;\n"),
    "bare title": sheet(above="Durée\nTaken by hand; in minutes\n\n"),
    "empty rows and cells": sheet(between="\n\n,,\n7\n8,,\n"),
    "letter case": sheet(header=["NO", " WOULD_PAY ", "DUREE"]),
    "wrapped header": sheet(header=["No", '"Would\npay"', "Durée"]),
    "quoted commas": sheet(",", lambda p: f'"{comma(p)}"', lambda t: f'"{comma(t)}"'),
    "dollars": sheet(price=lambda p: f'"${p:,.2f}"'),
    "euros": sheet(";", lambda p: comma(f"{p:_.2f}").replace("_", ".") + "\xa0€", comma),
    "francs": sheet(";", lambda p: f"CHF {p:_.2f}".replace("_", "’").replace(".00", ".–")),
    "crowns": sheet(";", lambda p: comma(f"{p:_.2f} kr.").replace("_", " ").replace("kr,", "kr."), comma),
    "exponents": sheet(price="{:.5E}".format, time=lambda t: f'="{t}"'),
    "clock": sheet(time=clock),
    "units": sheet(time="{} min".format),
    "totals": sheet(below="\nTotal,1297.75,86.25\nAverage:,259.55,17.25\n"),
    "header broken in a row of commas": sheet(header=['"Car\nNo"', '"Would\npay" ', "Durée"]),
    "units under the header": sheet(header=[*HEADER[:2], "Durée\n,EUR,(min)"]),
    "questions under the header": sheet(
        header=[*HEADER[:2], 'Durée\nId,Most (0-2000)?,How long?\n"{""Id"":1}",QID1,QID2']
    ),
    "pandas": sheet(time=lambda t: f"0 days {int(t // 60):02}:{int(t % 60):02}:{round(t % 1 * 60):02}"),
    "ISO 8601": sheet(time=lambda t: f"PT{int(t)}M{round(t % 1 * 60)}S".replace("M0S", "M")),
    "spelt out": sheet(time=lambda t: f"{int(t)} min {round(t % 1 * 60)} s".removesuffix(" 0 s")),
    "repeated header": sheet(below=",".join(HEADER)),
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms(form, read):
    for encoding, end in [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]:
        data = FORMS[form].replace("\n", end).encode(encoding)
        assert read(data, "Would pay") == read(data, 2) == PRICES
        assert read(data, "Durée") == read(data, 3) == MINUTES


@pytest.mark.parametrize(
    ("header", "page"), [("Цена", "cp1251"), ("Częstość", "cp1250"), ("価格表", "cp932")]
)
def test_the_header_tells_the_code_page(header, page, read):
    assert read(sheet(header=["No", header, "x"]).encode(page), header) == PRICES


@pytest.mark.parametrize("top", ["Price\n", "Survey, spring\n\nPrice\n", "Price, EUR\n"])
def test_a_lone_column_keeps_its_decimal_commas(top, read):
    text = top + "\n".join(map(comma, PRICES))
    assert read(text, 1) == read(text, top.splitlines()[-1]) == PRICES


def test_no_header(read):
    assert read("\n".join(map(str, PRICES)), 1) == PRICES
    assert read(sheet(";", comma).partition("\n")[2], 2) == PRICES


def test_the_column_settles_what_a_mark_means(read):
    assert read("a;b\n1;1.250\n2;9,5", "b") == read('a,b\n1,"1,250"\n2,9.5', "b") == [1250, 9.5]
    assert read("a,b\n1,1.250", "b") == read("a;b\n1;1,250", "b", decimal=",") == [1.25]
    assert read("b\n1.250\n0.125", "b") == [1.25, 0.125]


def test_a_point_marks_decimals_between_commas_unless_something_speaks_against_it(read, caplog):
    assert read("a,b\n1,1.125\n2,2\n3,3", "b") == [1.125, 2, 3] and not caplog.text
    assert read("a,b\n1,1.250 €\n2,980 €", "b", decimal=",") == [1250, 980] and not caplog.text
    assert read("a,b\n1,$1.259\n2,$1.309", "b") == [1.259, 1.309] and "thousands" in caplog.text


@pytest.mark.parametrize("mark", " ,;\t")
def test_row_names_as_r_writes_them(mark, read):
    lone = '"x"\n"1" 120\n"2" 180\n"7" 72.5\n'
    assert read(lone.replace(" ", mark), "x") == [120, 180, 72.5]
    two = '"x" "y" "type"\n"1" 120 4 "van"\n"2" 180 NA "car"\n'
    assert read(two.replace(" ", mark), "x") == [120, 180]


@pytest.mark.parametrize("text", ["x\n1 120\n2 180\n5 720", "x\n1,2\n2,3\n3,12"])
def test_row_names_without_quotes_get_a_warning(text, read, caplog):
    read(text, "x")
    assert "row names" in caplog.text


def test_a_header_that_is_a_number(read, caplog):
    assert read("0,1\n4.2,5\n7.1,8", "1") == [5, 8] and not caplog.text
    read("Name,2023\nAl,4\nBo,7\nCy,9", 2)
    assert "counted row 1: unlike the rows below" in caplog.text
    assert read("Car,2023,2024\n1,2,3\n2,2024,5", "2024") == [3, 5]
    assert read("Car,Wash\n1,7\n2,8\n3,2", "2") == [7, 8, 2]


def test_notes_say_what_was_taken(read, caplog):
    assert read(FORMS["clean"], 3) == MINUTES and not caplog.text
    read(FORMS["clock"], 3)
    assert "mm:ss as minutes (4:30 is 4.5)" in caplog.text
    assert read(FORMS["clock"], 3, unit="seconds") == [60 * time for time in MINUTES]
    read(FORMS["totals"], 2)
    assert "left out rows 8 to 9: the sum of other rows" in caplog.text
    assert read(sheet(below=",1297.75,"), 2) == PRICES and "left out row 7: the sum" in caplog.text
    assert read("Rating,Pay\nAverage,1\nGood,2\nAverage,4", "Pay") == [1, 2, 4]


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        ("a,b\n1,2\n\n3,n/a", "b", 'row 4: "n/a" is not a number'),
        ("a,b\n1,n/a\n3,4", 2, "row 2: .* not a number"),
        ("b\nabout 12\n14", 1, "row 2: .* not a number"),
        ("b\n12\n12k", "b", "row 3"),
        ("b\nH1\nH2\nH3", "b", "not a number|no numbers"),
        ("b\n12\n15%", "b", "row 3"),
        ("b\n12\n10-15", "b", "row 3"),
        ("b\n12\n10 15", "b", "row 3"),
        ("b\n12\n4.5.2024", "b", "row 3"),
        ("b\n12\n1e999", "b", "row 3: .* limit"),
        ("a;b\n1;1,250\n2;7", "b", "row 2: .* could be 1250 or 1.25; add decimal"),
        ("a;b\n1;1.250", "b", "row 2: .* ambiguous"),
        ("a,b\n1,12\n2,12,5", "b", "row 3 has more cells"),
        ("12,5\n14,5\n18", 1, "one number or two cells"),
        ("b\n€12\n13\n$14", "b", "row 4: .* another currency .* row 2"),
        ("b\n4:30\n5", "b", "row 3: .* another unit"),
        ("b\n4:30\n25:30:00", "b", "row 3: .* another unit"),
        ("b\n4 min\n30 s", "b", "row 3: .* another unit"),
        ("b\n4:75", "b", "row 2"),
        ('a,b\n1,"x\n2,y\n', "a", "row 2: a quote"),
        ("a,b\n1,1.250 €\n2,980 €", "b", "row 2: .* could be 1.25 or 1250"),
        ("a,b\n1,1.250\n2,980", "b", "row 2: .* ambiguous"),
        ("a,b\n1,1.255\n2,980", "b", "row 2: .* ambiguous"),
        ('a,b\n"4,5",1.250\n"3,25",2.100', "b", "row 2: .* ambiguous"),
        ("b\n0 days 00:02:00\n-1 days +23:58:00", 1, "row 3: .* negative"),
        ("b\nPT4M\nP1M", "b", "row 3"),
        ("b\nPT4M\n4:30", "b", "row 3: .* another unit"),
        ("b\n2\n3\n\nTuesday\n4", "b", 'row 5: "Tuesday" is not a number'),
        ("x\n1\t120\n2\t180", "x", "row 2"),
        ('x\n"1",120\n"1",180\n3', "x", "more cells|row names"),
        ('"x"\n"1" 120\n"2" 180', 1, "row names"),
        ("Wash\nCar,Minutes\n1,2\n2,3", "Wash", "a title, or merged"),
        ("Car,Wash,,Dry,\n,first,second,first,second\n1,2,3,4,5", "Wash", "merged"),
        ("<html><table><tr><td>b</td></tr></table>", "b", "web page"),
        ('Day,b\nMon,4\n",7\n",9\nTue,5', "b", "row 3: a lone quote"),
        ("b,b\n1,2", "b", "columns 1 and 2"),
        ("No,Wash (min)\n1,2", "Wash", r"did you mean Wash \(min\)\?"),
        ("a,b\n1,2", 3, "has no numbers"),
        ("a,b\n1,2", 0, "column = 0"),
        ("\n\n", 1, "is empty"),
        (b"\xd0\xcf\x11\xe0\0\0", 1, r"\.xls workbook"),
        (b"PK\x03\x04 cut short", 1, "damaged"),
    ],
)
def test_refusals_name_the_row_and_the_cause(text, column, words, read):
    with pytest.raises(tl.InputError, match=words):
        read(text, column)


def test_durations_come_in_one_unit_however_they_are_written(read, caplog):
    text = "a,b,c\n4:30,270 s,0.075 h\n0:45,45 s,0.0125 h"
    for column in "abc":
        assert read(text, column) == pytest.approx([4.5, 0.75])
        assert read(text, column, unit="seconds") == pytest.approx([270, 45])
    assert "converted seconds to minutes (270 s is 4.5)" in caplog.text


@pytest.mark.parametrize(
    "cell",
    [
        "1 days 01:00:00.500000",
        '"1 day, 1:00:00.5"',
        "1.01:00:00.5",
        "P1DT1H0.5S",
        "P0DT25H0M0.5S",
        "25h0m0.5s",
        "25:00:00.5",
    ],
)
def test_durations_of_more_than_a_day(cell, read):
    assert read(f"a,b\n1,{cell}", "b", unit="seconds") == [90_000.5]


@pytest.mark.parametrize(
    "labels", ["Average Min Max", "Mean Standard_deviation N", "Total_time Average_(min)", "Median SD"]
)
def test_a_block_of_statistics_is_left_out(labels, read):
    assert read("Who,Pay\nAnn,1\nMax,2\nBo,4\n" + "".join(f"{w},9\n" for w in labels.split()), "Pay") == [
        1,
        2,
        4,
    ]


@pytest.mark.parametrize(
    ("rows", "kept", "row"),
    [
        ("Ann,1 Subtotal,1 Bo,4", [1, 1, 4], 3),
        ("Total,5 Ann,1 Bo,4", [5, 1, 4], 2),
        ("Al,1 Max,4 Sum,5", [1, 4], 3),
    ],
)
def test_a_doubtful_row_counts_with_a_warning(rows, kept, row, read, caplog):
    assert read("\n".join(["Who,Pay", *rows.split()]), "Pay") == kept
    assert f"counted row {row}: labelled as a total" in caplog.text


def test_prices_and_durations_are_told_apart(read):
    for cell, durations, words in [
        ("4:30", False, "not a price"),
        ("€4", True, "money"),
        ("-4", True, "negative"),
    ]:
        with pytest.raises(tl.InputError, match=f"row 2: .*{words}"):
            read(f"b\n{cell}", "b", durations=durations)


def test_a_model_finds_its_sheet_and_keeps_the_numbers(tmp_path, monkeypatch):
    (tmp_path / "lab" / "data").mkdir(parents=True)
    (tmp_path / "lab" / "data" / "survey.csv").write_text(sheet(), encoding="utf-8")
    (tmp_path / "lab" / "wash.toml").write_text(MODEL, encoding="utf-8")
    (tmp_path / "here.csv").write_text("t\n1\n3\n")
    monkeypatch.chdir(tmp_path)
    line = tl.load("lab/wash.toml")
    assert line.stations[0].service_times == tuple(MINUTES)
    assert line.customers[0].reservation_price == tl.Empirical(PRICES)
    assert "survey" not in json.dumps(line.to_dict())
    for change, rate in [
        ('service_times={file="here.csv", column="t"}', 1 / 2),
        ("service_times.column=No", 1 / 3),
        ("service_scv=2", 5 / sum(MINUTES)),
        ("mean_service_time=4", 1 / 4),
    ]:
        assert tl.load("lab/wash.toml", [f"stations.1.{change}"]).stations[0].rate == pytest.approx(rate)
    with pytest.raises(tl.InputError, match=r"stations.1.service_times.file hear.csv: .*mean here.csv"):
        tl.load("lab/wash.toml", ["stations.1.service_times.file=hear.csv"])
    with pytest.raises(tl.InputError, match="read_column"):
        line.replace({"stations.1.service_times": {"file": "here.csv", "column": 1}})
    monkeypatch.chdir("lab")
    monkeypatch.setattr("sys.stdin", io.StringIO(MODEL))
    assert tl.load("-") == line


@settings(max_examples=200)
@given(
    st.sampled_from(list(FORMS.values())),
    st.lists(st.tuples(st.integers(0, 120), st.text('",;\t\n.:-e€٣²9 ', max_size=4)), max_size=4),
    st.sampled_from([1, 2, "Durée"]),
)
def test_mangled_sheets(tmp_path_factory, text, cuts, column):
    for start, insert in cuts:
        text = text[:start] + insert + text[start + 1 :]
    path = tmp_path_factory.getbasetemp() / "mangled.csv"
    path.write_text(text, encoding="utf-8")
    try:
        assert all(abs(value) <= 1e100 for value in tl.read_column(path, column))
    except tl.InputError as error:
        assert str(error).isprintable()
