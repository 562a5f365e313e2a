"""Each stage of fall-back, on a chain that is not solved without it."""

import numpy as np
import pytest
from differential.trials import switched_off
from enumerated import tandem

import tandemlab as tl
from tandemlab import Event
from tandemlab.solvers.stages import Stage

pytestmark = pytest.mark.filterwarnings("ignore::tandemlab.AccuracyWarning")


def crowded(knee, capacity, prices, *others):
    """A station that is a hundred times slower once it holds `knee` customers."""
    first = tl.Station(rate_by_occupancy=[10] * knee + [0.1], buffer=capacity - 1)
    customers = tl.Customers(arrival_rate=2, reservation_price=tl.Uniform(0, 20), prices=prices)
    return tl.Line(stations=[first, *others], customers=customers)


def ragged_prices():
    """Next to nobody enters when the line holds an odd number of customers."""
    customers = tl.Customers(arrival_rate=10, reservation_price=tl.Uniform(0, 20))
    line = tl.Line(stations=[{"rate": 1.1, "buffer": 40}, {"rate": 1, "buffer": 40}], customers=customers)
    prices = np.where(np.indices(line.shape).sum(axis=0) % 2, 19.9999, 1.0)[None]
    return tl.evaluate(line, prices=prices, method="krylov"), tl.evaluate(
        line, prices=prices, method="direct"
    ).gain


def coarse_menu_in_overload():
    line = tandem([3.913, 1.693], [979, 19], 4.5, tl.Normal(500, 75.6), [350, 483, 617, 750])
    return tl.optimize(line, method="krylov"), tl.optimize(line, method="direct").gain


def long_walk():
    steps = [Event(1, shift) for shift in [(1, 0), (-1, 0), (0, 1), (0, -1)]]
    walk = tl.KroneckerGenerator((40_000, 2), steps)
    return tl.average_reward(walk, np.arange(40_000)[:, None], method="krylov", tol=1e-5), 19_999.5


def transient_well():
    k = np.arange(100)
    events = [Event(10, (1, 0), {0: (k > 0) & (k < 60)}), Event(4, (-1, 1)), Event(8, (0, -1))]
    return tl.average_reward(
        tl.KroneckerGenerator((100, 100), events), 1 + k[:, None] + k, method="krylov"
    ), 1


def well_behind_a_valley():
    # The well holds all the mass, and there the slow rate of 0.1 is all that passes.
    return tl.evaluate(crowded(300, 700, [10], tl.Station(rate=100, buffer=100)), 10), 10 * 0.1


def best_prices_in_a_well_too_large_for_many_digits():
    # The line ends up crowded at any prices, and then the higher one is the best.
    return tl.optimize(crowded(20, 100, [10, 12], tl.Station(rate=100, buffer=59)), method="direct"), 12 * 0.1


def one_price_and_two_wells():
    weights = np.cumprod([1] + [0.1] * 20 + [10] * 20)
    return tl.optimize(crowded(20, 40, [10])), 10 * (1 - weights[-1] / weights.sum())


def best_prices_across_a_valley():
    line = crowded(34, 74, [10, 12])
    thresholds = (tl.evaluate(line, prices=np.where(np.arange(75) < k, 10, 12)).gain for k in range(75))
    return tl.optimize(line), max(thresholds)


NEEDS = {
    Stage.CAREFUL_CYCLES: ragged_prices,
    Stage.DAMPED_CYCLES: coarse_menu_in_overload,
    Stage.DOUBLE_PRECISION: long_walk,
    Stage.CLOSED_CLASS: transient_well,
    Stage.ELIMINATION: well_behind_a_valley,
    Stage.DAMPED_ELIMINATION: best_prices_in_a_well_too_large_for_many_digits,
    Stage.GAIN_FROM_LAW: one_price_and_two_wells,
    Stage.MANY_DIGITS: best_prices_across_a_valley,
}


@pytest.mark.parametrize("stage", list(Stage)[1:])
def test_a_stage_rescues_its_chain(stage):
    found, gain = NEEDS[stage]()
    answering = Stage.GAIN_FROM_LAW if stage is Stage.DAMPED_ELIMINATION else stage
    assert found.stage == answering
    assert found.gain == pytest.approx(gain, rel=1e-5 if gain > 1e4 else 2e-8)
    with switched_off([stage]):
        try:
            without = NEEDS[stage]()[0]
        except tl.ConvergenceError:
            return
    assert without.gain < gain * (1 - 1e-4)


@pytest.mark.parametrize("knee", range(44, 51))
def test_round_off_does_not_send_exact_steps_round_in_a_circle(knee):
    station = tl.Station(rate_by_occupancy=[7.645] * knee + [1 / 7.645], buffer=2 * knee + 6)
    customers = tl.Customers(arrival_rate=2, reservation_price=tl.Uniform(0, 20), prices=[10, 11.45])
    line = tl.Line(stations=[station], customers=customers)
    occupancies = np.arange(line.shape[0])
    thresholds = (tl.evaluate(line, prices=np.where(occupancies < k, 10, 11.45)).gain for k in occupancies)
    assert tl.optimize(line).gain == pytest.approx(max(thresholds), rel=1e-8)


def test_a_result_keeps_its_stage_and_a_closed_form_has_none(tmp_path):
    tl.optimize(crowded(20, 40, [10]), out=tmp_path)
    assert tl.load_result(tmp_path).stage == "gain from the law"
    assert tl.evaluate(tandem([8], [3], 20), 500).stage is None
    assert tl.compare(tandem([8, 8], [20, 20], 20), method="krylov").stage == "cycles"
