"""The best actions of a decision process, with their certificate."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from tandemlab.chain.arrays import Floats, Shape
from tandemlab.control.actions import Terms
from tandemlab.control.bellman import ProcessBellman, SeveralEnds, differing_gains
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
from tandemlab.solvers.journal import Journal
from tandemlab.solvers.problem import Problem
from tandemlab.solvers.solve import Solution, solve
from tandemlab.solvers.stages import Stage
from tandemlab.solvers.values import solve_values

TASK = "best actions"
# Two closed classes are solved to this tolerance, to tell whether their gains differ.
APART = 1e-5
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
    solution, policy = _in_the_long_run(with_menus(Terms.of(process)), criterion, job), None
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


def _in_the_long_run(terms: Terms, criterion: Criterion, job: Job) -> Solution:
    try:
        try:
            return solve(process_problem(terms, criterion, TASK, one_end=True), job)
        except SeveralEnds as several:
            states = several.states
        _compare_ends(terms, states, criterion.start, job)
        return solve(process_problem(terms, criterion, TASK), job)
    except ConvergenceError as error:
        error.add_note(
            "Some states may take an enormous time to leave. A discount or a horizon would still do."
        )
        raise


def _compare_ends(terms: Terms, states: Sequence[Shape], start: Shape | None, job: Job) -> None:
    """Refuse, if a rough solve from each of two states proves their gains apart.

    Classes may interleave, as even and odd stocks do. Cycles cannot then solve for both at once.
    """
    rough = replace(job.with_settings(tol=max(job.settings.tol, APART)), journal=Journal())
    with suppress(ConvergenceError):
        (poor, poor_state), (rich, rich_state) = sorted(
            (solve(process_problem(terms, Criterion(start=state), TASK), rough).proved.bounds, state)
            for state in states
        )
        if rich[0] - poor[1] > APART * max(map(abs, (*poor, *rich))):
            raise differing_gains(rich_state, rich[0], poor_state, poor[1], start)
