"""The best static prices where the gain is cheap to find: from a closed form, or from an estimate.

The gain at a band's lowest rate is the ceiling that rules its candidates out. In the cells that are left,
the first-order condition places the peaks.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from tandemlab.chain.arrays import Floats
from tandemlab.demand.customers import Customers
from tandemlab.demand.peaks import price_grid
from tandemlab.demand.response import best_prices, listed_prices
from tandemlab.errors import ConvergenceError
from tandemlab.pricing.static import price_sets as sets
from tandemlab.pricing.static.candidates import Candidates

# Gains that contradict their slopes by this many times their round-off show a peak between them.
_CLEARLY = 1e4
# One cell of the grid is searched for at most this many peaks.
_PEAKS_PER_CELL = 4
# Prices off the curve are improved until none moves by this share; Newton's steps make it a few rounds.
_SETTLED, _ROUNDS = 1e-9, 100


class Earnings(NamedTuple):
    """The gain above the empty line's, its round-off, and what one more unit of rate costs."""

    gain: float
    slack: float
    cost: float


class Choice(NamedTuple):
    """Prices by class. If not `attained`, they lie next to an unstable price that the gain rises toward."""

    prices: tuple[float, ...]
    earnings: Earnings
    attained: bool = True


UNSTABLE = Earnings(-math.inf, 0.0, math.inf)


class Judge(NamedTuple):
    """The `earnings` of a total rate and revenue.

    Unless `crowding_hurts`, `ceiling` gives the most that a revenue gains between a least and a most rate.
    """

    earnings: Callable[[float, float], Earnings]
    crowding_hurts: bool
    ceiling: Callable[[float, float, float], float]

    def most(self, least_rate: float, most_rate: float, revenue: float) -> float:
        found = self.earnings(least_rate, revenue)
        if self.crowding_hurts or found is UNSTABLE:
            return found.gain + found.slack
        return self.ceiling(least_rate, most_rate, revenue)


def best_choice(judge: Judge, classes: Sequence[Customers]) -> Choice | None:
    """None if all prices are unstable."""
    best = _best_of(Candidates(classes, judge.crowding_hurts), judge)
    if (grids := sets.grids_off_the_curve(classes, judge.crowding_hurts)) is None:
        return best
    sampled = _best_of(Candidates(classes, judge.crowding_hurts, grids, sets.BANDS), judge)
    return _highest([_climb(classes, judge, start) for start in (best, sampled) if start is not None])


def _best_of(live: Candidates, judge: Judge) -> Choice | None:
    """Of the local maxima that the ceilings cannot rule out."""
    curve, listed, last = live.curve, live.listed, live.curve.grid.size - 1

    def choice(offer: int, point: sets.Offers) -> Choice:
        rate, revenue = listed.rate[offer] + point.rate[0], listed.revenue[offer] + point.revenue[0]
        prices = np.append(listed.prices[offer], point.prices[0])[live.order]
        return Choice(tuple(prices.tolist()), judge.earnings(float(rate), float(revenue)))

    @cache
    def at(offer: int, parameter: float) -> Choice:
        return choice(offer, curve.offers(np.array([parameter])))

    def falling(offer: int, parameter: float) -> bool:
        cost = at(offer, parameter).earnings.cost
        return cost < math.inf and curve.marginal(parameter) >= cost

    def holds_peak(offer: int, low: float, high: float) -> bool:
        """The slopes at the ends may show it. Behind a cliff only the gains do."""
        left, right = at(offer, low).earnings, at(offer, high).earnings
        rise, noise = right.gain - left.gain, _CLEARLY * (left.slack + right.slack)
        if falling(offer, low):
            return rise > noise
        return falling(offer, high) or rise < -noise

    def within(offer: int, near: int, far: int) -> list[Choice]:
        low, high = float(curve.grid[near]), float(curve.grid[far])
        if not curve.classes:
            return [at(offer, low)]
        found = [at(offer, low)] if near == 0 and falling(offer, low) else []
        parts = [(low, high)] if holds_peak(offer, low, high) else []
        while parts:
            left, right = parts.pop()
            if left < (middle := left + (right - left) / 2) < right:
                halves = [half for half in ((left, middle), (middle, right)) if holds_peak(offer, *half)]
                parts += halves[: max(_PEAKS_PER_CELL - len(found) - len(parts), 1)]
            else:
                found.append(at(offer, right)._replace(attained=at(offer, left).earnings is not UNSTABLE))
        if far == last and not falling(offer, high):
            # Next to nobody buys from here on, so the cost no longer moves.
            prices = [[float(best_prices(c, at(offer, high).earnings.cost)) for c in curve.classes]]
            found.append(choice(offer, sets.offers(curve.classes, np.array(prices))))
        return found

    seen = _narrow(live, judge, lambda k: at(int(live.offer[k]), float(curve.grid[int(live.spans[k, 1])])))
    cells = zip(live.offer.tolist(), live.spans.astype(int).tolist(), strict=True)
    peaks = [peak for offer, span in cells for peak in within(offer, *span)]
    # A grid point beside a peak would take the tie from it, so it counts only if it beats every peak.
    if all(peak.earnings.gain < seen.earnings.gain - seen.earnings.slack for peak in peaks):
        peaks.append(seen)
    return _highest([peak for peak in peaks if peak.earnings is not UNSTABLE])


def _narrow(live: Candidates, judge: Judge, far_end: Callable[[int], Choice]) -> Choice:
    """Rule candidates out, until each that is left is one cell with its own ceiling. Gives the best seen."""
    seen, bands = Choice((), UNSTABLE), 2
    while count := live.offer.size:
        (rate, revenue), top_rate, most = live.extremes(), live.totals()[0][:, 0], np.empty(count)
        for band in np.array_split(rate.argsort(), min(bands, count)):
            most[band] = judge.most(
                float(rate[band[0]]), float(top_rate[band].max()), float(revenue[band].max())
            )
            seen = max(seen, far_end(band[revenue[band].argmax()]), key=lambda choice: choice.earnings.gain)
        live.keep((most > -math.inf) & (most >= seen.earnings.gain - seen.earnings.slack))
        kept = live.offer.size
        if not live.halve(np.diff(live.spans)[:, 0] > 1) and bands >= count:
            break
        if 2 * kept > count:
            bands *= 2
    return seen


def _highest(choices: Sequence[Choice]) -> Choice | None:
    """Of the equally good choices, the highest prices, in the order of the classes."""
    if not choices:
        return None
    best = max(choice.earnings for choice in choices)
    tied = [choice for choice in choices if choice.earnings.gain >= best.gain - best.slack]
    return max(tied, key=lambda choice: (choice.attained, choice.prices))


def _climb(classes: Sequence[Customers], judge: Judge, best: Choice) -> Choice:
    """Give each class in turn its best price against the others', with joint Newton steps between rounds."""
    menus = [listed_prices(customers) for customers in classes]
    free = [i for i, menu in enumerate(menus) if menu is None]
    for _ in range(_ROUNDS):
        before, attained = best.prices, True
        for i, menu in enumerate(menus):
            held = [menu if j == i else np.array([price]) for j, price in enumerate(best.prices)]
            best = _best_of(Candidates(classes, judge.crowding_hurts, held), judge) or best
            attained &= best.attained
        if not attained or np.allclose(best.prices, before, rtol=_SETTLED, atol=0):
            return best._replace(attained=attained)
        best = _newton(classes, judge, free, best)
    raise ConvergenceError(f"the classes' static prices did not settle in {_ROUNDS} rounds; give menus")


def _newton(classes: Sequence[Customers], judge: Judge, free: Sequence[int], start: Choice) -> Choice:
    """Solve the first-order conditions of the classes inside their range; keep the result if no worse."""
    from scipy.optimize import root

    grids = {i: price_grid(classes[i].reservation_price).prices for i in free}
    inside = [i for i in free if grids[i][0] < start.prices[i] < grids[i][-1]]

    def moved(factors: Floats) -> Choice:
        prices = np.array(start.prices)
        prices[inside] *= np.clip(np.nan_to_num(factors), 0.5, 2)
        offer = sets.offers(classes, prices[None])
        return Choice(tuple(prices.tolist()), judge.earnings(float(offer.rate[0]), float(offer.revenue[0])))

    def excess(factors: Floats) -> list[float]:
        prices, result, _ = moved(factors)
        return [(sets.marginal_revenue(classes[i], prices[i]) - result.cost) / prices[i] for i in inside]

    trial = moved(root(excess, np.ones(len(inside)), tol=_SETTLED**1.5).x) if inside else start
    return trial if trial.earnings.gain >= start.earnings.gain - start.earnings.slack else start
