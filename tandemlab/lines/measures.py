"""What a line's stationary law says of each station."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from tandemlab.chain.arrays import Floats, Region, along
from tandemlab.chain.team import Team
from tandemlab.frozen import frozen
from tandemlab.lines.axes import Axes, Cells, Counts, Servers
from tandemlab.lines.rates import LineRates


def summed_to(law: Floats, *tables: Any) -> Floats:
    """The law summed over the axes along which none of these arrays varies."""
    shape = np.broadcast_shapes((1,) * law.ndim, *map(np.shape, tables))
    flat = tuple(axis for axis, n in enumerate(shape) if n == 1 < law.shape[axis])
    return law.sum(axis=flat, keepdims=True) if flat else law


def mean(law: Floats, *factors: Any) -> float:
    """This rank's part of the mean of a product of arrays that broadcast over its region."""
    terms = summed_to(law, *factors)
    for factor in factors:
        terms = terms * factor
    return float(terms.sum())


@frozen
class StationLaw:
    """The joint law of a station's mode, its count, and how the next station holds it up.

    `cells` has the station's own coordinates, and these, `blocked` and `paused` broadcast over `law`.
    """

    axes: Axes
    station: int
    law: Floats
    cells: Cells
    blocked: Counts
    paused: Counts

    def mean(self, values: Any) -> float:
        return float(np.sum(self.law * values))

    @property
    def occupancy(self) -> Counts:
        return self.axes.occupancy(self.cells, self.station, self.blocked)

    @property
    def marginal(self) -> Floats:
        """The probability of each occupancy."""
        occupancy = np.broadcast_to(self.occupancy, self.law.shape).ravel()
        return np.asarray(
            np.bincount(occupancy, self.law.ravel(), self.axes.capacities[self.station] + 1), float
        )

    @property
    def time_shares(self) -> dict[str, float]:
        servers = self.axes.servers_at(self.cells, self.station, self.blocked, self.paused)
        total = self.axes.servers[self.station]
        return {
            name: min(self.mean(n) / total, 1.0) for name, n in zip(Servers._fields, servers, strict=True)
        }

    @property
    def blocked_fraction(self) -> float:
        return self.mean((self.blocked > 0) | (self.paused & (self.occupancy > 0)))

    def departures(self, rates: LineRates) -> float:
        return self.mean(rates.completions(self.cells, self.station, self.blocked) * (1 - self.paused))


def station_laws(axes: Axes, law: Floats, region: Region, team: Team) -> Iterator[StationLaw]:
    """Collective. `law` is this rank's `region` of the stationary law."""
    cells = axes.cells(region)
    for j in range(axes.stations):
        own = (*axes.mode_axes(j), axes.count_axis(j))
        held = np.asarray(axes.blocked(cells, j) + axes.paused(cells, j))
        kinds = 1 if j + 1 == axes.stations else axes.servers[j] + 1 if axes.after_service else 2
        joint = np.zeros([*(axes.shape[axis] for axis in own), kinds])
        if law.size:
            part = joint[tuple(region[axis] for axis in own)]
            grouped = summed_to(law, held, *(cells[axis] for axis in own)).reshape(-1, held.size)
            for value in np.unique(held).tolist():
                part[..., value] = (grouped @ (held.ravel() == value).astype(float)).reshape(part.shape[:-1])
            # Later stations depend on none of this one's axes.
            law = law.sum(axis=own, keepdims=True)
        local: list[Counts] = [0] * len(axes.shape)
        for place, axis in enumerate(own):
            local[axis] = along(place, np.arange(axes.shape[axis]), joint.ndim)
        kind = np.arange(kinds)
        holds = (kind, False) if axes.after_service else (0, kind > 0)
        yield StationLaw(axes, j, team.sums(joint), local, *holds)


def station_measures(laws: list[StationLaw]) -> dict[str, Any]:
    """The result keys that have an entry for each station."""
    shares = tuple(law.time_shares for law in laws)
    return {
        "mean_queue_lengths": tuple(law.mean(law.occupancy) for law in laws),
        "utilizations": tuple(share["working"] for share in shares),
        "blocked_fractions": tuple(law.blocked_fraction for law in laws),
        "down_fractions": tuple(share["down"] for share in shares),
        "time_shares": shares,
    }
