"""One station under static prices: a birth-death chain that sees the prices only through the total rate x.

Its weights are xⁿ Π p_k / d_{k+1}. So the derivative of any mean by log x is a covariance with the
occupancy n, which gives every first-order condition exactly.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tandemlab.analytic.one_station.tails import Tail, geometric_tail, reneging_tail
from tandemlab.analytic.stability import is_stable
from tandemlab.chain.arrays import Floats
from tandemlab.errors import InputError, TooLargeError
from tandemlab.lines.size import has_closed_form
from tandemlab.model.line import Line, Station
from tandemlab.model.prices import with_customers

# Each busy server is a state that is stored; this many take about a gigabyte.
_MOST_SERVERS = 10**7
# Below this load every mean is linear in the rate, and soon underflows.
_LEAST_LOAD = 1e-290


class Law(NamedTuple):
    """Groups of states: the head's one by one, then the tail's. The rates are constant within a group."""

    probability: Floats
    level: Floats  # the mean occupancy
    variance: Floats
    row: np.typing.NDArray[np.intp]  # the head state whose parameters apply
    log_empty: float  # log P(n = 0), which may underflow as a probability


class Response(NamedTuple):
    """What the station makes of a total rate x. The gain is revenue × `served` − `holding`."""

    served: float  # the throughput over x
    holding: float  # the mean cost rate, above the empty station's
    elasticity: float  # d log throughput / d log x: the γ and δ of Ziya et al. and of Maoui
    drag: float  # d holding / d log x, over the throughput: Maoui's γ φ h/μ


def only_station(line: Line) -> Station:
    """The station of a one-station line."""
    if not isinstance(line, Line):
        raise InputError(f"this needs a Line of one station, not a {type(line).__name__}")
    if len(line.stations) != 1:
        raise InputError(f"this needs a line of one station, not {len(line.stations)}")
    if not has_closed_form(with_customers(line)):
        raise InputError(
            "there is no closed form for a station with breakdowns, or with a finite buffer and service that "
            "is not exponential; `evaluate` and `optimize` solve it"
        )
    return line.stations[0]


def balks(station: Station) -> bool:
    """Whether anyone who finds room may decline it."""
    return any(p < 1 for p in (station.join_probability or ())[: int(min(station.capacity, 2**62))])


def has_costs(station: Station) -> bool:
    """Whether any occupancy costs something."""
    return bool(np.any(station.holding_cost))


class BirthDeath:
    """The head holds occupancies 0..top. Past it nothing changes but linear costs and reneging."""

    def __init__(self, station: Station) -> None:
        if station.servers > _MOST_SERVERS:
            raise TooLargeError(f"servers = {station.servers}: closed forms take at most {_MOST_SERVERS}")
        self.station = station
        lists = (station.holding_cost, station.join_probability, station.rate_by_occupancy)
        longest = max(len(values) if isinstance(values, tuple) else 0 for values in lists)
        occupancy = np.arange(int(min(max(longest, station.servers), station.capacity)) + 1)
        join = station.join_probabilities(occupancy)
        if not join.all():
            occupancy = occupancy[: join.argmin() + 1]
        self.top = occupancy.size - 1
        self.join = join[: occupancy.size]
        self.service = station.service_rates(occupancy)
        self.death = self.service + station.reneging_rates(occupancy)
        self.empty_cost = float(station.holding_costs(0))
        self.holding = station.holding_costs(occupancy) - self.empty_cost
        self.slope = 0.0 if isinstance(station.holding_cost, tuple) else station.holding_cost
        self.least_rate = _LEAST_LOAD * max(float(self.service.max()), 1.0)
        self._log_steps = np.log(self.join[:-1]) - np.log(self.death[1:])
        # A higher rate makes n stochastically larger, so these two say that more demand never helps.
        self.crowding_hurts = bool(np.all(np.diff(self.join) <= 0) and np.all(np.diff(self.holding) >= 0))

    def ceiling(self, least_rate: float, most_rate: float, revenue: float) -> float:
        """The most that this revenue gains above the empty station, whatever the rate and the capacity."""
        return revenue * float(self.join.max()) - float(self.holding.min())

    def stable(self, rate: float, capacity: float) -> bool:
        if capacity < math.inf or self.station.reneging_rate or not self.join[-1]:
            return True
        return is_stable(rate * self.join[-1], self.death[-1])

    def require_stable(self, rate: float) -> None:
        if not self.stable(rate, self.station.capacity):
            raise InputError(
                f'with buffer = "inf" the queue is unstable at this price: when it is long, customers join '
                f"at rate {rate * self.join[-1]:.6g} and are served at only {self.death[-1]:.6g}; "
                "raise the price or give a finite buffer"
            )

    def log_weights(self, rate: float) -> Floats:
        """The head's log weights, 0 when empty. The rate must be positive."""
        return np.append(0.0, np.cumsum(self._log_steps + math.log(rate)))

    def law(self, rate: float, capacity: float) -> Law:
        """The stationary law, for a stable rate and a capacity of at most the station's."""
        top = int(min(self.top, capacity)) if rate else 0
        logs = self.log_weights(rate)[: top + 1] if rate else np.zeros(1)
        level, variance = np.arange(top + 1.0), np.zeros(top + 1)
        if (tail := self._tail(rate, capacity)) is not None:
            logs = np.append(logs - logs[-1] - tail.shift, tail.log_weight)
            level, variance = np.append(level, tail.level), np.append(variance, tail.variance)
        logs = logs - logs.max()
        weights = np.exp(logs)
        total = weights.sum()
        row = np.minimum(np.arange(logs.size), top)
        return Law(weights / total, level, variance, row, float(logs[0]) - math.log(total))

    def costs(self, law: Law) -> Floats:
        """Each group's mean cost rate, above the empty station's."""
        return self.holding[law.row] + self.slope * (law.level - law.row)

    def variability(self, rate: float) -> tuple[float, float]:
        """What M/G/1 adds to M/M/1's mean occupancy (Pollaczek-Khinchine), and its derivative by log x."""
        if self.station.service_scv == 1 or self.station.capacity < math.inf:
            return 0.0, 0.0
        mu = float(self.service[-1])
        load, idle = rate / mu, (mu - rate) / mu
        extra = (self.station.service_scv - 1) * load**2 / (2 * idle)
        return extra, extra * (2 - load) / idle

    def response(self, rate: float, capacity: float) -> Response:
        solved = max(rate, self.least_rate)
        law = self.law(solved, capacity)
        p, service, costs = law.probability, self.service[law.row], self.costs(law)
        throughput = float(p @ service)
        if throughput == 0:
            return Response(0.0, 0.0, 1.0, 0.0)
        # Covariances are taken about the likeliest group, so that the bulk of the mass adds no round-off.
        mode = p.argmax()
        offset = law.level - law.level[mode]
        pull = p * (offset - p @ offset)
        extra, extra_slope = self.variability(solved)
        cost_slope = float(pull @ (costs - costs[mode]) + self.slope * (p @ law.variance + extra_slope))
        return Response(
            served=throughput / solved,
            holding=(float(p @ costs) + self.slope * extra) * (rate / solved),
            elasticity=float(pull @ (service - service[mode])) / throughput,
            drag=cost_slope / throughput,
        )

    def _tail(self, rate: float, capacity: float) -> Tail | None:
        birth, death = rate * float(self.join[-1]), float(self.death[-1])
        if capacity <= self.top or not birth or birth / death == 0:
            return None
        if self.station.reneging_rate:
            return reneging_tail(birth, death, self.station.reneging_rate, self.top, capacity)
        return geometric_tail(birth, death, self.top, capacity)
