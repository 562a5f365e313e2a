"""`tandemlab optimize`."""

from __future__ import annotations

from typing import Any

import click

from tandemlab.api.pricing import optimize
from tandemlab.cli.options import criterion_options, solve_options
from tandemlab.cli.session import Session
from tandemlab.pricing.dispatch import POLICIES


@click.command("optimize", short_help="Find the best prices, and prove their gain.")
@click.option(
    "--policy",
    type=click.Choice(POLICIES, case_sensitive=False),
    default="dynamic",
    help="dynamic (the default): a price for every state. static: the best single price. "
    "simple: the price that would be best if nobody were ever blocked. "
    "rule: a price card that staff can follow.",
)
@click.option("--choose-buffer", is_flag=True, help="Also pick the first station's best buffer.")
@criterion_options
@solve_options
def command(
    source: str, overrides: tuple[str, ...], policy: str, choose_buffer: bool, **options: Any
) -> None:
    """Find the prices that earn most: per unit of time, under a discount, or until a horizon.

    MODEL is a TOML or JSON file, or - for standard input.
    """
    Session(source, overrides, **options).solve(optimize, policy=policy, choose_buffer=choose_buffer)
