"""A process's rewards and conditions in one region, checked in the states that count."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce

import numpy as np

from tandemlab.chain.arrays import Floats, Region, Shape, extent
from tandemlab.chain.reach import Marks
from tandemlab.chain.values import Values, flags_of, read
from tandemlab.control.actions import Activity
from tandemlab.errors import InputError
from tandemlab.inputs.limits import MAX_MAGNITUDE

EVERYWHERE = np.array(True)


class RegionReader:
    """All arrays broadcast over the region. Only the states that are `counted` need sound numbers."""

    def __init__(self, shape: Shape, region: Region) -> None:
        self.shape, self.region, self.counted = shape, region, EVERYWHERE
        self._flags: dict[int, Marks] = {}

    def first(self, marks: Marks) -> Shape | None:
        """The first of these states that counts."""
        if not (marks := marks & self.counted).any():
            return None
        marks = marks.reshape((1,) * (len(self.shape) - marks.ndim) + marks.shape)
        inside = np.unravel_index(marks.argmax(), marks.shape)
        return tuple(int(k) + part.start for k, part in zip(inside, self.region, strict=True))

    def allowed(self, activity: Activity) -> Marks:
        if activity.allowed is None:
            return EVERYWHERE
        if id(activity.allowed) not in self._flags:
            what = f"`allowed` of {activity.about}"
            flags = flags_of(read(activity.allowed, self.shape, self.region, what), what)
            self._flags[id(activity.allowed)] = flags.astype(bool, copy=False)
        return self._flags[id(activity.allowed)]

    def anything_allowed(self, activities: list[Activity]) -> Marks:
        distinct = {id(flags): flags for flags in map(self.allowed, activities)}
        return EVERYWHERE if id(EVERYWHERE) in distinct else reduce(np.logical_or, distinct.values())

    def rewards(self, activity: Activity, taken: Marks) -> Iterator[Floats]:
        """Its terms by state. One that is not sound must lie where it is not `taken`, and is 0 there."""
        for term in activity.rewards:
            yield self._sound(term, f"the reward of {activity.about}", taken)

    def _sound(self, term: Values, what: str, taken: Marks) -> Floats:
        values = np.asarray(read(term, self.shape, self.region, what), float)
        if not values.size or -MAX_MAGNITUDE <= values.min() <= values.max() <= MAX_MAGNITUDE:
            return values
        unsound = ~(np.abs(values) <= MAX_MAGNITUDE)
        if state := self.first(unsound & taken):
            inside = tuple(k - part.start for k, part in zip(state, self.region, strict=True))
            found = np.broadcast_to(values, extent(self.region))[inside]
            raise InputError(
                f"{what} is {'NaN or masked' if np.isnan(found) else found} in state {state}; it must be "
                f"finite, and at most {MAX_MAGNITUDE:g} in size. To forbid an action somewhere, use `allowed`"
            )
        return np.where(unsound, 0.0, values)
