"""Blocks that are two states long on each halved axis, and one on the others.

An odd step along a halved axis rounds down from an even coordinate and up from an odd one. So a move gives
rise to a few moves between blocks.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from functools import lru_cache
from operator import lt

import numpy as np

from tandemlab import _kernels
from tandemlab.chain.arrays import Indices, Shape, extent
from tandemlab.chain.box import c_strides
from tandemlab.chain.coarsening import Bits, Coarsening, Crossings, parents
from tandemlab.chain.local import LocalChain
from tandemlab.chain.partition import halved
from tandemlab.errors import TooLargeError


def _odd_axes(shift: Shape, axes: Collection[int]) -> list[int]:
    """The halved axes on which the state's parity decides how far its block moves."""
    return [axis for axis, step in enumerate(shift) if step % 2 and axis in axes]


@lru_cache(maxsize=_kernels.MAX_TERMS)
def _block_shifts(shift: Shape, axes: frozenset[int]) -> list[Shape]:
    """The block's shift for each pattern, whose bit b is the state's parity on the b-th odd axis."""
    odd = _odd_axes(shift, axes)
    return [
        tuple(
            (step + (axis in odd and pattern >> odd.index(axis) & 1)) // 2 if axis in axes else step
            for axis, step in enumerate(shift)
        )
        for pattern in range(2 ** len(odd))
    ]


def coarse_shifts(shifts: Iterable[Shape], shape: Shape, axes: Collection[int]) -> list[Shape] | None:
    """The moves between blocks that these moves give rise to; None if the kernels cannot take so many."""
    found: set[Shape] = set()
    blocks = halved(shape, axes)
    for shift in shifts:
        if 2 ** len(_odd_axes(shift, axes)) > _kernels.MAX_TERMS:
            return None
        found.update(_block_shifts(shift, frozenset(axes)))
    moves = sorted(shift for shift in found if any(shift) and all(map(lt, map(abs, shift), blocks)))
    return moves if len(moves) <= _kernels.MAX_TERMS else None


def _parity_bits(bit_values: Indices, counts: Shape) -> Bits:
    """For each move and each point of a grid, the sum of the move's values on the point's odd axes.

    Regions start even.
    """
    bits = np.zeros((len(bit_values), 1), np.int32)
    for values, count in zip(bit_values.T, counts, strict=True):
        along_axis = np.outer(values, np.arange(count) % 2).astype(np.int32)
        bits = (bits[:, :, None] + along_axis[:, None, :]).reshape(len(bits), bits.shape[1] * count)
    return bits


class Halving(Coarsening):
    def __init__(self, fine: LocalChain, axes: Collection[int]) -> None:
        self.axes, box = frozenset(axes), fine.box
        self._widths = tuple(1 + (axis in axes) for axis in range(box.axes))
        shifts = coarse_shifts(fine.shifts, box.shape, axes)
        if shifts is None:
            raise TooLargeError(
                f"the multilevel method takes up to {_kernels.MAX_TERMS} kinds of move between blocks of "
                "states, and this chain has more"
            )
        blocks = tuple(
            slice(part.start // width, -(-part.stop // width))
            for part, width in zip(box.region, self._widths, strict=True)
        )
        super().__init__(fine, box.partition.coarser(axes), shifts, blocks)

    def _coarse_rows(self) -> Indices:
        box, split = self.fine.box, self.fine.box.row_axis
        return parents(extent(box.region)[:split], self._widths[:split], c_strides(self._counts[:split]))

    def _plan_crossings(self) -> Crossings:
        box = self.fine.box
        fine_shifts = [move.event.shift for move in self.fine.terms]
        counts, last = (*extent(box.region)[:-1], 2), box.axes - 1

        bit_values = np.zeros((len(fine_shifts), box.axes), np.int64)
        for values, shift in zip(bit_values, fine_shifts, strict=True):
            for bit, axis in enumerate(_odd_axes(shift, self.axes)):
                values[axis] = 1 << bit

        def bits(axes: slice) -> Bits:
            return _parity_bits(bit_values[:, axes], counts[axes])

        crossings = [_block_shifts(shift, self.axes) for shift in fine_shifts]
        targets = np.full((len(crossings), max(map(len, crossings), default=1)), -1, np.int32)
        position = {shift: k for k, shift in enumerate(self.shifts)}
        for term, by_pattern in enumerate(crossings):
            targets[term, : len(by_pattern)] = [position.get(shift, -1) for shift in by_pattern]
        return Crossings(
            np.ascontiguousarray(bits(slice(box.row_axis)).T),
            bits(slice(box.row_axis, last)),
            bits(slice(last, last + 1)),
            targets,
        )
