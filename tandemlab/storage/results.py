"""Results to folders, and back."""

from __future__ import annotations

import os
import sys
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tandemlab.chain.arrays import StateArray
from tandemlab.chain.team import Team
from tandemlab.errors import InputError
from tandemlab.inputs.values import show
from tandemlab.model.process import DecisionProcess
from tandemlab.model.queues import Model
from tandemlab.results.registry import result_type
from tandemlab.results.types import Result
from tandemlab.storage.checkpoints import CHECKPOINT, Checkpoints
from tandemlab.storage.files import folder_path, on_first_rank, shown, sync, write_json, writing
from tandemlab.storage.folder import (
    ARRAYS,
    FORMAT_VERSION,
    PARTIAL,
    RESULT,
    claimed,
    current,
    discard_partial,
    publish,
    read_record,
)
from tandemlab.storage.models import stored_model
from tandemlab.storage.npy import map_array, write_array
from tandemlab.storage.price_tables import price_tables
from tandemlab.storage.processes import packed_arrays, stored_process
from tandemlab.storage.space import free_bytes, stored_bytes

_LIBRARIES = ("tandemlab", "numpy", "scipy", "mpi4py", "petsc4py")
_BOOKKEEPING = (
    "format_version",
    "result_type",
    "arrays",
    "tables",
    "axes",
    "model",
    "given_model",
    "settings",
    "versions",
)


def save_result(
    result: Result, folder: str | os.PathLike[str], *, force: bool = False, comm: Any = None
) -> None:
    """Write the folder that `--out` would.

    Parameters
    ----------
    result
        The result of a solve, such as `optimize` or `evaluate`.
    folder
        Its path. One that holds another model's result is refused, and another result of this model is set
        aside in the folder, as earlier-1, earlier-2 and so on.
    force
        Whether to discard either of those instead.
    comm
        Under MPI, the solve's communicator. All its ranks make this call.

    >>> import tempfile, tandemlab as tl
    >>> trucks = tl.Customers(arrival_rate=3.6, reservation_price=tl.Exponential(500), prices=[400, 500])
    >>> best = tl.optimize(tl.Line(stations=[tl.Station(rate=8, buffer=2)] * 2, customers=trucks))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_result(best, folder)
    ...     again = load_result(folder)
    ...     again.gain == best.gain, again.policy.shape, again.price_at((1, 0))
    (True, (1, 4, 4), 500.0)
    """
    if not isinstance(result, Result):
        raise InputError(f"result = {show(result)}: must come from a solve, such as optimize or evaluate")
    spread = (array.comm for array in result.arrays().values() if array.comm is not None)
    team, path = Team(next(spread, comm)), folder_path(folder)
    with claimed(path, result.model, team, force=force):
        settings = {"method": result.method, "backend": result.backend}
        write_result(result, path, result.model, settings, team, force=force)


def write_result(
    result: Result,
    folder: Path,
    given: Model,
    settings: Mapping[str, Any],
    team: Team,
    *,
    force: bool = False,
) -> None:
    """Collective, in a folder that is `claimed` for the model `given`."""
    arrays, tables = result.arrays(), price_tables(result)
    if isinstance(result.model, DecisionProcess) and (packed := packed_arrays(result.model)).size:
        arrays["process"] = StateArray.of(packed)
    record = {
        "format_version": FORMAT_VERSION,
        "result_type": type(result).__name__,
        **result.to_dict(),
        "arrays": {name: list(array.shape) for name, array in arrays.items()},
        "tables": {name: zlib.crc32(content) for name, content in tables.items()},
        "axes": result.axes,
        "model": result.model.to_dict(),
        **({} if given == result.model else {"given_model": given.to_dict()}),
        "settings": dict(settings),
        "versions": versions(),
    }

    def begin() -> None:
        with writing(folder):
            (folder / PARTIAL).mkdir(exist_ok=True)

    def finish() -> None:
        for name, content in tables.items():
            with writing(folder / name):
                (folder / PARTIAL / name).write_bytes(content)
                sync(folder / PARTIAL / name)
        with writing(folder / RESULT):
            write_json(folder / PARTIAL / RESULT, record)
            publish(folder, force=force)

    try:
        on_first_rank(team, begin)
        for name, array in arrays.items():
            write_array(folder / PARTIAL / ARRAYS[name], array, team, name=folder / ARRAYS[name])
        on_first_rank(team, finish)
    finally:
        if team.rank == 0:
            discard_partial(folder)


def conclude(
    result: Result,
    folder: Path,
    given: Model,
    settings: Mapping[str, Any],
    team: Team,
    checkpoints: Checkpoints,
    *,
    force: bool = False,
) -> None:
    """Collective: `write_result`, in the checkpoint's place. That goes first only if both cannot fit."""
    needed = stored_bytes(sum(array.size * array.dtype.itemsize // 8 for array in result.arrays().values()))
    if team.rank == 0 and 0 < needed - free_bytes(folder) <= checkpoints.size():
        checkpoints.discard()
    write_result(result, folder, given, settings, team, force=force)
    if not result.resumable:
        checkpoints.discard()


def versions() -> dict[str, str]:
    """Of Python, and of the libraries that this process has used."""
    used = {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
    return used | {"python": sys.version.split()[0]}


def load_result(folder: str | os.PathLike[str]) -> Result:
    """The result in a folder, as the solve returned it. Its arrays are mapped, and read only where used.

    See `save_result` for an example.

    Parameters
    ----------
    folder
        The path of the folder, or of its result.json.
    """
    path = folder_path(folder)
    path = path.parent if path.name == RESULT and not path.is_dir() else path
    while True:
        record = _checked_record(path)
        try:
            result = _restored(path, record)
        except InputError:
            if read_record(path) == record:
                raise
        else:
            if read_record(path) == record:  # or else a job has replaced the result under our hands
                return result


def _checked_record(folder: Path) -> dict[str, Any]:
    record = read_record(folder)
    if record is None:
        if (folder / RESULT).exists():
            raise InputError(f"{shown(folder / RESULT)} is damaged, or is not a tandemlab result")
        if (folder / CHECKPOINT).is_dir():
            raise InputError(f"{shown(folder)} holds an unfinished run; its command resumes it")
        found = f"holds no {RESULT}" if folder.is_dir() else "is not a folder"
        raise InputError(f"{shown(folder)} {found}; give a folder that --out has written")
    if record["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"{shown(folder / RESULT)} has format_version {show(record['format_version'])}, and this "
            f"tandemlab reads {FORMAT_VERSION}; upgrade tandemlab"
        )
    return record


def _restored(folder: Path, record: dict[str, Any]) -> Result:
    try:
        arrays = {}
        for name, shape in record["arrays"].items():
            values = map_array(current(folder, ARRAYS[name]))
            whole = name in ("actions", "process")
            if list(values.shape) != shape or (
                values.dtype.kind not in "iu" if whole else values.dtype != float
            ):
                raise InputError(f"{shown(folder / ARRAYS[name])} is not the array that {RESULT} describes")
            arrays[name] = StateArray.of(values)
        keys = {key: value for key, value in record.items() if key not in _BOOKKEEPING}
        model: Model
        if record["model"].get("kind") == DecisionProcess.kind:
            model = stored_process(record["model"], np.asarray(arrays.pop("process", np.zeros(0, np.uint8))))
        else:
            model = stored_model(record["model"], str(folder / RESULT))
        return result_type(record["result_type"]).from_dict(keys, model, arrays)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(f"{shown(folder / RESULT)} is damaged ({type(error).__name__}: {error})") from None
