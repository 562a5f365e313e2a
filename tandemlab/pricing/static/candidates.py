"""The branch and bound over static prices: the candidates that ceilings have not ruled out.

Classes with a list of prices give finitely many offers. The others move together along a curve, which is
cut into spans. A candidate is one offer with one span, and is halved while that can tell anything.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tandemlab.chain.arrays import Floats
from tandemlab.demand.customers import Customers
from tandemlab.demand.response import listed_prices
from tandemlab.pricing.static import price_sets as sets
from tandemlab.pricing.static.ceilings import Ceiling

# A sample has at least this many offers in each cell between two probes.
PER_CELL = 24
# Halving stops at this many candidates for a sample, and at this many for a proof.
MOST_SAMPLED, MOST_PROVED = 50_000, 1_000_000
# A span is a range of places in the curve's grid. Below this length its ends are the same prices, or a jump.
SHORTEST = 1e-10

Mask = np.typing.NDArray[np.bool_]


class Candidates:
    def __init__(
        self,
        classes: Sequence[Customers],
        crowding_hurts: bool,
        menus: Sequence[Floats | None] | None = None,
        bands: int | None = None,
    ) -> None:
        """`menus` may stand in for the classes' own. With `bands`, only a sample of their offers is kept."""
        menus = menus or [listed_prices(customers) for customers in classes]
        listed = {i: menu for i, menu in enumerate(menus) if menu is not None}
        free = [i for i in range(len(classes)) if i not in listed]
        self.listed = sets.frontier(
            [classes[i] for i in listed], list(listed.values()), crowding_hurts, bands
        )
        self.curve = sets.curve([classes[i] for i in free], crowding_hurts)
        self.order = np.argsort([*listed, *free])
        """Puts the listed classes' prices, followed by the curve's, in the order of the classes."""
        self.offer = np.arange(self.listed.rate.size)
        self.spans = np.tile([0.0, self.curve.grid.size - 1], (self.offer.size, 1))
        ends = self._along(self.spans[0])
        # By candidate, end of the span and class. The first end has the lower prices.
        self._prices, self._rates = (np.tile(part, (self.offer.size, 1, 1)) for part in ends)

    def sample(self, ceiling: Ceiling, floor: float) -> sets.Offers:
        """Offers that may reach the floor: all listed ones, and a sample of the rest. Others are dropped."""
        self.keep(ceiling.proved(*self.extremes()) >= floor)
        widths = np.append(np.diff(ceiling.rates), np.inf) / PER_CELL
        while self.offer.size < MOST_SAMPLED:
            rates = self.totals()[0]
            cells, length = ceiling.cell(rates), np.diff(self.spans)[:, 0]
            coarse = (rates[:, 0] - rates[:, 1] > widths[cells].min(axis=1)) | (cells[:, 0] > cells[:, 1] + 1)
            if not self.halve((length > 1) | (coarse & (length > SHORTEST))):
                break
            self.keep(ceiling.proved(*self.extremes()) >= floor)
        ends = 2 if self.curve.classes else 1
        listed = self.listed.prices[self.offer].repeat(ends, axis=0)
        along = self._prices[:, :ends].reshape(len(listed), len(self.curve.classes))
        rate, revenue = (total[:, :ends].ravel() for total in self.totals())
        return sets.Offers(np.hstack([listed, along])[:, self.order], rate, revenue)

    def stay_below(self, ceiling: Ceiling, level: float) -> bool:
        """Whether it can be proved that no prices at all gain more than `level`. This uses the spans up."""
        while True:
            self.keep(~(ceiling.proved(*self.extremes()) <= level))
            if not self.offer.size:
                return True
            hopeless = (ceiling.proved(*self.totals()) > level).any()
            if hopeless or self.offer.size > MOST_PROVED or np.diff(self.spans).min() <= SHORTEST:
                return False
            self.halve(np.ones(self.offer.size, bool))

    def _along(self, places: Floats) -> tuple[Floats, Floats]:
        """Prices and rates by class."""
        grid = self.curve.grid
        prices = self.curve.prices(np.interp(places, np.arange(grid.size), grid))
        rates = np.zeros(prices.shape)
        for column, customers in enumerate(self.curve.classes):
            rates[:, column] = customers.demand(prices[:, column])
        return prices, rates

    def totals(self) -> tuple[Floats, Floats]:
        """The rate and the revenue, by candidate and end."""
        rate, revenue = self.listed.rate[self.offer, None], self.listed.revenue[self.offer, None]
        return rate + self._rates.sum(axis=2), revenue + (self._rates * self._prices).sum(axis=2)

    def extremes(self) -> tuple[Floats, Floats]:
        """Each candidate's least rate and most revenue, which is all that a ceiling needs.

        Within a span no price is above the far end's, and no class's rate is above the near end's.
        """
        rate = self.listed.rate[self.offer] + self._rates[:, 1].sum(axis=1)
        return rate, self.listed.revenue[self.offer] + (self._rates[:, 0] * self._prices[:, 1]).sum(axis=1)

    def keep(self, live: Mask) -> None:
        self.offer, self.spans = self.offer[live], self.spans[live]
        self._prices, self._rates = self._prices[live], self._rates[live]

    def halve(self, chosen: Mask) -> bool:
        """Spans are cut at points of the grid while they hold any, since the law may have a corner there."""
        if not chosen.any():
            return False
        near, far = self.spans[chosen].T
        middles = np.where(far - near > 1, (near + far) // 2, (near + far) / 2)

        def cut(ends: Floats, middle: Floats) -> Floats:
            second = ends[chosen]
            second[:, 0] = ends[chosen, 1] = middle
            return np.concatenate([ends, second])

        prices, rates = self._along(middles)
        self.offer, self.spans = np.append(self.offer, self.offer[chosen]), cut(self.spans, middles)
        self._prices, self._rates = cut(self._prices, prices), cut(self._rates, rates)
        return True
