"""Quantiles of the sojourn time, against closed forms, a customer followed state by state, and Ciw."""

import math
from itertools import pairwise

import ciw
import numpy as np
import pytest
import tagged
from numpy.testing import assert_allclose
from scipy import stats

import tandemlab as tl
from tandemlab.pricing.sojourn import line as methods
from tandemlab.pricing.sojourn.laguerre import Stiffness
from tandemlab.reports.tables import describe

# At a price of 10, half of them buy.
CUSTOMERS = {"arrival_rate": 2, "reservation_price": tl.Uniform(0, 20)}
FAILING = {"failure_rate": 0.1, "repair_rate": 0.4}
LEVELS = [0.01, 0.5, 0.95, 0.99999]


def line_of(*stations, customers=CUSTOMERS, **keys):
    return tl.Line(stations=stations, customers=customers, **keys)


def quantiles(line, levels=LEVELS, price=10, **options):
    return tl.evaluate(line, price, quantiles=levels, **options).sojourn_quantiles


@pytest.fixture(params=["ticks", "squares", "series"])
def either_method(request, monkeypatch):
    monkeypatch.setattr(methods.Sojourns, "_method", lambda *given: request.param)
    # The series then takes over before most have left.
    monkeypatch.setattr(Stiffness, "lead", 0.8)


def test_a_long_line_of_equal_stations_is_erlang_in_both_tails():
    # With unbounded buffers, her times at the stations are independent, of rate μ − λ.
    levels = np.array([1e-12, 1e-4, 0.5, 1 - 2.0**-13, 1 - 2.0**-39])
    found = quantiles(line_of(*[{"rate": 5, "buffer": 45}] * 2), levels)
    exact = stats.gamma(2, scale=1 / 4)
    assert_allclose(found, [*exact.ppf(levels[:3]), *exact.isf(1 - levels[3:])], rtol=1e-7)


@pytest.mark.parametrize("buffer", [200, "inf"])
@pytest.mark.parametrize("given", [{"price": 10}, {"price": None, "prices": [[10]]}])
def test_one_server_gives_an_exponential_time(buffer, given):
    found = quantiles(line_of({"rate": 3, "buffer": buffer}), **given)
    assert_allclose(found, stats.expon(scale=1 / 2).ppf(LEVELS), rtol=1e-8)


def test_without_a_queue_the_time_is_one_service():
    found = quantiles(line_of({"rate": 2, "buffer": 0, "service_scv": 1 / 3}))
    assert_allclose(found, stats.gamma(3, scale=1 / 6).ppf(LEVELS), rtol=1e-8)
    assert quantiles(line_of({"rate": 2, "buffer": 0, "service_scv": 0})) == (0.5,) * 4


@pytest.mark.parametrize("blocking", ["before-service", "after-service"])
def test_a_real_line_with_classes_and_prices_by_state(blocking, either_method):
    line = line_of(
        {"rate": 2, "buffer": 2, "service_scv": 0.5, "join_probability": [1, 0.6]},
        {"rate_by_occupancy": [3, 3], "buffer": 0},
        {"rate": 1.5, "buffer": 0, **FAILING},
        customers=[CUSTOMERS, CUSTOMERS | {"arrival_rate": 1}],
        blocking=blocking,
    )
    found = quantiles(
        line, price=None, prices=lambda a, b, c: [8 + 2 * a + b, np.where(a + c < 2, 10, np.inf)]
    )
    true = tagged.quantiles(line, lambda a, b, c: (12 - 2 * a - b) / 10 + (a + c < 2) / 2, LEVELS)
    assert_allclose(found, true, rtol=1e-8)


def test_ciw_sees_these_shares_leave_in_time():
    stations = [{"rate": 1.5, "buffer": 3, "service_scv": 0.5}, {"rate": 1.3, "buffer": 0}]
    line, levels = line_of(*stations, blocking="after-service"), [0.1, 0.5, 0.9, 0.99]
    ciw.seed(1)
    simulation = ciw.Simulation(
        ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(1), None],
            service_distributions=[ciw.dists.Erlang(3, 2), ciw.dists.Exponential(1.3)],
            routing=[[0.0, 1.0], [0.0, 0.0]],
            number_of_servers=[1, 1],
            queue_capacities=[3, 0],
        )
    )
    simulation.simulate_until_max_time(12_000)
    visits = (one.data_records for one in simulation.nodes[-1].all_individuals)
    times = np.array([seen[1].exit_date - seen[0].arrival_date for seen in visits if len(seen) == 2])
    batches = np.array_split(times[200:], 20)

    def within_interval(line):
        found = quantiles(line, levels)
        shares = np.array([(batch[:, None] <= found).mean(axis=0) for batch in batches])
        return abs(shares.mean(axis=0) - levels) <= stats.t.ppf(0.9995, 19) * stats.sem(shares)

    assert within_interval(line).all()
    assert not within_interval(line.replace({"blocking": "before-service"})).any()


def test_long_repairs_take_a_short_series_and_no_long_stepping(monkeypatch):
    rare = {"mean_time_to_failure": 4e4, "mean_time_to_repair": 2e3, "service_scv": 0.5}
    line = line_of(
        {"rate": 40, "buffer": 1, **rare}, {"rate": 1.2, "buffer": 2, **rare}, {"rate": 2, "buffer": 1}
    )
    levels, made, series = [0.001, 0.5, 0.95, 0.99999], [], methods.Series
    monkeypatch.setattr(methods, "Series", lambda *given: made.append(series(*given)) or made[-1])
    monkeypatch.setattr(methods, "SPARSEST", 0)
    found = quantiles(line, levels)
    assert 0 < len(made[0]._terms) < 1000 and found[-1] > 500
    monkeypatch.setattr(methods.Sojourns, "_method", lambda *given: "squares")
    assert_allclose(found, quantiles(line, levels), rtol=1e-8)


@pytest.mark.parametrize("limit", ["memory_per_rank", "process_memory"])
def test_without_room_for_the_factors_ticks_take_over(monkeypatch, limit):
    line = line_of(*[{"rate": 2, "buffer": 30, "failure_rate": 1e-4, "repair_rate": 1e-3}] * 2)
    made, series = [], methods.Series
    monkeypatch.setattr(methods, "Series", lambda *given: made.append(series(*given)) or made[-1])
    monkeypatch.setattr(methods, "SERIES_SET_UP", 0)
    roomy = quantiles(line, [0.5, 0.99])
    monkeypatch.setattr(methods, limit, lambda *_: methods.BASE_BYTES)
    assert_allclose(quantiles(line, [0.5, 0.99]), roomy, rtol=1e-7)
    assert len(made) == 1


def test_a_station_that_takes_no_time_only_adds_its_places():
    stiff = line_of({"rate": 1e12, "buffer": 3}, {"rate": 1.2, "buffer": 4})
    assert_allclose(quantiles(stiff), quantiles(line_of({"rate": 1.2, "buffer": 8})), rtol=1e-8)


@pytest.mark.parametrize(
    ("stations", "words"),
    [
        ([{"rate": 1, "buffer": 2}, {"rate": 1, "buffer": 2, "servers": 2}], "stations.2.servers.*overtake"),
        ([{"rate_by_occupancy": [1, 2], "buffer": 2}], "rate_by_occupancy.*come later"),
        ([{"rate": 1, "buffer": 2, "reneging_rate": 1}], "reneging_rate.*order"),
        ([{"rate": 3, "buffer": "inf", "service_scv": 2}], "buffer.*no quantiles"),
        ([{"rate": 1e7, "buffer": 99}, {"rate": 1, "buffer": 99}], "too stiff"),
        (
            [
                {"rate": 2, "buffer": 999},
                {"rate": 2, "buffer": 999, "failure_rate": 1e-9, "repair_rate": 1e-7},
            ],
            "too stiff",
        ),
    ],
)
def test_a_refusal_says_why_before_any_solve(stations, words, monkeypatch):
    monkeypatch.setattr(
        "tandemlab.pricing.evaluation.solve", lambda *given, **keys: pytest.fail("it was solved")
    )
    with pytest.raises(tl.InputError, match=words):
        quantiles(line_of(*stations))


def test_a_long_stay_is_refused_before_any_step(monkeypatch):
    monkeypatch.setattr(methods, "by_stepping", lambda *given: pytest.fail("it took steps"))
    with pytest.raises(tl.TooLargeError, match="too stiff"):
        quantiles(line_of({"rate": 1e3, "buffer": 0}, {"rate": 0.5, "buffer": 3000}))


@pytest.mark.parametrize("levels", ["95", "0.5,", [], 0, 1, math.nan, 1e-13, [0.5] * 201])
def test_bad_levels(levels):
    with pytest.raises(tl.InputError, match="quantiles"):
        quantiles(line_of({"rate": 1, "buffer": 1}), levels)


def test_nobody_enters():
    with pytest.warns(tl.AccuracyWarning, match="nobody enters"):
        assert quantiles(line_of(*[{"rate": 1, "buffer": 1}] * 2), price=20) is None


@pytest.mark.parametrize("method", ["direct", "krylov"])
def test_stopped_at_every_chance_it_ends_with_the_same_answer(method, either_method, tmp_path):
    line = line_of({"rate": 2, "buffer": 3}, {"rate": 1.5, "buffer": 2})
    tasks = []
    for _ in range(60):
        try:
            found = quantiles(line, method=method, out=tmp_path, time_limit=0, progress=tasks.append)
            break
        except tl.Stopped:
            tasks.append(None)
    assert any(a and a.task == methods.TASK and not b for a, b in pairwise(tasks))
    assert_allclose(found, quantiles(line), rtol=1e-7)


def test_the_table_the_folder_and_the_picture(tmp_path):
    line = line_of({"rate": 3, "buffer": "inf"})
    result = tl.evaluate(line, 10, quantiles=[0.95, 0.5], out=tmp_path)
    assert describe(result).split("leave within")[1].split()[:4] == ["95%", "1.49787", "50%", "0.346574"]
    stored = tl.load_result(tmp_path)
    assert stored.to_dict() == result.to_dict()
    curve, marks, _ = tl.plot(stored)["sojourn-times"].axes[1].lines
    assert_allclose(curve.get_ydata(), np.exp(-2 * curve.get_xdata()), rtol=1e-5)
    assert_allclose(marks.get_xdata(), result.sojourn_quantiles)
