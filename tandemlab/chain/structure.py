"""All that must be known of a chain to plan its solve. Nothing here grows with the buffers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from tandemlab.chain.arrays import Shape
from tandemlab.chain.lumps import Lumps
from tandemlab.chain.partition import Partition, long_step_axes, process_grid


@dataclass(frozen=True, eq=False)
class Structure:
    """A box, and the shifts of the moves on it. `modes` and `lumps` are as in `Partition`."""

    shape: Shape
    shifts: Sequence[Shape]
    modes: int = 0
    lumps: Lumps | None = None

    @property
    def states(self) -> int:
        return math.prod(self.shape)

    def partition(self, ranks: int) -> Partition:
        uncut = long_step_axes(self.shifts) | frozenset(range(self.modes if self.lumps else 0))
        return Partition(self.shape, process_grid(self.shape, ranks, uncut), uncut, self.modes, self.lumps)
