"""The transition matrices of a small chain over 1, 2, 4, .. ticks of its clock, each the square of the last.

The work grows with the logarithm of the time. All entries are sums of products of positive numbers, and each
row is scaled to sum to 1, so slow moves keep their digits beside fast ones.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from tandemlab.chain.arrays import Floats
from tandemlab.solvers.time.poisson import poisson_weights

# The product of two entries that are kept is no subnormal number, which would be slow.
SMALLEST = 1e-150


class Squaring:
    """`generator` is sparse. A span is the mean time between two ticks."""

    def __init__(self, generator: Any) -> None:
        self.rate = float(-generator.diagonal().min()) or 1.0
        self.tick = sp.csr_array(sp.identity(generator.shape[0]) + generator / self.rate)

    def _mixture(self, laws: Floats, weights: Floats) -> Floats:
        """The rows of `laws` after k ticks, summed with `weights[k]`: one number, or one for each row."""
        total = np.zeros(laws.shape)
        for weight in weights:
            total += weight[:, None] * laws
            laws = laws @ self.tick
        return total

    def within_a_span(self, start: Floats, shares: Floats) -> Floats:
        """A row for each of these shares of a span, with the law after it."""
        weights = np.zeros((len(poisson_weights(1.0)[1]), len(shares)))
        for column, share in zip(weights.T, shares, strict=True):
            own = poisson_weights(share)[1]
            column[: len(own)] = own
        return self._mixture(np.tile(start, (len(shares), 1)), weights)

    def matrices(self) -> Iterator[Floats]:
        """Over 1, 2, 4, .. spans, without end."""
        matrix = self._mixture(np.eye(self.tick.shape[0]), poisson_weights(1.0)[1][:, None])
        while True:
            matrix[matrix < SMALLEST] = 0
            matrix /= matrix.sum(axis=1, keepdims=True)
            yield matrix
            matrix = matrix @ matrix

    def laws(self, start: Floats, times: Floats) -> Floats:
        """A row for each time."""
        spans, shares = np.divmod(times * self.rate, 1.0)
        laws, matrices = self.within_a_span(start, shares), self.matrices()
        while spans.any():
            matrix = next(matrices)
            spans, odd = np.divmod(spans, 2.0)
            # Once all rows agree, every later matrix is this one.
            forgets = np.allclose(matrix, matrix[0], rtol=1e-13, atol=SMALLEST**0.5)
            moving = (odd > 0) | (forgets & (spans > 0))
            laws[moving], spans = laws[moving] @ matrix, spans * (not forgets)
        return laws
