"""The best actions of a decision process, with their certificate."""

from __future__ import annotations

from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from tandemlab.chain.arrays import Floats
from tandemlab.control.actions import Terms
from tandemlab.control.bellman import ProcessBellman
from tandemlab.control.chains import pin_bias
from tandemlab.control.menus import with_menus
from tandemlab.control.problems import process_problem
from tandemlab.errors import ConvergenceError
from tandemlab.model.process import DecisionProcess
from tandemlab.results.processes import Actions, ProcessOptimum, ProcessValue, action_type
from tandemlab.results.timed import timed_keys
from tandemlab.results.types import statistics
from tandemlab.solvers.criterion import Criterion
from tandemlab.solvers.iterate import BIAS
from tandemlab.solvers.job import Job
from tandemlab.solvers.problem import Problem
from tandemlab.solvers.solve import solve
from tandemlab.solvers.stages import Stage
from tandemlab.solvers.values import solve_values

TASK = "best actions"
NO_BIAS = (
    "every policy ends in one closed class, and the gain is proved on that. In the other states the bias is "
    "NaN and the actions mean nothing: it did not converge there, as where they take an enormous time to "
    "leave. A discount or a horizon values that time too"
)


def optimal_problem(process: DecisionProcess, criterion: Criterion) -> Problem:
    return process_problem(with_menus(Terms.of(process)), criterion, TASK)


def process_optimum(
    process: DecisionProcess, criterion: Criterion, job: Job
) -> ProcessOptimum | ProcessValue:
    """Collective."""

    def decide(operator: ProcessBellman, bias: Floats) -> NDArray[Any]:
        box, actions = operator.box, operator.actions(bias)
        return np.array([box.owned(row) for row in actions], action_type(process), ndmin=box.axes + 1)

    if not criterion.is_long_run:
        found = solve_values(partial(optimal_problem, process), criterion, job, decide)
        keys = timed_keys(found, criterion, job, process, process.box)
        return ProcessValue(actions=Actions.of(process, job, found.policy), optimal=True, **keys)
    try:
        solution, policy = solve(optimal_problem(process, criterion), job), None
    except ConvergenceError as error:
        error.add_note(
            "Some states may take an enormous time to leave. A discount or a horizon would still do."
        )
        raise
    if part := solution.part:
        operator, box, bias = cast(ProcessBellman, part.operator), part.iterate.box, part.iterate.bias
        policy = (slice(0, len(process.decisions)), *box.region), decide(operator, bias)
        pin_bias(part, operator.reached, criterion.start)
    return ProcessOptimum(
        gain=solution.proved.gain,
        gain_bounds=solution.proved.bounds,
        iterations=solution.proved.steps,
        start=criterion.start,
        bias=solution.arrays[BIAS],
        actions=Actions.of(process, job, policy),
        warnings=solution.proved.warnings(job.settings.tol)
        + (NO_BIAS,) * (solution.stage is Stage.CLOSED_CLASS),
        **statistics(job, process, process.states, solution.method),
    )
