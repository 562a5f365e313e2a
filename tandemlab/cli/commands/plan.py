"""`tandemlab plan`."""

from __future__ import annotations

from typing import Any, cast

import click

from tandemlab.api.plan import plan
from tandemlab.cli import console
from tandemlab.cli.options import criterion_options, method_option, model_options, output_options
from tandemlab.cli.session import about, everyone, read_model
from tandemlab.model.line import Line
from tandemlab.reports.tables import describe_plan


@click.command("plan", short_help="Size a job without running it.")
@click.option("--ranks", type=int, metavar="N", help="The job's ranks. Default: this command's own.")
@criterion_options
@model_options
@output_options
@method_option
def command(
    source: str, overrides: tuple[str, ...], ranks: int | None, method: str, as_json: bool, **criterion: Any
) -> None:
    """Give the states, the process grid and the memory per rank of `optimize`. Nothing is allocated.

    MODEL is a TOML or JSON file, or - for standard input.
    """
    model = read_model(source, overrides)
    with about(source):
        result = plan(
            cast(Line, model), everyone().size if ranks is None else ranks, method=method, **criterion
        )
    console.report(result.to_dict(), as_json, lambda: describe_plan(model, result.to_dict()))
