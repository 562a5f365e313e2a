"""The kernels that take plain arrays."""

import numpy as np
import pytest
from enumerated import event_matrix, precise_law, random_events, stationary_law, tandem
from numpy.testing import assert_allclose

from tandemlab import _kernels
from tandemlab.chain.box import Box
from tandemlab.chain.events import Event
from tandemlab.chain.local import LocalChain
from tandemlab.chain.partition import Partition
from tandemlab.chain.team import Team
from tandemlab.solvers.direct import Elimination


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize("size", [1, 5, 37, 2500])
def test_combinations(precision, size):
    y, u, v, w = np.random.default_rng(size).normal(size=(4, size)).astype(precision)
    expected = 0.5 * y.astype(float) + 2 * u - 3 * v
    summary = _kernels.combine(y, 0.5, 2, u, -3, v, against=w)
    assert_allclose(y, expected, atol=1e-5)
    assert_allclose(summary, (y.min(), y.max(), expected @ w, expected @ expected), rtol=1e-5, atol=1e-4)
    y[size // 2] = np.nan
    assert _kernels.combine(y)[:2] == (-np.inf, np.inf)


def test_cancelling_flux():
    mass, up, down = np.random.default_rng(0).uniform(1, 2, (3, 45))
    common = 0.7 * np.minimum((mass * up)[:-3], (mass * down)[3:])
    expected = up[:-3] - common / mass[:-3], down[3:] - common / mass[3:]
    _kernels.cancel_flux(3, mass, 0.7, up, down)
    assert_allclose((up[:-3], down[3:]), expected)


@pytest.mark.parametrize(("backward", "expected"), [(False, [0, 0, 1, 1, 1, 0]), (True, [0, 1, 1, 0, 0, 0])])
def test_flood(backward, expected):
    marks, stack = np.zeros(6, np.uint8), np.full(6, 2)
    _kernels.flood(np.array([1]), np.array([[0, 1, 1, 1, 0, 0]], np.uint8), backward, stack, 1, marks)
    assert marks.tolist() == expected


def eliminate(shape, events):
    return Elimination(LocalChain.of(events, Box(Partition.over(shape, 1), Team())))


@pytest.mark.parametrize("shape", [(2,), (40,), (3, 21), (13, 11), (4, 5, 3)])
def test_elimination(shape):
    rng = np.random.default_rng(1)
    events = random_events(rng, shape)
    matrix, solver = event_matrix(shape, events), eliminate(shape, events)
    x, b = np.empty(len(matrix)), rng.normal(size=len(matrix))
    solver.stationary(x, 3.0)
    assert_allclose(x, 3 * stationary_law(matrix), rtol=1e-9, atol=1e-14)
    solver.factor()
    gain = solver.solve(b, x)
    assert_allclose(gain - matrix @ x, b, atol=1e-10)


def test_elimination_keeps_the_digits_of_tiny_probabilities():
    generator = tandem([1e6, 3e5], [12, 1], 1e-6).generator(0)
    x = np.empty(generator.shape[0])
    eliminate(generator.box, generator.events).stationary(x, 1.0)
    assert x.min() < 1e-170
    assert_allclose(x, precise_law(event_matrix(generator.box, generator.events)), rtol=1e-12)


def test_elimination_crosses_a_valley_deeper_than_a_double():
    up = np.where(np.arange(401) < 200, 1e-3, 1e3)
    x = np.empty(401)
    eliminate((401,), [Event(1, (1,), {0: up}), Event(1, (-1,))]).stationary(x, 1.0)
    assert_allclose(x[[0, 1, 400]], [0.4995, 0.4995e-3, 0.4995], rtol=1e-12)


def test_elimination_keeps_exponents_in_its_fill_in():
    # The only way between the two ends of the short axis has a probability of 1e-600.
    up = np.where(np.arange(13) < 6, 1e-100, 1.0)
    events = [
        Event(1, (1, 0), {0: up}),
        Event(1, (-1, 0), {0: up[::-1]}),
        Event(1, (0, 1)),
        Event(2, (0, -1)),
    ]
    x = np.empty(13 * 20)
    eliminate((13, 20), events).exact_law(x, 1.0)
    assert_allclose(x.reshape(13, 20).sum(axis=1)[[0, 1, 12]], [0.5, 0.5e-100, 0.5], rtol=1e-12)


def test_elimination_notices_a_subnormal_rate_that_is_exact():
    # The way from 1 over 2 to 0 has the rate 2^-1040, which a processor flags only if it flushes it.
    small = 2.0**-520
    events = [
        Event(1, (1,), {0: np.array([small, small, 0])}),
        Event(1, (-1,), {0: np.array([0, 0, 1.0])}),
        Event(small, (-2,)),
    ]
    x = np.empty(3)
    eliminate((3,), events).exact_law(x, 1.0)
    assert_allclose(x, [small, 1, small], rtol=1e-12)


@pytest.mark.parametrize("spread", [1e-12, 1e-4, 0.028, 0.5, 3, 250])
def test_log_change(spread):
    rng = np.random.default_rng(1)
    before = np.exp(rng.uniform(-60, 60, 1003))
    x = before * np.exp(rng.uniform(-spread, spread, 1003)) / 4
    now, floor, change = 4 * x, 1e-20, np.empty(1003, np.float32)
    _kernels.log_change(4.0, floor, before, x, change)
    assert np.array_equal(x, now)
    now, before = np.maximum(now, floor), np.maximum(before, floor)
    exact = np.log1p((now - before) / before) if spread < 1 else np.log(now / before)
    assert_allclose(change, exact, rtol=2**-23 * 1.1)


def test_log_change_hides_no_overflow():
    change = np.zeros(18, np.float32)
    _kernels.log_change(1.0, 1e-20, np.ones(18), np.tile([np.inf, np.nan], 9), change)
    assert not np.isfinite(change).any()


@pytest.mark.parametrize("spread", [1e-7, 0.1, 5])
def test_apply_change(spread):
    change = np.linspace(-spread, spread, 1003, dtype=np.float32)
    clipped, x = np.clip(change, -2, 2), np.full(1003, 0.25)
    _kernels.apply_change(2.0, change, x)
    assert np.array_equal(change, clipped)
    assert_allclose(np.log(4 * x), clipped.astype(float), rtol=1e-6, atol=1e-15)


@pytest.mark.parametrize(("used", "slot"), [(1, 0), (3, 1), (5, 4)])
def test_the_history_of_andersons_method(used, slot):
    rng = np.random.default_rng(2)
    f, residual, extra = rng.random((3, 2051), np.float32)
    steps, images = rng.random((2, used, 2051), np.float32)
    new_steps, new_images, products = steps.copy(), images.copy(), np.empty((2, used))
    new_steps[slot], new_images[slot] = f - residual, f + extra
    _kernels.remember(f, slot, residual, extra, steps, images, products)
    assert np.array_equal(steps, new_steps) and np.array_equal(images, new_images)
    assert np.array_equal(residual, f)
    assert_allclose(products, np.array([steps[slot], f], float) @ steps.T, atol=1e-3)
    shares = rng.random(used)
    _kernels.mix(shares, images, extra)
    assert_allclose(extra, shares @ images, rtol=1e-6)
