"""A result over a horizon, solved again from a later time."""

from __future__ import annotations

from typing import Any

from tandemlab.api.evaluate import evaluate
from tandemlab.api.pricing import optimize
from tandemlab.results.processes import ProcessValue
from tandemlab.results.timed import LineValue
from tandemlab.results.types import Result


def solve_again(result: LineValue | ProcessValue, horizon: float) -> Result:
    """Collective."""
    asked: dict[str, Any] = {"horizon": horizon, "start": result.start, "tol": result.tol}
    asked["comm"] = result.values.comm
    if result.optimal:
        return optimize(result.model, **asked)
    if isinstance(result, ProcessValue):
        asked["actions"] = result.actions
    else:
        asked |= {"prices": result.policy} if result.price is None else {"price": result.price}
    return evaluate(result.model, **asked)
