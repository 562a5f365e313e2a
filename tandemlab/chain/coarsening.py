"""The chain of a chain's blocks, and the transfers between the two.

Given weights w on the states, the rate from one block to another is the w-weighted mean of the rates that
cross. So a coarse level is again events on a box, with a rate for each state. `halving.py` and `lumping.py`
are the two ways to form the blocks.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tandemlab import _kernels
from tandemlab.cached import cached_property
from tandemlab.chain.arrays import Indices, Reals, Region, Shape, extent
from tandemlab.chain.box import Box, c_strides, flat_offsets
from tandemlab.chain.events import Event
from tandemlab.chain.local import LocalChain, Move
from tandemlab.chain.partition import Partition
from tandemlab.chain.redistribution import Redistribution
from tandemlab.chain.rough import Rough

Bits = NDArray[np.int32]
Mixture = Sequence[tuple[float, Reals]]
"""The sum of some vectors, each times its share."""

# This share undoes the false diffusion along an axis exactly, unless slanted moves add to it.
EXACT_CANCELLING = 0.5


class Crossings(NamedTuple):
    """Which coarse move each fine move feeds; see `Crossings` in kernels.h."""

    row_bits: Bits
    run_bits: Bits
    parity_bits: Bits
    targets: Bits


def parents(counts: Shape, widths: Shape, strides: Shape) -> Indices:
    """The flat coarse index of every point of a fine grid, in C order, with blocks of these widths."""
    offsets = np.zeros(1, np.int64)
    for count, width, stride in zip(counts, widths, strides, strict=True):
        offsets = (offsets[:, None] + stride * (np.arange(count) // width)).ravel()
    return offsets


class Coarsening(ABC):
    """`coarse` is None on ranks that the coarse level does without; so are the coarse vectors there.

    Each rank's blocks land in the coarse vector itself where the two partitions agree, and otherwise in
    a buffer that is then redistributed.
    """

    axes: frozenset[int]
    """The axes that are halved."""

    def __init__(self, fine: LocalChain, partition: Partition, shifts: list[Shape], blocks: Region) -> None:
        """The coarse chain has this partition and these moves. `blocks` are those of this rank's states."""
        self.fine, self.shifts = fine, shifts
        self.shape, self.ranks = partition.shape, partition.ranks
        team = fine.box.team.first(partition.ranks)
        self.coarse = None
        if team:
            coarse_box = Box(partition, team)
            moves = [Move(Event(1, shift), coarse_box.vector(0, fine.precision)) for shift in shifts]
            self.coarse = LocalChain(coarse_box, moves, fine.precision)

        self._counts = extent(blocks)
        redistribution = Redistribution(
            fine.box.team, blocks, self.coarse.box.region if self.coarse else None
        )
        if self.coarse and redistribution.moves_nothing:
            self._redistribution = None
            size, origin, strides = self.coarse.box.size, self.coarse.box.origin, self.coarse.box.strides
            self._rates = [move.field for move in self.coarse.moves if move.field is not None]
        else:
            self._redistribution = redistribution
            size, origin, strides = math.prod(self._counts), 0, c_strides(self._counts)
            self._rates = [np.zeros(size, fine.precision) for _ in shifts]
        self._buffer = np.zeros(size if self._redistribution else 0, fine.precision)
        self._blocks = self._plan_blocks(size, origin, strides)
        crossings = self._plan_crossings()
        within_rows = np.array(crossings.run_bits.any(axis=1) | crossings.parity_bits.any(axis=1), np.uint8)
        self._crossings = _kernels.Crossings(self._blocks, *crossings, within_rows, self._rates)

    @abstractmethod
    def _coarse_rows(self) -> Indices:
        """For each of this rank's rows, the number of the row of blocks that it falls in."""

    @abstractmethod
    def _plan_crossings(self) -> Crossings: ...

    def _plan_blocks(self, size: int, origin: int, strides: Shape) -> _kernels.Blocks:
        box, groups = self.fine.box, self._coarse_rows()
        counts = extent(box.region)
        # The coarse box may have fewer axes, but those within a row are the same.
        within = box.row_axis - box.axes
        widths = tuple(1 + (axis in self.axes) for axis in range(box.axes))
        threads = min(_kernels.thread_count(), int(groups.max()) + 1)
        return _kernels.Blocks(
            box.size,
            size,
            math.prod(self._counts[within:]),
            counts[-1],
            widths[-1] == 2,
            box.row_starts,
            origin + flat_offsets(self._counts[:within], strides[:within]),
            np.concatenate([[0], np.cumsum(np.bincount(groups))]),
            np.argsort(groups, kind="stable"),
            parents(counts[within:-1], widths[within:-1], strides[within:-1]),
            np.empty((threads, 3, box.row_length), self.fine.precision),
        )

    def _owned(self, vector: Reals | None) -> Reals | None:
        return self.coarse.box.owned(vector) if self.coarse and vector is not None else None

    def _deliver(self, landed: Reals, vector: Reals | None) -> None:
        if self._redistribution:
            self._redistribution.forward(landed.reshape(self._counts), self._owned(vector))

    def _landing(self, vector: Reals | None) -> Reals:
        return self._buffer if self._redistribution or vector is None else vector

    def coarsen(self, weights: Reals, coarse_weights: Reals | None) -> None:
        """Set the coarse rates from these positive weights, and sum the weights by block."""
        mass = self._landing(coarse_weights)
        _kernels.coarsen(self._blocks, self.fine.outward, self._crossings, weights, mass)
        self._deliver(mass, coarse_weights)
        for k, landed in enumerate(self._rates):
            field = self.coarse.moves[k].field if self.coarse else None
            self._deliver(landed, field)
            if self.coarse and field is not None:
                self.coarse.box.exchange(field)

    def restrict(
        self,
        x: Reals | None,
        constant: float,
        b: Rough,
        discount: float,
        weights: Rough,
        coarse: Reals | None,
    ) -> tuple[float, float]:
        """Average (Q − discount I) x + constant + b over each block, and return this rank's range of it.

        The halo of x must be fresh. None stands for zero.
        """
        landed, out = self._landing(coarse), self.fine.outward
        ends = _kernels.restrict_residual(self._blocks, out, x, constant, b, discount, weights, landed)
        self._deliver(landed, coarse)
        return ends

    def sum_residual(self, x: Reals | None, b: Reals, coarse: Reals | None) -> None:
        """Sum Qᵀ x + b over each block. None stands for an x of zero."""
        if x is not None:
            self.fine.box.exchange(x)
        landed = self._landing(coarse)
        _kernels.sum_residual(self._blocks, self.fine.inward, self.fine.outward, x, b, landed)
        self._deliver(landed, coarse)

    def _returned(self, coarse: Reals | None) -> Reals:
        landed = self._landing(coarse)
        if self._redistribution:
            self._redistribution.backward(self._owned(coarse), landed.reshape(self._counts))
        return landed

    def prolong(
        self, coarse: Reals | None, factor: float, onto: Mixture, x: Reals, weights: Reals | None = None
    ) -> None:
        """Set x to a mixture, plus `factor` times its block's value, times any `weights`."""
        _kernels.prolong(self._blocks, self._returned(coarse), factor, onto, x, weights)

    def rescale(self, coarse: Reals | None, mixture: Mixture, x: Reals) -> None:
        """Set x to a mixture, kept within a factor of 2 of its last vector, times its block's value."""
        _kernels.rescale(self._blocks, self._returned(coarse), mixture, x)

    def cancel_flux(self, mass: Reals, fraction: float) -> None:
        """Blocks diffuse more than their states do along the halved axes. Removing flux that opposes itself
        undoes that, and keeps the net flux, so the blocks' `mass` stays as near to stationary as it was."""
        assert self.coarse
        self.coarse.box.exchange(mass)
        for offset, most, up, down in self._opposing:
            _kernels.cancel_flux(offset, mass, min(fraction, most), up, down)

    @cached_property
    def slanted(self) -> frozenset[int]:
        """The halved axes along which some move runs together with another such axis."""
        moving = [{axis for axis in self.axes if shift[axis]} for shift in self.shifts]
        return frozenset(axis for axes in moving if len(axes) > 1 for axis in axes)

    @cached_property
    def _opposing(self) -> list[tuple[int, float, Reals, Reals]]:
        """The moves that undo each other: their offset, the most that may be cancelled, and their rates."""
        assert self.coarse
        fields, pairs = {move.event.shift: move.field for move in self.coarse.moves}, []
        for (shift, up), offset in zip(fields.items(), self.coarse.offsets.tolist(), strict=True):
            down, axes = (
                fields.get(tuple(-step for step in shift)),
                {a for a, step in enumerate(shift) if step},
            )
            if offset > 0 and axes <= self.axes and up is not None and down is not None:
                pairs.append((offset, 1.0 if axes & self.slanted else EXACT_CANCELLING, up, down))
        return pairs

    def lift(self, weights: Reals, least_share: float) -> None:
        """Raise each weight to at least this share of its block's."""
        _kernels.lift(self._blocks, least_share, weights)
