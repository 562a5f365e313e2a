"""A line under given prices, as a problem to solve."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tandemlab.chain.arrays import Floats
from tandemlab.chain.box import Box
from tandemlab.chain.local import LocalChain
from tandemlab.lines.axes import Axes
from tandemlab.lines.prices import GivenPrices, Sales
from tandemlab.lines.rates import LineRates, table_bytes
from tandemlab.lines.size import phase_costs, sized
from tandemlab.model.line import Line
from tandemlab.solvers.fixed_policy import FixedPolicy
from tandemlab.solvers.iterate import Iterate
from tandemlab.solvers.problem import Operator, Problem, Vectors

Opener = Callable[[Iterate, Mapping[str, Floats]], Operator]


def line_problem(axes: Axes, task: str, vectors: Vectors, opener: Opener, **others: Any) -> Problem:
    with sized(axes) as structure:
        vectors = vectors._replace(table_bytes=table_bytes(axes))
        return Problem(
            task, structure, vectors, opener, advice=partial(phase_costs, axes), is_line=True, **others
        )


class PricedChain(FixedPolicy):
    """One rank's part of a line's chain under given prices. Making one is collective."""

    def __init__(self, line: Line, prices: Floats, box: Box, quick_drains: bool = True) -> None:
        """`prices` has a row for each class, which broadcasts over the box's region."""
        self.prices = prices
        self.rates = rates = replace(LineRates.of(line), quick_drains=quick_drains)
        self.sales = sales = Sales.of(line.customers, prices)
        cells = rates.axes.cells(box.region)
        static = not box.team.max(sales.demand.size > 1 or box.size == 1)
        arrival = rates.arrival(float(sales.demand.flat[0]) if static else lambda region: sales.demand)
        shut = (sales.demand == 0) & rates.axes.quoting(cells)
        self.always_open = not box.team.max(bool(shut.any() or not rates.join[:-1].all()))
        """Whether somebody joins in every state with room."""

        def rewards() -> Floats:
            vector = box.vector()
            box.owned(vector)[...] = sales.rewards(rates, cells)
            return vector

        chain = LocalChain.of([arrival, *rates.services], box)
        super().__init__(chain, rewards, irreducible=self.always_open and rates.axes.plain)

    @staticmethod
    def vectors(classes: int) -> Vectors:
        """Under prices by state: those, the demand, the revenue, the arrival rates and the rewards."""
        return Vectors(kept=classes + 4, rates=1, reading=4)


def priced_problem(
    line: Line, prices: tuple[float, ...] | GivenPrices, task: str, quick_drains: bool = True
) -> Problem:
    """Under one static price for each class, or under prices by state."""
    spread = prices.spread if isinstance(prices, GivenPrices) else None

    def opened(iterate: Iterate, inputs: Mapping[str, Floats]) -> PricedChain:
        box = iterate.box
        if not isinstance(prices, GivenPrices):
            return PricedChain(line, np.reshape(prices, (-1, *[1] * box.axes)), box, quick_drains)
        own = partial(prices.checked, inputs["prices"]) if inputs else prices.read
        return PricedChain(line, box.team.agree(lambda: own(box.region)), box, quick_drains)

    by_state = isinstance(prices, GivenPrices)
    vectors = PricedChain.vectors(len(line.customers)) if by_state else Vectors(kept=1, reading=2)
    return line_problem(
        Axes.of(line), task, vectors, opened, inputs={} if spread is None else {"prices": spread}
    )
