"""Which states a chain reaches, and which it returns to for ever."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from operator import mul
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tandemlab import _kernels
from tandemlab.cached import cached_property
from tandemlab.chain.arrays import Floats, Shape, along
from tandemlab.chain.box import Box
from tandemlab.chain.events import Event
from tandemlab.chain.local import LocalChain, Move
from tandemlab.errors import InputError

Marks = NDArray[np.bool_]


def _packed(marks: Marks) -> NDArray[np.uint64]:
    """A bit for each state."""
    words, octets = np.zeros(-(-marks.size // 64), "<u8"), np.packbits(marks, bitorder="little")
    words.view(np.uint8)[: len(octets)] = octets
    return words.astype(np.uint64, copy=False)


def _unpacked(words: NDArray[np.uint64], size: int) -> Marks:
    octets = words.astype("<u8", copy=False).view(np.uint8)
    return np.unpackbits(octets, count=size, bitorder="little").view(bool)


def _possible(box: Box, shift: Shape, where: Marks) -> Marks:
    """Over the whole padded region: the states `where` a move is enabled, and from which it stays there."""
    for axis, (step, n) in enumerate(zip(shift, box.layout, strict=True)):
        lands = np.arange(n) + step
        where = where & along(axis, (lands >= 0) & (lands < n), box.axes) if step else where
    # Axis by axis, from the last: NumPy broadcasts slowly along short ones.
    for axis in reversed(range(box.axes)):
        where = np.ascontiguousarray(np.broadcast_to(where, (*where.shape[:axis], *box.layout[axis:])))
    return where


class Graph:
    """The moves that may happen. Those that leave a rank's padded region are dropped."""

    def __init__(self, box: Box, shifts: Sequence[Shape], enabled: Iterable[Marks]) -> None:
        """For each shift, `enabled` broadcasts over the padded region."""
        self.box, self._offsets = box, np.array([sum(map(mul, at, box.strides)) for at in shifts], np.int64)
        self._enabled = np.empty((len(shifts), -(-box.size // 64)), np.uint64)
        for row, shift, where in zip(self._enabled, shifts, enabled, strict=True):
            row[...] = _packed(_possible(box, shift, np.array(where, ndmin=box.axes)))

    @classmethod
    def of(cls, chain: LocalChain, within: Marks | None = None) -> Graph:
        """Of the moves with a positive rate that start `within` a set."""
        graph = cls(chain.box, chain.shifts, (chain.rates(move) > 0 for move in chain.moves))
        if within is not None:
            graph._enabled &= _packed(within)
        return graph

    @cached_property
    def _keys(self) -> Floats:
        return self.box.scrambled()

    def flood(self, start: Marks, backward: bool) -> Marks:
        box, reached = self.box, start.copy()
        marks = np.zeros(self._enabled.shape[1], np.uint64)
        queue = np.empty(len(marks), np.int64)
        while True:
            box.exchange(reached)
            news = _packed(reached) & ~marks
            if not box.team.max(bool(news.any())):
                return _unpacked(marks, box.size)
            _kernels.flood(self._offsets, self._enabled, backward, queue, news, marks)
            reached = _unpacked(marks, box.size)

    def pick(self, among: Marks) -> tuple[Marks, Shape] | None:
        """One of these states, as if at random: a walk down the classes then takes logarithmic time."""
        if everywhere(self.box, ~among):
            return None
        # The first state has the least key.
        state = (0,) * self.box.axes if self.box.first_entry(among) else _least(self.box, among, self._keys)
        return marked(self.box, state), state


def _least(box: Box, among: Marks, keys: NDArray[Any]) -> Shape:
    """Collective: of these states, the one with the least key. The keys are for the owned states."""
    places, offer = np.flatnonzero(box.owned(among)), None
    if places.size:
        place = places[keys.ravel()[places].argmin()]
        inside = np.unravel_index(place, keys.shape)
        offer = (
            keys.flat[place],
            tuple(int(k) + part.start for k, part in zip(inside, box.region, strict=True)),
        )
    state: Shape = min(other for other in box.team.collect(offer) if other)[1]
    return state


def first_state(box: Box, among: Marks) -> Shape:
    """Collective: the first of these states, in C order."""
    return _least(box, among, box.numbers())


def search_bytes(moves: int) -> int:
    """For each state, while classes are sought: where each move is enabled, marks, and the keys."""
    return moves // 8 + 8 + 8 * 3


def marked(box: Box, state: Shape) -> Marks:
    """One state, on the rank that owns it."""
    marks = np.zeros(box.size, bool)
    if all(part.start <= k < part.stop for k, part in zip(state, box.region, strict=True)):
        box.owned(marks)[tuple(k - part.start for k, part in zip(state, box.region, strict=True))] = True
    return marks


class Ends(NamedTuple):
    """A closed class, a `state` in it, and a `stray` state that never reaches it, if there is one."""

    closed: Marks
    state: Shape
    stray: Shape | None

    @classmethod
    def of(cls, graph: Graph, among: Marks | None = None) -> Ends:
        """Collective: a class that one of these states leads to."""
        picked = graph.pick(np.ones(graph.box.size, bool) if among is None else among)
        while picked:
            start, state = picked
            ahead, behind = graph.flood(start, backward=False), graph.flood(start, backward=True)
            picked = graph.pick(ahead & ~behind)
        stray = graph.pick(~behind)
        return cls(ahead, state, stray[1] if stray else None)


def recurrent_states(chain: LocalChain) -> Marks | None:
    """Mark the chain's one closed class; None if that is every state. Several closed classes are refused."""
    closed, state, stray = Ends.of(Graph.of(chain))
    if stray:
        raise InputError(
            f"the chain has several closed classes, so its long-run behaviour depends on where it starts: "
            f"state {state} is recurrent, and state {stray} never reaches it. Give `start`, if only one "
            "class can be reached from there"
        )
    return None if everywhere(chain.box, closed) else closed


def everywhere(box: Box, marks: Marks) -> bool:
    """Collective."""
    return not box.team.max(not box.owned(marks).all())


def hang_together(chain: LocalChain, members: Marks, within: Marks) -> bool:
    """Whether one of the `members` reaches, or is reached by, all others through states `within` a set."""
    graph = Graph.of(chain, within)
    picked = graph.pick(members)
    if picked is None:
        return True
    return not graph.pick(members & ~graph.flood(picked[0], False) & ~graph.flood(picked[0], True))


def steps_towards(state: Shape, shape: Shape) -> list[Shape]:
    """The unit steps that bring some state of the box nearer to this one."""
    return [
        tuple(step * (other == axis) for other in range(len(shape)))
        for axis, (k, n) in enumerate(zip(state, shape, strict=True))
        for step in (1, -1)
        if 0 <= k - step < n
    ]


def started_at(chain: LocalChain, start: Shape) -> tuple[LocalChain, Marks]:
    """The states that `start` reaches, and a chain with the same moves there that soon leaves all others."""
    box = chain.box
    reached = Graph.of(chain).flood(marked(box, start), backward=False)
    speed = float(chain.top_rates() @ np.abs(np.reshape(chain.shifts, (-1, box.axes))).sum(axis=1))
    return LocalChain(box, [*chain.moves, *ways_back(box, start, reached, speed)]), reached


def ways_back(box: Box, start: Shape, reached: Marks, speed: float) -> list[Move]:
    """Collective: a step towards `start` from each state that it does not reach, on the first axis where the
    two differ. It outruns all other moves, if their rates times their lengths sum to at most `speed`."""
    rate, moves, waiting = 2 * speed or 1.0, [], ~box.grid(reached)
    for axis, goal in enumerate(start):
        at = box.indices(axis)
        direction = along(axis, np.sign(goal - at) * ((at >= 0) & (at < box.shape[axis])), box.axes)
        for step in (1, -1):
            stepping = waiting & (direction == step)
            if box.team.max(bool(stepping.any())):
                shift = [step * (other == axis) for other in range(box.axes)]
                field = box.vector()
                box.owned(field)[...] = rate * box.owned(stepping.ravel())
                box.exchange(field)
                moves.append(Move(Event(1.0, shift), field))
        waiting &= direction == 0
    return moves
