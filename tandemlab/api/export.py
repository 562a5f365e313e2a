"""A model's chain or decision process, as files for other tools."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import partial
from typing import Any

from tandemlab.api.requests import given_prices
from tandemlab.chain.arrays import StateArray
from tandemlab.chain.team import Team
from tandemlab.inputs.values import refuse, suggestion
from tandemlab.model.process import DecisionProcess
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
    actions: Any = None,
    force: bool = False,
    comm: Any = None,
) -> dict[str, Any]:
    """Write a line's chain under prices, or a process's under `actions`, with its rewards and states.

    Returns the keys of export.json, among them the `files`.

    Parameters
    ----------
    model
        A `Line` with finite buffers, or a `DecisionProcess`.
    out
        The folder, which is made if need be.
    format
        "mtx" (Matrix Market), "npz" (SciPy), "petsc" or "drn" (Storm). Without prices or actions, "drn"
        holds the decision process.
    price
        A static price, for all classes or one for each.
    prices
        Prices by class and state, in any form that `evaluate` takes.
    actions
        For each decision of a process, in any form that `evaluate` takes. One without decisions needs none.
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

    check_model(model, or_process=True)
    path, chosen = folder_path(out, "out"), str(format).lower()
    if chosen not in FORMATS:
        refuse("format", format, suggestion(chosen, FORMATS))
    if prices is not None and not isinstance(model, DecisionProcess):
        prices = _gathered(given_prices(model, prices, comm))
    if isinstance(actions, Mapping):
        actions = {name: _gathered(given) for name, given in actions.items()}
    write = partial(folder.export, model, path, chosen, price, prices, _gathered(actions), force=force)
    record = on_first_rank(Team(comm), write)
    return {key: value for key, value in record.items() if key not in ("model", "format_version")}


def _gathered(given: Any) -> Any:
    """Collective."""
    return given.gather() if isinstance(given, StateArray) else given
