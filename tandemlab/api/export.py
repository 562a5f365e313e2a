"""A line's chain or decision process, as files for other tools."""

from __future__ import annotations

import os
from typing import Any

from tandemlab.api.requests import given_prices
from tandemlab.chain.arrays import StateArray
from tandemlab.chain.team import Team
from tandemlab.inputs.values import refuse, suggestion
from tandemlab.model.queues import Model, check_model
from tandemlab.storage.files import folder_path, on_first_rank

FORMATS = ("drn", "petsc", "mtx", "npz")


def export(
    model: Model,
    out: str | os.PathLike[str],
    *,
    format: str = "mtx",
    price: object = None,
    prices: Any = None,
    force: bool = False,
    comm: Any = None,
) -> dict[str, Any]:
    """Write a line's chain under `price` or `prices` into a folder, with its rewards and states.

    Returns the keys of export.json, among them the `files`.

    Parameters
    ----------
    model
        A `Line` with finite buffers.
    out
        The folder, which is made if need be.
    format
        "mtx" (Matrix Market), "npz" (SciPy), "petsc" or "drn" (Storm). Without prices, "drn" holds the
        decision process.
    price
        A static price, for all classes or one for each.
    prices
        Prices by class and state, in any form that `evaluate` takes.
    force
        Whether to replace other work in the folder, which is otherwise refused.
    comm
        An mpi4py communicator, all of whose ranks make this call. The first writes the files.

    >>> import tempfile, tandemlab as tl
    >>> cars = tl.Customers(arrival_rate=20, reservation_price=tl.Exponential(15))
    >>> line = tl.Line(stations=[tl.Station(rate=8, buffer=2)] * 2, customers=cars)
    >>> with tempfile.TemporaryDirectory() as out:
    ...     export(line, out, format="mtx", price=20)["files"]
    ['generator.mtx', 'reward.mtx', 'states.csv']
    """
    from tandemlab.storage.exports import folder

    check_model(model)
    path, chosen = folder_path(out, "out"), str(format).lower()
    if chosen not in FORMATS:
        refuse("format", format, suggestion(chosen, FORMATS))
    prices = given_prices(model, prices, comm)
    if isinstance(prices, StateArray):
        prices = prices.gather()
    record = on_first_rank(Team(comm), lambda: folder.export(model, path, chosen, price, prices, force=force))
    return {key: value for key, value in record.items() if key not in ("model", "format_version")}
