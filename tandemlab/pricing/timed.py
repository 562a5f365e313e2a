"""What a line earns under a discount or until a horizon, at the best prices or at given ones."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from tandemlab.chain.arrays import Floats, StateArray
from tandemlab.chain.tables import RowTable
from tandemlab.lines.axes import Axes
from tandemlab.lines.prices import GivenPrices, Policy, check_one_of
from tandemlab.model.line import Line
from tandemlab.model.prices import quoted_prices
from tandemlab.pricing.dynamic.bellman import LineBellman
from tandemlab.pricing.dynamic.optimum import TASK, dynamic_problem
from tandemlab.pricing.problems import PricedChain, priced_problem
from tandemlab.results.timed import LineValue, timed_keys
from tandemlab.results.types import as_price
from tandemlab.solvers.bellman import Bellman
from tandemlab.solvers.criterion import Criterion
from tandemlab.solvers.iterate import Iterate
from tandemlab.solvers.job import Job
from tandemlab.solvers.problem import Problem
from tandemlab.solvers.time.horizon import Stepper
from tandemlab.solvers.values import Decide, solve_values


def timed_problem(line: Line, criterion: Criterion) -> Problem:
    """Of the best prices."""
    problem = dynamic_problem(line, TASK, criterion)
    return problem if criterion.horizon is None else problem.beside(Stepper.vectors(has_choices=True))


def timed_optimum(line: Line, criterion: Criterion, job: Job) -> LineValue:
    """Collective. The criterion's start has each station's occupancy."""
    return _value(
        line, criterion, job, lambda asked: timed_problem(line, asked), LineBellman.prices, optimal=True
    )


class _Priced(Bellman):
    """A line under given prices: nothing is left to decide."""

    def __init__(self, priced: PricedChain, criterion: Criterion) -> None:
        rewards = [RowTable.of_vector(priced.rewards, priced.chain.box)]
        discount, start = criterion.discount or 0.0, criterion.start
        super().__init__(
            priced.chain, rewards, reward_scale=priced.reward_scale, discount=discount, start=start
        )
        self._prices, self._axes = priced.prices, priced.rates.axes

    def prices(self, values: Floats) -> Floats:
        quoted = np.where(self._axes.quoting(self._axes.cells(self.box.region)), self._prices, np.nan)
        return np.broadcast_to(quoted, (len(quoted), *self.box.owned(values).shape))


def timed_evaluation(
    line: Line, criterion: Criterion, job: Job, price: object, prices: Policy | None
) -> LineValue:
    """Collective: under one static `price`, or under `prices` by class and state."""
    check_one_of(price, prices)
    quoted = (
        quoted_prices(line, price)
        if prices is None
        else GivenPrices(Axes.of(line), len(line.customers), prices)
    )

    def problem_for(asked: Criterion) -> Problem:
        problem = priced_problem(line, quoted, "evaluation", quick_drains=asked.horizon is None)

        def opened(iterate: Iterate, inputs: Mapping[str, Floats]) -> _Priced:
            return _Priced(cast(PricedChain, problem.open(iterate, inputs)), asked)

        return replace(problem, open=opened).beside(Stepper.vectors(False) * (asked.horizon is not None))

    static = None if isinstance(quoted, GivenPrices) else as_price(quoted)
    return _value(line, criterion, job, problem_for, _Priced.prices, optimal=False, price=static)


def _value(
    line: Line,
    criterion: Criterion,
    job: Job,
    problem_for: Callable[[Criterion], Problem],
    decide: Decide,
    **own: Any,
) -> LineValue:
    axes = Axes.of(line)
    occupancies = criterion.start or (0,) * axes.stations
    found = solve_values(problem_for, criterion._replace(start=axes.cell_of(occupancies)), job, decide)
    keys = timed_keys(found, criterion, job, line, axes.shape)
    keys["start"] = occupancies
    if not axes.plain:
        values, possible = found.values, axes.possible(axes.cells(found.values.region))
        keys["values"] = StateArray(
            values.shape, values.region, np.where(possible, values.local, np.nan), values.comm
        )
    return LineValue(policy=job.state_array((len(line.customers), *axes.shape), found.policy), **keys, **own)
