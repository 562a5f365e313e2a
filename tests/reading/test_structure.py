"""Which rows of a column are observations: totals, parameters, titles and other tables among them."""

import logging
import random
import re

import pytest
from reading.random_tables import FOOTERS, LAYOUTS, NAMES, Table

MINUTES = [2, 3, 12, 4, 9]
CARS = "Car,Wash,\n1,2,\n2,3,\n3,12,\n4,4,\n5,9,\n"
LONE = "Wash\n2\n3\n12\n4\n9\n"
NAMED = "Who,Wash\nAl,2\nBo,3\nCy,12\nDi,4\nEd,9\n"
TYPED = "Type,Wash\ncar,2\nvan,3\ncar,12\nvan,4\ncar,9\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CARS + ",6,", "row 7: the mean"),
        (CARS + ",30,\n,6,\n,4.3,", "rows 7 to 9: the sum"),
        (CARS + "Медиана,4,\nМаксимум,12,", "rows 7 to 8: unlike"),
        (CARS + "\n,4,中央値", "row 8: unlike"),
        (
            "Tag,Wash\nMo,2\nMo,3\nMo Ergebnis,5\nDi,12\nDi,4\nDi,9\nDi Ergebnis,25\nGesamtergebnis,30",
            "rows 4, 8 to 9: the sum",
        ),
        ("Wash,Staff\n2,Al\n3,Bo\n12,Al\n4,Bo\n9,Al\n6,Average", "row 7: the mean"),
        (CARS + "\nLambda,0.3,\nBays,2,\nOpen,9:00,\nShare,15%,", "rows 8 to 11: unlike"),
        (CARS + "\n\nParameter,Value,\n1,0.3,\n2,7,", "rows 9 to 11: another table"),
        (CARS + "\n,Timed by hand in 2024,", "row 8: a title or a remark"),
        (
            CARS.replace("3,12,\n", "3,12,\nVälisumma,17,\n") + "Välisumma,13,\nSumma,30,",
            "rows 5, 8 to 9: the sum",
        ),
        (CARS.replace("1,2,", ",min,\n1,2,"), 'row 2: words under the header, such as "min"'),
        (CARS.replace("1,2,", "no.,-,\n1,2,"), "row 2: words under the header"),
        (CARS.replace("1,2,", "---,----,\n1,2,"), "row 2: words under the header"),
        (LONE + "30", "row 7: the sum"),
        (LONE + "\n30\n6\n4", "rows 8 to 10: the sum"),
        (LONE + "12\n30", "rows 7 to 8: the sum"),
        (LONE + "\nSource: our own survey", "row 8: a title or a remark"),
        (LONE.replace("\n", ",\n") + "30,合計\n6,平均", "rows 7 to 8: the sum"),
        (LONE + "\n4.3\n0.51", "rows 8 to 9: a statistic"),
        (NAMED + "Average,6\nMedian,4\n90th percentile,10.8\nMax,12", "rows 7 to 10: the mean"),
        (CARS + "\ncount,5,\nmean,6,\nstd,4.3,\n25%,3,\n75%,9,\nmax,12,", "rows 8 to 13: the mean"),
        *((CARS.replace("1,2,", f",{unit},\n1,2,"), "row 2: words under") for unit in ("€", "($)", "1/min")),
        ("Stat,Wash\nMean,6\nSD,4.3\n\n" + CARS, "another table with this header, in row 1"),
        (CARS + "\nSite,Dry,Wash\nNorth,1,7", "another table"),
    ],
)
def test_rows_that_are_left_out(text, words, read, caplog):
    assert read(text, "Wash") == MINUTES
    assert f"left out {words}" in caplog.text


@pytest.mark.parametrize(
    ("text", "more", "words"),
    [
        (CARS + "6,6,", [6], "row 7: the mean"),
        (CARS + ",7,", [7], "row 7: unlike"),
        (CARS + "Bar,8,", [8], "row 7: unlike"),
        (CARS + "\nB1,5,\nB2,8,", [5, 8], "rows 8 to 9: unlike"),
        (CARS + "\n90th percentile,11,", [11], "row 8: unlike"),
        (LONE + "\n7\n0.2", [7, 0.2], "rows 8 to 9: unlike"),
        ("Wash,Note\n2,ok\n3,\n12,slow\n4,\n9,\n4,median\n12,max", [4, 12], "rows 7 to 8: labelled"),
        (LONE + "6", [6], "row 7: the mean"),
        (CARS + "\nTuesday\n6,5,\n7,8,", [5, 8], "rows 9 to 10: under a title"),
        (CARS + "Week 2\nCar,Wash,Note\n6,5,van", [5], "row 9: under a title"),
        (LONE + "\nDay 2\nWash\n5", [5], "row 10: under a title"),
        (NAMED + "\nArrival rate,3\nBays,2", [3, 2], "rows 8 to 9: unlike"),
        (NAMED + "\nBays,3\nPrice,8", [3, 8], "rows 8 to 9: unlike"),
        (LONE + "\n2\n6\n12", [2, 6, 12], "rows 8 to 10: the mean"),
        (NAMED + "\nAnzahl,5\nSchnitt,6", [5, 6], "rows 8 to 9: the mean"),
        (TYPED + "\ncar,23\nvan,7", [23, 7], "rows 8 to 9: "),
        (TYPED + "Bays,3\nPrice,8", [3, 8], "rows 7 to 8: unlike"),
        ("Wash,Type\n2,car\n3,van\n12,car\n4,van\n9,car\n\n3,Bays\n8,Price", [3, 8], "rows 8 to 9: unlike"),
        (CARS + "guest,2,", [2], "row 7: unlike"),
        (NAMED + "Razem,61", [61], "row 7: unlike"),
        ("Day,Wash\n1.5.24,2\n,3\n,12\n2.5.24,4\n,9\nBays,3\nPrice,8", [3, 8], "rows 7 to 8: unlike"),
        ("Id,Who,Wash\n1,Al,2\n2,Bo,3\n3,Cy,12\n4,Di,4\n5,Ed,9\n6,Average,7", [7], "row 7: labelled"),
        (CARS + "Bar,8,\nTerrace,11,", [8, 11], "rows 7 to 8: unlike"),
        (CARS + "\n" + ",6,\n,4,\n,7,\n" * 5, [6, 4, 7] * 5, "rows 8 to 22: unlike"),
        (CARS + "\n,7,\n,4,\n,8,\n,11,", [7, 4, 8, 11], "rows 8 to 11: unlike"),
    ],
)
def test_rows_that_count_with_a_warning(text, more, words, read, caplog):
    assert read(text, "Wash") == MINUTES + more
    assert f"counted {words}" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        CARS.replace("4,4,", "\n4,4,"),
        CARS.replace("4,4,", "\ncar,WASH,Note\n4,4,van"),
        CARS.replace("4,4,", "Car,Wash,\n4,4,"),
        CARS.replace("4,4,\n5,9,", "\nCar,Wash,Type\n4,4,van\n5,9,car"),
        CARS.replace("\n", "\n\n"),
        CARS + "6,,\n7,,",
        LONE.replace("12\n", "\n12\n"),
        "Day,Wash\nMon,2\nMon,3\nMon,12\n\nTue,4\nTue,9",
        "Day,Wash\nMon,2\n,3\n,12\n\nTue,4\n,9",
        "Wash,Dry\n2,1\n3,2\n12,5\n4,\n9,",
        "Car,Wash,Note\n1,2,\n2,3,\n3,12,\n4,4,\n5,9,came back",
        "Car,Wash,,,\n1,2,,Wash,6\n2,3,,Cars,5\n3,12,,,\n4,4,,,\n5,9,,,",
        "Wash\nTimed by hand\n\n" + CARS,
    ],
)
def test_like_rows_are_read_without_a_word(text, read, caplog):
    assert read(text, "Wash") == MINUTES and not caplog.text


def test_doubts_about_single_rows_and_the_next_column(read, caplog):
    for text, words in [
        (CARS.replace("1,2,", "Razem,41,\n1,2,"), "counted row 2: unlike"),
        (CARS.replace("1,2,", "Bays,3,\nPrice,8,\n\n1,2,"), "counted rows 2 to 3: unlike"),
        (LONE.replace("Wash", "Wash\n30"), "counted row 2: the sum"),
        (NAMED.replace("Al,", "Schnitt,6\n\nAl,"), "counted row 2: the mean"),
        ("Wash\n34.2\n9.0\n4.1\n7.2\n5.3\n2.4\n6.1", "counted row 2: the sum"),
        (
            "Who,Wash\nAl,4.2\nBo,7.1\nCy,12.4\nDi,5.3\nSchnitt,7.25\nEd,9.1\nFa,6.2",
            "counted row 6: the mean",
        ),
        ("Wash\n14:10\n17:20\n12:30\n15:40\n19:00\n18:20\n\n37:00", "counted row 9: a statistic"),
        ("Id,Wash\n1,15.000\n2,20.000\n3,22.500", 'read "15.000" as 15'),
        ("Id,Wash\n1,1.250 €\n2,980 €\n3,12.50 €", 'row 2: read "1.250 €" as 1.25'),
        ("Id,Wash,Note\n1,980,\n2,1,250,\n3,900,", "the rest of the number in row 3"),
        ("Id,Wash,Note\n1,980,\n2,1,250\n3,2,125", "the rest of the number in rows 3 to 4"),
        ("Id,Wash,\n1,4,30\n2,7,31\n3,12,\n4,5,\n5,9,", "column 3 has figures but no header"),
        ("Shift,Wash,,\nEarly,2,3,12\nLate,4,9,6", "column 3 has figures but no header"),
    ]:
        caplog.clear()
        read(text, "Wash")
        assert words in caplog.text


def test_last_rows_that_were_timed_more_finely_are_kept(read):
    times = [20, 30, 12, 14, 19, 25, 13.5, 27.5, 16.5, 28.5, 11.5, 23.5, 17.5, 26.5]
    assert read("\n".join(map(str, ["Wash", *times])), "Wash") == times


FIRST_CELLS = {
    "guests among members": lambda draw, k, count: "guest" if draw.random() < 0.06 else 1000 + 7 * k,
    "user names": lambda draw, k, count: draw.choice(NAMES) + str(k) * (draw.random() < 0.6),
    "ages": lambda draw, k, count: draw.choice(["18-24", "25-34", "35-44"] * 5 + ["Prefer not to say"]),
    "numbers that stop": lambda draw, k, count: k + 1 if k < count - 1 - count % 8 else "",
}


@pytest.mark.parametrize("layout", FIRST_CELLS)
def test_a_mixed_first_column_seldom_loses_a_row(layout, read):
    draw, lost = random.Random(0), 0
    for _ in range(100):
        count = draw.randint(20, 120)
        values = [round(1 + draw.gammavariate(3, 2)) for _ in range(count)]
        rows = [f"{FIRST_CELLS[layout](draw, k, count)},{value}" for k, value in enumerate(values)]
        lost += read("\n".join(["Who,Wash", *rows]), "Wash") != values
    assert lost <= 2


@pytest.mark.parametrize("label", ["Razem", ""])
def test_a_subtotal_in_doubt_does_not_hide_the_later_ones(label, read, caplog):
    draw = random.Random(0)
    groups = [[3, 4], *([draw.randint(2, 12) for _ in range(draw.randint(3, 9))] for _ in range(200))]
    rows = [
        "".join(f"{k},{value}\n" for value in group) + f"{label},{sum(group)}\n"
        for k, group in enumerate(groups)
    ]
    values = [value for group in groups[1:] for value in group]
    assert read("Day,Wash\n" + "".join(rows), "Wash") == [3, 4, 7, *values]
    assert re.search(r"counted rows? 4\b.*: the sum", caplog.text)


def test_one_chance_sum_does_not_take_its_group_with_it(read):
    text = "Name,Pay\nAnn,10\nBob,0\nCy,20\nDi,0\n\nEd,30\nFlo,5\nGil,15\nHal,10\nIda,25"
    assert read(text, "Pay") == [10, 0, 20, 0, 30, 5, 15, 10, 25]


def test_a_total_of_values_that_were_rounded_afterwards(read, caplog):
    draw = random.Random(0)
    for digits in [0, 1, 2] * 60:
        times = [1 + draw.gammavariate(3, 2) for _ in range(draw.choice([12, 30, 90]))]
        cells = [f"{time:.{digits}f}" for time in [*times, sum(times)]]
        assert read("\n".join(["Wash", *cells]), "Wash") == list(map(float, cells[:-1]))


@pytest.mark.parametrize(
    "footer",
    ["car,33\nvan,29", "car,33\nvan,29\nTotal,62", "Anzahl,8\nSchnitt,7.75", "最小,4\n平均,7.75\n最大,12"],
)
def test_totals_by_category_and_statistics_in_any_order(footer, read):
    text = "Type,Wash\ncar,4\nvan,7\ncar,12\nvan,5\ncar,9\nvan,6\ncar,8\nvan,11\n\n" + footer
    assert read(text, "Wash") == [4, 7, 12, 5, 9, 6, 8, 11]
    assert read(text, "Wash", where={"Type": "car"}) == [4, 12, 9, 8]


def test_a_reading_says_which_rows_it_took(read, caplog):
    caplog.set_level(logging.INFO, "tandemlab.reading")
    read("Timings\n\n" + CARS.replace("4,4,", "\n4,4,") + "Total,30,", "Wash")
    assert caplog.messages[-1].endswith('column "Wash": read 5 values from rows 4 to 6, 8 to 9')


@pytest.mark.parametrize("layout", LAYOUTS)
def test_random_tables_keep_their_observations_and_seldom_warn(layout, read, caplog):
    warned = 0
    for seed in range(100):
        caplog.clear()
        table = Table(seed, layout)
        assert read(table.text(), "value") == table.values
        warned += bool(caplog.text)
    assert warned <= 3


@pytest.mark.parametrize("choices", [range(2, 10), (5, 10, 10, 15, 20, 25, 30), (0, 0, 5, 10, 20)], ids=str)
def test_sums_and_means_by_chance_lose_no_observation(choices, read):
    draw = random.Random(0)
    for _ in range(100):
        values = draw.choices(choices, k=draw.randint(10, 40))
        numbered = "".join(f"{k},{value}\n" for k, value in enumerate(values))
        by_day = "".join(
            f"{'ABCDEFGH'[k // 5]},{value}\n" + "\n" * (k % 5 == 4) for k, value in enumerate(values)
        )
        assert read("Id,Pay\n" + numbered, "Pay") == read("Day,Pay\n" + by_day, "Pay") == values


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("side", ["left", "right", "nowhere"])
def test_no_random_footer_counts_without_a_word(layout, side, read, caplog):
    first = LAYOUTS[layout][0]
    for seed in range(60):
        caplog.clear()
        table, kinds, gap = Table(seed, layout), FOOTERS[seed % 6], seed // 6 % 2
        values = read(
            table.text(
                [[]] * gap + table.footer(kinds, side.replace("left", "right") if first == "value" else side)
            ),
            "value",
        )
        assert values[: len(table.values)] == table.values
        # Directly under the observations, parameters show only beside a column of numbers, dates or codes.
        numbered = first in ("number", "date", "code")
        assert caplog.text or (kinds[0] == "rate" and not gap and not numbered)
        # Parameters look like guests among members, unless both a gap and a label tell them apart.
        is_plain = (gap and side == "left") if kinds[0] == "rate" else (gap or side == "left")
        assert values == table.values or not (numbered and is_plain)
