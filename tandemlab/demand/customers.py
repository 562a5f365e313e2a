"""A class of customers: how often they come, what they will pay, and the prices they may be quoted."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from numpy.typing import ArrayLike

from tandemlab.chain.arrays import Floats
from tandemlab.demand.distributions import (
    Empirical,
    Exponential,
    Gamma,
    Lognormal,
    Normal,
    ReservationPrice,
    Uniform,
    Weibull,
)
from tandemlab.demand.peaks import has_best_price
from tandemlab.demand.scipy_distribution import ScipyDistribution, is_scipy_distribution, named_distribution
from tandemlab.errors import InputError
from tandemlab.inputs.limits import MAX_MENU_PRICES
from tandemlab.inputs.record import Record
from tandemlab.inputs.values import (
    Number,
    Numbers,
    keyword,
    label,
    numbers,
    positive,
    refuse,
    suggestion,
    table,
    within,
)

_LAWS: dict[str, Any] = {
    law.__name__.lower(): law for law in (Exponential, Uniform, Normal, Gamma, Weibull, Lognormal, Empirical)
}


@dataclass(frozen=True, init=False, repr=False)
class Customers(Record):
    """A Poisson stream of customers, who pay up to their reservation price.

    Parameters
    ----------
    arrival_rate
        Potential customers per unit of time.
    reservation_price
        The law of the most that one will pay: one such as `Exponential(500)`, a table as in the model file,
        or a scipy.stats distribution.
    prices
        The menu of prices that may be quoted, kept sorted and without repeats. None allows any price ≥ 0.
    name
        A name to show in results, and to use in paths.

    >>> trucks = Customers(arrival_rate=4, reservation_price=Uniform(0, 10), prices=range(8, 0, -3))
    >>> trucks.prices, float(trucks.demand(5))
    ((2.0, 5.0, 8.0), 2.0)
    """

    arrival_rate: float
    reservation_price: ReservationPrice
    prices: tuple[float, ...] | None = None
    name: str | None = None

    def __init__(
        self,
        *,
        arrival_rate: Number,
        reservation_price: Any,
        prices: Numbers | None = None,
        name: str | None = None,
    ) -> None:
        menu = None if prices is None else numbers("prices", prices, 0, limit=MAX_MENU_PRICES)
        self._set(
            arrival_rate=positive("arrival_rate", arrival_rate),
            reservation_price=_reservation_price(reservation_price),
            prices=None if menu is None else tuple(sorted(set(menu))),
            name=label(name),
        )
        law = self.reservation_price
        if menu is None and type(law) not in _LAWS.values():
            with within("reservation_price."):
                discrete = law.atoms is not None
            if not discrete and not has_best_price(law):
                problem = "its tail is so heavy that revenue has no maximum; give a menu of prices"
                refuse("reservation_price", law, problem)

    def demand(self, price: ArrayLike) -> Floats:
        """The customers per unit of time who would pay `price`.

        Parameters
        ----------
        price
            A price, or an array of them. The result has the same shape.
        """
        return self.arrival_rate * self.reservation_price.survival(price)


def _reservation_price(value: object) -> ReservationPrice:
    if isinstance(value, ReservationPrice):
        return value
    with within("reservation_price."):
        if isinstance(value, Mapping):
            return _from_table(value)
        if is_scipy_distribution(value):
            return ScipyDistribution(value)
    refuse(
        "reservation_price",
        value,
        'must be a distribution, such as { distribution = "exponential", mean = 500 }',
    )


def _from_table(entries: Mapping[Any, Any]) -> ReservationPrice:
    spellings = [key for key in entries if keyword(str(key)) == "distribution"]
    if not spellings:
        # A misspelt `distribution` is a better message than a missing one.
        table(
            entries, ["distribution", *dict.fromkeys(f.name for law in _LAWS.values() for f in fields(law))]
        )
        raise InputError(f"distribution is missing: {suggestion('', _LAWS)}")
    given = table({key: entries[key] for key in spellings}, ["distribution"]).get("distribution")
    parameters = {key: value for key, value in entries.items() if key not in spellings}
    name = keyword(given) if isinstance(given, str) else ""
    if name.startswith("scipy.stats"):
        return named_distribution(name, parameters)
    law = _LAWS.get(name.replace("_", ""))
    if law is None:
        refuse("distribution", given, f"unknown distribution; {suggestion(name, _LAWS)}")
    keys = [f.name for f in fields(law)]
    result: ReservationPrice = law(**table(parameters, keys, keys))
    return result
