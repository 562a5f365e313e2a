"""The files of an export, and export.json, which says what they hold."""

from __future__ import annotations

import json
import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from tandemlab.chain.team import Team
from tandemlab.errors import FolderError, InputError
from tandemlab.lines.prices import Policy
from tandemlab.model.process import DecisionProcess
from tandemlab.model.queues import Model
from tandemlab.storage.exports.contents import ALL_FILES
from tandemlab.storage.exports.lines import line_contents
from tandemlab.storage.exports.processes import process_contents
from tandemlab.storage.files import USE_FORCE, replacing, shown, write_json, writing
from tandemlab.storage.lock import locked

FORMAT_VERSION = 1
MANIFEST = "export.json"


def export(
    model: Model,
    folder: Path,
    file_format: str,
    price: object = None,
    prices: Policy | None = None,
    actions: Any = None,
    *,
    force: bool = False,
) -> dict[str, Any]:
    """Write the chain under the prices or actions, or else the decision process. Returns export.json's keys.

    One folder may hold the same chain in several formats. Anything else there is refused without `force`.
    """
    if isinstance(model, DecisionProcess):
        if price is not None or prices is not None:
            raise InputError("prices are for lines; give a process its `actions=`")
        keys, writers = process_contents(model, file_format, actions, folder)
    else:
        if actions is not None:
            raise InputError("actions are for a DecisionProcess; give a line its `price` or `prices`")
        keys, writers = line_contents(model, file_format, price, prices, folder)
    record = {"format_version": FORMAT_VERSION, **keys}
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


def _stored(folder: Path) -> dict[str, Any]:
    try:
        stored = json.loads((folder / MANIFEST).read_bytes())
    except (FileNotFoundError, ValueError, RecursionError):
        return {}
    return stored if isinstance(stored, dict) and isinstance(stored.get("files"), list) else {}


def _listed(stored: dict[str, Any]) -> list[str]:
    return [name for name in ALL_FILES if name in stored.get("files", ())]


def _files_to_keep(folder: Path, record: dict[str, Any], names: list[str], force: bool) -> list[str]:
    """The files that this very export has in the folder already."""
    stored = _stored(folder)
    same = all(stored.get(key) == value for key, value in record.items())
    ours = [MANIFEST, *_listed(stored)] if same else []
    others = [name for name in (MANIFEST, *names) if name not in ours and os.path.lexists(folder / name)]
    if others and not force:
        policy = "actions" if "actions_crc32" in record else "prices"
        what = f"the export of another model, or of other {policy}" if stored and not same else others[0]
        raise FolderError(f"{shown(folder)} holds {what}; {USE_FORCE} to replace it")
    return [name for name in ours[1:] if (folder / name).exists()]
