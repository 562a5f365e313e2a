"""What a line can pass when its first station is never short of work."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from tandemlab.analytic.bisection import crossing
from tandemlab.chain.arrays import Floats
from tandemlab.chain.box import Box
from tandemlab.chain.local import LocalChain
from tandemlab.demand.customers import Customers
from tandemlab.demand.earnings import best_earnings
from tandemlab.errors import InputError
from tandemlab.lines.axes import Axes
from tandemlab.lines.crowding import fastest_when_saturated, most_flow, slows_when_crowded
from tandemlab.lines.measures import station_laws, station_measures
from tandemlab.lines.rates import LineRates
from tandemlab.lines.size import with_exponential_service
from tandemlab.model.line import Line
from tandemlab.pricing.evaluation import check_flow_balance
from tandemlab.pricing.problems import line_problem
from tandemlab.results.throughput import Throughput
from tandemlab.results.types import statistics
from tandemlab.solvers.fixed_policy import FixedPolicy
from tandemlab.solvers.iterate import LAW
from tandemlab.solvers.job import Job
from tandemlab.solvers.problem import Problem, Vectors, Want
from tandemlab.solvers.solve import Part, solve

WANTED = Want.LAW | Want.BIAS


def saturated_line(model: object) -> Line:
    """The line to solve. A lone station that never fails passes the same under any law of service."""
    if not isinstance(model, Line):
        what = f'kind = "{model.kind}"' if hasattr(model, "kind") else f"a {type(model).__name__}"
        raise InputError(f"a throughput needs a line of stations, not {what}")
    lone = len(model.stations) == 1 and not model.stations[0].failure_rate
    return with_exponential_service(model) if lone else model


class SaturatedChain(FixedPolicy):
    """One rank's part of the chain, with the rate of departures as its reward. Making one is collective."""

    def __init__(self, line: Line, box: Box) -> None:
        self.rates = rates = LineRates.of(line, saturated=True)

        def departures() -> Floats:
            vector = box.vector()
            box.owned(vector)[...] = rates.completions(rates.axes.cells(box.region), rates.axes.stations - 1)
            return vector

        super().__init__(LocalChain.of(rates.services, box), departures)


def saturated_problem(model: object, task: str = "throughput") -> Problem:
    line = saturated_line(model)
    axes, vectors = Axes.of(line, saturated=True), Vectors(kept=1, reading=2)
    return line_problem(axes, task, vectors, lambda iterate, _: SaturatedChain(line, iterate.box))


def line_throughput(model: object, job: Job) -> Throughput:
    """Collective."""
    problem = saturated_problem(model)
    assert isinstance(model, Line)
    solution = solve(problem, job, want=WANTED, read=_measures)
    return Throughput(
        stationary=solution.arrays[LAW],
        **solution.answer,
        **_against_demand(model, *solution.proved.bounds),
        **statistics(job, model, problem.structure.states, solution.method),
    )


def _measures(part: Part) -> dict[str, Any]:
    rates, box, outcome = cast(SaturatedChain, part.operator).rates, part.iterate.box, part.outcome
    assert outcome
    (low, high), tol = outcome.bounds, part.watch.job.settings.tol
    stations = list(station_laws(rates.axes, box.owned(part.iterate.law), box.region, box.team))
    departures = [station.departures(rates) for station in stations]
    check_flow_balance(departures, rates, tol)
    return station_measures(stations) | {
        "throughput": min(max(departures[-1], low), high),
        "throughput_bounds": (low, high),
        "warnings": tuple(message.replace("gain", "throughput") for message in outcome.warnings(tol)),
        "_marginals": tuple(station.marginal for station in stations),
    }


def _against_demand(line: Line, low: float, high: float) -> dict[str, Any]:
    if not line.customers:
        return {}
    revenue, demand = _best_response(line.customers, 0.0)
    most = high if fastest_when_saturated(line) else min(map(most_flow, line.stations))
    return {
        "simple_demand": demand,
        "passes_demand": None if low <= demand < high or slows_when_crowded(line) else demand < low,
        "upper_bound": revenue,
        "gain_upper_bound": gain_upper_bound(line.customers, most),
    }


def _best_response(classes: Sequence[Customers], cost: float) -> tuple[float, float]:
    """What the best prices earn beyond this cost of a customer, and the demand at them."""
    pairs = [best_earnings(customers, np.array([cost])) for customers in classes]
    return math.fsum(float(earned[0]) for earned, _ in pairs), math.fsum(float(rate[0]) for _, rate in pairs)


def gain_upper_bound(classes: Sequence[Customers], throughput: float) -> float:
    """No policy that admits at most `throughput` earns more.

    For any cost m ≥ 0 of a customer, the gain is at most m × throughput plus what the best prices earn beyond
    m, or plus 0 in the states without room. That is convex in m, and this is its least value.
    """

    def rises(cost: float) -> bool:
        earned, demand = _best_response(classes, cost)
        return earned <= 0 or demand <= throughput

    revenue, demand = _best_response(classes, 0.0)
    if rises(0.0):
        return revenue
    reach = revenue / demand
    while not rises(reach):
        reach *= 2
    costs = crossing(rises, 0.0, reach)
    return min(revenue, *(m * throughput + max(_best_response(classes, m)[0], 0) for m in costs))
