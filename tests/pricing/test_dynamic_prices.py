import logging
import pickle

import numpy as np
import pytest
from enumerated import line_chain, optimal_gain, stationary_law, tandem
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tandemlab as tl
from tandemlab.demand import earnings
from tandemlab.solvers import policy_iteration

METHODS = pytest.mark.parametrize("method", ["direct", "krylov"])

small_lines = st.builds(
    lambda stations, arrival_rate, law: tl.Line(
        stations=stations,
        customers=tl.Customers(arrival_rate=arrival_rate, reservation_price=law, prices=[2, 4, 5, 7, 11]),
    ),
    st.lists(
        st.builds(
            tl.Station,
            rate=st.floats(0.1, 10),
            buffer=st.integers(0, 3),
            servers=st.integers(1, 2),
            holding_cost=st.sampled_from([0, 0, 0.1, 3]),
        ),
        min_size=1,
        max_size=3,
    ),
    st.floats(0.1, 50),
    st.sampled_from([tl.Exponential(5), tl.Uniform(3, 10), tl.Normal(6, 2), tl.Empirical([2, 5, 5, 9])]),
)


@METHODS
@given(small_lines)
def test_the_bracket_holds_the_linear_programs_optimum(method, line):
    best = tl.optimize(line, method=method, tol=1e-7)
    low, high = best.gain_bounds
    assert best.gain == pytest.approx(optimal_gain(line), rel=1e-6, abs=1e-7)
    matrix, reward = line_chain(line, np.asarray(best.policy))
    assert low - 1e-11 <= stationary_law(matrix) @ reward <= high + 1e-11
    assert best.bias.at((0,) * len(line.shape)) == 0


@METHODS
def test_continuous_prices_for_two_classes(method):
    line = tl.Line(
        stations=[tl.Station(rate=4, buffer=3), tl.Station(rate=5, buffer=1)],
        customers=[
            tl.Customers(arrival_rate=6, reservation_price=tl.Exponential(10)),
            tl.Customers(arrival_rate=3, reservation_price=tl.Gamma(3, 6)),
        ],
    )
    best = tl.optimize(line, method=method)
    assert best.gain == pytest.approx(39.17416439981627, rel=1e-8)
    assert best.price_at((1, 1)) == pytest.approx((14.803842081486307, 16.675227943537536), rel=1e-6)
    assert np.isnan(best.price_at((4, 0))).all()


@pytest.mark.parametrize(
    ("line", "gain"),
    [
        (tandem([8, 9, 7, 8, 9], [8] * 5, 18), 3247.488850),
        (tandem([8] * 3, [44] * 3, 21), 3856.768847),
        (tandem([8] * 3, [98] * 3, 60), 5915.915531),
        (tandem([1000, 8, 0.1], [40] * 3, 1), 75.0),
        (tandem([8] * 10, [2] * 10, 12), 2050.270345),
        (tandem([10, 6], [60, 700], 40, tl.Normal(500, 120), None), 3746.2108634964675),
        (tandem([5, 4, 6], [40, 25, 25], 12, tl.Uniform(100, 900), None, holding_cost=40), 2021.46425564251),
    ],
    ids=["five", "cube", "overload", "stiff", "ten", "normal", "closing"],
)
def test_large_lines_against_independent_solvers(line, gain):
    best = tl.optimize(line)
    low, high = best.gain_bounds
    assert high - low <= 1.01e-8 * low
    assert best.gain == pytest.approx(gain, rel=1e-8)
    assert tl.evaluate(line, prices=best.policy).gain == pytest.approx(gain, rel=2e-8)


def test_a_stiff_line_is_evaluated_without_a_long_struggle_in_single_precision():
    found = tl.evaluate(tandem([1000, 8, 0.1], [98] * 3, 1), price=750, threads=1)
    assert found.gain == pytest.approx(75.0, rel=2e-8)
    assert found.cycles < 160


@pytest.mark.parametrize(
    "line", [tandem([6, 8.35, 11.39], [1878, 10, 6], 22.63), tandem([6], [64570], 21.67)]
)
def test_nearly_tied_prices_over_a_long_buffer(line):
    # In the fluid limit the two prices around the bottleneck's rate share the time.
    prices = np.array(line.customers[0].prices)
    demands = line.customers[0].demand(prices)
    ceiling = np.interp(6, demands[::-1], (prices * demands)[::-1])
    assert 0.99 * ceiling < tl.optimize(line).gain <= ceiling * (1 + 1e-8)


@pytest.mark.parametrize(
    "line",
    [
        tandem([1.807, 3.435], [1396, 25], 4.23, tl.Normal(500, 78.2), [350, 925, 1500]),
        tandem([1.192, 1.25], [539, 38], 13.41, tl.Normal(500, 62.9), [350, 450, 550, 650, 750]),
        tandem([3.913, 1.693], [979, 19], 5.082, tl.Normal(500, 75.6), [350, 483, 617, 750]),
        tandem([1.034, 1.26, 1.315, 1.01], [13, 216, 0, 2], 8.716, tl.Normal(500, 44.3), [350, 637.5, 925]),
        tandem([7.299, 4.324, 6.866], [28, 185, 3], 28.12, tl.Weibull(2.295, 600), [350, 1500]),
    ],
)
def test_overload_on_a_coarse_menu_where_a_few_states_keep_widening_the_bracket(line):
    assert tl.optimize(line).gain == pytest.approx(tl.optimize(line, method="direct").gain, rel=1e-8)


@METHODS
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_unit_of_time_changes_no_price(method, unit):
    def solved(k):
        return tl.optimize(
            tandem([8 * k, 6 * k], [14, 9], 20 * k, prices=None, holding_cost=20 * k), method=method
        )

    plain, scaled = solved(1), solved(unit)
    assert scaled.gain == pytest.approx(plain.gain * unit, rel=2e-8)
    assert_allclose(np.asarray(scaled.policy), np.asarray(plain.policy), rtol=1e-6)


@METHODS
@pytest.mark.filterwarnings("ignore::tandemlab.AccuracyWarning")
def test_a_line_that_is_best_closed_earns_nothing(method):
    line = tandem([1, 1], [20, 20], 5, tl.Uniform(0, 6), None, holding_cost=50)
    best = tl.optimize(line, method=method)
    assert (best.gain, best.price_at((0, 0))) == (0, 6)


@METHODS
def test_a_tolerance_below_round_off_gives_the_true_bracket_and_a_warning(method):
    line = tandem([8, 7], [30, 20], 25, holding_cost=3)
    with pytest.warns(tl.AccuracyWarning, match="round-off"):
        best = tl.optimize(line, tol=1e-18, method=method)
    low, high = best.gain_bounds
    assert 0 < high - low < 1e-11 * low


def test_a_gain_that_round_off_drowns_comes_from_elimination():
    with pytest.warns(tl.AccuracyWarning, match="by elimination"):
        best = tl.optimize(tandem([1e18, 1], [5, 5], 3e9, tl.Exponential(5), None))
    # So fast a first station only adds its places to those of the second.
    assert best.gain == pytest.approx(
        tl.optimize(tandem([1], [11], 3e9, tl.Exponential(5), None)).gain, rel=1e-7
    )


def test_giving_up_raises_with_the_bracket(monkeypatch):
    line = tandem([8, 7], [9, 9], 25)
    gain = tl.optimize(line).gain
    monkeypatch.setattr(policy_iteration, "MOST_STEPS", 2)
    with pytest.raises(tl.ConvergenceError) as caught:
        tl.optimize(line)
    assert caught.value.gain_bounds[0] < gain < caught.value.gain_bounds[1]


@pytest.mark.parametrize("law", [tl.Exponential(5), tl.Uniform(3, 10), tl.Normal(6, 1), tl.Lognormal(4, 0.9)])
def test_the_table_of_earnings_is_close_to_exact(law, monkeypatch):
    customers = tl.Customers(arrival_rate=3, reservation_price=law)
    costs = np.random.default_rng(0).uniform(-2, 12, 5000)
    monkeypatch.setattr("tandemlab.chain.menus.Pieces", lambda *tables: tables)
    knots, coefficients, _ = earnings.table_pieces.__wrapped__(customers)
    origin, value, demand, bend = coefficients[np.searchsorted(knots, costs, "right")].T
    d = costs - origin
    exact = earnings.best_earnings(customers, costs)[0]
    assert_allclose(value - d * (demand + bend * d / 2), exact, rtol=1e-9, atol=1e-13)


def test_results_pickle_report_and_log(caplog):
    reports = []
    with caplog.at_level(logging.DEBUG, "tandemlab"):
        best = tl.optimize(tandem([8] * 3, [20] * 3, 21), progress=reports.append)
    assert reports[-1].states == 22**3
    assert reports[-1].cycles == best.cycles
    assert "gain in" in caplog.text
    copy = pickle.loads(pickle.dumps(best))
    assert copy.to_dict() == best.to_dict()
    assert copy.price_at((3, 0, 0)) == best.price_at((3, 0, 0))
    assert len(repr(best)) < 80
    with pytest.raises(ValueError, match="read-only"):
        np.asarray(best.bias)[0] = 1
