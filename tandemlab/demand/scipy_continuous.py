"""A continuous scipy.stats law whose tail SciPy would integrate anew for each price.

The table of best prices asks for hundreds of thousands of them.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from tandemlab.chain.arrays import Floats
from tandemlab.demand.scipy_tails import Tails

# A step of the search for quantiles tries about this many prices, which cost little more than one.
_TRIALS = 256


class IntegratedLaw:
    """The survival, density and quantiles of a law, for arrays of any shape."""

    def __init__(self, tails: Tails) -> None:
        self._tails, self.support = tails, tails.support

    def survival(self, price: Floats) -> Floats:
        return np.clip(self._tails.above(price.ravel()), 0, 1).reshape(price.shape)

    def density(self, price: Floats) -> Floats:
        return self._tails.density(price.ravel()).reshape(price.shape)

    def price_for(self, share: Floats) -> Floats:
        """By a search over the floats in their order, which finds their 64 bits a few at a time."""
        least, top = self.support
        first, last = _rank(np.array(self.support))
        found, wanted = np.full((share.size, 1), first), share.reshape(-1, 1)
        bits = next((bits for bits in (8, 4, 2) if share.size << bits <= _TRIALS), 1)
        for shift in range(64 - bits, -1, -bits):
            steps = np.arange(1, 1 << bits, dtype=np.uint64) << np.uint64(shift)
            prices = _float(found + np.minimum(steps, last - found))
            shares = self.survival(prices)
            # A formula may give NaN far out in either tail.
            enough = np.where(np.isnan(shares), prices < 0, shares >= wanted) & (prices < top)
            taken = np.logical_and.accumulate(enough, axis=1).sum(axis=1, keepdims=True, dtype=np.uint64)
            found += taken << np.uint64(shift)
        return np.select([share == 0, share == 1], [top, least], _float(found).reshape(share.shape))


def _rank(values: Floats) -> Any:
    """The bits of floats as unsigned integers in the same order."""
    return np.where(np.signbit(values), ~values.view(np.uint64), (-values).view(np.uint64))


def _float(ranks: Any) -> Floats:
    values = ranks.view(np.float64)
    return np.asarray(np.where(np.signbit(values), -values, (~ranks).view(np.float64)))
