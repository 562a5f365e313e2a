"""Products, sweeps and transfers against dense NumPy."""

from functools import cache

import numpy as np
import pytest
from enumerated import event_matrix, random_events, states, tandem
from numpy.testing import assert_allclose

from tandemlab import _kernels
from tandemlab.chain.box import Box
from tandemlab.chain.events import Event
from tandemlab.chain.halving import Halving
from tandemlab.chain.local import LocalChain, Move
from tandemlab.chain.partition import Partition
from tandemlab.chain.rough import floats, halves
from tandemlab.chain.team import Team

# Rows shorter than a vector, with ragged ends, merged from several axes, and longer than a chunk.
SHAPES = [
    (2,),
    (9,),
    (131,),
    (3, 2),
    (5, 7),
    (14, 41),
    (15, 18),
    (3, 5, 27),
    (3, 200),
    (7, 1, 5),
    (9, 6, 11),
    (3, 4, 3, 4, 4),
    (2,) * 8,
]


@cache
def drawn(shape, kind):
    """Enumerating the matrix costs more than any test of it."""
    rng = np.random.default_rng(sum(shape))
    if kind == "line":
        shape = tuple(max(n, 2) for n in shape)
        line = tandem(rng.uniform(1, 3, len(shape)), [n - 2 for n in shape], 5)
        events = line.generator(500).events
    else:
        events = random_events(rng, shape)
    size = np.prod(shape)
    return shape, events, event_matrix(shape, events), rng.uniform(1, 2, size), rng.normal(size=size)


@pytest.fixture(params=[(shape, kind) for shape in SHAPES for kind in ("any", "line")], ids=str)
def case(request):
    shape, events, *arrays = drawn(*request.param)
    return LocalChain.of(events, Box(Partition.over(shape, 1), Team())), *map(np.copy, arrays)


def test_products(case):
    chain, matrix, x, b = case
    y = np.full_like(x, np.nan)
    _kernels.product(chain.outward, x, -1.0, 0.25, b, y, 0.5)
    assert_allclose(y, 0.5 * x - matrix @ x + 0.25 + b, atol=1e-12)
    chain.transposed_product(x, y)
    assert_allclose(y, matrix.T @ x, atol=1e-12)


def test_product_keeps_the_digits_of_small_steps(case):
    chain, matrix, x, _ = case
    steps = np.round(x * 64)
    y = np.empty_like(x)
    chain.product(steps + 2.0**50, y)
    assert_allclose(y, matrix @ steps, atol=1e-10)


@pytest.mark.parametrize(
    ("least_rate", "discount", "upward"), [(0, 0, False), (4, 0.5, False), (4, 0.5, True)]
)
def test_sweep_is_gauss_seidel(case, least_rate, discount, upward):
    chain, matrix, x, b = case
    expected, matrix = x.copy(), matrix - discount * np.eye(len(x))
    for i in range(len(x))[:: -1 if upward else 1]:
        expected[i] += (matrix[i] @ expected + 0.25 + b[i]) / max(-matrix[i, i], least_rate)
    chain.sweep(x, 0.25, b, least_rate, discount, upward)
    assert_allclose(x, expected, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize(("damping", "upward"), [(1.0, False), (0.8, False), (1.0, True)])
def test_transposed_sweep_is_gauss_seidel(case, damping, upward):
    chain, matrix, x, _ = case
    expected = x.copy()
    for i in range(len(x))[:: 1 if upward else -1]:
        expected[i] -= damping * (matrix[:, i] @ expected) / matrix[i, i]
    chain.transposed_sweep(x, damping, 0.0, 0.0, upward)
    assert_allclose(x, expected, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("upward", [False, True])
def test_transposed_sweep_with_a_right_hand_side(case, upward):
    chain, matrix, x, b = case
    expected = x.copy()
    for i in range(len(x))[:: 1 if upward else -1]:
        expected[i] -= (matrix[:, i] @ expected + b[i]) / matrix[i, i]
    chain.transposed_sweep(x, 1.0, 0.0, -np.inf, upward, b=b)
    assert_allclose(x, expected, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("upward", [False, True])
def test_single_precision_does_what_double_does(case, upward):
    def cycle(chain, x, b, shares):
        down, y, weights = Halving(chain, range(chain.box.axes)), x.copy(), x.copy()
        mass, coarse = down.coarse.vector(), down.coarse.vector()
        chain.transposed_sweep(weights, 0.8, 0.0, 0.0, upward)
        down.coarsen(weights, mass)
        chain.product(x, y, b, 0.5)
        down.restrict(x, 0.25, b, 0.5, shares, coarse)
        down.prolong(coarse, 1.5, [(1.0, x)], x)
        chain.sweep(x, 0.25, b, 4, 0.5, upward)
        return np.concatenate([x, y, weights, *(move.field for move in down.coarse.moves)])

    chain, _, x, b = case
    rough = halves(b), halves(x)
    single = cycle(chain.in_precision(np.float32), x.astype(np.float32), *rough)
    assert single.dtype == np.float32
    assert_allclose(single, cycle(chain, x, *(floats(v).astype(float) for v in rough)), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("transposed", [False, True])
def test_passes_tend_to_the_exact_order(case, transposed):
    chain, _, x, b = case

    def swept(passes):
        y = x.copy()
        if transposed:
            chain.transposed_sweep(y, 0.8, 0.0, 0.0, False, passes)
        else:
            chain.sweep(y, 0.25, b, 0.0, 0.5, False, 0.8, passes)
        return y

    assert_allclose(swept(64), swept(0), rtol=1e-11, atol=1e-11)


def short_axes(last_rate):
    """In single precision, with enough moves within a vector for passes to pay on any processor."""
    events = tandem([1] * 9 + [last_rate] * 3, [0] * 12, 3).generator(500).events
    return LocalChain.of(events, Box(Partition.over((2,) * 12, 1), Team())).in_precision(np.float32)


@pytest.mark.parametrize("transposed", [False, True])
def test_few_passes_miss_the_exact_order_and_many_reach_it(transposed):
    chain, x = short_axes(1), np.random.default_rng(0).uniform(1, 2, 2**12).astype(np.float32)

    def swept(passes):
        y = x.copy()
        if transposed:
            chain.transposed_sweep(y, 0.8, 0.0, 0.0, False, passes)
        else:
            chain.sweep(y, 0.25, x, 0.0, 0.5, False, 0.8, passes)
        return y

    assert np.abs(swept(1) / swept(0) - 1).max() > 1e-3
    assert_allclose(swept(64), swept(0), rtol=1e-5)


def test_passes_stand_in_only_where_other_moves_are_frequent():
    def gap(last_rate):
        chain = short_axes(last_rate)
        exact, passed = np.random.default_rng(0).standard_normal((1, 2**12), np.float32).repeat(2, axis=0)
        chain.sweep(exact, 0.0, chain.vector(), 0.0, 0.1)
        chain.sweep(passed, 0.0, chain.vector(), 0.0, 0.1, passes=3)
        return np.sqrt(np.mean((exact - passed) ** 2))

    assert 0 < gap(1) < 0.05 and gap(1e3) < 0.05


def test_transposed_sweep_writes_nothing_below_its_floor(case):
    chain, _, x, _ = case
    chain.transposed_sweep(x * 0, 1.0, 0.0, 1e-9)
    x *= 1e-200
    chain.transposed_sweep(x, 1.0, 0.0, 1e-150)
    assert 1e-150 <= x.min() < 1e-148


def membership(shape, axes):
    widths = [1 + (axis in axes) for axis in range(len(shape))]
    coarse = states([-(-n // width) for n, width in zip(shape, widths, strict=True)])
    number = {block: k for k, block in enumerate(coarse)}
    return np.eye(len(coarse))[[number[tuple(block)] for block in np.array(states(shape)) // widths]]


@pytest.mark.parametrize("halved", [slice(None), slice(0, None, 2), slice(-1, None), slice(0, 1)], ids=str)
@pytest.mark.parametrize("long_steps", [False, True])
def test_transfers(case, halved, long_steps):
    chain, matrix, weights, b = case
    shape, axes = chain.box.shape, range(chain.box.axes)[halved]
    if long_steps:
        shifts = [
            [int(n * share) * (-1) ** axis for axis, n in enumerate(shape)] for share in (0.3, 0.5, -0.9)
        ]
        jumps = [Event(0.7, shift) for shift in shifts if any(shift)]
        chain = LocalChain(chain.box, [*chain.moves, *map(Move, jumps)])
        matrix = matrix + event_matrix(shape, jumps)
    blocks, down = membership(shape, axes), Halving(chain, axes)
    mass, coarse = down.coarse.box.vector(), down.coarse.box.vector()
    down.coarsen(weights, mass)
    assert_allclose(mass, weights @ blocks)
    average = (blocks * weights[:, None] / mass).T
    moves = [Event(1, m.event.shift, diagonal=down.coarse.box.grid(m.field)) for m in down.coarse.moves]
    assert_allclose(event_matrix(down.coarse.box.shape, moves), average @ matrix @ blocks, atol=1e-12)

    for x, residual in ((None, b + 0.25), (weights, matrix @ weights - 0.5 * weights + 0.25 + b)):
        ends = down.restrict(x, 0.25, b, 0.5, weights, coarse)
        assert_allclose(coarse, average @ residual, atol=1e-12)
        assert_allclose(ends, (residual.min(), residual.max()), atol=1e-12)
    spread = 1.5 * blocks @ coarse
    for shares, expected in (([], spread), ([2, -1], 2 * weights - b + spread)):
        x = b.copy()
        down.prolong(coarse, 1.5, list(zip(shares, (weights, x), strict=False)), x)
        assert_allclose(x, expected, atol=1e-12)
    down.prolong(coarse, 1.5, [(1.0, b)], x, weights)
    assert_allclose(x, b + spread * weights, atol=1e-12)
    x = b.copy()
    down.rescale(coarse, [(0.7, x), (1.0, weights)], x)
    assert_allclose(x, np.clip(0.7 * b + weights, weights / 2, 2 * weights) * (blocks @ coarse), atol=1e-12)
    for x, residual in ((None, b), (weights, weights @ matrix + b)):
        down.sum_residual(x, b, coarse)
        assert_allclose(coarse, residual @ blocks, atol=1e-11)


def test_lifting_weights(case):
    chain, _, weights, _ = case
    blocks = membership(chain.box.shape, range(chain.box.axes))
    weights = weights**40
    expected = np.maximum(weights, 0.01 * blocks @ (weights @ blocks))
    Halving(chain, range(chain.box.axes)).lift(weights, 0.01)
    assert_allclose(weights, expected)


def test_flows(case):
    chain, matrix, x, _ = case
    outflow = np.empty_like(x)
    worst = chain.imbalance(x, 1.5, outflow)
    assert_allclose(outflow, -np.diag(matrix) * x)
    assert worst == pytest.approx(np.max(np.abs(x @ matrix) / outflow, where=x > 1.5, initial=0))
    coordinates = np.array(states(chain.box.shape))
    moving = [(matrix * (at != at[:, None])).sum(axis=1) for at in coordinates.T]
    assert_allclose(chain.axis_rates(x), moving @ x / x.sum())
    assert_allclose(chain.axis_rates(), np.mean(moving, axis=1))


@pytest.mark.parametrize(("dip", "floor", "peaks"), [(0.5, 0, 1), (1e-6, 0, 2), (1e-6, 3, 1)])
def test_only_a_deep_valley_parts_two_peaks(dip, floor, peaks):
    chain = LocalChain.of([Event(1, (1,)), Event(1, (-1,))], Box(Partition.over((7,), 1), Team()))
    x, outflow = np.array([1, 4, 1, dip, dip, 2, 1]), np.empty(7)
    chain.imbalance(x, 0, outflow)
    assert _kernels.count_peaks(chain.inward, chain.outward, x, floor, outflow, 1e-4, np.array([7])) == peaks


def test_a_short_vector_is_refused(case):
    chain, _, x, _ = case
    with pytest.raises(ValueError, match="entries"):
        chain.product(x, x[1:].copy())
