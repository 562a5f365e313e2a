"""The XML parts in the zip archive of an .xlsx file, each measured before it is parsed."""

from __future__ import annotations

import codecs
import io
import posixpath
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import unquote
from xml.etree.ElementTree import Element, fromstring

from tandemlab.errors import InputError
from tandemlab.inputs.limits import MAX_PART_ELEMENTS, MAX_UNPACKED_BYTES
from tandemlab.inputs.values import printable
from tandemlab.reading.spreadsheets.sheet import SAVE_AS


@contextmanager
def naming_damage() -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # The zip and XML layers raise errors of many types.
        raise InputError(f"is a damaged workbook ({printable(str(error))}); {SAVE_AS} again") from None


def elements(part: bytes) -> int:
    """How many XML elements a part has, at most."""
    return part.count(b"<") - part.count(b"</")


class Package:
    def __init__(self, data: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        # Names count in any letter case, and some programs part them with backslashes.
        self._entries = {
            e.filename.replace("\\", "/").lstrip("/").lower(): e for e in self._archive.infolist()
        }
        self._unpacked = 0

    def has(self, name: str) -> bool:
        return name.lower() in self._entries

    def part(self, name: str) -> bytes:
        if not self.has(name):
            raise ValueError(f"it lacks {name}")
        entry = self._entries[name.lower()]
        self._unpacked += entry.file_size
        if self._unpacked > MAX_UNPACKED_BYTES:
            raise InputError(
                f"unpacks past the size limit of {MAX_UNPACKED_BYTES // 2**20} MiB; save it as CSV"
            )
        with self._archive.open(entry) as file:
            part = file.read(entry.file_size)
        if part.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            text = part.decode("utf-16")
            part = (text.partition("?>")[2] if text.startswith("<?xml") else text).encode()
        if b"<!DOCTYPE" in part:
            raise ValueError(f"{name} declares entities")
        return part

    def tree(self, name: str) -> Element:
        """A part that holds no cells."""
        part = self.part(name)
        if elements(part) > MAX_PART_ELEMENTS:
            raise InputError(
                f"is past the limit of {MAX_PART_ELEMENTS:,} styles or other entries in {printable(name)}; "
                "save it as CSV"
            )
        return fromstring(part)

    def relations(self, name: str) -> dict[str, tuple[str, str]]:
        """The kind and the name of each part that this one refers to, by its key. "" is the whole package."""
        folder, file = posixpath.split(name)
        listing = posixpath.join(folder, "_rels", f"{file}.rels")
        return {
            link.get("Id", ""): (
                link.get("Type", "").rpartition("/")[2],
                posixpath.normpath(posixpath.join("/", folder, unquote(link.get("Target", "")))).lstrip("/"),
            )
            for link in (self.tree(listing) if self.has(listing) else ())
        }
