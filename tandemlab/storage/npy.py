"""Arrays over the states as .npy files: the same bytes on any rank count, and never held whole.

MPI's own file calls are not used: some libraries hide a failed write, and others abort without file locks.
No two ranks write to the same page of a file, so no lock is needed.
"""

from __future__ import annotations

import io
import math
import os
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from tandemlab.chain.arrays import (
    BLOCK_ENTRIES,
    Floats,
    Reals,
    Region,
    Shape,
    StateArray,
    blocks,
    extent,
    whole,
)
from tandemlab.chain.redistribution import Redistribution
from tandemlab.chain.team import Team
from tandemlab.errors import InputError
from tandemlab.storage.files import on_first_rank, shown, writing

# Ranks pay for each round of messages, so together they write larger slabs than one does alone.
_SHARED_SLAB_ENTRIES = 2**20
# Linux's NFS client sends whole pages back, with its stale copy of any bytes that another node wrote there.
# A page has 4 KiB on x86-64, and up to 64 KiB on ARM and POWER.
_PAGE_BYTES = 2**16
_FLOAT = np.dtype("<f8")


def checksum(values: Floats) -> int:
    """CRC-32 of the entries as they are stored: little-endian doubles in C order."""
    crc = 0
    for block in blocks(values):
        crc = zlib.crc32(np.ascontiguousarray(block, _FLOAT).ravel().data, crc)
    return crc


def checksum_of(mapped: Floats, team: Team) -> int:
    """Collective: a checksum of an array that all ranks map, the same for any rank count."""
    parts = enumerate(blocks(mapped))
    mine = sum((index + 1) * checksum(block) for index, block in parts if index % team.size == team.rank)
    return sum(team.collect(mine)) % 2**32


def _header(shape: Shape, entry: np.dtype[Any] = _FLOAT) -> bytes:
    header = io.BytesIO()
    description = {"descr": entry.str, "fortran_order": False, "shape": tuple(map(int, shape))}
    np.lib.format.write_array_header_1_0(header, description)
    return header.getvalue()


def _slabs(shape: Shape, entries: range, most: int) -> Iterator[Region]:
    """Regions of at most `most` entries that cover just these entries of a box, in C order."""
    strides, first = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))], entries.start
    while first < entries.stop:
        room = min(most, entries.stop - first)
        axis = next(k for k, stride in enumerate(strides) if stride <= room and first % stride == 0)
        *outer, row = map(int, np.unravel_index(first, shape)[: axis + 1])
        rows = min(room // strides[axis], shape[axis] - row)
        yield (*(slice(k, k + 1) for k in outer), slice(row, row + rows), *whole(shape[axis + 1 :]))
        first += rows * strides[axis]


def _stretch(shape: Shape, rank: int, ranks: int, entry: np.dtype[Any] = _FLOAT) -> range:
    """The entries in a rank's share of the file's pages. The first share starts with the header."""
    header, entries = len(_header(shape, entry)), math.prod(shape)
    pages = -(-(header + entry.itemsize * entries) // _PAGE_BYTES)
    share = -(-pages // ranks) * _PAGE_BYTES
    first, stop = ((k * share - header) // entry.itemsize for k in (rank, rank + 1))
    return range(max(first, 0), min(stop, entries))


class _Writer:
    """One rank's slabs of a file that exists. Errors speak of `name`."""

    def __init__(self, path: Path, name: Path, shape: Shape, entry: np.dtype[Any]) -> None:
        self._path, self._name, self._shape, self.entry = path, name, shape, entry
        self._file: io.FileIO | None = None
        self._written: list[tuple[int, int, int | memoryview]] = []
        """Each piece's offset and length, and its data if that lasts, or else its checksum."""

    def put(self, offset: int, data: memoryview, lasts: bool = True) -> None:
        self._written.append((offset, len(data), data if lasts else zlib.crc32(data)))
        with writing(self._name):
            self._file = self._file or self._open()
            while data:
                count = os.pwrite(self._file.fileno(), data, offset)
                if not count:
                    raise OSError("the disk takes no more data")
                offset, data = offset + count, data[count:]

    def put_slab(self, region: Region, values: Reals, lasts: bool) -> None:
        first = int(np.ravel_multi_index([part.start for part in region], self._shape))
        offset = len(_header(self._shape, self.entry)) + self.entry.itemsize * first
        entries = np.ascontiguousarray(values, self.entry)
        self.put(offset, entries.ravel().data.cast("B"), lasts and entries is values)

    def _open(self) -> io.FileIO:
        try:
            return io.FileIO(self._path, "r+")
        except FileNotFoundError:
            raise OSError(f"{os.uname().nodename} does not see it, and all ranks must") from None

    def close(self, *, sync: bool) -> None:
        file, self._file = self._file, None
        if file:
            with writing(self._name), file:
                if sync:
                    os.fsync(file.fileno())

    def verify(self) -> None:
        if self._written:
            with writing(self._name), self._path.open("rb") as file:
                for offset, length, expected in self._written:
                    file.seek(offset)
                    found = file.read(length)
                    if not (
                        zlib.crc32(found) == expected
                        if isinstance(expected, int)
                        else found.startswith(expected)
                    ):
                        raise OSError("it does not read back as it was written")


def write_array(path: Path, array: StateArray, team: Team, name: Path | None = None) -> None:
    """Collective: write a new file, sync it, and read it back.

    Whole numbers keep their size, and others become doubles. A failure on any rank is raised on all, and
    speaks of `name`.
    """
    entry = array.dtype.newbyteorder("<") if array.dtype.kind in "iu" else _FLOAT
    writer = _Writer(path, name or path, array.shape, entry)

    def begin() -> bool:
        with writing(name or path):
            path.write_bytes(b"")
        writer.put(0, memoryview(_header(array.shape, entry)))
        if array.local.shape != array.shape:
            return False
        for region in _slabs(array.shape, range(math.prod(array.shape)), BLOCK_ENTRIES):
            writer.put_slab(region, array.local[region], lasts=True)
        return True

    try:
        if not on_first_rank(team, begin):
            with team.duplicate() as writers:
                _write_spread(writer, array, writers)
        team.agree(lambda: writer.close(sync=True))
        team.agree(writer.verify)  # after all have closed, so that one's write cannot undo another's unseen
    finally:
        with suppress(OSError):
            writer.close(sync=False)


def _write_spread(writer: _Writer, array: StateArray, team: Team) -> None:
    """Each rank writes one stretch of the file. In each round the others send it its next slab."""
    stretch = _stretch(array.shape, team.rank, team.size, writer.entry)
    slabs = list(_slabs(array.shape, stretch, _SHARED_SLAB_ENTRIES))
    rounds = int(team.max(len(slabs)))
    # Entries travel in the precision that they are held in, which a rank that holds none may not know.
    precision = np.dtype("f4") if team.max(array.dtype == np.float32) else writer.entry.newbyteorder("=")

    def write(region: Region | None) -> None:
        values: Reals = np.empty(extent(region) if region else 0, precision)
        Redistribution(team, array.region, region).forward(array.local, values)
        team.agree(lambda: writer.put_slab(region, values, lasts=False) if region else None)

    for number in range(rounds):
        write(slabs[number] if number < len(slabs) else None)


def map_array(path: Path) -> Floats:
    """A read-only memory map of a .npy file of numbers. Pickles are never loaded."""
    try:
        values: Floats = np.lib.format.open_memmap(path, mode="r")
    except FileNotFoundError:
        raise InputError(f"{shown(path)}: no such file") from None
    except OSError:
        raise
    except Exception:  # NumPy's parser of headers lets many kinds through
        raise InputError(f"{shown(path)}: is not a whole .npy file of numbers") from None
    if values.dtype.kind not in "fiu":
        raise InputError(f"{shown(path)}: holds {values.dtype.name}, not real numbers")
    return values


def map_prices(path: Path) -> Floats:
    """The prices in a .npy file, or in a result folder."""
    try:
        return map_array(path / "policy.npy" if path.is_dir() else path)
    except OSError as error:
        raise InputError(f"{shown(path)}: cannot be read: {error.strerror}") from None


def bias_beside(prices: object) -> Floats | None:
    """The bias of the result folder whose policy.npy these prices map, if there is one."""
    name = getattr(prices.local if isinstance(prices, StateArray) else prices, "filename", None)
    if isinstance(name, str | Path) and Path(name).name == "policy.npy":
        with suppress(InputError, OSError):
            return map_array(Path(name).with_name("bias.npy"))
    return None
