"""Results for people. Each kind of result has a module that gives the parts of its table."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from tandemlab.amounts import size
from tandemlab.model.line import Line
from tandemlab.model.queues import Model
from tandemlab.reports import (
    allocation,
    card,
    comparison,
    evaluation,
    keys,
    optimum,
    processes,
    sensitivity,
    throughput,
    timed,
)
from tandemlab.reports.digits import GAIN_DIGITS, figure
from tandemlab.reports.heading import heading
from tandemlab.reports.layout import counted, pairs, paragraph
from tandemlab.results.allocation import Allocation
from tandemlab.results.processes import ProcessEvaluation, ProcessOptimum, ProcessValue
from tandemlab.results.rule import RuleOptimum
from tandemlab.results.sensitivity import Sensitivity
from tandemlab.results.throughput import Throughput
from tandemlab.results.timed import LineValue, TimedResult
from tandemlab.results.types import Comparison, Evaluation, Optimum, Result

if TYPE_CHECKING:
    from tandemlab.analytic.matrix_geometric.bounds import Bounds
from tandemlab.solvers.stages import Stage

_PARTS: dict[type, Callable[[Any], list[str]]] = {
    Optimum: optimum.parts,
    RuleOptimum: card.parts,
    Evaluation: evaluation.parts,
    Comparison: comparison.parts,
    Sensitivity: sensitivity.parts,
    Throughput: throughput.parts,
    Allocation: allocation.parts,
    LineValue: timed.parts,
    ProcessOptimum: processes.optimum_parts,
    ProcessEvaluation: processes.evaluation_parts,
    ProcessValue: processes.value_parts,
    Result: keys.parts,
}


def describe(result: Result) -> str:
    """Under MPI all ranks must call this."""
    parts = next(_PARTS[kind] for kind in type(result).__mro__ if kind in _PARTS)
    return "\n\n".join([heading(result.model, result.states), *parts(result), _effort(result)])


def _effort(result: Result) -> str:
    work = [result.method]
    work += [result.stage] if result.stage and result.stage not in (Stage.CYCLES, Stage.ELIMINATION) else []
    if isinstance(result, Optimum | ProcessOptimum | TimedResult):
        choosing = result.method != "stepping" and getattr(result, "optimal", True)
        work.append(counted(result.iterations, "policy iteration" if choosing else "step"))
    work += [counted(result.cycles, "cycle")] * (result.cycles > 0)
    work += [f"{result.ranks} ranks"] * (result.ranks > 1)
    return paragraph(f"Solved in {result.seconds:.2f} s ({', '.join(work)}).")


def describe_bounds(model: Model, bounds: Bounds) -> str:
    rows = [
        (key.replace("_", " ").capitalize(), figure(value, GAIN_DIGITS if key.endswith("er_bound") else 6))
        for key, value in bounds.to_dict().items()
        if key != "notes" and value is not None
    ]
    states = model.states if isinstance(model, Line) and model.plain and not model.unbounded else None
    return "\n\n".join([heading(model, states), pairs(rows), *map(paragraph, bounds.notes)])


def _peaks(plan: Mapping[str, Any], ranks: int) -> str:
    least, usual, worst = (size(plan[f"{kind}bytes_per_rank"] * ranks) for kind in ("least_", "usual_", ""))
    peaks = worst if usual == worst else f"{usual} as a rule, {worst} at the worst"
    return peaks if least == usual else f"{peaks}; {least} will do"


def describe_plan(model: Model, plan: Mapping[str, Any]) -> str:
    working = math.prod(plan["process_grid"])
    idle = f" ({plan['ranks'] - working:,} would stay idle)" * (working < plan["ranks"])
    rows = [
        ("Method", plan["method"]),
        ("Ranks", f"{plan['ranks']:,}{idle}"),
        ("Process grid", " x ".join(map(str, plan["process_grid"]))),
        ("Memory per rank", _peaks(plan, 1)),
        *[("Memory in all", _peaks(plan, working))] * (working > 1),
    ]
    return f"{heading(model, plan['states'])}\n\n{pairs(rows)}"
