"""Static prices of lines with several stations, against brute force on enumerated chains."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from enumerated import line_chain, stationary_law, tandem
from scipy import stats
from scipy.optimize import minimize

import tandemlab as tl
from tandemlab.errors import Stopped
from tandemlab.pricing.dispatch import run_compare
from tandemlab.pricing.static.ceilings import Ceiling
from tandemlab.pricing.static.probes import Prober
from tandemlab.solvers.job import Job, Settings
from tandemlab.solvers.journal import CARRY_ON, STOP, Journal

METHODS = ["auto", "krylov"]


def gain_at(line, prices):
    matrix, reward = line_chain(line, np.reshape(prices, (-1, *[1] * len(line.shape))))
    return stationary_law(matrix) @ reward


def random_stations(rng):
    cost = rng.choice([0, 0.5, 20])
    stations = [
        {
            "rate": rng.uniform(0.5, 4),
            "buffer": rng.integers(3),
            "servers": rng.integers(1, 3),
            "holding_cost": cost * rng.random(),
        }
        for _ in range(2)
    ]
    if rng.random() < 0.4:
        stations[0]["join_probability"] = rng.uniform(0.1, 1, 3)
    return stations


def random_class(rng, menu):
    laws = [tl.Exponential(5), tl.Uniform(2, 9), tl.Normal(6, 1), tl.Empirical(rng.lognormal(1, 1, 9))]
    return tl.Customers(
        arrival_rate=10 ** rng.uniform(-0.5, 1.5),
        reservation_price=laws[rng.integers(len(laws))],
        prices=rng.uniform(0, 14, menu),
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(12))
def test_menus_of_several_classes_match_brute_force(seed, method):
    rng = np.random.default_rng(seed)
    count = 1 + seed % 3
    classes = [random_class(rng, [40, 8, 4][count - 1]) for _ in range(count)]
    line = tl.Line(stations=random_stations(rng), customers=classes)
    most = max(gain_at(line, prices) for prices in itertools.product(*(c.prices for c in classes)))
    best = tl.optimize(line, policy="static", method=method)
    assert best.gain == pytest.approx(most, rel=2e-8, abs=1e-12)
    assert gain_at(line, best.price) == pytest.approx(most, rel=2e-8, abs=1e-12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(4))
def test_continuous_prices_of_two_classes_match_a_general_optimizer(seed, method):
    stations = [{"rate": 2, "buffer": 2, "holding_cost": seed}, {"rate": 1 + seed, "buffer": 1}]
    laws = tl.Exponential(5), tl.Gamma(2, 3)
    line = tl.Line(
        stations=stations, customers=[tl.Customers(arrival_rate=4, reservation_price=x) for x in laws]
    )
    found = minimize(lambda a: -gain_at(line, a), [8, 8], method="Nelder-Mead", tol=1e-9)
    best = tl.optimize(line, policy="static", method=method)
    assert best.price == pytest.approx(found.x, rel=1e-5)
    assert best.gain == pytest.approx(-found.fun, rel=1e-9)


@pytest.mark.parametrize(("arrival_rate", "peak"), [(0.5, (2, 3)), (8, (9, 10))])
def test_the_higher_of_two_peaks_is_found(arrival_rate, peak):
    law = stats.rv_histogram(([9, 0, 1], [2, 3, 9, 10]), density=False)()
    line = tandem([2, 2], [1, 1], arrival_rate, law, prices=None)
    best = tl.optimize(line, policy="static")
    assert peak[0] - 1e-9 <= best.price <= peak[1]
    assert best.gain >= max(gain_at(line, price) for price in np.linspace(0, 10, 101)) - 1e-12


def test_observed_prices_are_searched_without_a_menu():
    values = np.random.default_rng(1).lognormal(1, 0.8, 400)
    line = tandem([2, 3], [1, 1], 9, tl.Empirical(values), prices=None, holding_cost=0.4)
    assert tl.optimize(line, policy="static").price == max(values, key=lambda price: gain_at(line, price))


@pytest.mark.filterwarnings("ignore:the blocking")
def test_a_line_whose_costs_and_rates_fall_with_occupancy():
    stations = [
        {"rate_by_occupancy": [3, 1, 2], "buffer": 2, "holding_cost": [5, 1, 6, 0]},
        {"rate": 1.5, "buffer": 0, "holding_cost": [3, 0.5]},
    ]
    menu = [0.1, 1.2, 2.3, 4.3, 4.8, 6.4, 8.1, 8.7, 12.8]
    line = tl.Line(stations=stations, customers=tandem([1], [0], 2, tl.Normal(4.5, 0.37), menu).customers)
    assert tl.optimize(line, policy="static").price == max(menu, key=lambda a: tl.evaluate(line, a).gain)


def test_the_optimum_at_the_knee_of_a_long_buffer():
    line = tandem([8, 8], [2000, 2], 60, prices=None)
    best = tl.optimize(line, policy="static")
    assert all(tl.evaluate(line, best.price * (1 + step)).gain < best.gain for step in (-1e-6, 1e-6))


@pytest.mark.parametrize("method", METHODS)
def test_closing_the_line(method):
    def best(prices):
        line = tandem([2, 2], [1, 1], 5, tl.Uniform(0, 10), prices, holding_cost=100)
        return tl.optimize(line, policy="static", method=method)

    assert (best(None).price, best(None).gain) == (10, 0)
    assert (best([3, 10, 12, 15]).price, best([3, 10, 12, 15]).gain) == (15, 0)
    assert best([3, 9]).price == 9
    assert best([3, 9]).gain < 0


def test_a_tie_goes_to_the_highest_price():
    # Both prices bring a revenue of 24, and with this buffer nobody is ever blocked.
    line = tandem([100, 100], [30, 5], 10, tl.Uniform(0, 10), [4, 6])
    assert [tl.optimize(line, policy="static", method=method).price for method in METHODS] == [6, 6]


def test_the_simple_price_ignores_the_line():
    line = tandem([8, 8], [2, 1], 60)
    simple = tl.optimize(line, policy="simple")
    assert (simple.price, simple.pricing, simple.price_at((0, 0))) == (500, "simple", 500)
    assert simple.gain == pytest.approx(gain_at(line, 500), rel=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_ceilings_are_never_below_the_gain(seed):
    rng = np.random.default_rng(seed)
    line = tl.Line(stations=random_stations(rng), customers=random_class(rng, 30))
    prices = np.array(line.customers[0].prices)[::-1]
    rates, prober = line.customers[0].demand(prices), Prober(line, Job(), "test")
    probes = [prober.probe(x, x * a, 1e-8) for x, a in zip([0, *rates[::7]], [0, *prices[::7]], strict=True)]
    ceilings = Ceiling(prober.traits, probes).proved(rates, rates * prices)
    assert np.all(ceilings >= np.array([gain_at(line, price) for price in prices]) - 1e-11)


def test_bounds_spare_most_of_a_menu_its_solve():
    tasks = set()
    line = tandem([8, 9, 7], [8, 8, 8], 18, prices=range(100, 2000, 50))
    best = tl.optimize(line, policy="static", method="krylov", progress=lambda report: tasks.add(report.task))
    assert best.price == max(range(100, 2000, 50), key=lambda price: tl.evaluate(line, price).gain)
    assert 2 <= len(tasks) <= 8


class Interrupter:
    """A keeper that stops the job at its `patience`-th look, and holds the snapshot as a file would."""

    def __init__(self, patience):
        self.patience, self.snapshot, self.looks = patience, None, 0

    def request(self):
        self.looks += 1
        return CARRY_ON if self.looks % self.patience else STOP

    def save(self, team, snapshot):
        arrays = {name: tl.StateArray.of(np.array(array)) for name, array in snapshot.arrays.items()}
        self.snapshot = replace(snapshot, arrays=arrays, records=json.loads(json.dumps(snapshot.records)))

    def restore(self):
        return self.snapshot


@pytest.mark.parametrize("cost", [0, 20])
def test_a_comparison_that_is_stopped_again_and_again_gets_there(cost):
    line = tandem([8, 9, 7], [6, 6, 6], 18, prices=None, holding_cost=cost)
    keeper, results = Interrupter(25), []
    while not results and keeper.looks < 5000:
        try:
            results.append(
                run_compare(line, Job(settings=Settings(method="krylov"), journal=Journal(keeper)))
            )
        except Stopped:
            continue
    whole = tl.compare(line, method="krylov")
    assert keeper.looks > 75
    assert results[0].cycles < whole.cycles / 3
    assert results[0].static.price == pytest.approx(whole.static.price, rel=1e-5)
    assert results[0].static.gain == pytest.approx(whole.static.gain, rel=1e-8)


@pytest.mark.parametrize("policy", ["static", "simple"])
@pytest.mark.parametrize(("stations", "cost"), [(1, 20), (2, 20), (2, 3000)])
def test_the_best_buffer_matches_trying_each(policy, stations, cost):
    line = tandem([8] * stations, [0, 2][:stations], 30, prices=[500, 700, 900, 1100], holding_cost=cost)
    gains = [tl.optimize(line.with_buffer(buffer), policy=policy).gain for buffer in range(60)]
    best = tl.optimize(line, policy=policy, choose_buffer=True)
    assert best.buffer == np.argmax(gains) == best.model.stations[0].buffer
    assert best.gain == pytest.approx(max(gains), rel=1e-12)
    assert best.policy.shape[1] == best.buffer + 2


def test_requests_that_make_no_sense_are_refused():
    line = tandem([8, 8], [2, 1], 20)
    with pytest.raises(tl.InputError, match="more is always better"):
        tl.optimize(line, policy="static", choose_buffer=True)
    with pytest.raises(tl.InputError, match="--policy static"):
        tl.optimize(line, choose_buffer=True)
    with pytest.raises(tl.InputError, match="dynamic, static, simple"):
        tl.optimize(line, policy="flat")
    with pytest.raises(tl.InputError, match=r"tandemlab\.load"):
        tl.optimize("line.toml")
    with pytest.raises(tl.TooLargeError):
        tl.optimize(replace(line, stations=line.stations * 20), policy="static")
