"""A chain goes on with the numbers that it was given, whatever happens to the caller's arrays."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import tandemlab as tl

LARGE = 1 << 20


def births(diagonal, states):
    return tl.KroneckerGenerator((states,), [tl.Event(1, (1,), diagonal=diagonal)])


def up_rates(generator):
    return generator.to_scipy().diagonal(1)


def read_only(array):
    view = array.view()
    view.flags.writeable = False
    return view


def mapped(path, mode, dtype=float):
    np.save(path / "rates.npy", np.full(LARGE, 2, dtype))
    return np.load(path / "rates.npy", mmap_mode=mode)


def queue(buffer):
    customers = tl.Customers(arrival_rate=10, reservation_price=tl.Uniform(0, 10))
    return tl.Line(stations=tl.Station(rate=1, buffer=buffer), customers=customers)


@pytest.mark.parametrize(
    "given",
    [
        lambda d: d,
        read_only,
        np.ma.array,
        memoryview,
        lambda d: d[:, None],
        lambda d: np.broadcast_to(d[:1], 4),
    ],
)
def test_a_later_change_does_not_reach_the_chain(given):
    rates = np.full(4, 2.0)
    generator = births(given(rates), 4)
    rates *= 3
    assert up_rates(generator).tolist() == [2, 2, 2]
    assert not generator.events[0].diagonal.flags.writeable


def test_factors_sparse_diagonals_and_prices_are_copied_too():
    factors, diagonal, prices = np.ones(3), sp.csr_array([[2.0, 2, 2]]), np.array([4.0, 6, 8])
    chain = tl.KroneckerGenerator((3,), [tl.Event(1, (1,), {0: factors}, diagonal=diagonal)])
    priced = queue(1).generator(prices=prices)
    for array in (factors, diagonal.data, prices):
        array += 1
    assert up_rates(chain).tolist() == [2, 2]
    assert up_rates(priced) == pytest.approx([6, 4])


def test_a_large_array_in_memory_is_copied():
    rates = np.full(LARGE, 2.0)
    generator = births(rates, LARGE)
    rates *= 3
    assert_array_equal(up_rates(generator), 2)


@pytest.mark.parametrize(
    "large",
    [
        lambda path: mapped(path, "r"),
        lambda path: mapped(path, "r", np.float32),
        lambda path: mapped(path, "r+", np.int16),
        lambda path: np.asarray(mapped(path, "c"))[::-1],
        lambda path: read_only(np.full(LARGE, 2.0)),
        lambda path: np.broadcast_to(2.0, LARGE),
    ],
)
def test_a_large_mapped_or_read_only_array_is_not_copied(large, tmp_path):
    rates = large(tmp_path)
    births([1, 1], 2)  # imports
    tracemalloc.start()
    generator = births(rates, LARGE)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < rates.nbytes / 2
    assert_array_equal(up_rates(generator), 2)
    assert_array_equal(up_rates(pickle.loads(pickle.dumps(generator))), 2)


@pytest.mark.parametrize(
    "chain", [lambda a: births(a, LARGE), lambda a: queue(LARGE - 2).generator(prices=a)]
)
def test_a_change_to_an_array_that_was_not_copied_is_refused(chain, tmp_path):
    values = mapped(tmp_path, "r+")
    generator = chain(values)
    values[LARGE // 3] = 3
    for use in (up_rates, tl.stationary, lambda q: q @ np.ones(LARGE), pickle.dumps):
        with pytest.raises(tl.InputError, match="has changed since it was given"):
            use(generator)


def test_events_share_one_copy_while_the_contents_are_equal():
    rates = np.full(LARGE, 2.0)
    first, second = (tl.Event(1, (step,), diagonal=rates) for step in (1, -1))
    rates[-1] = 3
    third = tl.Event(1, (1,), diagonal=rates)
    assert first.diagonal is second.diagonal
    assert (first.diagonal[-1], third.diagonal[-1]) == (2, 3)


@pytest.mark.parametrize(
    "given", [[True, True], np.ones(2, np.uint8), np.ones(LARGE, bool), read_only(np.ones(LARGE))]
)
def test_a_dense_diagonal_is_a_read_only_array_of_floats(given):
    diagonal = tl.Event(1, (1,), diagonal=given).diagonal
    assert (type(diagonal), diagonal.dtype, diagonal.flags.writeable) == (np.ndarray, np.float64, False)
    assert_array_equal(diagonal + diagonal, 2)
