"""PATH=VALUE changes to a model, as `--set` and `--vary` take them. Paths count from 1."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from typing import Any

from tandemlab.errors import InputError
from tandemlab.inputs.limits import (
    MAX_FILE_BYTES,
    MAX_SWEEP_POINTS,
    MAX_WORD_LENGTH,
)
from tandemlab.inputs.values import printable, refuse, show, within
from tandemlab.model.paths import with_value
from tandemlab.model.service import MOMENTS
from tandemlab.model.tables import standard_key
from tandemlab.reading.document import column_values, with_columns
from tandemlab.reading.syntax import SAMPLE_KEYS, check_list, parse_json, parse_toml

# These keys always hold lists, so 6,8,10 cannot be a number with a decimal comma.
_LIST_KEYS = (
    "prices",
    "values",
    "join_probability",
    "rate_by_occupancy",
    "service_times",
    "rates",
    "continue_probabilities",
)
_WORDS = {"true": True, "false": False, "none": None, "null": None}
# The exponent is short, so that the exact fraction is small.
_DECIMAL = re.compile(r"[+-]?(\d{1,100}\.?|\d{0,100}\.\d{1,100})([eE][+-]?\d{1,2})?", re.ASCII)


def parse_override(text: str) -> tuple[str, Any]:
    """Split PATH=VALUE. The value is a number, inf, a word, a [list], a {table}, or none to remove the key.

    >>> parse_override("stations.*.rate=7.5"), parse_override("customers.1.prices=4:6")
    (('stations.*.rate', 7.5), ('customers.1.prices', [4, 5, 6]))
    """
    path, value = _split(text, "VALUE, such as stations.1.buffer=40")
    key = standard_key(path.rpartition(".")[2])
    with within(f"{printable(path)} = {show(value)}: "):
        if key in ("name", "file", "decimal", "rows") and value[0] not in "\"'":
            return path, value
        bare = value[0] not in "[{\"'"
        if bare and key == "holding_cost" and "," in value:
            raise InputError(
                "a comma is ambiguous here; put a list in brackets, as in [0, 1, 2.5], or write one number "
                "with a decimal point and no thousands separator"
            )
        if bare and key == "service_times" and ":" in value:
            raise InputError(
                "a colon is ambiguous here; write 4:30 as 4.5, or read the durations from a file"
            )
        if bare and key in SAMPLE_KEYS:
            check_list(value, f"{printable(path)}={printable(value)}")
        if bare and key in (*_LIST_KEYS, "holding_cost") and ("," in value or ":" in value):
            return path, _values(value)
        return path, _value(value)


def parse_vary(text: str) -> tuple[str, list[Any]]:
    """Split PATH=VALUES, where VALUES joins values and ranges FIRST:LAST[:STEP] with commas.

    A range includes its ends, and steps in exact decimals.

    >>> parse_vary("stations.1.rate=0.1:0.3:0.1,8")
    ('stations.1.rate', [0.1, 0.2, 0.3, 8])
    """
    path, values = _split(text, "VALUES, such as stations.1.buffer=0:40, =0:40:5 or =6,8,10")
    with within(f"{printable(path)} = {show(values)}: "):
        # A stored sweep holds a column's numbers, since its file may change.
        key = standard_key(path.rpartition(".")[2])
        return path, [column_values(key, value) for value in _values(values)]


def apply_override(document: Mapping[str, Any], path: str, value: Any) -> dict[str, Any]:
    """A new document with `value` at `path`. `from_dict` checks the last key and the value.

    >>> apply_override({"stations": [{"rate": 8, "buffer": 5}]}, "stations.count", 2)
    {'stations': [{'rate': 8, 'buffer': 5}, {'rate': 8, 'buffer': 5}]}
    """
    if value is not None and standard_key(str(path).rpartition(".")[2]) in MOMENTS:
        # The moment that stays is taken from the durations.
        document = with_columns(document, keys=("service_times",))
    return with_value(document, path, value)


def _split(text: str, wanted: str) -> tuple[str, str]:
    path, _, value = str(text).partition("=")
    if not path.strip() or not value.strip():
        raise InputError(f"{show(text)} must be PATH={wanted}")
    if len(value) > MAX_FILE_BYTES:
        refuse(printable(path), value, f"is past the limit of {MAX_FILE_BYTES:,} characters")
    return path.strip(), value.strip()


def _value(text: str) -> Any:
    if text[0] in "[{\"'":
        try:
            if re.match(r'\{\s*"[^"]*"\s*:', text):
                return parse_json(text)
            return parse_toml("value = " + " ".join(text.splitlines()))["value"]
        except InputError as error:
            raise InputError(str(error).rpartition("`: ")[2]) from None
    if len(text) <= MAX_WORD_LENGTH:
        for kind in (int, float):
            with suppress(ValueError):
                return kind(text)
    return _WORDS.get(text.lower(), text)


def _values(text: str) -> list[Any]:
    values: list[Any] = []
    for item in _items(text):
        if not item:
            raise InputError("a value is missing beside a comma")
        room = MAX_SWEEP_POINTS - len(values)
        values += _range(item, room) if ":" in item and item[0] not in "[{\"'" else [_value(item)]
    if len(values) > MAX_SWEEP_POINTS:
        raise _too_many()
    return values


def _items(text: str) -> list[str]:
    """`text` split at the commas that are outside brackets and quotes."""
    items, start, depth = [], 0, 0
    for match in re.finditer(r""""[^"]*+"?|'[^']*+'?|[\[\]{},]""", text):
        depth += (match[0] in "[{") - (match[0] in "]}")
        if match[0] == "," and depth == 0:
            items.append(text[start : match.start()].strip())
            start = match.end()
            if len(items) >= MAX_SWEEP_POINTS:
                raise _too_many()
    return [*items, text[start:].strip()]


def _range(text: str, room: int) -> list[int] | list[float]:
    parts = [part.strip() for part in text.split(":", 3)]
    if len(parts) > 3 or not all(_DECIMAL.fullmatch(part) for part in parts):
        raise InputError("a range is FIRST:LAST or FIRST:LAST:STEP in finite numbers, such as 0:40:5")
    first, last, step = (Fraction(part) for part in [*parts, "1"][:3])
    if step == 0:
        raise InputError("the step of a range cannot be 0")
    points = math.floor((last - first) / step) + 1
    if points < 1:
        raise InputError("the range is empty; swap its ends, or change the sign of its step")
    if points > room:
        raise _too_many()
    unit = math.lcm(first.denominator, step.denominator)
    scaled = range(int(first * unit), int((first + points * step) * unit), int(step * unit))
    return list(scaled) if unit == 1 else [value / unit for value in scaled]


def _too_many() -> InputError:
    return InputError(f"is past the limit of {MAX_SWEEP_POINTS:,} points; take a larger step or fewer values")
