"""Finding prices, and comparing the policies."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, Unpack, overload

from numpy.typing import ArrayLike

from tandemlab.api.criteria import State, criterion_of, criterion_request, with_tolerance
from tandemlab.api.options import Options, takes
from tandemlab.api.requests import price_request
from tandemlab.api.solving import solve
from tandemlab.errors import InputError
from tandemlab.model.line import Line
from tandemlab.model.process import DecisionProcess
from tandemlab.model.queues import DiscreteTimeQueue, Model, ObservableQueue
from tandemlab.pricing.dispatch import run_compare, run_optimize
from tandemlab.results.rule import RuleOptimum
from tandemlab.results.timed import LineValue
from tandemlab.results.types import (
    Comparison,
    Equilibrium,
    ObservableOptimum,
    Optimum,
    Result,
    StaticOptimum,
)

if TYPE_CHECKING:
    from tandemlab.results.processes import ProcessOptimum, ProcessValue


@overload
def optimize(model: Line, *, policy: Literal["dynamic"] = ..., **options: Unpack[Options]) -> Optimum: ...
@overload
def optimize(
    model: Line, *, discount: float, start: State = ..., **options: Unpack[Options]
) -> LineValue: ...
@overload
def optimize(model: Line, *, horizon: float, start: State = ..., **options: Unpack[Options]) -> LineValue: ...
@overload
def optimize(model: DecisionProcess, *, start: State = ..., **options: Unpack[Options]) -> ProcessOptimum: ...
@overload
def optimize(
    model: DecisionProcess, *, discount: float, start: State = ..., **options: Unpack[Options]
) -> ProcessValue: ...
@overload
def optimize(
    model: DecisionProcess, *, horizon: float, start: State = ..., **options: Unpack[Options]
) -> ProcessValue: ...
@overload
def optimize(
    model: Line,
    *,
    policy: Literal["static", "simple"],
    choose_buffer: bool = ...,
    **options: Unpack[Options],
) -> StaticOptimum: ...
@overload
def optimize(model: Line, *, policy: Literal["rule"], **options: Unpack[Options]) -> RuleOptimum: ...
@overload
def optimize(model: ObservableQueue, **options: Unpack[Options]) -> ObservableOptimum: ...
@overload
def optimize(model: DiscreteTimeQueue, **options: Unpack[Options]) -> Equilibrium: ...
@overload
def optimize(
    model: Model,
    *,
    policy: str = ...,
    choose_buffer: bool = ...,
    discount: float | None = ...,
    horizon: float | None = ...,
    start: State = ...,
    **options: Unpack[Options],
) -> Result: ...
@takes(Options)
def optimize(
    model: Model,
    *,
    policy: str = "dynamic",
    choose_buffer: bool = False,
    discount: float | None = None,
    horizon: float | None = None,
    start: State = None,
    **options: Unpack[Options],
) -> Result:
    """The best prices or actions, and their gain in money per unit of time, to a relative `tol`.

    Parameters
    ----------
    model
        A `Line` with customers, a `DecisionProcess`, an `ObservableQueue` or a `DiscreteTimeQueue`.
    policy
        "dynamic" has a price for every state, and a bracket on the optimal gain. "static" is the best single
        price for each class, and "simple" the one that ignores the line. "rule" is a price card: points for
        each station's occupancy, and a short table from their total to the price.
    choose_buffer
        Whether to pick the first station's buffer too. Only with "static" or "simple".
    discount
        A rate above 0. The criterion is then the `value`: the expected earnings, each weighted by
        exp(−discount × its time).
    horizon
        A time. The criterion is then the `value`: the expected earnings until then.
    start
        The state that `value` refers to, by default all 0; for a line, each station's occupancy. For the
        long-run gain of a process, only the states that it reaches count.

    >>> demand = {"arrival_rate": 20, "reservation_price": {"distribution": "exponential", "mean": 500}}
    >>> line = Line(stations=[{"rate": 8, "buffer": 4}, {"rate": 6, "buffer": 2}], customers=demand)
    >>> round(optimize(line).gain), round(optimize(line, policy="static").price)
    (3189, 753)
    """
    criterion = criterion_of(model, discount, horizon, start)
    if isinstance(model, DecisionProcess):
        from tandemlab.api.processes import optimize_process

        if policy != "dynamic" or choose_buffer:
            raise InputError(
                "policy and choose_buffer are for lines; a process gets the best action in every state"
            )
        return optimize_process(model, criterion, options)
    request = {"command": "optimize", "policy": policy, "choose_buffer": bool(choose_buffer)}
    return solve(
        model,
        request | criterion_request(criterion),
        lambda job: run_optimize(model, job, policy, choose_buffer, criterion),
        with_tolerance(options, criterion),
    )


@takes(Options)
def compare(
    model: Model,
    *,
    price: ArrayLike | None = None,
    rule: bool = False,
    **options: Unpack[Options],
) -> Comparison:
    """The gains of a line's simple, static and dynamic prices, in money per unit of time, and their gaps.

    Parameters
    ----------
    model
        A `Line` with customers.
    price
        Today's price, for all classes or one for each, to add as `current`.
    rule
        Whether to add a price card.

    >>> demand = {"arrival_rate": 20, "reservation_price": {"distribution": "exponential", "mean": 500}}
    >>> line = Line(stations=[{"rate": 8, "buffer": 4}, {"rate": 6, "buffer": 2}], customers=demand)
    >>> result = compare(line)
    >>> round(result.simple.gap, 3), round(result.static.gap, 3)
    (0.223, 0.031)
    """
    request: dict[str, object] = {"command": "compare"}
    request |= {} if price is None else price_request(model, price, None, options)
    request |= {"rule": True} if rule else {}
    return solve(model, request, lambda job: run_compare(model, job, price, bool(rule)), options)
