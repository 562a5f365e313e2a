"""A decision process on a box, as the user describes it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

from numpy.typing import ArrayLike

from tandemlab import _kernels
from tandemlab.cached import cached_property
from tandemlab.chain.arrays import Shape
from tandemlab.chain.events import Event, check_event
from tandemlab.chain.structure import checked_box
from tandemlab.chain.values import Reward, Values, check_fit, kept_condition, kept_reward, terms_of
from tandemlab.errors import InputError, TooLargeError
from tandemlab.inputs.values import show, within
from tandemlab.model.process_keys import ProcessKeys

T = TypeVar("T")


class Named(Mapping[Any, T]):
    """A read-only mapping that keeps its order, and pickles."""

    def __init__(self, entries: Iterable[tuple[Hashable, T]]) -> None:
        self._entries = dict(entries)

    def __getitem__(self, name: Hashable) -> T:
        return self._entries[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        return repr(self._entries)


def _events(events: Iterable[Event] | Event) -> tuple[Event, ...]:
    listed = tuple(events) if isinstance(events, Iterable) else (events,)
    for event in listed:
        if not isinstance(event, Event):
            raise InputError(f"events must be Event objects, not {show(event)}")
    return listed


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Action:
    """One way to take a decision of a `DecisionProcess`.

    Parameters
    ----------
    events
        The moves that run while it is taken, each an `Event`. One that would leave the box does not fire.
    reward
        Earned per unit of time while it is taken, in any form that `DecisionProcess` takes a reward.
    allowed
        True in the states where it may be taken: an array that is flat or broadcasts to the box, or a
        function from a tuple of slices to that part. By default it may be taken everywhere.

    >>> Action([Event(4, (-1,))], reward=-13)
    Action([Event(4.0, (-1,))], reward=-13.0)
    """

    events: tuple[Event, ...]
    reward: Reward
    allowed: Values | None

    def __init__(
        self,
        events: Iterable[Event] = (),
        reward: ArrayLike | Reward = 0,
        allowed: ArrayLike | Values | None = None,
    ) -> None:
        vars(self).update(
            events=_events(events),
            reward=kept_reward(reward, "an action's reward"),
            allowed=None if allowed is None else kept_condition(allowed, "`allowed`"),
        )

    def __repr__(self) -> str:
        reward = f", reward={self.reward}" if isinstance(self.reward, float) else ", with rewards by state"
        allowed = ", allowed in some states" * (self.allowed is not None)
        return f"Action({list(self.events)}{reward * (reward != ', reward=0.0')}{allowed})"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class DecisionProcess:
    """A Markov decision process in continuous time, on a box of states. `optimize` maximizes its reward.

    In every state each decision takes one of its actions, whatever the others take. Changing an array
    afterwards does not change the process.

    Parameters
    ----------
    box
        The number of values along each axis, for up to 31 axes.
    events
        The moves that always run, each an `Event`.
    reward
        Earned per unit of time in each state; a cost is negative. It is a number, a dense or sparse array
        that is flat or broadcasts to the box, or a function from a tuple of slices to that part. Or it is
        {axis: a number for each value on that axis}, which add up, and which stores nothing by state.
    decisions
        By the name of each decision, its actions: {name: `Action`}, or a list. They count from 0, in order.

    >>> speeds = {"slow": Action([Event(1, (-1,))]), "fast": Action([Event(3, (-1,))], reward=-4)}
    >>> DecisionProcess((50,), [Event(1.5, (1,))], {0: range(0, -50, -1)}, {"speed": speeds})
    DecisionProcess(box=(50,), 1 events, decisions={'speed': 2 actions})
    """

    box: Shape
    events: tuple[Event, ...]
    reward: Reward
    decisions: Mapping[Any, Mapping[Any, Action]]

    kind: ClassVar[str] = "decision-process"
    name: ClassVar[None] = None

    def __init__(
        self,
        box: Sequence[int],
        events: Iterable[Event] = (),
        reward: ArrayLike | Reward = 0,
        decisions: Mapping[Any, Mapping[Any, Action] | Sequence[Action]] | None = None,
    ) -> None:
        shape = checked_box(box)
        if not isinstance(decisions, Mapping | None):
            raise InputError(
                f"decisions must go from each decision's name to its actions, not {show(decisions)}"
            )
        vars(self).update(
            box=shape,
            events=_events(events),
            reward=kept_reward(reward, "the reward"),
            decisions=Named(
                (name, _actions(name, given, shape)) for name, given in (decisions or {}).items()
            ),
        )
        terms_of(self.reward, shape, "the reward")
        for event in self.events:
            check_event(event, shape)
        actions = (action for decision in self.decisions.values() for action in decision.values())
        moves = len(self.events) + len({event.shift for action in actions for event in action.events})
        if moves > _kernels.MAX_TERMS:
            raise TooLargeError(f"a process takes up to {_kernels.MAX_TERMS} kinds of move, not {moves}")

    @property
    def states(self) -> int:
        return math.prod(self.box)

    @cached_property
    def _keys(self) -> ProcessKeys:
        return ProcessKeys(self)

    def to_dict(self) -> dict[str, Any]:
        """The process as JSON values, in which a checksum stands for each array and each function."""
        return self._keys.to_dict()

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("box", "events", "reward", "decisions")}

    def __repr__(self) -> str:
        decisions = ", ".join(f"{name!r}: {len(actions)} actions" for name, actions in self.decisions.items())
        return f"DecisionProcess(box={self.box}, {len(self.events)} events, decisions={{{decisions}}})"


def about_action(decision: Hashable, action: Hashable) -> str:
    return f"action {show(action)} of decision {show(decision)}"


def _actions(decision: Hashable, given: Any, shape: Shape) -> Named[Action]:
    if not isinstance(given, Mapping | Sequence) or isinstance(given, str) or not given:
        raise InputError(f"decision {show(decision)} needs one or more actions, as {{name: Action(..)}}")
    actions = Named(given.items() if isinstance(given, Mapping) else enumerate(given))
    for name, action in actions.items():
        with within(f"{about_action(decision, name)}: "):
            if not isinstance(action, Action):
                raise InputError(f"must be an Action, such as Action([event]), not {show(action)}")
            for event in action.events:
                check_event(event, shape)
            terms_of(action.reward, shape, "its reward")
            if action.allowed is not None:
                check_fit(action.allowed, shape, "`allowed`")
    return actions
