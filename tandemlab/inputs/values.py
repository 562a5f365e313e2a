"""Turn what a user typed or passed into plain numbers, names and tables, or say what is wrong.

Every message starts with the key, so `within` can put the rest of the path before it.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import timedelta
from difflib import get_close_matches
from itertools import islice
from typing import Any, NoReturn, SupportsFloat, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tandemlab.chain.masks import has_masked
from tandemlab.errors import InputError
from tandemlab.inputs.limits import MAX_COUNT, MAX_LIST_LENGTH, MAX_MAGNITUDE, MAX_NAME_LENGTH, MIN_POSITIVE

Number: TypeAlias = SupportsFloat | str
Numbers: TypeAlias = Number | Iterable[Number]

# A quoted value leaves room on its line for the key and the fix.
_SHOWN_CHARACTERS = 60
_COMMA_NUMBER = re.compile(r"[+-]?\d[\d.]*,[\d.,]*")
# Colour codes, and the marks that reverse the direction of the text after them.
_TERMINAL_CODE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]|[\u202a-\u202e\u2066-\u2069]")


def show(value: object) -> str:
    """A short, printable form of any value, spelt as in a model file."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and value.bit_length() > 128:
        return f"about 1e{int(value.bit_length() * math.log10(2))}"
    if isinstance(value, str):
        text = f'"{value[: _SHOWN_CHARACTERS + 1]}"'
    elif isinstance(value, Mapping):
        text = "{...}" if value else "{}"
    elif isinstance(value, list | tuple):
        items = ["[...]" if isinstance(item, list | tuple) else show(item) for item in value[:4]]
        text = "[" + ", ".join(items + ["..."] * (len(value) > 4)) + "]"
    else:
        text = "null" if value is None else str(value)
    return printable(text)


def printable(text: str, length: int = _SHOWN_CHARACTERS) -> str:
    """`text` cut to about `length` characters, with control characters escaped."""
    text = text if len(text) <= length else text[:length] + "..."
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def refuse(key: str, value: object, problem: str) -> NoReturn:
    """Raise the error for one value."""
    raise InputError(f"{key} = {show(value)}: {problem}") from None


@contextmanager
def within(prefix: str) -> Iterator[None]:
    """Put `prefix`, a file name or the start of a key path, before the message of an input error."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{prefix}{error}") from None


def suggestion(word: str, choices: Collection[str]) -> str:
    """The closest of `choices` as a question, or else all of them."""
    word = word[:_SHOWN_CHARACTERS]
    close = get_close_matches(word, choices, n=1, cutoff=0.7)
    close = close or [c for c in choices if len(word) > 2 and (word in c or c in word.split("_"))]
    if len(close) == 1:
        return f"did you mean {printable(close[0])}?"
    return "use one of " + ", ".join(printable(choice) for choice in islice(choices, 20))


def keyword(text: str) -> str:
    """The standard spelling of a key or keyword: lower case, with underscores between words."""
    return "_".join(unicodedata.normalize("NFKC", text).casefold().replace("-", " ").split())


def table(value: Mapping[Any, Any], known: Collection[str], required: Iterable[str] = ()) -> dict[str, Any]:
    """The entries of a table under their standard keys. A null counts as left out."""
    entries: dict[str, Any] = {}
    for spelling, entry in value.items():
        key = keyword(str(spelling))
        key = key if key in known else next((k for k in known if k.replace("_", "") == key), key)
        if key not in known:
            refuse(printable(str(spelling)) or '""', entry, f"unknown key; {suggestion(key, known)}")
        if key in entries:
            refuse(key, entry, f"duplicate key, also given as {show(entries[key])}; keep one of them")
        entries[key] = entry
    for key in required:
        if entries.get(key) is None:
            raise InputError(f"{key} is missing: add it")
    return {key: entry for key, entry in entries.items() if entry is not None}


def real(key: str, value: object, wanted: str) -> float:
    """Any float, NaN and infinities included, from a number or the text of one."""
    if type(value) is float:
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        if has_masked(value):
            raise InputError(f"{key} is masked: give {wanted}")
        value = value.item()
    if value is None:
        raise InputError(f"{key} is missing: give {wanted}")
    if isinstance(value, timedelta | np.timedelta64 | np.datetime64):
        refuse(key, str(value), f"must be {wanted}; divide a duration by the model's unit of time")
    if isinstance(value, bool | np.bool_ | np.ndarray | np.complexfloating) or not isinstance(
        value, str | SupportsFloat
    ):
        refuse(key, value, f"must be {wanted}")
    if isinstance(value, str) and _COMMA_NUMBER.fullmatch(value.strip()):
        refuse(
            key, value, "a comma in a number is ambiguous; write a decimal point and no thousands separator"
        )
    try:
        return float(value.replace("−", "-").replace("∞", "inf") if isinstance(value, str) else value)
    except OverflowError:
        refuse(key, value, f"is too large; must be {wanted}")
    except (TypeError, ValueError):
        refuse(key, value, f"must be {wanted}")


def number(key: str, value: object, low: float = -MAX_MAGNITUDE, high: float = MAX_MAGNITUDE) -> float:
    """A finite number from `low` to `high`."""
    if type(value) is float and low <= value <= high:
        return value + 0.0
    if high < MAX_MAGNITUDE:
        wanted = f"a number from {low:g} to {high:g}"
    elif low == MIN_POSITIVE:
        wanted = "a finite number above 0"
    else:
        wanted = "a finite number" + (f", {low:g} or more" if low > -MAX_MAGNITUDE else "")
    result = real(key, value, wanted)
    if low <= result <= high:
        return result + 0.0  # no negative zero
    if MAX_MAGNITUDE < abs(result) < math.inf or 0 < result < MIN_POSITIVE == low:
        refuse(key, value, f"is past the limits of {MIN_POSITIVE:g} to {MAX_MAGNITUDE:g}; use other units")
    refuse(key, value, f"must be {wanted}")


def positive(key: str, value: object) -> float:
    """A finite number above 0."""
    return number(key, value, MIN_POSITIVE)


def count(key: str, value: object, low: int, high: int = MAX_COUNT, otherwise: str = "") -> int:
    """A whole number from `low` to `high`; 5.0 and "5" will do."""
    wanted = f"a whole number, {low} or more{otherwise}"
    result = real(key, value, wanted)
    if not (result >= low and result.is_integer()):
        refuse(key, value, f"must be {wanted}")
    if result > high:
        refuse(key, value, f"is past the limit of {high:,}")
    return int(value if isinstance(value, int | np.integer) else result)  # exact past 2**53


def is_list(value: object) -> bool:
    """Whether `value` holds several values, as a list, a range or an array does."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | bytearray | Mapping)


def items(key: str, value: Any, limit: int, noun: str) -> Sequence[Any]:
    """From 1 to `limit` entries; a lone value counts as a list of one."""
    entries = list(islice(value, limit + 1)) if is_list(value) else [value]
    if not entries:
        refuse(key, entries, f"is empty; give one or more {noun}")
    if len(entries) > limit:
        raise InputError(f"{key} is past the limit of {limit:,} {noun}: give fewer")
    return entries


def numbers(
    key: str,
    value: object,
    low: float = -MAX_MAGNITUDE,
    high: float = MAX_MAGNITUDE,
    limit: int = MAX_LIST_LENGTH,
) -> tuple[float, ...]:
    """One or more finite numbers from `low` to `high`. A data frame or 2-D array gives its only column."""
    if isinstance(value, Mapping) and "file" in map(keyword, map(str, value)):
        refuse(key, value, "a file is read only by load; here, give read_column(file, column)")
    value = _single_column(key, value)
    if not is_list(value):
        return (number(key, value, low, high),)
    return tuple(
        float(entry) + 0.0
        if type(entry) in (float, int, np.float64) and low <= entry <= high
        else number(f"{key}.{place}", entry, low, high)
        for place, entry in enumerate(items(key, value, limit, "numbers"), 1)
    )


def floats(key: str, value: object) -> NDArray[np.float64]:
    """A copy of an array of any shape, which must hold numbers only."""
    check_unmasked(key, value)
    try:
        array = np.asarray(value)
    except ValueError:
        refuse(key, value, "must be a rectangular array of numbers")
    if array.dtype.kind not in "iuf":
        refuse(key, value, "must hold numbers only")
    return array.astype(np.float64)


def check_unmasked(key: str, value: object) -> None:
    if has_masked(value):
        raise InputError(f"{key} has a masked entry: fill it in or leave it out")


def _single_column(key: str, value: Any) -> object:
    # Iterating over a data frame would give its labels.
    shape = getattr(value, "shape", None)
    if not isinstance(shape, tuple) or len(shape) < 2:
        return value
    if shape[1:] != (1,):
        found = f"{shape[1]} columns" if len(shape) == 2 else f"{len(shape)} axes"
        raise InputError(f'{key} has {found}: give one column, such as frame["price"] or array[:, 0]')
    return value.ravel() if isinstance(value, np.ma.MaskedArray) else np.asarray(value).ravel()


def label(value: object) -> str | None:
    """A name on one line, without stray spaces or control characters; None if there is none."""
    if value is None:
        return None
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        value = show(value)
    if not isinstance(value, str):
        refuse("name", value, "must be text in quotes")
    if len(value) > MAX_NAME_LENGTH:
        refuse("name", value, f"is past the limit of {MAX_NAME_LENGTH:,} characters")
    text = _TERMINAL_CODE.sub("", value)
    text = "".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in text)
    return " ".join(unicodedata.normalize("NFC", text).split()) or None
