"""`tandemlab evaluate`."""

from __future__ import annotations

from typing import Any

import click

from tandemlab.api.evaluate import evaluate
from tandemlab.cli.options import criterion_options, price_options, solve_options
from tandemlab.cli.session import Session, read_prices


@click.command("evaluate", short_help="Measure a line under given prices.")
@price_options
@click.option(
    "--quantiles", metavar="Q1,Q2", help="Also give these quantiles of the time in the line, as in 0.5,0.95."
)
@criterion_options
@solve_options
def command(
    source: str,
    overrides: tuple[str, ...],
    price: str | None,
    prices: str | None,
    quantiles: str | None,
    **options: Any,
) -> None:
    """Give the gain, the throughput, the blocking probability and the queue lengths under given prices.

    With --discount or --horizon, give the expected earnings instead.

    MODEL is a TOML or JSON file, or - for standard input.
    """
    session = Session(source, overrides, **options)
    session.solve(
        evaluate,
        price=price,
        prices=read_prices(session.model, price, prices, required=True),
        quantiles=quantiles,
    )
