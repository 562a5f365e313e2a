"""A process in the terms of its solves: each action as rates on a few kinds of move, and rewards by term."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import field
from typing import NamedTuple

import numpy as np

from tandemlab.chain.arrays import Indices, Shape
from tandemlab.chain.events import Event, at_rate, earnings, firing
from tandemlab.chain.menus import Menu
from tandemlab.chain.values import Reward, Values, terms_of
from tandemlab.frozen import frozen
from tandemlab.model.process import DecisionProcess, about_action
from tandemlab.model.process_keys import Arrays


class Pace(NamedTuple):
    """A multiple of a kind of move, and the same times the reward for each firing."""

    rate: float
    earning: float


@frozen
class Activity:
    """An action, a `menu` of actions, or what always runs. A kind of move is an event of rate 1."""

    about: str
    moves: dict[Event, Pace] = field(default_factory=dict)
    constant: float = 0.0
    rewards: tuple[Values, ...] = ()
    allowed: Values | None = None
    action: int = 0
    menu: Menu | None = None
    actions: Indices | None = None
    inside: bool = False
    """Whether a menu's move scales only its rates, and not its rewards."""


@frozen
class Terms:
    """`decisions` has the activities of each, by its name."""

    shape: Shape
    always: Activity
    decisions: dict[Hashable, list[Activity]]

    @classmethod
    def of(cls, process: DecisionProcess) -> Terms:
        reader = _Reader(process.box)
        decisions = {
            name: [
                reader.activity(about_action(name, label), action.events, action.reward, action.allowed, k)
                for k, (label, action) in enumerate(actions.items())
            ]
            for name, actions in process.decisions.items()
        }
        return cls(process.box, reader.activity("the process", process.events, process.reward), decisions)

    @property
    def states(self) -> int:
        return math.prod(self.shape)

    def activities(self) -> Iterator[Activity]:
        yield self.always
        for activities in self.decisions.values():
            yield from activities

    def controlled_shifts(self) -> list[Shape]:
        kinds = (kind for activities in self.decisions.values() for each in activities for kind in each.moves)
        return list(dict.fromkeys(kind.shift for kind in kinds))

    def shifts(self) -> list[Shape]:
        """One for each term of a policy's chain."""
        controlled = self.controlled_shifts()
        return controlled + [kind.shift for kind in self.always.moves if kind.shift not in controlled]


class _Reader:
    """Equal arrays, and equal kinds of move, become the same object."""

    def __init__(self, shape: Shape) -> None:
        self._shape, self._arrays = shape, Arrays()
        self._kinds: dict[Hashable, Event] = {}

    def _shared(self, values: Values) -> Values:
        return (
            self._arrays.distinct[self._arrays.number(values)] if isinstance(values, np.ndarray) else values
        )

    def _kind(self, event: Event) -> Event:
        factors = tuple(sorted((axis, self._arrays.number(table)) for axis, table in event.factors.items()))
        diagonal = event._checked_diagonal
        key = event.shift, factors, id(self._shared(diagonal))
        if key not in self._kinds:
            self._kinds[key] = at_rate(event, 1.0)
        return self._kinds[key]

    def activity(
        self,
        about: str,
        events: Iterable[Event],
        reward: Reward,
        allowed: Values | None = None,
        action: int = 0,
    ) -> Activity:
        moves: dict[Event, Pace] = {}
        terms = terms_of(reward, self._shape, "the reward")
        for event in firing(list(events), self._shape):
            kind, each = self._kind(event), event.reward if isinstance(event.reward, float) else 0.0
            rate, earning = moves.get(kind, (0.0, 0.0))
            moves[kind] = Pace(rate + event.rate, earning + event.rate * each)
            terms += [] if isinstance(event.reward, float) else [earnings(event, self._shape)]
        # A number that is not finite stays a term, since the states that it matters in are checked later.
        numbers = [term for term in terms if isinstance(term, float) and math.isfinite(term)]
        # The process's own arrays are the large ones, and are compared with no others.
        share = self._shared if about != "the process" else lambda values: values
        rewards = tuple(share(term) for term in terms if not any(term is number for number in numbers))
        return Activity(
            about, moves, sum(numbers, 0.0), rewards, None if allowed is None else share(allowed), action
        )
