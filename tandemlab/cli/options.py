"""The options that several commands share. Each decorator names the parameters that it adds."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from tandemlab.cli import console
from tandemlab.solvers.job import BACKENDS, DEFAULT_TOL, HORIZON_TOL, METHODS

F = TypeVar("F", bound=Callable[..., Any])


def _quieten(context: click.Context, option: click.Parameter, quiet: bool) -> None:
    if quiet:
        console.be_quiet()


def _seconds(context: click.Context, option: click.Parameter, seconds: float | None) -> float | None:
    if seconds is not None and not 0 <= seconds < math.inf:
        raise click.BadParameter(f"{seconds:g} must be a number of seconds, 0 or more.")
    return seconds


def named_folder(context: click.Context, option: click.Parameter, text: str | None) -> Path | None:
    if text is not None and text.strip() in ("", "-"):  # most likely a shell variable that is not set
        raise click.BadParameter(f"{text!r} must name a folder.")
    return None if text is None else Path(text)


def model_options(command: F) -> F:
    """`source` and `overrides`, for `read_model`."""
    command = click.option(
        "--set",
        "overrides",
        multiple=True,
        metavar="PATH=VALUE",
        help="Override the file, as in stations.1.buffer=40 or 'stations.*.rate=8'. May be repeated.",
    )(command)
    return click.argument("source", metavar="MODEL")(command)


def output_options(command: F) -> F:
    """`as_json`. --quiet acts by itself."""
    command = click.option(
        "--quiet", "-q", is_flag=True, expose_value=False, callback=_quieten, help="No progress or warnings."
    )(command)
    return click.option("--json", "as_json", is_flag=True, help="Print one JSON object, not a table.")(
        command
    )


def price_options(command: F) -> F:
    """`price` and `prices`, for `read_prices`."""
    command = click.option(
        "--prices",
        metavar="FILE",
        help="Prices by state: a rule.csv, a prices.csv, a policy.npy or its folder.",
    )(command)
    return click.option("--price", metavar="P", help="One price for every state; P1,P2 for several classes.")(
        command
    )


def criterion_options(command: F) -> F:
    """`discount` and `horizon`."""
    command = click.option(
        "--horizon", type=float, metavar="T", help="Go by the expected earnings until time T, from empty."
    )(command)
    return click.option(
        "--discount",
        type=float,
        metavar="A",
        help="Go by the expected earnings from empty, each weighted by exp(-A x its time).",
    )(command)


method_option = click.option(
    "--method",
    type=click.Choice(METHODS, case_sensitive=False),
    default="auto",
    help="auto eliminates directly where that is cheaper; krylov forces the multilevel iteration.",
)


def solver_options(command: F) -> F:
    """`tol`, `method`, `backend` and `threads`."""
    command = click.option(
        "--threads",
        type=int,
        metavar="N",
        help="Threads in each process. Default: OMP_NUM_THREADS, else 1 under a launcher, else all cores.",
    )(command)
    command = click.option(
        "--backend",
        type=click.Choice(BACKENDS, case_sensitive=False),
        default="auto",
        help="Whose Krylov method does all solves, in double precision. auto tries single precision first.",
    )(command)
    return click.option(
        "--tol",
        type=float,
        help=f"Width of the bracket, relative to the gain or value in it. Default: {DEFAULT_TOL:g}, and "
        f"{HORIZON_TOL:g} with a horizon.",
    )(method_option(command))


def folder_options(command: F) -> F:
    """`out`, `force`, `time_limit` and `checkpoint_every`."""
    options = [
        click.option(
            "--out", metavar="DIR", callback=named_folder, help="Keep results and checkpoints here."
        ),
        click.option("--force", is_flag=True, help="Discard other work in DIR, and keep no earlier result."),
        click.option(
            "--time-limit",
            type=float,
            metavar="S",
            callback=_seconds,
            help="After S seconds, save a checkpoint and exit with 75. The same command resumes.",
        ),
        click.option(
            "--checkpoint-every",
            type=float,
            metavar="S",
            callback=_seconds,
            help="Save a checkpoint every S seconds.",
        ),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def solve_options(command: F) -> F:
    """All of the above: `source`, `overrides`, `as_json` and the shared options, for `Session`."""
    return model_options(output_options(solver_options(folder_options(command))))
