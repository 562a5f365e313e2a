"""Whose files a result folder holds, and how one set of them replaces another.

A new set is written in `PARTIAL`. Renaming that to `READY` is the moment at which it becomes the result.
Its files then move up, result.json last and the old one removed first: a result.json that can be seen
always matches the arrays beside it. If the job dies between the two, readers look in `READY`, and the
next job finishes the move.

A CSV table is part of the result while it has the checksum in result.json. Otherwise it is the user's.
"""

from __future__ import annotations

import json
import math
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from tandemlab.chain.team import Team
from tandemlab.errors import FolderError
from tandemlab.model.queues import Model
from tandemlab.storage.earlier import set_aside, supersedes
from tandemlab.storage.files import USE_FORCE, keep, on_first_rank, shown, sync, writing
from tandemlab.storage.lock import locked
from tandemlab.storage.pictures import remove_picture, result_pictures

FORMAT_VERSION = 1
RESULT = "result.json"
ARRAYS = {name: f"{name}.npy" for name in ("policy", "bias", "stationary", "values", "actions", "process")}
# A file with one of these names is always taken for part of a result; the others only if it lists them.
_RESERVED = (RESULT, ARRAYS["policy"], ARRAYS["bias"], ARRAYS["stationary"])
TABLES = RULE, PRICES = "rule.csv", "prices.csv"
PARTIAL, READY = ".tandemlab-partial", ".tandemlab-ready"
# The quantiles that describe a law are computed, so their last digits vary with the version and the machine.
# Those of a law in single precision are this far apart.
_QUANTILE_TOLERANCE = 2e-7


def current(folder: Path, name: str) -> Path:
    """Where a file of the folder's result is now."""
    waiting = folder / READY / name
    return waiting if waiting.exists() else folder / name


def read_record(folder: Path) -> dict[str, Any] | None:
    """The content of result.json; None unless it is whole, and tandemlab wrote it."""
    return _record(current(folder, RESULT))


def _record(path: Path) -> dict[str, Any] | None:
    try:
        record = json.loads(path.read_bytes()) if path.is_file() else None
        ours = record and "tandemlab" in record["versions"] and "format_version" in record
    except (FileNotFoundError, ValueError, TypeError, KeyError, RecursionError):
        return None
    return record if ours else None


def same_model(stored: Any, model: Model) -> bool:
    """Names aside."""
    return same_tables(_nameless(stored), _nameless(model.to_dict()))


def same_tables(stored: Any, given: Any) -> bool:
    """Equal, but for round-off in the quantiles that describe a law."""
    if stored == given:
        return True
    if isinstance(stored, dict) and isinstance(given, dict):
        return stored.keys() == given.keys() and all(
            (_same_quantiles if key == "quantiles" else same_tables)(stored[key], given[key]) for key in given
        )
    lists = isinstance(stored, list) and isinstance(given, list)
    return lists and len(stored) == len(given) and all(map(same_tables, stored, given))


def _same_quantiles(stored: Any, given: list[float]) -> bool:
    if not isinstance(stored, list) or len(stored) != len(given):
        return False
    # A quantile near 0 has the round-off of the others.
    floor = _QUANTILE_TOLERANCE * sorted(map(abs, given))[len(given) // 2] if given else 0
    return all(
        isinstance(old, float) and math.isclose(old, new, rel_tol=_QUANTILE_TOLERANCE, abs_tol=floor)
        for old, new in zip(stored, given, strict=True)
    )


def _nameless(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _nameless(entry) for key, entry in value.items() if key != "name"}
    is_parts = isinstance(value, list) and value and isinstance(value[0], dict)
    return [_nameless(entry) for entry in value] if is_parts else value


@contextmanager
def claimed(folder: Path, model: Model, team: Team, *, force: bool = False) -> Iterator[None]:
    """Collective: lock the folder for this model's work, unless that would cost something else."""

    def inspect() -> None:
        with writing(folder):
            _move_up(folder)
            discard_partial(folder)
            record = read_record(folder)
            strangers = _strangers(folder, record)
        if force:
            return
        if strangers:
            raise FolderError(
                f"{shown(strangers[0])} is damaged, or is not part of a tandemlab result; "
                f"{USE_FORCE} to rename it to {strangers[0].name}.kept"
            )
        if record and record["format_version"] != FORMAT_VERSION:
            raise FolderError(f"{shown(folder)} holds a newer tandemlab's result; {USE_FORCE} to replace it")
        if record and not same_model(record.get("given_model", record.get("model")), model):
            raise FolderError(f"{shown(folder)} holds the result of another model; {USE_FORCE} to replace it")

    with locked(folder, team):
        on_first_rank(team, inspect)
        yield


def _listed(record: dict[str, Any] | None) -> list[str]:
    """The files of a result."""
    if record is None:
        return []
    listed = record.get("arrays")
    return [RESULT, *(file for name, file in ARRAYS.items() if isinstance(listed, dict) and name in listed)]


def _untouched_tables(folder: Path, record: dict[str, Any] | None) -> list[str]:
    """Those that the record lists, and that are as they were written."""
    listed = (record or {}).get("tables")
    names = [name for name in TABLES if isinstance(listed, dict) and name in listed]
    return [name for name in names if listed and _checksum(folder / name) == listed[name]]


def _checksum(path: Path) -> int | None:
    with suppress(OSError):
        return zlib.crc32(path.read_bytes()) if path.is_file() else None
    return None


def _strangers(folder: Path, record: dict[str, Any] | None, new: dict[str, Any] | None = None) -> list[Path]:
    """Files that are not the result's, and have a reserved name or one that the `new` result takes."""
    paths = (
        folder / name for name in dict.fromkeys((*_RESERVED, *_listed(new))) if name not in _listed(record)
    )
    return [path for path in paths if os.path.lexists(path)]


def publish(folder: Path, *, force: bool = False) -> None:
    """Make the files in `PARTIAL` the folder's result. `force` discards the last one in any case."""
    old, new = read_record(folder), read_record(folder / PARTIAL)
    assert new is not None
    if old and not force and not supersedes(new, old):
        set_aside(folder, _listed(old) + _untouched_tables(folder, old), scratch=folder / PARTIAL / "earlier")
    for path in _strangers(folder, old, new):
        keep(path, as_same_type=False)
    sync(folder / PARTIAL)
    (folder / PARTIAL).rename(folder / READY)
    _move_up(folder)
    sync(folder)


def _move_up(folder: Path) -> None:
    """Safe to repeat from any point."""
    ready = folder / READY
    if (ready / RESULT).exists():
        listed = _listed(read_record(folder))
        old = _record(folder / RESULT)
        outdated = (name for name in _listed(old) if name not in (*_RESERVED, *listed))
        for name in (*_untouched_tables(folder, old), *outdated):
            (folder / name).unlink(missing_ok=True)
        (folder / RESULT).unlink(missing_ok=True)
        for name in TABLES:
            if (ready / name).exists():
                if os.path.lexists(folder / name) and _checksum(folder / name) != _checksum(ready / name):
                    keep(folder / name)
                (ready / name).replace(folder / name)
        for picture in result_pictures(folder):
            remove_picture(picture)
        for name in (*ARRAYS.values(), RESULT):
            if (ready / name).exists():
                (ready / name).replace(folder / name)
            elif name in _RESERVED and name not in listed:
                (folder / name).unlink(missing_ok=True)
    with suppress(FileNotFoundError):
        ready.rmdir()


def discard_partial(folder: Path) -> None:
    if (folder / PARTIAL).is_dir():
        import shutil

        shutil.rmtree(folder / PARTIAL, ignore_errors=True)
