"""What a change to a line is judged by, and solving a line for that to a bracket."""

from __future__ import annotations

from dataclasses import dataclass

from tandemlab.design.throughput import saturated_problem
from tandemlab.errors import InputError
from tandemlab.lines.size import has_closed_form
from tandemlab.model.line import Line
from tandemlab.model.prices import quoted_prices, with_customers
from tandemlab.pricing.dispatch import run_evaluate, run_optimize
from tandemlab.pricing.dynamic.optimum import dynamic_problem
from tandemlab.pricing.problems import priced_problem
from tandemlab.results.types import Evaluation, Optimum, Price, as_price
from tandemlab.solvers.bracket import Outcome
from tandemlab.solvers.job import Job
from tandemlab.solvers.problem import Problem
from tandemlab.solvers.solve import Enough, solve
from tandemlab.solvers.start import Start

OBJECTIVES = ("gain", "throughput")


@dataclass(frozen=True)
class Objective:
    """The "throughput", or the "gain": at these static `prices` by class, or else the dynamic one."""

    name: str
    prices: tuple[float, ...] | None = None

    @classmethod
    def of(cls, model: object, objective: object = None, price: object = None) -> Objective:
        """What a request means. By default that is the gain, or without customers the throughput."""
        if not isinstance(model, Line):
            what = f'kind = "{model.kind}"' if hasattr(model, "kind") else f"a {type(model).__name__}"
            raise InputError(f"this needs a line of stations, not {what}")
        if objective is None:
            objective = "gain" if model.customers or price is not None else "throughput"
        if not isinstance(objective, str) or objective not in OBJECTIVES:
            raise InputError(f"objective = {objective!r}: must be one of {', '.join(OBJECTIVES)}")
        if objective == "gain":
            if price is None and with_customers(model).unbounded and not model.plain:
                raise InputError(
                    "stations.1.service_scv: dynamic prices in an unbounded queue need exponential service; "
                    "give a price"
                )
            return cls(objective, None if price is None else quoted_prices(model, price))
        if price is not None:
            raise InputError(
                "the throughput is that of a line which is never short of work, so no price affects it; "
                "give either the price or the objective"
            )
        return cls(objective)

    @property
    def saturated(self) -> bool:
        """Whether the first station is never short of work, so that its places do not count."""
        return self.name == "throughput"

    @property
    def dynamic(self) -> bool:
        return not self.saturated and self.prices is None

    @property
    def price(self) -> Price | None:
        """As results report it."""
        return None if self.prices is None else as_price(self.prices)

    def request(self) -> dict[str, str | None]:
        """For the request that tells one task's checkpoints from another's."""
        return {"objective": self.name, "price": ",".join(map(repr, self.prices or ())) or None}

    def problem(self, line: Line, task: str) -> Problem:
        if self.saturated:
            return saturated_problem(line, task)
        return dynamic_problem(line, task) if self.prices is None else priced_problem(line, self.prices, task)


@dataclass(frozen=True, eq=False)
class Value:
    """A line's objective. `outcome.bounds` is its proved bracket, and `outcome.gain` the figure to report.

    `start` can start the solve of a similar line. It is None after a closed form.
    """

    outcome: Outcome
    states: int | None
    method: str
    start: Start | None


def solve_objective(
    line: Line,
    objective: Objective,
    job: Job,
    task: str,
    *,
    enough: Enough = lambda low, high: False,
    start: Start | None = None,
) -> Value:
    """Collective: narrow the bracket until it is within the job's tolerance, or is `enough`.

    `start` comes from a solve on the same ranks, and is left as it was. `task` names the solve in
    checkpoints, so each line needs its own.
    """
    if not objective.saturated and (line.unbounded or (objective.prices and has_closed_form(line))):
        return _lone_station(line, objective, job)
    return solve_on_box(line, objective, job, task, enough=enough, start=start)


def solve_on_box(
    line: Line,
    objective: Objective,
    job: Job,
    task: str,
    *,
    enough: Enough = lambda low, high: False,
    start: Start | None = None,
) -> Value:
    """The same, even where there is a closed form."""
    problem = objective.problem(line, task)
    solution = solve(problem, job, start, enough=enough)
    return Value(solution.proved, problem.structure.states, solution.method, solution.start)


def _lone_station(line: Line, objective: Objective, job: Job) -> Value:
    result = run_optimize(line, job) if objective.dynamic else run_evaluate(line, job, objective.prices)
    assert isinstance(result, Optimum | Evaluation)
    low, high = result.gain_bounds or (result.gain, result.gain)
    return Value(Outcome(low, high, 0, at_floor=False), result.states, result.method, None)
