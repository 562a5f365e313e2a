"""rule.csv and prices.csv: written, edited in a spreadsheet, read back, and never overwritten."""

import csv
import json
import math
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import xlsxwriter
from cli.running import keys, refused, run
from pricing.test_price_card import MODELS, enumerated_gain

import tandemlab as tl
from tandemlab.storage import price_tables

SAMPLE = Path(__file__).parent / "samples" / "rule-1"
MODEL = MODELS["outages"]
LINE = tl.Line(**MODEL).replace({"stations.1.name": "Tür", "stations.2.name": "=Dry"})
CARD = """what,number,name,from,points,price
points,1,Tür,0,0,
points,1,Tür,2,3,
points,2,'=Dry,0,1,
points,2,'=Dry,3,2,
down,2,'=Dry,,4,
price,1,,0,,12.5
price,1,,4,,20
price,1,,9,,closed
version,1,,,,
"""
RULE = {
    "points": [[0, 0, 3, 3], [1, 1, 1, 2]],
    "down_points": [0, 4],
    "bands": [[{"from": 0, "price": 12.5}, {"from": 4, "price": 20}, {"from": 9, "price": None}]],
}
HEADER, *ROWS = CARD.splitlines()
SAVED = {
    "as written": CARD.encode(),
    "German": CARD.replace(",", ";").replace("12.5", "12,50 €").replace("\n", "\r\n").encode("cp1252"),
    "Unicode text": CARD.replace(",", "\t").encode("utf-16"),
    "names lost": CARD.encode("ascii", "replace"),
    "names alone": CARD.replace(",1,Tür", ",,tür").replace("price,1", "Price,").encode("utf-8-sig"),
    "sorted, with notes": "\n".join(
        ["Our card,,,,,", HEADER + ",note", *ROWS[::-1], ",,,", "Ask at the desk"]
    ).encode(),
}


def gain(path, line=LINE):
    return tl.evaluate(line, prices=path).gain


@pytest.mark.parametrize("form", SAVED)
def test_an_edited_card(form, tmp_path):
    (tmp_path / "card.csv").write_bytes(SAVED[form])
    assert gain(tmp_path / "card.csv") == pytest.approx(enumerated_gain(MODEL, RULE), rel=1e-10)


@pytest.mark.parametrize(
    ("lowest", "price", "words"),
    [("899", "1.299", "thousands"), ("899.50", "1.250", "thousands"), ("899", "1,299", "rest of the number")],
)
def test_thousands_typed_into_a_card_get_a_warning(lowest, price, words, tmp_path, caplog):
    text = CARD.replace("price\n", "price,note\n").replace("12.5", lowest)
    (tmp_path / "card.csv").write_text(text.replace(",20\n", f",{price}\n"), "utf-8")
    gain(tmp_path / "card.csv")
    assert "row 8" in caplog.text and words in caplog.text


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in csv.reader(CARD.splitlines()):
        book.active.append([float(cell) if cell[:1].isdigit() else cell or None for cell in row])
    book.active.append(["Mean", None, None, None, None, "=AVERAGE(F7:F8)"])
    book.save(tmp_path / "card.xlsx")
    assert gain(tmp_path / "card.xlsx") == pytest.approx(enumerated_gain(MODEL, RULE), rel=1e-10)


@pytest.mark.parametrize(
    ("value", "code", "words"),
    [
        ("=10*2", "General", "formula without a stored result"),
        (0.2, "0%", '"20%"'),
        (20, '"$"0', "another currency"),
    ],
)
def test_a_price_in_a_workbook_is_what_its_cell_shows(value, code, words, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "card.xlsx", {"strings_to_numbers": True}) as book:
        page = book.add_worksheet()
        for index, row in enumerate(csv.reader(CARD.splitlines())):
            page.write_row(index, 0, row)
        page.write("F7", 12.5, book.add_format({"num_format": "0.00 [$€-407]"}))
        page.write("F8", value, book.add_format({"num_format": code}))
    with pytest.raises(tl.InputError, match=f"row 8: .*{words}"):
        gain(tmp_path / "card.xlsx")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("Tür,2,3", "Tür,2,2.5", 'row 3: "points" is "2.5"'),
        ("Tür,2,3", "Tür,2,", 'row 3: "points" is empty'),
        ("Tür,2,3", "Tür,0,3", "row 3: station 1 already has its points from 0, in row 2"),
        ("Tür,0,0", "Tür,1,0", 'station 1 needs a row "points" from 0'),
        ("1,Tür,2", "2,Tür,2", "is station 1, not 2"),
        ("down,2", "down,3", "no station 3"),
        (",,4,\nprice,1,,0", ",2,4,\nprice,1,,0", 'row 6: "from" is "2", but .* each server'),
        ("Tür,2,3,", "Tür,2,3,closed", 'row 3: "price" is "closed", but prices go by the total'),
        ("4,,20", "4,6,20", 'row 8: "points" is "6"'),
        ("down", "dwon", "down"),
        ("12.5", "12,5", "row 7: has more cells"),
        ("12.5", "-12.5", "at least 0"),
        ("12.5", '"1,250"', "ambiguous.*one more decimal"),
        ("12.5", "1.250", "ambiguous"),
        ("12.5", "1.255 €", "ambiguous"),
        ("closed", "", 'row 9: "price" is empty'),
        ("version,1", "version,2", "upgrade"),
        ("what", "which", "neither the header"),
    ],
)
def test_a_mistake_in_a_card_is_named(old, new, words, tmp_path):
    (tmp_path / "card.csv").write_text(CARD.replace(old, new), "utf-8")
    with pytest.raises(tl.InputError, match=f"card.csv: .*{words}"):
        gain(tmp_path / "card.csv")


@pytest.mark.parametrize("name", MODELS)
def test_the_full_policy_reads_back_to_the_last_digit(name, tmp_path):
    line = tl.Line(**MODELS[name])
    best = tl.optimize(line, out=tmp_path)
    header, *rows = (tmp_path / "prices.csv").read_text().splitlines()
    (tmp_path / "sorted.csv").write_text("\n".join([header, *rows[::-1]]).replace(",", ";").replace(".", ","))
    for file in ("prices.csv", "sorted.csv"):
        np.testing.assert_array_equal(tl.evaluate(line, prices=tmp_path / file).policy, best.policy)


def test_a_remark_under_a_full_policy_may_start_with_a_word_of_the_card(tmp_path):
    best = tl.optimize(LINE, out=tmp_path)
    (tmp_path / "noted.csv").write_text((tmp_path / "prices.csv").read_text("utf-8") + "Price\n", "utf-8")
    assert gain(tmp_path / "noted.csv") == pytest.approx(best.gain, rel=1e-8)


def test_a_table_by_occupancy_alone(tmp_path):
    rows = [f"{a},{b},{10 + a + 2 * b if a + b < 5 else 'closed'}" for a in range(3) for b in range(4)]
    path = tmp_path / "mine.csv"

    def read(rows):
        path.write_text("\n".join(["Station 1 customers,station 2 customers (Dry),Price", *rows]))
        return gain(path)

    assert read(rows) == gain(lambda a, b: np.where(a + b < 5, 10 + a + 2 * b, math.inf))
    for wrong, words in [
        (rows[1:], "has no row for"),
        (rows * 2, "same state"),
        ([*rows, "0,9,5"], "no state"),
    ]:
        with pytest.raises(tl.InputError, match=words):
            read(wrong)


def test_an_edited_table_is_never_lost(tmp_path):
    def names():
        return sorted(str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*.csv"))

    card = tl.optimize(LINE, policy="rule", out=tmp_path)
    written = (tmp_path / "rule.csv").read_text("utf-8")
    assert ",'=Dry," in written
    tl.optimize(LINE, policy="rule", out=tmp_path)
    assert names() == ["prices.csv", "rule.csv"]
    (tmp_path / "rule.csv").write_text(CARD, "utf-8")
    tl.evaluate(LINE, prices=tmp_path / "rule.csv", out=tmp_path)
    assert names() == ["earlier-1/prices.csv", "rule.csv"]
    tl.save_result(card, tmp_path, force=True)
    assert (tmp_path / "rule.kept.csv").read_text("utf-8") == CARD
    assert (tmp_path / "rule.csv").read_text("utf-8") == written
    tl.optimize(LINE, policy="static", out=tmp_path, force=True)
    assert names() == ["earlier-1/prices.csv", "rule.kept.csv"]


def test_a_large_line_has_only_its_card(tmp_path, monkeypatch):
    monkeypatch.setattr(price_tables, "MOST_STATES", 10)
    card = tl.optimize(LINE, policy="rule", out=tmp_path)
    assert [path.name for path in tmp_path.glob("*.csv")] == ["rule.csv"]
    assert "reward.mtx" in tl.export(LINE, tmp_path / "chain", prices=tmp_path / "rule.csv")["files"]
    assert gain(tmp_path / "rule.csv") == pytest.approx(card.gain, rel=1e-12)


def test_the_stored_sample_opens():
    card = tl.load_result(SAMPLE)
    assert card.gain == pytest.approx(enumerated_gain(MODEL, card.rule), rel=1e-9)
    for name in ("rule.csv", "prices.csv"):
        assert gain(SAMPLE / name, card.model) == pytest.approx(card.gain, rel=1e-9)
    assert list(tl.plot(card)) == ["price-map"]


def test_the_commands(tmp_path):
    model = tmp_path / "line.json"
    model.write_text(json.dumps(MODEL))
    found = keys(run("compare", model, "--rule", "--price", 12, "--out", tmp_path, "--json"))
    again = keys(run("evaluate", model, "--prices", tmp_path / "rule.csv", "--json"))
    assert again["gain"] == pytest.approx(enumerated_gain(MODEL, found["rule"]), rel=1e-9)
    assert found["current"]["price"] == 12
    refused(run("evaluate", model, "--prices", tmp_path / "rules.csv"), "did you mean rule.csv")
