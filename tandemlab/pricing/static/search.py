"""The globally best static prices of a line of several stations, in few solves.

Offers are solved until ceilings rule out all the others. The answer is proved if the proved ceilings do
that, and confirmed if it takes the presumed ones. An estimate only suggests what to solve next.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from tandemlab.chain.arrays import Floats
from tandemlab.demand.response import listed_prices, simple_price
from tandemlab.errors import ConvergenceError
from tandemlab.model.line import Line
from tandemlab.pricing.static import price_sets
from tandemlab.pricing.static.candidates import Candidates
from tandemlab.pricing.static.ceilings import Ceiling
from tandemlab.pricing.static.estimate import Estimate
from tandemlab.pricing.static.peaks import best_choice
from tandemlab.pricing.static.probes import Probe, Prober, lone_probe
from tandemlab.solvers.job import Job

Prices = tuple[float, ...]

# Up to this many listed offers are all solved or ruled out by proof.
FEW_OFFERS = 40
# A losing offer's solve stops once its bracket is this share of its deficit: for a ceiling, and for a slope.
ROUGHLY, FINELY = 0.1, 1e-4
# Slopes lose two digits, so the prices are good to 100 × tol if their probes are good to tol / 100.
SLOPE_LOSS = 100
# Chords widen the brackets that they go through, so a ceiling comes no closer than this many of those.
CHORD_LOSS = 4
# The ceiling in a cell rests on this many solves.
CHORD_ENDS = 4
# A cell is split no nearer to its end than this share, so that it shrinks.
MARGIN = 0.15
# The estimate is followed at most this many times in a row, and only while it keeps half of its promise.
TRUST = 3
# The estimate's peak is solved at most this many times, while brackets are too wide to lead there.
POLISHES = 4
# Several sharp peaks take about a hundred solves.
MOST_SOLVES = 500


class StaticSearch:
    """Collective. `simple` is solved at once, and `best` goes on from it."""

    def __init__(self, line: Line, job: Job, task: str) -> None:
        self._classes, self._job = line.customers, job
        self._prober = Prober(line, job, task)
        self._traits, self.method = self._prober.traits, self._prober.method.name
        self.assumed = self._traits.assumed
        self._menus = [listed_prices(customers) for customers in line.customers]
        self._continuous = any(menu is None for menu in self._menus)
        self._dense = math.prod(math.inf if menu is None else menu.size for menu in self._menus) > FEW_OFFERS
        self._solved: dict[Prices, Probe] = {}
        self._off_curve = price_sets.offers(self._classes, np.zeros((0, len(self._classes))))
        self._stops_early = True
        self._rough: set[Prices] = set()
        """The offers whose solves may have stopped early."""
        prices = tuple(simple_price(customers) for customers in line.customers)
        self._solve(prices)
        self.simple = prices, self._solved[prices]

    def best(self) -> tuple[Prices, Probe, bool]:
        """The best prices, the highest on a tie, and whether they are proved to be."""
        traits, (prices, simple) = self._traits, self.simple
        if not traits.empty_join:
            pairs = zip(prices, self._menus, strict=True)
            return tuple(price if menu is None else float(menu[-1]) for price, menu in pairs), simple, True
        most = simple.revenue * traits.most_join - traits.least_cost
        if self._continuous and simple.revenue and most - simple.low <= self._tol() * abs(most):
            return prices, simple, True
        candidates = Candidates(self._classes, traits.crowding_hurts)
        if grids := price_sets.grids_off_the_curve(self._classes, traits.crowding_hurts):
            self._off_curve = price_sets.frontier(
                self._classes, grids, traits.crowding_hurts, price_sets.BANDS
            )
        if self._dense:
            self._narrow_down(candidates, self._contenders)
        if self._continuous:
            prices = self._polish(candidates)
        else:
            self._narrow_down(candidates, self._last_few)
            floor = self._floor()
            prices = max(prices for prices, probe in self._solved.items() if probe.high >= floor)
        proved = candidates.stay_below(self._ceiling(), self._floor() + 2 * self._slack())
        return prices, self._solved[prices], self._job.team.broadcast(proved)

    def _tol(self) -> float:
        return self._job.settings.tol / (SLOPE_LOSS if self._dense else 1)

    def _leader(self) -> Prices:
        return max(self._solved, key=lambda prices: self._solved[prices].low)

    def _floor(self) -> float:
        """A gain that some prices are known to reach."""
        return max((probe.low for probe in self._solved.values()), default=-math.inf)

    def _slack(self) -> float:
        """Half of what other prices may gain beyond the floor."""
        leader = self._solved[self._leader()]
        return max(self._job.settings.tol * abs(leader.gain) / 2, CHORD_LOSS * leader.width)

    def _ceiling(self) -> Ceiling:
        return Ceiling(self._traits, list(self._solved.values()))

    def _estimate(self) -> Estimate | None:
        probes = sorted([lone_probe(self._traits, 0.0, 0.0), *self._solved.values()])
        return Estimate(probes, self._traits) if probes[-1].rate else None

    def _solve(self, prices: Prices) -> None:
        floor, precision = self._floor(), (FINELY if self._dense else ROUGHLY) * self._stops_early
        if len(self._solved) == MOST_SOLVES:
            raise ConvergenceError(
                f"the best static price did not settle in {MOST_SOLVES} solves; give a menu or a larger tol"
            )
        offer = price_sets.offers(self._classes, np.array([prices]))
        rate, revenue = self._job.team.broadcast((float(offer.rate[0]), float(offer.revenue[0])))
        self._solved[prices] = probe = self._prober.probe(
            rate, revenue, self._tol(), lambda low, high: high - low < precision * (floor - high)
        )
        self._rough.discard(prices)
        if self._stops_early and not probe.exact and probe.width > self._tol() * abs(probe.gain):
            self._rough.add(prices)

    def _narrow_down(
        self, candidates: Candidates, rivals: Callable[[price_sets.Offers, Ceiling], Floats]
    ) -> None:
        """Solve offers while there are `rivals`, which gives ceilings: −inf for those that need no solve."""
        trust = TRUST
        while True:
            ceiling, floor = self._ceiling(), self._floor()
            offers = self._unsolved(candidates.sample(ceiling, floor).joined(self._off_curve))
            most = rivals(offers, ceiling)
            if blurred := self._job.team.broadcast(self._blurred(offers, most)):
                self._stops_early = False
                self._solve(blurred)
                continue
            choice = self._choose(offers, most, ceiling, trust > 0)
            if (choice := self._job.team.broadcast(choice)) is None:
                return
            prices, promise = choice
            self._solve(prices)
            if not promise:
                trust = TRUST
            elif self._floor() - floor >= promise / 2:
                trust -= 1
            else:
                trust = 0

    def _blurred(self, offers: price_sets.Offers, most: Floats) -> Prices | None:
        """A solved offer whose wide bracket may be all that keeps the strongest rival in the running.

        With several classes an offer can lose by far, and so be solved roughly, at the very rate of the best.
        """
        if len(self._classes) == 1 or not self._dense or not (most > -np.inf).any():
            return None
        rate, lead = offers.rate[most.argmax()], most.max() - self._floor()
        nearest = sorted(self._solved, key=lambda prices: abs(self._solved[prices].rate - rate))[:CHORD_ENDS]
        wide = (p for p in nearest if p in self._rough and CHORD_LOSS * self._solved[p].width > lead)
        return next(wide, None)

    def _unsolved(self, offers: price_sets.Offers) -> price_sets.Offers:
        fresh = np.ones(offers.rate.size, bool)
        for prices in self._solved:
            fresh &= (offers.prices != prices).any(axis=1)
        return offers.take(fresh)

    def _contenders(self, offers: price_sets.Offers, ceiling: Ceiling) -> Floats:
        bound = ceiling.proved if self._traits.provable else ceiling.presumed
        most = bound(offers.rate, offers.revenue)
        return np.where(most > self._floor() + self._slack(), most, -np.inf)

    def _last_few(self, offers: price_sets.Offers, ceiling: Ceiling) -> Floats:
        most = ceiling.proved(offers.rate, offers.revenue)
        return most if most.size <= FEW_OFFERS else np.full(most.size, -np.inf)

    def _choose(
        self, offers: price_sets.Offers, most: Floats, ceiling: Ceiling, trusting: bool
    ) -> tuple[Prices, float] | None:
        """The offer to solve next, and what the estimate promises that it adds to the floor."""
        live = most > -np.inf
        if not live.any():
            return None
        if trusting and (estimate := self._estimate()):
            promise = np.fmin(estimate.over(offers.rate, offers.revenue)[0], most) - self._floor()
            if promise.max() > self._slack():
                return tuple(offers.prices[promise.argmax()].tolist()), float(promise.max())
        # Otherwise the cell with the highest ceiling is split amid its rivals, but not at its very edge.
        # The last cell has no end, and is given one.
        cells = ceiling.cell(offers.rate)
        cell = cells[most.argmax()]
        rivals, peers = offers.rate[live & (cells == cell)], offers.take(cells == cell)
        target = rivals.max()
        if cell + 1 < ceiling.rates.size:
            low, high = ceiling.rates[cell : cell + 2]
            margin = MARGIN * (high - low)
            target = np.clip((rivals.min() + rivals.max()) / 2, low + margin, high - margin)
        return tuple(peers.prices[np.abs(peers.rate - target).argmin()].tolist()), 0.0

    def _polish(self, candidates: Candidates) -> Prices:
        """Gains are flat at a peak, so the estimate's slope places it better than they do."""
        prices, tol = self._leader(), self._job.settings.tol
        for _ in range(POLISHES):
            if (estimate := self._estimate()) is None:
                break
            choice = best_choice(estimate.as_judge(), self._classes)
            assert choice is not None
            prices = self._job.team.broadcast(choice.prices)
            if prices in self._solved:
                break
            self._solve(prices)
            self._narrow_down(candidates, self._contenders)
            # Wide brackets end the narrowing early, so that estimate came from probes far from the peak.
            found = self._solved[prices]
            if not found.gain_offset or found.width <= tol * abs(found.gain):
                break
        return prices if self._solved[prices].high >= self._floor() else self._leader()
