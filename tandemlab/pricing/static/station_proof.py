"""Whether the best static prices of one station, found in closed form, are proved to be the best."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tandemlab.analytic.one_station.birth_death import BirthDeath
from tandemlab.demand.response import listed_prices
from tandemlab.model.line import Line
from tandemlab.model.prices import total_demand
from tandemlab.pricing.static.candidates import Candidates
from tandemlab.pricing.static.ceilings import Ceiling
from tandemlab.pricing.static.price_sets import TIE
from tandemlab.pricing.static.probes import exact_probe
from tandemlab.pricing.static.traits import Traits

# Probes stand at these distances from the best rate, in logarithms, on both sides.
DISTANCES = np.geomspace(1e-7, 10, 60)


def is_proved(line: Line, prices: tuple[float, ...], gain: float, tol: float) -> bool:
    """Listed prices have all been solved or ruled out. Continuous ones need a concave throughput."""
    if all(listed_prices(customers) is not None for customers in line.customers):
        return True
    station = line.stations[0]
    if station.servers > 1:
        return False
    chain = BirthDeath(station)
    # Two places past its lists, a station has shown all its traits.
    head = replace(station, buffer=min(station.buffer, chain.top + 1), service_scv=1)
    traits = Traits.of(replace(line, stations=(head,)))
    if not traits.provable:
        return False
    rates = total_demand(line, prices) * np.exp(np.concatenate([-DISTANCES, [0], DISTANCES]))
    probes = [
        exact_probe(rate, 0.0, -traits.empty_cost, chain.response(rate, station.capacity).served)
        for rate in rates.tolist()
        if chain.stable(rate, station.capacity)
    ]
    level = gain + max(tol, TIE) * abs(gain)
    return Candidates(line.customers, traits.crowding_hurts).stay_below(Ceiling(traits, probes), level)
