"""Horizons from 0 to beyond all stepping, against linear solves, a tight integration and closed forms."""

import math

import networks
import numpy as np
import pytest
from control.by_hand import ByHand, chain, prove
from enumerated import stationary_law
from numpy.testing import assert_allclose, assert_array_equal

import tandemlab as tl
from tandemlab.solvers.time import clock

pytestmark = pytest.mark.filterwarnings("error::tandemlab.AccuracyWarning")

QUEUE = networks.speeds(3, [(2, 9), (4, 13), (8, 21)], 12)


def holds(result, true, tol=1e-6):
    """`true` has the values of all states."""
    low, high = result.value_bounds
    slack = 1e-12 * np.abs(true).max()
    assert low - slack <= true[result.start] <= high + slack
    assert high - low <= tol * abs(result.value)
    assert_allclose(result.values, true, rtol=0, atol=(high - low) / 2 + slack)


@pytest.mark.parametrize("horizon", [100, 1e4, 1e6, 1e9, 1e40])
def test_given_actions_earn_the_gain_and_the_bias_over_a_long_horizon(horizon):
    fast = QUEUE.decisions["speed"]["8"]
    matrix, rewards = chain((13,), [*QUEUE.events, *fast.events], QUEUE.reward[0] + fast.reward[0])
    law = stationary_law(matrix.toarray())
    bias = np.linalg.solve(law - matrix.toarray(), rewards - law @ rewards)
    found = tl.evaluate(QUEUE, actions="8", horizon=horizon)
    holds(found, horizon * (law @ rewards) + bias)
    assert (found.method == "stepping") == (horizon <= 1e6)
    assert found.iterations < 1000


@pytest.mark.parametrize("horizon", [1e3, 1e6, 1e9, 1e40])
def test_the_best_values_grow_in_a_straight_line_once_they_have_settled(horizon):
    settled, best = ByHand(QUEUE).until(40), tl.optimize(QUEUE)
    prove(QUEUE, best)
    found = tl.optimize(QUEUE, horizon=horizon, start=(7,))
    holds(found, settled + (horizon - 40) * best.gain)
    assert (found.method == "stepping") == (horizon <= 1e6)
    assert found.iterations < 5000
    assert_array_equal(found.actions["speed"][1:6], best.actions["speed"][1:6])


@pytest.mark.parametrize("horizon", [1e7, 1e12, 1e30])
def test_a_stock_is_sold_at_the_top_price_if_there_is_all_the_time_in_the_world(horizon):
    """The gain is 0, so the values stop growing. Where round-off would hide that, a refusal will do."""
    stock = tl.DecisionProcess((4,), decisions={"price": networks.prices(4, (1,), [10, 20, 30])})
    try:
        holds(tl.optimize(stock, horizon=horizon), np.array([90, 60, 30, 0.0]))
    except tl.TooLargeError:
        assert horizon > 1e7


def stiff(slow):
    """A fast coin beside a slow leak into a state that earns 1."""
    coin = [tl.Event(1, (0, 1)), tl.Event(1, (0, -1))]
    return tl.DecisionProcess((2, 2), [*coin, tl.Event(slow, (1, 0))], {0: [0, 1]})


def test_a_slow_move_is_not_mistaken_for_settling():
    found = tl.evaluate(stiff(1e-5), horizon=1e5)
    holds(found, np.array([[1e5 / math.e] * 2, [1e5] * 2]))


@pytest.mark.parametrize(
    ("process", "why"),
    [
        (stiff(1e-9), "the start is felt for some"),
        (tl.DecisionProcess((2, 2), stiff(0).events, {0: [1, 2]}), "no long-run gain is found"),
    ],
)
def test_a_horizon_that_cannot_be_cut_short_is_refused_before_any_step(process, why, monkeypatch):
    monkeypatch.setattr(tl._kernels, "uniformize", None)
    with pytest.raises(tl.TooLargeError, match=f"horizon 1e.09 holds about .* {why}.* discount of 1e-09"):
        tl.optimize(process, horizon=1e9)


def test_values_that_do_not_settle_as_foreseen_are_refused(monkeypatch):
    monkeypatch.setattr(clock, "GREATEST_LIMIT", 2000)
    events = stiff(1e-7).events
    hidden = tl.DecisionProcess((2, 2), events, {0: [0, 1], 1: [0, 1e6]})
    with pytest.raises(tl.TooLargeError, match="have not settled"):
        tl.evaluate(hidden, horizon=1e7, tol=1e-8)


def test_a_horizon_of_0_earns_nothing_and_takes_the_best_reward():
    found = tl.optimize(networks.clearance(3), horizon=0)
    assert (found.value, found.value_bounds, found.horizon) == (0, (0, 0), 0)
    assert_array_equal(found.values, 0)
    assert_array_equal(np.linspace(10, 90, 401)[found.actions["price"][:3]], 15)
    assert tl.evaluate(QUEUE, actions=1, horizon=0).value_bounds == (0, 0)


def test_a_short_horizon_earns_the_reward_rate():
    assert tl.optimize(QUEUE, horizon=1e-9, start=(5,)).value == pytest.approx(-14e-9, rel=1e-6)


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-9])
def test_the_bracket_holds_at_any_tolerance(tol):
    process = networks.criss_cross(0.9, 1, 3)
    prove(process, tl.optimize(process, horizon=5, tol=tol), tol=tol)


def test_a_value_of_0_comes_with_a_warning_and_a_bracket_around_it():
    with pytest.warns(tl.AccuracyWarning, match="the value is 0 to within"):
        found = tl.optimize(networks.clearance(3), horizon=2, start=(3,))
    assert found.value_bounds[0] <= 0 <= found.value_bounds[1] < 1e-6 * found.values[0]


def test_a_later_time_has_the_values_and_the_actions_of_the_time_that_is_left():
    best = tl.optimize(QUEUE, horizon=6, start=(4,), tol=1e-7)
    for result in (best, tl.evaluate(QUEUE, actions=lambda n: n % 3, horizon=6, start=(4,), tol=1e-7)):
        later = result.at(5)
        assert (later.horizon, later.start, later.tol, later.optimal) == (1, (4,), 1e-7, result is best)
        prove(QUEUE, later, optimal=result is best, tol=1e-7)
        assert np.array_equal(later.actions["speed"], result.actions["speed"]) == (result is not best)
        assert result.at(0) is result and result.at(6).value == 0
    for time in (-1, 6.5, math.nan):
        with pytest.raises(tl.InputError, match="time = "):
            best.at(time)
    discounted = tl.optimize(QUEUE, discount=1)
    assert discounted.at(100) is discounted
