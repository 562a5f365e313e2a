"""The pictures of a result, a sweep or a folder. Matplotlib loads with the first of them."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tandemlab.design.sweep import SweepResult
from tandemlab.errors import InputError
from tandemlab.inputs.values import refuse, suggestion
from tandemlab.results.types import Result
from tandemlab.storage import sweep_folder
from tandemlab.storage.files import folder_path, writing
from tandemlab.storage.folder import RESULT
from tandemlab.storage.pictures import FORMATS, write_picture
from tandemlab.storage.results import load_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(
    source: Result | SweepResult | str | os.PathLike[str],
    *,
    stations: Sequence[int | str] | None = None,
    axes: Sequence[int] | int | str | None = None,
    at: Mapping[Any, int] | Sequence[int | None] | str | None = None,
    out: str | os.PathLike[str] | None = None,
    format: str = "png",
) -> dict[str, Figure]:
    """The Matplotlib figures that fit a result or a sweep, by name.

    Parameters
    ----------
    source
        A result, a sweep, or a folder that holds either. A result over a horizon is drawn at time 0, and
        `result.at(t)` is that of another time.
    stations
        The price map's axes: two numbers from 1, or two names. By default the first two stations that `at`
        leaves free.
    axes
        The axes of a decision process to draw, counted from 0: two for a map, of which the first runs across,
        or one for steps. By default the two longest that `at` leaves free.
    at
        Where the axes or stations are that are not drawn, by default 0: {axis: value}, for a line
        {station's number or name: occupancy}, or a full state. That has an entry for each axis or station;
        those that are drawn are ignored, and may be None.
    out
        A folder in which the figures are also saved. A user's own file of the same name is renamed first.
    format
        That of the saved files: "png", "svg" or "pdf".

    >>> import tandemlab as tl
    >>> cars = tl.Customers(arrival_rate=20, reservation_price=tl.Exponential(15))
    >>> list(plot(tl.evaluate(tl.Line(stations=[tl.Station(rate=8, buffer=2)] * 2, customers=cars), 20)))
    ['price-map', 'occupancy', 'time-shares']
    >>> speeds = {"slow": tl.Action([tl.Event(1, (-1,))]), "fast": tl.Action([tl.Event(3, (-1,))], reward=-4)}
    >>> queue = tl.DecisionProcess((30,), [tl.Event(1.5, (1,))], {0: range(0, -30, -1)}, {"speed": speeds})
    >>> list(plot(tl.evaluate(queue, actions="fast")))
    ['actions', 'marginals']
    """
    from tandemlab.plots.canvas import encoded
    from tandemlab.plots.results import result_figures
    from tandemlab.plots.sweeps import sweep_figure

    folder, suffix = None if out is None else folder_path(out, "out"), str(format).lower()
    if suffix not in FORMATS:
        refuse("format", format, suggestion(suffix, FORMATS))
    figures: dict[str, Figure] = {}
    subjects = _subjects(source)
    if (axes is not None or at is not None) and not any(isinstance(each, Result) for each in subjects):
        raise InputError("axes and at place a map of prices or of actions, and a sweep has neither")
    for subject in subjects:
        if isinstance(subject, Result):
            figures |= result_figures(subject, stations, axes, at)
        elif figure := sweep_figure(subject.grid, subject.by_index):
            figures["sweep"] = figure
    if not figures:
        raise InputError("this is a sweep with no solved point; run it again to resume it")
    if folder is not None:
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
        for name, figure in figures.items():
            kind = "sweep" if name == "sweep" else "result"
            write_picture(folder / f"{name}.{suffix}", encoded(figure, suffix), kind)
    return figures


def stored_folder(path: Path) -> Path:
    """A folder, from its own path or that of its result.json or sweep.json."""
    return path.parent if path.name in (RESULT, sweep_folder.MANIFEST) and path.is_file() else path


def _subjects(source: object) -> list[Result | SweepResult]:
    if isinstance(source, Result) and any(array.comm is not None for array in source.arrays().values()):
        raise InputError("this result is spread over MPI ranks: save it, and plot its folder on one rank")
    if isinstance(source, Result | SweepResult):
        return [source]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"plot takes a result, a sweep or a folder, not a {type(source).__name__}")
    folder = stored_folder(folder_path(source))
    if not (folder / sweep_folder.MANIFEST).exists():
        return [load_result(folder)]
    grid = sweep_folder.read_sweep(folder)
    swept = SweepResult(grid, sweep_folder.read_points(folder, grid, range(len(grid))))
    return [swept, load_result(folder)] if (folder / RESULT).exists() else [swept]
