"""All that must be known of a chain to plan its solve. Nothing here grows with the buffers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Integral

import numpy as np

from tandemlab.chain.arrays import Shape
from tandemlab.chain.lumps import Lumps
from tandemlab.chain.masks import has_masked
from tandemlab.chain.partition import Partition, long_step_axes, process_grid
from tandemlab.errors import InputError
from tandemlab.frozen import frozen

# NumPy's arrays have no more axes, and the box would be far too large long before.
MOST_AXES = 31


def checked_box(box: Sequence[int]) -> Shape:
    lengths = np.ndim(box) == 1 and 0 < len(box) <= MOST_AXES
    if not lengths or not all(isinstance(n, Integral) and n > 0 for n in box):
        raise InputError(f"the box must be 1 to {MOST_AXES} whole numbers of at least 1, not {box!r}")
    return tuple(int(n) for n in box)


def checked_state(start: Sequence[int], shape: Shape) -> Shape:
    state = np.atleast_1d(np.asarray(start, dtype=object))
    whole = state.shape == (len(shape),) and all(isinstance(k, Integral) for k in state)
    if has_masked(start) or not whole or not all(0 <= k < n for k, n in zip(state, shape, strict=True)):
        raise InputError(f"start = {start!r}: must be a state, with a whole number on each axis of {shape}")
    return tuple(map(int, state))


@frozen
class Structure:
    """A box, and the shifts of the moves on it. `modes`, `lumps` and `late` are as in `Partition`."""

    shape: Shape
    shifts: Sequence[Shape]
    modes: int = 0
    lumps: Lumps | None = None
    late: frozenset[int] = frozenset()

    @property
    def states(self) -> int:
        return math.prod(self.shape)

    def partition(self, ranks: int) -> Partition:
        uncut = long_step_axes(self.shifts) | frozenset(range(self.modes if self.lumps else 0))
        grid = process_grid(self.shape, ranks, uncut)
        return Partition(self.shape, grid, uncut, self.modes, self.lumps, self.late)
