"""The pictures that fit a result. Each kind of result has a module that draws them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from tandemlab.errors import InputError
from tandemlab.plots import (
    allocation,
    comparison,
    evaluation,
    prices,
    processes,
    queues,
    sensitivity,
    throughput,
)
from tandemlab.plots.view import View, chosen_view
from tandemlab.results.allocation import Allocation
from tandemlab.results.processes import ProcessResult
from tandemlab.results.sensitivity import Sensitivity
from tandemlab.results.throughput import Throughput
from tandemlab.results.types import (
    Comparison,
    Equilibrium,
    Evaluation,
    ObservableOptimum,
    PolicyResult,
    Result,
)

_FIGURES: dict[type, Callable[[Any, View], dict[str, Figure]]] = {
    PolicyResult: prices.figures,
    Evaluation: evaluation.figures,
    Comparison: comparison.figures,
    Sensitivity: sensitivity.figures,
    Throughput: throughput.figures,
    Allocation: allocation.figures,
    ObservableOptimum: queues.observable_figures,
    Equilibrium: queues.equilibrium_figures,
    ProcessResult: processes.figures,
}


def result_figures(
    result: Result, stations: Any = None, axes: Any = None, at: Any = None
) -> dict[str, Figure]:
    """By name. `stations`, `axes` and `at` are as `plot` takes them."""
    if at is not None and not isinstance(result, PolicyResult | ProcessResult):
        raise InputError("at places a map of prices or of actions, and this result has neither")
    view = chosen_view(result.model, stations, axes, at)
    kind = next((kind for kind in type(result).__mro__ if kind in _FIGURES), None)
    return _FIGURES[kind](result, view) if kind else {}
