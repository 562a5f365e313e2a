"""The ticks of a clock against matrix powers, and a march and its error bound against a tight integration."""

from functools import cache

import numpy as np
import pytest
from enumerated import event_matrix, random_events
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

from tandemlab import _kernels
from tandemlab.chain.box import Box
from tandemlab.chain.events import Event
from tandemlab.chain.local import LocalChain
from tandemlab.chain.menus import Menu
from tandemlab.chain.partition import Partition
from tandemlab.chain.team import Team
from tandemlab.solvers.threads import using_threads

ONE = _kernels.Table(1.0)
PRICES = np.array([1.0, 2, 3, 5])
DEMAND = 3 * np.exp(-PRICES / 2)
RATE = DEMAND[0] + 2.5 + 0.5


def chain_of(shape, events):
    return LocalChain.of(events, Box(Partition.over(shape, 1), Team()))


class Queue:
    """A priced arrival, a slow server, and help that costs. Rough rewards make the actions switch often."""

    def __init__(self, n, copies=1):
        self.size, self.rewards = n * copies, np.random.default_rng(n).normal(size=n)
        chain, jobs = chain_of((copies, n), [Event(0.5, (0, -1))]), np.arange(n)
        assert chain.box.row_length == n

        def by_column(values):
            return _kernels.Table(1.0, None, None, values.astype(float))

        door = _kernels.Offer([(1, by_column(jobs < n - 1), -1)], [], ONE, ONE, 0, 0, None)
        fast = _kernels.Offer(
            [(-1, by_column(2.5 * (jobs > 0)), -1)], [_kernels.Table(-1.0)], ONE, ONE, -1, 0, None
        )
        idle = _kernels.Offer([], [], ONE, ONE, -1, 1, None)
        self.control = _kernels.Control(chain.outward, [by_column(self.rewards)], [[door], [fast, idle]])
        self.menus = [Menu.best_of(DEMAND, DEMAND * PRICES)[0].pieces()]

    def slope(self, x):
        down = -np.diff(x, prepend=x[0])
        sales = (DEMAND * (PRICES + np.diff(x)[:, None])).max(axis=1)
        return self.rewards + 0.5 * down + np.maximum(2.5 * down - 1, 0) + np.append(sales, 0)

    def begin(self, horizon, budget, enough=0.0):
        """The vectors and the progress of a march that has not started."""
        progress = {"horizon": horizon, "rate": RATE, "budget": budget, "duration": horizon, "enough": enough}
        progress |= {"elapsed": 0.0, "step": horizon, "error": 0.0, "low": 0.0, "high": 0.0, "ended": 0}
        return list(np.zeros((_kernels.MARCH_VECTORS, self.size))), progress

    def march(self, vectors, progress, steps=100_000, peers=None):
        return _kernels.march(self.control, self.menus, vectors, progress, steps, peers)


@cache
def exact(n, horizon):
    """The values as a function of the time that is left."""
    queue, how = Queue(n), {"rtol": 1e-12, "atol": 1e-12, "max_step": 0.5 / RATE, "dense_output": True}
    return solve_ivp(lambda _, x: queue.slope(x), (0, horizon), np.zeros(n), "DOP853", **how).sol


@pytest.mark.parametrize("shape", [(2,), (37,), (5, 7), (3, 4, 11)], ids=str)
@pytest.mark.parametrize("draining", [False, True])
def test_ticks_of_a_law(shape, draining):
    rng = np.random.default_rng(shape)
    events = random_events(rng, shape)
    chain, matrix = chain_of(shape, events), event_matrix(shape, events)
    rate, weights = -matrix.diagonal().min(), rng.random(9) * (np.arange(9) % 4 > 0)
    x, total = rng.random((2, len(matrix)))
    law, mean, lost = x.copy(), total.copy(), []
    for weight in weights:
        mean += weight * law
        law = law + law @ matrix / rate
        lost.append(law[1])
        law[1] *= not draining
    drained = np.empty(9) if draining else None
    outputs = {"weights": weights, "total": total, "sink": 1, "drained": drained}
    _kernels.uniformize((chain.inward, chain.outward), x, np.empty_like(x), rate, 9, **outputs)
    assert_allclose([x, total], [law, mean], rtol=1e-12)
    assert not draining or drained == pytest.approx(lost, rel=1e-12)


@pytest.mark.parametrize("n", [2, 7, 37, 1100])
def test_ticks_of_values_are_value_iteration(n):
    queue, weights, (values, mean, x, total) = Queue(n), np.linspace(0, 1, 12), np.zeros((4, n))
    for weight in weights:
        slope = queue.slope(values)
        mean, values = mean + weight * values, values + slope / RATE
    outputs = {"menus": queue.menus, "weights": weights, "total": total}
    ends = _kernels.uniformize(queue.control, x, np.empty(n), RATE, 12, **outputs)
    assert_allclose([x, total], [values, mean], atol=1e-12)
    assert_allclose(ends, (slope.min(), slope.max()), atol=1e-12)


@pytest.mark.parametrize("n", [2, 7, 37])
@pytest.mark.parametrize("budget", [100, 1, 1e-2, 1e-4, 1e-6])
def test_the_error_bound_holds_all_along_a_march(n, budget):
    queue, true = Queue(n), exact(n, 4)
    vectors, progress = queue.begin(4, budget)
    while not progress["ended"]:
        progress = queue.march(vectors, progress, 1 if budget > 1e-3 else 25)
        x, _, slack, *_ = vectors
        assert (np.abs(x - true(progress["elapsed"])) <= progress["error"] - slack + 1e-9).all()
    assert progress["elapsed"] == 4
    assert 0 < progress["error"] <= budget
    assert_allclose([progress["low"], progress["high"]], np.sort(queue.slope(x))[[0, -1]], atol=1e-12)


def test_a_march_ends_once_the_rest_is_a_straight_line():
    queue = Queue(2)
    vectors, progress = queue.begin(30, 1e-5, enough=1e-4)
    progress = queue.march(vectors, progress)
    left, low, high = 30 - progress["elapsed"], progress["low"], progress["high"]
    assert progress["ended"] and left > 20
    error = np.abs(vectors[0] + left * (low + high) / 2 - exact(2, 30)(30)).max()
    assert error <= progress["error"] + left * (high - low) / 2 <= 1e-4


def test_a_march_goes_on_from_its_values_and_its_slack_alone():
    queue = Queue(37)
    whole, progress = queue.begin(2, 1e-4)
    at_once = queue.march(whole, progress)
    vectors, progress = queue.begin(2, 1e-4)
    while not progress["ended"]:
        for place in set(range(len(vectors))) - {0, 2}:
            vectors[place].fill(0)
        progress = queue.march(vectors, progress, 3)
    assert_allclose(vectors[0], whole[0], rtol=1e-13)
    assert progress == pytest.approx(at_once, rel=1e-6)


def test_three_threads_march_and_tick_as_one_row_does():
    def run(copies, threads):
        with using_threads(threads, Team()):
            queue = Queue(1001, copies)
            vectors, progress = queue.begin(0.5, 0.1)
            progress = queue.march(vectors, progress)
            _kernels.uniformize(queue.control, *vectors[:2], RATE, 3, menus=queue.menus)
        return vectors[0], progress

    (many, progress), (one, expected) = run(91, 3), run(1, 1)
    assert_allclose(many, np.tile(one, 91), atol=1e-9)
    assert progress == pytest.approx(expected, rel=1e-6)


def test_the_peers_get_each_vector_before_it_is_read_and_their_maxima_count():
    queue, exchanged = Queue(7), []
    vectors, progress = queue.begin(1, 1e-3)
    alone = queue.march(*queue.begin(1, 1e-3), 1)

    def maxima(values):
        return np.append(values[:-2], [50, 60])

    found = queue.march(vectors, progress | {"step": 1e-3}, 1, (exchanged.append, maxima))
    assert [next(k for k, v in enumerate(vectors) if v is seen) for seen in exchanged] == [0, 1, 1, 1, 1, 1]
    assert (found["low"], found["high"]) == (-50, 60) != (alone["low"], alone["high"])

    x, seen = np.zeros(7), []
    peers = (lambda vector: seen.append(vector.copy())), maxima
    _kernels.uniformize(queue.control, x, np.empty(7), RATE, 2, menus=queue.menus, peers=peers)
    assert_allclose(seen, [np.zeros(7), queue.slope(np.zeros(7)) / RATE], atol=1e-15)


@pytest.mark.parametrize("error", [OSError("a rank is lost"), KeyboardInterrupt()], ids=repr)
def test_what_a_peer_raises_comes_back_at_once(error):
    queue, chain = Queue(7), chain_of((7,), [Event(1, (1,))])
    loops = [
        lambda peers: queue.march(*queue.begin(1, 1e-3), peers=peers),
        lambda peers: _kernels.uniformize(
            queue.control, *np.ones((2, 7)), RATE, 9, menus=queue.menus, peers=peers
        ),
        lambda peers: _kernels.uniformize((chain.inward, chain.outward), *np.ones((2, 7)), 2, 9, peers=peers),
    ]

    def peer(given):
        calls.append(given)
        if len(calls) == fatal:
            raise error
        return given

    for loop in loops:
        for fatal in range(1, 10):  # in a march, two of these ask for maxima
            calls = []
            with pytest.raises(type(error)) as caught:
                loop((peer, peer))
            assert caught.value is error and len(calls) == fatal
            least = np.full(1, np.finfo(float).smallest_normal)
            assert (least / 4).view(np.int64).all(), "subnormal numbers are still flushed"


def test_vectors_that_do_not_fit_are_refused():
    queue, (x, scratch) = Queue(7), np.zeros((2, 7))
    vectors, progress = queue.begin(1, 1e-3)
    for wrong in (vectors[1:], [*vectors[1:], None], [*vectors[1:], np.zeros(6)]):
        with pytest.raises(ValueError, match=r"vectors|entries"):
            queue.march(wrong, progress)
    for wrong in (
        {"sink": 7},
        {"weights": np.ones(3)},
        {"weights": np.ones(2), "total": x},
        {"drained": x[:2]},
    ):
        with pytest.raises(ValueError, match=r"sink|entries"):
            _kernels.uniformize(queue.control, x, scratch, RATE, 3, menus=queue.menus, **wrong)
    assert_array_equal(x, 0)
