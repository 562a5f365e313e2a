"""The part of a model's states that a picture shows: the axes that it runs over, and where the others are."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from tandemlab.chain.arrays import Shape
from tandemlab.errors import InputError
from tandemlab.inputs.limits import MAX_COUNT
from tandemlab.inputs.values import count, is_list, refuse, show
from tandemlab.model.line import Line
from tandemlab.model.process import DecisionProcess
from tandemlab.model.queues import Model
from tandemlab.plots.stations import chosen_stations, station_place

# In the text of a full state, these leave an entry open.
_OPEN = ("", ":", "_", "none")


class View(NamedTuple):
    """`drawn` has the axis that runs across, and then any that runs up. `at` has a value for every axis.

    A line's axes are its stations. All count from 0.
    """

    drawn: Shape
    at: Shape


class _Placing(NamedTuple):
    """The user's `at`, by axis. A `full` state also has entries for the drawn axes."""

    entries: dict[int, Any]
    full: bool


def chosen_view(model: Model, stations: Any = None, axes: Any = None, at: Any = None) -> View:
    """From what the user passed, or from its text on the command line."""
    if isinstance(model, DecisionProcess):
        if stations is not None:
            raise InputError("stations are for a line; give a process its axes, counted from 0, such as 0,2")
        return _process_view(model.box, axes, at)
    if axes is not None:
        raise InputError("axes are for a DecisionProcess; give a line its stations, such as 1,3")
    if at is None or not isinstance(model, Line):
        return View(chosen_stations(model, stations), ())
    return _line_view(model, stations, at)


def _process_view(box: Shape, axes: Any, at: Any) -> View:
    placing = _placing(at, len(box), lambda key: _axis(box, key), "axis", "2=10")
    if axes is None:
        free = _free(placing, len(box), "axis")
        free.sort(key=lambda axis: (axis in placing.entries, -box[axis]))
        drawn = tuple(sorted([axis for axis in free if box[axis] > 1][:2] or free[:1]))
    else:
        listed = axes.split(",") if isinstance(axes, str) else axes if is_list(axes) else [axes]
        drawn = tuple(_axis(box, axis) for axis in listed)
        if len(drawn) not in (1, 2) or len(set(drawn)) < len(drawn):
            refuse("axes", axes, "give one axis or two different ones, counted from 0, such as 0,2")
    return _view(drawn, placing, [n - 1 for n in box], lambda axis: f"axis {axis}", "axes")


def _line_view(line: Line, stations: Any, at: Any) -> View:
    names = [station.name for station in line.stations]
    placing = _placing(at, len(names), lambda key: station_place(names, key), "station", "3=2")
    drawn: Shape = chosen_stations(line, stations)
    if stations is None and len(free := _free(placing, len(names), "station")) >= 2:
        drawn = tuple(sorted(sorted(free, key=lambda station: station in placing.entries)[:2]))
    highest = [int(min(station.capacity, MAX_COUNT)) for station in line.stations]
    view = _view(drawn, placing, highest, lambda station: f"station {station + 1}", "stations")
    if view.at[0] == highest[0]:
        raise InputError(
            f"at: with {view.at[0]} customers station 1 is full, and no price is quoted; give it fewer"
        )
    return view


def _axis(box: Shape, key: object) -> int:
    if (axis := _whole(key, len(box) - 1)) is None:
        raise InputError(f"there is no axis {show(key)}: they count from 0, and the last is {len(box) - 1}")
    return axis


def _whole(value: object, highest: int) -> int | None:
    with suppress(InputError):
        return count("", value, 0, highest)
    return None


def _placing(at: Any, length: int, place: Callable[[object], int], noun: str, example: str) -> _Placing:
    forms = (
        f"give {noun}=value, such as {example} or in Python {{{example.replace('=', ': ')}}}, or a full state"
    )
    if isinstance(at, Mapping | None):
        pairs = list((at or {}).items())
    elif isinstance(at, str) and "=" in at:
        parts = [part.rpartition("=") for part in at.split(",")]
        if not all(sign for _, sign, _ in parts):
            refuse("at", at, f"{forms}, but not both")
        pairs = [(key, value) for key, _, value in parts]
    else:
        state = _state(at)
        if len(state) != length:
            refuse("at", at, f"{forms}, which has an entry for each {noun}: here {length}")
        return _Placing({axis: value for axis, value in enumerate(state) if value is not None}, full=True)
    entries = {place(key): value for key, value in pairs}
    if len(entries) < len(pairs):
        raise InputError(f"at names the same {noun} twice; keep one of them")
    return _Placing(entries, full=False)


def _state(at: Any) -> list[Any]:
    if isinstance(at, str):
        return [None if entry.strip().lower() in _OPEN else entry for entry in at.strip("()[] ").split(",")]
    return list(at) if is_list(at) and not isinstance(at, set | frozenset) else [at]


def _free(placing: _Placing, length: int, noun: str) -> list[int]:
    """The axes that may be drawn."""
    if free := [axis for axis in range(length) if placing.full or axis not in placing.entries]:
        return free
    raise InputError(f"at holds every {noun} still, which leaves none to draw; leave out those to be drawn")


def _view(
    drawn: Shape, placing: _Placing, highest: Sequence[int], name: Callable[[int], str], option: str
) -> View:
    at = [0] * len(highest)
    for axis, given in placing.entries.items():
        if axis in drawn:
            if not placing.full:
                raise InputError(f"at has {name(axis)}, which is drawn; leave it out, or draw other {option}")
        elif (value := _whole(given, highest[axis])) is not None:
            at[axis] = value
        else:
            raise InputError(
                f"at puts {name(axis)} at {show(given)}; give a whole number from 0 to {highest[axis]:,}"
            )
    return View(drawn, tuple(at))
