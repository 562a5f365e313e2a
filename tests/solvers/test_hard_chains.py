"""Kinds of chain on which the fastest tactics fail, against direct elimination."""

import numpy as np
import pytest
from enumerated import tandem

import tandemlab as tl
from tandemlab.examples.tandem_network import customers, network


def pooled(stations, arrival_rate, law, prices):
    return tl.Line(
        stations=[
            tl.Station(rate=rate, buffer=buffer, servers=servers) for rate, buffer, servers in stations
        ],
        customers=tl.Customers(arrival_rate=arrival_rate, reservation_price=law, prices=prices),
    )


HARD_LINES = {
    "arrivals far faster than service": tandem([8, 7], [150, 60], 22_000),
    "a long first buffer at a tie": tandem([1.114, 1.219], [3622, 18], 4.52),
    "two pools of servers": pooled(
        [(0.1423, 565, 20), (0.2593, 63, 5)], 2.57, tl.Normal(500, 172.4), np.linspace(350, 1500, 6)
    ),
    "equal capacities around a pool": pooled(
        [(1, 769, 1), (0.05, 22, 20), (1, 1, 1)], 2.574, tl.Exponential(500), np.linspace(350, 1500, 10)
    ),
}


@pytest.mark.parametrize("line", HARD_LINES.values(), ids=HARD_LINES)
def test_hard_lines_are_solved(line):
    best = tl.optimize(line, method="krylov")
    earned = tl.evaluate(line, prices=best.policy, method="direct").gain
    low, high = best.gain_bounds
    assert high - low <= 1.001e-8 * low
    assert low * (1 - 1e-12) <= earned <= high * (1 + 1e-12)


@pytest.fixture(scope="module")
def eliminated():
    line = tandem([8, 8, 8], [22, 22, 22], 21)
    return line, np.asarray(tl.evaluate(line, 500, method="direct").stationary)


@pytest.mark.parametrize("axes", [(0,), (1,), (0, 1, 2)])
def test_any_orientation_of_the_axes_converges(eliminated, axes):
    line, exact = eliminated
    events = [
        tl.Event(
            event.rate,
            [-step if axis in axes else step for axis, step in enumerate(event.shift)],
            factors={axis: table[::-1] if axis in axes else table for axis, table in event.factors.items()},
        )
        for event in line.generator(500).events
    ]
    mirrored = tl.KroneckerGenerator(line.shape, events)
    law = np.flip(exact, axes)
    np.testing.assert_allclose(np.asarray(tl.stationary(mirrored, method="krylov")), law, rtol=1e-7)
    reward = np.indices(line.shape).sum(axis=0)
    mean = tl.average_reward(mirrored, reward, method="krylov")
    assert mean.gain == pytest.approx(np.sum(law * reward), rel=1e-8)


def test_a_network_whose_fast_moves_go_upward():
    law = np.asarray(tl.stationary(network(127), method="direct"))
    mean = tl.average_reward(network(127), customers(127), method="krylov")
    assert mean.gain == pytest.approx(np.sum(law * customers(127)), rel=1e-8)
    assert mean.cycles < 200


@pytest.mark.parametrize("shape", [(787, 5), (300, 8)])
def test_fast_moves_along_a_diagonal_keep_their_known_law(shape):
    i, j = np.indices(shape) / np.reshape(shape, (2, 1, 1))
    energy = -0.7 * i + 0.5 * j + 0.2 * (i - j) ** 2
    events = [
        tl.Event(
            rate, shift, diagonal=np.exp(-(np.roll(energy, np.negative(shift), (0, 1)) - energy).clip(0))
        )
        for (a, b), rate in [((1, 0), 1), ((0, 1), 1.3), ((1, 1), 70)]
        for shift in [(a, b), (-a, -b)]
    ]
    law = tl.stationary(tl.KroneckerGenerator(shape, events), method="krylov").gather()
    assert law == pytest.approx(np.exp(-energy) / np.exp(-energy).sum(), rel=1e-7)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::tandemlab.AccuracyWarning")
def test_a_steep_first_guess_does_not_overflow_a_coarse_level():
    stations = [
        tl.Station(rate=8.3426, buffer=333, repair_rate=0.12493, failure_rate=0.00089316),
        tl.Station(rate=0.95215, buffer=598, repair_rate=0.40939, failure_rate=0.13067),
    ]
    buyers = tl.Customers(arrival_rate=0.14159, reservation_price=tl.Exponential(10))
    line = tl.Line(stations=stations, customers=buyers, blocking="after-service")
    assert tl.evaluate(line, 10, method="krylov").throughput == pytest.approx(0.14159 / np.e, rel=1e-8)
