"""The best split of some places: the search, within its time and with its checkpoints, and its result."""

from __future__ import annotations

import json
import logging
import math
from contextlib import suppress
from typing import Any, NamedTuple

from tandemlab.amounts import count
from tandemlab.design.allocation.search import Search
from tandemlab.design.allocation.solves import Solver
from tandemlab.design.allocation.splits import Split
from tandemlab.design.objective import Objective
from tandemlab.errors import InputError, Stopped
from tandemlab.inputs.values import count as whole_number
from tandemlab.model.line import Line
from tandemlab.results.allocation import Allocation, RankedSplit
from tandemlab.results.types import statistics
from tandemlab.solvers.bracket import relative_width
from tandemlab.solvers.job import Job, Progress
from tandemlab.solvers.journal import SAVE, Kind

log = logging.getLogger(__name__)

TASK = "allocation"
# Several ranks get this many solves each at a time, so that their shares take about equally long.
SOLVES_PER_RANK = 4
# Of the search in a checkpoint. The notes number the shorter lines, so their order is part of the format.
NOTES_VERSION = 1


class SavedSearch(NamedTuple):
    """The notes of a `Search`, with their version."""

    version: int
    stack: list[Any]
    step: int
    centre: list[int] | None
    leaders: list[Any]
    solved: list[Any]
    bounds: list[Any]


SAVED_SEARCH = Kind("allocation", SavedSearch)


def checked_places(line: Line, objective: Objective, places: object) -> int:
    number = whole_number("places", places, 0)
    if number and objective.saturated and len(line.stations) == 1:
        raise InputError(
            f"places = {number}: for the throughput the first station is never short of work and gets no "
            "places, and this line has no other"
        )
    return number


def best_allocation(line: Line, objective: Objective, places: int, seconds: float, job: Job) -> Allocation:
    """Collective. After so many `seconds` no new solve begins, but every run makes one round of solves."""
    search, solver, team = Search(line, objective, places, job.settings.tol), Solver(objective, job), job.team
    if saved := job.journal.get(SAVED_SEARCH):
        if saved.version == NOTES_VERSION:
            search.resume(saved._asdict())
        elif team.rank == 0:
            log.warning("the checkpoint holds a newer tandemlab's search, so this one starts afresh")

    def note() -> dict[str, Any]:
        """Puts the search in the job's journal, as it would be read back. It has no arrays to save."""
        job.journal.put(SAVED_SEARCH, SavedSearch(NOTES_VERSION, **json.loads(json.dumps(search.notes()))))
        return {}

    wanted = 1 if team.size == 1 else SOLVES_PER_RANK * team.size
    while True:
        if questions := search.questions(wanted):
            if questions[0].large:  # its solve saves checkpoints of its own, with the notes as they stand
                note()
            for question, finding in zip(questions, solver.answers(questions), strict=True):
                search.record(question, finding)
        if search.finished or team.broadcast(job.tally.seconds >= seconds):
            break
        job.journal.has_news = True
        _report(search, job)
        job.journal.poll(team, TASK, note)
    search.questions(1)  # Drops the splits that the last solves have settled.
    if not search.finished:
        with suppress(Stopped):  # the search has ended anyway
            job.journal.poll(team, TASK, note, at_least=SAVE)
    return _result(search, line, objective, job)


def _report(search: Search, job: Job) -> None:
    if job.progress and job.team.rank == 0:
        splits = search.everything.size
        job.progress(
            Progress(
                TASK, 0, job.tally.cycles, math.inf, job.settings.tol, splits - search.splits_left, splits
            )
        )


def _result(search: Search, line: Line, objective: Objective, job: Job) -> Allocation:
    def ranked(split: Split) -> RankedSplit:
        found = search.finding(split)
        assert found.value is not None
        return RankedSplit(split, found.value, (found.low, found.high))

    best, *others = map(ranked, search.leaders.ranking())
    even, unsettled = ranked(search.even), search.unsettled(best.buffers)
    warnings = []
    if not search.finished:
        warnings.append(
            f"this is the best split found, and is not proved the best: the search time ran out with "
            f"{count(search.splits_left)} of the {count(search.everything.size)} splits still open"
        )
    elif unsettled:
        cause = search.solved[unsettled[0]].failure or "round-off keeps the brackets too wide"
        warnings.append(
            f"this split is not proved the best: it cannot be told from {count(len(unsettled))} of the "
            f"others to tol = {job.settings.tol:g}, such as {list(unsettled[0])}; {cause}"
        )
    elif relative_width(*best.value_bounds) > job.settings.tol:
        warnings.append(f"round-off keeps the value's bracket wider than tol = {job.settings.tol:g} of it")
    return Allocation(
        objective=objective.name,
        price=objective.price,
        buffers=best.buffers,
        value=best.value,
        value_bounds=best.value_bounds,
        proved=search.finished and not unsettled,
        runners_up=tuple(others),
        even=even,
        even_loss=max(best.value - even.value, 0.0),
        splits=search.everything.size,
        splits_solved=len(search.solved),
        splits_left=search.splits_left,
        warnings=tuple(warnings),
        **statistics(job, line, search.states(best.buffers), search.finding(best.buffers).method),
    )
