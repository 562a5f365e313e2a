"""The spreadsheet columns that a model's tables name, as { file = .., column = .. }."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from tandemlab.inputs.values import table, within
from tandemlab.model.tables import PART_LISTS, normalized, standard_key

# The keys that may name a column in place of a list.
_SAMPLES = ("service_times", "values")


def with_folder(document: Mapping[str, Any], folder: str) -> dict[str, Any]:
    """A copy whose files are found from `folder`."""
    result = normalized(document)
    for _, holder, key in _columns(result):
        holder[key] = {
            name: _path(folder, entry) if standard_key(name) == "file" and isinstance(entry, str) else entry
            for name, entry in holder[key].items()
        }
    return result


def with_columns(document: Mapping[str, Any], keys: Collection[str] = _SAMPLES) -> dict[str, Any]:
    """A copy with the numbers in place of each column that is named under one of `keys`."""
    result = normalized(document)
    for prefix, holder, key in _columns(result):
        if key in keys:
            with within(prefix):
                holder[key] = column_values(key, holder[key])
    return result


def column_values(key: str, value: Any) -> Any:
    """The numbers of the column that `value` names under `key`. Any other value is returned as it is."""
    if key not in _SAMPLES or not isinstance(value, Mapping):
        return value
    from tandemlab.reading.spreadsheets.columns import COLUMN_KEYS, read_column

    with within(f"{key}."):
        return read_column(**table(value, COLUMN_KEYS, ("file",)), durations=key == "service_times")


def _columns(document: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any], str]]:
    """The path of each table that names a column, the table, and the key."""
    for part, key in zip(PART_LISTS, _SAMPLES, strict=True):
        entries = document.get(part)
        for place, holder in enumerate(entries if isinstance(entries, list) else [], 1):
            prefix = f"{part}.{place}."
            if part == "customers" and isinstance(holder, dict):
                prefix, holder = f"{prefix}reservation_price.", holder.get("reservation_price")
            if isinstance(holder, dict) and isinstance(holder.get(key), Mapping):
                yield prefix, holder, key


def _path(folder: str, file: str) -> str:
    path = os.path.join(folder, os.path.expanduser(file.strip()) if "\0" not in file else file)
    # A model written on Windows parts its folders with backslashes.
    return path if os.path.exists(path) else path.replace("\\", "/")
