"""Numbers over one rank's states, in the form that the Bellman kernel takes; see `Table` in kernels.h."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tandemlab.chain.arrays import Floats, Indices, extent
from tandemlab.chain.box import Box
from tandemlab.chain.local import Move
from tandemlab.chain.row_rates import RowRates


class RowTable(NamedTuple):
    """By default it is 1 everywhere."""

    scale: float = 1.0
    weights: Floats | None = None
    origins: Indices | None = None
    profiles: NDArray[Any] | None = None

    @classmethod
    def of(cls, values: NDArray[Any], box: Box) -> RowTable:
        """From an array that broadcasts over the owned region. It is not copied if it covers whole rows."""
        values, split = values.reshape((1,) * (box.axes - values.ndim) + values.shape), box.row_axis
        rows, columns = extent(box.region)[:split], extent(box.region)[split:]
        if values.size == 1:
            return cls(float(values.flat[0]))
        if math.prod(values.shape[split:]) == 1:
            by_row = np.broadcast_to(values.reshape(values.shape[:split]), rows)
            return cls(weights=np.ascontiguousarray(by_row, float).ravel())
        distinct = np.arange(math.prod(values.shape[:split])).reshape(values.shape[:split])
        origins = np.broadcast_to(distinct * box.row_length, rows).ravel()
        profiles = np.ascontiguousarray(np.broadcast_to(values, (*distinct.shape, *columns))).ravel()
        entries = profiles.view(np.uint8) if values.dtype == bool else profiles.astype(float, copy=False)
        return cls(origins=origins if distinct.size > 1 else None, profiles=entries)

    @classmethod
    def of_vector(cls, vector: Floats, box: Box) -> RowTable:
        return cls(origins=box.row_starts, profiles=vector)

    @classmethod
    def of_rates(cls, move: Move, box: Box) -> tuple[RowTable, float]:
        """A move's rates, and the greatest of them on this rank."""
        if move.field is not None:
            return cls.of_vector(move.field, box), float(move.field.max())
        coordinates = [np.arange(part.start, part.stop) for part in box.region]
        rows = RowRates.of(move.event, box.shape, coordinates, box.row_axis)
        shaped = (rows.origins, rows.profiles) if rows.profiles.size else ()
        return cls(1.0, rows.weights, *shaped), rows.top

    def times(self, factor: float) -> RowTable:
        return self._replace(scale=self.scale * factor)


def summed(terms: Iterable[Floats], box: Box) -> list[RowTable]:
    """Tables that add up to these arrays: one by row, one by column, and one of all that depend on both."""
    sums: dict[tuple[bool, bool], Floats] = {}
    for term in terms:
        term = np.asarray(term, float).reshape((1,) * (box.axes - np.ndim(term)) + np.shape(term))
        by_column = math.prod(term.shape[box.row_axis :]) > 1
        kind = by_column, by_column and math.prod(term.shape[: box.row_axis]) > 1
        sums[kind] = sums[kind] + term if kind in sums else term
    return [RowTable.of(total, box) for total in sums.values()]
