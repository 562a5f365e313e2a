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


class Graph:
    """The moves that may happen. Those that leave a rank's padded region are dropped."""

    def __init__(self, box: Box, shifts: Sequence[Shape], enabled: Iterable[Marks]) -> None:
        """For each shift, `enabled` broadcasts over the padded region."""
        self.box, self.offsets = box, np.array([sum(map(mul, at, box.strides)) for at in shifts], np.int64)
        self.enabled = np.empty((len(shifts), box.size), np.uint8)
        for row, shift, where in zip(self.enabled, shifts, enabled, strict=True):
            grid = box.grid(row)
            grid[...] = where
            for axis, step in enumerate(shift):
                if step:
                    lands = np.arange(grid.shape[axis]) + step
                    grid &= along(axis, (lands >= 0) & (lands < grid.shape[axis]), grid.ndim)
        self.stack = np.empty(box.size, np.int64)

    @classmethod
    def of(cls, chain: LocalChain, within: Marks | None = None) -> Graph:
        """Of the moves with a positive rate that start `within` a set."""
        graph = cls(chain.box, chain.shifts, (chain.rates(move) > 0 for move in chain.moves))
        if within is not None:
            graph.enabled &= within
        return graph

    @cached_property
    def _keys(self) -> Floats:
        return self.box.scrambled()

    def flood(self, start: Marks, backward: bool) -> Marks:
        marks, news = np.zeros(self.box.size, bool), start.copy()
        self.box.exchange(news)
        while self.box.team.max(len(seeds := np.flatnonzero(news & ~marks))):
            self.stack[: len(seeds)] = seeds
            _kernels.flood(self.offsets, self.enabled, backward, self.stack, len(seeds), marks.view(np.uint8))
            news = marks.copy()
            self.box.exchange(news)
        return marks

    def pick(self, among: Marks) -> tuple[Marks, tuple[int, ...]] | None:
        """One of these states, as if at random: a walk down the classes then takes logarithmic time."""
        state = _least(self.box, among, self._keys)
        return None if state is None else (marked(self.box, state), state)


def _least(box: Box, among: Marks, keys: NDArray[Any]) -> Shape | None:
    """Collective: of these states, the one with the least key. The keys are for the owned states."""
    places, offer = np.flatnonzero(box.owned(among)), None
    if places.size:
        place = places[keys.ravel()[places].argmin()]
        inside = np.unravel_index(place, keys.shape)
        offer = (
            keys.flat[place],
            tuple(int(k) + part.start for k, part in zip(inside, box.region, strict=True)),
        )
    offers = [other for other in box.team.collect(offer) if other]
    return min(offers)[1] if offers else None


def first_state(box: Box, among: Marks) -> Shape:
    """Collective: the first of these states, in C order."""
    state = _least(box, among, box.numbers())
    assert state is not None
    return state


def search_bytes(moves: int) -> int:
    """For each state, while classes are sought: where each move is enabled, marks, the stack and the keys."""
    return moves + 6 + 8 * 4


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
