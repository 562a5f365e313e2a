"""The sojourn times of a line on its box: which method finds them, or why none can."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple, cast

import numpy as np

from tandemlab.cached import cached_property
from tandemlab.chain.arrays import Floats, whole
from tandemlab.chain.assembly import scipy_matrix
from tandemlab.chain.local import LocalChain
from tandemlab.errors import TooLargeError
from tandemlab.lines.axes import Axes
from tandemlab.lines.emptying import (
    entry_flow,
    fastest_events,
    lone_passage,
    longest_emptying,
    most_work,
    slowest_stage,
)
from tandemlab.model.line import Line
from tandemlab.pricing.problems import PricedChain
from tandemlab.pricing.sojourn.distribution import (
    TRUNCATION,
    Distribution,
    negligible,
    sojourn_keys,
    without_customers,
)
from tandemlab.pricing.sojourn.laguerre import TERM_COST, Series, Stiffness, TicksThenSeries
from tandemlab.pricing.sojourn.squaring import Squares
from tandemlab.pricing.sojourn.stepping import by_stepping
from tandemlab.solvers.footprint import BASE_BYTES
from tandemlab.solvers.job import Job
from tandemlab.solvers.journal import Kind
from tandemlab.solvers.memory import memory_per_rank, process_memory
from tandemlab.solvers.solve import Part
from tandemlab.solvers.time.clock import MOST_SQUARED, OVERRUN, most_ticks, squares_pay

TASK = "sojourn times"
# A box may have this many cells for each possible one, and is then still searched for them.
SPARSEST = 50
# A series factors the matrix of so many cells at most.
MOST_FACTORED = 1_000_000
# That takes so many bytes for each cell. SuperLU reserves as much address space for each of a cell's rates.
FACTOR_BYTES = 800
# It subtracts, and so keeps seven digits of no smaller tail.
LEAST_SERIES_TAIL = 1e-6
# Its set-up takes about as long as ticks on so many states in all.
SERIES_SET_UP = 4e8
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
        self._may_factor = self._axes.states <= MOST_FACTORED and self._has_room_to_factor()
        self._method(lone_passage(line), fastest_events(line), job.team.size)

    def _has_room_to_factor(self) -> bool:
        """Collective. In any cell, a station has at most three moves."""
        team, need = self._job.team, FACTOR_BYTES * self._axes.states
        reserved = need * (2 + 3 * len(self._line.stations))
        fits = BASE_BYTES + need <= memory_per_rank(team, team.size)
        return not team.max(not fits or BASE_BYTES + reserved > process_memory())

    @cached_property
    def _cells(self) -> Any:
        """The flat numbers of the possible ones."""
        axes = self._axes
        return np.flatnonzero(np.broadcast_to(axes.possible(axes.cells(whole(axes.shape))), axes.shape))

    def _limit(self, ranks: int) -> float:
        return most_ticks(self._axes.states, ranks)

    def _stiffness(self, top_rate: float) -> Stiffness:
        return Stiffness(top_rate, slowest_stage(self._line), most_work(self._line))

    def _method(self, mean: float, top_rate: float, ranks: int) -> Literal["squares", "series", "ticks"]:
        """The cheapest."""
        states, levels = self._axes.states, self._levels
        ticks = top_rate * (mean - math.log(negligible(levels)) * slowest_stage(self._line))
        if states <= SPARSEST * MOST_SQUARED and squares_pay(len(self._cells), states, ticks, ranks):
            return "squares"
        method: Literal["series", "ticks"] = "ticks"
        if self._may_factor and min(*levels, 1 - max(levels)) >= LEAST_SERIES_TAIL:
            # Every rank sums the whole series.
            cost = (self._stiffness(top_rate).cost + SERIES_SET_UP / states) * ranks
            method, ticks = ("series", cost) if cost < ticks else (method, ticks)
        if ticks > self._limit(ranks):
            raise self._refusal(f"about {ticks:.1e}", top_rate, ranks)
        return method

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
        method, pause = self._method(mean, top_rate, box.team.size), partial(self._pause, part)
        found: Distribution
        if method == "squares":
            found = Squares(
                self._generator(priced), box.state_array(entering).gather().ravel()[self._cells], pause
            )
        elif method == "series":
            stiffness = self._stiffness(top_rate)
            series = partial(self._series, part, stiffness.scale, mean)
            found = TicksThenSeries(services, entering, top_rate, stiffness.lead, series, pause)
        else:
            part.iterate.vectors[STAYING] = entering
            found = self._stepped(part, services, mean, top_rate)
            del part.iterate.vectors[STAYING]
        return sojourn_keys(found, self._levels, mean)

    def _generator(self, priced: PricedChain) -> Any:
        """Of the services, on the possible cells."""
        return scipy_matrix(self._axes.shape, priced.rates.services)[self._cells][:, self._cells]

    def _left_out(self, mean: float) -> float:
        return min(negligible(self._levels), TRUNCATION * mean / longest_emptying(self._line))

    def _series(self, part: Part, scale: float, mean: float, law: Floats) -> Series:
        generator, pause = self._generator(cast(PricedChain, part.operator)), partial(self._pause, part)
        error = min(self._left_out(mean), TRUNCATION * min(self._levels))
        return Series(generator, law[self._cells], scale, error, OVERRUN * self._limit(1) / TERM_COST, pause)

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
        goal = self._left_out(mean)

        def finished(left: float) -> bool:
            if left <= goal:
                return True
            if len(ends) > OVERRUN * self._limit(ranks):
                raise self._refusal(f"more than {len(ends):.1e}", top_rate, ranks)
            journal.put(EMPTYING, Emptying(len(ends), ends))
            self._pause(part, left)
            return False

        return by_stepping(services, top_rate, iterate.vectors[STAYING], ends, finished)
