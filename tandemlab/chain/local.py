"""One rank's part of a generator, in the form that the kernels take."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import replace
from operator import mul
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tandemlab import _kernels
from tandemlab.cached import cached_property
from tandemlab.chain.arrays import Floats, Precision, Reals, Shape, extent
from tandemlab.chain.box import Box, c_strides
from tandemlab.chain.events import Event, RateFunction, diagonal_in, is_stored_by_state, kronecker_rates
from tandemlab.chain.rough import Rough
from tandemlab.chain.row_rates import RowRates, line_aligned
from tandemlab.frozen import frozen

# Below this ratio of upward to downward rates, sweeping both ways costs more cycles than it saves.
UPWARD_RATIO = 1.5


@frozen
class Move:
    """An event on a box. `field`, if given, is its whole rate in each state, halo included.

    A field may be rewritten in place, and must be zero wherever the move would leave the box.
    A move with a `gate`, which has a byte for each state, fires only where that holds its `code`.
    """

    event: Event
    field: Reals | None = None
    gate: NDArray[np.uint8] | None = None
    code: int = 0
    rows: dict[bool, RowRates] = dataclasses.field(default_factory=dict)
    """What chains with this move have found of its rates, by whether those are the inward ones."""

    @classmethod
    def of(cls, event: Event, box: Box) -> Move:
        """Collective: a diagonal other than a `RateFunction` becomes a field."""
        if not is_stored_by_state(event):
            return cls(event)
        field = box.vector()
        diagonal = box.team.agree(lambda: diagonal_in(event, box.shape, box.region))
        np.multiply(diagonal, kronecker_rates(event, box.shape, box.region), out=box.owned(field))
        box.exchange(field)
        return cls(event, field)


def _by_row(columns: Sequence[NDArray[Any]], rows: int, dtype: DTypeLike) -> NDArray[Any]:
    return np.ascontiguousarray(np.array(columns, dtype).reshape(-1, rows).T)


class LocalChain:
    """Products and sweeps with Q. They read their vector's halo, so they refresh it first."""

    TABLE_BYTES = 2 * 16 + 3 * 20 + 8
    """For each row and move: a weight and an origin, as found for two directions and in three stencils, and
    the block that it leads to."""

    def __init__(self, box: Box, moves: Sequence[Move], precision: Precision = np.float64) -> None:
        """The fields, and all vectors that the methods take, are in this `precision`."""
        self.box, self.moves, self.precision = box, tuple(moves), precision
        self.shifts: list[Shape] = [move.event.shift for move in moves]
        self.offsets = np.array([sum(map(mul, shift, box.strides)) for shift in self.shifts], np.int64)

    @classmethod
    def of(cls, events: Sequence[Event], box: Box) -> LocalChain:
        return cls(box, [Move.of(event, box) for event in events])

    def in_precision(self, precision: Precision) -> LocalChain:
        """The same chain, with copies of its fields unless it has this precision already."""
        if precision is self.precision:
            return self
        moves = [m if m.field is None else replace(m, field=m.field.astype(precision)) for m in self.moves]
        return LocalChain(self.box, moves, precision)

    def vector(self, value: float = 0.0) -> Reals:
        return self.box.vector(value, self.precision)

    def rates(self, move: Move) -> Reals:
        """A move's rate, shaped to broadcast over the padded region."""
        if move.field is not None:
            return self.box.grid(move.field)
        box, function = self.box, move.event.diagonal
        rates = kronecker_rates(move.event, box.shape, box.padded)
        if isinstance(function, RateFunction):
            rates = rates * function.rates(
                np.ix_(*(box.indices(axis).clip(0, n - 1) for axis, n in enumerate(box.shape)))
            )
        return rates if move.gate is None else rates * (box.grid(move.gate) == move.code)

    def top_rates(self) -> Floats:
        """Collective: each move's greatest rate."""
        tops = [
            rows.top if move.field is None else _kernels.combine(move.field)[1]
            for move, rows in zip(self.terms, self._outward_rows, strict=True)
        ]
        return self.box.team.maxima([*tops, 0.0]).take(np.argsort(self._term_order).astype(int))

    def top_outflow(self, among: NDArray[np.bool_] | bool = True) -> float:
        """Collective: the greatest total rate in any state, or in any of these owned ones."""
        outflow = self.box.vector()
        for move in self.moves:
            self.box.grid(outflow)[...] += self.rates(move)
        return self.box.team.max(float(self.box.owned(outflow).max(where=among, initial=0.0)))

    def rate_range(self) -> tuple[float, float]:
        """Collective: the least and the greatest top rate of the moves that ever fire."""
        tops = self.top_rates()
        firing = tops[tops > 0]
        return (float(firing.min()), float(firing.max())) if firing.size else (1.0, 1.0)

    def flows_upward(self) -> bool:
        """Collective: whether moves to a higher index dominate, so that sweeps must carry them too."""
        tops = self.top_rates()
        upward = np.array([move.event.shift > (0,) * self.box.axes for move in self.moves], bool)
        return bool(tops[upward].sum() > UPWARD_RATIO * tops[~upward].sum())

    def axis_rates(self, weights: Reals | None = None) -> Floats:
        """Collective: the mean rate of the moves along each axis, under these weights or equal ones."""
        sums = np.zeros(len(self.moves) + 1)
        _kernels.term_sums(self.outward, weights, sums)
        moving = np.array([move.event.shift for move in self.terms], bool).reshape(-1, self.box.axes)
        mass = math.prod(self.box.shape) if weights is None else self.box.total(weights)
        return self.box.team.sums(sums[:-1] / mass @ moving)

    def _row_rates(self, move: Move, inward: bool) -> RowRates:
        if inward not in move.rows:
            move.rows[inward] = self._new_row_rates(move, inward)
        return move.rows[inward]

    def _new_row_rates(self, move: Move, inward: bool) -> RowRates:
        box, event = self.box, move.event
        if move.field is not None:
            return RowRates.of_field(event.shift, box.shape, box.region[: box.row_axis], inward)
        coordinates = [
            np.arange(part.start, part.stop) - inward * step
            for part, step in zip(box.region, event.shift, strict=True)
        ]
        return RowRates.of(event, box.shape, coordinates, box.row_axis)

    @cached_property
    def _outward_rows(self) -> list[RowRates]:
        return [self._row_rates(move, inward=False) for move in self.terms]

    def firing_rows(self) -> list[NDArray[np.bool_]]:
        """For each of the `terms`, the rows in which it may fire."""
        return [rows.weights > 0 for rows in self._outward_rows]

    def _stencil(self, terms: Sequence[RowRates], inward: bool) -> _kernels.Stencil:
        box, fields = self.box, [move.field for move in self.terms]
        weights = _by_row([rows.weights for rows in terms], len(box.row_starts), float)
        profiles = [
            self._tables(rows) if field is None else field for rows, field in zip(terms, fields, strict=True)
        ]
        varies = any(rows.profiles.size > 0 and rows.origins[rows.weights > 0].any() for rows in terms)
        return _kernels.Stencil(
            box.size,
            box.row_length,
            box.row_starts,
            (-self.offsets if inward else self.offsets)[self._term_order],
            weights,
            profiles,
            np.array([field is not None for field in fields], np.uint8),
            inward,
            _by_row([rows.origins for rows in terms], len(weights), np.int64) if varies else None,
            *self._slabs(),
            self.precision is np.float32,
            [move.gate for move in self.terms],
            np.array([move.code for move in self.terms], np.uint8),
        )

    def _tables(self, rows: RowRates) -> Reals | None:
        if not rows.profiles.size:
            return None
        if self.precision is np.float64:
            return rows.profiles
        tables = line_aligned(rows.profiles.size, self.precision)
        tables[...] = rows.profiles
        return tables

    def _slabs(self) -> tuple[int, int]:
        """The period and the seam by which threads share a sweep; see `Stencil` in kernels.h.

        They cut the outermost axis that is long enough, since there the slabs are thickest.
        """
        counts = extent(self.box.region)[: self.box.row_axis]
        choices = [(1, 1)]
        for axis in range(len(counts) if _kernels.thread_count() > 1 else 0):
            strides = c_strides(counts[axis:])
            spans = [abs(sum(map(mul, shift[axis:], strides))) for shift in self.shifts]
            # A vector load at the end of a row reaches into the next.
            choices.append((math.prod(counts[axis:]), max(spans, default=0) + 1))
        return max(choices, key=lambda slabs: min(slabs[0] // (2 * slabs[1]), _kernels.thread_count()))

    @cached_property
    def _term_order(self) -> list[int]:
        """The sweeps are fastest when the link to the adjacent entry comes last among the near ones."""
        return sorted(range(len(self.moves)), key=lambda term: -math.fabs(self.offsets[term]))

    @property
    def terms(self) -> list[Move]:
        """The moves in the order of the stencils' terms."""
        return [self.moves[term] for term in self._term_order]

    @cached_property
    def outward(self) -> _kernels.Stencil:
        return self._stencil(self._outward_rows, inward=False)

    @cached_property
    def inward(self) -> _kernels.Stencil:
        return self._stencil([self._row_rates(move, inward=True) for move in self.terms], inward=True)

    def product(self, x: Reals, y: Reals, b: Rough | None = None, discount: float = 0.0) -> None:
        """y = (Q − discount I) x + b."""
        self.box.exchange(x)
        _kernels.product(self.outward, x, 1.0, 0.0, b, y, discount)

    def transposed_product(self, x: Floats, y: Floats) -> None:
        self.box.exchange(x)
        _kernels.transposed_product(self.inward, self.outward, x, y)

    def imbalance(self, x: Floats, floor: float, outflow: Floats) -> float:
        """This rank's greatest |inflow − outflow| / outflow where x is above `floor`. Fills `outflow` too."""
        self.box.exchange(x)
        return _kernels.imbalance(self.inward, self.outward, x, floor, outflow)

    def sweep(
        self,
        x: Reals,
        constant: float,
        b: Rough,
        least_rate: float,
        discount: float = 0.0,
        upward: bool = False,
        damping: float = 1.0,
        passes: int = 0,
    ) -> None:
        """One Gauss-Seidel sweep on (Q − discount I) x + constant + b = 0.

        It carries all moves to a lower index at once, or all `upward` ones, and the others by one step.
        Given `passes`, it may carry those between entries that lie close by only so many steps.
        """
        self.box.exchange(x)
        _kernels.sweep(self.outward, x, constant, b, least_rate, discount, not upward, damping, passes)

    def transposed_sweep(
        self,
        x: Reals,
        damping: float,
        least_rate: float,
        floor: float,
        upward: bool = False,
        passes: int = 0,
        b: Reals | None = None,
    ) -> None:
        """The same on Qᵀ x + b = 0."""
        self.box.exchange(x)
        _kernels.transposed_sweep(self.inward, self.outward, x, damping, least_rate, floor, upward, passes, b)
