"""A decision process listed state by state and action by action, and the graph of that list."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from differential.process_model import Action, Process, offered, spread
from differential.reference import Array, Shape


class Choice(NamedTuple):
    """An action in a state: its reward rate, the sum of the sizes of its terms, and its rates by target."""

    reward: Decimal
    size: Decimal
    rates: dict[int, Decimal]


# The allowed actions of one decision in one state, by their numbers.
Menu: TypeAlias = dict[int, Choice]
# By state, the number of each decision's action.
Policy: TypeAlias = list[list[int]]


class Table:
    """`menus[state][decision]`, with states in C order. Decision 0 has one action: what always runs."""

    def __init__(self, menus: Sequence[Sequence[Menu]]):
        self.menus, self.states = menus, len(menus)

    @classmethod
    def of(cls, process: Process) -> Table:
        decisions = [[Action(process.moves, process.reward)], *process.decisions.values()]
        numbers = {state: number for number, state in enumerate(np.ndindex(process.shape))}
        menus: list[list[Menu]] = [[{} for _ in decisions] for _ in numbers]
        for decision, actions in enumerate(decisions):
            for k, action in enumerate(actions):
                allowed, rewards = offered(action, process.shape), spread(action.reward, process.shape)
                for state, number in numbers.items():
                    if allowed[state]:
                        menus[number][decision][k] = _choice(action, float(rewards[state]), state, numbers)
        return cls(menus)

    def under(self, policy: Policy) -> Table:
        """The table in which nothing is left to choose."""
        pairs = zip(self.menus, policy, strict=True)
        return Table([[{k: menu[k]} for menu, k in zip(*pair, strict=True)] for pair in pairs])

    def taken(self, policy: Policy) -> list[Choice]:
        """By state, the sum of a policy's choices."""
        joined = []
        for menus, numbers in zip(self.menus, policy, strict=True):
            reward, size, rates = Decimal(0), Decimal(0), dict[int, Decimal]()
            for menu, k in zip(menus, numbers, strict=True):
                reward, size = reward + menu[k].reward, size + menu[k].size
                for target, rate in menu[k].rates.items():
                    rates[target] = rates.get(target, 0) + rate
            joined.append(Choice(reward, size, rates))
        return joined

    @property
    def first_policy(self) -> Policy:
        return [[min(menu) for menu in menus] for menus in self.menus]

    @cached_property
    def has_choices(self) -> bool:
        return any(len(menu) > 1 for menus in self.menus for menu in menus)

    @cached_property
    def greatest_reward(self) -> float:
        """A bound on the size of a reward rate under any policy."""
        return float(max(sum(max(c.size for c in menu.values()) for menu in menus) for menus in self.menus))

    @cached_property
    def fastest(self) -> float:
        """The greatest rate at which any policy leaves any state."""
        rates = ((max(sum(c.rates.values()) for c in menu.values()) for menu in row) for row in self.menus)
        return float(max(map(sum, rates)))

    @cached_property
    def successors(self) -> list[set[int]]:
        """By state, where some allowed action leads."""
        return [{to for menu in menus for c in menu.values() for to in c.rates} for menus in self.menus]

    def reached(self, start: int | None) -> Array:
        """Marks of the states that some policy reaches from a start. Without one, all states."""
        marks = np.full(self.states, start is None)
        if start is not None:
            marks[csgraph.breadth_first_order(_graph(self.successors), start)[0]] = True
        return marks

    def end_components(self) -> list[tuple[list[int], Table]]:
        """The largest sets that some policy never leaves and wholly visits, with the actions that stay."""
        menus = list(self.menus)
        while True:
            labels = _components(Table(menus).successors)
            kept = [[_staying(menu, labels, label) for menu in menus[s]] for s, label in enumerate(labels)]
            # A state in which some decision has no action left must be left, and so must not be entered.
            kept = [row if all(row) else [] for row in kept]
            if kept == menus:
                break
            menus = list(kept)
        groups = _groups(labels, (state for state, row in enumerate(menus) if row))
        return [(states, _renumbered(menus, states)) for states in groups]

    @cached_property
    def _rows(self) -> tuple[Array, Any, Array]:
        """In doubles, with a row for each choice: the rewards, the rows of Q, and where each menu begins."""
        rewards, rates, targets, ends, firsts = [], [], [], [0], list[int]()
        for state, menus in enumerate(self.menus):
            for menu in menus:
                firsts.append(len(ends) - 1)
                for choice in menu.values():
                    rewards.append(float(choice.reward))
                    rates += [*map(float, choice.rates.values()), -float(sum(choice.rates.values()))]
                    targets += [*choice.rates, state]
                    ends.append(len(rates))
        matrix = sp.csr_array((rates, targets, ends), (len(rewards), self.states))
        return np.array(rewards), matrix, np.array(firsts)

    def bellman(self, values: Array) -> Array:
        """In doubles, reward + Q values under the best actions."""
        rewards, matrix, firsts = self._rows
        best = np.maximum.reduceat(rewards + matrix @ values, firsts)
        return np.asarray(best.reshape(self.states, -1).sum(axis=1))

    def greedy(self, values: Array) -> Policy:
        """In doubles, the actions that `bellman` takes."""
        rewards, matrix, firsts = self._rows
        worths = iter(np.split(rewards + matrix @ values, firsts[1:]))
        return [[list(menu)[next(worths).argmax()] for menu in menus] for menus in self.menus]

    def dense(self, policy: Policy) -> tuple[Array, Array]:
        """In doubles, a policy's generator and reward rates."""
        generator, taken = np.zeros((self.states, self.states)), self.taken(policy)
        for state, choice in enumerate(taken):
            generator[state, list(choice.rates)] = list(map(float, choice.rates.values()))
        return generator - np.diag(generator.sum(axis=1)), np.array([float(c.reward) for c in taken])


def closed_classes(successors: Sequence[Collection[int]]) -> list[list[int]]:
    labels = _components(successors)
    left = {labels[s] for s, targets in enumerate(successors) for to in targets if labels[to] != labels[s]}
    return _groups(labels, (state for state, label in enumerate(labels) if label not in left))


def _choice(action: Action, reward: float, state: Shape, numbers: Mapping[Shape, int]) -> Choice:
    rates, size = dict[int, float](), abs(reward)
    for move in action.moves:
        target = numbers.get(tuple(at + step for at, step in zip(state, move.shift, strict=True)))
        rate = move.rate * (1.0 if move.diagonal is None else float(move.diagonal[state]))
        for axis, factors in move.factors.items():
            rate *= float(factors[state[axis]])
        if target is not None and rate > 0:
            rates[target] = rates.get(target, 0.0) + rate
            reward, size = reward + rate * move.reward, size + rate * abs(move.reward)
    return Choice(Decimal(reward), Decimal(size), {to: Decimal(rate) for to, rate in rates.items()})


def _graph(successors: Sequence[Collection[int]]) -> Any:
    targets = np.array([to for row in successors for to in row], np.int32)
    ends = np.cumsum([0, *map(len, successors)], dtype=np.int32)
    return sp.csr_array((np.ones(len(targets)), targets, ends), (len(successors),) * 2)


def _components(successors: Sequence[Collection[int]]) -> list[int]:
    return list(map(int, csgraph.connected_components(_graph(successors), connection="strong")[1]))


def _groups(labels: Sequence[int], states: Iterable[int]) -> list[list[int]]:
    groups: dict[int, list[int]] = {}
    for state in states:
        groups.setdefault(labels[state], []).append(state)
    return list(groups.values())


def _staying(menu: Menu, labels: Sequence[int], label: int) -> Menu:
    return {k: choice for k, choice in menu.items() if all(labels[to] == label for to in choice.rates)}


def _renumbered(menus: Sequence[Sequence[Menu]], states: Sequence[int]) -> Table:
    place = {state: number for number, state in enumerate(states)}

    def moved(choice: Choice) -> Choice:
        return choice._replace(rates={place[to]: rate for to, rate in choice.rates.items()})

    return Table([[{k: moved(c) for k, c in menu.items()} for menu in menus[state]] for state in states])
