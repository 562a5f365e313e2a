"""A process's joint actions, uniformized: in each state, every combination of the allowed actions."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from tandemlab.chain.arrays import BLOCK_ENTRIES, Floats, Indices, Shape
from tandemlab.chain.box import c_strides
from tandemlab.chain.events import rates_in
from tandemlab.control.actions import Activity, Terms
from tandemlab.control.reading import RegionReader
from tandemlab.errors import InputError, TooLargeError
from tandemlab.inputs.values import show
from tandemlab.storage.exports.drn import MOST_ACTIONS, Choices, one_each
from tandemlab.storage.exports.rows import RUN_LENGTH, by_state, places_in_groups, region_filled_by, runs

# Joint actions are numbered whether or not they are allowed. Any reader of JSON holds numbers up to this.
MOST_COMBINATIONS = 2**53
_WAYS_OUT = "use fewer decisions or actions, or export the chain under given `actions`"


class _Allowed(NamedTuple):
    """One decision in a run of states. The `counts[k]` rows of its state k begin at row `firsts[k]`."""

    counts: Indices
    firsts: Indices
    actions: Indices
    rewards: Floats
    moves: Any
    outflows: Floats


class _Decision:
    """What always runs is a decision with one action."""

    def __init__(self, name: Hashable, actions: list[Activity], shape: Shape) -> None:
        self._name, self._actions, self._shape = name, actions, shape
        self._kinds = list(dict.fromkeys(kind for action in actions for kind in action.moves))
        self._offsets = np.array([np.dot(kind.shift, c_strides(shape)) for kind in self._kinds], np.int64)
        self._constants = np.array([action.constant for action in actions])
        self._by_state = [action for action in actions if action.rewards or action.allowed is not None]
        # The moves of all actions, one action after another: their kinds, rates and earnings.
        column = {kind: k for k, kind in enumerate(self._kinds)}
        self._lengths = np.array([len(action.moves) for action in actions])
        self._kind = np.array([column[kind] for action in actions for kind in action.moves], np.int64)
        self._paces = np.reshape([pace for action in actions for pace in action.moves.values()], (-1, 2))

    def allowed_in(self, run: Indices, reading: RegionReader) -> _Allowed:
        region = reading.region
        if state := reading.first(~reading.anything_allowed(self._actions)):
            raise InputError(
                f"decision {show(self._name)} has no allowed action in state {state}, and an export holds "
                "every state; add an action that is allowed there, such as Action() to do nothing"
            )
        allowed, earned = (
            np.ones((len(run), len(self._actions)), bool),
            np.tile(self._constants, (len(run), 1)),
        )
        for action in self._by_state:
            flags = reading.allowed(action)
            allowed[:, action.action] = by_state(flags, region)
            earned[:, action.action] += by_state(sum(reading.rewards(action, flags)), region)
        places, actions = np.nonzero(allowed)

        lengths = self._lengths[actions]
        rows = np.arange(len(actions)).repeat(lengths)
        listed = (np.cumsum(self._lengths) - self._lengths)[actions[rows]] + places_in_groups(lengths)
        units = [by_state(rates_in(kind, self._shape, region), region) for kind in self._kinds]
        unit = np.reshape(units, (-1, len(run)))[self._kind[listed], places[rows]]
        rates, earnings = self._paces[listed].T * unit
        fires, targets = rates > 0, run[places[rows]] + self._offsets[self._kind[listed]]
        moves = sp.csr_array(
            (rates[fires], (rows[fires], targets[fires])), shape=(len(actions), math.prod(self._shape))
        )
        counts, rewards = allowed.sum(axis=1), earned[allowed] + np.bincount(rows, earnings, len(actions))
        return _Allowed(counts, np.cumsum(counts) - counts, actions, rewards, moves, moves.sum(axis=1))


class JointActions:
    """Yields the `Choices` of all states. A first pass finds their `count`, and refuses what is unsound.

    The `clock_rate` is the greatest rate at which any of them leaves its state. A joint action's number is
    the sum of each decision's action times its entry of `strides`.
    """

    def __init__(self, terms: Terms) -> None:
        self._shape, sizes = terms.shape, [len(actions) for actions in terms.decisions.values()]
        if math.prod(sizes) > MOST_COMBINATIONS:
            raise TooLargeError(
                f"the decisions have about 1e{math.log10(math.prod(sizes)):.0f} combinations of actions, "
                f"too many to number; {_WAYS_OUT}"
            )
        self.strides = [math.prod(sizes[place + 1 :]) for place in range(len(sizes))]
        named = [(None, [terms.always]), *terms.decisions.items()]
        self._decisions = [_Decision(name, actions, terms.shape) for name, actions in named]
        self._run_length = min(RUN_LENGTH, BLOCK_ENTRIES // sum(sizes))
        self.count, most, fastest = 0, 1, 0.0
        for run, decisions in self._runs():
            counts = np.prod([each.counts for each in decisions], axis=0)
            if counts.max() > MOST_ACTIONS:
                state = tuple(map(int, np.unravel_index(run[counts.argmax()], terms.shape)))
                raise TooLargeError(
                    f"the decisions combine into {counts.max():,} allowed actions in state {state}, and the "
                    f"limit is {MOST_ACTIONS:,}; {_WAYS_OUT}"
                )
            outflows = sum(np.maximum.reduceat(each.outflows, each.firsts) for each in decisions)
            self.count += int(counts.sum())
            most, fastest = max(most, int(counts.max())), max(fastest, float(np.max(outflows)))
        self._run_length = min(self._run_length, RUN_LENGTH // most)
        self.clock_rate = fastest or 1.0

    def _runs(self) -> Iterator[tuple[Indices, list[_Allowed]]]:
        for run in runs(self._shape, self._run_length):
            reading = RegionReader(self._shape, region_filled_by(self._shape, run))
            yield run, [decision.allowed_in(run, reading) for decision in self._decisions]

    def __iter__(self) -> Iterator[Choices]:
        for run, decisions in self._runs():
            yield self._combined(run, decisions)

    def _combined(self, run: Indices, decisions: list[_Allowed]) -> Choices:
        counts = np.prod([each.counts for each in decisions], axis=0)
        places, size = np.arange(len(run)).repeat(counts), math.prod(self._shape)
        # A joint action's place in its state has a digit for each decision, whose base is the count there.
        rest, weight = places_in_groups(counts), counts[places]
        numbers, rewards, outflows = np.zeros_like(places), np.zeros(len(places)), np.zeros(len(places))
        moves = sp.csr_array((len(places), size))
        for each, stride in zip(decisions, [0, *self.strides], strict=True):
            weight = weight // each.counts[places]
            digit, rest = np.divmod(rest, weight)
            rows = each.firsts[places] + digit
            numbers += stride * each.actions[rows]
            rewards += each.rewards[rows]
            outflows += each.outflows[rows]
            moves += each.moves[rows]
        moves += one_each(self.clock_rate - outflows, run[places], size)
        return Choices(run[places], numbers, rewards, moves, self.clock_rate)
