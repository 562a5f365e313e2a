"""A sweep's folder: what was asked, in sweep.json, and one file for each point that has been tried.

Tasks of one job array work in it at the same time. Each has its own lock and its own points.
"""

from __future__ import annotations

import json
import logging
import os
import re
import shutil
import time
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from tandemlab.chain.team import Team
from tandemlab.design.sweep import Point, Sweep
from tandemlab.errors import FolderError, InputError
from tandemlab.inputs.values import show
from tandemlab.storage.checkpoints import discard_checkpoint
from tandemlab.storage.files import USE_FORCE, keep, on_first_rank, replacing, shown, write_json, writing
from tandemlab.storage.folder import same_tables
from tandemlab.storage.lock import LOCK, locked
from tandemlab.storage.pictures import FORMATS, remove_picture
from tandemlab.storage.results import versions
from tandemlab.storage.sweep_table import table_bytes

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
MANIFEST, TABLE, PICTURE, POINTS = "sweep.json", "sweep.csv", "sweep.png", "sweep-points"
# Held for a moment by each job as it enters, so that two never decide about the folder at once.
_DOOR = ".tandemlab-door"
# Enough for a whole job array that starts at once to file through the door.
_DOOR_SECONDS = 300.0
_OURS = re.compile(r"\d+\.json|\d+-work|\.tandemlab-partial-.*")


@contextmanager
def claimed_for(
    folder: Path, sweep: Sweep, tol: float, team: Team, task: tuple[int, int] | None, *, force: bool = False
) -> Iterator[None]:
    """Collective: hold the folder for this sweep, or for task I of N of it."""
    own = LOCK if task is None else f"{LOCK}-{task[0]}-of-{task[1]}"
    # The order of the paths numbers the points, so they are stored as a list.
    vary = [list(axis) for axis in sweep.vary.items()]
    request = {"model": sweep.model, "vary": vary, "policy": sweep.policy, "price": sweep.price, "tol": tol}
    request["rule"] = sweep.rule or None  # as in a folder that was stored without this key

    def enter() -> None:
        with _through_door(folder), writing(folder):
            stack.enter_context(locked(folder, Team(), own))
            ours = _holds(folder, request, force)
            for lock in folder.glob(f"{LOCK}*"):
                sibling = ours and task and lock.name.endswith(f"-of-{task[1]}")
                if lock.name != own and not sibling:
                    with locked(folder, Team(), lock.name):
                        pass  # it is refused if its job still runs
            if not ours:
                if force:
                    _clear(folder)
                stored = {"format_version": FORMAT_VERSION, **request, "versions": versions()}
                write_json(folder / MANIFEST, stored, shared=True)  # the file system may have no locks
            (folder / POINTS).mkdir(exist_ok=True)

    with ExitStack() as stack:
        on_first_rank(team, enter)
        yield


@contextmanager
def _through_door(folder: Path) -> Iterator[None]:
    deadline = time.monotonic() + _DOOR_SECONDS
    with ExitStack() as stack:
        while True:
            try:
                stack.enter_context(locked(folder, Team(), _DOOR))
                break
            except FolderError:
                if not folder.is_dir() or time.monotonic() > deadline:
                    raise
        yield


def _holds(folder: Path, request: Mapping[str, Any], force: bool) -> bool:
    """Whether the folder has this very sweep. Without `force`, anything else under our names is refused."""
    # Listed first, since without locks another task may write the manifest meanwhile.
    present = [name for name in (MANIFEST, TABLE, PICTURE, POINTS) if os.path.lexists(folder / name)]
    stored = _read(folder / MANIFEST)
    changed = [key for key in request if not same_tables(stored.get(key), request[key])]
    if stored.get("format_version") == FORMAT_VERSION and not changed:
        return True
    if present and not force:
        known = stored.get("format_version") == FORMAT_VERSION
        other = f"another sweep, with another {' and '.join(changed)}" if known else f"another {present[0]}"
        raise FolderError(f"{shown(folder)} holds {other}; {USE_FORCE} to replace it")
    return False


def _clear(folder: Path) -> None:
    """The points go before the manifest that they belong to."""
    for path in (folder / POINTS).glob("*"):
        if _OURS.fullmatch(path.name):
            shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
    if _table_is_untouched(folder):
        (folder / TABLE).unlink()
    elif os.path.lexists(folder / TABLE):
        keep(folder / TABLE)
    for suffix in FORMATS:
        remove_picture((folder / PICTURE).with_suffix(f".{suffix}"), "sweep")


def _table_is_untouched(folder: Path, same_as: bytes | None = None) -> bool:
    """Whether sweep.csv is the table that was last written, or else holds just the bytes `same_as`."""
    try:
        content = (folder / TABLE).read_bytes()
    except OSError:
        return False
    return content == same_as or zlib.crc32(content) == _read(folder / MANIFEST).get("table_crc32")


def write_sweep_table(folder: Path, points: Sequence[Point]) -> None:
    """A table that the user has made or edited is renamed, and not overwritten."""
    content = table_bytes(points)
    with replacing(folder / TABLE) as partial:
        partial.write_bytes(content)
        if os.path.lexists(folder / TABLE) and not _table_is_untouched(folder, content):
            keep(folder / TABLE)
    if manifest := _read(folder / MANIFEST):
        write_json(folder / MANIFEST, manifest | {"table_crc32": zlib.crc32(content)})


def _read(path: Path) -> dict[str, Any]:
    """Empty if the file is missing or damaged."""
    try:
        content = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def read_sweep(folder: Path) -> Sweep:
    stored = _read(folder / MANIFEST)
    if stored.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(
            f"{shown(folder / MANIFEST)} has format_version {show(stored['format_version'])}, and this "
            f"tandemlab reads {FORMAT_VERSION}; upgrade tandemlab"
        )
    try:
        vary = {path: list(values) for path, values in stored["vary"]}
        return Sweep(
            dict(stored["model"]), vary, stored["policy"], stored.get("price"), rule=bool(stored.get("rule"))
        )
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{shown(folder / MANIFEST)} is damaged, or is not a tandemlab sweep") from None


def _point_path(folder: Path, index: int) -> Path:
    return folder / POINTS / f"{index + 1:06}.json"


def work_folder(folder: Path, index: int) -> Path:
    """Where a large point keeps its checkpoint."""
    return folder / POINTS / f"{index + 1:06}-work"


def write_points(folder: Path, points: Mapping[int, Point]) -> None:
    """A point's checkpoint goes only once the point is safe."""
    for index, point in points.items():
        write_json(_point_path(folder, index), {"format_version": FORMAT_VERSION, **point})
        if (work := work_folder(folder, index)).is_dir():
            discard_checkpoint(work)
            with suppress(OSError):
                work.rmdir()


def read_points(folder: Path, sweep: Sweep, indices: Iterable[int]) -> dict[int, Point]:
    """Those of the points that are stored and whole."""
    points = {}
    for index in indices:
        point = _read(path := _point_path(folder, index))
        whole = point.pop("format_version", None) == FORMAT_VERSION and point.keys() & {"error", "seconds"}
        if whole and point.get("values") == sweep.values(index):
            points[index] = point
        elif path.exists():
            log.warning("%s is damaged, and is not used", shown(path))
    return points


def resumed_points(folder: Path, sweep: Sweep, indices: Sequence[int]) -> dict[int, Point]:
    """Those of the points that need not be solved again."""
    points = {k: point for k, point in read_points(folder, sweep, indices).items() if "error" not in point}
    if points:
        log.info("resuming: %s of %s points are already done", f"{len(points):,}", f"{len(indices):,}")
    return points
