"""A decision process as a Bellman operator, on one rank's part of its box."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from tandemlab.cached import cached_property
from tandemlab.chain.arrays import Floats
from tandemlab.chain.box import Box
from tandemlab.chain.events import Event, at_rate, rates_in
from tandemlab.chain.local import LocalChain, Move
from tandemlab.chain.menus import Menu
from tandemlab.chain.options import Link, Option
from tandemlab.chain.reach import Graph, Marks, first_state, marked, ways_back
from tandemlab.chain.tables import RowTable, summed
from tandemlab.control.actions import Activity, Terms
from tandemlab.control.reading import RegionReader
from tandemlab.errors import InputError
from tandemlab.inputs.values import show
from tandemlab.solvers.bellman import Bellman
from tandemlab.solvers.criterion import Criterion

# Gains count as different if they are this share of the bracket apart, and more than round-off.
LEAST_DIFFERENCE = 0.01


class ProcessBellman(Bellman):
    """In the long run only the states count that a `start` has `reached`. The others soon lead back to it."""

    def __init__(self, terms: Terms, criterion: Criterion, box: Box) -> None:
        self.box, self._terms, self._reading = box, terms, RegionReader(terms.shape, box.region)
        self._from = criterion.start if criterion.is_long_run else None
        self._is_long_run = criterion.is_long_run
        self._links: dict[Event, Link] = {}
        self._scale = 0.0
        self.reached: Marks | None = None
        self._returns: list[Move] = []
        if self._from:
            self._keep_to_reached()
        moves = [Move.of(at_rate(kind, pace.rate), box) for kind, pace in terms.always.moves.items()]
        for activity in terms.activities():
            for kind, pace in activity.moves.items():
                if activity is not terms.always or pace.earning:
                    self._link(kind)
        rewards = box.team.agree(lambda: self._rewards_of(terms.always))
        decisions = box.team.agree(lambda: [self._options(*decision) for decision in terms.decisions.items()])
        super().__init__(
            LocalChain(box, moves + self._returns),
            rewards,
            decisions,
            reward_scale=box.team.max(self._scale),
            discount=criterion.discount or 0.0,
            start=criterion.start,
        )
        # Only menus that never stop their move are as smooth as a line's prices.
        menus = [options[0].menu if len(options) == 1 else None for options in decisions]
        self.switches = not (menus and all(isinstance(menu, Menu) and menu.rates[-1] > 0 for menu in menus))

    def _link(self, kind: Event) -> Link:
        """Collective at first."""
        if kind not in self._links:
            self._links[kind] = Link.of(Move.of(kind, self.box), self.box)
        return self._links[kind]

    def _keep_to_reached(self) -> None:
        box, terms = self.box, self._terms
        assert self._from
        reached = self._any_actions().flood(marked(box, self._from), backward=False)
        if not box.team.max(not box.owned(reached).all()):
            return
        speeds = [
            max(
                sum(self._top(each, kind) * sum(map(abs, kind.shift)) for kind in each.moves)
                for each in activities
            )
            for activities in ([terms.always], *terms.decisions.values())
        ]
        self._returns = ways_back(box, self._from, reached, box.team.max(sum(speeds)))
        self.reached, self._reading.counted = reached, box.owned(reached)

    def _top(self, activity: Activity, kind: Event) -> float:
        fastest = float(activity.menu.rates[0]) if activity.menu else activity.moves[kind].rate
        return fastest * self._link(kind).top

    def _rewards_of(self, activity: Activity) -> list[RowTable]:
        terms = [
            np.array(activity.constant),
            *self._reading.rewards(activity, self._reading.allowed(activity)),
        ]
        earned = [
            self._link(kind).times(pace.earning) for kind, pace in activity.moves.items() if pace.earning
        ]
        size = sum(max(-term.min(), term.max()) for term in terms) + sum(abs(link.top) for link in earned)
        self._scale = max(self._scale, size + (np.abs(activity.menu.rewards).max() if activity.menu else 0.0))
        return summed(terms[not activity.constant :], self.box) + [link.rates for link in earned]

    def _options(self, name: Hashable, activities: list[Activity]) -> list[Option]:
        stuck = ~self._reading.anything_allowed(activities)
        if state := self._reading.first(stuck):
            hint = "give a `start` that never reaches it, or " * (self._is_long_run and not self._from)
            raise InputError(
                f"decision {show(name)} has no allowed action in state {state}; {hint}add an action that is "
                "always allowed, such as Action() to do nothing"
            )
        options = list(map(self._option, activities))
        if self.reached is not None and all(each.allowed is not None for each in activities):
            options.append(Option(allowed=RowTable.of(stuck, self.box)))
        return options

    def _option(self, activity: Activity) -> Option:
        links = [self._link(kind).times(pace.rate) for kind, pace in activity.moves.items()]
        allowed = RowTable.of(self._reading.allowed(activity), self.box)
        option = Option(links, self._rewards_of(activity), allowed, activity.action)
        if activity.menu is None:
            return option
        (link,), (kind,) = links, activity.moves
        outside, inside = (RowTable(), link.rates) if activity.inside else (link.rates, RowTable())
        link = Link(link.shift, outside, self._top(activity, kind))
        return replace(option, links=[link], menu=activity.menu, inside=inside, actions=activity.actions)

    def _any_actions(self) -> Graph:
        """Collective: the moves that some allowed action can make."""
        box, shifts = self.box, list(dict.fromkeys(self._terms.shifts()))

        def possible(shift: tuple[int, ...]) -> Marks:
            marks = np.zeros(box.size, bool)
            for kind, allowed in self._uses(shift):
                box.owned(marks)[...] |= allowed & (rates_in(kind, box.shape, box.region) > 0)
            return marks

        def enabled() -> Iterator[Marks]:
            for shift in shifts:
                marks = box.team.agree(partial(possible, shift))
                box.exchange(marks)
                yield box.grid(marks)
            yield from (box.grid(move.field) > 0 for move in self._returns if move.field is not None)

        return Graph(box, shifts + [move.event.shift for move in self._returns], enabled())

    def _uses(self, shift: tuple[int, ...]) -> Iterator[tuple[Event, Marks]]:
        """Each kind of move with this shift, and where some action allows it."""
        users: dict[Event, list[Activity]] = {}
        for activity in self._terms.activities():
            for kind in activity.moves:
                if kind.shift == shift:
                    users.setdefault(kind, []).append(activity)
        return ((kind, self._reading.anything_allowed(activities)) for kind, activities in users.items())

    @cached_property
    def _communicates(self) -> bool:
        """Collective: whether some actions lead from any state that counts to any other."""
        box, graph = self.box, self._any_actions()
        first = marked(box, self._from or (0,) * box.axes)
        both = graph.flood(first, backward=True) & (
            self._from is not None or graph.flood(first, backward=False)
        )
        return not box.team.max(not box.owned(both).all())

    def check_gains(self, bias: Floats, low: float, high: float, noise: float) -> None:
        """The gain is low where no actions lead to a high T, and high where the best lead to no low T."""
        if self.discount or self._communicates:
            return
        box, middle, margin = self.box, (low + high) / 2, max(LEAST_DIFFERENCE * (high - low), noise)
        excess = box.vector(0, self.chain.precision)
        self.improve(bias, 0.0, excess, middle, margin)
        counted = True if self.reached is None else self.reached
        poor = ~self._any_actions().flood(excess > -1, backward=True) & counted
        if not box.team.max(bool(box.owned(poor).any())):
            return
        rich = ~Graph.of(self.chain).flood(excess < 1, backward=True) & counted
        if not box.team.max(bool(box.owned(rich).any())):
            return
        most, least = (
            middle
            + sign
            * margin
            * box.team.max(float(box.owned(sign * excess).max(where=box.owned(among), initial=-np.inf)))
            for sign, among in ((1, poor), (-1, rich))
        )
        advice = (
            f"Both are reached from start = {self._from}: give a `start` that reaches only one, forbid the "
            "way to the other with `allowed`, or"
            if self._from
            else "Give `start`, so that only the states that it reaches count, or"
        )
        raise InputError(
            f"the optimal gain differs between states: it is at least about {least:.6g} from "
            f"{first_state(box, rich)}, and at most about {most:.6g} from {first_state(box, poor)}. "
            f"{advice} ask for a `discount` or a `horizon`"
        )
