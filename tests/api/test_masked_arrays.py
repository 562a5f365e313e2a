"""A masked entry is a missing value in every call. The number under the mask is never read."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tandemlab as tl
from tandemlab import analytic

pytestmark = pytest.mark.filterwarnings("error")

PEOPLE = tl.Customers(arrival_rate=2, reservation_price=tl.Uniform(0, 10))
LINE = tl.Line(stations={"rate": 2, "buffer": 1}, customers=PEOPLE)
TWO = tl.Line(stations=LINE.stations, customers=[PEOPLE, PEOPLE])
Q = tl.KroneckerGenerator((3,), [tl.Event(1, (1,)), tl.Event(2, (-1,))])
# Each takes the array [1, 2, 3], of which the 2 may be masked.
USES = """
    tl.average_reward(Q, a); tl.average_reward(Q, lambda region: a[region]); tl.average_reward(Q, list(a))
    tl.average_reward(Q, [a]); tl.stationary(Q, start=a[1:2]); tl.Event(a[1], (1,)); tl.Event(1, a)
    tl.Event(1, (1,), {0: a}); tl.Event(1, (1,), diagonal=a); tl.KroneckerGenerator(a, [])
    tl.KroneckerGenerator((3,), [tl.Event(1, (1,), diagonal=lambda region: a[region])]).to_scipy()
    tl.evaluate(LINE, a[1]); tl.evaluate(TWO, a[:2]); tl.evaluate(LINE, prices=a); tl.bounds(LINE, a[1])
    tl.evaluate(TWO, prices=[a, a]); tl.evaluate(TWO, prices=lambda n: [5, a[n]])
    tl.evaluate(LINE, prices=lambda n: a[n]); tl.evaluate(LINE.with_buffer("inf"), prices=a)
    tl.evaluate(LINE, 5, quantiles=a / 4); LINE.generator(prices=a).to_scipy()
    tl.evaluate(LINE, prices={"points": [a], "bands": [[{"from": 0, "price": 5}]]})
    tl.Empirical(a); tl.Empirical(a[:, None]); tl.Exponential(a[1]); tl.Station(rate=1, buffer=a[1])
    tl.Station(service_times=a, buffer=1); tl.Station(rate=1, buffer=1, join_probability=a / 4)
    tl.Customers(arrival_rate=1, reservation_price=tl.Exponential(1), prices=a)
    tl.Customers(arrival_rate=1, reservation_price=stats.norm(a[1]))
    tl.Customers(arrival_rate=1, reservation_price=stats.rv_histogram((a, [0, 1, 2, 3])))
    tl.evaluate(LINE.with_buffer("inf"), prices=a[:2]); tl.evaluate(LINE.with_buffer("inf"), prices=[a[:2]])
    LINE.replace({"stations.1.holding_cost": a}); LINE.stations[0].service_rates(a)
    tl.sweep(LINE, {"stations.1.holding_cost": a}, price=5); tl.allocate(LINE, a[1], price=5)
    analytic.elasticity(PEOPLE, a); analytic.discipline_gains(LINE, a); analytic.static_measures(LINE, a[1])
    tl.PhaseTypeQueue.hypoexponential(1, a); tl.PhaseTypeQueue(1, [1], [-a[1:2]])
"""


@pytest.mark.parametrize("use", [use.strip() for use in USES.strip().replace("\n", ";").split(";")])
def test_a_masked_entry_is_refused_by_name(use):
    names = globals() | {"analytic": analytic, "stats": stats}
    eval(use, names | {"a": np.ma.array([1, 2, 3], mask=False)})
    with pytest.raises(tl.InputError, match="masked"):
        eval(use, names | {"a": np.ma.masked_equal([1, 2, 3], 2)})


def test_an_entry_that_is_not_needed_may_be_masked():
    # At the price 5 the weights of 0, 1 and 2 customers are 4, 2 and 1.
    assert tl.evaluate(LINE, prices=np.ma.masked_less([5, 5, -1], 0)).gain == pytest.approx(5 * 6 / 7)
    pairs = tl.KroneckerGenerator((3,), [tl.Event(1, (2,)), tl.Event(3, (-2,))])
    assert tl.average_reward(pairs, np.ma.masked_equal([0, 9, 8], 9), start=(0,)).gain == pytest.approx(2)


def test_the_nan_that_ends_a_policy_may_be_masked():
    endless = LINE.with_buffer("inf")
    assert tl.evaluate(endless, prices=np.ma.masked_invalid([5, 5, np.nan])).gain == pytest.approx(5)


@pytest.mark.parametrize("formula", ["2 * A", "A * 2", "-A", "A / 2", "A + A", "A - 3 * A.T", "(-A @ A).T"])
def test_an_operator_made_from_a_generator_reads_under_no_mask(formula):
    operator, matrix = eval(formula, {"A": Q}), eval(formula, {"A": Q.to_scipy().toarray()})
    assert_allclose(operator @ np.eye(3), matrix)
    assert_allclose(np.eye(3) @ operator, matrix)
    x = np.ma.masked_equal([1, 2, 3], 3)
    for product in (operator @ x, x @ operator, operator.H @ x, operator**2 @ x, operator.matvec(x)):
        assert np.isnan(product[1:]).all()


def test_what_is_computed_entry_by_entry_is_nan_there():
    x = np.ma.masked_equal([1, 2, 3], 3)
    assert_allclose(PEOPLE.demand(x), [1.8, 1.6, np.nan])
    for product in (Q @ x, Q.matvec(x), x @ Q, Q.T @ x, x @ Q.T, Q.H.dot(x)):
        assert np.isnan(product[1:]).all()


@pytest.mark.parametrize("given", [lambda a: {"prices": a}, lambda a: {"prices": lambda n: a[n]}])
def test_a_stored_result_is_not_taken_for_that_of_masked_prices(given, tmp_path):
    tl.evaluate(LINE, **given(np.array([1, 2, 3])), out=tmp_path)
    with pytest.raises(tl.InputError):
        tl.evaluate(LINE, **given(np.ma.masked_equal([1, 2, 3], 2)), out=tmp_path)
