"""The exact best prices for a bias, and what they sell, on one rank's part of a line."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from tandemlab.chain.arrays import CACHED_ENTRIES, Floats
from tandemlab.chain.box import Box
from tandemlab.chain.row_rates import RowRates
from tandemlab.demand.customers import Customers
from tandemlab.demand.response import best_prices
from tandemlab.lines.rates import LineRates


class Responses:
    """The flat box is a stack of planes, and an arrival moves a state to the next plane."""

    def __init__(self, rates: LineRates, box: Box) -> None:
        self.box, self._axes, arrival = box, rates.axes, rates.arrival(1.0)
        split = arrival.shift.index(1) + 1
        self._join = RowRates.of(arrival, box.shape, [box.indices(axis) for axis in range(box.axes)], split)
        planes = (*box.layout[:split], *[1] * (box.axes - split))
        self._stay = np.broadcast_to(rates.staying(rates.axes.cells(box.padded)), planes).ravel()

    def _costs(self, bias: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        """Chunks of all planes but the last: where each lies, and w and Δ / w there.

        The bias may hold decimals.
        """
        stride = self._join.length
        end = self.box.size - stride
        for start in range(0, end, CACHED_ENTRIES):
            stop = min(start + CACHED_ENTRIES, end)
            # Only a lone station has reneging, and its planes are single states.
            stay = self._stay[start:stop] if stride == 1 else np.ones(1)
            drops = np.asarray(bias[start:stop] - bias[start + stride : stop + stride], float)
            yield slice(start, stop), stay, drops / stay

    def sales(self, classes: Sequence[Customers], bias: Floats) -> tuple[Floats, Floats]:
        """The rate at which these classes enter, and their revenue less refunds. The halo must be fresh."""
        arrivals, revenue = self.box.vector(), self.box.vector()
        for customers in classes:
            for where, stay, costs in self._costs(bias):
                prices = best_prices(customers, costs)
                joining = customers.demand(prices) * self._join.between(where.start, where.stop)
                arrivals[where] += joining
                revenue[where] += joining * stay * prices
        return arrivals, revenue

    def prices(self, classes: Sequence[Customers], bias: Floats) -> Floats:
        """Collective: the best prices in the owned states, by class. They are NaN where none is quoted."""
        box = self.box
        box.exchange(bias)
        prices = np.empty((len(classes), box.size))
        for customers, row in zip(classes, prices, strict=True):
            for where, _, costs in self._costs(bias):
                row[where] = best_prices(customers, costs)
        prices = box.owned_in_each(prices)
        np.copyto(prices, np.nan, where=~self._axes.quoting(self._axes.cells(box.region)))
        return prices
