"""The time to reach state 0 of a small chain, by squaring its transition matrix."""

from __future__ import annotations

from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np

from tandemlab.chain.arrays import Floats
from tandemlab.errors import ConvergenceError
from tandemlab.solvers.time.poisson import poisson_weights
from tandemlab.solvers.time.squaring import SMALLEST, Squaring

# One in so many squares is kept. A time is then a few products with each of those.
KEPT_EVERY = 5
# The squaring ends when no state has a greater probability of lasting longer.
LEFT = 1e-30
# More than a double's range of rates needs.
MOST_SQUARES = 2100


class Squares:
    """`generator` is sparse, and `start` is the law at time 0. `pause` gets the probability left."""

    def __init__(
        self, generator: Any, start: Floats, pause: Callable[[float], None] = lambda left: None
    ) -> None:
        self._squaring, self._start = Squaring(generator), start
        # From each state, the mean time outside state 0 within the span of `matrix`.
        spent, staying = np.zeros(len(start)), np.sign(np.arange(len(start), dtype=float))
        for more_ticks in np.cumsum(poisson_weights(1.0)[1][:0:-1])[::-1]:
            spent += more_ticks * staying
            staying = self._squaring.tick @ staying
        self._kept: list[Floats] = []
        for square, matrix in enumerate(islice(self._squaring.matrices(), MOST_SQUARES)):
            if square % KEPT_EVERY == 0:
                self._kept.append(matrix)
            left = float(matrix[:, 1:].sum(axis=1).max())
            if left <= LEFT:
                break
            pause(left)
            spent += matrix @ spent
        else:
            raise ConvergenceError("sojourn times: the rates span too many orders of magnitude for a double")
        self._horizon = 2.0**square
        self.mean = float(start @ spent) / self._squaring.rate

    def tails(self, times: Floats) -> tuple[Floats, Floats]:
        spans, rests = np.divmod(np.minimum(times * self._squaring.rate, self._horizon), 1.0)
        laws = self._squaring.within_a_span(self._start, rests)
        for matrix in self._kept:
            spans, digits = np.divmod(spans, 2.0**KEPT_EVERY)
            for done in range(int(digits.max())):
                laws[digits > done] = laws[digits > done] @ matrix
                laws[laws < SMALLEST] = 0
        return laws[:, 0], laws[:, 1:].sum(axis=1)
