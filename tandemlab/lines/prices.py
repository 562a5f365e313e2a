"""The prices that a user quotes by state, on a line's box, and the demand and rewards under them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from tandemlab.chain.arrays import Floats, Region, StateArray, extent
from tandemlab.chain.kept import kept
from tandemlab.chain.masks import masked_as_nan
from tandemlab.demand.customers import Customers
from tandemlab.errors import InputError
from tandemlab.frozen import frozen
from tandemlab.lines.axes import Axes, Cells
from tandemlab.lines.card import Card
from tandemlab.lines.rates import LineRates

Policy: TypeAlias = ArrayLike | StateArray | Callable[..., Any] | Card
"""Prices by class and occupancy, an array that broadcasts to that, a function of the occupancies, a
stored policy on the line's box, or a price card. An infinite price admits nobody."""


def check_one_of(price: object, prices: object) -> None:
    if (price is None) == (prices is None):
        raise InputError(
            "give either `price`, which is quoted in every state, or `prices`, an array by state"
        )
    if isinstance(price, StateArray | Mapping) or callable(price):
        raise InputError("`price` is quoted in every state; give a policy or a card as `prices`")


def _numbers(values: Any, wanted: tuple[int, ...], what: str) -> Floats:
    """An array that broadcasts to (classes, *occupancies), with NaN where it is masked."""
    try:
        if isinstance(values, list | tuple) and len(values) == wanted[0] > 1 and what != "prices":
            values = [np.broadcast_to(masked_as_nan(entry), wanted[1:]) for entry in values]
        array = masked_as_nan(values)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{what} must be an array of numbers with shape {wanted}")
    try:
        np.broadcast_to(array, wanted)
    except ValueError:
        raise InputError(
            f"{what} has shape {array.shape}, but this line's classes and states need {wanted}"
        ) from None
    return array


class GivenPrices:
    """A `Policy` whose shape has been checked. Its numbers are read, and checked, a region at a time.

    With `keep` it may outlive the call that gave it, since later changes to an array do not reach it.
    """

    def __init__(self, axes: Axes, classes: int, prices: Policy, *, keep: bool = False) -> None:
        self._axes, self._classes = axes, classes
        self.spread = prices if isinstance(prices, StateArray) and prices.comm is not None else None
        """The policy, if it lies on several ranks."""
        self._function = prices if callable(prices) else None
        self._card = prices if isinstance(prices, Card) else None
        on_box = (classes, *axes.shape)
        shape = getattr(prices, "shape", None)
        if isinstance(prices, list | tuple):
            with suppress(ValueError):
                shape = np.shape(prices)
        self._by_cell = shape == on_box or (classes == 1 and shape == axes.shape)
        if self.spread is not None and not self._by_cell:
            raise InputError(f"prices has shape {shape}, but this line's classes and states need {on_box}")
        if self.spread is None and self._function is None and self._card is None:
            wanted = on_box if self._by_cell else (classes, *(k + 1 for k in axes.capacities))
            array = _numbers(prices, wanted, "prices")
            self._array = kept(array, "prices", wanted) if keep else np.broadcast_to(array, wanted)

    def read(self, region: Region) -> Floats:
        """The prices in a region, shape (classes, *region), with NaN where none is quoted."""
        if self._by_cell:
            return self.checked(self._array[:, *region], region)
        axes = self._axes
        if self._card:
            return self.checked(self._card.prices(axes, axes.cells(region)), region)
        if axes.plain:
            return self.checked(self._by_occupancy(region), region)
        occupancies = [axes.occupancy(axes.cells(region), j) for j in range(axes.stations)]
        hull = tuple(slice(int(n.min()), int(n.max()) + 1) for n in occupancies)
        index = (n - part.start for n, part in zip(occupancies, hull, strict=True))
        return self.checked(self._by_occupancy(hull)[:, *index], region)

    def _by_occupancy(self, region: Region) -> Floats:
        if self._function is None:
            return self._array[:, *region]
        occupancies = np.ix_(*(np.arange(part.start, part.stop) for part in region))
        try:
            values = self._function(*occupancies)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"prices must take one array of occupancies for each station ({len(region)} here), and work "
                f"on whole arrays, as np.where does and `if` does not: {error}"
            ) from error
        wanted = (self._classes, *extent(region))
        return np.broadcast_to(_numbers(values, wanted, "what the function `prices` returns"), wanted)

    def checked(self, given: Floats, region: Region) -> Floats:
        cells = self._axes.cells(region)
        quoting = self._axes.quoting(cells)
        prices = np.array(np.broadcast_to(given, (self._classes, *extent(region))), dtype=float, order="C")
        usable = (prices >= 0) | ~quoting
        if not usable.all():
            group, *inside = (int(k) for k in np.unravel_index(usable.argmin(), usable.shape))
            cell = [k + part.start for k, part in zip(inside, region, strict=True)]
            state = tuple(int(self._axes.occupancy(cell, j)) for j in range(self._axes.stations))
            price = prices[group, *inside]
            found = "nan or a masked entry" if np.isnan(price) else price
            raise InputError(
                f"prices holds {found} for class {group + 1} in state {state}; every state "
                "with room at station 1 needs a price of at least 0, or inf to admit nobody"
            )
        np.copyto(prices, np.nan, where=~quoting)
        return prices


@frozen
class Sales:
    """By cell, or the same in all: the rate of customers who accept their price, and what they would pay."""

    demand: Floats
    revenue: Floats

    @classmethod
    def of(cls, classes: Sequence[Customers], prices: ArrayLike) -> Sales:
        """`prices` has a row for each class. Nobody accepts NaN or infinity."""
        prices = np.asarray(prices, dtype=float)
        demand, revenue = np.zeros(prices.shape[1:]), np.zeros(prices.shape[1:])
        for customers, quoted in zip(classes, prices, strict=True):
            finite = np.isfinite(quoted)
            quoted = np.where(finite, quoted, 0.0)
            accepted = customers.demand(quoted) * finite
            demand += accepted
            revenue += accepted * quoted
        return cls(demand, revenue)

    def rewards(self, rates: LineRates, cells: Cells) -> Floats:
        """Revenue less refunds and holding costs, per unit of time."""
        rewards = rates.joining(cells) * rates.staying(cells) * self.revenue
        for cost in rates.holding_costs(cells):
            rewards = rewards - cost
        return np.asarray(rewards)
