"""What the export of a line holds: its chain under given prices, or its decision process."""

from __future__ import annotations

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tandemlab.chain.arrays import Floats, Indices, whole
from tandemlab.errors import InputError
from tandemlab.lines.axes import Axes, Cells
from tandemlab.lines.card import Card
from tandemlab.lines.generator import generator as line_generator
from tandemlab.lines.prices import GivenPrices, Policy, Sales
from tandemlab.lines.rates import LineRates, shifts
from tandemlab.lines.size import sized, without_needless_phases
from tandemlab.model.line import Line
from tandemlab.model.prices import quoted_prices, with_customers
from tandemlab.model.queues import Model
from tandemlab.storage.exports import drn
from tandemlab.storage.exports.contents import (
    DRN,
    STATE_ORDER,
    Contents,
    box_keys,
    chain_writers,
    check_size,
)
from tandemlab.storage.exports.matrices import write_state_order
from tandemlab.storage.exports.rows import by_state, cells_of, region_filled_by
from tandemlab.storage.npy import checksum


def line_contents(
    model: Model, file_format: str, price: object, prices: Policy | None, folder: Path
) -> Contents:
    given, decides = _chain_model(model), price is None and prices is None
    line = given if decides else without_needless_phases(given, prices)
    if decides and file_format != "drn":
        raise InputError(
            f"--format {file_format} holds one chain, so it needs --price P or --prices policy.npy; "
            "only --format drn holds the decision process"
        )
    axes = Axes.of(line)
    with sized(axes):
        rows = axes.states * (math.prod(map(len, drn.menus(line))) if decides else 1)
        check_size(axes.shape, rows, len(shifts(axes)), file_format, folder, "smaller buffers")
    keys, writers = _decision_process(line) if decides else _chain(line, file_format, price, prices)
    keys |= box_keys(axes.shape) | ({} if axes.plain else {"axes": axes.describe()})
    writers[STATE_ORDER] = partial(write_state_order, shape=axes.shape, columns=partial(_columns, axes))
    return Contents(keys | {"model": given.to_dict()}, writers)


def _chain_model(model: Model) -> Line:
    if not isinstance(model, Line):
        raise InputError(f'kind = "{model.kind}" is solved in closed form; `optimize` is the command')
    if model.unbounded:
        raise InputError(
            'stations.1.buffer = "inf": a file holds finitely many states; cut the queue, as in '
            "--set stations.1.buffer=1000"
        )
    return with_customers(model)


def _decision_process(line: Line) -> Contents:
    keys = {"holds": "decision process", "menus": [menu.tolist() for menu in drn.menus(line)]}
    return Contents(keys, {DRN: partial(drn.write_decision_process, line=line)})


def _chain(line: Line, file_format: str, price: Any, prices: Policy | None) -> Contents:
    generator = line_generator(line, price, prices)
    keys: dict[str, Any] = {"holds": "chain"}
    rates, classes = LineRates.of(line), len(line.customers)
    if prices is None:
        keys["price"] = static = list(quoted_prices(line, price))
        policy = GivenPrices(rates.axes, classes, np.reshape(static, (-1, *[1] * len(line.stations))))
    else:
        policy = GivenPrices(rates.axes, classes, prices)
        keys["prices_crc32"] = checksum(
            policy.read(whole(rates.shape))
            if callable(prices) or isinstance(prices, Card)
            else np.atleast_1d(prices)
        )

    def rewards(run: Indices) -> Floats:
        region = region_filled_by(rates.shape, run)
        quoted = [by_state(of_class, region) for of_class in policy.read(region)]
        return Sales.of(line.customers, quoted).rewards(rates, cells_of(rates.shape, run))

    return Contents(keys, chain_writers(file_format, generator, rewards))


def _columns(axes: Axes, cells: Cells) -> dict[str, Indices]:
    """The occupancies. Unless those are the axes, also the coordinates, and whether the state is possible."""
    columns = {f"s{j + 1}": axes.occupancy(cells, j) for j in range(axes.stations)}
    if not axes.plain:
        columns |= {f"axis{k + 1}": at for k, at in enumerate(cells)}
        columns["possible"] = axes.possible(cells).astype(np.int64)
    return columns
