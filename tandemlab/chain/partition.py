"""How a box of states is cut into one region for each rank."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable
from dataclasses import replace
from functools import cache

import numpy as np

from tandemlab.chain.arrays import Region, Shape
from tandemlab.chain.lumps import Lumps
from tandemlab.frozen import frozen

# Below this many states, messages and stale halos cost more than a second rank saves.
GATHER_BELOW = 20_000
# Above it, a level keeps only as many ranks as get this many states each.
LEAST_SHARE = 2_500
# Among equal grids, cut the leading axes: their halos are contiguous and the rows stay long.
TRAILING_PENALTY = 0.01
# Trailing axes merge into one row until it is this long, so that opening a row costs little,
LONG_ROW = 256
# but not past where its rate tables outgrow the second-level cache,
LONGEST_ROW = 16384
# nor past this if the last axis is too short for the sweeps to scan: such rows gain from skipping moves.
LONGEST_SHORT_AXES = 1024
# A row shorter than this cannot fill a few vectors, and merges at any cost.
SHORTEST_ROW = 16


def halved(shape: Shape, axes: Container[int] | None = None) -> Shape:
    """The shape of the box of blocks that are two long on these axes, by default on all."""
    return tuple((n + 1) // 2 if axes is None or axis in axes else n for axis, n in enumerate(shape))


def long_step_axes(shifts: Iterable[Shape]) -> frozenset[int]:
    """The axes along which some move would jump a halo, and which every rank therefore holds whole."""
    return frozenset(axis for shift in shifts for axis, step in enumerate(shift) if abs(step) > 1)


def useful_ranks(shape: Shape, ranks: int) -> int:
    """How many of `ranks` should share an auxiliary level of this shape."""
    states = math.prod(shape)
    return 1 if states < GATHER_BELOW else min(ranks, states // LEAST_SHARE)


def widest_piece(length: int, pieces: int) -> int:
    """The most entries, halo included, that a rank holds of an axis."""
    return min(length, 2 * -(-((length + 1) // 2) // pieces)) + min(pieces - 1, 2)


def process_grid(shape: Shape, ranks: int, uncut: Container[int] = ()) -> Shape:
    """The pieces along each axis that make the largest region smallest, on at most `ranks` ranks."""

    @cache
    def best(axis: int, budget: int) -> tuple[float, Shape]:
        if axis == len(shape):
            return 0.0, ()
        options = []
        pieces, most = 1, 1 if axis in uncut else min(budget, (shape[axis] + 1) // 2)
        while pieces <= most:
            if pieces > 2:  # take all the pieces that leave the other axes the same budget
                pieces = min(most, budget // (budget // pieces))
            width = widest_piece(shape[axis], pieces) + (pieces > 1) * TRAILING_PENALTY * axis
            cost, rest = best(axis + 1, budget // pieces)
            options.append((cost + math.log(width), (pieces, *rest)))
            pieces += 1
        return min(options)

    return best(0, ranks)[1]


@frozen
class Partition:
    """A Cartesian grid of regions, ranked in C order. Cuts are even, so no block of two is split."""

    shape: Shape
    grid: Shape
    uncut: frozenset[int] = frozenset()
    modes: int = 0
    """So many leading axes tell a mode, such as the phases of some servers."""
    lumps: Lumps | None = None
    """Which of the modes belong together, if any do. Their axes are then `uncut`."""
    late: frozenset[int] = frozenset()
    """Further axes that, like those of the modes, are halved only once all others are used up."""

    @classmethod
    def over(cls, shape: Shape, ranks: int, uncut: frozenset[int] = frozenset(), modes: int = 0) -> Partition:
        """Ranks past `self.ranks` stay idle: a box has room for only so many regions."""
        return cls(shape, process_grid(shape, ranks, uncut), uncut, modes)

    @property
    def ranks(self) -> int:
        return math.prod(self.grid)

    @property
    def open_axes(self) -> list[int]:
        """Those that may be halved next."""
        long = [axis for axis, n in enumerate(self.shape) if n > 1]
        return [axis for axis in long if axis >= self.modes and axis not in self.late] or long

    @property
    def row_axis(self) -> int:
        """The first of the axes that a row spans; see `Box`."""
        axis, length = len(self.shape) - 1, self.shape[-1]
        longest = LONGEST_ROW if length >= SHORTEST_ROW else LONGEST_SHORT_AXES
        while axis > (self.modes if self.lumps else 0) and self.grid[axis] == self.grid[axis - 1] == 1:
            if length >= LONG_ROW or (length >= SHORTEST_ROW and length * self.shape[axis - 1] > longest):
                break
            axis -= 1
            length *= self.shape[axis]
        return axis

    @property
    def largest_layout(self) -> Shape:
        """Of the most that any rank holds, halo included."""
        return tuple(map(widest_piece, self.shape, self.grid))

    def position(self, rank: int) -> Shape:
        return tuple(int(k) for k in np.unravel_index(rank, self.grid))

    def region(self, rank: int) -> Region:
        def cut(length: int, pieces: int, k: int) -> int:
            return min(length, 2 * (k * ((length + 1) // 2) // pieces))

        return tuple(
            slice(cut(n, pieces, k), cut(n, pieces, k + 1))
            for n, pieces, k in zip(self.shape, self.grid, self.position(rank), strict=True)
        )

    def coarser(self, axes: Container[int] | None = None) -> Partition:
        """The partition of the blocks: on the same grid while that pays, then on fewer ranks."""
        shape = halved(self.shape, axes)
        ranks = useful_ranks(shape, self.ranks)
        if ranks == self.ranks and all(p <= n for p, n in zip(self.grid, halved(shape), strict=True)):
            return replace(self, shape=shape, lumps=None)
        return replace(self, shape=shape, grid=process_grid(shape, ranks, self.uncut), lumps=None)

    def lumped(self) -> Partition:
        """The partition of the lumps: on the same grid while that pays, then on fewer ranks."""
        assert self.lumps
        modes, groups = self.modes, len(self.lumps.shape)
        shape = (*self.lumps.shape, *self.shape[modes:])
        uncut = frozenset(range(groups)) | {axis - modes + groups for axis in self.uncut if axis >= modes}
        ranks = useful_ranks(shape, self.ranks)
        if ranks == self.ranks:
            return Partition(shape, (*[1] * groups, *self.grid[modes:]), uncut, groups)
        return Partition.over(shape, ranks, uncut, groups)
