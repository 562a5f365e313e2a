"""The Geo/Geo/1 queue of Lee (2017), whose customers do not see the queue.

Each slot brings a customer with probability p, who joins with probability q, and ends a service with
probability μ. The mean sojourn is ω = (1 − pq)/(μ − pq) slots. Joining is worth R/ω − Cω, less a flat
price, or less ω times a price per slot. Gains are per slot.
"""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from tandemlab.analytic.bisection import crossing
from tandemlab.analytic.stability import is_stable
from tandemlab.chain.arrays import Floats
from tandemlab.errors import InputError
from tandemlab.inputs.limits import MAX_LENGTH
from tandemlab.inputs.values import count, number
from tandemlab.model.queues import DiscreteTimeQueue


@dataclass(frozen=True)
class DiscreteTimeResult:
    """An equilibrium. The flat `price` and the `price_per_slot` are alternatives that both lead to it."""

    join_probability: float
    price: float
    price_per_slot: float
    gain: float

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain values."""
        return asdict(self)


def discrete_time_optimum(queue: DiscreteTimeQueue) -> DiscreteTimeResult:
    """The best flat and per-slot prices: Lee (2017), Theorems 1 and 2, equations (6) and (7).

    If nobody would join even for free, both prices are 0: the least that nobody pays.

    >>> best = discrete_time_optimum(
    ...     DiscreteTimeQueue(arrival_probability=0.6, service_probability=0.5, reward=20, waiting_cost=1)
    ... )
    >>> round(best.price, 2), round(best.price_per_slot, 2)
    (4.62, 1.69)
    """
    _check(queue)
    p, mu = queue.arrival_probability, queue.service_probability
    if _worth(queue, 0.0) <= 0:
        return DiscreteTimeResult(0.0, 0.0, 0.0, 0.0)

    def falling(rate: float) -> bool:
        if rate >= mu:
            return mu < 1  # with service in one slot nobody ever waits
        loss = queue.reward / (1 - rate) ** 2 + queue.waiting_cost / (mu - rate) ** 2
        return _worth(queue, rate) < rate * (1 - mu) * loss

    # The gain is concave in the joining rate (Lemma 1), so its slope changes sign once.
    rate = crossing(falling, 0.0, p)[0] if falling(p) else p
    price = _worth(queue, rate)
    return DiscreteTimeResult(rate / p, price, price / _sojourn(queue, rate), rate * price)


def discrete_time_equilibrium(
    queue: DiscreteTimeQueue, price: float | None = None, *, price_per_slot: float | None = None
) -> DiscreteTimeResult:
    """Who joins, and the gain, at a flat price or at a price per slot: Lee (2017), Theorems 1 and 2.

    Parameters
    ----------
    queue
        A `DiscreteTimeQueue`.
    price
        The flat price, which each customer who joins pays once.
    price_per_slot
        In place of `price`: what a customer pays for each slot of the stay.

    >>> queue = DiscreteTimeQueue(arrival_probability=0.6, service_probability=0.5, reward=20, waiting_cost=1)
    >>> result = discrete_time_equilibrium(queue, 1.0)
    >>> round(result.join_probability, 4), round(result.gain, 4), result.price_per_slot
    (0.5556, 0.3333, 0.25)
    """
    _check(queue)
    if (price is None) == (price_per_slot is None):
        raise InputError("give either a flat price or a price_per_slot")
    flat = 0.0 if price is None else number("price", price, 0)
    per_slot = 0.0 if price_per_slot is None else number("price_per_slot", price_per_slot, 0)
    p, mu = queue.arrival_probability, queue.service_probability
    # The sojourn at which a customer is indifferent solves (C + per_slot) ω² + flat ω = R.
    root = flat + math.hypot(flat, 2 * math.sqrt((queue.waiting_cost + per_slot) * queue.reward))
    patience = 2 * queue.reward / root if queue.reward else 0.0
    rate = min(p, (mu * patience - 1) / (patience - 1)) if mu * patience > 1 else 0.0
    if mu == 1:
        # Nobody waits, so all decide alike, and at their reservation price they buy.
        surplus = _worth(queue, 0.0)
        rate = p if surplus > 0 and flat + per_slot <= surplus else 0.0
    # At a load of 1 the queue grows until customers are indifferent, even if round-off lets all join.
    indifferent = 0 < rate < p or (mu < 1 and not is_stable(rate, mu))
    sojourn = patience if indifferent else _sojourn(queue, rate)
    paid = flat + per_slot * sojourn
    return DiscreteTimeResult(rate / p, paid, per_slot + flat / sojourn, rate * paid)


def discrete_time_law(queue: DiscreteTimeQueue, join_probability: float, occupancies: int) -> Floats:
    """P(n customers) for n = 0..occupancies − 1: Lee (2017), equation (1).

    Parameters
    ----------
    queue
        A `DiscreteTimeQueue`.
    join_probability
        The share of arrivals who join. It must leave the queue stable.
    occupancies
        How many probabilities to give.

    >>> queue = DiscreteTimeQueue(arrival_probability=0.5, service_probability=0.5, reward=20, waiting_cost=1)
    >>> discrete_time_law(queue, 0.5, 3).round(4).tolist()
    [0.5, 0.3333, 0.1111]
    """
    _check(queue)
    length = count("occupancies", occupancies, 1, MAX_LENGTH)
    if (joining := number("join_probability", join_probability, 0)) > 1:
        raise InputError(f"join_probability must be at most 1, not {join_probability!r}")
    rate, mu = queue.arrival_probability * joining, queue.service_probability
    if not is_stable(rate, mu):
        raise InputError(
            f"the queue is unstable: {rate:g} customers join a slot, and service_probability is only {mu:g}"
        )
    empty, odds = (mu - rate) / mu, rate / (mu * (1 - rate))
    return np.append(empty, empty * odds * (odds * (1 - mu)) ** np.arange(length - 1))


def _check(queue: object) -> None:
    if not isinstance(queue, DiscreteTimeQueue):
        raise InputError(f'this needs a model of kind "discrete-time", not a {type(queue).__name__}')


def _sojourn(queue: DiscreteTimeQueue, rate: float) -> float:
    return 1.0 if queue.service_probability == 1 else (1 - rate) / (queue.service_probability - rate)


def _worth(queue: DiscreteTimeQueue, rate: float) -> float:
    sojourn = _sojourn(queue, rate)
    return queue.reward / sojourn - queue.waiting_cost * sojourn
