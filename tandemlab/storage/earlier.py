"""Earlier results. One that a new result does not supersede is set aside in the folder, as earlier-N."""

from __future__ import annotations

import filecmp
import logging
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

from tandemlab.solvers.job import Settings
from tandemlab.storage.files import shown, sync
from tandemlab.storage.pictures import result_pictures

log = logging.getLogger(__name__)

# These change how a solve gets to its answer, and not what it is after.
_FREE_SETTINGS = [field.name for field in fields(Settings)]
# The keys of result.json that tell of the run, and not of its answer.
_OF_THE_RUN = (
    *("ranks", "backend", "method", "stage", "cycles", "seconds", "phase_seconds"),
    *("model", "given_model", "settings", "tables", "versions"),
)
_EARLIER = re.compile(r"earlier-([0-9]+)")


def request_of(settings: Mapping[str, Any]) -> dict[str, Any]:
    """What was asked for: the command and its own options. A price is the same however it is written."""
    request = {key: value for key, value in settings.items() if key not in _FREE_SETTINGS}
    if isinstance(request.get("price"), str):
        with suppress(ValueError):
            request["price"] = [float(part) for part in request["price"].split(",")]
    return request


def supersedes(new: Mapping[str, Any], old: Mapping[str, Any]) -> bool:
    """Whether a record answers the request of an older one for the same model, at least as precisely."""
    asked, before = new["settings"], old.get("settings")
    if isinstance(before, dict) and "tol" in asked and isinstance(before.get("tol"), float):
        return request_of(asked) == request_of(before) and asked["tol"] <= before["tol"]
    # `save_result` does not know the request, so only the very same answer counts.
    return all(new.get(key) == old.get(key) for key in {*new, *old} if key not in _OF_THE_RUN)


def set_aside(folder: Path, names: Sequence[str], scratch: Path) -> None:
    """Give the result in these files a folder of its own, which is made in `scratch` and appears whole.

    The files also stay where they are, so a crash at any moment leaves the result loadable.
    """
    present = [name for name in names if (folder / name).exists()]
    last = max((int(m[1]) for name in os.listdir(folder) if (m := _EARLIER.fullmatch(name))), default=0)
    aside = folder / f"earlier-{last}"
    # A job that died before its own result took over has set this one aside already.
    if filecmp.cmpfiles(folder, aside, present)[0] != present:
        aside = folder / f"earlier-{last + 1}"
        scratch.mkdir()
        for name in present:
            _link(folder / name, scratch / name)
        sync(scratch)
        scratch.rename(aside)
        sync(folder)
    for picture in result_pictures(folder):
        if not os.path.lexists(aside / picture.name):
            picture.rename(aside / picture.name)
    log.warning("the earlier result in %s is now in %s", shown(folder), shown(aside))


def _link(source: Path, target: Path) -> None:
    """A second name takes no room. A file system without hard links gets a copy."""
    try:
        os.link(source.resolve(), target)
    except OSError:
        import shutil

        shutil.copy2(source, target)
        sync(target)
