"""The best static prices of any one-station line, and its best buffer."""

from __future__ import annotations

import math
from bisect import bisect_left
from functools import partial

import numpy as np

from tandemlab.analytic.one_station.birth_death import BirthDeath, only_station
from tandemlab.analytic.one_station.static import StaticMeasures, static_measures
from tandemlab.chain.arrays import Floats
from tandemlab.demand.customers import Customers
from tandemlab.demand.response import listed_prices, simple_price
from tandemlab.errors import InputError
from tandemlab.inputs.limits import MAX_COUNT
from tandemlab.model.line import Line
from tandemlab.pricing.static.peaks import UNSTABLE, Earnings, Judge, best_choice
from tandemlab.pricing.static.price_sets import TIE, offers


def _earnings(chain: BirthDeath, capacity: float, rate: float, revenue: float) -> Earnings:
    """A price is too low while its marginal revenue is below the cost."""
    if not chain.stable(rate, capacity):
        return UNSTABLE
    served, holding, elasticity, drag = chain.response(rate, capacity)
    earned, mean_price = revenue * served, revenue / rate if rate else 0.0
    return Earnings(earned - holding, TIE * (earned + abs(holding)), drag + mean_price * (1 - elasticity))


def best_static_prices(line: Line) -> StaticMeasures:
    """The globally best price for each class, the highest on a tie, with the measures there.

    An unbounded queue is refused if no price is stable, or if the gain rises all the way to instability.

    >>> demand = {"arrival_rate": 8, "reservation_price": {"distribution": "exponential", "mean": 10}}
    >>> line = Line(stations={"rate": 2, "buffer": 4, "holding_cost": 1}, customers=demand)
    >>> round(best_static_prices(line).prices[0], 4)
    16.4204
    """
    chain = BirthDeath(only_station(line))
    judge = Judge(partial(_earnings, chain, chain.station.capacity), chain.crowding_hurts, chain.ceiling)
    best = best_choice(judge, line.customers)
    if best is None:
        raise InputError(
            'with buffer = "inf" the queue is unstable at every price on the menu; '
            "add a higher price or give a finite buffer"
        )
    if not best.attained:
        limit = ", ".join(f"{price:.6g}" for price in best.prices)
        raise InputError(
            f'with buffer = "inf" no static price is best: the gain rises as the price falls to {limit}, '
            "where the queue turns unstable; give a finite buffer, or a holding_cost per customer"
        )
    return static_measures(line, list(map(_tidied, line.customers, best.prices)))


def _tidied(customers: Customers, price: float) -> float:
    """The simple price, if a continuous price differs from it by the root finder's last digits alone."""
    simple = price if listed_prices(customers) is not None else simple_price(customers)
    return simple if abs(price - simple) <= TIE * simple else price


def best_buffer(line: Line) -> tuple[int, StaticMeasures]:
    """The best buffer, the smallest on a tie, and its best prices: Maoui (2006), Proposition 3.2.7.

    The line's own buffer is ignored. Where more buffer is always better, this is refused.

    >>> demand = {"arrival_rate": 1.8, "reservation_price": {"distribution": "exponential", "mean": 3}}
    >>> line = Line(stations={"rate": 2, "buffer": 0, "holding_cost": 1}, customers=demand)
    >>> buffer, best = best_buffer(line)
    >>> buffer, round(best.prices[0], 4)
    (5, 3.88)
    """
    station = only_station(line)
    if not station.exponential:
        raise InputError(
            f"service_scv = {station.service_scv:g}: choosing a buffer needs exponential service"
        )
    chain = BirthDeath(line.with_buffer(math.inf).stations[0])

    def earnings(rate: float, revenue: float) -> Earnings:
        return _earnings(chain, _best_capacity(chain, rate, revenue), rate, revenue)

    free = not (chain.slope or chain.holding.any()) and chain.join[-1] and np.all(np.diff(chain.service) >= 0)
    found = (
        None if free else best_choice(Judge(earnings, chain.crowding_hurts, chain.ceiling), line.customers)
    )
    capacity = MAX_COUNT
    if found is not None:
        offer = offers(line.customers, np.array([found.prices]))
        capacity = _best_capacity(chain, float(offer.rate[0]), float(offer.revenue[0]))
    if capacity == MAX_COUNT:
        raise InputError(
            "no buffer is best: more is always better, because the holding cost of a long queue never "
            'outweighs what it earns; give a holding_cost per customer, or set buffer = "inf"'
        )
    # Each capacity has its own peak in price, and neighbouring peaks can lie closer than the grid.
    buffer = capacity - station.servers
    best = best_static_prices(line.with_buffer(buffer))
    for step in (-1, 1):
        while buffer + step >= 0:
            other = best_static_prices(line.with_buffer(buffer + step))
            if other.gain <= best.gain + TIE * abs(best.gain):
                break
            buffer, best = buffer + step, other
    return buffer, best


def _best_capacity(chain: BirthDeath, rate: float, revenue: float) -> int:
    """The best capacity at fixed prices; MAX_COUNT if there is none.

    The gain is the mean of q_n = mean price × μ_n − h_n, so adding state n helps exactly if q_n is above
    the gain so far. That test keeps working after the gains themselves agree to round-off.
    """
    servers, top = chain.station.servers, chain.top
    if top < servers or not revenue:
        return servers
    rate = max(rate, chain.least_rate)
    earned, logs = revenue / rate * chain.service, chain.log_weights(rate)

    def running_mean(values: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            sums: Floats = np.logaddexp.accumulate(logs + np.log(values))
        return np.exp(sums - np.logaddexp.accumulate(logs))

    worth, floor = earned - chain.holding, chain.holding.min()
    turnover = running_mean(earned)
    gains = turnover - running_mean(chain.holding - floor) - floor
    following = np.append(worth[1:], worth[-1] - chain.slope if chain.join[-1] else -math.inf)
    stops = np.flatnonzero(following <= gains + TIE * turnover)
    peaks = {int(n): float(gains[n]) for n in stops[stops >= servers]}
    if top not in peaks:

        def enough(capacity: int) -> bool:
            result = _earnings(chain, capacity, rate, revenue)
            return bool(worth[-1] - chain.slope * (capacity + 1 - top) <= result.gain + result.slack)

        capacity = MAX_COUNT
        if chain.slope:
            last = int(min(top + 1 + (worth[-1] - gains[-1]) / chain.slope, MAX_COUNT))
            capacity = top + bisect_left(range(top, last), True, key=enough)
        peaks[capacity] = _earnings(chain, capacity, rate, revenue).gain
    least = max(peaks.values()) - TIE * turnover[-1]
    return next(capacity for capacity, gain in peaks.items() if gain >= least)
