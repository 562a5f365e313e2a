"""An event's rates in the form that the kernels take: a weight for each row, and a few tables along rows."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from tandemlab.cached import cached_property
from tandemlab.chain.arrays import Floats, Indices, Precision, Reals, Region, Shape, along, extent
from tandemlab.chain.events import Event, RateFunction, axis_factor, involves
from tandemlab.frozen import frozen

FLAT = -1
"""The origin of a row whose rate is its weight in every column."""


@frozen
class RowRates:
    """The rate at column k of row r is weights[r] × profiles[origins[r] + k]."""

    weights: Floats
    origins: Indices
    profiles: Floats
    length: int

    @classmethod
    def of(cls, event: Event, shape: Shape, coordinates: Sequence[Indices], split: int) -> RowRates:
        """At these coordinates on each axis, which may lie outside the box.

        A row spans the axes from `split` on. A diagonal other than a `RateFunction` is left out.
        """
        counts = tuple(map(len, coordinates))
        rows, columns, length = counts[:split], counts[split:], math.prod(counts[split:])
        across = _factors(event, shape, coordinates, range(split))
        within = _factors(event, shape, coordinates, range(split, len(shape)))
        weights = np.full(rows, event.rate) * (1.0 if across is None else across)
        if isinstance(event.diagonal, RateFunction):
            tables, kinds, classes = _tabulated(event.diagonal, shape, coordinates, split)
        else:
            tables, kinds, classes = np.ones((1, 1)), np.zeros(1, np.int64), np.zeros((), np.int64)
        level = (tables == tables[:, :1]).all(axis=1)
        shaped = tables.any(axis=1) & (~level | (within is not None))
        profiles = line_aligned(int(shaped.sum()) * length).reshape(-1, length)
        profiles[...] = tables[shaped][:, kinds]
        if within is not None:
            profiles *= np.broadcast_to(within, columns).ravel()
        origins = np.where(shaped, (np.cumsum(shaped) - 1) * length, FLAT)
        weights = weights * np.where(shaped, 1.0, tables[:, 0])[classes]
        return cls(weights.ravel(), np.broadcast_to(origins[classes], rows).ravel(), profiles.ravel(), length)

    @classmethod
    def of_field(cls, shift: Shape, shape: Shape, rows: Region, inward: bool) -> RowRates:
        """For a move with a rate for each state. Its weights only say in which rows it stays in the box."""
        weights, inside = np.zeros(extent(rows)), []
        for part, n, step in zip(rows, shape, shift, strict=False):
            reach = -step if inward else step
            inside.append(slice(max(-reach - part.start, 0), max(n - reach - part.start, 0)))
        weights[tuple(inside)] = 1
        return cls(weights.ravel(), np.full(weights.size, FLAT), np.empty(0), 1)

    @cached_property
    def top(self) -> float:
        """The greatest rate."""
        tops = np.append(self.profiles.reshape(-1, self.length).max(axis=1), 1.0)
        return float(np.max(self.weights * tops[self.origins // self.length]))

    def between(self, start: int, stop: int) -> Floats | float:
        """The rates of a run of entries, counted through all rows."""
        if start // self.length == (stop - 1) // self.length and self.origins[start // self.length] == FLAT:
            return float(self.weights[start // self.length])
        rows, columns = np.divmod(np.arange(start, stop), self.length)
        if not self.profiles.size:
            return self.weights[rows]
        origins = self.origins[rows]
        return self.weights[rows] * np.where(origins == FLAT, 1.0, self.profiles[origins + columns])


def _factors(event: Event, shape: Shape, coordinates: Sequence[Indices], axes: range) -> Floats | None:
    """The product of the event's factors on these axes, shaped to broadcast; None if it has none."""
    product = None
    for axis in axes:
        if involves(event, axis):
            factor = along(
                axis - axes.start, axis_factor(event, axis, shape[axis], coordinates[axis]), len(axes)
            )
            product = factor if product is None else product * factor
    return product


def _tabulated(
    function: RateFunction, shape: Shape, coordinates: Sequence[Indices], split: int
) -> tuple[Floats, Indices, Indices]:
    """The distinct rows over the kinds of column, each column's kind, and which of those each row is."""
    inside = [at.clip(0, n - 1) for at, n in zip(coordinates, shape, strict=True)]
    columns = tuple(map(len, inside[split:]))
    key = np.zeros((1,) * split + columns, np.int64)
    for part in function.summary([along(axis, at, len(shape)) for axis, at in enumerate(inside)], split):
        key = key * (int(np.max(part)) + 1) + part
    example = np.full(int(key.max()) + 1, -1)
    example[key.ravel()] = np.arange(key.size)
    kinds = (np.cumsum(example >= 0) - 1)[key.ravel()]
    picks = np.unravel_index(example[example >= 0], columns)
    cells = [along(axis, at, split + 1) for axis, at in enumerate(inside[:split])]
    cells += [along(split, at[pick], split + 1) for at, pick in zip(inside[split:], picks, strict=True)]
    rates = function.rates(cells) + np.zeros(cells[-1].shape)
    rows = rates.reshape(-1, rates.shape[-1])
    # Most rows are zero where there are many kinds of move. One of them stands for all.
    classes, (firing,) = np.zeros(len(rows), np.int64), np.nonzero(rows @ np.ones(rows.shape[1]))
    rows = rows[firing]
    # As strings of bytes: along an axis, np.unique makes a record field of every column, which is slow.
    strings = rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel()
    _, firsts, which = np.unique(strings, return_index=True, return_inverse=True)
    classes[firing] = 1 + which
    return np.vstack([np.zeros(rows.shape[1]), rows[firsts]]), kinds, classes.reshape(rates.shape[:-1])


def line_aligned(size: int, precision: Precision = np.float64) -> Reals:
    """An array that starts on a cache line, so that no vector load at its start touches two."""
    room = np.empty(size + 15, precision)
    return room[-room.ctypes.data % 64 // room.itemsize :][:size]
