"""A generator and its rewards as Matrix Market, SciPy and PETSc files.

Each format puts counts first and arrays one after another. The rows are made anew for each array, which
costs less than writing them, so that no matrix is ever held whole.
"""

from __future__ import annotations

import math
import zipfile
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from tandemlab.chain.arrays import Indices, Shape
from tandemlab.chain.generator import KroneckerGenerator
from tandemlab.storage.exports.rows import Rewards, cells_of, generator_rows, runs
from tandemlab.storage.exports.text import decimals, integers, joined, packed

# The numbers that open a matrix and a vector in PETSc's binary format, which is big-endian.
_PETSC_MATRIX, _PETSC_VECTOR = 1211216, 1211214


def write_mtx_matrix(file: IO[bytes], generator: KroneckerGenerator) -> None:
    size = generator.shape[0]
    file.write(
        f"%%MatrixMarket matrix coordinate real general\n{size} {size} {_entries(generator)}\n".encode()
    )
    for states, rows in generator_rows(generator):
        sources, targets = integers(states.repeat(np.diff(rows.indptr)) + 1), integers(rows.indices + 1)
        file.write(packed(joined(sources, b" ", targets, b" ", decimals(rows.data), b"\n")))


def write_mtx_vector(file: IO[bytes], shape: Shape, rewards: Rewards) -> None:
    file.write(f"%%MatrixMarket matrix array real general\n{math.prod(shape)} 1\n".encode())
    for states in runs(shape):
        file.write(packed(joined(decimals(rewards(states)), b"\n")))


def write_npz_matrix(file: IO[bytes], generator: KroneckerGenerator) -> None:
    """What `scipy.sparse.save_npz` writes for a CSR array, uncompressed."""
    size, entries = generator.shape[0], _entries(generator)
    with zipfile.ZipFile(file, "w") as archive:
        for name, value in {"format": b"csr", "shape": (size, size), "_is_array": True}.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, np.array(value))
        for name, kind, length, parts in (
            ("indptr", "<i4", size + 1, _row_starts(generator)),
            ("indices", "<i4", entries, (rows.indices for _, rows in generator_rows(generator))),
            ("data", "<f8", entries, (rows.data for _, rows in generator_rows(generator))),
        ):
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                _write_npy(member, kind, length, parts)


def write_npy_vector(file: IO[bytes], shape: Shape, rewards: Rewards) -> None:
    _write_npy(file, "<f8", math.prod(shape), map(rewards, runs(shape)))


def write_petsc_matrix(file: IO[bytes], generator: KroneckerGenerator) -> None:
    """For a PETSc with 32-bit indices and real doubles, which is its default."""
    _write(file, ">i4", [np.array([_PETSC_MATRIX, *generator.shape, _entries(generator)])])
    _write(file, ">i4", (np.diff(rows.indptr) for _, rows in generator_rows(generator)))
    _write(file, ">i4", (rows.indices for _, rows in generator_rows(generator)))
    _write(file, ">f8", (rows.data for _, rows in generator_rows(generator)))


def write_petsc_vector(file: IO[bytes], shape: Shape, rewards: Rewards) -> None:
    _write(file, ">i4", [np.array([_PETSC_VECTOR, math.prod(shape)])])
    _write(file, ">f8", map(rewards, runs(shape)))


def write_state_order(
    file: IO[bytes], shape: Shape, columns: Callable[[tuple[Indices, ...]], dict[str, Indices]]
) -> None:
    """A CSV table of each state's number, from 0, and the `columns` that follow from its coordinates."""
    for states in runs(shape):
        named = columns(cells_of(shape, states))
        if states[0] == 0:
            file.write(",".join(["state", *named]).encode() + b"\n")
        cells = (joined(b",", integers(column)) for column in named.values())
        file.write(packed(joined(integers(states), *cells, b"\n")))


def _entries(generator: KroneckerGenerator) -> int:
    return sum(int(rows.nnz) for _, rows in generator_rows(generator))


def _row_starts(generator: KroneckerGenerator) -> Iterator[NDArray[Any]]:
    before = 0
    yield np.zeros(1)
    for _, rows in generator_rows(generator):
        yield rows.indptr[1:] + before
        before += int(rows.nnz)


def _write_npy(file: IO[bytes], kind: str, length: int, parts: Iterable[NDArray[Any]]) -> None:
    np.lib.format.write_array_header_1_0(file, {"descr": kind, "fortran_order": False, "shape": (length,)})
    _write(file, kind, parts)


def _write(file: IO[bytes], kind: str, parts: Iterable[NDArray[Any]]) -> None:
    for part in parts:
        file.write(part.astype(kind).tobytes())
