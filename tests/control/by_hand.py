"""A process's Bellman operator in NumPy, from nothing but its description, and the proofs that follow."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from tandemlab.chain.fields import SparseField

CRITERIA = {"gain": {}, "discount": {"discount": 0.05}, "horizon": {"horizon": 3}}


def spread(values, shape):
    if isinstance(values, dict):
        at = np.indices(shape, sparse=True)
        return sum((np.asarray(table)[at[axis]] for axis, table in values.items()), np.zeros(shape))
    if isinstance(values, SparseField):
        dense = np.full(values.shape, values.fill)
        dense.flat[values.numbers] = values.entries
        return spread(dense, shape)
    values = values(tuple(slice(0, n) for n in shape)) if callable(values) else values
    return (
        np.reshape(values, shape) if np.shape(values) == (np.prod(shape),) else np.broadcast_to(values, shape)
    )


def chain(shape, events, reward=0.0):
    """The sparse generator of these events, and the reward rates with those of their firings."""
    numbers = np.arange(np.prod(shape)).reshape(shape)
    matrix, total = sp.csr_matrix((numbers.size,) * 2), np.array(spread(reward, shape), float)
    for event in events:
        here, there = (
            tuple(
                slice(max(k * d, 0), max(n - max(-k * d, 0), 0))
                for d, n in zip(event.shift, shape, strict=True)
            )
            for k in (-1, 1)
        )
        rates = event.rate * spread(1.0 if event.diagonal is None else event.diagonal, shape)
        for axis, factors in event.factors.items():
            rates = rates * spread({axis: factors}, shape)
        total[here] += np.where(rates > 0, rates * spread(event.reward, shape), 0)[here]
        matrix += sp.csr_matrix(
            (rates[here].ravel(), (numbers[here].ravel(), numbers[there].ravel())), matrix.shape
        )
    return matrix - sp.diags(np.asarray(matrix.sum(axis=1)).ravel()), total.ravel()


class ByHand:
    """With `actions`, nothing is left to choose."""

    def __init__(self, process, actions=None):
        self.shape = shape = process.box
        self.always, self.decisions = chain(shape, process.events, process.reward), []
        for name, listed in process.decisions.items():
            matrices, rewards = zip(*(chain(shape, a.events, a.reward) for a in listed.values()), strict=True)
            allowed = np.array(
                [spread(True if a.allowed is None else a.allowed, shape) for a in listed.values()]
            )
            if actions is not None:
                allowed = allowed * np.equal.outer(range(len(listed)), spread(whole(actions[name]), shape))
            rewards = np.where(allowed.reshape(len(listed), -1), rewards, -np.inf)
            self.decisions.append((sp.vstack(matrices, "csr"), rewards))

    def __call__(self, values):
        """Reward + Q values, under the best actions."""
        flat = np.ravel(values)
        best = ((rewards + (q @ flat).reshape(rewards.shape)).max(axis=0) for q, rewards in self.decisions)
        return sum(best, self.always[1] + self.always[0] @ flat).reshape(np.shape(values))

    def until(self, horizon):
        zeros, how = np.zeros(np.prod(self.shape)), {"t_eval": [horizon], "rtol": 1e-11, "atol": 1e-11}
        return solve_ivp(lambda _, v: self(v), (0, horizon), zeros, **how).y.reshape(self.shape)


def whole(array):
    """Collective if the array is spread."""
    return array.gather() if hasattr(array, "gather") else array


def figure(result):
    return result.gain if hasattr(result, "gain") else result.value


def prove(process, result, optimal=True, tol=None):
    """The result's own arrays must prove its figure, for the best actions and for those that it gives."""
    given = ByHand(process, result.actions)
    best = ByHand(process) if optimal else given
    low, high = result.gain_bounds if hasattr(result, "gain") else result.value_bounds
    discount, horizon = getattr(result, "discount", None), getattr(result, "horizon", None)
    found, tol = figure(result), tol or (1e-6 if horizon else 1e-8)
    assert low <= found <= high <= low + 1.01 * tol * abs(found)
    if horizon:
        true, values = best.until(horizon), whole(result.values)
        assert values[result.start] == pytest.approx(found, rel=1e-13)
        assert_allclose(values, true, rtol=3e-9, atol=(high - low) / 2 + 1e-8 * abs(found))
        assert_allclose(given(values), best(values), atol=1e-10 * abs(values).max())
        return
    values = whole(result.values if discount else result.bias)
    counted, values = ~np.isnan(values), np.nan_to_num(values)
    ends = np.array([(each(values) - (discount or 0) * values)[counted] for each in (given, best)])
    ends = values[result.start] + ends / discount if discount else ends
    slack = 0.1 * tol * abs(found)
    assert low - slack <= ends[0].min() and ends[1].max() <= high + slack
    assert counted.all() or (result.start is not None and not discount)
