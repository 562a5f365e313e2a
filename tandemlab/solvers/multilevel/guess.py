"""A first guess at a stationary distribution: a product of one birth-death chain for each axis."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from tandemlab.chain.arrays import Floats, Reals, Shape, along, extent
from tandemlab.chain.events import RateFunction, axis_factor, involves
from tandemlab.chain.local import LocalChain, Move
from tandemlab.chain.reach import Marks
from tandemlab.solvers.multilevel.weights import total_and_floor

# Each round passes a bottleneck's effect on by at least one axis; a rough fixed point is all we need.
_ROUNDS = 12
# No step of a marginal is steeper than this, so that a zero rate hides no state for good.
_LEAST_RATE = 1e-30

Term = tuple[Shape, float, dict[int, Floats]]
"""A move's shift, its rate, and its factors by axis."""


def _factors(chain: LocalChain, move: Move) -> tuple[float, dict[int, Floats]]:
    """A move as a rate and a factor for each axis. A rate by state is averaged onto the move's first axis."""
    box, event = chain.box, move.event
    factors = {
        axis: axis_factor(event, axis, n, np.arange(n))
        for axis, n in enumerate(box.shape)
        if involves(event, axis)
    }
    if isinstance(event.diagonal, RateFunction):
        return _averaged(event.diagonal, event.rate, factors, box.shape)
    if move.field is None and move.gate is None:
        return event.rate, factors
    axis = int(np.flatnonzero(event.shift)[0])
    planes = float(np.prod(box.shape, dtype=float)) / box.shape[axis]
    return 1.0, {axis: box.marginals(box.owned(chain.rates(move).ravel()), (axis,)) / planes}


def _averaged(
    function: RateFunction, rate: float, factors: dict[int, Floats], shape: Shape
) -> tuple[float, dict[int, Floats]]:
    """The product of the function's means along each of its main axes, with the same overall mean."""
    region = tuple(slice(0, n if axis in function.main_axes else 1) for axis, n in enumerate(shape))
    rates = np.broadcast_to(function(region), extent(region))
    mean = float(rates.mean())
    for axis in function.main_axes if mean else ():
        others = tuple(other for other in range(len(shape)) if other != axis)
        factors[axis] = factors.get(axis, 1.0) * rates.mean(axis=others) / mean
    return rate * mean, factors


def _passing(rates: Floats, step: int) -> Floats:
    """For each coordinate, the total rate of the steps of this size that start at it or pass over it."""
    if abs(step) == 1:
        return rates
    if step < 0:
        return _passing(rates[::-1], -step)[::-1]
    sums = np.cumsum(rates)
    return np.maximum(sums - np.append(np.zeros(step), sums[:-step]), rates)


def _steps(terms: Sequence[Term], axis: int, length: int, sign: int) -> tuple[list[int], Floats]:
    """The moves along the axis in this direction, and a row of `_passing` for each."""
    moves = [t for t, (shift, _, _) in enumerate(terms) if shift[axis] * sign > 0]
    rows = [_passing(terms[t][2].get(axis, np.ones(length)), terms[t][0][axis]) for t in moves]
    return moves, np.reshape(rows, (-1, length))


def log_marginals(chain: LocalChain) -> list[Floats]:
    """Each axis moves at its rates averaged over the other axes' marginals, to a fixed point."""
    shape = chain.box.shape
    terms = [(move.event.shift, *_factors(chain, move)) for move in chain.moves]
    least = _LEAST_RATE * chain.rate_range()[1]
    logs = [np.full(n, -np.log(n)) for n in shape]
    laws = [np.exp(log) for log in logs]
    order, rates = list(range(len(shape))), np.array([rate for _, rate, _ in terms])
    # For each axis: the moves that depend on it and their factors, and the steps along it in each direction.
    depending = [[t for t, (_, _, factors) in enumerate(terms) if axis in factors] for axis in order]
    tables = [np.reshape([terms[t][2][axis] for t in depending[axis]], (-1, shape[axis])) for axis in order]
    steps = [[_steps(terms, axis, shape[axis], sign) for sign in (1, -1)] for axis in order]
    means = np.ones((len(shape), len(terms)))
    for axis in order:
        means[axis, depending[axis]] = tables[axis] @ laws[axis]
    for _ in range(_ROUNDS if len(shape) > 1 else 1):
        for axis in order:
            means[axis] = 1
            averaged = rates * means.prod(axis=0)
            up, down = (least + averaged[moves] @ passing for moves, passing in steps[axis])
            log = np.concatenate([[0.0], np.cumsum(np.log(up[:-1] / down[1:]))])
            log -= log.max()
            law = np.exp(log)
            logs[axis], laws[axis] = log - np.log(law.sum()), law / law.sum()
            means[axis, depending[axis]] = tables[axis] @ laws[axis]
        order.reverse()
    return logs


def product_form(chain: LocalChain, x: Reals, support: Marks | None = None) -> None:
    """Set x to the guess, with about the usual sum, and with its peak on the `support` if one is given."""
    box, (total, floor) = chain.box, total_and_floor(x)
    top, bottom = math.log(total), math.log(floor)
    logs = [
        along(axis, log.take(box.indices(axis), mode="clip"), box.axes)
        for axis, log in enumerate(log_marginals(chain))
    ]
    half = box.axes // 2
    np.add(sum(logs[:half], np.float64(top)), sum(logs[half:]), out=box.grid(x))
    if support is not None:
        x[~support] = -np.inf
        x += top - box.team.max(float(box.owned(x).max()))
    np.clip(x, bottom, top, out=x)
    np.exp(x, out=x)
