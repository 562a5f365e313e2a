"""The states that one rank owns, and the halo of its neighbours' states around them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tandemlab import _kernels
from tandemlab.chain.arrays import Floats, Indices, Precision, Reals, Region, Shape, StateArray, extent
from tandemlab.chain.partition import Partition
from tandemlab.chain.team import Team

# Multiples of the golden ratio, in 64 bits, spread evenly.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def flat_offsets(counts: Shape, strides: Shape) -> Indices:
    """The flat index of every point of a grid, in C order."""
    offsets = np.zeros(1, np.int64)
    for count, stride in zip(counts, strides, strict=True):
        offsets = (offsets[:, None] + stride * np.arange(count)).ravel()
    return offsets


def c_strides(shape: Shape) -> Shape:
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


class Box:
    """A vector on a box is flat, and covers the `padded` region: the owned `region` and a halo one deep.

    The kernels walk it in rows. A row spans the axes from `row_axis` on, which are never cut unless
    the row is the last axis alone. Where modes are to be lumped, a row lies within one mode.
    """

    def __init__(self, partition: Partition, team: Team) -> None:
        self.partition, self.team, self.shape = partition, team, partition.shape
        self.region = partition.region(team.rank)
        self.axes = len(self.shape)
        # A cut last axis has a halo even beyond the box, where all rates are zero. Else a link off the
        # end of one row would land in the next row's halo, whose rates are not.
        loose = [axis == self.axes - 1 and pieces > 1 for axis, pieces in enumerate(partition.grid)]
        self.padded: Region = tuple(
            slice(part.start - (part.start > 0 or beyond), part.stop + (part.stop < n or beyond))
            for part, n, beyond in zip(self.region, self.shape, loose, strict=True)
        )
        self.layout = extent(self.padded)
        self.size = math.prod(self.layout)
        self.strides = c_strides(self.layout)
        self._inside = tuple(
            slice(part.start - outer.start, part.stop - outer.start)
            for part, outer in zip(self.region, self.padded, strict=True)
        )
        self.origin = sum(
            part.start * stride for part, stride in zip(self._inside, self.strides, strict=True)
        )
        self.row_axis = partition.row_axis
        counts = extent(self.region)
        self.row_length = math.prod(counts[self.row_axis :])
        self.row_starts = self.origin + flat_offsets(counts[: self.row_axis], self.strides[: self.row_axis])
        self._faces = [faces for axis in range(self.axes) if (faces := self._faces_along(axis))]

    def _faces_along(self, axis: int) -> list[tuple[int, Region, Region]]:
        """For each neighbour: its rank, the plane that it needs, and the plane that it supplies."""

        def plane(k: int) -> Region:
            return (*[slice(None)] * axis, slice(k, k + 1))

        step, inside, faces = c_strides(self.partition.grid)[axis], self._inside[axis], []
        if self.region[axis].start > 0:
            faces.append((self.team.rank - step, plane(inside.start), plane(inside.start - 1)))
        if self.region[axis].stop < self.shape[axis]:
            faces.append((self.team.rank + step, plane(inside.stop - 1), plane(inside.stop)))
        return faces

    def vector(self, value: float = 0.0, precision: Precision = np.float64) -> Reals:
        return np.full(self.size, value, precision) if value else np.zeros(self.size, precision)

    @property
    def has_halo(self) -> bool:
        return self.padded != self.region

    def grid(self, vector: NDArray[Any]) -> NDArray[Any]:
        """A view with one axis for each of the box's, halo included."""
        return vector[: self.size].reshape(self.layout)

    def owned(self, vector: NDArray[Any]) -> NDArray[Any]:
        """The same view without the halo."""
        return self.grid(vector)[self._inside]

    def owned_in_each(self, vectors: NDArray[Any]) -> NDArray[Any]:
        """The same for a stack of vectors."""
        return vectors.reshape(-1, *self.layout)[(slice(None), *self._inside)]

    def state_array(self, vector: Reals) -> StateArray:
        return StateArray(self.shape, self.region, self.owned(vector), self.team.comm)

    def indices(self, axis: int) -> Indices:
        """The coordinate along `axis` of each plane of the padded region."""
        return np.arange(self.padded[axis].start, self.padded[axis].stop)

    def numbers(self) -> Indices:
        """Each owned state's place in the whole box, in C order."""
        strides = c_strides(self.shape)
        corner = sum(part.start * stride for part, stride in zip(self.region, strides, strict=True))
        return (corner + flat_offsets(extent(self.region), strides)).reshape(extent(self.region))

    def scrambled(self) -> Floats:
        """For each owned state a number from 0 to 1, as if at random, and alike on any number of ranks."""
        keys = self.numbers().view(np.uint64)
        keys *= _GOLDEN
        return np.asarray(keys * 2.0**-64, float)

    def exchange(self, vector: NDArray[Any]) -> None:
        """Refresh the halo. Later axes pass on what earlier ones received, which fills the corners."""
        if not self._faces:
            return
        grid = self.grid(vector)
        with self.team.watch("halo"):
            for faces in self._faces:
                self.team.swap(
                    [(rank, grid[needed]) for rank, needed, _ in faces],
                    [(rank, grid[supplied]) for rank, _, supplied in faces],
                )

    def clear_halo(self, vector: NDArray[Any]) -> None:
        if self._faces:
            grid = self.grid(vector)
            for axis, inside in enumerate(self._inside):
                grid[(*[slice(None)] * axis, slice(0, inside.start))] = 0
                grid[(*[slice(None)] * axis, slice(inside.stop, None))] = 0

    def range(self, vector: Reals) -> tuple[float, float]:
        """The least and the greatest entry over all ranks. If any is not finite, both are infinite."""
        if not self.has_halo:
            return self.team.span(*_kernels.combine(vector[: self.size])[:2])
        owned = self.owned(vector)
        return self.team.span(float(owned.min()), float(owned.max()))

    def total(self, vector: Reals) -> float:
        return self.team.sum(float(self.owned(vector).sum()))

    def first_entry(self, vector: Reals) -> float:
        """The entry of state (0, .., 0), on every rank."""
        return self.team.broadcast(float(vector[self.origin]))

    def entry(self, vector: Reals, state: Shape) -> float:
        """The entry of one state, on every rank."""
        inside = tuple(k - part.start for k, part in zip(state, self.region, strict=True))
        owned = self.owned(vector)
        mine = all(0 <= k < n for k, n in zip(inside, owned.shape, strict=True))
        return self.team.sum(float(owned[inside]) if mine else 0.0)

    @property
    def peers(self) -> tuple[Callable[[Floats], None], Callable[[ArrayLike], Floats]] | None:
        """How a time loop in the kernels reaches the other ranks, if there are any."""
        return (self.exchange, self.team.maxima) if self.team.size > 1 else None

    def marginals(self, values: Floats, axes: tuple[int, ...]) -> Floats:
        """Sum every rank's owned `values` over all other axes than these, which must be rising."""
        sums = np.zeros([self.shape[axis] for axis in axes])
        others = tuple(axis for axis in range(self.axes) if axis not in axes)
        sums[tuple(self.region[axis] for axis in axes)] = values.sum(axis=others)
        return self.team.sums(sums)
