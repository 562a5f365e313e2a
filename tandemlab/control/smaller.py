"""The same process at every other state, whose solution is a good start for the process's own."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from tandemlab.chain.arrays import Shape
from tandemlab.chain.events import Event
from tandemlab.chain.values import Values, sampled
from tandemlab.control.actions import Activity, Terms
from tandemlab.solvers.criterion import Criterion

# Below this many states, a solve costs less than setting up a smaller one.
SMALLEST_START = 1000
# An axis that takes fewer of its longest steps to cross is kept: it may name a mode, and count nothing.
SHORTEST_HALVED = 12


def smaller_process(terms: Terms, criterion: Criterion) -> tuple[Terms, Criterion] | None:
    """Each step stands for two, so time passes twice as fast, and a discount doubles."""
    steps = np.abs(np.reshape(terms.shifts(), (-1, len(terms.shape)))).max(axis=0, initial=0).tolist()
    shape = tuple(
        (n + 1) // 2 if step and n >= SHORTEST_HALVED * step else n
        for n, step in zip(terms.shape, steps, strict=True)
    )
    if terms.states < SMALLEST_START or shape == terms.shape:
        return None
    sampler, (discount, _, start) = _Sampler(terms.shape, shape), criterion
    decisions = {name: list(map(sampler.activity, each)) for name, each in terms.decisions.items()}
    if start:
        start = tuple(int(np.abs(on - k).argmin()) for on, k in zip(sampler.places, start, strict=True))
    return Terms(shape, sampler.activity(terms.always), decisions), Criterion(
        discount and 2 * discount, None, start
    )


class _Sampler:
    """On each axis, ends meet ends. What was one object stays one."""

    def __init__(self, shape: Shape, smaller: Shape) -> None:
        self._shape = shape
        self.places = [
            np.rint(np.linspace(0, n - 1, m)).astype(np.int64) for n, m in zip(shape, smaller, strict=True)
        ]
        self._made: dict[Hashable, Any] = {}

    def _values(self, values: Values) -> Any:
        if id(values) not in self._made:
            self._made[id(values)] = sampled(values, self._shape, self.places)
        return self._made[id(values)]

    def _kind(self, kind: Event) -> Any:
        if kind not in self._made:
            factors = {axis: table[self.places[axis]] for axis, table in kind.factors.items()}
            diagonal = None if kind.diagonal is None else self._values(kind._checked_diagonal)
            self._made[kind] = Event(1.0, kind.shift, factors, diagonal=diagonal)
        return self._made[kind]

    def activity(self, activity: Activity) -> Activity:
        return replace(
            activity,
            moves={self._kind(kind): pace for kind, pace in activity.moves.items()},
            rewards=tuple(map(self._values, activity.rewards)),
            allowed=None if activity.allowed is None else self._values(activity.allowed),
        )
