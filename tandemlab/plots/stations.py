"""Stations as the axes of a picture: their labels, and the two that a price map runs over."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from numbers import Integral

from tandemlab.errors import InputError
from tandemlab.inputs.values import keyword, show, suggestion
from tandemlab.model.line import Line
from tandemlab.model.queues import Model
from tandemlab.plots.canvas import named

Pair = tuple[int, int]
"""Two stations, counted from 0."""


def occupancy_label(line: Line, station: int) -> str:
    return "Customers at " + named(f"station {station + 1}", line.stations[station].name)


def chosen_stations(model: Model, stations: Iterable[int | str] | None) -> Pair:
    """From two numbers that count from 1, or two names, to places that count from 0."""
    if stations is None:
        return 0, 1
    names = [station.name for station in model.stations] if isinstance(model, Line) else [None]
    given = stations.split(",") if isinstance(stations, str) else stations
    places = [station_place(names, station) for station in given] if isinstance(given, Iterable) else []
    if len(places) != 2 or places[0] == places[1]:
        raise InputError(
            f"stations = {show(stations)}: give two different stations, by name or counted from 1, "
            "such as 1,3"
        )
    return places[0], places[1]


def station_place(names: Sequence[str | None], station: object) -> int:
    """Counted from 0. Digits are a station's number before they are a name."""
    text = str(station).strip()
    number = int(text) if text.isdecimal() and len(text) < 10 else None
    if number is not None and 1 <= number <= len(names):
        return number - 1
    found = [k for k, name in enumerate(names) if name == text]
    found = found or [k for k, name in enumerate(names) if name and keyword(name) == keyword(text)]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{len(found)} stations are called {show(text)}; give a number, counted from 1")
    if number is not None or isinstance(station, Integral):
        raise InputError(
            f"there is no station {text}: they count from 1, and the model has only {len(names)}"
        )
    known = [name for name in names if name]
    advice = suggestion(text, known) if known else "they have no names, so give numbers, counted from 1"
    raise InputError(f"no station is called {show(text)}; {advice}")
