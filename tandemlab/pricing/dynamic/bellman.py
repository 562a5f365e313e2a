"""A line's prices as decisions: each class of customers has a menu on the arrival.

One more customer costs Δ(s) = h(s) − h(s + arrival). She joins with probability p and stays to pay with
probability w, so a class adds p w Φ(Δ / w) to T.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tandemlab._kernels import Pieces
from tandemlab.chain.arrays import Floats
from tandemlab.chain.box import Box
from tandemlab.chain.local import LocalChain, Move
from tandemlab.chain.menus import Menu
from tandemlab.chain.options import Link, Option
from tandemlab.chain.tables import RowTable, summed
from tandemlab.demand.customers import Customers
from tandemlab.demand.earnings import TABLE_ERROR, best_earnings, price_menu, table_pieces
from tandemlab.demand.response import menu_envelope
from tandemlab.lines.axes import Axes
from tandemlab.lines.rates import LineRates
from tandemlab.pricing.dynamic.responses import Responses
from tandemlab.solvers.bellman import Bellman
from tandemlab.solvers.bracket import Extent
from tandemlab.solvers.criterion import Criterion
from tandemlab.solvers.problem import Vectors

# Exact prices are found in every step only on lines so small that a table would cost more.
TABULATE_ABOVE = 10_000
# A table's error is relative to Φ, which is taken to stay below this many times its value at no cost.
TABLE_ERRORS = 10


class LineBellman(Bellman):
    """Continuous prices come from a table, until `make_exact`. Over a horizon they always do."""

    def __init__(
        self, rates: LineRates, classes: Sequence[Customers], criterion: Criterion, box: Box
    ) -> None:
        horizon = criterion.horizon is not None
        self._classes, self._rates, self._responses = classes, rates, Responses(rates, box)
        self._continuous = [customers for customers in classes if not menu_envelope(customers)]
        self._exact = not self._continuous or (math.prod(box.shape) <= TABULATE_ABOVE and not horizon)
        cells = rates.axes.cells(box.region)
        paying = rates.arrival(1.0) if (rates.stay == 1).all() else rates.paying_arrival()
        self._link = Link.of(Move(paying), box)
        self._inside = RowTable() if (rates.stay == 1).all() else RowTable.of(1 / rates.staying(cells), box)
        self._listed = [self._option(c, price_menu(menu)) for c in classes if (menu := menu_envelope(c))]
        if self._exact and self._continuous:
            others = self._exact_options(box.vector())
        else:
            others = [self._option(c, table_pieces(c, horizon)) for c in self._continuous]
        revenue, self._demand = np.sum([best_earnings(c, np.zeros(1)) for c in classes], axis=(0, 2)).tolist()
        costs = (
            table[rates.axes.occupancy(cells, j)] for j, table in enumerate(rates.holding) if table.any()
        )
        super().__init__(
            LocalChain(box, [Move(event) for event in rates.services]),
            summed(map(np.negative, costs), box),
            self._listed + others,
            reward_scale=revenue + sum(float(table.max()) for table in rates.holding),
            discount=criterion.discount or 0.0,
            start=criterion.start,
        )
        self.improves_alone = not (self._exact and self._continuous)
        self.has_choices |= bool(self._continuous)
        self.table_error = TABLE_ERRORS * TABLE_ERROR * revenue * bool(horizon and self._continuous)

    @staticmethod
    def vectors(axes: Axes, classes: Sequence[Customers]) -> Vectors:
        """The certificate of continuous prices takes two, and holding costs by state one. Prices are read."""
        continuous = not all(map(menu_envelope, classes))
        return Vectors(
            kept=2 * continuous + axes.after_service, rates=1, reading=len(classes) + (not axes.plain)
        )

    def _option(self, customers: Customers, menu: Menu | Pieces) -> list[Option]:
        fastest = float(menu.rates[0]) if isinstance(menu, Menu) else float(customers.demand(0.0))
        link = replace(self._link, top=fastest * float(self._rates.join.max()))
        return [Option([link], menu=menu, inside=self._inside)]

    def _exact_options(self, bias: Floats) -> list[list[Option]]:
        """The continuous prices that are best for this bias, as one action."""
        box, (arrivals, revenue) = self._responses.box, self._responses.sales(self._continuous, bias)
        most = sum(customers.arrival_rate for customers in self._continuous)
        link = Link(self._link.shift, RowTable.of_vector(arrivals, box), most)
        return [[Option([link], [RowTable.of_vector(revenue, box)])]]

    def rate_range(self) -> tuple[float, float]:
        least, most = self._fixed.rate_range()
        return min(least, self._demand or least), max(most, sum(c.arrival_rate for c in self._classes))

    def bracket(self, bias: Floats) -> Extent:
        if self._exact and self._continuous:
            self.box.exchange(bias)
            self.set_options(self._listed)  # frees the last ones first
            self.set_options(self._listed + self._exact_options(bias))
        return super().bracket(bias)

    def make_exact(self) -> bool:
        was_exact, self._exact = self._exact, True
        self.improves_alone = not self._continuous
        return not was_exact

    def follow(self, bias: Floats) -> Floats:
        self.set_precision(np.float64)
        self._fields[0][...], rewards = self._responses.sales(self._classes, bias)
        for cost in self._rates.holding_costs(self._rates.axes.cells(self.box.padded)):
            self.box.grid(rewards)[...] -= cost
        return rewards

    def prices(self, bias: Floats) -> Floats:
        """Collective: see `Responses.prices`. The operator is spent."""
        self.set_options([])
        return self._responses.prices(self._classes, bias)
