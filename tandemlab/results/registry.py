"""The kinds of result, by the names that stored results carry."""

from __future__ import annotations

from tandemlab.results.allocation import Allocation
from tandemlab.results.processes import ProcessEvaluation, ProcessOptimum, ProcessValue
from tandemlab.results.rule import RuleOptimum
from tandemlab.results.sensitivity import Sensitivity
from tandemlab.results.throughput import Throughput
from tandemlab.results.timed import LineValue
from tandemlab.results.types import (
    Comparison,
    Equilibrium,
    Evaluation,
    ObservableOptimum,
    Optimum,
    Result,
    StaticOptimum,
)

RESULT_TYPES: dict[str, type[Result]] = {
    kind.__name__: kind
    for kind in (
        Allocation,
        Optimum,
        StaticOptimum,
        RuleOptimum,
        Evaluation,
        Comparison,
        ObservableOptimum,
        Equilibrium,
        Throughput,
        Sensitivity,
        LineValue,
        ProcessOptimum,
        ProcessEvaluation,
        ProcessValue,
    )
}
