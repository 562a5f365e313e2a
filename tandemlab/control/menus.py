"""Which actions of a decision form a menu: those that differ only in the rate of one move and in a reward."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from tandemlab.chain.events import Event
from tandemlab.chain.menus import Menu
from tandemlab.control.actions import Activity, Pace, Terms


def with_menus(terms: Terms) -> Terms:
    return replace(terms, decisions={name: _grouped(actions) for name, actions in terms.decisions.items()})


def _grouped(actions: list[Activity]) -> list[Activity]:
    groups: dict[Hashable, list[Activity]] = defaultdict(list)
    kinds = {kind for action in actions for kind in action.moves}
    for action in actions:
        # Where a decision has just one move, not to make it is the end of its menu.
        own = tuple(action.moves) or tuple(kinds)
        groups[(own, id(action.allowed), *map(id, action.rewards)) if len(own) == 1 else action].append(
            action
        )
    grouped = [part for group in groups.values() for part in _menus(group)]
    return sorted(grouped, key=lambda activity: activity.action)


def _menus(group: list[Activity]) -> list[Activity]:
    """A move's factors scale the rewards of its firings, and not the others. One function holds either."""
    moving = [action for action in group if action.moves]
    if len(group) < 2 or not moving:
        return group
    (kind,) = moving[0].moves
    inside = not _is_on_or_off(kind) and not any(action.moves[kind].earning for action in moving)
    if inside or _is_on_or_off(kind):
        return [_menu(group, kind, inside)]
    by_constant = defaultdict(list)
    for action in group:
        by_constant[action.constant].append(action)
    return [_menu(same, kind, inside=False) if len(same) > 1 else same[0] for same in by_constant.values()]


def _is_on_or_off(kind: Event) -> bool:
    tables = [*kind.factors.values(), *([kind.diagonal] * (kind.diagonal is not None))]
    return all(isinstance(table, np.ndarray) and ((table == 0) | (table == 1)).all() for table in tables)


def _menu(group: list[Activity], kind: Event, inside: bool) -> Activity:
    """Where the move cannot fire the best constant is earned, so the menu counts from that."""
    rates, earnings = np.array([action.moves.get(kind, (0.0, 0.0)) for action in group]).T
    constants = np.array([action.constant for action in group])
    menu, places = Menu.best_of(rates, earnings + (constants - constants.max()))
    return replace(
        group[int(constants.argmax())],
        moves={kind: Pace(1.0, 0.0)},
        menu=menu,
        actions=np.array([action.action for action in group])[places],
        inside=inside,
    )
