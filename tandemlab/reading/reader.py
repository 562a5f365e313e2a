"""Read a model from a TOML or JSON file, from standard input, or from plain tables."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, fields
from typing import Any, TypeAlias

from tandemlab.errors import InputError
from tandemlab.inputs.values import keyword, printable, refuse, suggestion, table, within
from tandemlab.model.line import Line
from tandemlab.model.queues import DiscreteTimeQueue, Model, ObservableQueue
from tandemlab.model.tables import PART_LISTS, normalized
from tandemlab.reading.decoding import read_bytes, to_text, without_trail_bytes
from tandemlab.reading.document import with_columns, with_folder
from tandemlab.reading.overrides import apply_override, parse_override, parse_vary
from tandemlab.reading.syntax import looks_like_json, parse_json, parse_toml

__all__ = ["apply_override", "from_dict", "load", "parse_override", "parse_vary", "read_document"]

Source: TypeAlias = str | os.PathLike[str]

_SHEET_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods")
_KINDS: dict[str, Any] = {
    "line": Line,
    ObservableQueue.kind: ObservableQueue,
    DiscreteTimeQueue.kind: DiscreteTimeQueue,
}


def load(source: Source, overrides: Mapping[str, Any] | Iterable[str] = ()) -> Model:
    """The model in a TOML or JSON file.

    Parameters
    ----------
    source
        The file's path, or "-" for standard input.
    overrides
        Changes, applied in order: `{"stations.1.buffer": 40}` or `["stations.1.buffer=40"]`.
    """
    document, name = read_document(source), _name(source)
    with within(f"{name}: "):
        if isinstance(overrides, Mapping):
            changes = list(overrides.items())
        else:
            changes = [
                parse_override(text) for text in ([overrides] if isinstance(overrides, str) else overrides)
            ]
        for path, value in changes:
            document = apply_override(document, path, value)
    return from_dict(document, f"{name} (with overrides)" if changes else name)


def read_document(source: Source) -> dict[str, Any]:
    """The tables of a model file under their standard keys, with the values not yet checked.

    The spreadsheets that it names are not read yet, but their paths now hold from the working folder.
    """
    name, path = _name(source), os.fsdecode(source)
    with within(f"{name}: "):
        try:
            text, guessed = to_text(read_bytes(path))
            json = looks_like_json(text) or (path.lower().endswith(".json") and bool(text.strip()))
            parse = parse_json if json else parse_toml
            try:
                document = normalized(parse(text))
            except InputError:
                if not guessed:
                    raise
                document = normalized(parse(without_trail_bytes(text)))
        except InputError:
            if not (path.lower().endswith(_SHEET_SUFFIXES) and os.path.isfile(path)):
                raise
            raise InputError(
                "is a spreadsheet, and a model is a TOML or JSON file, which may name a spreadsheet's "
                "columns; `tandemlab example car-wash --out DIR` saves such a pair"
            ) from None
        except MemoryError:
            raise InputError("is too large to read within this process's memory limit") from None
        if not document:
            raise InputError("is empty; `tandemlab example terminal` prints a model to start from")
    if guessed and not all(str(part.get("name")).isascii() for part in _named_parts(document)):
        message = (
            "%s is not UTF-8, so its names were read as Windows-1252; save it as UTF-8 if they look wrong"
        )
        logging.getLogger(__name__).warning(message, name)
    # Standard input and other pipes have no folder of their own.
    piped = path == "-" or path.startswith(("/dev/fd/", "/dev/stdin")) or not os.path.isfile(path)
    return with_folder(document, "" if piped else os.path.dirname(path))


def from_dict(document: Mapping[str, Any], source: str = "") -> Model:
    """The model that the tables of a model file describe. `source` names the file in messages.

    >>> from_dict({"kind": "observable", "arrival_rate": 2, "service_rate": 1, "value": 9, "waiting_cost": 1})
    ObservableQueue(arrival_rate=2.0, service_rate=1.0, value=9.0, waiting_cost=1.0)
    """
    with within(f"{_name(source)}: " if source else ""):
        entries = with_columns(document)
        kind = _kind(entries)
        known = ["kind", *(field.name for field in fields(kind))]
        arguments = table(entries, known, [field.name for field in fields(kind) if field.default is MISSING])
        arguments.pop("kind", None)
        model: Model = kind(**arguments)
    return model


def _kind(entries: Mapping[str, Any]) -> Any:
    given = entries.get("kind")
    if given is None:
        for name, kind in _KINDS.items():
            if kind is not Line and all(f.name in entries for f in fields(kind) if f.default is MISSING):
                others = [key for key in entries if key not in kind.__match_args__]
                if not others:
                    raise InputError(f'kind is missing: these keys need kind = "{name}"')
                table(entries, ["kind", *kind.__match_args__])
        return Line
    word = keyword(given) if isinstance(given, str) else ""
    for name, kind in _KINDS.items():
        if word.replace("_", "") == name.replace("-", ""):
            return kind
    refuse("kind", given, f"unknown kind; {suggestion(word, _KINDS)}")


def _name(source: object) -> str:
    if not isinstance(source, str | os.PathLike):
        refuse("source", source, 'must be the path of a model file, or "-" for standard input')
    path = os.fsdecode(source)
    return "standard input" if path == "-" else printable(path, 500) or '""'


def _named_parts(document: dict[str, Any]) -> list[dict[str, Any]]:
    lists = [document[key] for key in PART_LISTS if isinstance(document.get(key), list)]
    return [document, *(part for parts in lists for part in parts if isinstance(part, dict))]
