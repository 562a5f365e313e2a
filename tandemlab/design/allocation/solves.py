"""The solves of a search: small ones shared among the ranks, and large ones on all."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from tandemlab.design.allocation.relaxations import with_buffers
from tandemlab.design.allocation.splits import Split
from tandemlab.design.objective import Objective, solve_objective
from tandemlab.design.sweep import LARGE_STATES
from tandemlab.errors import ConvergenceError, TooLargeError
from tandemlab.model.line import Line
from tandemlab.solvers.bracket import relative_width
from tandemlab.solvers.job import Job
from tandemlab.solvers.start import Start

# Brackets are this share of the tolerance wide, which leaves the rest for telling ties.
TOL_SHARE = 1 / 8
# Each rank keeps so many solutions of each small line as starts, with so many states in all: 64 MB.
MOST_STARTS, KEPT_STATES = 32, 4_000_000

WHOLE = -1
"""The `kind` of a question about the line itself."""


class Question(NamedTuple):
    """Does this line, with these buffers, do better than `bar`? `kind` numbers the line."""

    kind: int
    line: Line
    buffers: Split
    states: int
    bar: float
    required: bool = False
    """Whether a failure to solve it ends the search."""

    @property
    def large(self) -> bool:
        return self.states >= LARGE_STATES


class Finding(NamedTuple):
    """A proved bracket. It is `final` if another solve would get no further.

    `value` is None unless the solve went all the way. `failure` says why it could not.
    """

    low: float
    high: float
    final: bool = False
    value: float | None = None
    method: str = ""
    failure: str = ""


class Solver:
    def __init__(self, objective: Objective, job: Job) -> None:
        self._objective, self._job = objective, job.with_settings(tol=job.settings.tol * TOL_SHARE)
        self._starts: dict[int, dict[Split, Start]] = {}
        self._large_start: dict[int, Start] = {}

    def answers(self, questions: Sequence[Question]) -> list[Finding]:
        """Collective: for one large question, or for any number of small ones."""
        job, team = self._job, self._job.team
        if questions[0].large:
            return [self._answer(questions[0], job)]
        shares: list[list[int]] = [[] for _ in range(team.size)]
        for k in sorted(range(len(questions)), key=lambda k: -questions[k].states):
            min(shares, key=lambda share: sum(questions[j].states for j in share)).append(k)
        alone = Job(settings=job.settings)
        mine = team.agree(lambda: {k: self._answer(questions[k], alone) for k in sorted(shares[team.rank])})
        parts = team.collect((mine, alone.tally))
        for _, tally in parts:
            job.tally.cycles += tally.cycles
            job.tally.stages |= tally.stages
        found = {k: finding for part, _ in parts for k, finding in part.items()}
        return [found[k] for k in range(len(questions))]

    def _answer(self, question: Question, job: Job) -> Finding:
        """A split is solved until it falls below the bar. A bound also ends once it is known to be above."""
        whole, bar = question.kind == WHOLE, question.bar
        task = f"buffers {','.join(map(str, question.buffers))}"
        task += "" if whole else f" of shorter line {question.kind + 1}"

        def enough(low: float, high: float) -> bool:
            return high <= bar or (low > bar and not whole)

        line, start = with_buffers(question.line, question.buffers), self._nearest_start(question)
        try:
            solved = solve_objective(line, self._objective, job, task, enough=enough, start=start)
        except (ConvergenceError, TooLargeError) as error:
            if question.required:
                raise
            low, high = getattr(error, "gain_bounds", None) or (-math.inf, math.inf)
            return Finding(low, high, True, failure=str(error))
        outcome, (low, high) = solved.outcome, solved.outcome.bounds
        if solved.start and not outcome.at_floor:
            self._keep(question, solved.start)
        if outcome.eliminated is not None:  # the exact value of one policy
            low, high = outcome.gain, high if self._objective.dynamic else outcome.gain
        elif not outcome.at_floor and enough(low, high) and relative_width(low, high) > job.settings.tol:
            return Finding(low, high)
        return Finding(low, high, True, outcome.gain, solved.method)

    def _nearest_start(self, question: Question) -> Start | None:
        """That of the same line with the nearest buffers. For a large line all ranks choose alike."""
        if question.large:
            return self._large_start.get(question.kind)
        kept = self._starts.get(question.kind, {})
        nearest = min(reversed(kept), key=lambda split: math.dist(split, question.buffers), default=None)
        return None if nearest is None else kept[nearest]

    def _keep(self, question: Question, start: Start) -> None:
        """Of the large lines only the last is kept, since the next solve allows for just that memory."""
        if question.large:
            self._large_start = {question.kind: start}
            return
        kept = self._starts.pop(question.kind, {})
        self._starts[question.kind] = dict([*kept.items(), (question.buffers, start)][-MOST_STARTS:])
        while sum(each.bias.size for kept in self._starts.values() for each in kept.values()) > KEPT_STATES:
            kind, oldest = next(iter(self._starts.items()))
            del oldest[next(iter(oldest))]
            if not oldest:
                del self._starts[kind]
