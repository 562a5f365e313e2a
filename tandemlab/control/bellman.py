"""A decision process as a Bellman operator, on one rank's part of its box."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from tandemlab.chain.arrays import Floats, Shape
from tandemlab.chain.box import Box
from tandemlab.chain.events import Event, at_rate
from tandemlab.chain.local import LocalChain, Move
from tandemlab.chain.menus import Menu
from tandemlab.chain.options import Link, Option
from tandemlab.chain.reach import Graph, everywhere, first_state, ways_back
from tandemlab.chain.tables import RowTable, summed
from tandemlab.control.actions import Activity, Terms
from tandemlab.control.paths import Paths
from tandemlab.control.reading import RegionReader
from tandemlab.errors import InputError
from tandemlab.inputs.values import show
from tandemlab.solvers.bellman import Bellman
from tandemlab.solvers.criterion import Criterion

# Gains count as different if they are this share of the bracket apart, and more than round-off.
LEAST_DIFFERENCE = 0.01


class SeveralEnds(InputError):
    """No actions leave the classes of these two `states`. Their gains are best compared one at a time."""

    def __init__(self, *states: Shape) -> None:
        super().__init__(*states)
        self.states = states


def differing_gains(rich: Shape, least: float, poor: Shape, most: float, start: Shape | None) -> InputError:
    least, most = (round(gain, 4 - math.floor(math.log10(least - most))) + 0.0 for gain in (least, most))
    advice = "Give `start`, so that only the states that it reaches count, or"
    if start:
        advice = (
            f"Both are reached from start = {start}: give a `start` that reaches only one, forbid the way to "
            "the other with `allowed`, or"
        )
    return InputError(
        f"the optimal gain differs between states: it is at least about {least:.6g} from {rich}, and at most "
        f"about {most:.6g} from {poor}. {advice} ask for a `discount` or a `horizon`"
    )


class ProcessBellman(Bellman):
    """In the long run only the states count that a `start` has `reached`. The others soon lead back to it."""

    def __init__(self, terms: Terms, criterion: Criterion, box: Box, one_end: bool = False) -> None:
        """With `one_end`, a step that fails raises `SeveralEnds` if there are several."""
        self._one_end = one_end
        self.box, self._terms, self._criterion = box, terms, criterion
        self._reader = RegionReader(terms.shape, box.region)
        self._links: dict[Event, Link] = {}
        self._set_up(criterion.start if criterion.is_long_run else None)

    def _set_up(self, start: Shape | None) -> None:
        box, terms, self._scale, self._from = self.box, self._terms, 0.0, start
        self._communicates: bool | None = None
        for activity in terms.activities():
            for kind, pace in activity.moves.items():
                if activity is not terms.always or pace.earning or start:
                    self._link(kind)
        self.reached, returns = Paths(terms, self._reader, box).reached_from(start) if start else None, []
        if start and self.reached is not None:
            self._reader.counted = box.owned(self.reached)
            returns = ways_back(box, start, self.reached, box.team.max(self._top_speed()))
        self._paths = Paths(terms, self._reader, box, returns)
        moves = [Move.of(at_rate(kind, pace.rate), box) for kind, pace in terms.always.moves.items()]
        rewards = box.team.agree(lambda: self._rewards_of(terms.always))
        decisions = box.team.agree(lambda: [self._options(*decision) for decision in terms.decisions.items()])
        super().__init__(
            LocalChain(box, moves + returns),
            rewards,
            decisions,
            reward_scale=box.team.max(self._scale),
            discount=self._criterion.discount or 0.0,
            start=self._criterion.start,
        )
        # Only menus that never stop their move are as smooth as a line's prices.
        menus = [options[0].menu if len(options) == 1 else None for options in decisions]
        self.switches = not (menus and all(isinstance(menu, Menu) and menu.rates[-1] > 0 for menu in menus))

    def _link(self, kind: Event) -> Link:
        """Collective at first."""
        if kind not in self._links:
            self._links[kind] = Link.of(Move.of(kind, self.box), self.box)
        return self._links[kind]

    def _top_speed(self) -> float:
        """No rates times the lengths of their moves sum to more."""

        def speed(activity: Activity) -> float:
            return sum(self._top(activity, kind) * sum(map(abs, kind.shift)) for kind in activity.moves)

        return speed(self._terms.always) + sum(
            max(map(speed, each)) for each in self._terms.decisions.values()
        )

    def _top(self, activity: Activity, kind: Event) -> float:
        fastest = float(activity.menu.rates[0]) if activity.menu else activity.moves[kind].rate
        return fastest * self._link(kind).top

    def _rewards_of(self, activity: Activity) -> list[RowTable]:
        terms = [np.array(activity.constant)] * bool(activity.constant)
        terms += self._reader.rewards(activity, self._reader.allowed(activity))
        earned = [
            self._link(kind).times(pace.earning) for kind, pace in activity.moves.items() if pace.earning
        ]
        size = sum(max(-term.min(), term.max()) for term in terms) + sum(abs(link.top) for link in earned)
        self._scale = max(self._scale, size + (np.abs(activity.menu.rewards).max() if activity.menu else 0.0))
        return summed(terms, self.box) + [link.rates for link in earned]

    def _options(self, name: Hashable, activities: list[Activity]) -> list[Option]:
        stuck = ~self._reader.anything_allowed(activities)
        if state := self._reader.first(stuck):
            hint = "give a `start` that never reaches it, or " * (
                self._criterion.is_long_run and not self._from
            )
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
        allowed = RowTable.of(self._reader.allowed(activity), self.box)
        option = Option(links, self._rewards_of(activity), allowed, activity.action)
        if activity.menu is None:
            return option
        (link,), (kind,) = links, activity.moves
        outside, inside = (RowTable(), link.rates) if activity.inside else (link.rates, RowTable())
        option = replace(option, menu=activity.menu, inside=inside, actions=activity.actions)
        links = [Link(link.shift, outside, self._top(activity, kind))]
        return replace(option, links=links, weight=1.0 if activity.inside else link.top)

    def keep_to_closed_class(self) -> bool:
        end = self._paths.certain_end() if self._criterion.is_long_run else None
        if end is None or self._communicates:
            return False
        self._set_up(end)
        return True

    def check_gains(self, bias: Floats, low: float, high: float, noise: float) -> None:
        """The gain is low where no actions lead to a high T, and high where the best lead to no low T."""
        if self._communicates is None and not self.discount:
            self._communicates = self._paths.communicate(self._from)
            if self._one_end and not self._communicates and (ends := self._paths.two_ends()):
                raise SeveralEnds(*ends)
        if self.discount or self._communicates:
            return
        box, middle, margin = self.box, (low + high) / 2, max(LEAST_DIFFERENCE * (high - low), noise)
        excess, counted = box.vector(), True if self.reached is None else self.reached
        self.improve(bias, 0.0, None, 0.0, 1.0)
        self._apply(bias, self.menus, residual=excess, centre=middle, unit=margin)
        poor = ~self._paths.possible().flood(excess > -1, backward=True) & counted
        if everywhere(box, ~poor):
            return
        rich = ~Graph.of(self.chain).flood(excess < 1, backward=True) & counted
        if everywhere(box, ~rich):
            return
        most = middle + margin * box.range(np.where(poor, excess, -1 / LEAST_DIFFERENCE))[1]
        least = middle + margin * box.range(np.where(rich, excess, 1 / LEAST_DIFFERENCE))[0]
        raise differing_gains(first_state(box, rich), least, first_state(box, poor), most, self._from)
