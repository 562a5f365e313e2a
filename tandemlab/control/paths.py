"""Where a process can go under some actions, and where it must go under any. All of it is collective."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from operator import mul

import numpy as np

from tandemlab.chain.arrays import Shape
from tandemlab.chain.box import Box
from tandemlab.chain.events import Event, rates_in
from tandemlab.chain.local import Move
from tandemlab.chain.reach import Ends, Graph, Marks, everywhere, first_state, marked
from tandemlab.control.actions import Activity, Terms
from tandemlab.control.reading import RegionReader


class Paths:
    """`returns` are further moves that always run, with a field of rates."""

    def __init__(self, terms: Terms, reader: RegionReader, box: Box, returns: Sequence[Move] = ()) -> None:
        self._terms, self._reader, self._box, self._returns = terms, reader, box, returns

    def possible(self) -> Graph:
        """The moves that some allowed action makes."""
        return self._graph(self._made_by_some)

    def _graph(self, where: Callable[[Shape], Marks]) -> Graph:
        box, shifts = self._box, list(dict.fromkeys(self._terms.shifts()))

        def enabled() -> Iterator[Marks]:
            yield from (box.grid(self._vector(partial(where, shift))) for shift in shifts)
            yield from (box.grid(move.field) > 0 for move in self._returns if move.field is not None)

        return Graph(box, shifts + [move.event.shift for move in self._returns], enabled())

    def _vector(self, owned: Callable[[], Marks]) -> Marks:
        marks = np.zeros(self._box.size, bool)
        self._box.owned(marks)[...] = self._box.team.agree(owned)
        self._box.exchange(marks)
        return marks

    def _fires(self, kind: Event) -> Marks:
        return rates_in(kind, self._box.shape, self._box.region) > 0

    def _made_by_some(self, shift: Shape) -> Marks:
        users: dict[Event, list[Activity]] = {}
        for activity in self._terms.activities():
            for kind in (kind for kind in activity.moves if kind.shift == shift):
                users.setdefault(kind, []).append(activity)
        return _any(self._fires(kind) & self._reader.anything_allowed(each) for kind, each in users.items())

    def _forced(self, counts: Callable[[Shape], Marks | bool]) -> Marks:
        """The states in which every choice of actions makes some move that `counts` there."""

        def makes_one(activity: Activity) -> Marks:
            may_stop = activity.menu is not None and activity.menu.rates[-1] == 0
            return _any(self._fires(kind) & counts(kind.shift) for kind in activity.moves if not may_stop)

        decisions = ([self._terms.always], *self._terms.decisions.values())
        return _any(
            ~_any(self._reader.allowed(each) & ~makes_one(each) for each in activities)
            for activities in decisions
        )

    def reached_from(self, start: Shape) -> Marks | None:
        """None if that is every state."""
        reached = self.possible().flood(marked(self._box, start), backward=False)
        return None if everywhere(self._box, reached) else reached

    def communicate(self, start: Shape | None) -> bool:
        """Whether some actions lead from any state to any other that counts."""
        graph, first = self.possible(), marked(self._box, start or (0,) * self._box.axes)
        if start is None and not everywhere(self._box, graph.flood(first, backward=False)):
            return False
        return everywhere(self._box, graph.flood(first, backward=True))

    def two_ends(self) -> tuple[Shape, Shape] | None:
        """A state in each of two classes that no actions leave, if there are several."""
        graph = self.possible()
        if (first := Ends.of(graph)).stray is None:
            return None
        second = Ends.of(graph, marked(self._box, first.stray))
        return first_state(self._box, first.closed), first_state(self._box, second.closed)

    def certain_end(self) -> Shape | None:
        """A state of the closed class in which every policy ends, unless that is the whole box, or none."""
        box = self._box
        closed, _, stray = Ends.of(self.possible())
        if stray or everywhere(box, closed):
            return None
        certain = self._graph(lambda shift: self._forced(lambda other: other == shift))
        ending = closed
        while not everywhere(box, ending := certain.flood(ending, backward=True)):
            more = self._vector(partial(self._forced, partial(self._lands_in, ending)))
            if everywhere(box, ending | ~more):
                return None
            ending = ending | more
        return first_state(box, closed)

    def _lands_in(self, states: Marks, shift: Shape) -> Marks:
        return self._box.owned(np.roll(states, -sum(map(mul, shift, self._box.strides))))


def _any(marks: Iterator[Marks]) -> Marks:
    return np.asarray(reduce(np.logical_or, marks, np.array(False)))
