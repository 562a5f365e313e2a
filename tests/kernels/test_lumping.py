"""The chain of a line's lumps, against the weighted sums of its assembled generator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tandemlab as tl
from tandemlab.chain.box import Box
from tandemlab.chain.local import LocalChain
from tandemlab.chain.lumping import Lumping
from tandemlab.chain.team import Team
from tandemlab.lines.axes import Axes
from tandemlab.lines.modes import Modes
from tandemlab.lines.structure import structure_of

SLOW_REPAIRS = {"failure_rate": 0.01, "repair_rate": 0.05}
STATIONS = {
    "phases that a repair freezes": [{"service_scv": 0.25, **SLOW_REPAIRS}, {"service_scv": 0.5}],
    "several servers": [{}, {"service_scv": 0.5, "servers": 3, **SLOW_REPAIRS}],
    "quick repairs and a slow phase": [{"service_scv": 8, "failure_rate": 0.1, "repair_rate": 3}, {}],
}


@pytest.mark.parametrize("blocking", ["before-service", "after-service"])
@pytest.mark.parametrize("name", STATIONS)
def test_rates_and_transfers(name, blocking):
    stations = [{"rate": 1, "buffer": 5} | keys for keys in STATIONS[name]]
    customers = tl.Customers(arrival_rate=2, reservation_price=tl.Exponential(5))
    line = tl.Line(stations=stations, customers=customers, blocking=blocking)
    generator, structure = line.generator(5), structure_of(Axes.of(line))
    down = Lumping(LocalChain.of(generator.events, Box(structure.partition(1), Team())))
    assert set(down.shifts) <= set(structure.lumps.shifts)

    cells = np.indices(structure.shape).reshape(len(structure.shape), -1)
    modes = np.ravel_multi_index(cells[: structure.modes], structure.shape[: structure.modes])
    blocks = np.ravel_multi_index(
        [*structure.lumps.by_mode()[modes].T, *cells[structure.modes :]], down.shape
    )
    members = np.equal.outer(np.arange(blocks.max() + 1), blocks)
    rng, coarse = np.random.default_rng(0), down.coarse
    weights, x, y = (
        rng.uniform(0.1, 1, len(blocks)),
        rng.normal(size=len(blocks)),
        rng.normal(size=len(members)),
    )
    means = members * weights / (members @ weights)[:, None]

    found, spread = coarse.vector(), np.empty(len(blocks))
    down.coarsen(weights, coarse.vector())
    coarse.product(y, found)
    assert_allclose(found, means @ (generator.to_scipy() @ y[blocks]), atol=1e-11)
    down.restrict(None, 0.0, x, 0.0, weights, found)
    assert_allclose(found, means @ x, atol=1e-13)
    down.prolong(y, 1.0, [], spread)
    assert np.array_equal(spread, y[blocks])


def test_phases_are_lumped_while_up_and_kept_apart_in_a_long_repair():
    def lumps(repair_rate):
        station = tl.Station(rate=1, buffer=0, service_scv=1 / 3, failure_rate=0.01, repair_rate=repair_rate)
        return Modes.of(station).lumps.tolist()

    assert lumps(0.1) == [[0, 0, 0], [1, 2, 3]]
    assert lumps(2) == [[0, 0, 0], [0, 0, 0]]
