"""The static prices worth trying: a frontier for classes with a list of prices, a curve for the others.

At a given total rate the gain rises with the revenue Σ a_i λ_i(a_i), so only the most revenue counts.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tandemlab.chain.arrays import Floats
from tandemlab.demand.customers import Customers
from tandemlab.demand.peaks import price_grid
from tandemlab.demand.response import best_prices, listed_prices
from tandemlab.errors import TooLargeError

# Gains that differ by less than this share of the money that changes hands are equal.
TIE = 2e-13
# Pairs of offers are formed this many at a time, which bounds the memory.
_CHUNK = 10**6
# This many pairs take seconds to sift; where none can be dropped, far fewer fill the memory.
_MOST_PAIRS, _MOST_OFFERS = 2 * 10**8, 2 * 10**6
# Where the curve may miss the best prices, the classes' grids are combined: so many offers for each.
BANDS = 1000
# A sample is drawn from this many times as many bands as it keeps, so that their edges hardly matter.
_FINER = 4
# As many costs as one law's own grid has prices.
_COSTS = 2048
# A marginal revenue that dips by less than this share of the price is only showing its round-off.
_NOISE = 1e-7


class Offers(NamedTuple):
    """Prices of shape (offers, classes), with each offer's total rate and revenue."""

    prices: Floats
    rate: Floats
    revenue: Floats

    def take(self, rows: np.typing.ArrayLike) -> Offers:
        return Offers(*(column[np.asarray(rows)] for column in self))

    def joined(self, other: Offers) -> Offers:
        return Offers(*map(np.concatenate, zip(self, other, strict=True)))


class Curve(NamedTuple):
    """Continuous prices that all rise with one parameter, and their common marginal revenue."""

    classes: Sequence[Customers]
    grid: Floats
    prices: Callable[[Floats], Floats]
    marginal: Callable[[float], float]

    def offers(self, parameter: Floats) -> Offers:
        return offers(self.classes, self.prices(parameter))


def offers(classes: Sequence[Customers], prices: Floats) -> Offers:
    rates = np.zeros(prices.shape)
    for column, customers in enumerate(classes):
        rates[:, column] = customers.demand(prices[:, column])
    return Offers(prices, rates.sum(axis=1), (rates * prices).sum(axis=1))


def marginal_revenue(customers: Customers, price: float) -> float:
    """d revenue / d rate, which is the price less survival / density."""
    law = customers.reservation_price
    markup = float(law.inverse_hazard(price))
    return price if np.isnan(markup) else price - markup


def grids_off_the_curve(classes: Sequence[Customers], crowding_hurts: bool) -> list[Floats] | None:
    """A menu for every class if the curve may miss the best prices, and otherwise None.

    Beside others, a revenue that is not concave in the rate may be best at a price that answers no cost.
    """
    menus = [listed_prices(customers) for customers in classes]
    free = [customers for customers, menu in zip(classes, menus, strict=True) if menu is None]
    if len(free) < 2 or all(_is_concave(customers, _least_cost(crowding_hurts)) for customers in free):
        return None
    return [
        price_grid(c.reservation_price).prices if m is None else m
        for c, m in zip(classes, menus, strict=True)
    ]


def _least_cost(crowding_hurts: bool) -> float:
    return 0.0 if crowding_hurts else -np.inf


def _is_concave(customers: Customers, least_cost: float) -> bool:
    """Whether the marginal revenue never falls once it has passed `least_cost`."""
    grid = price_grid(customers.reservation_price)
    passed = np.maximum.accumulate(grid.marginal > least_cost)
    marginal = grid.marginal[passed]
    return bool(np.all(marginal[1:] >= marginal[:-1] - _NOISE * grid.prices[passed][1:]))


def curve(classes: Sequence[Customers], crowding_hurts: bool) -> Curve:
    """One class moves along its own price; several move along the cost that each answers best."""
    if not classes:
        return Curve(classes, np.zeros(1), lambda t: np.zeros((t.size, 0)), float)
    grids = [price_grid(customers.reservation_price) for customers in classes]
    if len(classes) == 1:
        return Curve(
            classes, grids[0].prices, lambda t: t[:, None], lambda t: marginal_revenue(classes[0], t)
        )
    costs = np.unique(np.concatenate([[0.0], *(grid.marginal for grid in grids)]))
    costs = costs[np.isfinite(costs) & (costs >= _least_cost(crowding_hurts))]
    costs = np.unique(np.append(costs[:: costs.size // _COSTS + 1], costs[-1]))
    return Curve(classes, costs, lambda t: np.column_stack([best_prices(c, t) for c in classes]), float)


def frontier(
    classes: Sequence[Customers], menus: Sequence[Floats], crowding_hurts: bool, bands: int | None = None
) -> Offers:
    """The combinations of one price from each menu that no other beats, by rising rate.

    With `bands`, about that many are kept for each class added, so the result is a sample.
    """
    kept = offers([], np.zeros((1, 0)))
    for customers, menu in zip(classes, menus, strict=True):
        own = _sift(offers([customers], menu[:, None]), crowding_hurts)
        pairs = kept.rate.size * own.rate.size
        if pairs > (_MOST_PAIRS if crowding_hurts else _MOST_OFFERS):
            raise TooLargeError(
                f"the classes' prices combine in {pairs:,} ways that could be best; give shorter menus"
            )
        stride = pairs // _CHUNK + 1
        merged = Offers(np.zeros((0, kept.prices.shape[1] + 1)), np.zeros(0), np.zeros(0))
        for start in range(min(stride, own.rate.size)):
            part = own.take(np.arange(start, own.rate.size, stride))
            merged = _merge(merged, kept, part, crowding_hurts, bands)
        kept = merged if bands is None else _thin(merged, bands)
    return kept


def _merge(known: Offers, left: Offers, right: Offers, crowding_hurts: bool, bands: int | None) -> Offers:
    rate, revenue = left.rate[:, None] + right.rate, left.revenue[:, None] + right.revenue
    if crowding_hurts:
        wanted = revenue >= np.append(-np.inf, known.revenue)[np.searchsorted(known.rate, rate, "right")]
    else:
        wanted = np.ones(rate.shape, bool) if bands is None else _band_leaders(rate, revenue, bands)
    i, j = np.nonzero(wanted)
    fresh = Offers(np.hstack([left.prices[i], right.prices[j]]), rate[i, j], revenue[i, j])
    return _sift(known.joined(fresh), crowding_hurts)


def _band_leaders(rate: Floats, revenue: Floats, bands: int) -> np.typing.NDArray[np.bool_]:
    """Marks the lowest rate, and the most revenue in each narrow band of rates. Only those need sorting."""
    rates = np.unique(rate)
    band = np.searchsorted(rates[:: rates.size // (_FINER * bands) + 1], rate, "right")
    most = np.full(band.max() + 1, -np.inf)
    np.maximum.at(most, band.ravel(), revenue.ravel())
    return np.asarray((revenue == most[band]) | (rate == rates[0]))


def _sift(found: Offers, crowding_hurts: bool) -> Offers:
    """Keep the best offer at each rate; if crowding hurts, only those that beat every lower rate too."""
    found = found.take(np.lexsort((*-found.prices.T[::-1], -found.revenue, found.rate)))
    ladder = np.maximum.accumulate(found.revenue) if crowding_hurts else found.rate
    return found.take(np.append(True, np.diff(ladder) > 0))


def _thin(found: Offers, bands: int) -> Offers:
    """The most revenue in each of `bands` runs of neighbouring offers, and the lowest rate."""
    runs = np.array_split(np.arange(found.rate.size), min(bands, found.rate.size))
    return found.take(np.unique([0, *(run[found.revenue[run].argmax()] for run in runs)]))
