"""Checkpoints: enough of a solve to resume it, on any rank count.

Each one has its own array files. Replacing checkpoint.json, which names them and holds their checksums,
is the moment at which it takes over from the last.
"""

from __future__ import annotations

import json
import logging
import re
import time
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from tandemlab.chain.arrays import StateArray
from tandemlab.chain.rough import HALF
from tandemlab.chain.team import Team
from tandemlab.errors import FolderError, InputError, TandemlabError
from tandemlab.model.queues import Model
from tandemlab.solvers.journal import CARRY_ON, SAVE, STOP, Snapshot, UnderWay
from tandemlab.storage import migration
from tandemlab.storage.earlier import request_of
from tandemlab.storage.files import USE_FORCE, on_first_rank, shown, sync, write_json, writing
from tandemlab.storage.folder import same_model
from tandemlab.storage.npy import checksum, map_array, write_array

log = logging.getLogger(__name__)

FORMAT_VERSION = 2
CHECKPOINT, MANIFEST = "tandemlab-checkpoint", "checkpoint.json"
_ARRAY_FILE = re.compile(r"\d+-\w+\.npy")
# Regular checkpoints are at least this far apart, and take at most this share of the time.
_REGULAR_SECONDS, _REGULAR_SHARE = 1.0, 0.05


class _Damaged(TandemlabError):
    pass


class _StoredArrays(Mapping[str, StateArray]):
    """Maps a file at each look-up, so that a rank that needs none holds none."""

    def __init__(self, paths: Mapping[str, Path]) -> None:
        self._paths = paths

    def __getitem__(self, name: str) -> StateArray:
        try:
            return StateArray.of(map_array(self._paths[name]))
        except InputError:
            raise KeyError(name) from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)


class Checkpoints:
    """A job's keeper, in a folder that is `claimed`. Making one is collective, and checks what is there.

    `settings` are the command's, `every` is in seconds, and `stopping` says whether to stop now. Without
    `every`, `regular` checkpoints come as often as a small share of the time pays for.
    """

    def __init__(
        self,
        folder: Path,
        model: Model,
        settings: Mapping[str, Any],
        team: Team,
        *,
        force: bool = False,
        every: float | None = None,
        regular: bool = False,
        stopping: Callable[[], object] = lambda: False,
    ) -> None:
        self._home, self._model, self._settings, self._team = folder / CHECKPOINT, model, dict(settings), team
        self._regular, self._stopping = regular and every is None, stopping
        self._every = _REGULAR_SECONDS if self._regular else every
        self._snapshot, self._serial = None, 0
        self._current: list[str] | None = None
        try:
            if manifest := on_first_rank(team, lambda: self._own_manifest(force)):
                self._snapshot = team.agree(lambda: self._verified(manifest))
                self._current = [entry["file"] for entry in manifest["arrays"].values()]
                log.info(
                    "resuming %s from the checkpoint in %s (saved on %s, now on %s)",
                    *(manifest["task"], shown(folder), _ranks(manifest["ranks"]), _ranks(team.size)),
                )
        except _Damaged as damage:
            log.warning("the checkpoint is damaged, so the solve starts afresh: %s", damage)
        self.resumed_task = self._snapshot.task if self._snapshot else None
        self._last = time.monotonic()

    def restore(self) -> Snapshot | None:
        snapshot, self._snapshot = self._snapshot, None
        return snapshot

    def request(self) -> int:
        if self._stopping():
            return STOP
        # The clocks of ranks that sat out the last save have run on, so only the first rank's counts.
        timed = self._every is not None and self._team.rank == 0
        return SAVE if timed and time.monotonic() - self._last >= (self._every or 0) else CARRY_ON

    def save(self, team: Team, snapshot: Snapshot) -> None:
        files: dict[str, str] = {}
        began = time.monotonic()
        try:
            serial = on_first_rank(team, self._next_serial)
            files = {name: f"{serial}-{name}.npy" for name in snapshot.arrays}
            arrays = {name: self._write(files[name], array, team) for name, array in snapshot.arrays.items()}
            on_first_rank(team, lambda: self._commit(snapshot, arrays))
        except OSError:
            for name in files.values() if team.rank == 0 else ():
                with suppress(OSError):
                    (self._home / name).unlink()
            raise
        finally:
            self._last = time.monotonic()
            if self._regular:
                self._every = max(_REGULAR_SECONDS, (self._last - began) / _REGULAR_SHARE)

    def size(self) -> int:
        """The bytes that `discard` would free."""
        try:
            return sum(path.stat().st_size for path in _array_files(self._home))
        except OSError:
            return 0

    def discard(self) -> None:
        """Once the result is safe, or needs the room."""
        if self._team.rank == 0:
            discard_checkpoint(self._home.parent)

    def _next_serial(self) -> int:
        """No name is used twice in a job, so a restored snapshot never finds a later one's array."""
        with writing(self._home):
            self._home.mkdir(exist_ok=True)
            stored = (int(path.name.partition("-")[0]) for path in _array_files(self._home))
            self._serial = 1 + max([self._serial, *stored])
            if self._current is not None:  # a job that was killed as it saved has left arrays behind
                _remove_arrays(self._home, but=self._current)
        return self._serial

    def _write(self, name: str, array: StateArray, team: Team) -> dict[str, Any]:
        write_array(self._home / name, array, team)
        mine = {"region": [[part.start, part.stop] for part in array.region], "crc32": checksum(array.local)}
        return {"file": name, "shape": list(array.shape), "parts": team.collect(mine)}

    def _commit(self, snapshot: Snapshot, arrays: dict[str, Any]) -> None:
        content = {
            "task": snapshot.task,
            "ranks": self._team.size,
            "settings": self._settings,
            "model": self._model.to_dict(),
            "arrays": arrays,
            # As text, since a bracket may be infinite, and strict JSON has no word for that.
            "records": json.dumps(snapshot.records),
            "under_way": snapshot.under_way._asdict(),
        }
        write_json(
            self._home / MANIFEST, {"format_version": FORMAT_VERSION, "crc32": _crc(content), **content}
        )
        self._current = [entry["file"] for entry in arrays.values()]
        with suppress(OSError):  # from here on nothing may undo the new checkpoint
            sync(self._home)
            _remove_arrays(self._home, but=self._current)

    def _own_manifest(self, force: bool) -> dict[str, Any] | None:
        """The manifest, if it is this command's to resume."""
        path = self._home / MANIFEST
        try:
            manifest: dict[str, Any] = json.loads(path.read_bytes())
            version, crc = manifest.pop("format_version"), manifest.pop("crc32")
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise FolderError(f"{shown(path)} cannot be read: {error.strerror}") from None
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise _Damaged(f"{shown(path)} cannot be parsed") from None
        if version not in (1, FORMAT_VERSION):
            other = "a newer tandemlab's"
        elif crc != _crc(manifest):
            raise _Damaged(f"{shown(path)} fails its checksum")
        elif not same_model(manifest["model"], self._model):
            other = "another model's"
        elif request_of(manifest["settings"]) != request_of(self._settings):
            asked = ", ".join(f"{key} = {value}" for key, value in request_of(manifest["settings"]).items())
            other = f"another command's ({shown(asked)})"
        else:
            return migration.migrated(manifest) if version == 1 else manifest
        if not force:
            raise FolderError(
                f"{shown(self._home.parent)} holds {other} unfinished work; {USE_FORCE} to replace it"
            )
        return None

    def _verified(self, manifest: dict[str, Any]) -> Snapshot:
        """The ranks share out the checksums."""
        paths = {}
        for name, entry in manifest["arrays"].items():
            path = paths[name] = self._home / entry["file"]
            try:
                values = map_array(path)
            except InputError as error:
                raise _Damaged(str(error)) from None
            intact = (
                list(values.shape) == entry["shape"]
                and values.dtype in (float, HALF)
                and values.flags.c_contiguous
            )
            if not intact or any(
                checksum(values[tuple(slice(*ends) for ends in part["region"])]) != part["crc32"]
                for part in entry["parts"][self._team.rank :: self._team.size]
            ):
                raise _Damaged(f"{shown(path)} fails its checksum")
        # Solves that were finished to a looser tolerance are done again, but their arrays are a fair start.
        if manifest["settings"].get("tol", 0) > self._settings.get("tol", 0):
            return Snapshot(manifest["task"], _StoredArrays(paths), {}, UnderWay())
        records, under_way = json.loads(manifest["records"]), UnderWay(**manifest["under_way"])
        return Snapshot(manifest["task"], _StoredArrays(paths), records, under_way)


def discard_checkpoint(folder: Path) -> None:
    """Remove the folder's checkpoint, if it has one."""
    home = folder / CHECKPOINT
    with suppress(OSError):
        (home / MANIFEST).unlink(missing_ok=True)
        _remove_arrays(home, but=())
        home.rmdir()


def _array_files(home: Path) -> list[Path]:
    return [path for path in home.iterdir() if _ARRAY_FILE.fullmatch(path.name)]


def _remove_arrays(home: Path, but: Collection[str]) -> None:
    for path in [*_array_files(home), *home.glob(".tandemlab-partial-*")]:
        if path.name not in but:
            path.unlink()


def _crc(content: Mapping[str, Any]) -> int:
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())


def _ranks(count: int) -> str:
    return "1 rank" if count == 1 else f"{count} ranks"
