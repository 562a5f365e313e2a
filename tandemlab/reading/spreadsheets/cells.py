"""What one cell holds: an amount under either decimal mark, a duration, or neither."""

from __future__ import annotations

import datetime
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from tandemlab.inputs.limits import MAX_MAGNITUDE, MAX_WORD_LENGTH
from tandemlab.reading.spreadsheets.sheet import Formatted, Uncalculated

SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600}
# The tag of a duration that names each of its parts, as PT4M30S does.
SPELT_OUT = "durations"
# The seconds in one unit of each form of duration.
FORMS = SECONDS | {"days": 86400, "mm:ss": 1, "h:mm:ss": 1, SPELT_OUT: 1}
_TIME_UNITS = {
    spelling: unit
    for unit, short in (("seconds", "s sec secs"), ("minutes", "min mins"), ("hours", "h hr hrs"))
    for spelling in (unit, unit[:-1], *short.split())
}
# What people type where an observation is missing.
PLACEHOLDER = re.compile(r"\W*|#.*|n/?a|n\.a\.|na[nt]|none|null|unknown|missing|true|false", re.I)
_CURRENCY_WORDS = re.compile(
    "aud|brl|cad|chf|cny|czk|dkk|eur|gbp|hkd|huf|ils|inr|jpy|krw|mxn|nok|nzd|pln|ron|rub|sek|sgd|try|usd|zar"
    "|euros?|dollars?|kr|fr|ft|zł|kč|lei|rs|rp|rm|tl|руб|円|元|원"
)
_SIGNS = {"eur": "€", "euro": "€", "euros": "€", "usd": "$", "us$": "$", "gbp": "£"}
# Full-width digits, other minus signs and apostrophes, and the invisible marks of text direction.
_PLAIN = str.maketrans(
    {chr(0xFF00 + code): chr(0x20 + code) for code in range(1, 0x5F)}
    | {"−": "-", "–": "-", "’": "'", "\u200e": "", "\u200f": ""}
)
_AMOUNT = re.compile(
    r"(?P<outer>[+-]?) ?(?P<before>[^\d .,+-][^\d .,+-]*+\.?+)? ?(?P<inner>[+-]?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*[\d.])?(?:e[+-]?\d{1,3})?)(?:[.,]?(?<=[.,])--?)? ?(?P<after>[^\d ]*)"
)
_BARE = re.compile(r"\d{1,15}|(\d{1,15})([.,])(\d{1,2}|\d{4,20})", re.ASCII)
_CLOCK = re.compile(r"(?:(\d{1,6}):(?=[0-5]\d:))?(\d{1,6}):([0-5]\d(?:[.,]\d+)?)")
_PART = r"(\d{1,12}(?:[.,]\d{1,12})?)"
# Days, hours, minutes and seconds: as pandas and Python print them, in ISO 8601, and in words.
_SPELT_OUT = (
    re.compile(r"(-?\d{1,6})(?: days?,? \+?|\.)(\d\d?):([0-5]\d):([0-5]\d(?:[.,]\d+)?)"),
    re.compile(rf"p(?=t?\d)(?:{_PART}d)?(?:t(?:{_PART}h)?(?:{_PART}m)?(?:{_PART}s)?)?"),
    re.compile(
        r"(?=\d)(?!.*\d[.,]\d{3}(?!\d) ?[dhm])"
        + "".join(
            rf"(?:{_PART} ?(?:{unit}),? ?)?"
            for unit in ("d|days?", "h|hrs?|hours?", "m|mins?|minutes?", "s|secs?|seconds?")
        )
    ),
)
# Under each decimal mark: whole digits, bare or in groups (Indian pairs too), then a fraction and exponent.
_NUMERALS = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+|[1-9]\d?(?:{other}\d\d)+{other}\d{{3}})"
        rf"(?:{re.escape(mark)}(\d*))?(e[+-]?\d+)?"
    )
    for mark, other in ((".", ","), (",", r"\."))
}


class Reading(NamedTuple):
    """A cell's value under each decimal mark that fits it, and its currency or its form of duration."""

    values: dict[str, float]
    tag: str = ""


def is_number(cell: object) -> bool:
    """Whether a cell holds an amount or a duration."""
    return read(cell) is not None


def read(cell: object) -> Reading | None:
    if isinstance(cell, str):
        return _read_text(cell) if 0 < len(cell) <= MAX_WORD_LENGTH else None
    if isinstance(cell, datetime.timedelta):
        return _under_both_marks(cell.total_seconds(), "h:mm:ss")
    number, tag = (cell.number, cell.tag) if isinstance(cell, Formatted) else (cell, "")
    if isinstance(number, int | float) and not isinstance(number, bool):
        return _under_both_marks(float(min(max(number, -2 * MAX_MAGNITUDE), 2 * MAX_MAGNITUDE)), tag)
    return None


def plain_text(cell: str) -> str:
    """In lower case, with single spaces, and with the usual digits and signs."""
    text = " ".join((cell if cell.isascii() else cell.translate(_PLAIN)).lower().split())
    # A spreadsheet keeps a number as text in two ways: '12.5 and ="12.5".
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")


def tag_of(word: str) -> str | None:
    """The standard name of a unit of time or a currency; None for any other word."""
    if not word or word in _TIME_UNITS:
        return _TIME_UNITS.get(word, "")
    sign = (
        len(word) <= 3 and unicodedata.category(word[-1]) == "Sc" and (len(word) == 1 or word[:-1].isalpha())
    )
    return _SIGNS.get(word, word) if sign or _CURRENCY_WORDS.fullmatch(word) else None


def why_not(cell: object, wanted: str = "a number") -> str:
    """The end of the message for a cell that could not be read."""
    if isinstance(cell, Uncalculated) or str(cell).startswith("="):
        return (
            "is a formula without a stored result; open the file in a spreadsheet, recalculate it and save it"
        )
    if isinstance(cell, datetime.date):
        return "is a date; a spreadsheet may have made it of a number, so retype it in a cell for numbers"
    if str(cell).endswith("%"):
        return f"is a percentage, not {wanted}; correct it, or the format of its cell"
    return f"is not {wanted}; correct it, or empty the cell to leave it out"


def _under_both_marks(value: float, tag: str = "") -> Reading:
    return Reading({".": value, ",": value}, tag)


@lru_cache(2**15)
def _read_text(cell: str) -> Reading | None:
    if bare := _BARE.fullmatch(cell):
        return (
            Reading({bare[2]: float(f"{bare[1]}.{bare[3]}")}) if bare[2] else _under_both_marks(float(cell))
        )
    if not any(map(str.isdigit, cell)):
        return None
    text = plain_text(cell)
    if clock := _CLOCK.fullmatch(text):
        return _under_both_marks(_seconds(None, *clock.groups()), "h:mm:ss" if clock[1] else "mm:ss")
    if amount := _amount(text):
        return amount
    spelt = next(filter(None, (form.fullmatch(text) for form in _SPELT_OUT)), None)
    return _under_both_marks(_seconds(*spelt.groups()), SPELT_OUT) if spelt else None


def _seconds(*parts: str | None) -> float:
    """Of days, hours, minutes and seconds."""
    sizes = (86400, 3600, 60, 1)
    return sum(size * float(part.replace(",", ".")) for size, part in zip(sizes, parts, strict=True) if part)


def _amount(text: str) -> Reading | None:
    parts = _AMOUNT.fullmatch(text)
    if not parts or (parts["before"] and parts["after"]) or (parts["outer"] and parts["inner"]):
        return None
    tag = tag_of((parts["before"] or parts["after"]).rstrip("."))
    # H12 and S3 are codes.
    if tag is None or re.match(r"[hs]\d", text):
        return None
    sign, digits = parts["outer"] or parts["inner"], parts["digits"]
    if not digits.isascii():
        digits = re.sub(r"\d", lambda digit: str(int(digit[0])), digits)
    values = {
        mark: float(f"{sign}0{re.sub(r'[^0-9]', '', found[1])}.{found[2] or 0}{found[3] or ''}")
        for mark, numeral in _NUMERALS.items()
        if (found := numeral.fullmatch(digits))
    }
    return Reading(values, tag) if values else None
