"""Lines with phases, long repairs or many kinds of move. The gains are from chains of customers and servers
that were enumerated one by one."""

import pickle

import numpy as np
import pytest

import tandemlab as tl

pytestmark = pytest.mark.filterwarnings("ignore:the blocking")


def line_of(arrival_rate, *stations, prices=None, blocking="after-service"):
    customers = tl.Customers(arrival_rate=arrival_rate, reservation_price=tl.Exponential(15), prices=prices)
    return tl.Line(stations=stations, customers=customers, blocking=blocking)


def repaired_slowly(first, second):
    return line_of(
        0.9,
        {"rate": 1, "service_scv": 0.5, "buffer": first, "holding_cost": 0.03}
        | {"failure_rate": 1 / 170, "repair_rate": 1 / 3},
        {
            "rate": 1,
            "service_scv": 0.25,
            "buffer": second,
            "failure_rate": 1 / 60_000,
            "repair_rate": 1 / 900,
        },
        prices=[38, 49],
    )


def test_phases_and_long_repairs_in_light_load():
    line = repaired_slowly(80, 45)
    best, one_price = tl.optimize(line), tl.evaluate(line, 38)
    assert (best.gain, one_price.gain) == pytest.approx((2.711857665799279, 2.7117665026958644), rel=1e-8)
    assert max(best.cycles, one_price.cycles) < 150


def test_longer_buffers_take_hardly_more_cycles():
    assert tl.optimize(repaired_slowly(240, 135)).cycles < 200


def test_the_generator_of_such_a_line_keeps_its_lumps_in_a_pickle():
    generator = pickle.loads(pickle.dumps(repaired_slowly(80, 45).generator(38)))
    mean = tl.average_reward(generator, np.arange(generator.box[-1]))
    assert mean.cycles < 150
    assert mean.gain == pytest.approx(
        np.sum(tl.stationary(generator) * np.arange(generator.box[-1])), rel=1e-7
    )


def test_a_tail_that_reaches_the_floor_behind_a_fast_station():
    fast, slow = (
        {"rate": 9.9, "service_scv": 0.5, "buffer": 10},
        {"rate": 1.2, "service_scv": 0.25, "buffer": 1500},
    )
    found = tl.evaluate(line_of(0.76, fast, slow, blocking="before-service"), 15, method="krylov")
    assert (found.gain, found.stage) == (pytest.approx(15 * 0.76 / np.e, rel=1e-8), "cycles")


def test_impossible_modes_beside_a_much_faster_station():
    fast = {"rate": 1.4, "servers": 2, "service_scv": 0.5, "buffer": 0}
    slow = {
        "rate": 0.16,
        "servers": 6,
        "service_scv": 20,
        "buffer": 150,
        "failure_rate": 7e-5,
        "repair_rate": 3e-3,
    }
    found = tl.throughput(tl.Line(stations=[fast, slow]), method="krylov")
    assert found.throughput == pytest.approx(6 * 0.16 / (1 + 7e-5 / 3e-3), rel=1e-7)
    assert found.cycles < 150


def test_six_bays_with_ten_phases_each():
    bays = {"rate": 1 / 6, "buffer": 4, "servers": 6, "service_scv": 0.1}
    assert tl.evaluate(line_of(3, bays), 20).gain == pytest.approx(15.360975754514316, rel=1e-8)


def test_prices_by_state_where_impossible_modes_run_on_for_a_thousand_cells():
    pair = {"rate": 0.475, "servers": 2, "buffer": 20, "service_scv": 0.02}
    line = line_of(1.66, pair, {"rate": 0.568, "buffer": 0}, blocking="before-service")
    by_state = tl.evaluate(line, prices=np.full((1, *line.shape), 12.0))
    assert by_state.gain == pytest.approx(tl.evaluate(line, 12).gain, rel=2e-8)
    assert by_state.cycles < 300


def test_phases_that_stand_still_during_a_long_repair_downstream():
    stations = [
        {"rate": 1.35, "buffer": 2, "service_scv": 1 / 3},
        {"rate": 1.3, "buffer": 196, "service_scv": 1 / 3, "repair_rate": 0.0017, "failure_rate": 0.00014},
        {"rate": 1.3, "buffer": 0, "repair_rate": 0.0085, "failure_rate": 0.00044},
    ]
    line = line_of(1.87, *stations, blocking="before-service")
    found = tl.evaluate(line, 15, method="krylov")
    assert found.gain == pytest.approx(tl.evaluate(line, 15, method="direct").gain, rel=1e-8)
    assert found.cycles < 300
