"""Evaluating a line of one station: in closed form at static prices, and with any buffer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tandemlab.analytic.one_station.birth_death import BirthDeath
from tandemlab.analytic.one_station.static import static_law, static_measures
from tandemlab.analytic.one_station.unbounded import constant_from
from tandemlab.chain.arrays import Floats, StateArray, whole
from tandemlab.chain.masks import has_masked, masked_as_nan
from tandemlab.errors import InputError, TooLargeError
from tandemlab.lines.axes import Axes
from tandemlab.lines.card import Card
from tandemlab.lines.prices import GivenPrices, Policy, check_one_of
from tandemlab.lines.size import has_closed_form, without_needless_phases
from tandemlab.model.line import Line
from tandemlab.model.prices import quoted_prices, total_demand
from tandemlab.pricing.evaluation import measure
from tandemlab.results.types import LONGEST_ARRAY, Evaluation, as_price, static_policy, statistics
from tandemlab.solvers.job import Job
from tandemlab.solvers.stationary import SMALLEST_PROBABILITY

CLOSED_FORM = "closed-form"
# An unbounded queue's stationary array ends where this much probability is left: a long sum's round-off.
TAIL = 1e-12
# A truncation whose last state is this unlikely changes no measure, even at a load of 1 − 1e-6.
NEGLIGIBLE = 1e-22


def held_by_first(values: Floats, job: Job) -> StateArray:
    """A result array that every rank has worked out whole."""
    return job.state_array(values.shape, (whole(values.shape), values) if job.team.rank == 0 else None)


def static_arrays(line: Line, prices: Sequence[float], job: Job, capacity: int = 0) -> dict[str, Any]:
    """A result's `policy`, `truncated_at` and `warnings`. If the policy must be cut, it is at `capacity`."""
    station = line.stations[0]
    if not has_closed_form(line) or station.capacity <= LONGEST_ARRAY:
        return {"policy": static_policy(line, prices, job), "truncated_at": None, "warnings": ()}
    cut = line.with_buffer(max(capacity - station.servers, 0))
    warning = f"arrays over more than {LONGEST_ARRAY:,} occupancies are cut short; the figures are exact"
    return {
        "policy": static_policy(cut, prices, job),
        "truncated_at": cut.stations[0].capacity,
        "warnings": () if line.unbounded else (warning,),
    }


def station_evaluation(line: Line, job: Job, price: object, prices: Policy | None) -> Evaluation:
    """Collective. A forced method solves a finite station with the engine, like any other line."""
    check_one_of(price, prices)
    if prices is not None and line.unbounded and not line.plain:
        raise InputError("stations.1.service_scv allows static prices only; give one price for each class")
    if line.unbounded and prices is not None:
        return _unbounded_evaluation(line, job, prices)
    if prices is not None or (job.settings.method != "auto" and not line.unbounded):
        return replace(measure(without_needless_phases(line, prices), job, price, prices), model=line)
    return _static_evaluation(line, job, quoted_prices(line, price))


def _static_evaluation(line: Line, job: Job, prices: tuple[float, ...]) -> Evaluation:
    station, measures = line.stations[0], vars(static_measures(line, prices)).copy()
    del measures["prices"]
    working = measures["utilizations"][0]
    shares = {"working": working, "starved": 1 - working, "blocked": 0.0, "down": 0.0}
    measures |= {"down_fractions": (0.0,), "time_shares": (shares,)}
    law = _law(line, prices)
    arrays = static_arrays(line, prices, job, 0 if law is None else law.size - 1)
    if measures["blocking_probability"] < SMALLEST_PROBABILITY:
        measures["blocking_probability"] = 0.0
        joins = (station.join_probability or ())[: int(min(station.capacity, 2**62))]
        if not line.unbounded and all(joins) and total_demand(line, prices):
            arrays["warnings"] += (
                f"the blocking probability is below {SMALLEST_PROBABILITY:g}, and is reported as 0",
            )
    if law is not None:
        law[law < SMALLEST_PROBABILITY] = 0
    elif line.unbounded and station.exponential:
        arrays["warnings"] += (f"the stationary law is left out: it spreads over {LONGEST_ARRAY:,} states",)
    return Evaluation(
        price=as_price(prices),
        stationary=None if law is None else held_by_first(law, job),
        **measures,
        **arrays,
        **statistics(job, line, None if line.unbounded else line.states, CLOSED_FORM),
    )


def _law(line: Line, prices: tuple[float, ...]) -> Floats | None:
    """The stationary law, of a long queue all but its TAIL. None if it is unknown, or too long even so."""
    station = line.stations[0]
    if station.capacity <= LONGEST_ARRAY:
        return static_law(line, prices)
    length = station.servers + 64
    while station.exponential and length <= LONGEST_ARRAY:
        law = static_law(line, prices, length)
        if law.sum() >= 1 - TAIL / 2:
            kept = np.count_nonzero(np.cumsum(law[::-1]) > TAIL / 2)
            return law[: max(kept, station.servers + 1)]
        length *= 2
    return None


def _unbounded_evaluation(line: Line, job: Job, prices: Policy) -> Evaluation:
    if callable(prices):
        raise InputError("an unbounded queue takes its prices as an array, whose last price repeats")
    given = prices.by_occupancy() if isinstance(prices, Card) else prices
    table, station = _price_table(line, given), line.stations[0]
    BirthDeath(station).require_stable(total_demand(line, tuple(table[:, -1])))
    capacity = max(table.shape[1], constant_from(line)) + 32
    while capacity <= LONGEST_ARRAY:
        cut = line.with_buffer(capacity - station.servers)
        policy = table.take(np.arange(capacity + 1), axis=1, mode="clip")
        result = measure(cut, job, prices=policy, task=f"evaluation at capacity {capacity}")
        rate = total_demand(line, tuple(table[:, -1])) * station.join_probabilities(capacity)
        draining = rate < station.service_rates(capacity) + station.reneging_rates(capacity)
        if result.blocking_probability <= (NEGLIGIBLE if draining else 0):
            return replace(result, model=line, blocking_probability=0.0, truncated_at=capacity, warnings=())
        capacity *= 2
    raise TooLargeError(
        f"at these prices the queue spreads over more than {LONGEST_ARRAY:,} occupancies; "
        "raise the last price"
    )


def _price_table(line: Line, prices: ArrayLike | StateArray) -> Floats:
    """Prices of shape (classes, occupancies), checked, without the NaN that ends a stored policy."""
    classes = len(line.customers)
    try:
        table = np.atleast_2d(prices.gather() if isinstance(prices, StateArray) else masked_as_nan(prices))
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.dtype.kind not in "fiu" or table.ndim != 2 or len(table) != classes or not table.size:
        raise InputError(f"prices must be an array of numbers with shape ({classes}, occupancies)")
    if table.shape[1] > 1 and np.isnan(table[:, -1]).all() and _ends_a_policy(prices):
        table = table[:, :-1]
    return GivenPrices(Axes.of_array(line, (table.shape[1] + 1,)), classes, 0).checked(
        table, whole(table.shape[1:])
    )


def _ends_a_policy(prices: Any) -> bool:
    """Whether the last NaN is the array's own. A masked last price is missing, since it would repeat."""
    if not has_masked(prices):
        return True
    return isinstance(prices, np.ndarray) and bool(np.isnan(np.asarray(prices)[..., -1]).all())
