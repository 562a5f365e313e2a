"""Lines under a discount and until a horizon, against chains whose customers and servers are listed."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from differential.line_reference import demand
from differential.real_reference import RealLine
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import tandemlab as tl

pytestmark = pytest.mark.filterwarnings("error::tandemlab.AccuracyWarning")

ANY_PRICE = {"arrival_rate": 20, "reservation_price": {"distribution": "exponential", "mean": 15}}
MENU = ANY_PRICE | {"prices": list(range(10, 41, 3))}
UNIFORM = {"arrival_rate": 6, "reservation_price": {"distribution": "uniform", "low": 5, "high": 60}}
PLAIN = {"stations": [{"rate": 8, "buffer": 4}, {"rate": 6, "buffer": 2}], "customers": [MENU]}
REAL = {
    "stations": [
        {"rate": 4, "buffer": 3, "servers": 2, "holding_cost": 1},
        {"rate": 7, "buffer": 1, "service_scv": 0.5, "failure_rate": 0.05, "repair_rate": 0.5},
    ],
    "blocking": "after-service",
    "customers": [ANY_PRICE],
}
LONG = {"stations": [{"rate": 8, "buffer": 98}] * 2, "customers": [MENU | {"arrival_rate": 30}]}
IMPATIENT = {"rate": 3, "buffer": 6, "servers": 2, "reneging_rate": 2, "holding_cost": 0.5}
MODELS = {
    "a menu": PLAIN,
    "failures and blocking after service": REAL,
    "three classes": PLAIN | {"customers": [MENU | {"arrival_rate": 4}, UNIFORM, ANY_PRICE]},
    "balking": PLAIN
    | {"stations": [{"rate": 8, "buffer": 4, "join_probability": [1, 0.8, 0.3]}, {"rate": 6, "buffer": 1}]},
    "reneging": {"stations": [IMPATIENT], "customers": [MENU]},
    "reneging at any price": {"stations": [IMPATIENT], "customers": [ANY_PRICE, UNIFORM]},
    "phases": {"stations": [{"rate": 3, "buffer": 2, "servers": 2, "service_scv": 4}], "customers": [MENU]},
    "no waiting places": {
        "stations": [{"rate": 3, "buffer": 0, "servers": 3, "service_scv": 0.5}],
        "customers": [MENU],
    },
    "costs that keep nearly all away": {
        "stations": [{"rate": 2, "buffer": 5, "holding_cost": 90}],
        "customers": [ANY_PRICE],
    },
}


class Listed:
    """A refund is booked when the customer enters, as the chance that she will not stay."""

    def __init__(self, model, prices=None):
        self.line, self.classes, self.prices = RealLine(model), model["customers"], prices
        chain, first, n = self.line.chain(), model["stations"][0], self.line.occupancies[0]
        moves = sp.csr_array((chain.rates, (chain.sources, chain.targets)), (chain.states,) * 2).toarray()
        servers, patience = first.get("servers", 1), first.get("reneging_rate", 0)
        if patience:
            moves[n[1:], n[:-1]] += patience * np.maximum(n[1:] - servers, 0)
        self.stay = 1 / (1 + np.maximum(n - servers + 1, 0) * patience / (servers * first["rate"]))
        self.services = moves - np.diag(moves.sum(axis=1))

    def quoted(self, values):
        if self.prices is not None:
            return np.broadcast_to(self.prices(*self.line.occupancies), (len(self.classes), len(values)))
        cost = (values - values[self.line.entries]) / self.stay
        return np.array([best_price(customers, cost) for customers in self.classes])

    def chain(self, values):
        """The generator and the rewards under the prices that go with these values."""
        prices, units = self.quoted(values), np.eye(len(values))
        rates = self.line.join * np.array(list(map(demand, self.classes, prices)))
        arrivals = rates.sum(axis=0)[:, None] * (units[self.line.entries] - units)
        return self.services + arrivals, self.stay * (rates * prices).sum(axis=0) - self.line.costs

    def values(self, discount=None, horizon=None):
        def slope(_, values):
            matrix, rewards = self.chain(values)
            return rewards + matrix @ values

        values = np.zeros(len(self.services))
        if horizon:
            return solve_ivp(slope, (0, horizon), values, "DOP853", rtol=1e-11, atol=1e-11).y[:, -1]
        for _ in range(20):
            matrix, rewards = self.chain(values)
            values = np.linalg.solve(discount * np.eye(len(values)) - matrix, rewards)
        return values

    def check(self, result, **asked):
        true, (low, high) = self.values(**asked), result.value_bounds
        seen = np.flatnonzero(self.line.in_plain_sight & ~self.line.down.any(axis=0))
        states = {tuple(self.line.occupancies[:, k].tolist()): k for k in seen}
        slack, tol = 1e-9 * abs(true).max(), 1e-6 if "horizon" in asked else 1e-8
        assert low - slack <= true[states[result.start]] <= high + slack
        assert low <= result.value <= high <= low + tol * abs(result.value)
        found = np.asarray(result.values)
        assert_allclose(
            np.sort(found[~np.isnan(found)]), np.sort(true), rtol=0, atol=(high - low) / 2 + slack
        )
        prices = np.where(self.line.room, self.quoted(true), np.nan)
        for state, k in states.items():
            assert_allclose(result.price_at(state), prices[:, k], rtol=1e-4)


def best_price(customers, cost):
    law = customers["reservation_price"]
    if menu := customers.get("prices"):
        return np.take(menu, (demand(customers, menu) * (menu - cost[:, None])).argmax(axis=1))
    if law["distribution"] == "uniform":
        return np.clip((law["high"] + cost) / 2, law["low"], law["high"])
    return np.maximum(cost + law["mean"], 0)


@pytest.mark.parametrize(
    ("model", "price", "asked", "value"),
    [
        (PLAIN, None, {"discount": 0.05}, 1922.5508910395981),
        (PLAIN, None, {"discount": 20}, 5.504541545507043),
        (PLAIN, None, {"discount": 1e-6}, 95547441.0886285),
        (REAL, None, {"discount": 0.2}, 477.56672285621596),
        (REAL, 19, {"discount": 0.2}, 459.5433437401639),
        (LONG, None, {"discount": 0.01}, 15990.637487006974),
        (PLAIN, None, {"horizon": 3}, 301.6065905936516),
        (REAL, None, {"horizon": 1.5}, 153.44220610729207),
        (REAL, 19, {"horizon": 8}, 727.7720651272547),
    ],
)
def test_known_values(model, price, asked, value):
    line = tl.Line(**model)
    found = tl.optimize(line, **asked) if price is None else tl.evaluate(line, price, **asked)
    assert found.value == pytest.approx(value, rel=1e-6 if "horizon" in asked else 1e-8)
    assert found.value_bounds[0] <= value * (1 + 2e-9) and value * (1 - 2e-9) <= found.value_bounds[1]
    assert (found.optimal, found.price, found.start) == (price is None, price, (0, 0))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("asked", [{"discount": 0.3}, {"horizon": 0.6}], ids=str)
def test_the_best_prices_and_given_ones(name, asked):
    model, line = MODELS[name], tl.Line(**MODELS[name])
    start, classes = (2, 1)[: len(line.stations)], np.arange(len(line.customers))

    def rising(*occupancies):
        return 12 + 2.5 * occupancies[0] + occupancies[-1]

    best = tl.optimize(line, **asked)
    Listed(model).check(best, **asked)
    assert best.proved == ("discount" in asked or all("prices" in each for each in model["customers"]))
    Listed(model).check(tl.optimize(line, start=start, method="krylov", **asked), **asked)
    Listed(model, rising).check(tl.evaluate(line, prices=rising, start=start, **asked), **asked)
    static = tl.evaluate(line, 19 + classes, **asked)
    Listed(model, lambda *_: 19 + classes[:, None]).check(static, **asked)
    assert static.proved and static.value < best.value


@pytest.mark.parametrize("name", ["a menu", "failures and blocking after service", "reneging at any price"])
def test_discounted_prices_earn_their_value(name):
    best = tl.optimize(tl.Line(**MODELS[name]), discount=0.3)
    assert_allclose(tl.evaluate(best.model, prices=best.policy, discount=0.3).values, best.values, rtol=2e-8)


def test_continuous_prices_on_a_line_so_large_that_a_table_stands_in():
    found = tl.optimize(tl.Line(stations=[{"rate": 8, "buffer": 100}] * 2, customers=ANY_PRICE), discount=0.1)
    v, total = np.asarray(found.values), np.zeros((102, 102))
    total[:-1] += 20 * 15 * np.exp(-1 + np.diff(v, axis=0) / 15)
    total[1:, :-1] += 8 * (v[:-1, 1:] - v[1:, :-1])
    total[:, 1:] += 8 * (v[:, :-1] - v[:, 1:])
    assert found.proved and abs(total / 0.1 - v).max() <= 0.55e-8 * found.value
    assert_allclose(found.policy[0, :-1], 15 - np.diff(v, axis=0), rtol=1e-9)


@pytest.mark.parametrize("time", [20, 0.5])
def test_a_station_that_never_serves_sells_off_its_places(time):
    """Gallego and van Ryzin (1994)."""
    line = tl.Line(stations={"rate": 1e-12, "buffer": 19}, customers=ANY_PRICE | {"arrival_rate": 4})
    terms = [(4 * time / math.e) ** i / math.factorial(i) for i in range(21)]
    true, found = 15 * np.log(np.cumsum(terms))[::-1], tl.optimize(line, horizon=20).at(20 - time)
    assert found.value_bounds[0] <= true[0] <= found.value_bounds[1]
    assert_allclose(found.policy[0, :-1], 15 - np.diff(true), rtol=1e-5)


def test_later_times():
    line, model = tl.Line(**REAL), REAL
    Listed(model).check(tl.optimize(line, horizon=2, start=(1, 2)).at(1.75), horizon=0.25)
    Listed(model, lambda *_: 19).check(tl.evaluate(line, 19, horizon=2).at(1.75), horizon=0.25)
    later = tl.evaluate(line, prices=lambda a, b: 15 + a * b, horizon=2).at(1.75)
    Listed(model, lambda a, b: 15 + a * b).check(later, horizon=0.25)
    last = tl.optimize(tl.Line(**PLAIN), horizon=2).at(2)
    assert last.value == 0
    assert_array_equal(last.policy[0, :-1], 16)


@pytest.mark.parametrize("model", [PLAIN, REAL], ids=["plain", "real"])
@pytest.mark.parametrize("horizon", [1e4, 1e12])
def test_a_very_long_horizon_earns_the_gain(model, horizon):
    line = tl.Line(**model)
    for solve, given in [(tl.optimize, ()), (tl.evaluate, (19,))]:
        found = solve(line, *given, horizon=horizon)
        settled = solve(line, *given, horizon=60, tol=1e-7)
        assert_allclose(found.values, settled.values + (horizon - 60) * solve(line, *given).gain, rtol=1e-6)


def test_prices_that_admit_nobody_leave_the_cost_of_draining():
    line = tl.Line(stations={"rate": 2, "buffer": 3, "holding_cost": 6}, customers=MENU)
    assert tl.evaluate(line, prices=np.inf, discount=1, start=(1,)).value == pytest.approx(-2, rel=1e-8)
    found = tl.evaluate(line, prices=np.inf, horizon=1, start=(1,))
    assert found.value == pytest.approx(3 * math.expm1(-2), rel=1e-6)


@pytest.mark.parametrize("asked", [{"discount": 1}, {"horizon": 1}], ids=str)
def test_refusals(asked):
    line = tl.Line(**PLAIN)
    unbounded = tl.Line(stations={"rate": 30, "buffer": "inf"}, customers=MENU)
    observable = tl.ObservableQueue(arrival_rate=1, service_rate=1, value=100, waiting_cost=1)
    for solve, model, given, words in [
        *((tl.optimize, line, {"policy": name}, "dynamic prices") for name in ("static", "simple", "rule")),
        (tl.optimize, line, {"choose_buffer": True}, "choice of a buffer"),
        (tl.optimize, unbounded, {}, "finitely many states; cut the queue"),
        (tl.evaluate, unbounded, {"price": 19}, "finitely many states"),
        (tl.optimize, observable, {}, "needs a line of stations"),
        (tl.optimize, tl.Line(stations=PLAIN["stations"]), {}, "customers is missing"),
        (tl.evaluate, line, {"price": 19, "quantiles": [0.5]}, "those of the long run"),
        (tl.evaluate, line, {}, "either `price`"),
        (tl.evaluate, line, {"actions": 1}, "actions are for a DecisionProcess"),
        (tl.optimize, line, {"discount": 1, "horizon": 1}, "not both"),
        (tl.optimize, line, {"start": (6, 0)}, "must be a state"),
        (tl.optimize, line, {"start": (1, 0), "discount": None, "horizon": None}, "start needs a discount"),
    ]:
        with pytest.raises(tl.InputError, match=words):
            solve(model, **asked | given)
