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
from tandemlab.chain.reach import Graph
from tandemlab.chain.rough import HALF, floats, halves
from tandemlab.chain.team import Team
from tandemlab.solvers.direct import Elimination


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize("size", [1, 5, 37, 2500])
def test_combinations(precision, size):
    y, u, v, w = np.random.default_rng(size).normal(size=(4, size)).astype(precision)
    expected = 0.5 * y.astype(float) + 2 * u - 3 * v
    summary = _kernels.combine(y, 0.5, 2, u, -3, v, against=w)
    assert_allclose(y, expected, atol=1e-5)
    assert_allclose(summary, (y.min(), y.max(), expected.sum(), expected @ w), rtol=1e-5, atol=1e-3)
    y[size // 2] = np.nan
    assert _kernels.combine(y)[:2] == (-np.inf, np.inf)


@pytest.mark.parametrize("size", [1, 37, 2500])
def test_rough_numbers(size):
    rng = np.random.default_rng(size)
    u, v = (rng.normal(size=(2, size)) * 10.0 ** rng.integers(-30, 30, size)).astype(np.float32)
    rough, wide = np.empty(size, HALF), np.empty(size, np.float32)
    _kernels.round_off([(2.0, u), (-0.5, v)], rough)
    _kernels.widen(rough, wide)
    assert_allclose(wide, 2 * u - 0.5 * v, rtol=2**-8)
    assert np.array_equal(wide, floats(rough)) and np.array_equal(rough, halves(2 * u - 0.5 * v))


def test_cancelling_flux():
    mass, up, down = np.random.default_rng(0).uniform(1, 2, (3, 45))
    common = 0.7 * np.minimum((mass * up)[:-3], (mass * down)[3:])
    expected = up[:-3] - common / mass[:-3], down[3:] - common / mass[3:]
    _kernels.cancel_flux(3, mass, 0.7, up, down)
    assert_allclose((up[:-3], down[3:]), expected)


@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize("shape", [(5,), (700,), (9, 64), (3, 128), (11, 7, 13)])
def test_flood(shape, backward):
    rng, box = np.random.default_rng(2), Box(Partition.over(shape, 1), Team())
    shifts = [tuple(int(step) for step in rng.integers(-2, 3, len(shape))) for _ in range(6)]
    enabled = rng.random((6, *shape)) < 0.4
    events = [
        Event(1, shift, diagonal=where * 1.0)
        for shift, where in zip(shifts, enabled, strict=True)
        if any(shift)
    ]
    links, start = event_matrix(shape, events) > 0, rng.random(box.size) < 3 / box.size
    expected = start.copy()
    for _ in range(box.size):
        expected |= (links if backward else links.T)[:, expected].any(axis=1)
    assert Graph(box, shifts, enabled).flood(start, backward).tolist() == expected.tolist()


def eliminate(shape, events):
    return Elimination(LocalChain.of(events, Box(Partition.over(shape, 1), Team())))


@pytest.mark.parametrize("shape", [(2,), (40,), (3, 21), (13, 11), (4, 5, 3), (9, 8, 8), (3, 3, 5, 5, 5)])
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
    solver.transposed_solve(b - b.mean(), x)
    assert_allclose([*(x @ matrix), x.sum()], [*(b.mean() - b), 0], atol=1e-9)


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


def test_an_underflow_that_cannot_matter_costs_no_second_elimination(monkeypatch):
    # Each step along the slow axis multiplies a fill-in by 1e-11, but the chain soon gets everywhere.
    events = [Event(0.9, (1, 0)), Event(1, (-1, 0)), Event(0.8e-11, (0, 1)), Event(1e-11, (0, -1))]
    solver, x = eliminate((70, 70), events), np.empty(70 * 70)
    monkeypatch.setattr(_kernels, "Band", lambda *given: pytest.fail("it went on with exponents"))
    solver.exact_law(x, 1.0)
    expected = np.outer(0.9 ** np.arange(70), 0.8 ** np.arange(70)).ravel()
    assert solver._underflowed
    assert_allclose(x, expected / expected.sum(), rtol=1e-11)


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
