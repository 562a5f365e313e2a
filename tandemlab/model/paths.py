"""Change a model's tables at a path such as stations.1.buffer. Paths count from 1."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from tandemlab.demand.customers import Customers
from tandemlab.errors import InputError
from tandemlab.inputs.limits import MAX_CLASSES, MAX_NESTING, MAX_STATIONS
from tandemlab.inputs.record import Record
from tandemlab.inputs.values import count, keyword, printable, refuse, show, suggestion, within
from tandemlab.model.service import SPELLINGS, respelt
from tandemlab.model.station import STATION_KEYS
from tandemlab.model.tables import PART_LISTS, normalized, standard_key

_PART_KEYS = {"stations": STATION_KEYS, "customers": tuple(field.name for field in fields(Customers))}


def with_value(document: Mapping[str, Any], path: str, value: Any) -> dict[str, Any]:
    """A new document with `value` at `path`; None removes the key. The model checks the key and the value.

    >>> with_value({"stations": [{"mean_service_time": 2, "buffer": 5}]}, "stations.1.rate", 8)
    {'stations': [{'buffer': 5, 'rate': 8}]}
    """
    result = normalized(document)
    steps = [step.strip() for step in str(path).split(".", MAX_NESTING)]
    with within(f"cannot set {printable(str(path))}: "):
        if not all(steps) or len(steps) > MAX_NESTING:
            raise InputError("give a path such as stations.1.buffer or customers.1.reservation_price.mean")
        if whole := _whole_path(result, steps):
            raise InputError(f"the path is incomplete; did you mean {printable(whole, 200)}?")
        return normalized(_set_key(result, steps, value))


def _whole_path(document: Mapping[str, Any], steps: list[str]) -> str | None:
    """The path that was likely meant, if `steps` leave out its start or the number of a station or class."""
    first, rest = standard_key(steps[0]), ".".join(steps[1:])
    if "stations" not in document or first == "name" or (first in document and first not in PART_LISTS):
        return None
    for part, keys in _PART_KEYS.items():
        entries = document.get(part)
        tables = (
            [entry for entry in entries if isinstance(entry, Mapping)] if isinstance(entries, list) else []
        )
        names = [_bare(str(entry["name"])) for entry in tables if "name" in entry]
        if first in keys:
            return ".".join([part, "1", first, *steps[1:]])
        if first == part and len(steps) == 2 and standard_key(rest) in keys and _bare(rest) not in names:
            return f"{part}.1.{standard_key(rest)}"
        if rest and first not in PART_LISTS and _bare(first) in names:
            return ".".join([part, *steps])
    return None


def _set_key(table: Mapping[str, Any], steps: list[str], value: Any) -> dict[str, Any]:
    key, result = steps[0] if steps[0] in table else standard_key(steps[0]), dict(table)
    if len(steps) == 1:
        # A null is kept where there was nothing to remove, so that a misspelt key is still refused.
        if value is None and key in result:
            del result[key]
        else:
            result[key] = value
    elif key not in table and key not in ("reservation_price", "where"):
        raise InputError(f"the model has no {printable(key)} there; {suggestion(key, list(map(str, table)))}")
    else:
        result[key] = _set_inside(key, table.get(key, {}), steps[1:], value)
    return result


def _set_inside(key: str, holder: object, steps: list[str], value: Any) -> object:
    if isinstance(holder, Record):
        holder = holder.to_dict()
    if isinstance(holder, Mapping):
        if key.startswith("stations.") and len(steps) == 1 and standard_key(steps[0]) in SPELLINGS:
            with within(f"{key}."):
                return respelt(holder, standard_key(steps[0]), value)
        return _set_key(holder, steps, value)
    if not isinstance(holder, list | tuple) or not holder:
        refuse(printable(key), holder, "has no parts; end the path there")
    if key in PART_LISTS and [keyword(step) for step in steps] == ["count"]:
        return _resized(
            list(holder), count("count", value, 1, MAX_STATIONS if key == "stations" else MAX_CLASSES)
        )
    entries = list(holder)
    places, rest = _select(key, entries, steps)
    for place in places:
        entries[place] = _set_inside(f"{key}.{place + 1}", entries[place], rest, value) if rest else value
    return entries


def _select(key: str, entries: list[Any], steps: list[str]) -> tuple[list[int], list[str]]:
    """The places that the first steps pick, by number, * or name, and the steps that are left."""
    if steps[0] == "*":
        return list(range(len(entries))), steps[1:]
    if re.fullmatch(r"\d{1,9}", steps[0]) and 1 <= int(steps[0]) <= len(entries):
        return [int(steps[0]) - 1], steps[1:]
    names = {
        place: str(entry["name"])
        for place, entry in enumerate(entries)
        if isinstance(entry, Mapping) and isinstance(entry.get("name"), str)
    }
    for length in range(len(steps), 0, -1):  # A name may hold dots.
        wanted = _bare(".".join(steps[:length]))
        places = [place for place, name in names.items() if _bare(name) == wanted]
        if len(places) > 1:
            raise InputError(f"{len(places)} {key} have that name; pick one by its number")
        if places:
            return places, steps[length:]
    choices = "1" if len(entries) == 1 else f"a number from 1 to {len(entries)}"
    hints = [*names.values(), "count"] if key in PART_LISTS else []
    hint = suggestion(steps[0], hints) if hints else ""
    hint = f" ({hint})" if hint.endswith("?") else ""
    raise InputError(f"after {printable(key)} comes {choices}, * or a name, not {show(steps[0])}{hint}")


def _bare(name: str) -> str:
    return keyword(name).replace("_", "")


def _resized(entries: list[Any], size: int) -> list[Any]:
    last = entries[-1]
    if isinstance(last, Mapping):
        # A name picks one station, and only the first may have balking.
        last = {key: value for key, value in last.items() if key not in ("name", "join_probability")}
    return (entries + [last] * size)[:size]
