"""Dynamic prices for one station with an unbounded buffer: Maoui (2006), section 4.3."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tandemlab.analytic.one_station.birth_death import BirthDeath
from tandemlab.analytic.one_station.unbounded import (
    UnboundedOptimum,
    constant_from,
    has_uniform_asymptotics,
    level_ceiling,
    levels_off,
    own_optimum,
    saturated_gain,
    unbounded_optimum,
)
from tandemlab.analytic.stability import LEAST_IDLE
from tandemlab.errors import ConvergenceError, InputError
from tandemlab.model.line import Line
from tandemlab.model.prices import total_demand
from tandemlab.pricing.dynamic.optimum import dynamic_optimum
from tandemlab.pricing.one_station.evaluation import CLOSED_FORM, held_by_first
from tandemlab.results.types import LONGEST_ARRAY, Optimum, statistics
from tandemlab.solvers.job import Job
from tandemlab.solvers.journal import Kind

# The first truncation has this many places beyond the last change in rates or costs.
FIRST_MARGIN = 16
# The optimality equations are cheap, and are solved at least this well.
LOOSEST_TOL = 1e-12


class Truncation(NamedTuple):
    """The optimal gain at one capacity, and the width of its bracket."""

    gain: float
    width: float


TRUNCATIONS = Kind("truncation", Truncation)


def unbounded_dynamic_optimum(line: Line, job: Job) -> Optimum:
    """Collective: exact under uniform asymptotic parameters, otherwise started from a truncation."""
    if not line.stations[0].exponential:
        raise InputError(
            "stations.1.service_scv: dynamic prices need exponential service; use --policy static"
        )
    if has_uniform_asymptotics(line):
        return _exact(line, job)
    chain = BirthDeath(line.stations[0])
    least = sum(float(c.demand(c.prices[-1])) for c in line.customers if c.prices)
    if not chain.stable(least, math.inf):
        raise InputError(
            f'with buffer = "inf" the queue is unstable at every price on the menu: even the highest '
            f"brings {least * chain.join[-1]:.6g} customers per unit of time to a long queue, which serves "
            f"{chain.death[-1]:.6g}; add a higher price or give a finite buffer"
        )
    _check_attained(line, chain)
    return _from_truncations(line, job)


def _check_attained(line: Line, chain: BirthDeath) -> None:
    """Refuse a queue whose lowest prices make the load 1, if a long queue is best off at those.

    Truncations would near its gain only as 1 / capacity. With a trace less demand it is solved exactly.
    """
    fewer = [replace(c, arrival_rate=c.arrival_rate * (1 - 3 * LEAST_IDLE)) for c in line.customers]
    eased = replace(line, customers=tuple(fewer))
    if not has_uniform_asymptotics(eased):
        return
    best = unbounded_optimum(eased)
    if not chain.stable(total_demand(line, tuple(best.prices[:, -1])), math.inf):
        raise InputError(
            f'with buffer = "inf" no prices are best: the gain rises to {best.gain:.6g} as the load nears 1, '
            "where the queue turns unstable; give a finite buffer, or a holding_cost per customer"
        )


def _exact(line: Line, job: Job) -> Optimum:
    best = unbounded_optimum(line, tol=min(job.settings.tol, LOOSEST_TOL))
    return Optimum(**_reported(best, best.bias.size, job), **statistics(job, line, None, CLOSED_FORM))


def _reported(best: UnboundedOptimum, capacity: int, job: Job) -> dict[str, Any]:
    """The fields of an `Optimum` whose arrays end at this capacity."""
    (low, high), tol = best.gain_bounds, job.settings.tol
    prices = np.pad(best.prices[:, :capacity], ((0, 0), (0, 1)), constant_values=np.nan)
    bias = np.append(best.bias, 2 * best.bias[-1] - best.bias[-2])[: capacity + 1]
    warning = (
        f"round-off keeps the bracket [{low:.15g}, {high:.15g}] wider than tol = {tol:g} of the gain; "
        "the bracket itself holds"
    )
    return {
        "gain": best.gain,
        "gain_bounds": best.gain_bounds,
        "iterations": best.iterations,
        "policy": held_by_first(prices, job),
        "bias": held_by_first(bias, job),
        "truncated_at": capacity,
        "warnings": (warning,) * (high - low > tol * abs(best.gain) > 0),
    }


def _from_truncations(line: Line, job: Job) -> Optimum:
    """Two truncations that agree suggest how long the arrays should be. That alone is no evidence."""
    tol, servers = job.settings.tol, line.stations[0].servers
    buffer, gain, width = constant_from(line) - servers + FIRST_MARGIN, math.nan, 0.0
    while buffer <= LONGEST_ARRAY:
        capacity = str(buffer + servers)
        if not (solved := job.journal.get(TRUNCATIONS, capacity)):
            cut = dynamic_optimum(line.with_buffer(buffer), job, f"dynamic prices at capacity {capacity}")
            new_width = cut.gain_bounds[1] - cut.gain_bounds[0]
            slack = max(tol * abs(cut.gain), width + new_width)
            if abs(cut.gain - gain) <= slack and (best := _accepted(line, job, cut, slack)):
                return best
            solved = job.journal.put(TRUNCATIONS, Truncation(cut.gain, new_width), capacity)
        gain, width = solved
        buffer *= 2
    raise ConvergenceError(
        f"did not converge: the gain, {gain:.12g} at a capacity of {buffer // 2 + servers:,}, is not yet the "
        "unbounded queue's; give a finite buffer, a holding_cost per customer or a larger tol"
    )


def _accepted(line: Line, job: Job, cut: Optimum, slack: float) -> Optimum | None:
    """The queue's own optimum, if this truncation is long enough to earn its gain."""
    station, saturated = line.stations[0], saturated_gain(line)
    if cut.gain < saturated - slack:
        return None
    capacity = cut.bias.shape[0] - 1
    cost = -np.diff(cut.bias.gather()) / station.stay_probabilities(np.arange(capacity))
    last_rate = total_demand(line, tuple(np.atleast_1d(cut.price_at(capacity - 1))))
    if levels_off(line) and not BirthDeath(station).stable(last_rate, math.inf):
        raise InputError(
            'with buffer = "inf" no truncation stands for this queue: each earns by turning away customers '
            "whom the menus must admit. Add to every menu a price that nobody pays, or give a finite buffer"
        )

    def truncation(warning: str) -> Optimum:
        warnings = (*cut.warnings, warning)
        return replace(cut, model=line, truncated_at=capacity, bracket_of="truncation", warnings=warnings)

    if cut.gain <= saturated + slack:
        # Holding any one of the truncation's costs from its occupancy on gives a bias for the whole queue.
        if level_ceiling(line, cost[constant_from(line) - 1 :]) > cut.gain + 2 * slack:
            return None
        return truncation(
            "the best gain is only approached, by keeping an ever longer queue, so a longer "
            "truncation would have other prices and all but the same gain"
        )
    best = job.team.agree(lambda: own_optimum(line, cost, min(job.settings.tol, LOOSEST_TOL)))
    if best is None and not all(station.join_probability or ()):
        return truncation("the prices past a join_probability of 0 are never quoted, and are a truncation's")
    if best is None or abs(best.gain - cut.gain) > slack + best.gain_bounds[1] - best.gain_bounds[0]:
        return None
    own = _reported(replace(best, iterations=cut.iterations + best.iterations), capacity, job)
    return Optimum(**own, **statistics(job, line, cut.states, cut.method))
