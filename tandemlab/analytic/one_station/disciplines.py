"""A dynamic policy's gain under FIFO and under preemptive LIFO (Maoui 2006, section 4.2.3).

The occupancy has the same law under both. They differ in who reneges, and so in which prices are refunded.
Under LIFO the newest customers hold the servers, and one who is pushed back waits and may renege again.
"""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tandemlab.analytic.one_station.birth_death import only_station
from tandemlab.analytic.stability import is_stable
from tandemlab.chain.arrays import Floats
from tandemlab.chain.masks import masked_as_nan
from tandemlab.errors import InputError, TooLargeError
from tandemlab.inputs.values import floats
from tandemlab.model.line import Line, Station

# States this many e-folds less likely than the mode change neither gain.
_NEGLIGIBLE = 50.0
# The law is stored state by state; LIFO takes work quadratic in the states, some seconds at its limit.
_MOST_STATES, _MOST_LIFO_STATES = 2**23, 30_000


class DisciplineGains(NamedTuple):
    """Gains per unit of time."""

    fifo: float
    lifo: float


def discipline_gains(line: Line, prices: ArrayLike) -> DisciplineGains:
    """The gain of `prices` under both disciplines: Maoui (2006), Lemma 4.2.6 and Theorem 4.2.4.

    For one class and prices that never fall, LIFO earns at least what FIFO does. Without reneging the two
    are equal.

    Parameters
    ----------
    line
        A line of one station, with exponential service.
    prices
        Of shape (classes, occupancies), or (occupancies,) for all classes alike. The last column repeats, and
        a last column of NaN, as in a stored policy, is dropped.

    >>> demand = {"arrival_rate": 4, "reservation_price": {"distribution": "uniform", "low": 0, "high": 4}}
    >>> line = Line(stations={"rate": 1, "buffer": 1, "reneging_rate": 1}, customers=demand)
    >>> [round(gain, 4) for gain in discipline_gains(line, [2, 3])]
    [1.75, 1.9167]
    """
    station = only_station(line)
    if not station.exponential:
        raise InputError(f"service_scv = {station.service_scv:g} allows static prices only")
    table = _table(line, prices)
    rates = np.array([customers.demand(row) for customers, row in zip(line.customers, table, strict=True)])
    law, birth = _law(station, rates.sum(axis=0))
    occupancy = np.arange(law.size)
    offered = (rates * table).sum(axis=0).take(occupancy, mode="clip")
    payments = (law * offered * station.join_probabilities(occupancy))[:-1]
    holding = float(law @ station.holding_costs(occupancy))
    fifo = float(payments @ station.stay_probabilities(occupancy[:-1])) - holding
    if not station.reneging_rate:
        return DisciplineGains(fifo, fifo)
    return DisciplineGains(fifo, float(payments @ _lifo_stays(station, birth)) - holding)


def _table(line: Line, prices: ArrayLike) -> Floats:
    with suppress(TypeError, ValueError):  # `floats` says what is wrong
        prices = masked_as_nan(prices)
    table, classes = np.atleast_2d(floats("prices", prices)), len(line.customers)
    if table.ndim != 2 or len(table) not in (1, classes) or table.size == 0:
        raise InputError(f"prices has shape {table.shape}; give ({classes}, occupancies) or (occupancies,)")
    if table.shape[1] > line.stations[0].capacity + 1:
        raise InputError(f"prices has {table.shape[1]} occupancies, more than the station has")
    if table.shape[1] > 1 and np.isnan(table[:, -1]).all():
        table = table[:, :-1]
    if not np.all((table >= 0) & np.isfinite(table)):
        raise InputError("prices must be finite, at least 0 and not masked wherever the station has room")
    return np.broadcast_to(table, (classes, table.shape[1]))


def _law(station: Station, rates: Floats) -> tuple[Floats, Floats]:
    """The stationary law and the birth rates, cut off where the rest is negligible."""
    lists = (station.join_probability or (), station.rate_by_occupancy or ())
    top = max(rates.size, station.servers, *map(len, lists))
    while (top := int(min(2 * top, station.capacity))) <= _MOST_STATES:
        occupancy = np.arange(top + 1)
        birth = rates.take(occupancy, mode="clip") * station.join_probabilities(occupancy)
        death = station.service_rates(occupancy) + station.reneging_rates(occupancy)
        with np.errstate(divide="ignore"):
            logs = np.append(0.0, np.cumsum(np.log(birth[:-1] / death[1:])))
        logs -= logs.max()
        falling = is_stable(birth[-1], death[-1]) or logs[-1] == -math.inf
        if top == station.capacity or (falling and logs[-1] < -_NEGLIGIBLE):
            # One state more than matters, so that the last that does still admits customers.
            kept = int(np.flatnonzero(logs >= -_NEGLIGIBLE)[-1]) + 2
            weights = np.exp(logs[:kept])
            return weights / weights.sum(), np.append(birth[: weights.size - 1], 0.0)
        if not (falling or station.reneging_rate or station.capacity < math.inf):
            raise InputError(
                f'with buffer = "inf" the queue is unstable at the last price: customers join at rate '
                f"{birth[-1]:.6g} and are served at only {death[-1]:.6g}"
            )
    raise TooLargeError(f"the queue spreads over more than {_MOST_STATES} occupancies at these prices")


def _lifo_stays(station: Station, birth: Floats) -> Floats:
    """The probability that one who enters at each occupancy is served.

    Her state is the number of newer and of older customers. The older only leave, so each count of them
    is one tridiagonal system in the newer.
    """
    from scipy.linalg import solve_banded

    top = birth.size - 1
    if top > _MOST_LIFO_STATES:
        raise TooLargeError(f"LIFO is solved up to {_MOST_LIFO_STATES} customers; this queue reaches {top}")
    occupancy = np.arange(top + 1)
    service = station.service_rates(occupancy)
    death = service + station.reneging_rates(occupancy)
    # The k newest customers leave at the rate of a queue of k, whoever is behind them.
    own_service, stays, served = np.diff(service), np.empty(top), np.zeros(top + 1)
    for older in range(top):
        size = top - older
        up, total = birth[older + 1 :], death[older + 1 :]
        bands = np.array([np.roll(-up, 1), up + total, -death[1 : size + 1]])
        source = own_service[:size] + (total - death[1 : size + 1]) * served[:size]
        served = solve_banded((1, 1), bands, source, check_finite=False)
        stays[older] = served[0]
    return stays
