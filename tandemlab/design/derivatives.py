"""The objective's derivative by every rate, from one stationary law π and one bias h.

For a rate θ it is π (∂r/∂θ + (∂Q/∂θ) h). At an optimum that holds with the prices fixed. Everything here is
θ times the derivative, called a *slope*: the slopes have the objective's unit, and they sum to it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from tandemlab.analytic.one_station.unbounded import constant_from
from tandemlab.chain.arrays import Floats
from tandemlab.chain.events import Event
from tandemlab.chain.local import LocalChain
from tandemlab.design.objective import Objective, Value, solve_objective, solve_on_box
from tandemlab.design.throughput import SaturatedChain
from tandemlab.errors import ConvergenceError, InputError
from tandemlab.lines.axes import Axes
from tandemlab.lines.emptying import slowest_stage
from tandemlab.lines.measures import mean
from tandemlab.lines.parameters import RENEGING, SERVICE, events_by_rate
from tandemlab.lines.prices import Sales
from tandemlab.lines.rates import LineRates
from tandemlab.lines.size import without_needless_phases
from tandemlab.model.line import Line
from tandemlab.pricing.dynamic.responses import Responses
from tandemlab.pricing.problems import PricedChain, line_problem
from tandemlab.solvers.bracket import Outcome
from tandemlab.solvers.iterate import Iterate
from tandemlab.solvers.job import DEFAULT_TOL, Job
from tandemlab.solvers.problem import Want
from tandemlab.solvers.solve import Part, solve
from tandemlab.solvers.stationary import LOOSEST_TARGET, ROUND_OFF

ARRIVAL, HOLDING = "arrival_rate", "holding_cost"
TASK = "derivatives"

# The estimates of error are multiplied by this.
SAFETY = 5
# Where prices in doubt carry more than this share of the rewards, the bias is solved again to FINE_TOL.
DOUBT, FINE_TOL = 1e-5, 1e-11
# Slopes with an error above this share of the rewards are no answer.
WIDEST_ERROR = 1e-2
# A lone station with more places than this is cut short, where it is full with at most this probability.
LONGEST_QUEUE, NEGLIGIBLE = 2**20, 1e-16


@dataclass(frozen=True)
class Slopes:
    by: dict[tuple[str, int], float]
    """By the kind of rate, and the station or class."""
    error: float
    """An estimate of the greatest error in any of them."""
    scale: float
    """The mean size of the rewards and costs."""
    full: float
    """The probability that the first station has no room."""
    doubt: float = 0.0
    """The revenue that depends on which way near-ties between prices are broken."""
    margin: float = 0.0
    """How far the bias leaves the cost of one more customer in doubt."""
    tied: bool = False
    """Whether best prices tie, so that the gain has a kink. `error` then spans both of its sides."""


def derivatives(line: Line, objective: Objective, job: Job) -> tuple[Value, Slopes]:
    """Collective."""
    if objective.saturated:
        return _solved(line, objective, job, TASK)
    if len(line.stations) == 1 and line.stations[0].buffer > LONGEST_QUEUE:
        return _of_long_queue(line, objective, job)
    return _solved(line if objective.dynamic else without_needless_phases(line), objective, job, TASK)


def _of_long_queue(line: Line, objective: Objective, job: Job) -> tuple[Value, Slopes]:
    """From a shorter queue that is as good as never full, and earns the same."""
    value, buffer = solve_objective(line, objective, job, "gain"), constant_from(line) + 64
    low, high = value.outcome.bounds
    while buffer <= LONGEST_QUEUE:
        cut, slopes = _solved(line.with_buffer(buffer), objective, job, f"{TASK} at buffer {buffer}")
        slack = slopes.error + DEFAULT_TOL * slopes.scale
        if slopes.full <= NEGLIGIBLE and low - slack <= cut.outcome.gain <= high + slack:
            return value, slopes
        buffer *= 4
    raise InputError(
        f"derivatives need a queue that stays well within {LONGEST_QUEUE:,} customers, and at these prices "
        "this one does not; give a smaller buffer"
    )


def _solved(line: Line, objective: Objective, job: Job, task: str) -> tuple[Value, Slopes]:
    """If prices are in doubt, the bias is solved closer. If they still are, the ties are broken both ways."""
    tol = job.settings.tol
    value = solve_on_box(line, objective, job.with_settings(tol=min(tol, DEFAULT_TOL)), task)
    slopes = _slopes(line, objective, value, job, task)
    if slopes.doubt > DOUBT * slopes.scale:
        task, closer = f"{task} near a tie", job.with_settings(tol=min(tol, FINE_TOL))
        value = solve_on_box(line, objective, closer, task, start=value.start)
        slopes = _slopes(line, objective, value, job, task)
    if slopes.doubt <= DOUBT * slopes.scale:
        return value, replace(slopes, error=slopes.error + SAFETY * slopes.doubt)
    sides = [_slopes(line, objective, value, job, f"{task}, side {k}", k * slopes.margin) for k in (-1, 1)]
    jump = max(abs(side.by[key] - slope) for side in sides for key, slope in slopes.by.items())
    return value, replace(slopes, error=slopes.error + jump, tied=jump > slopes.error)


def _slopes(
    line: Line, objective: Objective, value: Value, job: Job, task: str, margin: float = 0.0
) -> Slopes:
    """From the law under the objective's prices. Its checkpoints hold the bias too."""

    def at_best_prices(iterate: Iterate, _: object) -> PricedChain:
        return PricedChain(line, _best_prices(line, iterate, margin), iterate.box)

    if objective.dynamic:
        classes = len(line.customers)
        problem = line_problem(Axes.of(line), task, PricedChain.vectors(classes), at_best_prices)
        problem = problem.beside(2 * classes)  # the prices on either side of a near-tie
    else:
        problem = objective.problem(line, task)

    def read(part: Part) -> Slopes:
        return _Point(line, objective, value.outcome, part).slopes()

    return cast(Slopes, solve(problem, job, value.start, want=Want.LAW, read=read).answer)


def _best_prices(line: Line, iterate: Iterate, margin: float) -> Floats:
    """By class, for a cost of one more customer that is higher by `margin` than the bias says."""
    box, rates = iterate.box, LineRates.of(line)
    tilted = box.grid(iterate.bias) - margin * rates.axes.count(rates.axes.cells(box.padded), 0)
    return Responses(rates, box).prices(line.customers, tilted.ravel())


class _Point:
    """A line's law and bias, on the ranks that hold them. Its methods are collective."""

    def __init__(self, line: Line, objective: Objective, outcome: Outcome, part: Part) -> None:
        self._line, self._objective, self._outcome, self._part = line, objective, outcome, part
        self._policy = cast(PricedChain | SaturatedChain, part.operator)
        self._rates, self._box, self._bias = self._policy.rates, part.iterate.box, part.iterate.bias
        self._cells = self._rates.axes.cells(self._box.region)

    def _doubt(self, law: Floats, margin: float) -> float:
        doubt, weights = 0.0, self._box.owned(law) * self._rates.joining(self._cells)
        sides = (_best_prices(self._line, self._part.iterate, k * margin) for k in (-1, 1))
        for customers, low, high in zip(self._line.customers, *sides, strict=True):
            moved = low < high
            more, fewer = (Sales.of([customers], prices[moved][None]).demand for prices in (low, high))
            doubt += float(weights[moved] @ ((more - fewer) * low[moved]))
        return self._box.team.sum(doubt)

    def _spread(self, law: Floats) -> float:
        """About how far log π moves with the logarithm of a rate: the width of π, summed over the axes."""
        box, spread = self._box, 0.0
        for axis, length in enumerate(box.shape):
            marginal, at = box.marginals(box.owned(law), (axis,)), np.arange(length)
            spread += 1 + math.sqrt(marginal @ (at - marginal @ at) ** 2)
        return spread

    def _drift(self, events: Sequence[Event]) -> Floats:
        """The events' part of Q h, in the owned cells."""
        drift = self._box.vector()
        if events:
            LocalChain.of(events, self._box).product(self._bias, drift)
        return self._box.owned(drift)

    def slopes(self) -> Slopes:
        box, rates, cells, policy = self._box, self._rates, self._cells, self._policy
        chain, rewards, vector = policy.chain, policy.rewards, self._part.iterate.law
        law, gain = box.owned(vector), self._outcome.gain
        by, gross = {}, 0.0
        for kind, station, events in events_by_rate(rates):
            terms = law * self._drift(events)
            by[kind, station], gross = float(terms.sum()), gross + float(np.abs(terms).sum())
        if isinstance(policy, SaturatedChain):
            scale = mean(law, box.owned(rewards))
            by[SERVICE, rates.axes.stations - 1] += scale
        else:
            scale = self._add_sales(by, law, policy.prices)
        values = box.vector()
        chain.product(self._bias, values, b=rewards)
        square, full = mean(law, (box.owned(values) - gain) ** 2), mean(law, ~rates.axes.has_room(cells))
        *slopes, gross, scale, square, full = box.team.sums(
            [*by.values(), gross, scale, square, full]
        ).tolist()
        residual = math.sqrt(square) + ROUND_OFF * scale
        spread, law_error = self._spread(vector), ROUND_OFF if self._part.method.direct else LOOSEST_TARGET
        error = SAFETY * (residual * spread + law_error * gross)
        self._check(math.fsum(slopes), error, scale)
        found = Slopes(dict(zip(by, slopes, strict=True)), error, scale, full)
        if not self._objective.dynamic:
            return found
        # A residual acts on the cost of one more customer for about as long as the line takes to forget her.
        margin = SAFETY * residual * spread * slowest_stage(self._line)
        return replace(found, doubt=self._doubt(vector, margin), margin=margin)

    def _add_sales(self, by: dict[tuple[str, int], float], law: Floats, prices: Floats) -> float:
        """Add this rank's part of what arrivals and rewards contribute, and return the rewards' mean size."""
        rates, cells = self._rates, self._cells
        joining, staying, entering = (
            rates.joining(cells),
            rates.staying(cells),
            self._drift([rates.arrival(1.0)]),
        )
        holding = sum((mean(law, cost) for cost in rates.holding_costs(cells)), 0.0)
        by[HOLDING, 0], scale = -holding, holding
        for group, customers in enumerate(self._line.customers):
            sales = Sales.of([customers], prices[group : group + 1])
            revenue = mean(law, joining * staying, sales.revenue)
            by[ARRIVAL, group], scale = revenue + mean(law, entering, sales.demand), scale + revenue
            if rates.served is not None:
                # She stays with probability w = cμ / (cμ + kθ), and μ ∂w/∂μ = w (1 − w) = −θ ∂w/∂θ.
                kept = mean(law, joining * staying * (1 - staying), sales.revenue)
                by[SERVICE, 0] += kept
                by[RENEGING, 0] -= kept
        return scale

    def _check(self, total: float, error: float, scale: float) -> None:
        """The objective is homogeneous of degree 1 in the rates and holding costs: the slopes sum to it."""
        outcome = self._outcome
        low, high = outcome.bounds if outcome.eliminated is None else (outcome.gain, outcome.gain)
        if scale and not error <= WIDEST_ERROR * scale:
            raise ConvergenceError(
                f"{TASK}: did not converge; round-off in the bias leaves them uncertain by {error:.3g}, "
                f"beside a value of {outcome.gain:.6g}. A sweep over a rate needs no bias",
                outcome.bounds,
            )
        if not low - error <= total <= high + error:
            raise ConvergenceError(
                f"{TASK}: did not converge; times their rates they sum to {total:.12g}, but the value lies "
                f"in [{low:.12g}, {high:.12g}]",
                outcome.bounds,
            )
