"""A line's chain under given prices, as a `KroneckerGenerator`."""

from __future__ import annotations

from functools import partial

from numpy.typing import ArrayLike

from tandemlab.chain.arrays import Floats, Region, StateArray
from tandemlab.chain.generator import KroneckerGenerator, with_structure
from tandemlab.lines.axes import Axes
from tandemlab.lines.prices import GivenPrices, Policy, Sales, check_one_of
from tandemlab.lines.rates import LineRates
from tandemlab.lines.size import sized, without_needless_phases
from tandemlab.model.line import Line
from tandemlab.model.prices import quoted_prices, total_demand


def generator(line: Line, price: ArrayLike | None, prices: Policy | None) -> KroneckerGenerator:
    check_one_of(price, prices)
    line = without_needless_phases(line, prices)
    with sized(Axes.of(line)) as structure:
        rates = LineRates.of(line)
    if prices is None:
        arrival = rates.arrival(total_demand(line, quoted_prices(line, price)))
    else:
        everywhere = prices.gather() if isinstance(prices, StateArray) else prices
        arrival = rates.arrival(
            partial(_demand, line, GivenPrices(rates.axes, len(line.customers), everywhere, keep=True))
        )
    return with_structure(structure, [arrival, *rates.services])


def _demand(line: Line, prices: GivenPrices, region: Region) -> Floats:
    return Sales.of(line.customers, prices.read(region)).demand
