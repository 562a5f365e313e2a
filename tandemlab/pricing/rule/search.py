"""The search for a card: fit one to the dynamic optimum, solve it, and refit it to its own states.

A fit is right to first order only, so every card is solved, and is kept for its gain alone. The first card
to beat is the best static price.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from tandemlab.analytic.one_station.birth_death import BirthDeath
from tandemlab.analytic.one_station.unbounded import constant_from
from tandemlab.errors import ConvergenceError
from tandemlab.lines.axes import Axes
from tandemlab.lines.card import Card, Rule
from tandemlab.model.line import Line
from tandemlab.model.prices import total_demand
from tandemlab.pricing.dynamic.optimum import dynamic_optimum
from tandemlab.pricing.one_station.evaluation import station_evaluation
from tandemlab.pricing.rule.fit import Fit
from tandemlab.pricing.rule.sample import Sample
from tandemlab.pricing.rule.solves import Trial, dynamic_sample, try_card
from tandemlab.pricing.static.optimum import Quote
from tandemlab.results.types import Optimum
from tandemlab.solvers.job import Job
from tandemlab.solvers.journal import Kind

TASK = "price card"
# Below this many states a solve costs about as much as a fit.
SMALL_STATES = 50_000
# Pairs of a share, and the number of cards that are tried while the best stays below it.
SMALL_EFFORT, LARGE_EFFORT = ((0.995, 3), (0.98, 8)), ((0.98, 2), (0.95, 5))
# An unbounded queue's card is fitted with this many places beyond those of its dynamic prices.
MARGIN = 64


class Found(NamedTuple):
    """The best card, and the dynamic gain that its `share` is measured by."""

    trial: Trial
    share: float | None
    dynamic_gain: float


class CardSearch(NamedTuple):
    """`gap` is what the dynamic `gain` adds to the static one, or 0 if that is not resolved.

    `best` has the fields of a `Trial`. An unbounded queue's cards are fitted at a finite `buffer`.
    """

    gain: float
    gap: float
    warnings: list[str]
    tried: list[Rule]
    next: Rule | None = None
    best: list[Any] | None = None
    buffer: int | None = None


CARD_SEARCH = Kind("card_search", CardSearch)


def best_card(line: Line, job: Job, static: Quote, dynamic: Callable[[], Optimum]) -> Found:
    """Collective. A job that resumes after the first fit does not call `dynamic`."""
    journal = job.journal
    search = journal.get(CARD_SEARCH) or journal.put(CARD_SEARCH, _begin(line, job, static, dynamic()))
    finite = line if search.buffer is None else line.with_buffer(search.buffer)
    large, gap = Axes.of(finite).states >= SMALL_STATES, search.gap
    best = Trial(Card.static(line, static.prices), static.gain, static.bounds)
    if search.best:
        rule, gain, bounds, warnings, method = search.best
        best = Trial(Card.of(rule, line), gain, bounds and tuple(bounds), tuple(warnings), method)
    samples: list[Sample] = []
    while search.next:
        card, tried, following = Card.of(search.next, finite), [*search.tried, search.next], None
        # A card that cannot be solved has no gain to report, and the best so far stands.
        try:
            trial, sample = try_card(finite, job, card, f"{TASK} {len(tried)}")
        except ConvergenceError as error:
            search = search._replace(
                warnings=[*search.warnings, f"the search for a card ended early: {error}"]
            )
        else:
            own = _on_the_queue(line, job, card) if line.unbounded else trial
            if own and own.gain > best.gain + job.settings.tol * abs(best.gain):
                best, search = own, search._replace(best=[own.card.to_rule(), *own[1:]])
            if _goes_on((best.gain - static.gain) / gap, len(tried), large):
                samples.append(sample)
                following = job.team.broadcast(_refitted(finite, card, samples, gap, tried))
        search = journal.put(
            CARD_SEARCH, search._replace(tried=tried, next=following.to_rule() if following else None)
        )
    share = min((best.gain - static.gain) / gap, 1.0) if gap else None
    return Found(best._replace(warnings=(*best.warnings, *search.warnings)), share, search.gain)


def _begin(line: Line, job: Job, static: Quote, best: Optimum) -> CardSearch:
    """With the first card to try, unless dynamic prices add nothing."""
    low, high = best.gain_bounds
    gain = max(best.gain, static.gain)
    resolution = max(
        job.settings.tol * abs(gain), static.width + (0 if best.gain_by_elimination else high - low)
    )
    gap = gain - static.gain if gain - static.gain >= resolution else 0.0
    search = CardSearch(gain, gap, list(best.warnings), [])
    if not gap:
        return search
    if line.unbounded:
        buffer = max(best.truncated_at or 0, constant_from(line)) + MARGIN
        line, search = line.with_buffer(buffer), search._replace(buffer=buffer)
        best = dynamic_optimum(line, job, f"dynamic prices for the {TASK}")
    card = Fit(dynamic_sample(line, job, best), line.customers, line.shape, gap).afresh()
    return search._replace(next=job.team.broadcast(card.to_rule()))


def _goes_on(share: float, tried: int, large: bool) -> bool:
    """The nearer a card is to the dynamic gain, the fewer further cards are worth their solves."""
    return any(share < enough and tried < most for enough, most in (LARGE_EFFORT if large else SMALL_EFFORT))


def _refitted(line: Line, card: Card, samples: list[Sample], gap: float, tried: list[Rule]) -> Card | None:
    """A card that is not among those `tried`, from the states under all of them."""
    fit = Fit(Sample.mixed(samples), line.customers, line.shape, gap)
    for attempt in (partial(fit.improve, card), partial(fit.improve, card, finer=2), fit.afresh):
        if (new := attempt()).to_rule() not in tried:
            return new
    return None


def _on_the_queue(line: Line, job: Job, card: Card) -> Trial | None:
    """What a card earns on an unbounded queue; None if that is unstable."""
    card = card.without_tail()
    prices = card.by_occupancy()
    if not BirthDeath(line.stations[0]).stable(
        total_demand(line, tuple(prices[:, -1])), line.stations[0].capacity
    ):
        return None
    found = station_evaluation(line, job, None, prices)
    return Trial(card, found.gain, found.gain_bounds)
