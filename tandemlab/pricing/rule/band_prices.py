"""The prices from which a card's bands choose: those of the menu, or round ones."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tandemlab.chain.arrays import Floats
from tandemlab.demand.customers import Customers
from tandemlab.demand.response import best_prices, listed_prices

# Rounding to this share of the prices' standard deviation loses about a thousandth of what they add.
ROUNDING = 0.15
# Nor are prices rounded more coarsely than to this share of their mean, or more finely than to this.
COARSEST, FINEST = 0.02, 1e-5


class BandPrices(NamedTuple):
    """Rising prices, with the demand and the revenue at each. An infinite price admits nobody."""

    prices: Floats
    demands: Floats
    revenues: Floats

    @classmethod
    def of(cls, customers: Customers, grid: Floats, costs: Floats, weights: Floats) -> BandPrices:
        """The best prices at a `grid` of costs. The weighted `costs` tell how finely to round them."""
        prices = np.unique(best_prices(customers, grid))
        if listed_prices(customers) is None:
            best = best_prices(customers, costs)
            prices = _rounded(prices, best, weights * customers.demand(best))
        demands = customers.demand(prices)
        if customers.prices is not None:  # Whoever gives a menu cannot close.
            return cls(prices, demands, prices * demands)
        prices, demands = prices[demands > 0], demands[demands > 0]
        return cls(np.append(prices, np.inf), np.append(demands, 0), np.append(prices * demands, 0))


def _rounded(prices: Floats, quoted: Floats, sales: Floats) -> Floats:
    """The multiples of a round step on both sides of each price."""
    mean = float(np.average(quoted, weights=sales)) if sales.any() else 0.0
    if not mean:
        return np.zeros(1)
    deviation = math.sqrt(np.average(np.where(sales > 0, quoted - mean, 0) ** 2, weights=sales))
    wanted = min(max(ROUNDING * deviation, FINEST * mean), COARSEST * mean)
    power = math.floor(math.log10(wanted))
    digit = max(digit for digit in (1, 2, 5) if digit == 1 or digit * 10.0**power <= wanted)
    steps = prices / (digit * 10.0**power)
    multiples = np.unique([np.floor(steps), np.ceil(steps)]).tolist()
    return np.array([float(f"{int(multiple) * digit}e{power}") for multiple in multiples])
