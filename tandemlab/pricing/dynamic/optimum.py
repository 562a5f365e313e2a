"""The best price for every state, with its certificate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

from tandemlab.demand.customers import Customers
from tandemlab.lines.axes import Axes
from tandemlab.lines.rates import LineRates
from tandemlab.lines.smaller import smaller_line
from tandemlab.model.line import Line
from tandemlab.pricing.dynamic.bellman import LineBellman
from tandemlab.pricing.problems import line_problem
from tandemlab.results.types import Optimum, statistics
from tandemlab.solvers.criterion import LONG_RUN, Criterion
from tandemlab.solvers.iterate import BIAS, Iterate
from tandemlab.solvers.job import Job
from tandemlab.solvers.problem import Problem
from tandemlab.solvers.solve import solve

TASK = "dynamic prices"
# Below this many states, a solve costs less than setting up a smaller one.
SMALLEST_START = 3000
# A smaller line with more than this share of the states costs more than it saves.
LARGEST_START = 0.6


def dynamic_problem(line: Line, task: str = TASK, criterion: Criterion = LONG_RUN) -> Problem:
    """Steps through time want no quick drains, which would only speed up their clock."""
    rates = cache(lambda: replace(LineRates.of(line), quick_drains=criterion.horizon is None))
    return _problem(Axes.of(line), rates, line.customers, task, criterion)


def _problem(
    axes: Axes, rates: Callable[[], LineRates], classes: Sequence[Customers], task: str, criterion: Criterion
) -> Problem:
    """The `rates` grow with the buffers, and so wait until the line is known to fit."""

    def smaller() -> Problem | None:
        if (
            axes.states < SMALLEST_START
            or (small := smaller_line(rates())).axes.states > LARGEST_START * axes.states
        ):
            return None
        # One customer stands for two there, so time passes twice as fast.
        faster = Criterion(criterion.discount and 2 * criterion.discount)
        return _problem(small.axes, lambda: small, classes, task, faster)

    def opened(iterate: Iterate, _: object) -> LineBellman:
        return LineBellman(rates(), classes, criterion, iterate.box)

    return line_problem(axes, task, LineBellman.vectors(axes, classes), opened, smaller=smaller)


def dynamic_optimum(line: Line, job: Job, task: str = TASK) -> Optimum:
    """Collective. `task` names the solve in progress reports and checkpoints."""
    problem, classes = dynamic_problem(line, task), len(line.customers)
    solution = solve(problem, job)
    outcome, part, policy = solution.proved, solution.part, None
    if part and part.proof and isinstance(part.operator, LineBellman):
        policy = (slice(0, classes), *part.iterate.box.region), part.operator.prices(part.proof.deciding)
    return Optimum(
        gain=outcome.gain,
        gain_bounds=outcome.bounds,
        gain_by_elimination=outcome.eliminated is not None,
        iterations=outcome.steps,
        policy=job.state_array((classes, *problem.structure.shape), policy),
        bias=solution.arrays[BIAS],
        warnings=outcome.warnings(job.settings.tol),
        **statistics(job, line, problem.structure.states, solution.method),
    )
