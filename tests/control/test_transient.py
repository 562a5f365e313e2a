"""The law at given times, by squares and by ticks, against published means and the matrix exponential."""

import numpy as np
import pytest
from enumerated import event_matrix, line_chain, random_events, tandem
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.stats import poisson

import tandemlab as tl
from tandemlab.examples.tandem_network import customers, network
from tandemlab.solvers.time import clock

# Too many states to square. Its stationary law is a product, up to the 2^-50 that the box cuts off.
SERIES = tl.KroneckerGenerator((50, 50), [tl.Event(1, (1, 0)), tl.Event(2, (-1, 1)), tl.Event(3, (0, -1))])
SETTLED = np.outer(0.5 ** np.arange(50), 3.0 ** -np.arange(50)) / 3
BULB = tl.KroneckerGenerator((2,), [tl.Event(1, (1,))])


@pytest.fixture(params=["squares", "ticks"])
def either_way(request, monkeypatch):
    monkeypatch.setattr(clock, "SQUARING_COST", 0 if request.param == "squares" else np.inf)


@pytest.mark.parametrize(("capacity", "mean"), [(5, "3.576667592"), (31, "24.44505"), (255, "203.8965572")])
def test_the_benchmark_sets_tandem(capacity, mean):
    (law,) = tl.transient(network(capacity), [0.2])
    assert law.shape == (capacity + 1, 2, capacity + 1)
    assert f"{(law * customers(capacity)).sum():.{len(mean.partition('.')[2])}f}" == mean


@pytest.mark.parametrize("shape", [(7,), (4, 5), (3, 1, 6)], ids=str)
def test_any_times_from_a_state_or_from_a_law(shape, either_way):
    rng, times = np.random.default_rng(shape), [2.5, 0, 1e-7, 40, 0.3, 2.5]
    events = [*random_events(rng, shape), tl.Event(0.4, (2, *[0] * (len(shape) - 1)))]
    matrix, last, law = event_matrix(shape, events), tuple(n - 1 for n in shape), rng.random(shape)
    law /= law.sum()
    units = np.eye(len(matrix))
    for start, outset in [(None, units[0]), (last, units[-1]), (law, law), (law.tolist(), law)]:
        found = tl.transient(tl.KroneckerGenerator(shape, events), times, start=start)
        expected = [(np.ravel(outset) @ expm(matrix * time)).reshape(shape) for time in times]
        assert_allclose(found, expected, atol=1e-12)


def test_a_line_goes_on_from_an_earlier_law(either_way):
    line = tandem([2, 3], [3, 2], 5)
    (earlier,) = tl.transient(line.generator(500), 0.4)
    (later,) = tl.transient(line.generator(500), 0.6, start=earlier)
    assert_allclose(np.ravel(later), expm(line_chain(line, 500)[0])[0], atol=1e-12)


def test_a_count_of_arrivals_is_poisson_far_into_its_tails(either_way):
    (law,) = tl.transient(tl.KroneckerGenerator((300,), [tl.Event(2, (1,))]), [50])
    assert_allclose(law[40:170], poisson.pmf(np.arange(40, 170), 100), rtol=1e-9)
    assert law.min() >= 0


def test_a_small_chain_keeps_its_slow_moves_at_any_time():
    events = [tl.Event(1e6, (0, 1)), tl.Event(1e6, (0, -1)), tl.Event(1e-9, (1, 0))]
    laws = tl.transient(tl.KroneckerGenerator((2, 2), events), [1e9, 3e10, 1e90])
    assert_allclose([law[0].sum() for law in laws], [np.exp(-1), np.exp(-30), 0], rtol=1e-9, atol=1e-100)


@pytest.mark.parametrize(
    "start", [(0, 0), (49, 49), np.full((50, 50), 1 / 2500)], ids=["empty", "full", "a law"]
)
def test_a_time_beyond_the_limit_has_the_stationary_law(start):
    far, near, further = tl.transient(SERIES, [1e9, 1, 1e50], start=start)
    assert max(np.abs(law - SETTLED).sum() for law in (far, further)) <= 1.1e-8
    assert_allclose(near, tl.transient(SERIES, 1, start=start)[0], atol=1e-14)
    assert np.abs(near - SETTLED).sum() > 0.1


def test_a_law_that_sums_to_1_only_roughly_becomes_stationary_too(monkeypatch):
    """As one in single precision does."""
    monkeypatch.setattr(clock, "GREATEST_LIMIT", 20_000)
    (law,) = tl.transient(SERIES, 1e9, start=np.full((50, 50), (1 + 1e-7) / 2500))
    assert np.abs(law - SETTLED).sum() <= 1.1e-8


def test_such_a_law_is_scaled_to_sum_to_1(either_way):
    (law,) = tl.transient(BULB, 1, start=[0.4999999, 0.4999999])
    assert_allclose(law, [0.5 / np.e, 1 - 0.5 / np.e], rtol=1e-9)


@pytest.mark.parametrize(
    ("shape", "shifts", "start", "why"),
    [
        ((2500,), [(1,), (-1,)], None, "the start is felt"),
        ((50, 50), [(1, 0)], np.full((50, 50), 1 / 2500), "no single stationary law"),
    ],
)
def test_a_time_that_cannot_be_reached_is_refused_before_any_tick(shape, shifts, start, why, monkeypatch):
    monkeypatch.setattr(tl._kernels, "uniformize", None)
    generator = tl.KroneckerGenerator(shape, [tl.Event(1, shift) for shift in shifts])
    with pytest.raises(tl.TooLargeError, match=f"events ahead.*{why}.*earlier times"):
        tl.transient(generator, [1, 1e9], start=start)


def test_a_chain_without_events_stays_where_it_is():
    assert tl.transient(tl.KroneckerGenerator((50, 50), []), 1e9, start=(3, 4))[0][3, 4] == 1


@pytest.mark.parametrize(
    ("times", "start", "words"),
    [
        ([], None, "is empty"),
        ([1, -1], None, "0 or more"),
        ([np.inf], None, "finite"),
        (1, (2,), "must be a state"),
        (1, [0.5, 0.6], "sum to 1, not to 1.1"),
        (1, [np.nan, 1], "not NaN"),
        (1, [-0.5, 1.5], "at least 0(?!.*not to 1$)"),
    ],
)
def test_bad_times_and_starts(times, start, words):
    with pytest.raises(tl.InputError, match=words):
        tl.transient(BULB, times, start=start)
