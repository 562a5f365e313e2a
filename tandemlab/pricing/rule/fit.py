"""The card that earns most on a sample of states.

A card's worth is Σ weight × λ(a) (a − cost) over the states. With a policy's stationary law and bias, a
change in worth is the change in gain, to first order. Least squares gives the first points. Then the bands,
and each station's points, are in turn made the best that they can be while the rest is held.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tandemlab.chain.arrays import Floats, Indices
from tandemlab.demand.customers import Customers
from tandemlab.demand.earnings import best_earnings
from tandemlab.lines.card import Band, Card
from tandemlab.pricing.rule.band_prices import BandPrices
from tandemlab.pricing.rule.runs import best_runs
from tandemlab.pricing.rule.sample import Sample, importance

# What fits one screen: bands for each class, and runs of equal points for each station.
MOST_BANDS, MOST_RUNS = 12, 10
# The totals that matter span about this many points. A larger span is finer, and harder to add up.
SPANS = (12, 30, 75)
# A card must add this share of the static gap for each further row, and this for the next larger span.
ROW_PENALTY, SPAN_PENALTY = 4e-5, 1e-3
# This share of the importance at each end does not count towards the span.
TAIL = 2e-3
# A station's occupancies are fitted in about this many groups, and a class chooses among as many prices.
MOST_GROUPS = 64
# Passes over the stations. Few fits still improve after them.
MOST_PASSES = 8


@dataclass(frozen=True, eq=False)
class _Draft:
    """`points` go by station and group of occupancies. `choices` go by class and total, into the offers."""

    points: tuple[Indices, ...]
    down_points: Indices
    choices: tuple[Indices, ...] = ()
    worth: float = -np.inf


class Fit:
    """`gap` is what dynamic prices add to the best static price, and `shape` counts the occupancies."""

    def __init__(
        self, sample: Sample, classes: Sequence[Customers], shape: Sequence[int], gap: float
    ) -> None:
        self._sample, self._classes, self._gap = sample, classes, gap
        weights, costs = sample.weights, sample.costs
        self._losses = weights * costs
        self._demand = sum((best_earnings(customers, costs)[1] for customers in classes), np.zeros(1))
        mean = float(np.average(self._demand, weights=weights))
        variance = float(np.average((self._demand - mean) ** 2, weights=weights))
        self._importance = importance(weights, self._demand, mean, variance)
        grid = self._grid(costs)
        self._offers = [BandPrices.of(customers, grid, costs, weights) for customers in classes]
        self._group_of = [self._grouped(own, n) for own, n in zip(sample.occupancies, shape, strict=True)]
        self._groups = [group[own] for group, own in zip(self._group_of, sample.occupancies, strict=True)]

    def afresh(self) -> Card:
        """From least squares on the cost, and on the demand that the best prices leave."""
        costs, weights = self._sample.costs, self._sample.weights
        fits = [
            self._least_squares(costs.clip(*self._quantiles(costs, [TAIL / 10, 1 - TAIL / 10])), weights),
            self._least_squares(-self._demand, weights),
        ]
        best, needed = None, -np.inf
        for place, span in enumerate(SPANS):
            starts = [self._with_best_bands(self._whole(*fit, span)) for fit in fits]
            for draft in map(self._improved, starts):
                if (worth := draft.worth - place * SPAN_PENALTY * self._gap) > needed:
                    best, needed = draft, worth
        assert best
        return self._card(best)

    def improve(self, card: Card, finer: int = 1) -> Card:
        """From a card's own points, multiplied by `finer`."""
        firsts = (np.unique(group, return_index=True)[1] for group in self._group_of)
        points = tuple(finer * np.array(own)[first] for own, first in zip(card.points, firsts, strict=True))
        start = _Draft(points, finer * np.array(card.down_points))
        return self._card(self._improved(self._with_best_bands(start)))

    def _quantiles(self, values: Floats | Indices, shares: Sequence[float] | Floats) -> Floats:
        order = values.argsort(kind="stable")
        below = self._importance[order].cumsum()
        places = np.searchsorted(below, np.multiply(shares, below[-1])).clip(0, len(order) - 1)
        return np.asarray(values[order[places]], float)

    def _grid(self, values: Floats | Indices) -> Floats:
        """Close where the states matter, and nowhere far apart."""
        quantiles = self._quantiles(values, np.linspace(TAIL / 10, 1 - TAIL / 10, MOST_GROUPS // 2))
        even = np.linspace(quantiles[0], quantiles[-1], MOST_GROUPS // 2)
        return np.unique([values.min(), *quantiles, *even, values.max()])

    def _grouped(self, occupancies: Indices, length: int) -> Indices:
        """The group of each occupancy. Those that no state of the sample has join the group below."""
        starts = np.unique(occupancies)
        if len(starts) > MOST_GROUPS:
            starts = np.unique(starts[np.searchsorted(starts, self._grid(occupancies))])
        return np.searchsorted(starts[1:], np.arange(length), "right")

    def _least_squares(self, target: Floats, weights: Floats) -> tuple[list[Floats], Floats]:
        """A term for each station and group, and one for each server down, whose sum is near the target."""
        ones = np.ones(len(target))
        blocks = [(group, ones, int(group.max()) + 1) for group in self._groups]
        blocks += [(np.zeros_like(down), down, 1) for down in self._sample.down if down.any()]
        weights = weights / weights.sum()
        weighted = [(index, weights * factor, n) for index, factor, n in blocks]
        normal = np.block(
            [
                [np.bincount(i * m + k, w * f, n * m).reshape(n, m) for k, f, m in blocks]
                for i, w, n in weighted
            ]
        )
        centred = target - weights @ target
        right = np.concatenate([np.bincount(i, w * centred, n) for i, w, n in weighted])
        # The terms are fixed only up to constants, which a slight ridge settles.
        scale = np.sqrt(normal.diagonal())
        terms = np.linalg.solve(normal / scale / scale[:, None] + 1e-9 * np.eye(len(scale)), right / scale)
        parts = np.split(terms / scale, np.cumsum([n for *_, n in blocks]))
        stations, down = len(self._groups), np.zeros(len(self._groups))
        down[self._sample.down.any(axis=1)] = np.concatenate(parts[stations:])
        return parts[:stations], down.clip(0)

    def _whole(self, terms: list[Floats], down: Floats, span: int) -> _Draft:
        by_state = [own[group] for own, group in zip(terms, self._groups, strict=True)]
        low, high = self._quantiles(sum(by_state, down @ self._sample.down), [TAIL, 1 - TAIL])
        unit = (high - low) / span or 1.0
        points = []
        for own, values in zip(terms, by_state, strict=True):
            middle = self._quantiles(values, [0.5])
            rounded = np.rint((own - middle) / unit).clip(-span, span).astype(np.int64)
            points.append(rounded - rounded.min())
        return _Draft(tuple(points), np.rint(down / unit).clip(0, span).astype(np.int64))

    def _totals(self, draft: _Draft) -> Indices:
        own = (points[group] for points, group in zip(draft.points, self._groups, strict=True))
        return np.asarray(sum(own, draft.down_points @ self._sample.down))

    def _sums(self, rows: Indices | int, totals: Indices) -> tuple[Floats, Floats]:
        """The weights, and the weighted costs, by row and total."""
        shape = int(np.max(rows)) + 1, int(totals.max()) + 1
        index, size = rows * shape[1] + totals, shape[0] * shape[1]
        weights, losses = (
            np.bincount(index, v, size).reshape(shape) for v in (self._sample.weights, self._losses)
        )
        return np.asarray(weights, float), np.asarray(losses, float)

    def _with_best_bands(self, draft: _Draft) -> _Draft:
        (weights,), (losses,) = self._sums(0, self._totals(draft))
        penalty, choices, worth = ROW_PENALTY * self._gap, [], 0.0
        for offers in self._offers:
            values = np.outer(weights, offers.revenues) - np.outer(losses, offers.demands)
            choices.append(best_runs(values, MOST_BANDS, penalty))
            worth += values[np.arange(len(values)), choices[-1]].sum()
        rows = sum(np.count_nonzero(np.diff(steps)) for steps in (*choices, *draft.points))
        return replace(draft, choices=tuple(choices), worth=worth - penalty * rows)

    def _worth_by_points(self, draft: _Draft, rows: Indices, rest: Indices, added: Indices) -> Floats:
        """The worth of each row's states, if each of `added` goes on top of the `rest` of their total."""
        least = rest.min()
        weights, losses = self._sums(rows, rest - least)
        totals = np.add.outer(least + np.arange(weights.shape[1]), added)
        pairs = list(zip(self._offers, draft.choices, strict=True))
        revenue = np.sum([offers.revenues[chosen] for offers, chosen in pairs], axis=0)
        demand = np.sum([offers.demands[chosen] for offers, chosen in pairs], axis=0)
        return np.asarray(
            weights @ revenue.take(totals, mode="clip") - losses @ demand.take(totals, mode="clip")
        )

    def _with_best_points(self, draft: _Draft) -> _Draft:
        points, down_points, totals = list(draft.points), draft.down_points.copy(), self._totals(draft)
        reach = len(draft.choices[0]) // 10 + 2
        for j, (group, down) in enumerate(zip(self._groups, self._sample.down, strict=True)):
            totals -= points[j][group]
            tried = np.arange(-reach, points[j].max() + reach + 1)
            values = self._worth_by_points(draft, group, totals, tried)
            # Beyond the last band more points change nothing. Ties go to the fewest.
            values -= 1e-6 * ROW_PENALTY * self._gap * np.abs(tried)
            points[j] = tried[best_runs(values, MOST_RUNS, ROW_PENALTY * self._gap)]
            totals += points[j][group]
            if down.any():
                totals -= down_points[j] * down
                tried, servers = np.arange(down_points[j] + reach + 1), np.arange(down.max() + 1)[:, None]
                values = self._worth_by_points(draft, down, totals, np.arange(servers.max() * tried[-1] + 1))
                down_points[j] = values[servers, servers * tried].sum(axis=0).argmax()
                totals += down_points[j] * down
        return _Draft(tuple(own - own.min() for own in points), down_points)

    def _improved(self, draft: _Draft) -> _Draft:
        """The first pass is always kept, since it brings the runs down to their limit."""
        best = self._with_best_bands(self._with_best_points(draft))
        for _ in range(MOST_PASSES):
            draft = self._with_best_bands(self._with_best_points(best))
            if draft.worth < best.worth + ROW_PENALTY * self._gap:
                break
            best = draft
        return best

    def _card(self, draft: _Draft) -> Card:
        points = (tuple(own[group].tolist()) for own, group in zip(draft.points, self._group_of, strict=True))
        bands = (
            tuple(
                Band(int(t), float(offers.prices[chosen[t]]))
                for t in np.flatnonzero(np.diff(chosen, prepend=-1))
            )
            for offers, chosen in zip(self._offers, draft.choices, strict=True)
        )
        return Card(tuple(points), tuple(draft.down_points.tolist()), tuple(bands))
