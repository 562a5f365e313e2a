"""Measuring a line under given prices, or a process under given actions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack, overload

from numpy.typing import ArrayLike

from tandemlab.api.criteria import State, criterion_of, criterion_request, with_tolerance
from tandemlab.api.options import Options, takes
from tandemlab.api.requests import Given, given_prices, price_request, stored_start
from tandemlab.api.solving import solve
from tandemlab.errors import InputError
from tandemlab.model.line import Line
from tandemlab.model.process import DecisionProcess
from tandemlab.model.queues import DiscreteTimeQueue, Model
from tandemlab.pricing.dispatch import run_evaluate
from tandemlab.pricing.sojourn.distribution import checked_levels
from tandemlab.results.timed import LineValue
from tandemlab.results.types import (
    Equilibrium,
    Evaluation,
    Result,
)

if TYPE_CHECKING:
    from tandemlab.results.processes import ProcessEvaluation, ProcessValue


@overload
def evaluate(
    model: Line,
    price: ArrayLike | None = ...,
    *,
    prices: Given | None = ...,
    quantiles: ArrayLike | None = ...,
    **options: Unpack[Options],
) -> Evaluation: ...
@overload
def evaluate(
    model: Line,
    price: ArrayLike | None = ...,
    *,
    prices: Given | None = ...,
    discount: float,
    start: State = ...,
    **options: Unpack[Options],
) -> LineValue: ...
@overload
def evaluate(
    model: Line,
    price: ArrayLike | None = ...,
    *,
    prices: Given | None = ...,
    horizon: float,
    start: State = ...,
    **options: Unpack[Options],
) -> LineValue: ...
@overload
def evaluate(
    model: DecisionProcess, *, actions: Any = ..., start: State = ..., **options: Unpack[Options]
) -> ProcessEvaluation: ...
@overload
def evaluate(
    model: DecisionProcess,
    *,
    actions: Any = ...,
    discount: float,
    start: State = ...,
    **options: Unpack[Options],
) -> ProcessValue: ...
@overload
def evaluate(
    model: DecisionProcess,
    *,
    actions: Any = ...,
    horizon: float,
    start: State = ...,
    **options: Unpack[Options],
) -> ProcessValue: ...
@overload
def evaluate(model: DiscreteTimeQueue, price: float, **options: Unpack[Options]) -> Equilibrium: ...
@overload
def evaluate(
    model: Model,
    price: ArrayLike | None = ...,
    *,
    prices: Given | None = ...,
    quantiles: ArrayLike | None = ...,
    actions: Any = ...,
    discount: float | None = ...,
    horizon: float | None = ...,
    start: State = ...,
    **options: Unpack[Options],
) -> Result: ...
@takes(Options)
def evaluate(
    model: Model,
    price: ArrayLike | None = None,
    *,
    prices: Given | None = None,
    quantiles: ArrayLike | None = None,
    actions: Any = None,
    discount: float | None = None,
    horizon: float | None = None,
    start: State = None,
    **options: Unpack[Options],
) -> Result:
    """The gain and the measures of a line under a `price` or `prices`, or of a process under `actions`.

    Parameters
    ----------
    model
        A `Line` with customers, a `DecisionProcess`, or a `DiscreteTimeQueue`, which takes only a `price`.
    price
        A static price, for all classes or one for each. It need not be on the menu.
    prices
        An array that broadcasts to (classes, K_1 + 1, .., K_J + 1), where K_j is station j's capacity; a
        function of one array of occupancies for each station; a result's `policy` or `rule`; or the path of a
        rule.csv, a prices.csv, a policy.npy or a result folder. A price of inf admits nobody. For an
        unbounded queue the array may have any length, and its last price repeats.
    quantiles
        Shares of the customers, such as [0.5, 0.95]: `sojourn_quantiles` tells within what time they leave.
        That needs single servers of fixed rate.
    actions
        For each decision of a process, by its name: the number from 0, or the name, of one action; an array
        of such numbers that broadcasts to the box; or a function that gives them from one array of
        coordinates for each axis. A result's `actions` will do.
    discount
        A rate above 0. The criterion is then the `value`: the expected earnings, each weighted by
        exp(−discount × its time).
    horizon
        A time. The criterion is then the `value`: the expected earnings until then.
    start
        The state that `value` refers to, by default all 0; for a line, each station's occupancy. For the
        long-run gain of a process, only the states that it reaches count.

    >>> demand = {"arrival_rate": 2, "reservation_price": {"distribution": "uniform", "low": 0, "high": 10}}
    >>> round(evaluate(Line(stations={"rate": 1, "buffer": 2}, customers=demand), 5).blocking_probability, 9)
    0.25
    """
    criterion = criterion_of(model, discount, horizon, start)
    if isinstance(model, DecisionProcess):
        from tandemlab.api.processes import evaluate_process

        if price is not None or prices is not None or quantiles is not None:
            raise InputError("prices and quantiles are for lines; give a process its `actions=`")
        return evaluate_process(model, actions, criterion, options)
    if actions is not None:
        raise InputError("actions are for a DecisionProcess; give a line its `price` or `prices`")
    levels = () if quantiles is None else checked_levels(quantiles)
    policy = given_prices(model, prices, options.get("comm"))
    request = {"command": "evaluate", **price_request(model, price, policy, options)}
    request |= {"quantiles": list(levels)} if levels else {}
    return solve(
        model,
        request | criterion_request(criterion),
        lambda job: run_evaluate(
            model, job, price, policy, levels, criterion, stored_start(model, policy, job.team)
        ),
        with_tolerance(options, criterion),
    )
