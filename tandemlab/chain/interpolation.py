"""Linear interpolation of an array over the states."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from tandemlab.chain.arrays import CACHED_ENTRIES, Floats, Reals, along


def interpolate(values: Reals, places: Sequence[Floats], into: Reals) -> None:
    """Set `into` to the values at these places on each axis, in slabs that stay in the cache."""
    first, *others = places
    planes = CACHED_ENTRIES // math.prod(map(len, others))
    for start in range(0, len(first), planes or 1):
        slab = _interpolated(values, 0, first[start : start + (planes or 1)])
        if not planes:
            interpolate(slab[0], others, into[start])
            continue
        # Last axis first, where gathering is slowest and the slab is still smallest.
        for axis in range(len(others), 0, -1):
            slab = _interpolated(slab, axis, others[axis - 1])
        into[start : start + planes] = slab


def _interpolated(values: Reals, axis: int, at: Floats) -> Reals:
    below = at.astype(np.int64)
    if np.array_equal(at, below[0] + np.arange(len(at))):
        return values[(*[slice(None)] * axis, slice(below[0], below[-1] + 1))]
    result, steps = (values.take(index, axis, mode="clip") for index in (below, below + 1))
    steps -= result
    steps *= along(axis, (at - below).astype(values.dtype), values.ndim)
    result += steps
    return result
