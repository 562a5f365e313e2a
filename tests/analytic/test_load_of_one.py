"""An unbounded queue whose load is 1 as typed is unstable, whichever way its rates are rounded."""

import math

import pytest

import tandemlab as tl
from tandemlab import analytic


def queue(rates, prices=None, **station):
    classes = [{"arrival_rate": r, "reservation_price": tl.Uniform(10, 20), "prices": prices} for r in rates]
    return tl.Line(stations={"buffer": "inf", **station}, customers=classes)


CRITICAL = [
    ([0.3], {"mean_service_time": 10, "servers": 3}),
    ([0.7, 0.1], {"rate": 0.8}),
    ([0.1, 0.2], {"rate": 0.3}),
    ([0.1] * 10, {"rate": 1}),
    ([3], {"rate": 2.1, "join_probability": [1, 0.7]}),
    ([1], {"rate": 1}),
]


@pytest.mark.parametrize(("rates", "station"), CRITICAL)
def test_every_call_finds_it_unstable(rates, station):
    line = queue(rates, **station)
    for call in (
        lambda: tl.evaluate(line, 10),
        lambda: tl.evaluate(line, prices=[[15, 10]] * len(rates)),
        lambda: tl.optimize(line, policy="simple"),
        lambda: tl.optimize(queue(rates, [10], **station), policy="static"),
        lambda: tl.optimize(queue(rates, [10], **station)),
        lambda: analytic.static_law(line, 10, 5),
        lambda: analytic.discipline_gains(line, [15, 10]),
    ):
        with pytest.raises(tl.InputError, match="unstable"):
            call()
    assert not analytic.has_uniform_asymptotics(line)
    assert tl.bounds(line, 10).blocking_bound is None


@pytest.mark.parametrize("prices", [None, [10, 15]])
@pytest.mark.parametrize("rate", [0.3, 3 * 0.1])
def test_no_dynamic_prices_are_best_if_the_gain_needs_that_load(rate, prices):
    with pytest.raises(tl.InputError, match="the gain rises to 3 as the load nears 1"):
        tl.optimize(queue([rate], prices, mean_service_time=10, servers=3))


def test_costs_that_level_off_near_that_load():
    def line(rate):
        customers = {"arrival_rate": rate, "reservation_price": tl.Uniform(10, 12)}
        return tl.Line(
            stations={"rate": 1, "buffer": "inf", "holding_cost": [0, 0.1, 0.2]}, customers=customers
        )

    with pytest.raises(tl.InputError, match=r"the gain rises to 9\.8 as the load nears 1"):
        tl.optimize(line(1))
    # Everyone pays 10, so the queue is geometric.
    load = 1 - 1e-8
    cost = 0.1 * load * (1 - load) + 0.2 * load**2
    assert tl.optimize(line(load)).gain == pytest.approx(10 * load - cost, rel=1e-12)


def test_dynamic_prices_that_stay_below_that_load_are_found():
    line = queue([0.3], mean_service_time=10, servers=3, holding_cost=[0, 1, 2])
    assert tl.optimize(line).gain == pytest.approx(tl.optimize(line.with_buffer(400)).gain, rel=1e-7)
    assert tl.compare(line, price=10).current.gain is None


def test_the_closed_forms_agree():
    line = queue([0.3], rate=3 * 0.1, holding_cost=1)
    assert analytic.holding_price_bounds(line)[1] == math.inf
    assert tl.PhaseTypeQueue.hypoexponential(0.3, [3 * 0.1]).decay_rate is None
    assert analytic.observable_asymptotics(tl.ObservableQueue(3 * 0.1, 0.3, 50, 0.3))[0] == pytest.approx(10)
    with pytest.raises(tl.InputError, match="unstable"):
        analytic.discrete_time_law(tl.DiscreteTimeQueue(0.7, 0.07, 20, 1), 0.1, 3)
    # The sojourn at which a customer is indifferent is 1e20 slots.
    patient = analytic.discrete_time_equilibrium(tl.DiscreteTimeQueue(0.3, 0.3, 1, 1e-40), 1e-40)
    assert patient.price_per_slot == pytest.approx(1e-60, rel=1e-9, abs=0)


def test_a_load_just_below_1_is_still_solved():
    found = analytic.static_measures(queue([1 - 2**-33], rate=1), 10)
    assert found.mean_sojourn_time == pytest.approx(2**33)
