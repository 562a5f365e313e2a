"""The sojourn times of a line on its box: which method finds them, or why none can."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from tandemlab.chain.arrays import whole
from tandemlab.chain.assembly import scipy_matrix
from tandemlab.chain.local import LocalChain
from tandemlab.errors import TooLargeError
from tandemlab.lines.axes import Axes
from tandemlab.lines.emptying import entry_flow, fastest_events, lone_passage, longest_emptying, slowest_stage
from tandemlab.model.line import Line
from tandemlab.pricing.problems import PricedChain
from tandemlab.pricing.sojourn.distribution import (
    TRUNCATION,
    Distribution,
    negligible,
    sojourn_keys,
    without_customers,
)
from tandemlab.pricing.sojourn.squaring import Squares
from tandemlab.pricing.sojourn.stepping import by_stepping
from tandemlab.solvers.job import Job
from tandemlab.solvers.journal import Kind
from tandemlab.solvers.solve import Part
from tandemlab.solvers.time.clock import MOST_SQUARED, OVERRUN, most_ticks, squares_pay

TASK = "sojourn times"
# A box may have this many cells for each possible one, and is then still searched for them.
SPARSEST = 50
# In a checkpoint, the law of those who have not left yet.
STAYING = "staying"


class Emptying(NamedTuple):
    """The probability of leaving at each of the `ticks` so far."""

    ticks: int
    ends: list[float]


EMPTYING = Kind("emptying", Emptying)


class Sojourns:
    """Made before the line is solved, and refuses then if the rates alone show that no method will do."""

    def __init__(self, line: Line, levels: Sequence[float], job: Job) -> None:
        self._line, self._axes, self._levels, self._job = line, Axes.of(line), levels, job
        self._small = self._possible_cells()
        self._squares_pay(lone_passage(line), fastest_events(line), job.team.size)

    def _possible_cells(self) -> Any:
        """Their flat numbers, if they are few enough for squaring."""
        axes = self._axes
        if axes.states > SPARSEST * MOST_SQUARED:
            return None
        cells = np.flatnonzero(np.broadcast_to(axes.possible(axes.cells(whole(axes.shape))), axes.shape))
        return cells if len(cells) <= MOST_SQUARED else None

    def _limit(self, ranks: int) -> float:
        return most_ticks(self._axes.states, ranks)

    def _squares_pay(self, mean: float, top_rate: float, ranks: int) -> bool:
        ticks = top_rate * (mean - math.log(negligible(self._levels)) * slowest_stage(self._line))
        if self._small is not None:
            return squares_pay(len(self._small), self._axes.states, ticks, ranks)
        if ticks > self._limit(ranks):
            raise self._refusal(f"about {ticks:.1e}", top_rate, ranks)
        return False

    def _refusal(self, ticks: str, top_rate: float, ranks: int) -> TooLargeError:
        return TooLargeError(
            f"the rates are too stiff for quantiles of the sojourn time: a stay is so long beside the "
            f"fastest events, {top_rate:.3g} per unit of time, that it takes {ticks} steps, and the limit "
            f"for this line is {self._limit(ranks):.1e}. Slow down or leave out a station that is far faster "
            f"than the rest, or cut the buffers: up to {MOST_SQUARED:,} states, any rates will do"
        )

    def keys(self, part: Part, measures: Mapping[str, Any]) -> dict[str, Any]:
        """Collective over the part's team: the keys that the `measures` gain."""
        priced, axes, mean = cast(PricedChain, part.operator), self._axes, measures["mean_sojourn_time"]
        if mean is None:
            return without_customers(self._levels, measures["warnings"])
        chain, box = priced.chain, part.iterate.box
        entering, services = entry_flow(axes, chain, part.iterate.law), LocalChain(box, chain.moves[1:])
        entering /= box.total(entering)
        top_rate = services.top_outflow(axes.possible(axes.cells(box.region)))
        found: Distribution
        if self._squares_pay(mean, top_rate, box.team.size):
            cells, start = self._small, box.state_array(entering).gather().ravel()
            generator = scipy_matrix(axes.shape, priced.rates.services)[cells][:, cells]
            found = Squares(generator, start[cells], lambda left: self._pause(part, left))
        else:
            part.iterate.vectors[STAYING] = entering
            found = self._stepped(part, services, mean, top_rate)
            del part.iterate.vectors[STAYING]
        return sojourn_keys(found, self._levels, mean)

    def _pause(self, part: Part, left: float) -> None:
        """A checkpoint goes by the name of the solve, and holds what lets that end at once."""
        self._job.report(TASK, self._axes.states, left, negligible(self._levels))
        part.watch.poll()

    def _stepped(self, part: Part, services: LocalChain, mean: float, top_rate: float) -> Distribution:
        iterate, journal, ranks = part.iterate, self._job.journal, part.iterate.box.team.size
        saved, before, ends = journal.saved_arrays(part.watch.task), journal.get(EMPTYING), []
        if before and STAYING in saved:
            iterate.restore(saved, [STAYING])
            ends += before.ends
        goal = min(negligible(self._levels), TRUNCATION * mean / longest_emptying(self._line))

        def finished(left: float) -> bool:
            if left <= goal:
                return True
            if len(ends) > OVERRUN * self._limit(ranks):
                raise self._refusal(f"more than {len(ends):.1e}", top_rate, ranks)
            journal.put(EMPTYING, Emptying(len(ends), ends))
            self._pause(part, left)
            return False

        return by_stepping(services, top_rate, iterate.vectors[STAYING], ends, finished)
