"""What an export holds, whatever its model: its files in each format, and whether they would fit."""

from __future__ import annotations

import math
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

from tandemlab.chain.arrays import Shape
from tandemlab.chain.box import c_strides
from tandemlab.chain.generator import KroneckerGenerator
from tandemlab.errors import TooLargeError
from tandemlab.storage.exports import drn, matrices
from tandemlab.storage.exports.rows import Rewards
from tandemlab.storage.files import shown, writing

STATE_ORDER, DRN = "states.csv", "model.drn"
# The other tools count a matrix's entries in 32 bits, unless they were built otherwise.
MOST_ENTRIES = 2**31 - 1
# Bytes for one entry, at most: its indices and its value.
_ENTRY_BYTES = {"drn": 40, "mtx": 46, "npz": 12, "petsc": 12}
_MATRIX_FILES = {
    "mtx": ("generator.mtx", matrices.write_mtx_matrix, "reward.mtx", matrices.write_mtx_vector),
    "npz": ("generator.npz", matrices.write_npz_matrix, "reward.npy", matrices.write_npy_vector),
    "petsc": ("generator.petsc", matrices.write_petsc_matrix, "reward.petsc", matrices.write_petsc_vector),
}
ALL_FILES = (STATE_ORDER, DRN, *(str(name) for files in _MATRIX_FILES.values() for name in files[::2]))

Writers = dict[str, Callable[[IO[bytes]], None]]


class Contents(NamedTuple):
    """The `keys` of export.json that tell one export from another, and by name what writes each file."""

    keys: dict[str, Any]
    writers: Writers


def box_keys(shape: Shape) -> dict[str, Any]:
    strides = [int(stride) for stride in c_strides(shape)]
    return {"states": math.prod(shape), "shape": list(shape), "strides": strides}


def chain_writers(file_format: str, generator: KroneckerGenerator, rewards: Rewards) -> Writers:
    if file_format == "drn":
        return {DRN: partial(drn.write_chain, generator=generator, reward=rewards)}
    matrix, write_matrix, vector, write_vector = _MATRIX_FILES[file_format]
    return {
        matrix: partial(write_matrix, generator=generator),
        vector: partial(write_vector, shape=generator.box, rewards=rewards),
    }


def check_size(shape: Shape, rows: int, moves: int, file_format: str, folder: Path, smaller: str) -> None:
    """Each of the `rows` has at most so many `moves`. `smaller` is what a refusal tells the user to use."""
    states, entries = math.prod(shape), rows * (moves + 1)
    if entries > MOST_ENTRIES:
        raise TooLargeError(
            f"too large to export: about 1e{math.log10(states):.0f} states make more than "
            f"{MOST_ENTRIES:,} entries, the limit; use {smaller}"
        )
    needed = (entries + 2 * rows) * _ENTRY_BYTES[file_format] + states * 4 * (len(shape) + 2)
    with writing(folder):
        free = shutil.disk_usage(next(p for p in (folder, *folder.absolute().parents) if p.exists())).free
    if needed > free:
        raise TooLargeError(
            f"too large to export: {states:,} states may take {needed / 1e9:.3g} GB as {file_format}, "
            f"and {shown(folder)} has {free / 1e9:.3g} GB free; use {smaller}, or another disk"
        )
