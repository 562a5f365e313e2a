"""The files of an export, and export.json, which says what they hold."""

from __future__ import annotations

import json
import math
import os
import shutil
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from tandemlab.chain.arrays import whole
from tandemlab.chain.box import c_strides
from tandemlab.chain.team import Team
from tandemlab.errors import FolderError, InputError, TooLargeError
from tandemlab.lines.axes import Axes
from tandemlab.lines.card import Card
from tandemlab.lines.generator import generator as line_generator
from tandemlab.lines.prices import GivenPrices, Policy
from tandemlab.lines.rates import LineRates, shifts
from tandemlab.lines.size import sized, without_needless_phases
from tandemlab.model.line import Line
from tandemlab.model.prices import quoted_prices, with_customers
from tandemlab.model.queues import Model
from tandemlab.storage.exports import drn, matrices
from tandemlab.storage.exports.rows import policy_rewards
from tandemlab.storage.files import USE_FORCE, replacing, shown, write_json, writing
from tandemlab.storage.lock import locked
from tandemlab.storage.npy import checksum

FORMAT_VERSION = 1
MANIFEST, STATE_ORDER, DRN = "export.json", "states.csv", "model.drn"
# The other tools count a matrix's entries in 32 bits, unless they were built otherwise.
MOST_ENTRIES = 2**31 - 1
# Bytes for one entry, at most: its indices and its value.
_ENTRY_BYTES = {"drn": 40, "mtx": 46, "npz": 12, "petsc": 12}
_MATRIX_FILES = {
    "mtx": ("generator.mtx", matrices.write_mtx_matrix, "reward.mtx", matrices.write_mtx_vector),
    "npz": ("generator.npz", matrices.write_npz_matrix, "reward.npy", matrices.write_npy_vector),
    "petsc": ("generator.petsc", matrices.write_petsc_matrix, "reward.petsc", matrices.write_petsc_vector),
}
_ALL_FILES = (STATE_ORDER, DRN, *(str(name) for files in _MATRIX_FILES.values() for name in files[::2]))

Writers = dict[str, Callable[[IO[bytes]], None]]


def export(
    model: Model,
    folder: Path,
    file_format: str,
    price: object = None,
    prices: Policy | None = None,
    *,
    force: bool = False,
) -> dict[str, Any]:
    """Write the chain under `price` or `prices`, or else the decision process. Returns export.json's keys.

    One folder may hold the same chain in several formats. Anything else there is refused without `force`.
    """
    given, decides = _chain_model(model), price is None and prices is None
    line = given if decides else without_needless_phases(given, prices)
    if decides and file_format != "drn":
        raise InputError(
            f"--format {file_format} holds one chain, so it needs --price P or --prices policy.npy; "
            "only --format drn holds the decision process"
        )
    axes = Axes.of(line)
    with sized(axes):
        _check_size(axes, math.prod(map(len, drn.menus(line))) if decides else 1, file_format, folder)
    subject, writers = _decision_process(line) if decides else _chain(line, file_format, price, prices)
    writers[STATE_ORDER] = partial(matrices.write_state_order, axes=axes)
    record = {
        "format_version": FORMAT_VERSION,
        **subject,
        "states": axes.states,
        "shape": list(axes.shape),
        "strides": [int(stride) for stride in c_strides(axes.shape)],
        **({} if axes.plain else {"axes": axes.describe()}),
        "model": given.to_dict(),
    }
    with locked(folder, Team()), writing(folder):
        kept = _files_to_keep(folder, record, list(writers), force)
        with ExitStack() as stack:  # no file takes its place until all are written
            for name, write in writers.items():
                with stack.enter_context(replacing(folder / name)).open("wb") as file:
                    write(file)
            if not kept:
                for name in (MANIFEST, *_listed(_stored(folder))):
                    (folder / name).unlink(missing_ok=True)
        record["files"] = sorted({*kept, *writers})
        write_json(folder / MANIFEST, record)
    return record


def _chain_model(model: Model) -> Line:
    if not isinstance(model, Line):
        raise InputError(f'kind = "{model.kind}" is solved in closed form; `optimize` is the command')
    if model.unbounded:
        raise InputError(
            'stations.1.buffer = "inf": a file holds finitely many states; cut the queue, as in '
            "--set stations.1.buffer=1000"
        )
    return with_customers(model)


def _check_size(axes: Axes, actions: int, file_format: str, folder: Path) -> None:
    rows = axes.states * actions
    entries = rows * (len(shifts(axes)) + 1)
    if entries > MOST_ENTRIES:
        raise TooLargeError(
            f"too large to export: about 1e{math.log10(axes.states):.0f} states make more than "
            f"{MOST_ENTRIES:,} entries, the limit; use smaller buffers"
        )
    needed = (entries + 2 * rows) * _ENTRY_BYTES[file_format] + axes.states * 4 * (len(axes.shape) + 2)
    with writing(folder):
        free = shutil.disk_usage(next(p for p in (folder, *folder.absolute().parents) if p.exists())).free
    if needed > free:
        raise TooLargeError(
            f"too large to export: {axes.states:,} states may take {needed / 1e9:.3g} GB as {file_format}, "
            f"and {shown(folder)} has {free / 1e9:.3g} GB free; use smaller buffers, or another disk"
        )


def _decision_process(line: Line) -> tuple[dict[str, Any], Writers]:
    subject = {"holds": "decision process", "menus": [menu.tolist() for menu in drn.menus(line)]}
    return subject, {DRN: partial(drn.write_decision_process, line=line)}


def _chain(line: Line, file_format: str, price: Any, prices: Policy | None) -> tuple[dict[str, Any], Writers]:
    generator = line_generator(line, price, prices)
    subject: dict[str, Any] = {"holds": "chain"}
    rates, classes = LineRates.of(line), len(line.customers)
    if prices is None:
        subject["price"] = static = list(quoted_prices(line, price))
        policy = GivenPrices(rates.axes, classes, np.reshape(static, (-1, *[1] * len(line.stations))))
    else:
        policy = GivenPrices(rates.axes, classes, prices)
        subject["prices_crc32"] = checksum(
            policy.read(whole(rates.shape))
            if callable(prices) or isinstance(prices, Card)
            else np.atleast_1d(prices)
        )
    rewards = policy_rewards(line, rates, policy)
    if file_format == "drn":
        return subject, {DRN: partial(drn.write_chain, generator=generator, reward=rewards)}
    matrix, write_matrix, vector, write_vector = _MATRIX_FILES[file_format]
    return subject, {
        matrix: partial(write_matrix, generator=generator),
        vector: partial(write_vector, size=rates.axes.states, rewards=rewards),
    }


def _stored(folder: Path) -> dict[str, Any]:
    try:
        stored = json.loads((folder / MANIFEST).read_bytes())
    except (FileNotFoundError, ValueError, RecursionError):
        return {}
    return stored if isinstance(stored, dict) and isinstance(stored.get("files"), list) else {}


def _listed(stored: dict[str, Any]) -> list[str]:
    return [name for name in _ALL_FILES if name in stored.get("files", ())]


def _files_to_keep(folder: Path, record: dict[str, Any], names: list[str], force: bool) -> list[str]:
    """The files that this very export has in the folder already."""
    stored = _stored(folder)
    same = all(stored.get(key) == value for key, value in record.items())
    ours = [MANIFEST, *_listed(stored)] if same else []
    others = [name for name in (MANIFEST, *names) if name not in ours and os.path.lexists(folder / name)]
    if others and not force:
        what = "the export of another model, or of other prices" if stored and not same else others[0]
        raise FolderError(f"{shown(folder)} holds {what}; {USE_FORCE} to replace it")
    return [name for name in ours[1:] if (folder / name).exists()]
