"""Whether the disk has room for a result."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tandemlab.amounts import size
from tandemlab.errors import StorageError
from tandemlab.lines.size import box_states
from tandemlab.model.line import Line
from tandemlab.model.process import DecisionProcess
from tandemlab.model.queues import Model
from tandemlab.solvers.memory import node_memory
from tandemlab.storage.files import shown

# For result.json, and for the blocks that the files and their folders fill only in part.
_SMALL_FILES_BYTES = 2**14
# A solve holds at least this many doubles for each state.
_LEAST_VECTORS = 8


def free_bytes(folder: Path) -> float:
    """Infinite where the file system does not tell. A quota does not show here."""
    try:
        disk = os.statvfs(folder)
    except OSError:
        return math.inf
    return disk.f_bavail * disk.f_frsize if disk.f_blocks else math.inf


def stored_bytes(entries: int) -> int:
    """The size of a result whose arrays have this many entries in all."""
    return 8 * entries + _SMALL_FILES_BYTES


def check_room(folder: Path, model: Model, request: Mapping[str, Any], ranks: int, spare: int = 0) -> None:
    """Refuse a request whose result cannot fit, even if `spare` more bytes are freed for it."""
    states = _known_states(model, request)
    if 8 * _LEAST_VECTORS * states > ranks * node_memory():
        return  # the solve refuses this for want of memory, which another disk would not cure
    classes = len(model.customers) if isinstance(model, Line) else 0
    vectors = classes + (
        isinstance(model, DecisionProcess)
        or request["command"] == "evaluate"
        or request.get("policy") == "dynamic"
    )
    needed, free = stored_bytes(vectors * states), free_bytes(folder) + spare
    if needed > free:
        raise StorageError(
            f"not enough disk space: the result needs {size(needed)}, and {shown(folder)} has "
            f"{size(int(free))} free; make room, or give a folder on another disk"
        )


def _known_states(model: Model, request: Mapping[str, Any]) -> int:
    """The states that the result's arrays are sure to cover; 0 if only the solve can tell."""
    if isinstance(model, DecisionProcess):
        return model.states
    if (
        not isinstance(model, Line)
        or model.unbounded
        or request.get("choose_buffer")
        or request["command"] == "throughput"
    ):
        return 0
    if request["command"] not in ("optimize", "evaluate", "compare"):
        return 0
    dynamic = request["command"] == "compare" or request.get("policy") in ("dynamic", "rule")
    return box_states(model) if dynamic or len(model.stations) > 1 else 0
