"""`tandemlab plot`."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import click

from tandemlab.api.plot import plot, stored_folder
from tandemlab.cli import console
from tandemlab.cli.options import named_folder, output_options
from tandemlab.cli.session import everyone
from tandemlab.storage.files import on_first_rank, shown
from tandemlab.storage.pictures import FORMATS


@click.command("plot", short_help="Draw the pictures that fit a result or a sweep.")
@click.argument("folder", metavar="DIR", callback=named_folder)
@click.option("--stations", metavar="I,J", help="The price map's axes, by number or name. Default: 1,2.")
@click.option("--axes", metavar="I,J", help="A decision process's axes, from 0. Default: the two longest.")
@click.option(
    "--at",
    metavar="K=N,..",
    help="Where the other axes or stations are, as 2=10,3=4 or as a full state. Default: all at 0.",
)
@click.option(
    "--format", type=click.Choice(FORMATS, case_sensitive=False), default="png", help="Default: png."
)
@output_options
def command(
    folder: Path, stations: str | None, axes: str | None, at: str | None, format: str, as_json: bool
) -> None:
    """Draw what fits a folder that --out has written, as files in that folder."""
    out = stored_folder(folder)
    draw = partial(plot, out, stations=stations, axes=axes, at=at, out=out, format=format)
    names = on_first_rank(everyone(), lambda: list(draw()))
    files = [str(out / f"{name}.{format}") for name in names]
    console.report({"files": files}, as_json, lambda: "\n".join(f"Drew {shown(file)}" for file in files))
