"""Arrays over the states, of which each rank holds one region."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tandemlab.chain.masks import has_masked, masked_as_nan
from tandemlab.errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Reals: TypeAlias = NDArray[Any]
"""In single precision or in double."""
Precision: TypeAlias = type[np.float32] | type[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Shape: TypeAlias = tuple[int, ...]
Region: TypeAlias = tuple[slice, ...]
"""A sub-box: one slice for each axis, with explicit start and stop."""

CACHED_ENTRIES = 1 << 15
"""A few NumPy passes over this many entries stay in the cache, and their temporaries need no new pages."""
BLOCK_ENTRIES = 1 << 18
"""Large arrays are copied, sent and written this many entries at a time. 2 MB stay in the cache meanwhile."""
_READ_ONLY = "a StateArray is read-only; change a copy"


def whole(shape: Shape) -> Region:
    return tuple(slice(0, n) for n in shape)


def extent(region: Region) -> Shape:
    return tuple(part.stop - part.start for part in region)


def along(axis: int, values: NDArray[Any], axes: int) -> NDArray[Any]:
    """A table for one axis, shaped to broadcast over a box."""
    return values.reshape([-1 if k == axis else 1 for k in range(axes)])


def blocks(values: Floats, most: int = BLOCK_ENTRIES) -> Iterator[Floats]:
    """Views of at most `most` entries that cover the array in C order."""
    if values.size <= most:
        yield values
    elif (rows := most // values[0].size) == 0:
        for row in values:
            yield from blocks(row, most)
    else:
        for start in range(0, len(values), rows):
            yield values[start : start + rows]


def _on_entries(function: Callable[..., Any]) -> Callable[..., Any]:
    """A method that applies `function` to the plain array.

    An operator then lets a sparse matrix or `np.matrix` take over, as NumPy's own does and a ufunc does not.
    """
    return lambda self, *others: function(np.asarray(self), *others)


def _both_ways(function: Callable[[Any, Any], Any]) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """An operator and its reflection."""
    return _on_entries(function), _on_entries(lambda array, other: function(other, array))


@dataclass(frozen=True, eq=False, repr=False)
class StateArray:
    """A read-only array over the states, which may be spread over MPI ranks. Only actions are not float64.

    On one process it behaves as a NumPy array, and what is computed from it is one. On several, `local` is
    this rank's `region` of it, and `at` and `gather` are collective: all ranks must call them.

    >>> array = StateArray.of(np.arange(6.0).reshape(2, 3))
    >>> array.shape, array.at((1, 2)), float((2 * array).max()), int((array >= 4).sum())
    ((2, 3), 5.0, 10.0, 2)
    """

    shape: Shape
    region: Region
    local: Floats
    comm: Any = None

    def __post_init__(self) -> None:
        local = self.local.view()
        local.flags.writeable = False
        object.__setattr__(self, "local", local)

    @classmethod
    def of(cls, values: Reals) -> StateArray:
        """Wrap an array that this process holds, or maps, whole.

        Parameters
        ----------
        values
            A NumPy array. A masked entry counts as NaN.
        """
        return cls(values.shape, whole(values.shape), masked_as_nan(values) if has_masked(values) else values)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def dtype(self) -> np.dtype[np.float64]:
        return self.local.dtype

    def at(self, index: tuple[int, ...]) -> float:
        """One entry, on every rank.

        Parameters
        ----------
        index
            A whole number from 0 for each axis of `shape`.
        """
        if len(index) != self.ndim or not all(0 <= k < n for k, n in zip(index, self.shape, strict=True)):
            raise InputError(f"{tuple(index)} is not an index into an array of shape {self.shape}")
        inside = tuple(k - part.start for k, part in zip(index, self.region, strict=True))
        mine = all(0 <= k < n for k, n in zip(inside, self.local.shape, strict=True))
        value = self.local[inside].item() if mine else None
        found: list[float | None] = [value] if self.comm is None else self.comm.allgather(value)
        return next(value for value in found if value is not None)

    def gather(self) -> Floats:
        """The whole array, on every rank. It must fit in each rank's memory."""
        if self.comm is None:
            return self.local
        values = np.empty(self.shape, self.comm.bcast(self.dtype))  # an idle rank's empty part does not tell
        values[self.region] = self.local
        for rank, region in enumerate(self.comm.allgather(self.region)):
            for block in blocks(values[region]):  # MPI counts in 32 bits, so a part goes in pieces
                piece = np.ascontiguousarray(block)
                self.comm.Bcast(piece, rank)
                block[...] = piece
        return values

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if self.comm is not None:
            raise InputError(
                "this array is spread over MPI ranks: use .local for this rank's .region, "
                "or call .gather() on all ranks"
            )
        if copy is None:  # NumPy 1 takes no None
            return np.asarray(self.local, dtype=dtype)
        return np.array(self.local, dtype=dtype, copy=copy)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        if method == "at" and isinstance(inputs[0], StateArray):  # NumPy would ignore the read-only flag
            raise ValueError(_READ_ONLY)
        plain = {key: _plain(value) for key, value in keywords.items()}
        return getattr(ufunc, method)(*map(_plain, inputs), **plain)

    __add__, __radd__ = _both_ways(operator.add)
    __sub__, __rsub__ = _both_ways(operator.sub)
    __mul__, __rmul__ = _both_ways(operator.mul)
    __matmul__, __rmatmul__ = _both_ways(operator.matmul)
    __truediv__, __rtruediv__ = _both_ways(operator.truediv)
    __floordiv__, __rfloordiv__ = _both_ways(operator.floordiv)
    __mod__, __rmod__ = _both_ways(operator.mod)
    __divmod__, __rdivmod__ = _both_ways(divmod)
    __pow__, __rpow__ = _both_ways(operator.pow)
    __lt__, __gt__ = _both_ways(operator.lt)
    __le__, __ge__ = _both_ways(operator.le)
    __eq__ = _on_entries(operator.eq)
    __ne__ = _on_entries(operator.ne)
    __neg__ = _on_entries(operator.neg)
    __pos__ = _on_entries(operator.pos)
    __abs__ = _on_entries(abs)
    __float__ = _on_entries(float)
    __int__ = _on_entries(int)
    __complex__ = _on_entries(complex)
    __bytes__ = _on_entries(bytes)

    def _in_place(self, other: Any) -> Any:
        raise ValueError(_READ_ONLY)

    __iadd__ = __isub__ = __imul__ = __imatmul__ = _in_place
    __itruediv__ = __ifloordiv__ = __imod__ = __ipow__ = _in_place

    def __bool__(self) -> bool:
        """Several entries are true, where NumPy raises: released programs ask `if result.stationary`."""
        return self.size > 1 or bool(np.asarray(self).any())

    def __buffer__(self, flags: int) -> memoryview:
        return np.asarray(self).data

    def __dlpack__(self, **keywords: Any) -> Any:
        return np.asarray(self).__dlpack__(**keywords)

    def __dlpack_device__(self) -> Any:
        return self.local.__dlpack_device__()

    def __dir__(self) -> list[str]:
        borrowed = dir(np.ndarray) if self.comm is None else []
        return sorted({*super().__dir__(), *(name for name in borrowed if not name.startswith("_"))})

    def __getattr__(self, name: str) -> Any:
        """NumPy's other attributes and methods, such as `sum` and `T`."""
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"'StateArray' object has no attribute {name!r}")
        return getattr(np.asarray(self), name)

    def __hash__(self) -> int:
        """By identity, so that it serves as a key although == compares entries."""
        return object.__hash__(self)

    def __iter__(self) -> Iterator[Any]:
        return iter(np.asarray(self))

    def __contains__(self, value: object) -> bool:
        return value in np.asarray(self)

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]

    def __len__(self) -> int:
        return self.shape[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return StateArray.of, (np.asarray(self),)

    def __str__(self) -> str:
        return str(self.local) if self.comm is None else repr(self)

    def __repr__(self) -> str:
        if self.comm is not None:
            return f"StateArray(shape={self.shape}, on {self.comm.size} ranks)"
        return f"StateArray({np.array2string(self.local, separator=', ', prefix='StateArray(')})"


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    return np.asarray(value) if isinstance(value, StateArray) else value
