"""Static optima are proved or confirmed, on lines whose peaks are sharp or several."""

import numpy as np
import pytest
from enumerated import line_chain, stationary_law, tandem
from scipy import stats
from scipy.optimize import minimize_scalar

import tandemlab as tl
from tandemlab.errors import ConvergenceError
from tandemlab.pricing.static import probes
from tandemlab.pricing.static.candidates import Candidates
from tandemlab.pricing.static.ceilings import Ceiling, Chords
from tandemlab.solvers.job import Job

pytestmark = pytest.mark.filterwarnings("ignore:the blocking")


def gain_at(line, price):
    matrix, reward = line_chain(line, price)
    return stationary_law(matrix) @ reward


def scanned(gain, prices):
    """The most that a scan finds, with its best point refined."""
    k = np.argmax([gain(price) for price in prices])
    ends = prices[max(k - 1, 0)], prices[min(k + 1, len(prices) - 1)]
    return -minimize_scalar(lambda a: -gain(a), bounds=ends, options={"xatol": 1e-11}).fun


@pytest.mark.parametrize("method", ["direct", "krylov"])
@pytest.mark.parametrize(
    ("line", "gain"),
    [  # The gains are from a scan by banded elimination.
        (tandem([2, 1], [10, 60], 200, tl.Normal(10, 1), None), 12.54502938768522),
        (tandem([10, 1], [0, 15], 500, tl.Uniform(10, 20), None), 19.961584561661496),
    ],
)
def test_overloaded_lines_are_proved(line, gain, method):
    best = tl.optimize(line, policy="static", method=method)
    assert (best.gain, best.optimality) == (pytest.approx(gain, rel=1e-8), "proved")
    if method == "direct":
        assert best.gain_bounds is None
    else:
        low, high = best.gain_bounds
        assert low <= tl.evaluate(line, best.price, method="direct").gain <= high <= low * (1 + 1e-8)


def test_a_station_that_slows_when_crowded():
    stations = [{"rate": 4, "buffer": 40}, {"rate_by_occupancy": [3] * 30 + [0.5], "buffer": 80}]
    line = tl.Line(stations=stations, customers=tandem([1], [0], np.e, tl.Exponential(10), None).customers)
    best = tl.optimize(line, policy="static")
    assert (best.gain, best.optimality) == (pytest.approx(9.611514805504948, rel=1e-8), "confirmed")


def test_prices_at_a_rate_already_solved_take_no_solve(monkeypatch):
    # Without monotonicity, every price of the second class that all would pay gives one and the same rate.
    stations = [{"rate": 4, "buffer": 1}, {"rate_by_occupancy": [3, 3, 1, 2], "buffer": 4}]
    classes = [
        tl.Customers(arrival_rate=200, reservation_price=tl.Uniform(10, 20), prices=[11, 14, 17]),
        tl.Customers(arrival_rate=10, reservation_price=tl.Lognormal(2, 0.5)),
    ]
    line = tl.Line(stations=stations, customers=classes)
    monkeypatch.setattr("tandemlab.pricing.static.search.MOST_SOLVES", 100)
    best = tl.optimize(line, policy="static")
    assert best.price[0] == 17
    assert best.gain >= max(tl.evaluate(line, [17, a]).gain for a in np.geomspace(1, 100, 20)) * (1 - 1e-8)


@pytest.mark.parametrize("station", [{"holding_cost": 0.05}, {"servers": 2}])
def test_without_a_theorem_the_optimum_is_confirmed(station):
    line = tandem([5, 1], [0, 12], 300, tl.Normal(10, 1), None, **station)
    best = tl.compare(line).static
    assert best.gain == pytest.approx(scanned(lambda a: gain_at(line, a), np.linspace(8, 15, 57)), rel=1e-8)
    assert best.optimality == "confirmed"


def test_a_menu_is_proved_with_holding_costs_too():
    menu = np.linspace(11, 14, 60)
    line = tandem([5, 1], [0, 12], 300, tl.Normal(10, 1), menu, holding_cost=0.05)
    result = tl.compare(line)
    assert result.static.price == max(menu, key=lambda price: gain_at(line, price))
    assert (result.static.optimality, result.simple.optimality) == ("proved", None)


def test_prices_that_are_not_the_best_get_no_proof():
    line = tandem([2, 1], [1, 3], 20, tl.Exponential(10), None)
    prober, demand = probes.Prober(line, Job(), "test"), line.customers[0].demand
    solved = [prober.probe(float(demand(a)), float(a * demand(a)), 1e-10) for a in np.linspace(10, 50, 41)]
    most = scanned(lambda a: gain_at(line, a), np.linspace(10, 50, 9))
    for factor, holds in ((1 - 1e-7, False), (1.02, True)):
        candidates = Candidates(line.customers, crowding_hurts=True)
        assert candidates.stay_below(Ceiling(prober.traits, solved), most * factor) == holds


@pytest.mark.parametrize(
    ("function", "slope", "kind"),
    [
        (np.tanh, 1, "concave"),
        (lambda x: np.minimum(x, 1.3), 1, "concave"),
        (lambda x: -np.cos(x), 0, "smooth"),
    ],
)
def test_chords_are_close_above_the_function(function, slope, kind):
    rates, between = np.linspace(0, 3, 13), np.linspace(0.01, 2.99, 500)
    chords = Chords(rates, function(rates) - 1e-9, function(rates) + 1e-9, slope)
    excess = getattr(chords, kind)(between, np.searchsorted(rates, between) - 1) - function(between)
    assert 0 <= excess.min() <= excess.max() < 0.06


@pytest.mark.parametrize("cost", [0, 0.3])
def test_a_failed_bias_solve_goes_on_with_the_stationary_law(monkeypatch, cost):
    def fail(*arguments, **options):
        raise ConvergenceError("no bias fits a double")

    monkeypatch.setattr(probes, "solve", fail)
    line = tandem([3, 2], [3, 3], 20, tl.Exponential(10), range(10, 40, 3), holding_cost=cost)
    best = tl.optimize(line, policy="static", method="krylov")
    assert best.price == max(range(10, 40, 3), key=lambda price: gain_at(line, price))
    assert best.gain_bounds[0] <= gain_at(line, best.price) <= best.gain_bounds[1]


@pytest.mark.parametrize(
    ("station", "optimality"),
    [
        ({"rate": 1, "buffer": 200}, "proved"),
        ({"rate": 1, "buffer": 20, "holding_cost": 0.1}, "confirmed"),
        ({"rate_by_occupancy": [3] * 150 + [0.6], "buffer": 900}, "confirmed"),
    ],
)
def test_one_station_against_its_product_form(station, optimality):
    line = tl.Line(stations=station, customers=tandem([1], [0], 90, tl.Normal(10, 1), None).customers)
    occupancy = np.arange(line.shape[0])
    rates = np.array(station.get("rate_by_occupancy", [1])).take(occupancy[:-1], mode="clip")

    def gain(price):
        logs = np.append(0, np.cumsum(np.log(90 * stats.norm.sf(price - 10) / rates)))
        law = np.exp(logs - logs.max())
        return (price * law[1:] @ rates - station.get("holding_cost", 0) * law @ occupancy) / law.sum()

    best = tl.optimize(line, policy="static")
    assert best.gain == pytest.approx(scanned(gain, np.linspace(11, 14, 1000)), rel=1e-9)
    assert (best.optimality, best.gain_bounds) == (optimality, None)


def test_a_rough_solve_of_a_poor_offer_does_not_blur_the_best_at_its_rate(monkeypatch):
    monkeypatch.setattr("tandemlab.pricing.static.search.MOST_SOLVES", 60)
    first = {"buffer": 0, "servers": 2, "rate": 1.22, "service_scv": 0.5, "holding_cost": 0.8368483467148309}
    laws = {
        2.0: {"distribution": "uniform", "low": 0, "high": 20},
        2.56: {"distribution": "empirical", "values": [18, 7, 12, 19, 21]},
    }
    line = tl.Line(
        stations=[first, {"buffer": 2, "rate": 0.857}],
        customers=[{"arrival_rate": rate, "reservation_price": law} for rate, law in laws.items()],
    )
    best = tl.optimize(line, policy="static", method="krylov")
    most = scanned(lambda price: tl.evaluate(line, [price, 18]).gain, np.linspace(10, 20, 6))
    assert best.price[1] == 18 and best.gain == pytest.approx(most, rel=1e-8)
