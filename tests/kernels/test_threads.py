"""The kernels on several threads, against one thread."""

import numpy as np
import pytest
from enumerated import tandem
from numpy.testing import assert_allclose

from tandemlab import _kernels
from tandemlab.chain.box import Box
from tandemlab.chain.halving import Halving
from tandemlab.chain.local import LocalChain
from tandemlab.chain.partition import Partition
from tandemlab.chain.team import Team
from tandemlab.solvers.threads import using_threads

# The threads cut the first axis, the second, and the only one outside the rows.
SHAPES = [(31, 14, 13, 21), (3, 40, 35, 30), (300, 400)]


def chain_on(shape):
    events = tandem(np.linspace(2, 3, len(shape)), [n - 2 for n in shape], 5).generator(500).events
    return LocalChain.of(events, Box(Partition.over(shape, 1), Team()))


def vectors(shape):
    return np.random.default_rng(0).uniform(1, 2, (2, np.prod(shape)))


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_threads_change_no_product_and_no_transfer(shape):
    def run(threads):
        with using_threads(threads, Team()):
            chain, (x, b) = chain_on(shape), vectors(shape)
            y, z, t, outflow = np.empty((4, len(x)))
            down = Halving(chain, range(len(shape)))
            mass, coarse = down.coarse.vector(), down.coarse.vector()
            rewards = _kernels.Table(1.0, None, chain.box.row_starts, b)
            _kernels.product(chain.outward, x, 1.0, 0.5, b, y, 0.1)
            ends = _kernels.bellman(_kernels.Control(chain.outward, [rewards]), x, residual=t)[:2]
            ends += (*_kernels.combine(t, 1, 2, x)[:2], chain.imbalance(x, 0, outflow))
            chain.transposed_product(x, z)
            down.coarsen(x, mass)
            ends += down.restrict(x, 0.5, b, 0.1, x, coarse)
            down.prolong(coarse, 1.0, [(1.0, b)], b)
            down.sum_residual(x, b, coarse)
            down.prolong(coarse, 1e-3, [(1.0, b)], b, x)
            down.lift(x, 0.1)
            _kernels.round_off([(0.5, y), (2.0, z)], z)
            _kernels.widen(y, outflow)
            _kernels.add_correction(y, 1.0, 0.5, t)
            down.rescale(mass, [(0.5, t), (1.0, x)], x)
            return np.concatenate([ends, x, y, z, t, b, outflow, *(m.field for m in down.coarse.moves)])

    assert_allclose(run(3), run(1), rtol=1e-13, atol=1e-13)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("upward", [False, True])
def test_shared_sweeps_solve_the_system_in_the_same_bits_each_time(shape, upward):
    def swept(threads, sweeps):
        with using_threads(threads, Team()):
            chain, (x, b) = chain_on(shape), vectors(shape)
            weights = x.copy()
            chain.transposed_sweep(weights, 1.0, 0.0, 0.0, upward)
            for _ in range(sweeps):
                chain.sweep(x, 0.0, b, 0.0, 40.0, upward)
            chain.product(x, residual := np.empty_like(x), b, 40.0)
            return x, weights, residual

    assert np.array_equal(swept(3, 1), swept(3, 1))
    assert not np.array_equal(swept(3, 1), swept(1, 1))
    assert np.abs(swept(3, 20)[2]).max() < 1e-9


@pytest.mark.parametrize("threads", [1, 3])
def test_every_thread_flushes_subnormals_and_the_caller_keeps_them(threads):
    least = np.finfo(np.float32).smallest_normal
    y, u = np.zeros(300_000, np.float32), np.full(300_000, least)
    with using_threads(threads, Team()):
        _kernels.combine(y, 0, 0.25, u)
    assert not y.view(np.int32).any()
    assert (u / 4).view(np.int32).all()
