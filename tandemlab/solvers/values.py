"""The value of every state under a discount or until a horizon, with a bracket on that of the start."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, cast

from numpy.typing import NDArray

from tandemlab.chain.arrays import Floats, Region, StateArray
from tandemlab.errors import ConvergenceError, InputError, TooLargeError
from tandemlab.solvers.bellman import Bellman
from tandemlab.solvers.bracket import EPSILON, WIDEST_ANSWER, relative_width
from tandemlab.solvers.criterion import LONG_RUN, Criterion
from tandemlab.solvers.iterate import BIAS
from tandemlab.solvers.job import Job
from tandemlab.solvers.problem import Problem, Want
from tandemlab.solvers.solve import Part, Solution, solve
from tandemlab.solvers.time.clock import SETTLING
from tandemlab.solvers.time.horizon import EACH_SIDE, STEP_COST, VALUES, Overrun, Stepper

Decide = Callable[[Any, Floats], NDArray[Any]]
"""From an operator and a vector of values: a policy over the owned states, with one axis before theirs."""


class Valued(NamedTuple):
    """`policy` is this rank's region and its part, or None. `proved` is false if a table stood in for T."""

    value: float
    bounds: tuple[float, float]
    values: StateArray
    policy: tuple[Region, NDArray[Any]] | None
    steps: int
    method: str
    warnings: tuple[str, ...]
    proved: bool = True


def solve_values(
    problem_for: Callable[[Criterion], Problem], criterion: Criterion, job: Job, decide: Decide
) -> Valued:
    """Collective. The problem's operator is a `Bellman`."""
    problem = problem_for(criterion)
    if criterion.discount is not None:
        return _discounted(problem, criterion, job, decide)
    stepped = _stepped(problem, criterion, job, decide, within_limit=True)
    if isinstance(stepped, Valued):
        return stepped
    if found := _by_long_run(problem_for(LONG_RUN), criterion, job, decide, stepped):
        return found
    return cast(Valued, _stepped(problem, criterion, job, decide, within_limit=False))


def _policy(solution: Solution, name: str, decide: Decide) -> tuple[Region, NDArray[Any]] | None:
    if (part := solution.part) is None:
        return None
    policy = decide(part.operator, part.iterate.vectors[name])
    return (slice(0, len(policy)), *part.iterate.box.region), policy


def _discounted(problem: Problem, criterion: Criterion, job: Job, decide: Decide) -> Valued:
    assert criterion.discount
    try:
        solution = solve(problem, job)
    except ConvergenceError as error:
        raise ConvergenceError(
            str(error).replace("the gain lies", "the discount times the value lies")
        ) from None
    outcome, policy = solution.proved, _policy(solution, BIAS, decide)
    value, (low, high) = (
        outcome.gain / criterion.discount,
        (end / criterion.discount for end in outcome.bounds),
    )
    if part := solution.part:
        bias = part.iterate.bias
        bias -= part.iterate.box.entry(bias, criterion.state(problem.structure.shape))
        bias += value
    warnings = _warnings(low, high, job.settings.tol) if outcome.at_floor else ()
    return Valued(value, (low, high), solution.arrays[BIAS], policy, outcome.steps, solution.method, warnings)


def _warnings(low: float, high: float, tol: float) -> tuple[str, ...]:
    if low <= 0 <= high:
        return (f"the value is 0 to within what can be told: it lies in [{low:.3g}, {high:.3g}]",)
    return (
        f"the bracket [{low:.15g}, {high:.15g}] stays wider than tol = {tol:g} of the value; it still holds",
    )


class _Events(NamedTuple):
    """Of a horizon that is too long to step through: the clock's rate, and the limit on its ticks."""

    rate: float
    limit: float
    cost: int
    """Of passing the time of one tick, in ticks."""

    def refusal(self, horizon: float, why: str) -> TooLargeError:
        return TooLargeError(
            f"the horizon {horizon:g} holds about {self.rate * horizon:.1e} events, and the limit for this "
            f"model is {self.limit:.1e}. It cannot be cut short, since {why}. Use a shorter horizon, slow "
            f"down the fastest events, or use a discount of {1 / horizon:.3g}, which looks as far ahead"
        )


def _stepped(
    problem: Problem, criterion: Criterion, job: Job, decide: Decide, within_limit: bool
) -> Valued | _Events:
    """If it is to keep `within_limit`, it takes no step towards a horizon that lies beyond."""
    horizon, start = cast(float, criterion.horizon), criterion.state(problem.structure.shape)

    def step(part: Part) -> Any:
        operator, box = cast(Bellman, part.operator), part.iterate.box
        stepper = Stepper(operator, part.watch, horizon, start)
        events = _Events(stepper.rate, stepper.limit, STEP_COST if operator.has_choices else 1)
        if within_limit and events.rate * horizon > events.limit and not stepper.has_begun:
            return events
        try:
            error = stepper.run()
        except Overrun:
            raise events.refusal(horizon, "the values have not settled into growing at one rate") from None
        values, steps = part.iterate.vectors[VALUES], stepper.reached.steps or stepper.reached.ticks
        return (
            box.entry(values, start),
            error,
            max(map(abs, box.range(values))),
            steps,
            not operator.table_error,
        )

    solution = solve(problem, job, want=Want.TIME, read=step)
    if isinstance(solution.answer, _Events):
        return solution.answer
    value, error, size, steps, proved = solution.answer
    error += 16 * EPSILON * abs(value)
    low, high, tol = value - error, value + error, job.settings.tol
    width = relative_width(low, high)
    if not (math.isfinite(error + size) and (width <= max(tol, WIDEST_ANSWER) or error <= tol * size)):
        raise ConvergenceError(
            f"{problem.task}: did not converge; the value lies in [{low:.12g}, {high:.12g}]. Round-off keeps "
            "that bracket from closing over so long a horizon"
        )
    warnings = _warnings(low, high, tol) if width > tol else ()
    policy = _policy(solution, VALUES, decide)
    return Valued(
        value, (low, high), solution.arrays[VALUES], policy, steps, solution.method, warnings, proved
    )


def _by_long_run(
    problem: Problem, criterion: Criterion, job: Job, decide: Decide, events: _Events
) -> Valued | None:
    """The values are h + horizon × gain, less something between the least and the greatest bias h.

    None if that is too rough, but the values should settle soon. Otherwise the horizon is refused.
    """
    horizon, tol = cast(float, criterion.horizon), job.settings.tol
    start = criterion.state(problem.structure.shape)

    def ranges(part: Part) -> tuple[float, ...]:
        box, bias = part.iterate.box, part.iterate.bias
        return *box.range(bias), box.entry(bias, start), *part.operator.bracket(box.vector())[:2]

    try:
        solution = solve(problem, job.with_settings(tol=tol / 10), read=ranges)
    except TooLargeError:
        raise
    except (ConvergenceError, InputError):
        raise events.refusal(horizon, "no long-run gain is found that holds from all states") from None
    (low, high), (least, most, here, poorest, richest) = solution.proved.bounds, solution.answer
    offset, error = (horizon * (low + high) - least - most) / 2, (horizon * (high - low) + most - least) / 2
    if error <= EACH_SIDE * tol * abs(value := here + offset):
        policy = _policy(solution, BIAS, decide)
        if solution.part:
            solution.part.iterate.bias[...] += offset
        bounds = value - error, value + error
        return Valued(
            value, bounds, solution.arrays[BIAS], policy, solution.proved.steps, solution.method, ()
        )
    if horizon * EPSILON * (most - least) * events.rate > tol * max(abs(value), most - least):
        raise events.refusal(horizon, "round-off in a gain near 0 would add up to more than the tolerance")
    ticks = SETTLING * events.rate * (most - least) / (richest - poorest or math.inf)
    if ticks * events.cost > events.limit:
        raise events.refusal(
            horizon, f"the start is felt for some {ticks:.0e} of them, too many to step through"
        )
    return None
