"""The Bellman operator of a line: T = Q_services h − holding costs + what the best prices earn.

One more customer costs Δ(s) = h(s) − h(s + arrival). She joins with probability p and stays to pay with
probability w, so a class adds p w Φ(Δ / w) to T.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from tandemlab import _kernels
from tandemlab._kernels import Pieces
from tandemlab.chain.arrays import CACHED_ENTRIES, Floats, Precision, Reals, extent
from tandemlab.chain.box import Box
from tandemlab.chain.events import Event
from tandemlab.chain.local import LocalChain, Move
from tandemlab.chain.row_rates import RowRates
from tandemlab.demand.customers import Customers
from tandemlab.demand.earnings import best_earnings, menu_pieces, table_pieces
from tandemlab.demand.response import best_prices, menu_envelope
from tandemlab.lines.axes import Axes
from tandemlab.lines.rates import LineRates
from tandemlab.solvers.problem import Vectors

# Exact prices are found in every step only on lines so small that a table would cost more.
TABULATE_ABOVE = 10_000


class Bellman:
    """The operator that policy iteration takes.

    The flat box is a stack of planes, and an arrival moves a state to the next plane.
    """

    def __init__(self, rates: LineRates, classes: Sequence[Customers], box: Box) -> None:
        self._box, self._classes, self._rates, self._axes = box, classes, rates, rates.axes
        services, arrival = [Move(event) for event in rates.services], rates.arrival(1.0)
        self._services = LocalChain(box, services)
        self._arrival = Event(1.0, arrival.shift)
        self._open(np.float64)
        cells, split = rates.axes.cells(box.padded), arrival.shift.index(1) + 1
        self._join = RowRates.of(arrival, box.shape, [box.indices(axis) for axis in range(box.axes)], split)
        # No arrival leaves the last plane.
        self._joining = np.append(self._join.weights[:-1], 0.0)
        self._stay = np.broadcast_to(
            rates.staying(cells), (*box.layout[:split], *[1] * (box.axes - split))
        ).ravel()
        self._holding = _holding_rewards(rates, box)
        self._exact_terms: tuple[Floats, Floats] | None = None
        self._menus = [menu_envelope(customers) for customers in classes]
        self._sharp = [menu_pieces(menu) if menu else None for menu in self._menus]
        self._exact = all(self._menus) or math.prod(box.shape) <= TABULATE_ABOVE
        """Whether continuous prices are found exactly, as a certificate needs, and not from a table."""
        self.has_choices = any(not menu or len(menu.switches) for menu in self._menus)
        revenue, self._demand = np.sum([best_earnings(c, np.zeros(1)) for c in classes], axis=(0, 2)).tolist()
        self.reward_scale = revenue + sum(float(table.max()) for table in rates.holding)

    @staticmethod
    def vectors(axes: Axes, classes: Sequence[Customers]) -> Vectors:
        """The certificate of continuous prices takes two, and holding costs by state one. Prices are read."""
        continuous = not all(map(menu_envelope, classes))
        return Vectors(kept=2 * continuous + axes.after_service, rates=1, reading=2 * len(classes))

    def _open(self, precision: Precision) -> None:
        self._arrivals = self._box.vector(0, precision)
        self.chain = LocalChain(
            self._box, [Move(self._arrival, self._arrivals), *self._services.moves], precision
        )

    def rate_range(self) -> tuple[float, float]:
        least, most = self._services.rate_range()
        return min(least, self._demand or least), max(most, sum(c.arrival_rate for c in self._classes))

    def set_precision(self, precision: Precision) -> None:
        if precision is not self.chain.precision:
            self._open(precision)

    def bracket(self, bias: Floats) -> tuple[float, float]:
        self._box.exchange(bias)
        self._exact_terms = None  # frees the last ones first
        if self._exact and not all(self._menus):
            self._exact_terms = self._exact_earnings(bias)
        return self._box.team.span(*self._evaluate(bias, self._sharp))

    def make_exact(self) -> bool:
        was_exact, self._exact = self._exact, True
        return not was_exact

    def improve(self, bias: Floats, slack: float, residual: Reals | None, centre: float, unit: float) -> None:
        ramped = [menu_pieces(menu, slack / len(self._menus)) if menu else None for menu in self._menus]
        demands = self._exact_terms[1] if self._exact_terms else None
        self._evaluate(
            bias,
            ramped,
            demands=demands,
            residual=residual,
            centre=centre,
            unit=unit,
            arrivals=self._arrivals,
        )
        self._box.exchange(self._arrivals)

    def follow(self, bias: Floats) -> Floats:
        box, rewards = self._box, self._box.vector()
        self.set_precision(np.float64)
        self._arrivals.fill(0)
        for customers in self._classes:
            for where, stay, costs in self._costs(bias):
                prices = best_prices(customers, costs)
                joining = customers.demand(prices) * self._join.between(where.start, where.stop)
                self._arrivals[where] += joining
                rewards[where] += joining * stay * prices
        for cost in self._rates.holding_costs(self._axes.cells(box.padded)):
            box.grid(rewards)[...] -= cost
        return rewards

    def _evaluate(self, bias: Floats, menus: Sequence[Pieces | None], **outputs: Any) -> tuple[float, float]:
        """This rank's range of T."""
        join, exact = self._join, self._exact_terms
        pieces = [
            menu or table_pieces(customers)
            for customers, menu in zip(self._classes, menus, strict=True)
            if menu or not exact
        ]
        arrays: dict[str, Any] = self._holding | ({"rewards": exact[0]} if exact else {}) | outputs
        with self._box.team.watch("kernels"):
            return _kernels.bellman(
                self._services.outward,
                bias,
                envelopes=pieces,
                planes=(join.length, self._joining, self._stay, join.origins, join.profiles),
                **arrays,
            )

    def _costs(self, bias: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        """Chunks of all planes but the last: where each lies, and w and Δ / w there.

        The bias may hold decimals.
        """
        stride = self._join.length
        end = self._box.size - stride
        for start in range(0, end, CACHED_ENTRIES):
            stop = min(start + CACHED_ENTRIES, end)
            # Only a lone station has reneging, and its planes are single states.
            stay = self._stay[start:stop] if stride == 1 else np.ones(1)
            drops = np.asarray(bias[start:stop] - bias[start + stride : stop + stride], float)
            yield slice(start, stop), stay, drops / stay

    def _exact_earnings(self, bias: Floats) -> tuple[Floats, Floats]:
        """Of the classes without a menu: the rewards with their earnings, and their demand."""
        values, arrivals = self._box.vector(), self._box.vector()
        if "rewards" in self._holding:
            values += self._holding["rewards"]
        for customers, menu in zip(self._classes, self._menus, strict=True):
            for where, stay, costs in () if menu else self._costs(bias):
                earnings, demands = best_earnings(customers, costs)
                join = self._join.between(where.start, where.stop)
                values[where] += earnings * (join * stay)
                arrivals[where] += demands * join
        return values, arrivals

    def prices(self, bias: Floats) -> Floats:
        """The best prices in the owned states: shape (classes, *region), NaN where none is quoted."""
        box, self._exact_terms = self._box, None
        box.exchange(bias)
        prices = np.empty((len(self._classes), box.size))
        for customers, row in zip(self._classes, prices, strict=True):
            for where, _, costs in self._costs(bias):
                row[where] = best_prices(customers, costs)
        if box.layout != extent(box.region):
            prices = np.stack([box.owned(row) for row in prices])
        prices = prices.reshape(-1, *extent(box.region))
        np.copyto(prices, np.nan, where=~self._axes.quoting(self._axes.cells(box.region)))
        return prices


def _holding_rewards(rates: LineRates, box: Box) -> dict[str, Floats]:
    """Less the holding costs: by row, by column, and by state only where a station's depend on both."""
    counts, split, cells = extent(box.region), box.row_axis, rates.axes.cells(box.region)
    rows, columns = np.zeros(counts[:split] + (1,) * (box.axes - split)), np.zeros(counts[split:])
    terms: dict[str, Floats] = {}
    for station, table in enumerate(rates.holding):
        if table.any():
            cost = np.array(table[rates.axes.occupancy(cells, station)], ndmin=box.axes)
            if math.prod(cost.shape[split:]) == 1:
                rows -= cost
                terms["row_rewards"] = rows.ravel()
            elif math.prod(cost.shape[:split]) == 1:
                columns -= cost.reshape(cost.shape[split:])
                terms["column_rewards"] = columns.ravel()
            else:
                box.owned(terms.setdefault("rewards", box.vector()))[...] -= cost
    return terms
