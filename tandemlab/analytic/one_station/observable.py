"""The observable M/M/1 queue of Borgs, Chayes, Doroudi, Harchol-Balter and Xu (2012).

A customer who finds n others pays all that she would, V − v (n + 1)/μ, and nobody is admitted once k
are present. The paper takes μ = v = 1; here the load is ρ = λ/μ and its V is the worth Vμ/v.

Its formulas cancel like (1 − ρ)² and raise ρ to huge powers, so they run in long decimals. Those start
from each number as it is typed, so a tie in the user's decimals is a tie.
"""

from __future__ import annotations

import decimal
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from tandemlab.analytic.stability import is_critical
from tandemlab.chain.arrays import Floats
from tandemlab.errors import ConvergenceError, InputError
from tandemlab.inputs.limits import MAX_CAPACITY, MAX_LENGTH
from tandemlab.inputs.values import count
from tandemlab.model.queues import ObservableQueue

# A load one float away from 1 cancels some 70 digits; the rest are for the answer.
_DIGITS = 160
# An unrounded threshold this close to a whole number is a tie: far above the decimals' round-off.
_TIE = Decimal("1e-50")
# Newton's method starts on the right branch and near the root, so it needs about a dozen steps.
_NEWTON_STEPS = 100


@dataclass(frozen=True)
class ObservableResult:
    """A threshold and its gain. One who finds n < `threshold` pays `first_price` − n × `price_step`."""

    threshold: int
    gain: float
    first_price: float
    price_step: float

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain values."""
        return asdict(self)


def observable_optimum(queue: ObservableQueue) -> ObservableResult:
    """The best threshold, the smallest on a tie, with its gain: Borgs et al. (2012), Theorem 3.2.

    >>> observable_optimum(ObservableQueue(arrival_rate=1, service_rate=1, value=10.5, waiting_cost=1))
    ObservableResult(threshold=4, gain=6.4, first_price=9.5, price_step=1.0)
    """
    with _units(queue) as (load, worth):
        threshold = max(math.ceil(_unrounded(load, worth) - _TIE), 0)
        gain = queue.waiting_cost * float(_gain(load, worth, threshold))
    step = queue.waiting_cost / queue.service_rate
    return ObservableResult(threshold, gain, queue.value - step, step)


def observable_prices(queue: ObservableQueue, threshold: int) -> Floats:
    """The price at occupancy 0..threshold − 1: Borgs et al. (2012), equation (1) with equality.

    Parameters
    ----------
    queue
        An `ObservableQueue`.
    threshold
        The occupancy from which nobody joins.

    >>> observable_prices(ObservableQueue(arrival_rate=1, service_rate=2, value=5, waiting_cost=1), 3)
    array([4.5, 4. , 3.5])
    """
    _check(queue)
    ahead = np.arange(count("threshold", threshold, 0, MAX_LENGTH), dtype=np.float64)
    return queue.value - queue.waiting_cost * (ahead + 1) / queue.service_rate


def observable_gain(queue: ObservableQueue, threshold: int) -> float:
    """Revenue per unit of time at any threshold: Borgs et al. (2012), equations (4) and (5).

    Parameters
    ----------
    queue
        An `ObservableQueue`.
    threshold
        The occupancy from which nobody joins.

    >>> observable_gain(ObservableQueue(arrival_rate=1, service_rate=1, value=10, waiting_cost=1), 4)
    6.0
    """
    with _units(queue) as (load, worth):
        return queue.waiting_cost * float(_gain(load, worth, count("threshold", threshold, 0, MAX_CAPACITY)))


def observable_unrounded_threshold(queue: ObservableQueue) -> float:
    """The x whose ceiling is the best threshold, by Lambert's W: Borgs et al. (2012), equation (11).

    >>> queue = ObservableQueue(arrival_rate=1.2, service_rate=1, value=50, waiting_cost=1)
    >>> math.ceil(observable_unrounded_threshold(queue))
    7
    """
    with _units(queue) as (load, worth):
        return float(_unrounded(load, worth))


def observable_approximate_gain(queue: ObservableQueue) -> float:
    """μV − v (k* + 1), which is within v below the best gain: Borgs et al. (2012), section 2.

    >>> queue = ObservableQueue(arrival_rate=1, service_rate=1, value=10.5, waiting_cost=1)
    >>> observable_approximate_gain(queue)
    5.5
    """
    with _units(queue) as (_, worth):
        return queue.waiting_cost * float(worth - observable_optimum(queue).threshold - 1)


def observable_asymptotics(queue: ObservableQueue) -> tuple[float, float]:
    """The leading terms of the best threshold and gain as V grows: Borgs et al. (2012), section 2.

    >>> observable_asymptotics(ObservableQueue(arrival_rate=1, service_rate=1, value=50, waiting_cost=1))
    (10.0, 50.0)
    """
    with _units(queue) as (load, worth):
        if is_critical(queue.arrival_rate, queue.service_rate):
            threshold = (2 * worth).sqrt()
        elif load < 1:
            threshold = (1 - load) * worth
        else:
            threshold = max(worth, Decimal(1)).ln() / load.ln()
    return float(threshold), float(min(queue.arrival_rate, queue.service_rate) * queue.value)


def _check(queue: object) -> None:
    if not isinstance(queue, ObservableQueue):
        raise InputError(f'this needs a model of kind "observable", not a {type(queue).__name__}')


@contextmanager
def _units(queue: ObservableQueue) -> Iterator[tuple[Decimal, Decimal]]:
    """The load and the worth, inside a context with digits enough for them."""
    _check(queue)
    given = (queue.arrival_rate, queue.service_rate, queue.value, queue.waiting_cost)
    arrival, service, value, cost = numbers = [Decimal(repr(float(number))) for number in given]
    digits = _DIGITS + 2 * sum(abs(number.adjusted()) for number in numbers)
    with decimal.localcontext(decimal.Context(digits, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)):
        yield arrival / service, value * service / cost


def _gain(load: Decimal, worth: Decimal, k: int) -> Decimal:
    if k == 0:
        return Decimal(0)
    if load == 1:
        return k * (worth / (k + 1) - Decimal("0.5"))
    # 1 and ρ^k, both divided by the larger, so that neither overflows.
    one, power = (Decimal(1), load**k) if load < 1 else ((1 / load) ** k, Decimal(1))
    bracket = worth * (one - power) * (1 - load) + power * (1 + k - k * load) - one
    return load * bracket / ((one - load * power) * (1 - load))


def _unrounded(load: Decimal, worth: Decimal) -> Decimal:
    if load == 1:
        return ((1 + 8 * worth).sqrt() - 3) / 2
    log_load, offset = load.ln(), (1 - load) * worth + 1 / (1 - load)
    log_size = (log_load / (load - 1)).ln() + offset * log_load
    return offset - _lambert(log_size, principal=load < 1) / log_load - 2


def _lambert(log_size: Decimal, *, principal: bool) -> Decimal:
    """W(−exp(log_size)) on branch 0 or −1. The argument itself may lie far below any float."""
    # With W = −exp(u) the equation is exp(u) − 1 − u = depth, whose two roots are the two branches.
    depth = -1 - log_size
    near = (2 * depth).sqrt()
    u = -near - depth if principal else (1 + near + depth).ln()
    # Convergence is quadratic, so the step after one this small would be lost in round-off.
    small = Decimal(10) ** (-decimal.getcontext().prec // 2)
    for _ in range(_NEWTON_STEPS):
        growth = u.exp() - 1
        step = (growth - u - depth) / growth
        u -= step
        if abs(step) <= small * abs(u):
            return -u.exp()
    raise ConvergenceError("Lambert's W did not converge for this load and value")
