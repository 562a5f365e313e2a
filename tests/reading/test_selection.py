"""`rows`, `where`, `start` and `end`, in the library, in a model file and with --set."""

import datetime
import json

import pytest
from cli.running import keys, run
from reading.books import workbook

import tandemlab as tl

LOG = """\
No.,Drop-off type,Day,Wash,Bay
1,Walk-in,2024-05-03 09:10,2,1
2,Booked,2024-05-03 09:40,n/a,2
3,walk in. ,2024-05-04 08:00,12,2.0
4,Fleet,2024-05-04 10:15,4,1
Total,,,18,
"""
TWO = "Car,Wash,Dry\n1,2,7\n2,3,8\n\nTuesday\nCar,Dry,Wash\n3,1,12\n4,1,4\n5,1,9\n"


def test_rows_settle_what_counts(read, caplog):
    text = "Wash\n2\n3\n12\n4\n9\n30\nn/a"
    assert read(text, "Wash", rows="2:7") == read(text, 1, rows=":7") == [2, 3, 12, 4, 9, 30]
    assert read(text, "Wash", rows="5-6, 2") == [2, 4, 9]
    assert read(TWO, "Wash", rows="2:3") == [2, 3] and read(TWO, "Wash", rows="7:") == [12, 4, 9]
    assert read(TWO, 3, rows="7:9") == [12, 4, 9]
    assert read("a\n" + "1\n" * 300 + "\nb\n5\n6", "b", rows="304:305") == [5, 6]
    assert not caplog.text
    assert read("No,Wash\n1,4\n2,7\n\nNo,Dry\n1,50\n2,60", "Wash", rows="3, 6:7") == [7, 50, 60]
    assert "counted rows 6 to 7: under another header" in caplog.text


@pytest.mark.parametrize(
    ("where", "values"),
    [
        ({"Drop-off type": "Walk-in"}, [2, 12]),
        ({"drop_off_type": ["fleet", "WALK-IN"], "Bay": 1}, [2, 4]),
        ({"Bay": 2, "No.": [1, 3]}, [12]),
        ({"Day": datetime.date(2024, 5, 4)}, [12, 4]),
        ({"Day": datetime.datetime(2024, 5, 4, 8)}, [12]),
        ({"3": "2024-05-04"}, [12, 4]),
    ],
)
def test_where(where, values, read):
    assert read(LOG, "Wash", where=where) == values


def test_where_tells_like_cells_apart_and_names_what_it_misses(read, caplog):
    text = "Lane,Day,Wash\n1.1,01/02/2024,4\n1.10,02/01/2024,7\n"
    assert read(text, "Wash", where={"Lane": "1.1"}) == [4]
    assert read(text, "Wash", where={"Day": "2024-02-01"}, day_first=False) == [7]
    assert read(text + "2,13/02/2024,9", "Wash", where={"Day": "2024-02-01"}) == [4] and not caplog.text
    with pytest.raises(tl.InputError, match="day_first"):
        read(text, "Wash", where={"Day": "2024-02-01"})
    assert read(LOG, "Wash", where={"Drop-off type": ["Fleet", "Walkn"]}) == [4] and '"Walkn"' in caplog.text
    read("Type,Pay\nA,1.250\nA,2.500\nB,980", "Pay", where={"Type": "A"})
    assert "thousands" in caplog.text
    with pytest.raises(tl.InputError, match="two tables"):
        read(TWO, "Dry", rows="2:3, 7:9")


def test_where_and_cells_that_are_merged_or_empty(read, caplog):
    rows = [["Day", "Wash"], ["Mon", 2], [None, 3], ["Tue", 12], [None, 7]]
    data = workbook(lambda book: [book["Log"].merge_cells(a) for a in ("A2:A3", "A4:A5")], Log=rows)
    assert read(data, "Wash", where={"Day": "Mon"}) == [2, 3] and not caplog.text
    assert read(workbook(Log=rows), "Wash", where={"Day": "Mon"}) == [2]
    assert 'left out rows 3, 5, where "Day" is empty' in caplog.text


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"rows": "7:2"}, "cannot come after"),
        ({"rows": "0:2"}, "count from 1"),
        ({"rows": [2, 5]}, "FIRST:LAST"),
        ({"rows": "B2:B9"}, "FIRST:LAST"),
        ({"rows": "70:80"}, "no numbers in these rows"),
        ({"where": "Bay=1"}, "must be a table"),
        ({"where": {"Bays": 1}}, "did you mean Bay"),
        ({"where": {"Drop-off type": "Walkin"}}, "no row has .* did you mean Walk-in"),
        ({"where": {"Drop-off type": "Booked"}}, 'row 3: "n/a"'),
        ({"start": "Day"}, "either column, or both start and end"),
        ({"day_first": "yes"}, "true or false"),
    ],
)
def test_mistakes_are_named(keys, words, read):
    with pytest.raises(tl.InputError, match=words):
        read(LOG, "Wash", **keys)


STARTS = [
    datetime.datetime(2024, 5, 13, 9, 5),
    datetime.datetime(2024, 5, 13, 12, 58),
    datetime.datetime(2024, 5, 31, 23, 56),
]
MINUTES = [4, 7, 12]
PAIRS = [
    (start, start + datetime.timedelta(minutes=time)) for start, time in zip(STARTS, MINUTES, strict=True)
]


@pytest.mark.parametrize(
    "form",
    [
        *(
            "%Y-%m-%d %H:%M:%S",
            "%Y-%m-%dT%H:%M:%S.%fZ",
            "%Y/%m/%d %H:%M+02:00",
            "%d.%m.%Y %H:%M",
            "%d/%m/%y %H:%M",
        ),
        *("%m/%d/%Y %I:%M %p", "%a, %d %b %Y %H:%M:%S GMT", "%B %d, %Y at %I:%M%p", "%H:%M", "%I:%M:%S %p"),
    ],
)
def test_time_stamps(form, read):
    text = "In;Out\n" + "".join(f"{start:{form}};{end:{form}}\n" for start, end in PAIRS)
    assert read(text, start="In", end="Out") == read(text, start=1, end=2) == MINUTES
    assert read(text, start="In", end="Out", unit="seconds") == [60 * time for time in MINUTES]


def test_time_stamps_in_a_workbook(read, caplog):
    times = [(start.time(), end.time()) for start, end in PAIRS]
    for rows in (PAIRS, times):
        data = workbook(
            Log=[["In", "Out"], *rows, [rows[0][0]], [None, rows[0][1]], ["=MIN(A2:A4)", "=MAX(B2:B4)"]]
        )
        assert read(data, start="In", end="Out") == MINUTES
    assert "left out row 5, with a start but no end" in caplog.text
    assert "left out row 6, with an end but no start" in caplog.text
    assert "took the end in row 4 to be on the next day" in caplog.text


def test_offsets_orders_and_plain_numbers(read, caplog):
    def between(row, **keys):
        return read(f"a;b\n{row}", start="a", end="b", **keys)

    assert between("2024-10-27T02:55+02:00;2024-10-27T02:05+01:00") == [10]
    assert between("2024/10/27 2:55:00 AM GMT+2;2024/10/27 2:05:00 AM GMT+1") == [10]
    assert between("2024-10-27T02:55+0530;2024-10-27T02:35+05") == [10]
    assert between("01/02/2024 9:00;01/02/2024 9:20") == [20]
    assert between("01/02/2024 23:50;02/02/2024 0:10", day_first=True) == [20]
    assert between("01/02/2024 23:50;01/03/2024 0:10", day_first=False) == [20]
    assert between("1715000000;1715000270") == [270]
    assert "very long" not in caplog.text
    between("24-05-30 23:55;24-05-31 00:05")
    assert "row 2 is very long" in caplog.text
    for row, words in [
        ("01/02/2024 23:50;02/02/2024 0:10", "add day_first"),
        ("13/02/2024 9:00;13/02/2024 9:05\n02/13/2024 9:00;02/13/2024 9:05", "row 3: .* another order"),
        ("9:20;9:05", "row 2: .* before the start"),
        ("2024-05-13 9:20;9:25", "both have a date"),
        ("9:20;soon", "not a time stamp"),
    ]:
        with pytest.raises(tl.InputError, match=words):
            between(row)


def test_the_keys_in_a_model_file_and_with_set(tmp_path):
    (tmp_path / "log.csv").write_text(LOG)
    (model := tmp_path / "wash.toml").write_text(
        '[[stations]]\nservice_times = { file = "log.csv", column = "Wash", where = { "No." = [1, 3, 4] } }\n'
    )
    done = run("throughput", model, "--json")
    assert keys(done)["throughput"] == pytest.approx(1 / 6)
    assert 'column "Wash": read 3 values from rows 2, 4 to 5' in done.stderr
    for change, times in [
        ("rows=4:5", (12, 4)),
        ("rows=2,5", (2, 4)),
        ("where.Drop-off type=Walk-in", (2, 12)),
    ]:
        assert tl.load(model, [f"stations.1.service_times.{change}"]).stations[0].service_times == times
    model.write_text(json.dumps({"stations": [{"service_times": {"file": "log.csv", "column": 4}}]}))
    assert tl.load(model, ["stations.1.service_times.where.Bay=1"]).stations[0].service_times == (2, 4)
