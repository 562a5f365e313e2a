"""A caller's array that is read after the call has returned, when the caller may have changed it.

It is copied, as float64 or as booleans. All who are given the same array, unchanged, get the same copy.
Only a large array that is read-only or mapped from a file is not copied, since it may not fit in memory.
Checksums then tell whether it still holds what was given.
"""

from __future__ import annotations

import mmap
import zlib
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tandemlab.chain.arrays import BLOCK_ENTRIES, Floats, Shape, blocks
from tandemlab.errors import InputError

# The copies that are in use, by the address and layout of their originals.
_COPIES: WeakValueDictionary[tuple[Any, ...], Floats] = WeakValueDictionary()


@dataclass(frozen=True, eq=False)
class SharedArray:
    """A read-only view of the caller's array. Indexing by slices checks the part that is read."""

    values: NDArray[Any]
    checksums: tuple[tuple[NDArray[Any], int], ...]
    """Blocks that cover the array, each with its checksum."""
    what: str

    @property
    def shape(self) -> Shape:
        return self.values.shape

    def reshape(self, shape: Shape) -> SharedArray:
        return replace(self, values=self.values.reshape(shape))

    def __getitem__(self, index: Any) -> NDArray[Any]:
        part: NDArray[Any] = self.values[index]
        for block, checksum in self.checksums:
            if np.may_share_memory(block, part) and _checksum(block) != checksum:
                raise InputError(
                    f"{self.what} has changed since it was given. A large array that is read-only or "
                    "memory-mapped is not copied: leave it as it is, or give it again"
                )
        return part

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self[...], dtype) if copy else np.asarray(self[...], dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickle holds the numbers, so nothing is shared any more.
        return np.asarray, (self[...],)


def kept(values: NDArray[Any], what: str, shape: Shape | None = None) -> NDArray[Any] | SharedArray:
    """A read-only array that goes on giving today's `values`, broadcast to `shape` if there is one."""
    shape = values.shape if shape is None else shape
    distinct = unrepeated(values)
    if distinct.size <= BLOCK_ENTRIES or (values.flags.writeable and not _is_mapped(values)):
        copy = _copy(distinct)
        return copy if copy.shape == shape else np.broadcast_to(copy, shape)
    checksums = tuple((block, _checksum(block)) for block in blocks(_in_memory_order(distinct)))
    return SharedArray(np.broadcast_to(distinct, shape), checksums, what)


def kept_flags(values: NDArray[Any]) -> NDArray[Any]:
    """The same for an array that is true or false. Its copy takes a byte for each entry."""
    return np.broadcast_to(_copy(unrepeated(values), np.bool_), values.shape)


def unrepeated(values: NDArray[Any]) -> NDArray[Any]:
    """A view without the repeats of a broadcast array."""
    return values[..., *(slice(None) if stride else slice(1) for stride in values.strides)]


def _copy(values: NDArray[Any], kind: DTypeLike = np.float64) -> Floats:
    place = (values.ctypes.data, values.shape, values.strides, values.dtype, kind)
    copy = _COPIES.get(place)
    if copy is None or not _equal(copy, values):
        copy = _COPIES[place] = np.array(values, dtype=kind, order="C")
        copy.flags.writeable = False
    return copy


def _equal(copy: Floats, values: NDArray[Any]) -> bool:
    """Bit by bit, so that NaN equals itself."""
    bits = f"i{copy.itemsize}"
    pairs = zip(blocks(np.atleast_1d(copy)), blocks(np.atleast_1d(values)), strict=True)
    return copy.shape == values.shape and all(
        np.array_equal(ours.view(bits), np.asarray(theirs, copy.dtype).view(bits)) for ours, theirs in pairs
    )


def _is_mapped(values: NDArray[Any]) -> bool:
    owner: Any = values
    while getattr(owner, "base", None) is not None:
        owner = owner.base
    return isinstance(owner.obj if isinstance(owner, memoryview) else owner, mmap.mmap)


def _in_memory_order(values: NDArray[Any]) -> NDArray[Any]:
    return values.transpose(np.argsort(np.abs(values.strides))[::-1])


def _checksum(block: NDArray[Any]) -> int:
    return zlib.crc32(np.ascontiguousarray(block).data)
