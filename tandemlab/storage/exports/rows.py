"""A chain a run of states at a time, so that an export's memory does not grow with the chain."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tandemlab.chain.arrays import Floats, Indices, Region, Shape, extent
from tandemlab.chain.assembly import matrix_rows
from tandemlab.chain.generator import KroneckerGenerator

# A run's text takes a few megabytes: enough to hide NumPy's cost per call, and still near the cache.
RUN_LENGTH = 2**14

Rewards: TypeAlias = Callable[[Indices], Floats]
"""The reward rates of a run of states."""


def runs(shape: Shape, most: int = RUN_LENGTH) -> Iterator[Indices]:
    """The numbers of all states, in order. Each run fills a region, so reading that region wastes nothing.

    >>> [run.tolist() for run in runs((2, 3, 2), 5)]
    [[0, 1, 2, 3], [4, 5], [6, 7, 8, 9], [10, 11]]
    """
    axis = next(k for k in range(len(shape)) if math.prod(shape[k + 1 :]) <= max(most, 1))
    plane, block = math.prod(shape[axis + 1 :]), math.prod(shape[axis:])
    length = max(most // plane, 1) * plane
    for corner in range(0, math.prod(shape), block):
        for start in range(corner, corner + block, length):
            yield np.arange(start, min(start + length, corner + block))


def region_filled_by(shape: Shape, run: Indices) -> Region:
    return tuple(slice(int(first), int(last) + 1) for first, last in cells_of(shape, run[[0, -1]]))


def by_state(values: Any, region: Region) -> NDArray[Any]:
    """What broadcasts over a region, as one entry for each state of its run."""
    return np.broadcast_to(values, extent(region)).ravel()


def cells_of(shape: Shape, states: Indices) -> tuple[Indices, ...]:
    return tuple(np.unravel_index(states, shape))


def generator_rows(generator: KroneckerGenerator) -> Iterator[tuple[Indices, Any]]:
    """Each run of states, with its rows of the generator as a CSR array."""
    for states in runs(generator.box):
        yield states, matrix_rows(generator.box, generator.events, int(states[0]), int(states[-1]) + 1)


def places_in_groups(counts: Indices) -> Indices:
    """For groups of these sizes, one after another: each member's place in its own group.

    >>> places_in_groups(np.array([2, 1, 3])).tolist()
    [0, 1, 0, 0, 1, 2]
    """
    firsts: Indices = np.cumsum(counts) - counts
    return np.arange(int(counts.sum())) - firsts.repeat(counts)
