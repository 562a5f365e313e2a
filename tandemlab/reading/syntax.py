"""From TOML or JSON text to tables and lists.

The standard parsers do the parsing. A pass before them keeps the limits, refuses what is ambiguous with its
line, and respells what has only one meaning. It works on a mask: the text with its strings and comments
blanked out, character for character.
"""

from __future__ import annotations

import json
import logging
import re
import tomllib
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NoReturn, TypeAlias

from tandemlab.errors import InputError
from tandemlab.inputs.limits import MAX_ENTRIES, MAX_LIST_LENGTH, MAX_NESTING, MAX_WORD_LENGTH
from tandemlab.inputs.values import keyword, printable

log = logging.getLogger(__name__)

# Lists that people paste from a spreadsheet.
SAMPLE_KEYS = ("prices", "values", "service_times")

_Edit: TypeAlias = tuple[int, int, str]

# Closing quotes are optional and repeats never backtrack, so that every scan is linear on any input.
_STRING = r'"(?:[^"\\\n]++|\\.)*+"?|[“„][^“„”"\n]*+[”“]'
_JSON_TEXT = re.compile(r"//.*|" + _STRING)
_TOML_TEXT = re.compile(
    r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}' + r"|'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?|#.*|" + _STRING
)
_KEY = r"""[\w. \t"'-]++"""
_JSON_TOKEN = re.compile(r'(?P<key>"\s*+")\s*+:|[\[\]{}]')
_TOML_TOKEN = re.compile(
    rf"^[ \t]*+\[(?:\[(?P<list>{_KEY})\]|(?P<table>{_KEY}))\]|(?:^|(?<=[{{,]))(?P<key>{_KEY})=|[\[\]{{}}]",
    re.M,
)
_TRAILING_COMMA = re.compile(r",(?=\s*+[\]}])")
_LOOSE_NUMBER = re.compile(
    r"(?<=[=:,\[\s])(?:[+-]?(?:inf(?:inity)?|nan|\.\d++(?:e[+-]?\d++)?|\d++\.)|−[\d.]++)"
    r"(?=\s*+(?:[,\]}]|$)|[ \t]*+\n)",
    re.I,
)
_DECIMAL_COMMA = re.compile(r"[=:][ \t]*+[+-]?\d[\d.]*+,\d")
# [1, 0,9, 0,7]: commas with and without a space, in a list that has no decimal point.
_WHOLE_NUMBERS = re.compile(r"[\d\s,]++")
_TIGHT_COMMA, _LOOSE_COMMA, _TIGHT_RUN = re.compile(r"\d,\d"), re.compile(r", +\d"), re.compile(r",\d++,\d")
_NUMBER_LIST = re.compile(r"\[([\d\s,.-]++)\]")
# One row of a column with decimal commas: 18 or 12,50 or 1.250,50.
_PASTED_ROW = re.compile(r"\s*+-?(?:\d++|\d{1,3}(?:\.\d{3})++)(,\d\d?)?[ \t]*+,?\s*+")
# The digits that most often follow a decimal comma.
_ROUND_FRACTION = re.compile(r"5|[0-9]0|[2479]5|99")
_COMMA_PROBLEM = "a comma in a number is ambiguous; write a decimal point and no thousands separator"


def looks_like_json(text: str) -> bool:
    """Whether `text` starts as JSON does, and as TOML cannot."""
    return re.match(r"\s*+(\{|\[\s*+\{|//)", text) is not None


def parse_json(text: str) -> Any:
    """The value that JSON text holds."""
    try:
        return json.loads(_prepare(text, json=True), strict=False)
    except json.JSONDecodeError as error:
        _refuse_line(text, error.lineno, error.colno, f"not valid JSON at column {error.colno}: {error.msg}")


def parse_toml(text: str) -> dict[str, Any]:
    """The table that TOML text holds."""
    try:
        return tomllib.loads(_prepare(text, json=False))
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).rpartition(" (at ")
        found = re.match(r"line (\d+)", place)
        if cause.startswith(("Cannot declare", "Cannot overwrite", "Cannot mutate")):
            cause = "duplicate key; give it once, or repeat [[stations]] or [[customers]] in double brackets"
        elif cause == "Invalid value":
            cause = "this needs a number, a [list], a {table} or text in quotes"
        line = int(found[1]) if found else text.rstrip().count("\n") + 1
        _refuse_line(text, line, 1, f"not valid TOML: {printable(cause, 200)}")


def _prepare(text: str, *, json: bool) -> str:
    """`text` as the strict parser wants it, on the same lines."""
    edits: list[_Edit] = []

    def blank(match: re.Match[str]) -> str:
        found = match[0]
        if found[0] in "#/":
            if json or "\x1b" in found:
                edits.append((*match.span(), ""))
            return " " * len(found)
        if found[0] in "“„":
            edits.append((*match.span(), f'"{found[1:-1]}"'))
        return '"' + " " * (len(found) - 2) + '"' * (len(found) > 1)

    mask = (_JSON_TEXT if json else _TOML_TEXT).sub(blank, text)
    _check_size(text, mask)
    _check_commas(text, mask, json=json)
    edits += _keys(text, mask, json=json)
    if json:
        edits += [(*match.span(), " ") for match in _TRAILING_COMMA.finditer(mask)]
    edits += [(*match.span(), _respell(match[0], json=json)) for match in _LOOSE_NUMBER.finditer(mask)]
    pieces, done = [], 0
    for start, end, replacement in sorted(edits, key=lambda edit: (edit[0], -edit[1])):
        if start >= done:
            pieces += [text[done:start], replacement]
            done = end
    return "".join([*pieces, text[done:]])


def _respell(word: str, *, json: bool) -> str:
    try:
        spelling = repr(float(word.replace("−", "-")))
    except ValueError:
        return word
    return spelling.replace("inf", "Infinity").replace("nan", "NaN") if json else spelling


def _check_size(text: str, mask: str) -> None:
    if match := re.search(rf"[\[{{]{{{MAX_NESTING + 1}}}|(?:\.[^.,=\n]*+){{{MAX_NESTING}}}", mask):
        _refuse_at(text, match.start(), f"is past the nesting limit of {MAX_NESTING} levels")
    if match := re.search(rf"(?<![\w.+-])[\w.+-]{{{MAX_WORD_LENGTH + 1}}}", mask):
        _refuse_at(text, match.start(), f"a key or number is past the limit of {MAX_WORD_LENGTH} characters")
    if sum(map(mask.count, "[{=:")) > MAX_ENTRIES:
        raise InputError(
            f"is past the limit of {MAX_ENTRIES:,} keys and tables; give fewer stations or classes"
        )
    if mask.count(",") > MAX_LIST_LENGTH + MAX_ENTRIES:
        raise InputError(
            f"is past the limit of {MAX_LIST_LENGTH:,} listed numbers; give fewer prices or values"
        )


def _check_commas(text: str, mask: str, *, json: bool) -> None:
    if match := _DECIMAL_COMMA.search(mask):
        _refuse_at(text, match.end(), _COMMA_PROBLEM)
    for match in _NUMBER_LIST.finditer(mask):
        if found := _decimal_comma(match[1]):
            _refuse_at(text, match.start(1) + found[0], found[1])
        # Programs write JSON without spaces, so there a tight comma says nothing.
        before = keyword(text[max(match.start() - 40, 0) : match.start()]).rstrip('_="')
        if not json and before.endswith(SAMPLE_KEYS) and _is_suspicious(match[1]):
            line = text.count("\n", 0, match.start()) + 1
            _warn(match[1], f"line {line}: `{printable(' '.join(match[0].split()))}`")


def check_list(listed: str, source: str) -> None:
    """Refuse numbers joined by commas if some commas must be decimal ones, and warn if they may be."""
    if found := _decimal_comma(listed):
        raise InputError(found[1])
    if _is_suspicious(listed):
        _warn(listed, source)


def _decimal_comma(listed: str) -> tuple[int, str] | None:
    """Where a list shows a decimal comma, and the message for it."""
    tight = _TIGHT_COMMA.search(listed)
    if not tight:
        return None
    if _WHOLE_NUMBERS.fullmatch(listed) and _LOOSE_COMMA.search(listed) and not _TIGHT_RUN.search(listed):
        return tight.start(), f"{_COMMA_PROBLEM}, and a space after every comma of this list"
    rows = [row for row in listed.split("\n") if row.strip()]
    if len(rows) > 1 and all(map(_PASTED_ROW.fullmatch, rows)) and not _rises(listed):
        problem = "this looks like a column with decimal commas; write decimal points"
        return tight.start(), f"{problem}, or a space after the comma if these are two numbers"
    return None


def _is_suspicious(listed: str) -> bool:
    """Whether a list of whole numbers reads as well with decimal commas or thousands separators."""
    if not (_WHOLE_NUMBERS.fullmatch(listed) and _TIGHT_COMMA.search(listed)):
        return False
    words, rows = re.findall(r"\d+", listed), listed.split()
    if any(re.match(r"0\d", word) for word in words):
        return True
    if len(rows) > 1:
        return all(re.fullmatch(r"\d+(,\d\d?)?,?|\d\d?,\d{3},?|\d{3},?", row) for row in rows)
    if len(words) == 2:
        thousands = len(words[0]) <= 2 and len(words[1]) == 3
        cents = len(words[1]) <= 2 and not _rises(listed) and words[1] != "0"
        return thousands or cents or bool(_ROUND_FRACTION.fullmatch(words[1]))
    return len(words) % 2 == 0 and not _rises(listed) and all(map(_ROUND_FRACTION.fullmatch, words[1::2]))


def _rises(listed: str) -> bool:
    """Whether the numbers rise throughout, as a menu does and digits after decimal commas hardly can."""
    sizes = [(len(word), word) for word in re.findall(r"\d+", listed)]
    return all(low < high for low, high in pairwise(sizes))


def _warn(listed: str, source: str) -> None:
    message = (
        "%s is read as %d numbers; if a comma is part of a number, write a decimal point and no thousands "
        "separator, and if not, put a space after each comma"
    )
    log.warning(message, source, len(re.findall(r"\d+", listed)))


def _keys(text: str, mask: str, *, json: bool) -> Iterator[_Edit]:
    """Refuse duplicate keys and deep nesting, and respell keys so [[Stations]] continues [[stations]]."""
    scopes: list[dict[str, int]] = [{}]
    for match in (_JSON_TOKEN if json else _TOML_TOKEN).finditer(mask):
        if match.lastgroup is None:
            if match[0] in "[{":
                scopes.append({})
            elif len(scopes) > 1:
                scopes.pop()
            else:
                return  # The parser stops at this bracket, and says so.
            if len(scopes) > MAX_NESTING + 1:
                _refuse_at(text, match.start(), f"is past the nesting limit of {MAX_NESTING} levels")
            continue
        start, end = match.span(match.lastgroup)
        if end - start > MAX_WORD_LENGTH and len(mask[start:end].strip()) > MAX_WORD_LENGTH:
            _refuse_at(text, start, f"a key is past the limit of {MAX_WORD_LENGTH} characters")
        parts = [part.strip().strip("\"'“„”") for part in text[start:end].split(".")]
        # Some scipy.stats laws have both an n and an N.
        key = ".".join(part if len(part) == 1 else keyword(part) for part in parts)
        if match.lastgroup == "key":
            if key in scopes[-1]:
                first = text.count("\n", 0, scopes[-1][key]) + 1
                _refuse_at(
                    text, start, f"duplicate key {printable(key)}, first given on line {first}; keep one"
                )
            scopes[-1][key] = start
        elif len(scopes) == 1:
            scopes[0] = {}
        else:
            continue  # Inside a list, this is a list on a line of its own.
        # A dot inside quotes is part of the key, as in where = { "No." = 7 }.
        if (
            not json
            and re.fullmatch(r"[\w.]+", key, re.ASCII)
            and mask.count(".", start, end) == key.count(".")
        ):
            yield start, end, key


def _refuse_at(text: str, position: int, problem: str) -> NoReturn:
    # On a long line, such as a whole JSON file, quote the part that matters.
    start = max(text.rfind("\n", 0, position) + 1, position - 40)
    quoted = text[start : position + 60].partition("\n")[0].strip()
    line = text.count("\n", 0, position) + 1
    raise InputError(f"line {line}: `{printable(quoted, 80)}`: {problem}") from None


def _refuse_line(text: str, line: int, column: int, problem: str) -> NoReturn:
    lines = text.split("\n", line)
    start = sum(map(len, lines[: line - 1])) + line - 1
    _refuse_at(text, start + min(column - 1, len(lines[line - 1])), problem)
