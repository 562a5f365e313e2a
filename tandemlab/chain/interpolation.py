"""Linear interpolation of an array over the states."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from tandemlab.chain.arrays import CACHED_ENTRIES, Floats, Reals, Region, along


def slabs_at(values: Reals, places: list[Floats], region: Region) -> Iterator[tuple[slice, Reals]]:
    """The values of a region at these places, a few planes of the first axis at a time."""
    first, *others = (at - part.start for at, part in zip(places, region, strict=True))
    planes = max(CACHED_ENTRIES // math.prod(map(len, others)), 1)
    for start in range(0, len(first), planes):
        slab = _interpolated(values, 0, first[start : start + planes])
        # Last axis first, where gathering is slowest and the slab is still smallest.
        for axis in range(len(others), 0, -1):
            slab = _interpolated(slab, axis, others[axis - 1])
        yield slice(start, start + planes), slab


def _interpolated(values: Reals, axis: int, at: Floats) -> Reals:
    below = at.astype(np.int64)
    if np.array_equal(at, below[0] + np.arange(len(at))):
        return values[(*[slice(None)] * axis, slice(below[0], below[-1] + 1))]
    result, steps = (values.take(index, axis, mode="clip") for index in (below, below + 1))
    steps -= result
    steps *= along(axis, (at - below).astype(values.dtype), values.ndim)
    result += steps
    return result
