"""Derivatives against finite differences and closed forms, and the table of where to invest."""

import math
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import tandemlab as tl
from tandemlab.design import derivatives
from tandemlab.reports.sensitivity import Change, ranked, verdict
from tandemlab.reports.tables import describe

CUSTOMERS = {"arrival_rate": 2, "reservation_price": tl.Uniform(0, 20)}
MENU = {"arrival_rate": 1.5, "reservation_price": tl.Exponential(12), "prices": [8, 12, 17, 25]}
FAILING = {"failure_rate": 0.1, "repair_rate": 0.4}
REAL = [
    {"rate": 1, "servers": 2, "buffer": 1, "service_scv": 0.5, "join_probability": [1, 0.9, 0.5]},
    {"rate": 1.5, "buffer": 1, "holding_cost": 0.7, **FAILING},
]


def line_of(*stations, customers=CUSTOMERS, **keys):
    return tl.Line(stations=stations, customers=customers, **keys)


LINES = {
    "paused": line_of(*REAL, customers=[CUSTOMERS, MENU]),
    "blocked": line_of(*REAL, customers=MENU, blocking="after-service"),
    "reneging": line_of({"rate": 0.6, "servers": 2, "buffer": 4, "reneging_rate": 0.3}),
    "unbounded": line_of({"rate": 3, "buffer": "inf", "holding_cost": 2}),
}


def value(line, goal):
    if goal == "throughput":
        return tl.throughput(line, tol=1e-11).throughput
    if goal == "price":
        return tl.evaluate(line, [9] * len(line.customers), tol=1e-11).gain
    return tl.optimize(line, tol=1e-11).gain


def sensitivity(line, goal, **options):
    price = [9] * len(line.customers) if goal == "price" else None
    return tl.sensitivity(line, price, objective=goal if goal == "throughput" else None, **options)


@pytest.mark.parametrize("goal", ["dynamic", "price", "throughput"])
@pytest.mark.parametrize("name", LINES)
def test_against_finite_differences(name, goal):
    line = LINES[name]
    found, by_cycles = sensitivity(line, goal), sensitivity(line, goal, method="krylov", differences=False)
    assert found.value == pytest.approx(value(line, goal), rel=1e-8)
    for part, records, keys in (
        ("stations", line.stations, ("rate", "failure_rate", "repair_rate")),
        ("customers", line.customers, ("arrival_rate",)),
    ):
        for k, key, rate in ((k, key, getattr(r, key)) for k, r in enumerate(records) for key in keys):
            if not rate:
                assert not getattr(found, f"by_{key}")[k]
                continue
            path = f"{part}.{k + 1}.{key}"
            up, down = (value(line.replace({path: rate * (1 + step)}), goal) for step in (1e-4, -1e-4))
            slope, other = (rate * getattr(one, f"by_{key}")[k] for one in (found, by_cycles))
            assert slope == pytest.approx((up - down) / 2e-4, abs=1e-6 * found.value)
            assert abs(slope - other) <= found.resolution + by_cycles.resolution < 1e-4 * found.value
    for j, station in enumerate(line.stations):
        for key, worths in (("buffer", found.one_more_place), ("servers", found.one_more_server)):
            if getattr(station, key) < math.inf:
                more = value(line.replace({f"stations.{j + 1}.{key}": getattr(station, key) + 1}), goal)
                assert worths[j] == pytest.approx(more - found.value, abs=1e-7 * found.value)


def test_an_unbounded_queue_has_the_derivatives_of_its_formula():
    # The gain is 10 λ − 2 λ / (μ − λ), with λ = 1 of the 2 who come.
    found = tl.sensitivity(LINES["unbounded"], 10)
    assert_allclose([*found.by_rate, *found.by_arrival_rate], [2 / 4, (10 - 2 * 3 / 4) / 2], rtol=1e-9)
    assert found.one_more_place == (None,)
    assert "its buffer is unbounded" in describe(found)


def test_reneging_without_a_waiting_room_leaves_the_derivatives_of_phases_alone():
    station = {"buffer": 0, "servers": 2, "service_scv": 0.5, "reneging_rate": 1}
    low, high = (tl.optimize(line_of(station | {"rate": rate}), tol=1e-11).gain for rate in (1.299, 1.301))
    found = tl.sensitivity(line_of(station | {"rate": 1.3}), differences=False)
    assert found.by_rate[0] == pytest.approx((high - low) / 0.002, rel=1e-5)


def test_a_place_counts_at_a_saturated_station_whose_rate_it_changes():
    found = tl.sensitivity(line_of({"rate_by_occupancy": [2, 3], "buffer": 0}), objective="throughput")
    assert (found.value, *found.by_rate, *found.one_more_place) == pytest.approx((2, 1, 1))
    assert found.one_more_server == (None,)
    assert "+1 place" in describe(found)


@pytest.mark.parametrize("method", ["direct", "krylov"])
def test_a_tie_between_prices_is_called_a_kink(method):
    def line(rate):
        return line_of({"rate": rate, "buffer": 0}, customers=CUSTOMERS | {"prices": [10, 15]})

    # The two gains are 10 μ / (μ + 1) and 7.5 μ / (μ + 0.5), which cross at μ = 1.
    with pytest.warns(tl.AccuracyWarning, match="kink"):
        found = tl.sensitivity(line(1), method=method)
    for side in (10 / 4, 7.5 * 0.5 / 1.5**2):
        assert abs(found.by_rate[0] - side) <= found.resolution < 1
    for rate, exact in ((1 + 1e-6, 10 / 4), (1 - 1e-6, 7.5 * 0.5 / 1.5**2)):
        near = tl.sensitivity(line(rate), method=method)
        assert not near.warnings
        assert near.by_rate[0] == pytest.approx(exact, rel=1e-5)


def test_a_tie_in_one_state_of_a_line():
    def line(rate):
        return line_of({"rate": rate, "buffer": 2}, {"rate": 1, "buffer": 1}, customers=MENU)

    def price(rate):
        return tl.optimize(line(rate), tol=1e-13).price_at((1, 0))

    tie = brentq(lambda rate: price(rate) - 14, 0.5, 20, xtol=1e-14)
    with pytest.warns(tl.AccuracyWarning, match="kink"):
        found = tl.sensitivity(line(tie), differences=False)
    for step in (-1e-5, 1e-5):
        side = (value(line(tie * (1 + step)), "dynamic") - found.value) / step
        assert abs(tie * found.by_rate[0] - side) <= found.resolution + 1e-4


@pytest.mark.filterwarnings("ignore::tandemlab.AccuracyWarning")
def test_without_a_bias_there_are_no_derivatives():
    with pytest.raises(tl.ConvergenceError, match="round-off in the bias"):
        tl.sensitivity(line_of({"rate_by_occupancy": [10] * 20 + [0.1], "buffer": 39}), 10)


def test_what_cannot_be_told_from_0_is_0():
    found = tl.sensitivity(line_of(*[{"rate": 100, "buffer": 12}] * 2), method="krylov")
    assert found.by_rate == found.one_more_place == found.one_more_server == (0, 0)
    assert verdict(found).startswith("No station is a bottleneck")
    texts = [Change("", "", 1.23456, error).text for error in (1e-9, 0.02, 0.2, 1, 2)]
    assert texts == ["+1.23", "+1.2", "+1", "about +1", "0"]


def test_the_bottleneck_goes_by_percent_and_may_be_shared():
    def stations(*rates):
        return [{"name": name, "rate": rate, "buffer": 1} for name, rate in zip("ABC", rates, strict=False)]

    found = tl.sensitivity(tl.Line(stations=stations(5, 1, 5), blocking="after-service"))
    assert verdict(found).startswith("The bottleneck is B: 10% more speed there adds about 0.09")
    assert [change[:2] for change in ranked(found)[:2]] == [("+1 server", "B"), ("+10% speed", "B")]
    mirrored = tl.sensitivity(tl.Line(stations=stations(1, 5, 1), blocking="after-service"))
    assert mirrored.bottlenecks == (1, 3)
    assert "shared by A and C" in verdict(mirrored)


def test_a_changed_line_that_cannot_be_solved_leaves_the_rest():
    found = tl.sensitivity(line_of({"rate": 2, "buffer": 0, "service_scv": 0}), 10)
    assert found.one_more_place == (None,)
    assert found.one_more_server == pytest.approx((10 * (1 / 3 - 1 / 13),))  # Erlang's formula
    assert "No figure for one more place" in describe(found)


@pytest.mark.parametrize(
    ("model", "given", "words"),
    [
        (LINES["blocked"], {"price": 9, "objective": "throughput"}, "no price affects it"),
        (LINES["blocked"], {"objective": "profit"}, "gain, throughput"),
        (tl.Line(stations=[{"rate": 1}]), {"price": 9}, "customers is missing"),
        (line_of({"rate": 0.5, "buffer": "inf"}), {"price": 9}, "unstable"),
    ],
)
def test_refusals(model, given, words):
    with pytest.raises(tl.InputError, match=words):
        tl.sensitivity(model, **given)


@pytest.mark.parametrize("goal", ["dynamic", "price"])
def test_stopped_at_every_chance_it_repeats_no_solve(goal, tmp_path, monkeypatch):
    line = line_of({"rate": 2, "buffer": 9}, {"rate": 1.5, "buffer": 8}, customers=MENU)
    whole, steps = sensitivity(line, goal, method="krylov"), []
    solve_on_box = derivatives.solve_on_box

    def counted(*given, **keys):
        found = solve_on_box(*given, **keys)
        steps.append(found.outcome.steps)
        return found

    monkeypatch.setattr(derivatives, "solve_on_box", counted)
    for _ in range(200):
        try:
            found = sensitivity(line, goal, method="krylov", out=tmp_path, time_limit=0)
            break
        except tl.Stopped:
            pass
    assert len(steps) > 2
    assert not any(steps[1:]), "the law's checkpoints keep the bias"
    for key in ("by_rate", "one_more_place", "one_more_server"):
        assert_allclose(getattr(found, key), getattr(whole, key), atol=1e-6 * whole.value)


def test_the_folder_and_the_picture(tmp_path):
    found = tl.sensitivity(LINES["blocked"], out=tmp_path)
    stored = tl.load_result(tmp_path)
    assert stored.to_dict() == found.to_dict()
    bars = sorted(tl.plot(stored)["investments"].axes[0].patches, key=lambda bar: bar.get_y())
    assert_allclose([bar.get_width() for bar in bars], [change.worth for change in ranked(found)])


def test_the_stored_samples_open():
    samples = Path(__file__).parents[1] / "storage" / "samples"
    stored = tl.load_result(samples / "sensitivity-1")
    again = tl.sensitivity(stored.model)
    for key in ("value", "by_rate", "by_repair_rate", "one_more_place", "one_more_server", "bottlenecks"):
        assert_allclose(getattr(stored, key), getattr(again, key), rtol=1e-5)
    stored = tl.load_result(samples / "quantiles-1")
    again = tl.evaluate(stored.model, stored.price, quantiles=stored.quantiles)
    assert_allclose(stored.sojourn_quantiles, again.sojourn_quantiles)
    assert "sojourn-times" in tl.plot(stored)
