"""A decision process as a problem to solve."""

from __future__ import annotations

from collections import Counter

import numpy as np

from tandemlab.chain.events import is_stored_by_state
from tandemlab.chain.reach import search_bytes, steps_towards
from tandemlab.chain.structure import Structure
from tandemlab.chain.values import Values
from tandemlab.control.actions import Terms
from tandemlab.control.bellman import ProcessBellman
from tandemlab.control.smaller import SHORTEST_HALVED, smaller_process
from tandemlab.solvers.criterion import Criterion
from tandemlab.solvers.problem import Problem, Vectors
from tandemlab.solvers.time.horizon import Stepper


def process_problem(terms: Terms, criterion: Criterion, task: str, one_end: bool = False) -> Problem:
    returns = steps_towards(criterion.start, terms.shape) if criterion.is_long_run and criterion.start else []

    def smaller() -> Problem | None:
        small = smaller_process(terms, criterion)
        return small and process_problem(*small, task, one_end)

    problem = Problem(
        task,
        Structure(terms.shape, terms.shifts() + returns, late=mode_axes(terms)),
        _vectors(terms, len(returns)),
        lambda iterate, _: ProcessBellman(terms, criterion, iterate.box, one_end),
        smaller=smaller,
    )
    return problem if criterion.horizon is None else problem.beside(Stepper.vectors(bool(terms.decisions)))


def mode_axes(terms: Terms) -> frozenset[int]:
    """The short axes, beside long ones, along which a decision moves, or an event that needs certain states.

    Such an axis may stand still over much of the box, as where a server stays at its queue. A block that
    spans it would join states that never meet.
    """
    kinds = [kind for activities in terms.decisions.values() for each in activities for kind in each.moves]
    kinds += [
        kind
        for kind in terms.always.moves
        if kind.diagonal is not None or any(not kind.shift[axis] for axis in kind.factors)
    ]
    short = min(SHORTEST_HALVED, max(terms.shape) / 4)
    return frozenset(
        axis for kind in kinds for axis, step in enumerate(kind.shift) if step and terms.shape[axis] < short
    )


def _vectors(terms: Terms, returns: int) -> Vectors:
    """A table counts as a vector if it may have as many entries as the box."""

    def share(values: Values) -> float:
        if isinstance(values, np.ndarray):
            return min(4 * values.size / terms.states, 1.0)
        return float(not isinstance(values, float))

    activities, controlled = list(terms.activities()), terms.controlled_shifts()
    rewards = sum(min(sum(map(share, each.rewards)), 1.0) for each in activities)
    flags = sum(
        {id(each.allowed): share(each.allowed) for each in activities if each.allowed is not None}.values()
    )
    stored = sum(map(is_stored_by_state, {kind for each in activities for kind in each.moves}))
    users = Counter(kind.shift for each in activities for kind in each.moves)
    by_menu = {kind.shift for each in activities if each.menu for kind in each.moves}
    fields = sum(users[shift] > 1 or shift in by_menu for shift in controlled)
    decisions = len(terms.decisions)
    search = search_bytes(len(users)) / 8 if returns else 0.0
    return Vectors(
        kept=rewards + stored + returns + (flags + decisions) / 8,
        rates=fields + stored + returns,
        reading=max(decisions + 1, search),
    )
