"""Measuring a line under given prices."""

from __future__ import annotations

from typing import Unpack, overload

from numpy.typing import ArrayLike

from tandemlab.api.options import Options, takes
from tandemlab.api.requests import Given, given_prices, price_request
from tandemlab.api.solving import solve
from tandemlab.model.line import Line
from tandemlab.model.queues import DiscreteTimeQueue, Model
from tandemlab.pricing.dispatch import run_evaluate
from tandemlab.pricing.sojourn.distribution import checked_levels
from tandemlab.results.types import (
    Equilibrium,
    Evaluation,
    Result,
)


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
def evaluate(model: DiscreteTimeQueue, price: float, **options: Unpack[Options]) -> Equilibrium: ...
@overload
def evaluate(
    model: Model,
    price: ArrayLike | None = ...,
    *,
    prices: Given | None = ...,
    quantiles: ArrayLike | None = ...,
    **options: Unpack[Options],
) -> Result: ...
@takes(Options)
def evaluate(
    model: Model,
    price: ArrayLike | None = None,
    *,
    prices: Given | None = None,
    quantiles: ArrayLike | None = None,
    **options: Unpack[Options],
) -> Result:
    """The gain and the queueing measures under a static `price`, or under `prices` by class and state.

    Parameters
    ----------
    model
        A `Line` with customers, or a `DiscreteTimeQueue`, which takes only a `price`.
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

    >>> demand = {"arrival_rate": 2, "reservation_price": {"distribution": "uniform", "low": 0, "high": 10}}
    >>> round(evaluate(Line(stations={"rate": 1, "buffer": 2}, customers=demand), 5).blocking_probability, 9)
    0.25
    """
    levels = () if quantiles is None else checked_levels(quantiles)
    policy = given_prices(model, prices, options.get("comm"))
    request = {"command": "evaluate", **price_request(model, price, policy, options)}
    request |= {"quantiles": list(levels)} if levels else {}
    return solve(model, request, lambda job: run_evaluate(model, job, price, policy, levels), options)
