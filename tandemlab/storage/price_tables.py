"""A result's prices as CSV files for a spreadsheet. `price_reading` reads them back."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from tandemlab.chain.arrays import Floats
from tandemlab.inputs.limits import MAX_SHEET_BYTES, MAX_SHEET_CELLS
from tandemlab.lines.axes import Axes
from tandemlab.lines.card import Card, exactly
from tandemlab.lines.listing import Listing
from tandemlab.model.line import Line
from tandemlab.results.rule import RuleOptimum
from tandemlab.results.timed import LineValue
from tandemlab.results.types import Comparison, Optimum, Result
from tandemlab.storage.folder import PRICES, RULE
from tandemlab.storage.sweep_table import csv_bytes

CARD_VERSION = 1
CARD_COLUMNS = ("what", "number", "name", "from", "points", "price")
# A longer table is of no use in a spreadsheet; policy.npy has every price.
MOST_STATES = 100_000


def price_tables(result: Result) -> dict[str, bytes]:
    """Collective: the files' contents by name. None is written that would be too large to read back."""
    line, tables = result.model, {}
    if not isinstance(result, Optimum | RuleOptimum | Comparison | LineValue) or not isinstance(line, Line):
        return {}
    # Over a horizon the prices change with the time, which the table does not hold.
    if isinstance(result, LineValue) and not (result.optimal and result.discount):
        return {}
    if isinstance(result, RuleOptimum):
        tables[RULE] = csv_bytes(_card_rows(line, Card.of(result.rule, line)))
    elif isinstance(result, Comparison) and result.rule:
        tables[RULE] = csv_bytes(_card_rows(line, Card.of(result.rule.to_rule(), line)))
    classes, *shape = result.policy.shape
    axes = Axes.of_array(line, tuple(shape))
    columns = len(shape) + axes.after_service * (axes.stations - 1) + classes
    if axes.states <= MOST_STATES and axes.states * columns <= MAX_SHEET_CELLS:
        content = _policy_table(line, axes, result.policy.gather())
        tables |= {PRICES: content} if len(content) <= MAX_SHEET_BYTES else {}
    return tables


def _card_rows(line: Line, card: Card) -> Iterator[tuple[Any, ...]]:
    yield CARD_COLUMNS
    for j, station in enumerate(line.stations):
        yield from (("points", j + 1, station.name, start, points, None) for start, points in card.runs(j))
        if station.failure_rate:
            yield "down", j + 1, station.name, None, card.down_points[j], None
    for k, (customers, bands) in enumerate(zip(line.customers, card.bands, strict=True), 1):
        yield from (("price", k, customers.name, start, None, exactly(price)) for start, price in bands)
    yield "version", CARD_VERSION, None, None, None, None


def _policy_table(line: Line, axes: Axes, policy: Floats) -> bytes:
    listing = Listing.of(axes)
    names = [line.stations[j].name for j, _ in listing.columns] + [group.name for group in line.customers]
    headers = [*listing.headers, *price_headers(line)]
    header = [f"{text} ({name})" if name else text for text, name in zip(headers, names, strict=True)]
    columns = [map(str, column) for column in listing.values.T.tolist()]
    columns += [map(exactly, own[listing.cells].tolist()) for own in policy]
    return csv_bytes([header]) + "".join(f"{','.join(row)}\n" for row in zip(*columns, strict=True)).encode()


def price_headers(line: Line) -> list[str]:
    classes = len(line.customers)
    return [f"class {k + 1} price" for k in range(classes)] if classes > 1 else ["price"]
