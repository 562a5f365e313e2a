"""A first guess at a stationary distribution: a product of one birth-death chain for each axis."""

from __future__ import annotations

import math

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


def log_marginals(chain: LocalChain) -> list[Floats]:
    """Each axis moves at its rates averaged over the other axes' marginals, to a fixed point."""
    shape = chain.box.shape
    terms = [(move.event.shift, *_factors(chain, move)) for move in chain.moves]
    least = _LEAST_RATE * chain.rate_range()[1]
    logs = [np.full(n, -np.log(n)) for n in shape]
    laws = [np.exp(log) for log in logs]
    order = list(range(len(shape)))
    for _ in range(_ROUNDS if len(shape) > 1 else 1):
        for axis in order:
            flows = {1: np.full(shape[axis], least), -1: np.full(shape[axis], least)}
            for shift, rate, factors in terms:
                if shift[axis]:
                    for other, factor in factors.items():
                        rate *= float(laws[other] @ factor) if other != axis else 1.0
                    own = factors[axis] if axis in factors else np.ones(shape[axis])
                    flows[1 if shift[axis] > 0 else -1] += rate * _passing(own, shift[axis])
            log = np.concatenate([[0.0], np.cumsum(np.log(flows[1][:-1] / flows[-1][1:]))])
            log -= log.max()
            law = np.exp(log)
            logs[axis], laws[axis] = log - np.log(law.sum()), law / law.sum()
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
