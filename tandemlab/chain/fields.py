"""A user's numbers over the states, dense or sparse, read one region at a time."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tandemlab.chain.arrays import Floats, Indices, Region, Shape, extent
from tandemlab.chain.kept import SharedArray
from tandemlab.chain.masks import masked_as_nan


@dataclass(frozen=True, eq=False)
class SparseField:
    """An array that is `fill` but for its `entries`, which stand at the rising flat indices `numbers`."""

    shape: Shape
    numbers: Indices
    entries: Floats
    fill: float = 0.0

    def reshape(self, shape: Shape) -> SparseField:
        return SparseField(shape, self.numbers, self.entries, self.fill)

    def __getitem__(self, region: Region) -> Floats:
        """The region as a dense array."""
        dense = np.full(extent(region), self.fill)
        if dense.size:
            corners = np.ravel_multi_index([(part.start, part.stop - 1) for part in region], self.shape)
            near = slice(*np.searchsorted(self.numbers, [corners[0], corners[1] + 1]))
            places = np.transpose(np.unravel_index(self.numbers[near], self.shape))
            places -= [part.start for part in region]
            inside = ((places >= 0) & (places < dense.shape)).all(axis=1)
            dense[tuple(places[inside].T)] = self.entries[near][inside]
        return dense


Field: TypeAlias = NDArray[Any] | SparseField | SharedArray


def as_field(values: Any) -> Field:
    """Any array as a `Field`, with NaN where it is masked. Raises TypeError or ValueError if not numbers."""
    if isinstance(values, SparseField | SharedArray):
        return values
    # Whoever holds a sparse array has imported its library, and others are spared the wait.
    scipy_sparse, pydata_sparse = sys.modules.get("scipy.sparse"), sys.modules.get("sparse")
    if scipy_sparse and scipy_sparse.issparse(values):
        listed = values.tocoo()
        coordinates, fill = listed.coords if hasattr(listed, "coords") else (listed.row, listed.col), 0.0
    elif pydata_sparse and isinstance(values, pydata_sparse.SparseArray):
        listed = values.asformat("coo") if values.ndim else values.asformat("coo").reshape((1,))
        coordinates, fill = listed.coords, float(listed.fill_value)
    else:
        dense = masked_as_nan(values)
        return dense if dense.dtype.kind in "biuf" else _real(dense)
    shape = tuple(int(n) for n in listed.shape)
    # Entries that are listed twice add up, as they do in both libraries.
    numbers, which = np.unique(np.ravel_multi_index(tuple(coordinates), shape), return_inverse=True)
    return SparseField(shape, numbers, _real(np.bincount(which, _real(listed.data), len(numbers))), fill)


def _real(values: Any) -> Floats:
    if np.iscomplexobj(values):
        raise TypeError("they are complex")
    return np.asarray(values, dtype=float)


def is_flat(field: Field, shape: Shape) -> bool:
    """Whether it lists the box's states in C order: as a vector, or as a matrix's one row or column."""
    states = math.prod(shape)
    return field.shape in ((states,), (states, 1), (1, states))


def region_of(values: Any, shape: Shape, region: Region, dtype: DTypeLike | None = float) -> Floats:
    """A region of an array that is flat or broadcasts to the box, or of a function that returns regions.

    The array may be NumPy's, SciPy's or pydata-sparse's, and only the region is made dense. The result may
    be a read-only view. Raises TypeError or ValueError for anything else.

    >>> from scipy.sparse import csr_array
    >>> region_of(csr_array([[0, 0, 7, 0, 0, 9]]), (2, 3), (slice(1, 2), slice(1, 3))).tolist()
    [[0.0, 9.0]]
    """
    if callable(values):
        values, shape = values(region), extent(region)
        region = tuple(slice(0, n) for n in shape)
    field = as_field(values)
    own = shape if is_flat(field, shape) else (1,) * (len(shape) - len(field.shape)) + field.shape
    if len(own) != len(shape) or any(n not in (1, length) for n, length in zip(own, shape, strict=True)):
        raise ValueError(f"the shape {field.shape} does not broadcast to {shape}")
    parts = tuple(part if n > 1 else slice(0, 1) for n, part in zip(own, region, strict=True))
    return np.broadcast_to(np.asarray(field.reshape(own)[parts], dtype=dtype), extent(region))
