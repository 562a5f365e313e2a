"""A smaller copy of a line, whose solution is a good start for the line's own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tandemlab.chain.arrays import Floats
from tandemlab.lines.rates import LineRates

# Stations with fewer occupancies are kept.
SHORTEST_HALVED = 3
# Short stations set the drift along a long one, so beside a LONG_AXIS they are kept up to a greater length.
LONG_AXIS, SHORTEST_BESIDE_LONG = 48, 16


def smaller_line(rates: LineRates) -> LineRates:
    """The line in which each customer at a halved station stands for about two."""
    axes = rates.axes
    shortest = SHORTEST_BESIDE_LONG if max(axes.capacities) + 1 >= LONG_AXIS else SHORTEST_HALVED
    # Where the axes count servers, only the waiting places are halved.
    kept = (0,) * axes.stations if axes.plain else axes.servers
    capacities = tuple(
        c + (k - c) // 2 if k - c + 1 >= shortest else k for k, c in zip(axes.capacities, kept, strict=True)
    )

    def sample(table: Floats, station: int) -> Floats:
        c = kept[station]
        places = np.rint(np.linspace(c, len(table) - 1, capacities[station] + 1 - c)).astype(np.int64)
        return np.append(table[:c], table[places])

    return LineRates(
        replace(axes, capacities=capacities),
        tuple(map(sample, rates.departures, range(axes.stations))),
        tuple(map(sample, rates.holding, range(axes.stations))),
        sample(rates.join, 0),
        sample(rates.stay, 0),
    )
