"""Is one price enough? The dynamic, static and simple policies side by side."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any

from tandemlab.analytic.one_station.birth_death import BirthDeath
from tandemlab.analytic.one_station.static import static_measures
from tandemlab.lines.size import has_closed_form
from tandemlab.model.line import Line
from tandemlab.model.prices import quoted_prices, total_demand
from tandemlab.pricing.evaluation import measure
from tandemlab.pricing.rule.search import best_card
from tandemlab.pricing.static.optimum import Quote, quote, simple_prices
from tandemlab.pricing.static.search import StaticSearch
from tandemlab.results.gaps import gap, gap_digits
from tandemlab.results.types import (
    Comparison,
    DynamicGain,
    Optimum,
    RuleGain,
    StaticGain,
    as_price,
    statistics,
)
from tandemlab.solvers.job import Job
from tandemlab.solvers.journal import Kind

# A gap that is known only to be below this does not show that one price is enough.
COARSE = 1e-3
CURRENT_PRICE = Kind("current_price", Quote)


def comparison(
    line: Line,
    job: Job,
    dynamic_optimum: Callable[[Line, Job], Optimum],
    price: object = None,
    rule: bool = False,
) -> Comparison:
    """Collective. A checkpoint keeps the arrays of one solve only, so the dynamic one comes late.

    A card is fitted to it. A job that resumes among the cards goes on with those, and then repeats it.
    """
    today = None if price is None else quoted_prices(line, price)
    earned_today = None if today is None else _current(line, job, today)
    simple, static = _static_quotes(line, job)
    dynamic = cache(lambda: dynamic_optimum(line, job))
    card = best_card(line, job, static, dynamic) if rule else None
    best, prices = dynamic(), simple_prices(line)
    upper = math.fsum(price * float(c.demand(price)) for c, price in zip(line.customers, prices, strict=True))
    low, high = best.gain_bounds
    # The order of the true gains is a theorem, so moving an estimate into it only brings it closer.
    gain = min(max(best.gain, card.trial.gain if card else static.gain), high, upper)

    def relative(width: float) -> float | None:
        return max(job.settings.tol, (width + static.width) / abs(gain)) if gain else None

    # A gain by elimination is exact for its prices, so a gap to it is real however wide the bracket.
    exact = best.gain_by_elimination
    least_gap = relative(0 if exact else high - low)

    def gap_of(earned: float) -> float | None:
        if least_gap is None:
            return None
        gap = (gain - earned) / abs(gain)
        return gap if abs(gap) >= least_gap else 0.0

    def entry(found: Quote, most: float) -> StaticGain:
        earned = min(found.gain, most)
        bounds = found.bounds and (min(found.bounds[0], earned), found.bounds[1])
        return StaticGain(as_price(found.prices), earned, gap_of(earned), bounds, found.optimality)

    one_price = entry(static, gain)
    ignoring = entry(simple, min(static.gain, gain)) if simple else StaticGain(as_price(prices), None, None)
    resolution = relative(min(high, upper) - gain) if exact and not one_price.gap else least_gap
    extras: dict[str, Any] = {"warnings": best.warnings}
    if today:
        extras["current"] = (
            entry(earned_today, math.inf) if earned_today else StaticGain(as_price(today), None, None)
        )
    if card:
        trial = card.trial
        extras["rule"] = RuleGain(
            trial.gain, gap_of(trial.gain), trial.bounds, card.share, **trial.card.to_rule()
        )
        extras["warnings"] = tuple(dict.fromkeys(best.warnings + trial.warnings))
    return Comparison(
        upper_bound=upper,
        simple=ignoring,
        static=one_price,
        dynamic=DynamicGain(gain, (min(low, gain), high), best.bracket_of, exact),
        resolution=resolution,
        summary=_summary(gain, one_price, ignoring, resolution, exact),
        policy=best.policy,
        truncated_at=best.truncated_at,
        **extras,
        **statistics(job, line, best.states, best.method),
    )


def _current(line: Line, job: Job, prices: tuple[float, ...]) -> Quote | None:
    """What today's prices earn; None if they make an unbounded queue unstable."""
    if has_closed_form(line):
        station = line.stations[0]
        stable = BirthDeath(station).stable(total_demand(line, prices), station.capacity)
        return Quote.exact(static_measures(line, prices)) if stable else None
    if not (earned := job.journal.get(CURRENT_PRICE)):
        found = measure(line, job, prices, task="today's price")
        low, high = found.gain_bounds or (0.0, 0.0)
        earned = job.journal.put(
            CURRENT_PRICE, Quote(prices, found.gain, high - low, found.method, found.gain_bounds)
        )
    return earned._replace(prices=prices)


def _static_quotes(line: Line, job: Job) -> tuple[Quote | None, Quote]:
    """The simple price, unless it makes an unbounded queue unstable, and the best static price."""
    if not has_closed_form(line):
        search = StaticSearch(line, job, "static price")
        return Quote.simple(search), Quote.best(search)
    station = line.stations[0]
    stable = BirthDeath(station).stable(total_demand(line, simple_prices(line)), station.capacity)
    simple = quote(line, job, "simple", "simple price") if stable else None
    return simple, quote(line, job, "static", "static price")


def _summary(
    gain: float, static: StaticGain, simple: StaticGain, resolution: float | None, at_least: bool
) -> str:
    assert static.gain is not None
    digits = gap_digits(static.gap, resolution)
    extra = f"{'at least ' * at_least}{_figure(gain - static.gain, digits)} per unit of time"
    if resolution is None:
        if static.gain == gain:
            return "Dynamic pricing is worth nothing on this line: the best that any prices do is break even."
        return f"Dynamic pricing breaks even on this line, where the best single price loses {extra}."
    if static.gap:
        worth = f"Dynamic pricing is worth {extra} on this line: the best single price falls short by "
        worth += gap(static.gap, resolution, at_least)
    elif resolution > COARSE:
        worth = f"The worth of dynamic pricing is not resolved here: the gap is {gap(0, resolution)}"
    else:
        worth = f"One price is enough on this line: its gap to dynamic pricing is {gap(0, resolution)}"
    if simple.gap is None:
        return f"{worth}, and the simple price makes the queue unstable."
    if simple.price == static.price or (not simple.gap and resolution <= COARSE):
        return f"{worth}, and the simple price does as well."
    if not simple.gap:
        return f"{worth}, and so is the simple price's."
    verb = "" if static.gap else "falls short "
    return f"{worth}, and the simple price {verb}by {gap(simple.gap, resolution, at_least)}."


def _figure(value: float, digits: int) -> str:
    """Without an exponent for sums that people would write out."""
    rounded = value if digits == 3 else float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 100 <= rounded < 1e15 else f"{rounded:.3g}"
