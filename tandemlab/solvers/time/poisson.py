"""How often a Poisson clock ticks."""

from __future__ import annotations

import math

import numpy as np

from tandemlab.cached import cached_property
from tandemlab.chain.arrays import Floats


def _reach(mean: float) -> int:
    return int(12 * math.sqrt(mean)) + 40


def poisson_weights(mean: float) -> tuple[int, Floats]:
    """The first count that matters, and the probabilities from there on. Less than 1e-30 is left out."""
    if mean == 0:
        return 0, np.ones(1)
    mode, reach = int(mean), _reach(mean)
    first = max(mode - reach, 0)
    below = np.cumprod(np.arange(mode, first, -1) / mean)[::-1]
    weights = np.concatenate([below, [1.0], np.cumprod(mean / np.arange(mode + 1, mode + reach))])
    return first, weights / weights.sum()


class Poisson:
    """The number N of ticks. Its probabilities are found only once a count that matters is asked for."""

    def __init__(self, mean: float) -> None:
        self.mean, self._first = mean, max(int(mean) - _reach(mean), 0)

    @cached_property
    def _weights(self) -> Floats:
        return poisson_weights(self.mean)[1]

    def between(self, start: int, stop: int) -> Floats:
        """P(N = k) for k from `start` up to `stop`."""
        weights = np.zeros(stop - start)
        if stop > self._first:
            part = self._weights[max(start - self._first, 0) : stop - self._first]
            weights[max(self._first - start, 0) :][: len(part)] = part
        return weights

    def rest(self, count: int) -> tuple[float, float]:
        """P(N ≥ count), and the mean number of ticks after that count."""
        if count <= self._first:
            return 1.0, self.mean - count
        tail = self._weights[count - self._first :]
        return float(tail.sum()), float(tail @ np.arange(len(tail)))
