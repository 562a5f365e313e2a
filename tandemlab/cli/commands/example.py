"""`tandemlab example`."""

from __future__ import annotations

import os
import re
import textwrap
import tomllib
from pathlib import Path

import click

from tandemlab.cli import console
from tandemlab.cli.options import named_folder, output_options
from tandemlab.errors import FolderError, InputError
from tandemlab.examples import model_files, sheet_of
from tandemlab.inputs.values import show, suggestion
from tandemlab.reading.reader import load
from tandemlab.reading.spreadsheets.columns import read_column
from tandemlab.storage.files import replacing, shown, writing

_COLUMN = re.compile(r"^(\w+) = \{ file = .*$", re.MULTILINE)


@click.command("example", short_help="List the shipped models, or print or save one.")
@click.argument("name", required=False)
@click.option(
    "--out", metavar="DIR", callback=named_folder, help="Save the model, and its spreadsheet if any, here."
)
@output_options
def command(name: str | None, out: Path | None, as_json: bool) -> None:
    """List the shipped models, or print the one called NAME, to save and edit."""
    files = model_files()
    if name is None:
        if out:
            raise InputError("--out needs the NAME of an example; `tandemlab example` lists them")
        titles = {key: path.read_text("utf-8").partition("\n")[0].lstrip("# ") for key, path in files.items()}
        width = max(map(len, titles))
        listing = "\n".join(f"{key:{width}}  {title}" for key, title in titles.items())
        console.report({"examples": titles}, as_json, lambda: listing)
        return
    key = name.strip().lower().removesuffix(".toml")
    if key not in files:
        raise InputError(f"no example is called {show(name)}; {suggestion(key, files)}")
    if out:
        saved = _save(files[key], out)
        console.report({"files": list(map(str, saved))}, as_json, lambda: "\n".join(map(shown, saved)))
    else:
        console.report(load(files[key]).to_dict() if as_json else {}, as_json, lambda: _alone(files[key]))


def _save(model_file: Path, folder: Path) -> list[Path]:
    contents = {folder / path.name: path.read_bytes() for path in (model_file, sheet_of(model_file)) if path}
    with writing(folder):
        for path, content in contents.items():
            if os.path.lexists(path) and not (path.is_file() and path.read_bytes() == content):
                raise FolderError(f"{shown(path)} exists and is not the example's; choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in contents.items():
            with replacing(path) as partial:
                partial.write_bytes(content)
    return list(contents)


def _alone(model_file: Path) -> str:
    """The model's text, with its sheet's numbers written out so that it needs no other file."""

    def written_out(match: re.Match[str]) -> str:
        keys = tomllib.loads(match[0])[match[1]]
        numbers = ", ".join(map(repr, read_column(model_file.with_name(keys.pop("file")), **keys)))
        return f"# {match[0]}\n{match[1]} = [\n{textwrap.indent(textwrap.fill(numbers, 76), '    ')}\n]"

    text, columns = _COLUMN.subn(written_out, model_file.read_text("utf-8").rstrip())
    hint = f"\n\n# For the spreadsheet itself: tandemlab example {model_file.stem} --out DIR"
    return text + hint * bool(columns)
