"""Moves that a byte for each state switches on and off, against the matrix that is left."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import spsolve_triangular

from tandemlab import _kernels
from tandemlab.chain.box import Box
from tandemlab.chain.events import Event
from tandemlab.chain.halving import Halving
from tandemlab.chain.local import LocalChain, Move
from tandemlab.chain.partition import Partition
from tandemlab.chain.rough import floats, halves
from tandemlab.chain.team import Team
from tandemlab.solvers.threads import using_threads

# Rows shorter than a vector, with ragged ends, merged from several axes, and longer than a span.
SHAPES = [(2,), (9,), (131,), (1100,), (3, 2), (14, 41), (3, 200), (7, 1, 5), (9, 6, 11), (3, 4, 3, 4)]
# A byte with its top bit set would go wrong if it were widened with a sign.
CODES = np.array([0, 1, 127, 128, 255], np.uint8)


def rate_matrix(shape, shift, rates):
    """From each state's rate, of which those that leave the box are dropped."""
    targets = np.indices(shape).reshape(len(shape), -1).T + shift
    (inside,) = np.nonzero(((targets >= 0) & (targets < shape)).all(axis=1))
    places = inside, np.ravel_multi_index(targets[inside].T, shape)
    return sp.csr_matrix((np.broadcast_to(rates, shape).ravel()[inside], places), (len(targets),) * 2)


def generator(matrices):
    return sum(matrices) - sp.diags(np.asarray(sum(matrices).sum(axis=1)).ravel())


@cache
def drawn(shape):
    """The moves, and the rates of each. Two gates serve them, and plain moves leave no state stuck."""
    rng, units = np.random.default_rng(shape), np.eye(len(shape), dtype=int)
    gates, moves, matrices = rng.choice(CODES, (2, np.prod(shape))), [], []
    shifts = [*units, *-units, 3 * units[-1], -2 * units[-1], units[-1] - 2 * units[0], -units.sum(axis=0)]
    for k, shift in enumerate([*shifts, *units, *-units]):
        factors = {axis: rng.uniform(0.5, 2, n) for axis, n in enumerate(shape) if rng.random() < 0.4}
        event, rates = Event(rng.uniform(0.5, 2), shift, factors), np.ones(shape)
        for axis, table in factors.items():
            rates = rates * table[np.indices(shape)[axis]]
        if (abs(shift) < shape).all():
            moves.append(
                Move(event, gate=gates[k % 2], code=int(CODES[k % 5])) if k < len(shifts) else Move(event)
            )
            opened = (gates[k % 2] == CODES[k % 5]).reshape(shape) | (k >= len(shifts))
            matrices.append(rate_matrix(shape, shift, event.rate * rates * opened))
    return moves, matrices


class Case:
    def __init__(self, shape, precision):
        moves, self.matrices = drawn(shape)
        self.chain = LocalChain(Box(Partition.over(shape, 1), Team()), moves, precision)
        self.matrix, self.tol = generator(self.matrices), 1e-11 if precision is np.float64 else 2e-4
        self.x, self.b = np.random.default_rng(0).uniform(1, 2, (2, np.prod(shape))).astype(precision)
        self.rough = halves(self.b) if precision is np.float32 and shape[0] % 2 else self.b
        self.b = floats(self.rough)

    def close(self, found, expected):
        assert_allclose(found, expected, rtol=self.tol, atol=self.tol)


@pytest.fixture(params=[(shape, p) for shape in SHAPES for p in (np.float32, np.float64)], ids=str)
def case(request):
    return Case(*request.param)


def check_products(case):
    y = np.full_like(case.x, np.nan)
    case.chain.product(case.x, y, case.rough, 0.5)
    case.close(y, case.matrix @ case.x - 0.5 * case.x + case.b)
    if y.dtype == float:
        case.chain.transposed_product(case.x, y)
        case.close(y, case.matrix.T @ case.x)


def test_products(case):
    check_products(case)


def gauss_seidel(matrix, x, b, rising):
    """One sweep on matrix x + b = 0."""
    solved = (sp.tril if rising else sp.triu)(matrix, format="csr")
    return spsolve_triangular(solved, -b - (matrix - solved) @ x, lower=rising)


@pytest.mark.parametrize("upward", [False, True])
def test_sweeps(case, upward):
    x, law, discounted = case.x.copy(), case.x.copy(), case.matrix - 0.5 * sp.identity(len(case.x))
    case.chain.sweep(x, 0.25, case.rough, 0.0, 0.5, upward)
    case.close(x, gauss_seidel(discounted, case.x, case.b + 0.25, not upward))
    case.chain.transposed_sweep(law, 1.0, 0.0, 0.0, upward)
    case.close(law, gauss_seidel(case.matrix.T, case.x, 0, upward))


def test_sums_and_flows(case):
    sums, order = np.empty(len(case.matrices)), [case.chain.moves.index(move) for move in case.chain.terms]
    _kernels.term_sums(case.chain.outward, None, sums)
    case.close(sums, [case.matrices[k].sum() for k in order])
    _kernels.term_sums(case.chain.outward, case.x, sums)
    case.close(sums, [(case.x @ case.matrices[k]).sum() for k in order])
    if case.x.dtype == float:
        worst = case.chain.imbalance(case.x, 0, outflow := np.empty_like(case.x))
        case.close(outflow, -case.matrix.diagonal() * case.x)
        case.close(worst, np.max(np.abs(case.x @ case.matrix) / outflow))


def check_coarsening(case, axes):
    down, shape = Halving(case.chain, axes), case.chain.box.shape
    coarse, cells = down.coarse.box.shape, np.indices(shape).reshape(len(shape), -1)
    numbers = np.ravel_multi_index([at // (1 + (axis in axes)) for axis, at in enumerate(cells)], coarse)
    blocks = sp.csr_matrix((np.ones(len(numbers)), (np.arange(len(numbers)), numbers)))
    down.coarsen(case.x, down.coarse.vector())
    found = [rate_matrix(coarse, move.event.shift, move.field.reshape(coarse)) for move in down.coarse.moves]
    means = sp.diags(1 / (case.x @ blocks)) @ blocks.T @ sp.diags(case.x)
    assert abs(means @ case.matrix @ blocks - (generator(found) if found else 0)).max() < case.tol


@pytest.mark.parametrize("halved", [slice(None), slice(-1, None), slice(0, 1)], ids=str)
def test_coarsening(case, halved):
    check_coarsening(case, range(case.chain.box.axes)[halved])


def test_a_gate_that_is_rewritten_in_place_takes_effect():
    gate, x, y = np.zeros(70, np.uint8), np.arange(70.0) ** 2, np.empty(70)
    chain = LocalChain(Box(Partition.over((70,), 1), Team()), [Move(Event(2, (1,)), gate=gate, code=1)])
    for period in (2, 3):
        gate[...] = np.arange(70) % period
        chain.product(x, y)
        assert_allclose(y, 2 * np.diff(x, append=x[-1]) * (gate == 1))


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_three_threads(precision):
    with using_threads(3, Team()):
        case = Case((301, 303), precision)
        check_products(case)
        check_coarsening(case, range(2))
        for upward in (False, True) * 8:
            case.chain.sweep(case.x, 0.0, case.rough, 0.0, 40.0, upward)
    case.close(case.matrix @ case.x + case.b, 40 * case.x)
