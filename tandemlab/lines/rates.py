"""A line's rates and costs, as events and rewards on its box."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from tandemlab.cached import cached_property
from tandemlab.chain.arrays import Floats, Region, Shape
from tandemlab.chain.events import Event, RateFunction
from tandemlab.frozen import frozen
from tandemlab.lines.axes import Axes, Cells, Counts
from tandemlab.lines.modes import Modes, Transition
from tandemlab.model.line import Line


@frozen
class LineRates:
    """All that the chain needs of a line's stations. The tables go by occupancy."""

    axes: Axes
    departures: tuple[Floats, ...]
    """For each station, the rate at which customers are served or renege, while no server is held up."""
    holding: tuple[Floats, ...]
    join: Floats
    stay: Floats
    """The probability that a customer who joins does not renege."""
    served: Floats | None = None
    """At a lone station where customers renege, the rate at which they are served."""
    quick_drains: bool = True
    """Whether impossible modes are left as fast as anything else happens. Sweeps settle them only then."""

    @classmethod
    def of(cls, line: Line, saturated: bool = False) -> LineRates:
        axes, first = Axes.of(line, saturated), line.stations[0]
        pairs = [
            (station, np.arange(k + 1)) for station, k in zip(line.stations, axes.capacities, strict=True)
        ]
        departures = [station.service_rates(n) + station.reneging_rates(n) for station, n in pairs]
        if saturated and first.rate_by_occupancy:
            departures[0][-1] = first.service_rates(min(first.capacity, len(first.rate_by_occupancy)))
        return cls(
            axes,
            tuple(departures),
            tuple(station.holding_costs(n) for station, n in pairs),
            first.join_probabilities(pairs[0][1]),
            first.stay_probabilities(pairs[0][1]),
            first.service_rates(pairs[0][1]) if first.reneging_rate and first.buffer else None,
        )

    @property
    def shape(self) -> Shape:
        return self.axes.shape

    @property
    def _top_rate(self) -> float:
        """No possible state's events but the arrival have a greater total rate."""
        return sum(
            modes.servers * (max(modes.phases.rates) + modes.failure_rate + modes.repair_rate)
            if modes
            else float(table.max())
            for table, modes in zip(self.departures, self.axes.modes, strict=True)
        )

    def _drain_rate(self, modes: Modes) -> float:
        return self._top_rate if self.quick_drains else modes.servers * min(modes.phases.rates)

    @property
    def top_service_rate(self) -> float:
        """No cell's events but the arrival have a greater total rate."""
        return self._top_rate + sum(self._drain_rate(modes) for modes in self.axes.modes if modes)

    def joining(self, cells: Cells) -> Floats:
        """The probability that a customer who accepts the price enters."""
        return np.asarray(np.append(self.join[:-1], 0.0)[self.axes.occupancy(cells, 0)])

    def staying(self, cells: Cells) -> Floats:
        """The probability that she then stays to pay. Only a lone station has reneging."""
        return np.asarray(self.stay[self.axes.count(cells, 0)])

    def holding_costs(self, cells: Cells) -> list[Floats]:
        """Terms that sum to the cost rate. In a plain line they are two, each over half of the axes."""
        costs = [table[self.axes.occupancy(cells, j)] for j, table in enumerate(self.holding) if table.any()]
        split = 0 if self.axes.after_service else len(costs) // 2
        return [sum(reversed(half), np.zeros(1)) for half in (costs[:split], costs[split:]) if half]

    def completions(self, cells: Cells, station: int, blocked: Counts | None = None) -> Floats:
        """The rate at which customers finish the station or renege there, unless it is paused."""
        axes = self.axes
        if modes := axes.modes[station]:
            ends = (self._mode_rate(station, t, cells, blocked) for t in modes.transitions if t.completes)
            return sum(ends, np.zeros(1))
        occupancy = axes.occupancy(cells, station, blocked)
        rates = self.departures[station][occupancy]
        if axes.after_service and station + 1 < axes.stations:
            rates = (
                rates
                * axes.unfinished(cells, station, blocked)
                / np.clip(occupancy, 1, axes.servers[station])
            )
        return np.asarray(rates)

    def arrival(self, demand: float | Callable[[Region], Floats]) -> Event:
        """Arrivals at this total rate before balking: one number, or a function of a region of cells."""
        axes, shift = self.axes, arrival_shift(self.axes)
        if axes.after_service:
            if callable(demand):
                return Event(1.0, shift, diagonal=partial(self._joining_of, demand))
            return Event(demand, shift, diagonal=self._function(0, self.joining, modal=False))
        factors = None if (self.join == 1).all() else {axes.count_axis(0): self.join}
        return (
            Event(1.0, shift, factors, diagonal=demand) if callable(demand) else Event(demand, shift, factors)
        )

    def paying_arrival(self) -> Event:
        """At a lone station: the share of those who accept the price who enter, and do not renege."""
        return Event(1.0, arrival_shift(self.axes), {self.axes.count_axis(0): self.join * self.stay})

    def _joining_of(self, demand: Callable[[Region], Floats], region: Region) -> Floats:
        return demand(region) * self.joining(self.axes.cells(region))

    @cached_property
    def services(self) -> list[Event]:
        """All events but the arrival."""
        return [event for j in range(self.axes.stations) for event in self.station_events(j)]

    def station_events(self, station: int) -> Iterator[Event]:
        axes, modes = self.axes, self.axes.modes[station]
        if modes:
            yield from self._mode_events(station, modes)
            return
        shift, table = shift_of(axes, station, (), completes=True), self.departures[station]
        if not any(shift):
            return
        if axes.after_service and station + 1 < axes.stations:
            yield Event(
                1.0, shift, diagonal=self._function(station, partial(self.completions, station=station))
            )
        elif (axes.saturated and not station) or (table[1:] == table[1]).all():
            yield Event(table[-1], shift)
        else:
            axis = axes.count_axis(station)
            yield Event(1.0, shift, {axis: table.take(np.arange(axes.shape[axis]), mode="clip")})

    def _mode_events(self, station: int, modes: Modes) -> Iterator[Event]:
        axes, unpaused = self.axes, {}
        if not axes.after_service and station + 1 < axes.stations:
            axis = axes.count_axis(station + 1)
            unpaused[axis] = np.arange(axes.shape[axis]) < axes.capacities[station + 1]
        for transition in modes.transitions:
            if any(shift := shift_of(axes, station, transition.shift, transition.completes)):
                rates = self._function(station, partial(self._mode_rate, station, transition))
                yield Event(1.0, shift, unpaused if transition.needs_work else None, diagonal=rates)
        # An impossible mode steps towards cell 0.
        pace = self._drain_rate(modes)
        for place, shift in _drains(axes, station):
            yield Event(pace, shift, diagonal=self._function(station, partial(self._drains, station, place)))

    def _mode_rate(
        self, station: int, transition: Transition, cells: Cells, blocked: Counts | None = None
    ) -> Floats:
        mode = self.axes.mode(cells, station)
        if not transition.needs_work:
            return np.asarray(transition.fixed[mode])
        fresh = self.axes.fresh(cells, station, blocked)
        by_fresh = transition.per_fresh[mode] * fresh if transition.per_fresh.any() else 0.0
        return np.where(fresh < 0, 0.0, by_fresh + transition.fixed[mode])

    def _drains(self, station: int, place: int, cells: Cells) -> Floats:
        """1 in the impossible modes whose last coordinate above 0 is on this one of the station's axes."""
        draining = self.axes.fresh(cells, station) < 0
        for later in self.axes.mode(cells, station)[place + 1 :]:
            draining = draining & (later == 0)
        return np.asarray(draining, float)

    def _function(self, station: int, rates: Callable[[Cells], Floats], modal: bool = True) -> RateFunction:
        own = (*(self.axes.mode_axes(station) if modal else ()), self.axes.count_axis(station))
        return RateFunction(rates, partial(_summary, self.axes, station, own), own)


def _summary(axes: Axes, station: int, own: Shape, cells: Cells, split: int) -> list[Counts]:
    """The axes from `split` on act on a station through its `own`, and one count of blocked servers."""
    boundary = max(station, split - axes.count_axis(0) - 1)
    return [*(cells[axis] for axis in own if axis >= split), axes.blocked(cells, boundary)]


def shift_of(axes: Axes, station: int, mode_shift: Shape, completes: bool) -> Shape:
    shift = [0] * len(axes.shape)
    for axis, step in zip(axes.mode_axes(station), mode_shift, strict=True):
        shift[axis] = step
    if completes and not (axes.saturated and station == 0):
        shift[axes.count_axis(station)] = -1
    if completes and station + 1 < axes.stations:
        shift[axes.count_axis(station + 1)] = 1
    return tuple(shift)


def _drains(axes: Axes, station: int) -> Iterator[tuple[int, Shape]]:
    """The steps down each of a station's phase axes. Repairs already lead down the axis of servers down."""
    modes = axes.modes[station]
    assert modes
    for place in range(bool(modes.failure_rate), len(modes.shape)):
        yield (
            place,
            shift_of(axes, station, tuple(-(k == place) for k in range(len(modes.shape))), completes=False),
        )


def arrival_shift(axes: Axes) -> Shape:
    return tuple(int(axis == axes.count_axis(0)) for axis in range(len(axes.shape)))


def shifts(axes: Axes) -> list[Shape]:
    """The shifts of all events, found without any table that grows with the buffers."""
    found = [] if axes.saturated else [arrival_shift(axes)]
    for j, modes in enumerate(axes.modes):
        if modes:
            found += [shift_of(axes, j, shift, completes) for shift, completes, _ in modes.kinds]
            found += [shift for _, shift in _drains(axes, j)]
        else:
            found.append(shift_of(axes, j, (), completes=True))
    return [shift for shift in found if any(shift)]


def table_bytes(axes: Axes) -> int:
    """Some eight tables by occupancy, which on a narrow box is no small part of a vector, and two by mode for
    each kind of move."""
    by_mode = sum(2 * len(modes.kinds) * math.prod(modes.shape) for modes in axes.modes if modes)
    return 8 * (8 * sum(axes.shape) + by_mode)
