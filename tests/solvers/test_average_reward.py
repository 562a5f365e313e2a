"""Transient wells, guesses, stops, and products with a bias."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tandemlab as tl
from tandemlab import Event


def tandem(n, arrivals):
    return tl.KroneckerGenerator(
        (n, n), [Event(1, (1, 0), {0: arrivals}), Event(4, (-1, 1)), Event(8, (0, -1))]
    )


def customers(n):
    return np.add.outer(np.arange(n), np.arange(n)) + 1.0


STABLE, REWARD = tandem(150, np.full(150, 3.0)), customers(150)
STABLE_GAIN = 1 + 3 / (4 - 3) + 3 / (8 - 3)


@pytest.mark.parametrize(("n", "method"), [(600, "auto"), (120, "krylov"), (120, "direct"), (120, "auto")])
def test_an_absorbing_state_beside_a_transient_well(n, method):
    k = np.arange(n)
    with pytest.warns(tl.AccuracyWarning, match=f"bias is NaN in the {n * n - 1:,} transient states"):
        found = tl.average_reward(tandem(n, 10.0 * ((k > 0) & (k < n / 2))), customers(n), method=method)
    assert (found.gain, found.stage, found.bias[0, 0]) == (1, "closed class", 0)
    assert found.gain_bounds == pytest.approx((1, 1), rel=1e-13)
    assert found.cycles < 100


def test_the_bias_proves_the_gain_on_a_closed_class_that_leaves_out_the_first_state():
    # The first axis is pulled down, but stays at its top once it gets there. The second is an M/M/1 queue.
    n, k = 100, np.arange(100)
    events = [Event(1, (1, 0)), Event(3, (-1, 0), {0: k < n - 1}), Event(1, (0, 1)), Event(2, (0, -1))]
    chain, reward = tl.KroneckerGenerator((n, n), events), customers(n)
    with pytest.warns(tl.AccuracyWarning, match="closed class"):
        found = tl.average_reward(chain, reward)
    low, high = found.gain_bounds
    assert low <= n + 1 <= high <= low * (1 + 1.001e-8)
    assert np.isnan(found.bias[:-1]).all() and found.bias[-1, 0] == 0
    assert_allclose((reward + chain @ found.bias)[-1], n + 1, rtol=1e-8)


def test_transient_states_that_are_soon_left_keep_their_bias():
    chain = tandem(150, 3.0 * (np.arange(150) < 40))
    found = tl.average_reward(chain, REWARD)
    assert_allclose(REWARD + chain @ found.bias, found.gain, rtol=1e-8)


def test_a_guess_spares_cycles_and_changes_no_answer():
    first = tl.average_reward(STABLE, REWARD)
    assert first.gain == pytest.approx(STABLE_GAIN, rel=1e-8)
    assert tl.average_reward(STABLE, REWARD, guess=first.bias).cycles == 0
    rough = np.where(REWARD > 280, np.nan, first.bias + 7)
    for guess in (rough, rough.ravel(), 1e6 * np.sin(REWARD), lambda region: 0):
        again = tl.average_reward(STABLE, REWARD, guess=guess)
        assert (again.gain, again.bias[0, 0]) == (pytest.approx(STABLE_GAIN, rel=1e-8), 0)


@pytest.mark.parametrize("guess", [np.zeros(7), np.inf, "near"])
def test_a_bad_guess_is_refused(guess):
    with pytest.raises(tl.InputError, match="the guess"):
        tl.average_reward(STABLE, REWARD, guess=guess)


def test_a_stop_hands_back_the_bracket_and_the_bias():
    steps = []
    with pytest.raises(tl.Stopped, match="by enough") as caught:
        tl.average_reward(
            STABLE, REWARD, progress=steps.append, stop=lambda: steps[-1].error < 1e-3 and "enough"
        )
    low, high = caught.value.gain_bounds
    assert low < STABLE_GAIN < high < low * 1.001
    again = tl.average_reward(STABLE, REWARD, guess=caught.value.bias)
    assert again.gain == pytest.approx(STABLE_GAIN, rel=1e-8)
    assert again.cycles < tl.average_reward(STABLE, REWARD).cycles


@pytest.mark.parametrize("method", ["direct", "krylov"])
def test_a_time_limit(method):
    with pytest.raises(tl.Stopped, match="the time limit") as caught:
        tl.average_reward(STABLE, REWARD, time_limit=0, method=method)
    assert caught.value.gain_bounds == (1, 299)
    with pytest.raises(tl.InputError, match="time_limit"):
        tl.average_reward(STABLE, REWARD, time_limit=-1)


def test_products_with_arrays_over_the_box():
    chain = tandem(9, np.full(9, 3.0))
    matrix, bias, law = chain.to_scipy(), tl.average_reward(chain, customers(9)).bias, tl.stationary(chain)
    assert_allclose(chain @ bias, (matrix @ bias.ravel()).reshape(9, 9), atol=1e-12)
    assert_allclose((2 * chain).T @ customers(9), 2 * (customers(9).ravel() @ matrix).reshape(9, 9))
    assert_allclose(law @ chain, np.zeros((9, 9)), atol=1e-14)
    assert (chain @ np.ones((81, 9))).shape == (81, 9)


def test_every_call_with_a_guess_gets_further_whatever_the_time_limit():
    guess, calls = 0, 0
    for calls in range(40):  # noqa: B007
        try:
            found = tl.average_reward(STABLE, REWARD, guess=guess, time_limit=0)
            break
        except tl.Stopped as stopped:
            guess = stopped.bias
    assert 1 < calls < 39
    assert found.gain == pytest.approx(STABLE_GAIN, rel=1e-8)


def test_a_constant_reward_is_exact_from_any_guess():
    found = tl.average_reward(STABLE, 0, guess=REWARD)
    assert (found.gain_bounds, found.cycles) == ((0, 0), 0)
