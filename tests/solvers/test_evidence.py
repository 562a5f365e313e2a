"""Chains on which an iteration can seem to have converged. Each has a closed form or a symmetry."""

import numpy as np
import pytest
from enumerated import tandem

import tandemlab as tl
from tandemlab import Event


def mean_of(law, axis):
    return float(np.sum(np.asarray(law) * np.indices(law.shape)[axis]))


def mirrored_wells(n, leak, beside):
    """The first axis is pulled to its nearer end, so its mean is n / 2."""
    k = np.arange(n + 1.0)
    up = (n - k) / n * ((1 - leak) * (2 * k > n - 1) + leak / 2)
    events = [
        Event(1, (1, 0), {0: up}),
        Event(1, (-1, 0), {0: up[::-1]}),
        Event(1, (0, 1)),
        Event(2, (0, -1)),
    ]
    return tl.KroneckerGenerator((n + 1, beside), events)


@pytest.mark.parametrize(("n", "leak", "beside"), [(30, 1e-3, 8), (48, 1e-14, 50), (60, 1e-2, 160)])
def test_two_wells_are_right_or_refused(n, leak, beside):
    chain = mirrored_wells(n, leak, beside)
    assert mean_of(tl.stationary(chain), 0) == pytest.approx(n / 2, rel=1e-8)
    try:
        assert mean_of(tl.stationary(chain, method="krylov"), 0) == pytest.approx(n / 2, rel=1e-7)
    except tl.ConvergenceError as error:
        assert "is not tried with method krylov" in str(error)


def test_a_gain_whose_bias_fits_no_double_comes_from_elimination():
    with pytest.warns(tl.AccuracyWarning, match="by elimination"):
        mean = tl.average_reward(mirrored_wells(40, 1e-3, 3), np.arange(41)[:, None])
    assert mean.gain == pytest.approx(20, rel=1e-12)
    assert mean.gain_bounds[0] <= 20 <= mean.gain_bounds[1]


@pytest.mark.parametrize("slow", [1e-4, 1e-8, 1e-13])
def test_a_slow_axis_is_solved_in_few_cycles(slow):
    # The axes are independent, and the start is misled by a factor that cancels in the chain itself.
    n, tilt = 90, np.linspace(1, 9, 90)
    events = [Event(0.9, (1, 0)), Event(1, (-1, 0)), Event(1.03 * slow, (0, 1), {0: tilt})]
    chain = tl.KroneckerGenerator((n, n), [*events, Event(slow, (0, -1), {0: tilt})])
    reports = []
    law = tl.stationary(chain, method="krylov", progress=reports.append)
    expected = np.outer(0.9 ** np.arange(n), 1.03 ** np.arange(n))
    np.testing.assert_allclose(np.asarray(law), expected / expected.sum(), rtol=1e-7)
    assert reports[-1].cycles < 30


@pytest.mark.parametrize("switch", [1e-2, 1e-4, 1e-6])
def test_a_slow_environment_costs_no_more_cycles_than_a_fast_one(switch):
    def mean(rate):
        events = [Event(1, (0, 1, 0), {0: [0.5, 1.3]}), Event(1, (0, -1, 1)), Event(1.1, (0, 0, -1))]
        chain = tl.KroneckerGenerator((2, 40, 40), [*events, Event(rate, (1, 0, 0)), Event(rate, (-1, 0, 0))])
        return tl.average_reward(chain, np.array([0, 1])[:, None, None] + 1.0, method="krylov")

    assert mean(switch).gain == pytest.approx(1.5, rel=1e-8)
    assert mean(switch).cycles < 50


@pytest.mark.parametrize("door", [1.0, 1e-3])
def test_two_broad_regions_that_a_single_move_joins(door):
    """Metropolis moves, so that the law is known."""
    shape, at = (24, 23, 25), (10, 7, 12)
    x = np.meshgrid(*[np.linspace(0, 1, n) for n in shape], indexing="ij")
    height, gate = 1e-3 * x[0] * x[1] + 0.3 * sum((k - k[at]) ** 2 for k in x), np.ones(shape)
    gate[at[0]] = 0
    gate[at] = door
    events = [
        Event(1, step * unit, diagonal=np.exp(np.minimum(height - np.roll(height, -step, axis), 0)) * walled)
        for axis, unit in enumerate(np.eye(3, dtype=int))
        for step in (1, -1)
        for walled in [1 if axis else np.roll(gate, step < 0, 0)]
    ]
    law = np.exp(-height) / np.exp(-height).sum()
    assert np.abs(tl.stationary(tl.KroneckerGenerator(shape, events)) / law - 1).max() < 3e-8


def crowded(fast, slow, knee, capacity):
    return tl.Station(rate_by_occupancy=[fast] * knee + [slow], buffer=capacity - 1)


def test_a_well_behind_a_valley_below_every_double():
    # The valley is 50^-280 deep, and the well beyond it rises by 100^220.
    customers = tl.Customers(arrival_rate=2, reservation_price=tl.Uniform(0, 20))
    line = tl.Line(stations=[crowded(50, 0.01, 280, 560), tl.Station(rate=10, buffer=3)], customers=customers)
    result = tl.evaluate(line, 10)
    assert result.blocking_probability == pytest.approx(0.99, rel=1e-8)
    with pytest.raises(tl.ConvergenceError):
        tl.evaluate(line, 10, method="krylov")


def test_one_price_and_two_equal_wells():
    customers = tl.Customers(arrival_rate=2, reservation_price=tl.Uniform(0, 20), prices=[10])
    with pytest.warns(tl.AccuracyWarning, match="by elimination"):
        best = tl.optimize(tl.Line(stations=crowded(10, 0.1, 20, 40), customers=customers))
    weights = np.cumprod([1] + [0.1] * 20 + [10] * 20)
    assert best.gain == pytest.approx(10 * (1 - weights[-1] / weights.sum()), rel=1e-12)
    assert best.gain_by_elimination


def test_prices_keep_a_line_out_of_a_well_that_the_first_policy_has():
    customers = tl.Customers(arrival_rate=2, reservation_price=tl.Uniform(0, 20), prices=[10, 20])
    best = tl.optimize(tl.Line(stations=crowded(10, 0.1, 30, 60), customers=customers))
    assert best.gain_bounds == pytest.approx((10, 10), rel=1e-8)


def test_auto_goes_on_by_elimination():
    pools = [tl.Station(rate=1, buffer=130, servers=110), tl.Station(rate=3, buffer=50, servers=70)]
    line = tl.Line(
        stations=pools, customers=tl.Customers(arrival_rate=1320, reservation_price=tl.Uniform(0, 20))
    )
    first, second = np.indices(line.shape)
    result = tl.evaluate(line, prices=np.where(first + second < 40, 19.999, np.where(second < 50, 5, 20)))
    assert result.gain == pytest.approx(1320 * 0.001 / 20 * 19.999, rel=1e-8)


@pytest.mark.parametrize("tol", [1e-2, 1e-8])
def test_an_evaluated_gain_has_a_bracket(tol):
    line = tandem([20, 50, 4], [8, 8, 60], 20, holding_cost=2)
    exact, result = (tl.evaluate(line, 500, method=method, tol=tol) for method in ("direct", "krylov"))
    low, high = result.gain_bounds
    assert exact.gain_bounds is None
    assert low <= exact.gain <= high
    # The gain is moved into its bracket, so the law is held to it by the gain's two parts.
    from_law = 500 * result.throughput - 2 * sum(result.mean_queue_lengths)
    assert from_law == pytest.approx(exact.gain, rel=1e-8)
    assert high - low <= 1.01 * tol * abs(low)


@pytest.mark.parametrize("unit", [1e-85, 1e85])
def test_units_do_not_matter(unit):
    def gain(unit):
        line = tandem([8 * unit, 7 * unit], [60, 50], 20 * unit, tl.Exponential(unit), [unit, 1.5 * unit])
        return tl.optimize(line, method="krylov").gain / unit**2

    assert gain(unit) == pytest.approx(gain(1.0), rel=2e-8)


def test_the_best_prices_are_found_across_a_valley():
    # At the lower price the line ends up crowded. Of all 75 threshold policies the best earns 9.26.
    customers = tl.Customers(arrival_rate=2, reservation_price=tl.Uniform(0, 20), prices=[10, 12])
    line = tl.Line(stations=crowded(10, 0.1, 34, 74), customers=customers)
    with pytest.warns(tl.AccuracyWarning, match="by elimination"):
        best = tl.optimize(line)
    thresholds = [tl.evaluate(line, prices=np.where(np.arange(75) < k, 10, 12)).gain for k in range(75)]
    assert best.gain >= max(thresholds) * (1 - 1e-12) > 9.2
    assert tl.evaluate(line, prices=best.policy).gain == pytest.approx(best.gain, rel=1e-12)
