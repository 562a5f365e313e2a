"""One price for each class: the best, or the simple one that ignores the line."""

from __future__ import annotations

from typing import NamedTuple

from tandemlab.analytic.one_station.static import StaticMeasures, static_measures
from tandemlab.demand.response import simple_price
from tandemlab.lines.size import box_states, has_closed_form
from tandemlab.model.line import Line
from tandemlab.pricing.one_station.evaluation import CLOSED_FORM, static_arrays
from tandemlab.pricing.static.price_sets import TIE
from tandemlab.pricing.static.probes import Probe
from tandemlab.pricing.static.search import StaticSearch
from tandemlab.pricing.static.station_optimum import best_static_prices
from tandemlab.pricing.static.station_proof import is_proved
from tandemlab.results.types import StaticOptimum, as_price, statistics
from tandemlab.solvers.job import Job

PROVED, CONFIRMED = "proved", "confirmed"


class Quote(NamedTuple):
    """Static prices by class, their gain with its uncertainty, and the method that found it.

    `bounds` and `optimality` are as in `StaticOptimum`.
    """

    prices: tuple[float, ...]
    gain: float
    width: float
    method: str
    bounds: tuple[float, float] | None = None
    optimality: str | None = None

    @classmethod
    def exact(cls, measures: StaticMeasures) -> Quote:
        return cls(measures.prices, measures.gain, TIE * abs(measures.gain), CLOSED_FORM)

    @classmethod
    def probed(cls, prices: tuple[float, ...], probe: Probe, method: str) -> Quote:
        if probe.exact:
            return cls(prices, probe.gain, probe.width, method)
        return cls(prices, probe.gain, probe.width, method, (probe.low, probe.high))

    @classmethod
    def simple(cls, search: StaticSearch) -> Quote:
        return cls.probed(*search.simple, search.method)

    @classmethod
    def best(cls, search: StaticSearch) -> Quote:
        prices, probe, proved = search.best()
        return cls.probed(prices, probe, search.method).judged(proved and not search.assumed)

    def judged(self, proved: bool) -> Quote:
        return self._replace(optimality=PROVED if proved else CONFIRMED)


def simple_prices(line: Line) -> tuple[float, ...]:
    return tuple(simple_price(customers) for customers in line.customers)


def quote(line: Line, job: Job, policy: str, task: str) -> Quote:
    """Collective: the "static" or "simple" policy. `task` sets its solves apart from the job's others."""
    if has_closed_form(line):
        if policy == "simple":
            return Quote.exact(static_measures(line, simple_prices(line)))
        found = Quote.exact(best_static_prices(line))
        return found.judged(job.team.broadcast(is_proved(line, found.prices, found.gain, job.settings.tol)))
    search = StaticSearch(line, job, task)
    return Quote.simple(search) if policy == "simple" else Quote.best(search)


def static_optimum(line: Line, job: Job, policy: str) -> StaticOptimum:
    """Collective."""
    return static_result(line, job, policy, quote(line, job, policy, f"{policy} price"))


def static_result(
    line: Line, job: Job, policy: str, found: Quote, buffer: int | None = None
) -> StaticOptimum:
    """Collective."""
    arrays = static_arrays(line, found.prices, job)
    if found.width > job.settings.tol * abs(found.gain) > 0 and found.bounds:
        arrays["warnings"] += (
            f"round-off leaves the gain uncertain by {found.width:.1e}, "
            f"more than tol = {job.settings.tol:g} of it",
        )
    return StaticOptimum(
        gain=found.gain,
        gain_bounds=found.bounds,
        optimality=found.optimality,
        price=as_price(found.prices),
        buffer=buffer,
        pricing=policy,
        **arrays,
        **statistics(job, line, None if line.unbounded else box_states(line), found.method),
    )
