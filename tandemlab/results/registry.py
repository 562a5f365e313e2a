"""The kinds of result, by the names that stored results carry. Each is imported on first use."""

from __future__ import annotations

from tandemlab.lazy import late_bound
from tandemlab.results.types import Result

_HOMES = {
    "allocation": ["Allocation"],
    "processes": ["ProcessOptimum", "ProcessEvaluation", "ProcessValue"],
    "rule": ["RuleOptimum"],
    "sensitivity": ["Sensitivity"],
    "throughput": ["Throughput"],
    "timed": ["LineValue"],
    "types": ["Optimum", "StaticOptimum", "Evaluation", "Comparison", "ObservableOptimum", "Equilibrium"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}


def result_type(name: str) -> type[Result]:
    """Raises KeyError for any other name."""
    kind: type[Result] = late_bound(f"results.{_HOME_OF[name]}", name)
    return kind
