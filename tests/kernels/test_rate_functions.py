"""Stencils whose rates come from tables along rows, against dense NumPy with a rate for every state."""

import numpy as np
import pytest
from enumerated import event_matrix
from numpy.testing import assert_allclose

import tandemlab as tl
from tandemlab.chain.arrays import whole
from tandemlab.chain.box import Box
from tandemlab.chain.events import Event, RateFunction
from tandemlab.chain.halving import Halving
from tandemlab.chain.local import LocalChain
from tandemlab.chain.partition import Partition
from tandemlab.chain.team import Team
from tandemlab.lines.rates import LineRates

FAILING = {"failure_rate": 0.1, "repair_rate": 0.7}
# Rows shorter than a vector, merged from several axes, with ragged ends, and longer than a chunk.
LINES = {
    "short": ("after-service", [{"buffer": 0}] * 2),
    "cascade": ("after-service", [{"buffer": 0}] * 6),
    "servers": ("after-service", [{"buffer": b, "servers": c} for b, c in ((1, 3), (0, 2), (17, 2))]),
    "long": ("after-service", [{"buffer": 0, **FAILING}, {"buffer": 138}]),
    "modes": ("after-service", [{"buffer": 1, "servers": 2, "service_scv": 0.4}, {"buffer": 6, **FAILING}]),
    "paused": ("before-service", [{"buffer": 2, "service_scv": 3, **FAILING}, {"buffer": 11, **FAILING}]),
}


@pytest.fixture(scope="module", params=LINES)
def events(request):
    blocking, stations = LINES[request.param]
    stations = [station | {"rate": 1 + j / 7} for j, station in enumerate(stations)]
    rates = LineRates.of(tl.Line(stations=stations, blocking=blocking))
    shape, events = rates.shape, [rates.arrival(1.3), *rates.services]
    assert any(isinstance(event.diagonal, RateFunction) for event in events)

    def spelt_out(event):
        diagonal = event.diagonal and np.broadcast_to(event.diagonal(whole(shape)), shape)
        return Event(event.rate, event.shift, event.factors, diagonal=diagonal)

    return shape, events, event_matrix(shape, list(map(spelt_out, events)))


@pytest.fixture
def case(events):
    shape, events, matrix = events
    chain = LocalChain.of(events, Box(Partition.over(shape, 1), Team()))
    return chain, matrix, np.random.default_rng(0).uniform(1, 2, len(matrix))


def test_products(case):
    chain, matrix, x = case
    y = np.full_like(x, np.nan)
    chain.product(x, y)
    assert_allclose(y, matrix @ x, atol=1e-12)
    chain.transposed_product(x, y)
    assert_allclose(y, x @ matrix, atol=1e-12)


@pytest.mark.parametrize("upward", [False, True])
def test_sweeps(case, upward):
    chain, matrix, x = case
    bias, law, b = x.copy(), x.copy(), x - 1.5
    for i in range(len(x))[:: -1 if upward else 1]:
        bias[i] -= (matrix[i] @ bias + 0.25 + b[i]) / matrix[i, i]
    for i in range(len(x))[:: 1 if upward else -1]:
        law[i] -= (matrix[:, i] @ law) / matrix[i, i]
    swept = x.copy()
    chain.sweep(swept, 0.25, b, 0, 0, upward)
    assert_allclose(swept, bias, rtol=1e-10, atol=1e-10)
    chain.transposed_sweep(x, 1.0, 0.0, 0.0, upward)
    assert_allclose(x, law, rtol=1e-10, atol=1e-12)


def test_the_coarse_chain(case):
    chain, matrix, weights = case
    down = Halving(chain, range(chain.box.axes))
    mass, shape = down.coarse.box.vector(), down.coarse.box.shape
    down.coarsen(weights, mass)
    blocks = np.eye(len(mass))[np.ravel_multi_index(np.indices(chain.box.shape) // 2, shape).ravel()]
    moves = [Event(1, m.event.shift, diagonal=down.coarse.box.grid(m.field)) for m in down.coarse.moves]
    assert_allclose(
        event_matrix(shape, moves), (blocks.T * weights / mass[:, None]) @ matrix @ blocks, atol=1e-12
    )
