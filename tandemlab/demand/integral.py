"""The tail S(a) of a continuous law from its density f, integrated once for all prices.

The support is cut into cells, which are halved until a polynomial follows f on each. In a cell that ends at
b, S(a) = S(b) + (b − a) m(a), where m is the mean of that polynomial from a to b. Both terms are positive,
so a far tail keeps its digits.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from tandemlab.chain.arrays import Floats, Reals
from tandemlab.frozen import frozen

# Chebyshev points in a cell. They include its ends, so that a jump of f cannot hide next to one.
_NODE_COUNT = 13
# The first cells end at these distances from the median and from each end of the support.
# They are closest at the sizes that prices have, where a narrow second hump could else fall between nodes.
_DISTANCES = 2.0 ** np.concatenate([np.arange(-400, -8, 4), np.arange(-8, 24, 1 / 8), np.arange(24, 1000, 4)])
# The error of a cell, relative to the tail past it. A density that is exp(−600) has no more digits.
_TOLERANCE = 1e-13
# Below this a density is about to underflow.
_UNDERFLOW = 1e-300
# Enough halvings to find a jump to the last digit.
_HALVINGS = 64
# Only the worst cells are halved in a round, so that a density with noise in it still ends.
_MOST_HALVED = 1024
# The cells must hold all but round-off of the probability.
# They miss more where f is infinite, since one float's width may hold 1e-8 there.
_MOST_MISSED = 1e-12


@frozen
class TailIntegral:
    """S, as a function of an array of prices.

    >>> tail = integrated(lambda price: np.exp(-price), 0.0, np.inf, median=0.7)
    >>> (-np.log(tail(np.array([1.0, 500.0])))).round(11).tolist()
    [1.0, 500.0]
    """

    edges: Floats  # (cells + 1,), rising
    beyond: Floats  # (cells,): S at the end of each cell
    means: Floats  # (nodes, cells): the Chebyshev coefficients of m

    def __call__(self, price: Floats) -> Floats:
        inside = np.clip(price, self.edges[0], self.edges[-1])
        cell = np.searchsorted(self.edges[1:-1], inside, "right")
        start, end = self.edges[cell], self.edges[cell + 1]
        place = 2 * (inside - start) / (end - start) - 1
        mean = np.polynomial.chebyshev.chebval(place, self.means[:, cell], tensor=False)
        return np.where(price <= self.edges[0], 1.0, self.beyond[cell] + (end - inside) * np.maximum(mean, 0))


def integrated(
    density: Callable[[Floats], Floats], low: float, high: float, median: float
) -> TailIntegral | None:
    """The tail of a law from `low` to `high`. None if the probability that is found does not add up to 1.

    The `median` tells where to look closely. It is NaN if it is not known.
    """
    anchors = [value for value in (low, median, high) if np.isfinite(value)] or [0.0]
    edges = np.add.outer(anchors, np.concatenate([-_DISTANCES, [0], _DISTANCES]))
    edges = np.unique(np.clip(edges, low, high))
    values = _sampled(density, edges[:-1], edges[1:])
    for _ in range(_HALVINGS):
        cells = _rough_cells(edges, values)
        if not cells.size:
            break
        middles = edges[cells] + (edges[cells + 1] - edges[cells]) / 2
        values[:, cells] = _sampled(density, edges[cells], middles)
        values = np.insert(values, cells + 1, _sampled(density, middles, edges[cells + 1]), axis=1)
        edges = np.insert(edges, cells + 1, middles)
    tails = _tails(edges, values)
    if not abs(tails[0] - 1) <= _MOST_MISSED:
        return None
    return TailIntegral(edges, tails[1:], _maps().means @ values)


def _sampled(density: Callable[[Floats], Floats], starts: Floats, ends: Floats) -> Floats:
    """f at the nodes of each cell. It counts as 0 at a pole, and where its formula overflows."""
    prices = np.minimum(starts + np.outer((_maps().nodes + 1) / 2, ends - starts), ends)
    values = density(prices.ravel()).reshape(prices.shape)
    return np.where(np.isfinite(values), values, 0.0)


def _tails(edges: Floats, values: Floats) -> Floats:
    """S at each edge."""
    masses = np.diff(edges) * (_maps().weights @ values)
    return np.cumsum(np.append(masses, 0.0)[::-1])[::-1]


def _rough_cells(edges: Floats, values: Floats) -> np.typing.NDArray[np.intp]:
    """The cells to halve, in rising order."""
    widths = np.diff(edges)
    errors = widths * np.abs(_maps().coefficients[-2:] @ values).max(axis=0)
    # Rounding a node to a float moves f by an amount that no halving removes.
    rounding = np.spacing(np.maximum(-edges[:-1], edges[1:])) * np.ptp(values, axis=0)
    allowed = _TOLERANCE * _tails(edges, values)[1:] + rounding + widths * _UNDERFLOW
    rough = np.flatnonzero(errors > allowed + _TOLERANCE * widths * values.min(axis=0))
    return np.sort(rough[np.argsort(-errors[rough])[:_MOST_HALVED]])


def _means_to_the_end(coefficients: Reals) -> Floats:
    """For the polynomial p in each column, the coefficients of t ↦ the mean of p from t to 1."""
    chebyshev = np.polynomial.chebyshev
    integrals = chebyshev.chebint(coefficients, lbnd=1)
    return np.transpose([chebyshev.chebdiv(column, [-1, 1])[0] for column in integrals.T])


class _Maps(NamedTuple):
    """The nodes from −1 to 1. From f at them: its coefficients, those of m, and its mean over the cell."""

    nodes: Reals
    coefficients: Reals
    means: Floats
    weights: Floats


@cache
def _maps() -> _Maps:
    """Built on first use, when NumPy loads its polynomials and OpenBLAS takes 33 MB of addresses."""
    chebyshev = np.polynomial.chebyshev
    nodes = chebyshev.chebpts2(_NODE_COUNT)
    coefficients = np.linalg.inv(chebyshev.chebvander(nodes, _NODE_COUNT - 1))
    means = _means_to_the_end(coefficients)
    return _Maps(nodes, coefficients, means, np.asarray(chebyshev.chebval(-1.0, means)))
