"""Shorter lines that do at least as well as a line, and go on doing so when they get more places.

The proofs couple the two lines so that each station of the shorter one has passed on, at all times, at least
as many customers. That needs stations which never pass fewer when they get their work earlier, or have more
room after them. Two kinds of station fail this. One that slows when crowded is given the best of its rates
so far. One whose several servers are paused in the middle of their phases or repairs may only come last,
where nothing pauses it.

For a gain the shorter line keeps the customers, and its first station also gets the capacity of all the
stations that are left out before it. It then has room whenever the line has, so it can admit whom the line
admits, at the same prices. To do no more than that it must be able to turn a customer away.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import numpy as np

from tandemlab.chain.arrays import Floats
from tandemlab.demand.customers import Customers
from tandemlab.demand.distributions import ReservationPrice
from tandemlab.design.allocation.splits import Family, Split
from tandemlab.design.objective import Objective
from tandemlab.model.line import Line
from tandemlab.model.station import Station


@dataclass(frozen=True)
class ShorterLine:
    """The stations from `start` on, as a `line` without buffers."""

    line: Line
    start: int
    servers_before: int | None
    """At the stations before it, whose capacity its first station gets. None if that is saturated."""

    def buffers(self, family: Family, ceiling: Split) -> Split:
        """With these buffers it does at least as well as any split of the family, which has that ceiling."""
        first = 0 if self.servers_before is None else self.servers_before + family.most_up_to(self.start)
        return (first, *ceiling[self.start + 1 : self.start + len(self.line.stations)])


def with_buffers(line: Line, buffers: Split) -> Line:
    stations = (
        station if station.buffer == places else replace(station, buffer=places)
        for station, places in zip(line.stations, buffers, strict=True)
    )
    return replace(line, stations=tuple(stations))


def is_own_mirror_image(line: Line, objective: Objective) -> bool:
    """Whether reversing the buffers is known to keep the objective: single servers, the same in reverse."""
    stations = [_bare(station) for station in line.stations]
    single = all(station.servers == 1 and station.rate is not None for station in stations)
    return objective.saturated and single and stations == stations[::-1]


def shorter_lines(line: Line, objective: Objective, places: int) -> Iterator[ShorterLine]:
    """All that bound the objective, for any split of so many places. The shortest come first."""
    stations = [_never_slower(_bare(station)) for station in line.stations]
    if objective.dynamic:
        # Customers who are further on must cost no more.
        costs = accumulate((_least_cost(station, places) for station in line.stations), min)
        stations = [
            replace(station, holding_cost=cost) for station, cost in zip(stations, costs, strict=True)
        ]
    customers = [_with_closing_price(group) if objective.dynamic else group for group in line.customers]
    for length in range(1, len(stations) + 1):
        for start in range(len(stations) - length + 1):
            first, *others = part = stations[start : start + length]
            if any(_pausing_matters(station, line) for station in part[:-1]):
                continue
            if objective.saturated:
                first = _saturated(first) if start else _saturated(line.stations[0], held=first.servers)
                yield ShorterLine(Line(stations=[first, *others], blocking=line.blocking), start, None)
            else:
                first = replace(first, join_probability=_most_joining(line.stations[0], own=not start))
                shorter = Line(stations=[first, *others], customers=customers, blocking=line.blocking)
                yield ShorterLine(shorter, start, sum(station.servers for station in stations[:start]))


def _bare(station: Station) -> Station:
    """Its servers alone, so that stations which work alike compare equal."""
    return replace(station, buffer=0, name=None, holding_cost=0.0, join_probability=None)


def _pausing_matters(station: Station, line: Line) -> bool:
    return line.blocking == "before-service" and station.servers > 1 and not station.memoryless


def _never_slower(station: Station) -> Station:
    rates = station.rate_by_occupancy
    return replace(station, rate_by_occupancy=tuple(accumulate(rates, max))) if rates else station


def _saturated(station: Station, held: int | None = None) -> Station:
    """At its best rate, or at its rate with so many customers."""
    rates = station.rate_by_occupancy
    return replace(_bare(station), rate_by_occupancy=(max(rates[:held]),)) if rates else _bare(station)


def _least_cost(station: Station, places: int) -> float:
    """For each customer, at any occupancy that the station can reach."""
    if not isinstance(station.holding_cost, tuple):
        return station.holding_cost
    capacity = places + station.servers
    occupancies = np.append(np.arange(1, min(len(station.holding_cost), capacity)), capacity)
    return float((station.holding_costs(occupancies) / occupancies).min())


def _most_joining(first: Station, own: bool) -> tuple[float, ...] | None:
    """Join probabilities that never rise with the occupancy, if that is still the first station's `own`."""
    if first.join_probability is None:
        return None
    falling = tuple(accumulate(reversed(first.join_probability), max))[::-1]
    return falling if own else falling[:1]


@dataclass(frozen=True)
class _Capped(ReservationPrice):
    """The lesser of a reservation price and `cap`."""

    law: ReservationPrice
    cap: float

    def _survival(self, price: Floats) -> Any:
        return self.law.survival(price) * (price <= self.cap)

    def _density(self, price: Floats) -> Any:
        return self.law.density(price) * (price < self.cap)

    def _price_for(self, share: Floats) -> Any:
        return np.minimum(self.law.price_for(share), self.cap)


def _with_closing_price(group: Customers) -> Customers:
    """The same customers, with a price on their menu that nobody pays."""
    if group.prices is None or not group.demand(top := group.prices[-1]):
        return group
    menu = (*group.prices, math.nextafter(top, math.inf))
    return replace(group, reservation_price=_Capped(group.reservation_price, top), prices=menu)
