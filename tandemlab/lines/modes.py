"""The modes of a station: how many of its servers are in each phase of service, up or down.

Servers that are up and in the first phase are called fresh. They are not counted, since their number follows
from the customers present, so starting a service changes no mode.

If servers can fail, the first axis counts those that are down. The phases are numbered in one of two ways:
*listed*, on one axis that runs through all ways to spread the servers over them, or *counted*, with an axis
for each phase. Listing wastes fewer cells, and counting has fewer kinds of move.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tandemlab.cached import cached_property
from tandemlab.chain.arrays import Floats, Indices, Shape
from tandemlab.model.service import Coxian
from tandemlab.model.station import Station

# A longer list has too many kinds of move to be of use.
MOST_LISTED = 20_000
# A state's vectors cost about as much as this many kinds of move.
STATE_COST = 10
# A phase or a repair is slow if it ends at less than this share of the rate of service. The far tails of a
# queue are then made of such spells, however rare they are.
SLOW = 0.5


class Transition(NamedTuple):
    """A change of mode. Its rate is `per_fresh` for each fresh server, plus `fixed`; both go by mode."""

    shift: Shape
    completes: bool
    """Whether a customer's service ends."""
    needs_work: bool
    """Whether it stops while the servers are paused. Repairs do not."""
    per_fresh: Floats
    fixed: Floats


def _as_bytes(counts: Indices) -> list[bytes]:
    return list(np.ascontiguousarray(counts).view(f"V{counts.shape[1] * counts.itemsize}").ravel().tolist())


def _distinct(shifts: Indices) -> list[Shape]:
    """The rows, in rising order. Along an axis, np.unique is slow."""
    ordered = shifts[np.lexsort(shifts.T[::-1])]
    new = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    return [tuple(shift) for shift in ordered[new[: len(ordered)]].tolist()]


@dataclass(frozen=True)
class Modes:
    servers: int
    phases: Coxian
    failure_rate: float = 0.0
    repair_rate: float = 0.0

    @staticmethod
    @lru_cache(maxsize=64)
    def of(station: Station) -> Modes | None:
        """None for exponential servers that never fail."""
        if station.memoryless:
            return None
        return Modes(station.servers, station.phases, station.failure_rate, station.repair_rate)

    @property
    def _phase_count(self) -> int:
        return len(self.phases.rates)

    @property
    def _columns(self) -> range:
        """The columns of a mode's counts that can be above 0: up in each phase, then down in each phase."""
        return range(1, self._phase_count * (1 + bool(self.failure_rate)))

    @cached_property
    def _is_listed(self) -> bool:
        if (
            len(self._columns) == 1
            or math.comb(len(self._columns) + self.servers, self.servers) > MOST_LISTED
        ):
            return False

        def cost(listed: bool) -> float:
            kinds = {shift for shift, *_ in self._kinds(listed)}
            return math.prod(self._shape(listed)) * (len(kinds) + STATE_COST)

        return self.servers == 1 or cost(True) <= cost(False)

    def _shape(self, listed: bool) -> Shape:
        c, k = self.servers, self._phase_count
        down = (c + 1,) * bool(self.failure_rate)
        if not listed:
            return down + (c + 1,) * (len(self._columns) - len(down))
        splits = range(c + 1 if down else 1)
        return (*down, max(math.comb(k - 1 + d, d) * math.comb(k - 1 + c - d, c - d) for d in splits))

    @cached_property
    def shape(self) -> Shape:
        """The lengths of the mode axes. Cell 0 has every server up, and none past the first phase."""
        return self._shape(self._is_listed)

    @property
    def labels(self) -> list[str]:
        """What each axis counts."""
        k, down = self._phase_count, ["servers down"] * bool(self.failure_rate)
        if self._is_listed:
            return [*down, "phase of service, from 0" if self.servers == 1 else "phases of the servers"]
        states = ["up", "down"][: 1 + len(down)]
        return [
            *down,
            *(f"servers {state} in phase {phase}" for state in states for phase in range(2, k + 1)),
        ]

    @cached_property
    def _counts(self) -> Indices:
        """A row for each mode, with the servers that are up in each phase and then those that are down."""
        counts = np.zeros((1, 2 * self._phase_count), np.int64)
        for column in reversed(self._columns):
            choices = self.servers + 1 - counts.sum(axis=1)
            counts = counts.repeat(choices, axis=0)
            counts[:, column] = np.arange(len(counts)) - (np.cumsum(choices) - choices).repeat(choices)
        return counts

    def _cells(self, counts: Indices, listed: bool) -> Indices:
        """The coordinates of the modes with these counts, one row each."""
        k = self._phase_count
        down = counts[:, k:].sum(axis=1, keepdims=True)[:, : bool(self.failure_rate)]
        if not listed:
            return np.hstack([down, counts[:, [column for column in self._columns if column != k]]])
        places = list(map(self._places.__getitem__, _as_bytes(counts)))
        return np.hstack([down, np.array(places, np.int64)[:, None]])

    @cached_property
    def _places(self) -> dict[bytes, int]:
        """Each mode's place in the list of those with as many servers down."""
        places, taken = {}, [0] * (self.servers + 1)
        downs = self._counts[:, self._phase_count :].sum(axis=1).tolist()
        for row, down in zip(_as_bytes(self._counts), downs, strict=True):
            places[row] = taken[down]
            taken[down] += 1
        return places

    def _changes(self, listed: bool) -> Iterator[tuple[Indices, Indices, Indices | None, float, bool, bool]]:
        """For each thing that can happen to a server: the cells where it can, the shift from each, how many
        servers it can happen to (None: the fresh ones), its rate, whether it completes, and needs work."""
        k, counts = self._phase_count, self._counts
        going_on = (*self.phases.continue_probabilities, 0.0)
        for phase, (rate, onward) in enumerate(zip(self.phases.rates, going_on, strict=True)):
            for source, target, speed, completes in (
                (phase, phase + 1, rate * onward, False),
                (phase, 0, rate * (1 - onward), True),
                (phase, k + phase, self.failure_rate, False),
                (k + phase, phase, self.repair_rate, False),
            ):
                if speed:
                    before = counts[counts[:, source] > 0 if source else counts.sum(axis=1) < self.servers]
                    after = before.copy()
                    after[:, source] -= 1
                    after[:, target] += 1
                    after[:, 0] = 0
                    cells = self._cells(before, listed)
                    shifts = self._cells(after, listed) - cells
                    yield cells, shifts, before[:, source] if source else None, speed, completes, source < k

    def _kinds(self, listed: bool) -> list[tuple[Shape, bool, bool]]:
        # Counted modes shift alike for any number of servers, so one server shows all their kinds.
        changes = (self if listed else replace(self, servers=1))._changes(listed)
        kinds = (
            (shift, completes, needs_work)
            for _, shifts, _, _, completes, needs_work in changes
            for shift in _distinct(shifts)
        )
        return list(dict.fromkeys(kinds))

    @cached_property
    def kinds(self) -> list[tuple[Shape, bool, bool]]:
        """The first three fields of each transition, without its tables."""
        return self._kinds(self._is_listed)

    @cached_property
    def transitions(self) -> list[Transition]:
        found: dict[tuple[Shape, bool, bool], Transition] = {}
        for cells, shifts, servers, rate, completes, needs_work in self._changes(self._is_listed):
            for shift in _distinct(shifts if self._is_listed else shifts[:1]):
                key = shift, completes, needs_work
                if key not in found:
                    found[key] = Transition(*key, np.zeros(self.shape), np.zeros(self.shape))
                rows = (shifts == shift).all(axis=1)
                if servers is None:
                    found[key].per_fresh[tuple(cells[rows].T)] += rate
                else:
                    found[key].fixed[tuple(cells[rows].T)] += rate * servers[rows]
        return list(found.values())

    @cached_property
    def counted(self) -> Indices:
        """By cell, the servers that are not fresh; above `servers` in a cell that stands for no mode."""
        counted = np.full(self.shape, self.servers + 1)
        counted[tuple(self._cells(self._counts, self._is_listed).T)] = self._counts.sum(axis=1)
        return counted

    @cached_property
    def lumps(self) -> Indices:
        """By cell, the number of its lump: the modes with as many servers in each slow phase and repair.

        A cell that stands for no mode goes with the mode that it drains to, which is the last before it.
        """
        ending = np.array([*self.phases.rates, *[self.repair_rate] * self._phase_count])
        slow = ending < SLOW / self.phases.mean
        kinds = np.full(self.shape, -1)
        _, found = np.unique(self._counts[:, slow], axis=0, return_inverse=True)
        kinds[tuple(self._cells(self._counts, self._is_listed).T)] = found.ravel()
        last_mode = np.maximum.accumulate(np.where(kinds.ravel() < 0, 0, np.arange(kinds.size)))
        # Numbered as they first appear, so that lumps with as many servers down are neighbours.
        _, firsts, lumps = np.unique(kinds.ravel()[last_mode], return_index=True, return_inverse=True)
        return np.argsort(np.argsort(firsts))[lumps].reshape(self.shape)

    @cached_property
    def lump_steps(self) -> set[tuple[int, bool]]:
        """The steps between the numbers of lumps, each with whether a service ends. Drains are included."""
        lumps, steps = self.lumps, set[tuple[int, bool]]()
        for cells, shifts, _, _, completes, _ in self._changes(self._is_listed):
            taken = lumps[tuple((cells + shifts).T)] - lumps[tuple(cells.T)]
            steps |= {(step, completes) for step in np.unique(taken).tolist()}
        for axis in range(bool(self.failure_rate), lumps.ndim):
            draining = lumps.reshape(*lumps.shape[: axis + 1], -1)[..., 0]
            steps |= {(-step, False) for step in np.unique(np.diff(draining)).tolist()}
        return steps

    @property
    def mean_holding_time(self) -> float:
        """How long a service keeps a server, repairs included."""
        return self.phases.mean * (1 + (self.failure_rate / self.repair_rate if self.failure_rate else 0))
