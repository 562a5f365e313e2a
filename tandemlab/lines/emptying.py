"""A line that admits nobody more, from the state just after a customer has entered.

With single servers of fixed rate she overtakes nobody, and nobody behind her holds up a server that she or
those ahead of her need. So she leaves when that line would be empty, which is its cell (0, .., 0).
"""

from __future__ import annotations

from itertools import accumulate

from tandemlab.chain.arrays import Floats
from tandemlab.chain.local import LocalChain
from tandemlab.errors import InputError
from tandemlab.lines.axes import Axes
from tandemlab.model.line import Line
from tandemlab.model.station import Station


def check_single_file(line: Line) -> None:
    """Refuse a line in which a customer's time depends on those behind her."""
    for place, station in enumerate(line.stations, 1):
        speeds = (station.rate_by_occupancy or ())[: int(min(station.capacity, 2**62))]
        if station.servers > 1:
            key, need = f"servers = {station.servers}", "one server at each station"
            why = "with several, a customer can overtake another"
        elif len(set(speeds)) > 1:
            key, need = "rate_by_occupancy", "servers of a fixed rate"
            why = "here those who come later change the speed of a customer's service"
        elif station.reneging_rate and station.buffer:
            key, need = "reneging_rate", "customers who all stay to the end"
            why = "with reneging they do not leave in the order in which they came"
        else:
            continue
        raise InputError(
            f"stations.{place}.{key}: quantiles of the sojourn time need {need}; {why}. "
            "Leave out the quantiles to get the mean"
        )


def entry_flow(axes: Axes, chain: LocalChain, law: Floats) -> Floats:
    """Collective: the rate at which arrivals lead into each cell. The chain's first move is the arrival."""
    box, before = chain.box, (slice(None),) * axes.count_axis(0)
    box.exchange(law)
    leaving, entering = box.grid(law) * chain.rates(chain.moves[0]), box.vector()
    box.grid(entering)[(*before, slice(1, None))] = leaving[(*before, slice(None, -1))]
    box.clear_halo(entering)
    return entering


def _stretch(station: Station) -> float:
    """The factor by which repairs lengthen a service."""
    return 1 + (station.failure_rate / station.repair_rate if station.failure_rate else 0)


def _repair_time(station: Station) -> float:
    return 1 / station.repair_rate if station.failure_rate else 0.0


def fastest_events(line: Line) -> float:
    """No state's events have a greater total rate."""
    return sum(max(max(s.phases.rates) + s.failure_rate, s.repair_rate) for s in line.stations)


def slowest_stage(line: Line) -> float:
    """The greatest mean time of a phase of service with its repairs, or of a repair."""
    return max(max(_stretch(s) / min(s.phases.rates), _repair_time(s)) for s in line.stations)


def lone_passage(line: Line) -> float:
    """The mean time of a customer who has the line to herself."""
    return sum(station.phases.mean * _stretch(station) for station in line.stations)


def most_work(line: Line) -> float:
    """The mean time of all services that the customers in a full line still need."""
    ahead = accumulate(station.capacity for station in line.stations)
    return sum(
        customers * station.phases.mean for customers, station in zip(ahead, line.stations, strict=True)
    )


def longest_emptying(line: Line) -> float:
    """No state takes longer to empty, in the mean: until then, some server works or is being repaired."""
    ahead = accumulate(station.capacity for station in line.stations)
    return sum(
        (customers * station.phases.mean + sum(1 / rate for rate in station.phases.rates)) * _stretch(station)
        + _repair_time(station)
        for customers, station in zip(ahead, line.stations, strict=True)
    )
