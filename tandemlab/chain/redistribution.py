"""Moving an array from one set of regions to another."""

from __future__ import annotations

import numpy as np

from tandemlab.chain.arrays import Reals, Region, StateArray, extent, whole
from tandemlab.chain.team import Team

_Routes = list[tuple[int, Region]]


def _overlaps(mine: Region | None, theirs: list[Region | None]) -> _Routes:
    """Each rank whose region meets mine, and where, counted from my region's corner."""
    routes = []
    for rank, other in enumerate(theirs):
        if mine is not None and other is not None:
            common = tuple(
                slice(max(a.start, b.start) - a.start, min(a.stop, b.stop) - a.start)
                for a, b in zip(mine, other, strict=True)
            )
            if all(part.start < part.stop for part in common):
                routes.append((rank, common))
    return routes


class Redistribution:
    """Each rank holds the `source` region of an array and wants its `target` region; either may be None.

    Sources must not overlap. `backward` also needs targets that do not.
    """

    def __init__(self, team: Team, source: Region | None, target: Region | None) -> None:
        self._team = team
        regions = team.collect((source, target))
        self._sent = _overlaps(source, [wanted for _, wanted in regions])
        self._received = _overlaps(target, [held for held, _ in regions])
        self.moves_nothing = all(held == wanted for held, wanted in regions)

    def forward(self, source: Reals | None, target: Reals | None) -> None:
        self._carry(source, self._sent, target, self._received)

    def backward(self, target: Reals | None, source: Reals | None) -> None:
        self._carry(target, self._received, source, self._sent)

    def _carry(self, start: Reals | None, leaving: _Routes, end: Reals | None, arriving: _Routes) -> None:
        outgoing = {rank: np.asarray(start)[where] for rank, where in leaving}
        incoming = {rank: np.asarray(end)[where] for rank, where in arriving}
        if self._team.rank in outgoing:
            incoming.pop(self._team.rank)[...] = outgoing.pop(self._team.rank)
        if outgoing or incoming:
            with self._team.watch("coarse"):
                self._team.swap(list(outgoing.items()), list(incoming.items()))


def fetched(array: StateArray, region: Region | None, team: Team) -> Reals | None:
    """Collective: each rank's own `region` of the array's last axes, or None. It may be a read-only view."""
    wanted = None if region is None else (*whole(array.shape[: -len(region)]), *region)
    if array.comm is None:
        return None if wanted is None else array.local[wanted]
    precision = team.broadcast(array.dtype)  # an idle rank's empty part does not tell
    local = None if wanted is None else np.empty(extent(wanted), precision)
    Redistribution(team, array.region, wanted).forward(array.local, local)
    return local
