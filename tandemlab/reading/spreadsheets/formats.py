"""What a number stored in a workbook stands for, by the format of its cell."""

from __future__ import annotations

import re
from datetime import datetime, time, timedelta
from typing import Any

from tandemlab.reading.spreadsheets.cells import tag_of
from tandemlab.reading.spreadsheets.sheet import Formatted

# A code of the same meaning for each built-in format that is not a plain number (ECMA-376, part 1, 18.8.30).
# 34, 35, 55 and 56 are times in China and dates in Japan and Korea, which the size of the number tells apart.
BUILT_IN = {
    1: "0",
    **dict.fromkeys((9, 10, 67, 68), "0%"),
    **dict.fromkeys((*range(14, 18), 22, *range(27, 32), 36, *range(50, 55), 57, 58), "yyyy-mm-dd"),
    **dict.fromkeys((*range(71, 75), 77, 81), "yyyy-mm-dd"),
    **dict.fromkeys((*range(18, 22), *range(32, 36), 45, 47, 55, 56, 75, 76, 78, 80), "h:mm:ss"),
    **dict.fromkeys((46, 79), "[h]:mm:ss"),
}
# For each format of time, the days below which a number is a duration. From there on it is a date.
_DURATION_DAYS = {"date": 1.0, "clock": 366.0, "elapsed": float("inf")}
# A percent sign in quotes is only shown, and does not scale the number.
_PERCENT = {"percent": 100, "per hundred": 1}
_DAY_ZERO, _DAY_ZERO_1904 = datetime(1899, 12, 30), datetime(1904, 1, 1)
# Text in quotes, an escaped letter, a currency in brackets; then padding, a colour or a condition.
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|[_*].|\[(?![hms]+\])[^\]]*\]', re.I)
# A spreadsheet takes no longer code.
_CODE_LENGTH = 255


def meaning(code: str) -> str:
    """A kind of percentage or of time, a currency, a unit, "whole", or "" for any other number.

    >>> [meaning(code) for code in ("0.0%", "mm:ss.0", "[h]:mm", "d/m/yy", "0.00 [$€-407]", '0 "min"', "0.0")]
    ['percent', 'clock', 'elapsed', 'date', '€', 'minutes', '']
    """
    if code == "0":
        return "whole"
    code = code[:_CODE_LENGTH]
    # Later sections are for negative numbers, zero and text.
    code = code[: (_LITERAL.sub(lambda found: " " * len(found[0]), code) + ";").index(";")]
    symbols = _LITERAL.sub("", code).lower().replace("general", "0")
    if not re.search(r"[0#?]", re.sub(r"(?<=[s\]])[.,]0+", "", symbols)):
        if "[" in symbols:
            return "elapsed"
        if re.search("[hs]", symbols) and "y" not in symbols:
            return "clock"
        if re.search("[dmy]", symbols):
            return "date"
    text = _LITERAL.sub(lambda found: "".join(found.groups("")), code).lower()
    word = re.sub(r"general|e[+-]|[\s\d#?.,()@/+-]", "", text)
    if "%" in word:
        return "percent" if "%" in symbols else "per hundred"
    return tag_of(word) or ""


def shown(stored: str, meant: str, from_1904: bool) -> Any:
    """The cell for a stored number under a format of this meaning."""
    try:
        number = int(stored) if stored.isdigit() else float(stored)
        if not meant:
            return number
        if meant in _PERCENT:
            return f"{_PERCENT[meant] * number:g}%"
        if meant == "whole":
            # pandas stores a duration as days, in a format that hides their fraction.
            return Formatted(number, "days") if number > 0 and number % 1 else number
        if meant not in _DURATION_DAYS:
            return Formatted(number, meant)
        span = timedelta(milliseconds=round(number * 86_400_000))
        return span if number < _DURATION_DAYS[meant] else (_DAY_ZERO_1904 if from_1904 else _DAY_ZERO) + span
    except (ValueError, OverflowError):
        return "#VALUE!"


def from_iso(stored: str) -> Any:
    """The cell for a date or time that a strict workbook stores as text."""
    try:
        if "-" in stored[:5]:
            moment = datetime.fromisoformat(stored).replace(tzinfo=None)
        else:
            moment = datetime.combine(_DAY_ZERO, time.fromisoformat(stored.removeprefix("T")), None)
    except ValueError:
        return stored
    return moment - _DAY_ZERO if moment.date() == _DAY_ZERO.date() else moment
