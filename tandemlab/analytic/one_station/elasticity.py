"""Price elasticity, and what follows from it alone (Ziya, Ayhan and Foley 2006).

These describe the reservation price, so a menu plays no part. A discrete law has no elasticity.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from tandemlab.analytic.bisection import crossing
from tandemlab.chain.arrays import Floats
from tandemlab.demand.customers import Customers
from tandemlab.demand.peaks import price_grid
from tandemlab.errors import InputError
from tandemlab.inputs.values import floats

# An elasticity that dips by less than this share is only showing its round-off.
_NOISE = 1e-7
# Between prices this far apart, a strictly increasing elasticity must rise by more than round-off.
_APART, _RISE = 1e-2, 1e-10


def elasticity(customers: Customers, price: ArrayLike) -> Floats:
    """e(y) = y × density / survival: Ziya, Ayhan and Foley (2006), section 2.

    It is infinite at a price that nobody pays.

    Parameters
    ----------
    customers
        One class, such as `line.customers[0]`, with a continuous reservation price.
    price
        A price of 0 or more, or an array of them. The result has the same shape.

    >>> people = Customers(arrival_rate=9, reservation_price={"distribution": "exponential", "mean": 3})
    >>> elasticity(people, [3, 6]).tolist()
    [1.0, 2.0]
    """
    _grid(customers)
    prices = floats("price", price)
    if not np.all((prices >= 0) & np.isfinite(prices)):
        raise InputError(f"price must be finite and at least 0, not {price!r}")
    markup = customers.reservation_price.inverse_hazard(prices)
    with np.errstate(all="ignore"):
        return np.where(prices == 0, 0.0, np.where(markup > 0, prices / markup, np.inf))[()]


def has_increasing_elasticity(customers: Customers) -> bool:
    """IPE: e(y) rises strictly once it has reached 1. Ziya, Ayhan and Foley (2006), section 2.

    It is checked on a grid of prices that resolves the law. A discrete law fails.

    Parameters
    ----------
    customers
        One class, such as `line.customers[0]`.

    >>> people = Customers(arrival_rate=9, reservation_price={"distribution": "exponential", "mean": 3})
    >>> has_increasing_elasticity(people)
    True
    """
    if isinstance(customers, Customers) and customers.reservation_price.atoms is not None:
        return False
    prices = _grid(customers)
    values = elasticity(customers, prices)
    reached = np.maximum.accumulate(values >= 1)
    prices, values = prices[reached], values[reached]
    later = np.searchsorted(prices, prices * (1 + _APART))
    spaced = (later < prices.size) & np.isfinite(values)
    rises = np.all(values[later[spaced]] > values[spaced] * (1 + _RISE))
    return bool(prices.size and rises and np.all(values[1:] >= values[:-1] * (1 - _NOISE)))


def price_lower_bound(customers: Customers) -> float:
    """inf{y: e(y) ≥ 1}, below every optimal G/GI/s/m price: Ziya, Ayhan and Foley (2006), Proposition 3.1.

    Parameters
    ----------
    customers
        One class, such as `line.customers[0]`, with a continuous reservation price.

    >>> people = Customers(arrival_rate=9, reservation_price={"distribution": "exponential", "mean": 3})
    >>> price_lower_bound(people)
    3.0
    """
    return _price_at(customers, 1.0)


def critical_load(customers: Customers) -> float:
    """ρᶜ = 1 / P(X ≥ inf{y: e(y) ≥ 2}): Ziya, Ayhan and Foley (2006), Proposition 4.2.

    Under IPE the best M/M/1/m price rises with m if Λ/μ is above it, and falls if below. It is infinite
    if the elasticity never reaches 2.

    Parameters
    ----------
    customers
        One class, such as `line.customers[0]`, with a continuous reservation price.

    >>> people = Customers(arrival_rate=9, reservation_price={"distribution": "exponential", "mean": 3})
    >>> round(critical_load(people), 6)
    7.389056
    """
    price = _price_at(customers, 2.0)
    share = float(customers.reservation_price.survival(price))
    return 1 / share if share else math.inf


def _grid(customers: Customers) -> Floats:
    if not isinstance(customers, Customers):
        raise InputError(f"this needs one class, such as line.customers[0], not a {type(customers).__name__}")
    if customers.reservation_price.atoms is not None:
        raise InputError("a discrete reservation_price has no elasticity; this needs a continuous one")
    return price_grid(customers.reservation_price).prices


def _price_at(customers: Customers, level: float) -> float:
    """The least price at which the elasticity reaches `level`."""
    prices = _grid(customers)
    reached = np.flatnonzero(elasticity(customers, prices) >= level)
    if reached.size == 0:
        return price_grid(customers.reservation_price).closing
    if reached[0] == 0:
        return float(prices[0])
    low, high = prices[reached[0] - 1 : reached[0] + 1].tolist()
    return crossing(lambda price: bool(elasticity(customers, price) >= level), low, high)[1]
