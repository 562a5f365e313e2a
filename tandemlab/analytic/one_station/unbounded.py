"""Exact dynamic prices for an unbounded queue with uniform asymptotic parameters (Maoui 2006, 4.3.1).

If the service rate μ_s, the cost h_s and the join probability p_s are constant from N on, then so is the
cost of one more customer, G(s) = bias(s) − bias(s + 1), from N − 1 on. The optimality equations
g = μ_s G(s − 1) − h_s + p_s Σ_i max_a λ_i(a) (a − G(s)) are then finitely many.

Where costs grow or customers renege, the same equations hold for G(s) / w_s, with p_s w_s in place of p_s;
w_s is the probability of staying to pay. They are then cut so far out that the cut cannot be felt: a change
in G(s) moves G(s − 1) by that times the load at s.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tandemlab.analytic.bisection import crossing
from tandemlab.analytic.one_station.birth_death import has_costs, only_station
from tandemlab.analytic.stability import is_critical, is_stable
from tandemlab.chain.arrays import Floats, Indices
from tandemlab.demand.response import best_prices
from tandemlab.errors import ConvergenceError, InputError, TooLargeError
from tandemlab.inputs.values import number
from tandemlab.model.line import Line

# Policy iteration is Newton's method here and takes about ten steps; a long queue can take dozens.
_MOST_STEPS = 500
# The bracket's round-off, relative to the largest term of an equation.
_ROUND_OFF = 16 * float(np.finfo(np.float64).eps)
# A bracket that has stopped shrinking within this many round-offs is as narrow as it gets.
_STALLED = 1e3
# Each evaluation visits every occupancy up to N in Python, about a second for this many.
_MOST_OCCUPANCIES = 2 * 10**6
# No model's prices answer to a cost beyond this.
_LARGEST_COST = 1e120
# The equations go on past the last price wanted, at first this far, until their end is damped this much.
_FIRST_REACH, _DAMPING = 32, 1e-16


@dataclass(frozen=True, eq=False)
class UnboundedOptimum:
    """The optimum of an unbounded queue. `gain_bounds` brackets the gain of the queue itself.

    `prices` has shape (classes, N + 1), and its last column holds at every higher occupancy. `bias` has
    shape (N + 1,), is 0 when empty, and goes on by its last step.
    """

    gain: float
    gain_bounds: tuple[float, float]
    prices: Floats
    bias: Floats
    iterations: int

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain values."""
        return {key: np.asarray(value).tolist() for key, value in vars(self).items()}


def has_uniform_asymptotics(line: Line) -> bool:
    """Whether `unbounded_optimum` applies: Maoui (2006), Definition 4.3.1.

    The rates and costs must end constant, and even the lowest prices must leave the queue stable.

    >>> demand = {"arrival_rate": 2.5, "reservation_price": {"distribution": "exponential", "mean": 4}}
    >>> station = {"rate": 3, "buffer": "inf", "holding_cost": [0, 1, 2, 2.5]}
    >>> has_uniform_asymptotics(Line(stations=station, customers=demand))
    True
    """
    return isinstance(line, Line) and _obstacle(line) is None


def unbounded_optimum(line: Line, *, tol: float = 1e-12) -> UnboundedOptimum:
    """The best dynamic prices, with no truncation: Maoui (2006), Theorem 4.3.1.

    Parameters
    ----------
    line
        One unbounded station, for which `has_uniform_asymptotics` holds.
    tol
        The bracket's width relative to the gain; round-off may leave it wider.

    >>> demand = {"arrival_rate": 2.5, "reservation_price": {"distribution": "exponential", "mean": 4}}
    >>> station = {"rate": 3, "buffer": "inf", "holding_cost": [0, 1, 2, 2.5]}
    >>> round(unbounded_optimum(Line(stations=station, customers=demand)).gain, 7)
    3.3024708
    """
    only_station(line)
    tol = number("tol", tol, 0)
    if obstacle := _obstacle(line):
        raise InputError(f"the line lacks uniform asymptotic parameters: {obstacle}")
    if (top := constant_from(line)) > _MOST_OCCUPANCIES:
        raise TooLargeError(f"servers = {top}: an unbounded queue may have at most {_MOST_OCCUPANCIES}")
    best = _iterate(line, np.zeros(top + 1), tol)
    assert best is not None
    return best


def own_optimum(line: Line, cost: Floats, tol: float) -> UnboundedOptimum | None:
    """The optimum of any unbounded queue, from a guess at G / w. None if that leads to unstable prices.

    The prices are the queue's own at as many occupancies as the guess has; those beyond feel the cut.
    """
    last, reach = cost.size - 1, _FIRST_REACH
    while reach <= _MOST_OCCUPANCIES:
        best = _iterate(line, np.pad(cost, (0, reach), "edge"), tol)
        if best is None or levels_off(line):
            return best
        if _damps(line, np.arange(last + 1, last + 1 + reach), best.prices[:, last + 1 :]):
            return best
        reach *= 2
    raise _too_far(last)


def far_prices(line: Line, gain: float, occupancy: int) -> Floats:
    """Each class's best price at an occupancy past the queue's likeliest, given the optimal gain."""
    reach = _FIRST_REACH
    while reach <= _MOST_OCCUPANCIES:
        ahead = np.arange(occupancy + reach, occupancy, -1)
        cost, prices = _LARGEST_COST, list[Floats]()
        for service, holding, join in zip(*_parameters(line, ahead), strict=True):
            quoted, rate, revenue = _answer(line, np.array([cost]))
            # Where the recursion starts, nobody is admitted.
            earned = join * float(revenue[0] - rate[0] * cost) if prices else 0.0
            cost = (gain + holding - earned) / service
            prices.append(quoted)
        if _damps(line, ahead[1:], np.hstack(prices[1:])):
            return np.asarray(_answer(line, np.array([cost]))[0][:, 0])
        reach *= 2
    raise _too_far(occupancy)


def levels_off(line: Line) -> bool:
    """Whether the rates and costs are constant from some occupancy on, and so the best prices too."""
    station = line.stations[0]
    return not station.reneging_rate and (isinstance(station.holding_cost, tuple) or not has_costs(station))


def level_ceiling(line: Line, cost: Floats) -> float:
    """For a queue that levels off: the least that the long queue's equation gives at any of these costs."""
    service, holding, join = _parameters(line, np.array([constant_from(line)]))
    _, rate, revenue = _answer(line, cost)
    return float((service * cost - holding + join * (revenue - rate * cost)).min())


def _parameters(line: Line, occupancy: Indices) -> tuple[Floats, Floats, Floats]:
    """μ, h and p w."""
    station = line.stations[0]
    paying = station.join_probabilities(occupancy) * station.stay_probabilities(occupancy)
    return station.service_rates(occupancy), station.holding_costs(occupancy), paying


def _answer(line: Line, cost: Floats) -> tuple[Floats, Floats, Floats]:
    """The best prices by class at these costs, with their total rate and revenue."""
    prices = np.array([best_prices(customers, cost) for customers in line.customers])
    rates = np.array([c.demand(row) for c, row in zip(line.customers, prices, strict=True)])
    return prices, rates.sum(axis=0), (rates * prices).sum(axis=0)


def _damps(line: Line, occupancy: Indices, prices: Floats) -> bool:
    service, _, join = _parameters(line, occupancy)
    rate = sum(c.demand(row) for c, row in zip(line.customers, prices, strict=True))
    with np.errstate(divide="ignore"):
        return bool(np.log(join * rate / service).sum() <= math.log(_DAMPING))


def _too_far(occupancy: int) -> TooLargeError:
    return TooLargeError(
        f"the price at {occupancy:,} customers depends on more than {_MOST_OCCUPANCIES:,} further "
        "occupancies; give a finite buffer or a higher holding_cost"
    )


def _iterate(line: Line, cost: Floats, tol: float) -> UnboundedOptimum | None:
    """Policy iteration from these costs, where the last occupancy's parameters repeat. None if unstable."""
    occupancy, previous = np.arange(cost.size), math.inf
    service, holding, join = _parameters(line, occupancy)
    for step in range(_MOST_STEPS):
        prices, rate, offered = _answer(line, cost)
        birth, revenue = join * rate, join * offered
        if not is_stable(birth[-1], service[-1]):
            return None
        terms = np.array([revenue, -holding, -birth * cost, service * np.roll(cost, 1)])
        bellman, noise = terms.sum(axis=0), _ROUND_OFF * float(np.abs(terms).max())
        low, high = float(bellman.min()), float(bellman.max())
        gain, improved = _evaluate(birth, service, revenue - holding)
        if (
            high - low <= max(tol * abs(gain) - 2 * noise, noise)
            or previous <= high - low <= _STALLED * noise
        ):
            bias = np.append(0.0, -np.cumsum(cost * line.stations[0].stay_probabilities(occupancy))[:-1])
            prices.flags.writeable = bias.flags.writeable = False
            bracket = (min(low - noise, gain), max(high + noise, gain))
            return UnboundedOptimum(gain, bracket, prices, bias, step + 1)
        cost, previous = improved, high - low
    raise ConvergenceError(f"policy iteration did not converge in {_MOST_STEPS} steps", (low, high))


def saturated_gain(line: Line) -> float:
    """The gain that prices approach by holding an ever longer queue at load 1; −inf if none can.

    It is the least over G of μ G − h + p Σ_i max_a λ_i(a) (a − G), with the long queue's μ, h and p.
    """
    station, top = only_station(line), constant_from(line)
    service, join = float(station.service_rates(top)), float(station.join_probabilities(top))
    if not levels_off(line) or not all(station.join_probability or ()):
        return -math.inf

    def answer(cost: float) -> tuple[float, float]:
        prices = np.array([float(best_prices(customers, cost)) for customers in line.customers])
        rates = join * np.array([float(c.demand(a)) for c, a in zip(line.customers, prices, strict=True)])
        return float(rates.sum()), float(rates @ (prices - cost))

    def drains(cost: float) -> bool:
        rate = answer(cost)[0]
        return rate < service or is_critical(rate, service)

    reach = 1.0
    while drains(-reach) or not drains(reach):
        if (reach := reach * 1e3) > _LARGEST_COST:
            return -math.inf
    cost = crossing(drains, -reach, reach)[1]
    return service * cost + answer(cost)[1] - float(station.holding_costs(top))


def constant_from(line: Line) -> int:
    """An occupancy from which every server is busy, and the lists by occupancy repeat their last value."""
    station = line.stations[0]
    lists = (station.holding_cost, station.join_probability, station.rate_by_occupancy)
    return max(station.servers, *(len(values) if isinstance(values, tuple) else 1 for values in lists))


def _obstacle(line: Line) -> str | None:
    station = line.stations[0]
    if not line.unbounded:
        return "its buffer is finite"
    if station.reneging_rate:
        return "with reneging the departure rate never levels off"
    if not station.exponential:
        return "service_scv allows static prices only"
    if has_costs(station) and not isinstance(station.holding_cost, tuple):
        return "a holding_cost per customer never levels off"
    top = constant_from(line)
    most = sum(float(c.demand(c.prices[0] if c.prices else 0.0)) for c in line.customers)
    birth, death = most * float(station.join_probabilities(top)), float(station.service_rates(top))
    if not is_stable(birth, death):
        return f"at the lowest prices a long queue is joined at rate {birth:.6g} and served at {death:.6g}"
    return None


def _evaluate(birth: Floats, death: Floats, reward: Floats) -> tuple[float, Floats]:
    """A policy's gain and its costs G(0..N), where the last entry of each array repeats."""
    with np.errstate(divide="ignore"):
        logs = np.append(0.0, np.cumsum(np.log(birth[:-1] / death[1:])))
    weights = np.exp(logs - logs.max())
    weights[-1] *= death[-1] / (death[-1] - birth[-1])
    # Near a load of 1 the gain is all but the likeliest reward, and their difference must keep its digits.
    likeliest = reward[weights.argmax()]
    beyond = float(weights @ (reward - likeliest) / weights.sum())
    gain = float(likeliest + beyond)
    up, down, excess = birth.tolist(), death.tolist(), (reward - likeliest - beyond).tolist()
    # Each recursion damps errors while it runs toward the mode, and would magnify them past it.
    top = len(up) - 1
    mode, cost = min(int(logs.argmax()), top - 1), [0.0] * (top + 1)
    cost[top] = cost[top - 1] = -excess[top] / (down[top] - up[top])
    for s in range(mode):
        cost[s] = (excess[s] + down[s] * cost[s - 1]) / up[s]
    for s in range(top - 1, mode, -1):
        cost[s - 1] = (up[s] * cost[s] - excess[s]) / down[s]
    return gain, np.array(cost)
