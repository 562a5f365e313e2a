"""Given prices: as the solves take them, and as part of the request that tells one task from another."""

from __future__ import annotations

import json
import os
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias, cast

import numpy as np

from tandemlab.api.options import Options
from tandemlab.chain.arrays import Floats, Shape, StateArray
from tandemlab.chain.masks import masked_as_nan
from tandemlab.chain.team import Team
from tandemlab.errors import InputError
from tandemlab.lines.axes import Axes
from tandemlab.lines.card import Card
from tandemlab.lines.prices import Policy
from tandemlab.model.line import Line
from tandemlab.model.prices import with_customers
from tandemlab.model.queues import Model, check_model
from tandemlab.results.types import RuleGain
from tandemlab.solvers.start import Start
from tandemlab.storage.npy import bias_beside, checksum, checksum_of

Given: TypeAlias = Policy | Mapping[str, Any] | RuleGain | str | os.PathLike[str]


def given_prices(model: Model, prices: Any, comm: Any) -> Any:
    """Collective: a file is read, and a result's `rule` becomes a card. Anything else stays as it is."""
    check_model(model)
    if isinstance(prices, str | os.PathLike):
        from tandemlab.storage.price_reading import load_prices

        return load_prices(Path(prices), model, Team(comm))
    if not isinstance(prices, Mapping | RuleGain):
        return prices
    if not isinstance(model, Line):
        raise InputError(f'kind = "{model.kind}" takes one price, and no card')
    return Card.of(prices.to_rule() if isinstance(prices, RuleGain) else prices, with_customers(model))


def stored_start(model: Model, prices: Any, team: Team) -> Start | None:
    """Collective: a stored optimum's bias proves the gain of its own prices at once."""
    bias = bias_beside(prices) if isinstance(model, Line) and not model.unbounded else None
    if team.max(bias is None or bias.shape != Axes.of(cast(Line, model)).shape):
        return None
    return Start(StateArray.of(cast(Floats, bias)))


def price_request(model: Model, price: Any, prices: Any, options: Options) -> dict[str, Any]:
    """Collective: the price as text, and a checksum of prices by state. Nothing is read without `out`.

    What is no price is left out here. The solve refuses it, with a better message.
    """
    request: dict[str, Any] = {"price": price if isinstance(price, str) else None}
    if options.get("out") is not None:
        with suppress(TypeError, ValueError):
            if price is not None and not isinstance(price, str):
                request["price"] = ",".join(map(repr, masked_as_nan(price).astype(float).ravel().tolist()))
            if prices is not None:
                request |= _by_state(model, prices, Team(options.get("comm")))
    return request


def _by_state(model: Model, prices: Any, team: Team) -> dict[str, Any]:
    finite = isinstance(model, Line) and not model.unbounded
    shape = model.shape if isinstance(model, Line) and finite else ()
    if isinstance(prices, StateArray) and prices.comm is not None:
        parts = team.collect(checksum(prices.local))
    elif isinstance(prices, Card):
        parts = [zlib.crc32(json.dumps(prices.to_rule()).encode())]
    elif callable(prices):
        parts = _function_checksums(prices, shape)
    else:
        array = masked_as_nan(prices)
        # The same numbers in two shapes may broadcast to different policies.
        broadcasts = finite and array.shape[-len(shape) :] != shape
        return {"prices_checksum": checksum_of(array, team)} | (
            {"prices_shape": list(array.shape)} if broadcasts else {}
        )
    return {"prices_checksum": zlib.crc32(repr(parts).encode())}


def _function_checksums(prices: Any, shape: Shape) -> list[Any]:
    """For one occupancy of the first station at a time, so that no rank holds the prices of all states."""
    first, *others = np.ix_(*map(np.arange, shape))
    parts = []
    for occupancy in np.split(first, len(first)) if others else [first]:
        values = prices(occupancy, *others)
        for entry in values if isinstance(values, list | tuple) else [values]:
            parts.append((np.shape(entry), checksum(np.asarray(masked_as_nan(entry), float))))
    return parts
