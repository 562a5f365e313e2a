"""The exact measures of any one-station line at one price per class (Maoui 2006, chapter 3)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tandemlab.analytic.one_station.birth_death import BirthDeath, only_station
from tandemlab.analytic.one_station.tails import log_ratio
from tandemlab.chain.arrays import Floats
from tandemlab.errors import InputError
from tandemlab.inputs.limits import MAX_LENGTH
from tandemlab.inputs.values import count
from tandemlab.model.line import Line
from tandemlab.model.prices import quoted_prices


@dataclass(frozen=True)
class StaticMeasures:
    """One station at static `prices`, one for each class. The other tuples have one entry, the station's."""

    prices: tuple[float, ...]
    gain: float
    throughput: float
    blocking_probability: float
    mean_queue_lengths: tuple[float, ...]
    utilizations: tuple[float, ...]
    blocked_fractions: tuple[float, ...]
    mean_sojourn_time: float | None

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain values."""
        return {key: list(value) if isinstance(value, tuple) else value for key, value in vars(self).items()}


def static_measures(line: Line, prices: ArrayLike) -> StaticMeasures:
    """The gain and measures at static prices. An unstable queue is refused.

    The work grows with the servers and the lists by occupancy, not with the buffer.

    Parameters
    ----------
    line
        A line of one station.
    prices
        One price for all classes, or one for each.

    >>> demand = {"arrival_rate": 2, "reservation_price": {"distribution": "uniform", "low": 0, "high": 10}}
    >>> result = static_measures(Line(stations={"rate": 2, "buffer": "inf"}, customers=demand), 5)
    >>> round(result.gain, 12), round(result.mean_sojourn_time, 12)
    (5.0, 1.0)
    """
    chain, quoted, rate, revenue = _priced(line, prices)
    station = chain.station
    law = chain.law(rate, station.capacity)
    p, room = law.probability, law.level < station.capacity
    extra = chain.variability(rate)[0]
    throughput, length = float(p @ chain.service[law.row]), float(p @ law.level) + extra
    admitted = rate * float((p * room) @ chain.join[law.row])
    holding = chain.empty_cost + float(p @ chain.costs(law)) + chain.slope * extra
    return StaticMeasures(
        prices=quoted,
        # Classes are served alike and those who renege are refunded, so each service earns the mean price.
        gain=(revenue / rate * throughput if rate else 0.0) - holding,
        throughput=throughput,
        blocking_probability=0.0 if room[-1] else float(p[-1]),
        mean_queue_lengths=(length,),
        utilizations=(min(float(p @ np.minimum(law.level, station.servers)) / station.servers, 1.0),),
        blocked_fractions=(0.0,),
        mean_sojourn_time=length / admitted if admitted else None,
    )


def static_law(line: Line, prices: ArrayLike, occupancies: int | None = None) -> Floats:
    """P(n customers) for n = 0..occupancies − 1. A prefix is not rescaled.

    Parameters
    ----------
    line
        A line of one station.
    prices
        One price for all classes, or one for each.
    occupancies
        How many probabilities to give. By default all up to the capacity, so an unbounded queue needs it.

    >>> demand = {"arrival_rate": 2, "reservation_price": {"distribution": "uniform", "low": 0, "high": 10}}
    >>> static_law(Line(stations={"rate": 2, "buffer": "inf"}, customers=demand), 5, 3).round(12).tolist()
    [0.5, 0.25, 0.125]
    """
    chain, _, rate, _ = _priced(line, prices)
    station, top = chain.station, chain.top
    if line.unbounded and not station.exponential:
        raise InputError("service_scv fixes the mean occupancy of an M/G/1 queue, but not its law")
    length = count("occupancies", station.capacity + 1 if occupancies is None else occupancies, 1, MAX_LENGTH)
    groups, law = chain.law(rate, station.capacity), np.zeros(length)
    if groups.level.size <= top + 1:
        law[: groups.level.size] = groups.probability[:length]
        return law
    law[: top + 1] = groups.probability[: top + 1][:length]
    levels = np.arange(top + 1.0, min(length, station.capacity + 1))
    birth, death = rate * float(chain.join[-1]), float(chain.death[-1])
    log_top = groups.log_empty + chain.log_weights(rate)[-1]
    growth = log_ratio(birth, death)
    if station.reneging_rate:
        logs = log_top + np.cumsum(np.log(birth / (death + station.reneging_rate * (levels - top))))
    elif growth > 0 and groups.probability[-1]:
        logs = math.log(groups.probability[-1]) + growth * (levels - station.capacity)
    else:
        logs = log_top + growth * (levels - top)
    law[top + 1 : top + 1 + levels.size] = np.exp(logs)
    # The states that were summed one by one have more digits than a long running sum.
    known = (groups.level < length) & bool(station.reneging_rate)
    law[groups.level[known].astype(np.intp)] = groups.probability[known]
    return law


def _priced(line: Line, prices: ArrayLike) -> tuple[BirthDeath, tuple[float, ...], float, float]:
    """The chain, the price of each class, and the total rate and revenue of those who would pay."""
    chain, quoted = BirthDeath(only_station(line)), quoted_prices(line, prices)
    rates = [float(customers.demand(price)) for customers, price in zip(line.customers, quoted, strict=True)]
    chain.require_stable(sum(rates))
    return chain, quoted, sum(rates), float(np.dot(rates, quoted))
