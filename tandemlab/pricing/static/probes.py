"""One solve of a line under static prices, which the chain sees only through their total rate x.

With revenue R = Σ a_i λ_i(a_i), the gain is R A(x) − H(x): A is the share of x that is admitted, and
H the mean holding cost. A probe brackets the gain and A, which tells on all prices with a similar rate.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from tandemlab.analytic.one_station.birth_death import has_costs
from tandemlab.demand.customers import Customers
from tandemlab.demand.distributions import Empirical
from tandemlab.errors import ConvergenceError
from tandemlab.model.line import Line
from tandemlab.pricing.dynamic.optimum import dynamic_problem
from tandemlab.pricing.evaluation import measure
from tandemlab.pricing.static.price_sets import TIE
from tandemlab.pricing.static.traits import Traits
from tandemlab.solvers.job import Job
from tandemlab.solvers.journal import Kind
from tandemlab.solvers.method import choose_method
from tandemlab.solvers.problem import Want
from tandemlab.solvers.solve import Enough, solve
from tandemlab.solvers.start import Start

# Below this load customers never meet, to double precision, and the line needs no solve.
LONE_LOAD = 1e-17
# The law changes by about (rate ratio)^capacity. Past this many e-folds a smaller line is the better start.
WARM_REACH = 8.0
# A bracket this narrow, beside the money that changes hands, is not worth a second method at any tolerance.
NARROW_ENOUGH = 1e-10
# Processors and libraries round a demand curve differently, by up to this share.
DEMAND_ROUNDING = 1e-15


class Probe(NamedTuple):
    """Brackets on the gain at a total `rate` and `revenue`, and on the share of it that is admitted.

    If `exact`, the gain is from elimination or a closed form, and its bracket only allows for round-off.
    A stationary law may know the gain and the share far better than a bias proves them. The offsets say
    how far from the middles of their brackets it puts them.
    """

    rate: float
    revenue: float
    low: float
    high: float
    least_share: float
    most_share: float
    exact: bool = False
    gain_offset: float = 0.0
    share_offset: float = 0.0

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def gain(self) -> float:
        return 0.0 if self.low <= 0 <= self.high else (self.low + self.high) / 2 + self.gain_offset


# Where there are holding costs a probe takes two solves. After the first it knows only its gain.
PROBES, PROBE_GAINS = Kind("probe", Probe), Kind("probe_gain", Probe)


class Prober:
    """Collective. Probes are kept in the job's journal, so a resumed job repeats none."""

    def __init__(self, line: Line, job: Job, task: str) -> None:
        self._line, self._job, self._task = line, job, task
        self._costly = any(has_costs(station) for station in line.stations)
        problem = dynamic_problem(self._stream(1, 1)).beside(Start.VECTORS * (1 + self._costly))
        self.method = choose_method(problem, Want.BIAS, job)
        self.traits = Traits.of(line)
        self._count, self._iterating = 0, not self.method.direct
        self._starts: dict[bool, tuple[float, Start]] = {}

    def probe(
        self, rate: float, revenue: float, tol: float, enough: Enough = lambda low, high: False
    ) -> Probe:
        """Solve until the gain's bracket is within `tol`, or is `enough`."""
        if rate * self.traits.lone_time < LONE_LOAD or not self.traits.empty_join:
            return lone_probe(self.traits, rate, revenue)
        self._count += 1
        task, journal = f"{self._task}, solve {self._count}", self._job.journal
        if not (found := self._recorded(PROBES, rate, revenue)):
            found = self._by_bias(rate, revenue, task, tol, enough) if self._iterating else None
            found = journal.put(PROBES, found or self._by_law(rate, revenue, task), self._key)
            journal.poll(self._job.team, task)
        return found

    @property
    def _key(self) -> str:
        return f"{self._line.stations[0].buffer},{self._count}"

    def _recorded(self, kind: Kind[Probe], rate: float, revenue: float) -> Probe | None:
        """This probe from an earlier run, which may have been on another machine."""
        found, same = self._job.journal.get(kind, self._key), partial(math.isclose, rel_tol=DEMAND_ROUNDING)
        if found and same(found.rate, rate) and same(found.revenue, revenue):
            return found._replace(rate=rate, revenue=revenue)
        return None

    def _stream(self, rate: float, price: float, costs: bool = True) -> Line:
        """The line with all classes as one. At a price of 1 and without costs, it earns its throughput."""
        customers = Customers(arrival_rate=rate, reservation_price=Empirical([price]), prices=[price])
        stations = tuple(
            s if costs or not has_costs(s) else replace(s, holding_cost=0) for s in self._line.stations
        )
        return replace(self._line, stations=stations, customers=(customers,))

    def _by_bias(self, rate: float, revenue: float, task: str, tol: float, enough: Enough) -> Probe | None:
        """None if the bracket stays wide. Rates nearby would fare no better, so later probes do not try."""
        with suppress(ConvergenceError):
            found = self._bracketed(rate, revenue, task, tol, enough)
            money = revenue * found.least_share + max(found.low, -found.high, 0)
            allowed = max(self._job.settings.tol, NARROW_ENOUGH) * money
            if enough(found.low, found.high) or found.width <= allowed:
                return found
        self._iterating = False
        self._starts.clear()
        return None

    def _bracketed(self, rate: float, revenue: float, task: str, tol: float, enough: Enough) -> Probe:
        price, journal = revenue / rate, self._job.journal

        def bracket(costs: bool, name: str, enough: Enough) -> tuple[float, float]:
            """Of the gain, or without `costs` of the throughput. Each starts from its own last solve."""
            last_rate, start = self._starts.pop(costs, (rate, None))
            near = abs(math.log(rate / last_rate)) * self.traits.longest <= WARM_REACH
            problem = dynamic_problem(self._stream(rate, price if costs else 1, costs), name)
            job = self._job.with_settings(tol=tol, method="krylov")
            solution = solve(problem, job, start if near else None, enough=enough)
            self._starts[costs] = rate, solution.start
            return solution.proved.bounds

        if self._costly:
            if not (gain := self._recorded(PROBE_GAINS, rate, revenue)):
                gain = Probe(rate, revenue, *bracket(True, f"{task}, gain", enough), 0.0, 1.0)
            low, high = journal.put(PROBE_GAINS, gain, self._key)[2:4]
            least, most = bracket(False, task, lambda a, b: 0 < price * (b - a) <= high - low)
        else:
            least, most = bracket(False, task, lambda a, b: enough(price * a, price * b))
            low, high = price * least, price * most
        return Probe(rate, revenue, low, high, max(least, 0) / rate, most / rate)

    def _by_law(self, rate: float, revenue: float, task: str) -> Probe:
        """From the stationary law, by whichever method finds it."""
        price = revenue / rate
        result = measure(self._stream(rate, price), self._job, price, task=f"{task}, law")
        if result.gain_bounds is None:
            return exact_probe(rate, revenue, result.gain, result.throughput / rate)
        if price and not self._costly:
            least, most = (end / price for end in result.gain_bounds)
        else:
            flow = measure(self._stream(rate, 1, costs=False), self._job, 1, task=f"{task}, throughput")
            least, most = flow.gain_bounds or (flow.gain, flow.gain)
        (low, high), least = result.gain_bounds, max(least, 0)
        admitted = min(max(result.throughput, least), most)
        offsets = result.gain - (low + high) / 2, (admitted - (least + most) / 2) / rate
        return Probe(rate, revenue, low, high, least / rate, most / rate, False, *offsets)


def lone_probe(traits: Traits, rate: float, revenue: float) -> Probe:
    """A probe at a rate so low that customers never meet."""
    gain = traits.empty_join * (revenue - rate * traits.lone_cost) - traits.empty_cost
    return exact_probe(rate, revenue, gain, traits.empty_join)


def exact_probe(rate: float, revenue: float, gain: float, share: float) -> Probe:
    """A probe that is exact but for round-off, which grows with the money that changes hands."""
    slack = TIE / 2 * (revenue * share + abs(revenue * share - gain))
    return Probe(rate, revenue, gain - slack, gain + slack, share, share, exact=True)
