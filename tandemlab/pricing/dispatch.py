"""Which solve answers a request, for the library and the command line alike. All of it is collective."""

from __future__ import annotations

from typing import cast

from tandemlab.errors import InputError
from tandemlab.lines.prices import Policy
from tandemlab.lines.size import has_closed_form
from tandemlab.model.line import Line
from tandemlab.model.prices import with_customers
from tandemlab.model.queues import Model, Queue, check_model
from tandemlab.pricing import branches
from tandemlab.results.types import Comparison, Optimum, Result
from tandemlab.solvers.criterion import LONG_RUN, Criterion
from tandemlab.solvers.job import Job
from tandemlab.solvers.start import Start

POLICIES = ("dynamic", "static", "simple", "rule")


def run_optimize(
    model: Model,
    job: Job,
    policy: str = "dynamic",
    choose_buffer: bool = False,
    criterion: Criterion = LONG_RUN,
) -> Result:
    """The best prices of one of the POLICIES, and with `choose_buffer` the first station's best buffer."""
    check_model(model)
    if not isinstance(policy, str) or policy not in POLICIES:
        raise InputError(f"policy = {policy!r}: must be one of {', '.join(POLICIES)}")
    if not criterion.is_long_run:
        if policy != "dynamic" or choose_buffer:
            raise InputError(
                "a discount or a horizon goes with dynamic prices, or with `evaluate` at given ones; other "
                "policies, and the choice of a buffer, are found for the long run"
            )
        return branches.timed_optimum(cast(Line, model), criterion, job)
    if not isinstance(model, Line):
        return branches.waiting_optimum(cast(Queue, model), job, policy, choose_buffer)
    with_customers(model)
    if choose_buffer and policy in ("dynamic", "rule"):
        raise InputError(
            "--choose-buffer needs --policy static or simple: dynamic prices turn customers away by "
            "themselves when the queue is long"
        )
    if policy == "dynamic":
        return _dynamic(model, job)
    if policy == "rule":
        _check_dynamic(model, "a price card")
        return branches.rule_optimum(model, job, _dynamic)
    if choose_buffer:
        return branches.buffer_optimum(model, job, policy)
    return branches.static_optimum(model, job, policy)


def run_evaluate(
    model: Model,
    job: Job,
    price: object = None,
    prices: Policy | None = None,
    quantiles: tuple[float, ...] = (),
    criterion: Criterion = LONG_RUN,
    start: Start | None = None,
) -> Result:
    """The gain and the measures under one static `price`, or under `prices` by class and state."""
    check_model(model)
    if not criterion.is_long_run:
        if quantiles:
            raise InputError(
                "quantiles of the sojourn time are those of the long run: give no discount or horizon"
            )
        return branches.timed_evaluation(cast(Line, model), criterion, job, price, prices)
    if not isinstance(model, Line):
        if quantiles:
            raise InputError(
                f'quantiles of the sojourn time need a line of stations, not kind = "{model.kind}"'
            )
        return branches.waiting_evaluation(cast(Queue, model), job, price, prices)
    with_customers(model)
    if quantiles:
        return branches.sojourn_evaluation(model, job, price, prices, quantiles)
    if has_closed_form(model):
        return branches.station_evaluation(model, job, price, prices)
    return branches.measure(model, job, price, prices, start=start)


def run_compare(model: Model, job: Job, price: object = None, rule: bool = False) -> Comparison:
    """The upper bound, the dynamic, static and simple policies, and if asked today's `price` and a card."""
    check_model(model)
    if not isinstance(model, Line):
        raise InputError(
            f'kind = "{model.kind}" has one way of pricing, and so nothing to compare; '
            "`optimize` is the command"
        )
    _check_dynamic(with_customers(model), "a comparison")
    return branches.comparison(model, job, _dynamic, price, rule)


def _check_dynamic(line: Line, task: str) -> None:
    if line.unbounded and not line.plain:
        raise InputError(
            f"stations.1.service_scv: {task} needs dynamic prices, and in an unbounded queue those "
            "need exponential service; `optimize --policy static` is the command"
        )


def _dynamic(line: Line, job: Job) -> Optimum:
    if line.unbounded:
        return branches.unbounded_dynamic_optimum(line, job)
    return branches.dynamic_optimum(line, job)
