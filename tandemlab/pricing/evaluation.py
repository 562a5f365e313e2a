"""What a line earns and how it behaves under given prices, from its stationary distribution."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

from tandemlab.chain.arrays import Floats
from tandemlab.errors import ConvergenceError
from tandemlab.lines.axes import Axes
from tandemlab.lines.measures import mean, station_laws, station_measures
from tandemlab.lines.prices import GivenPrices, Policy, check_one_of
from tandemlab.lines.rates import LineRates
from tandemlab.model.line import Line
from tandemlab.model.prices import quoted_prices
from tandemlab.pricing.problems import PricedChain, priced_problem
from tandemlab.results.types import Evaluation, as_price, static_policy, statistics
from tandemlab.solvers.bracket import Outcome
from tandemlab.solvers.iterate import LAW
from tandemlab.solvers.job import Job
from tandemlab.solvers.problem import Want
from tandemlab.solvers.solve import SLACK, Part, solve
from tandemlab.solvers.start import Start
from tandemlab.solvers.stationary import SMALLEST_PROBABILITY

Further = Callable[[Part, Mapping[str, Any]], dict[str, Any]]
"""More keys of an evaluation, from its solve and its measures. Collective over the solve's ranks."""


def measure(
    line: Line,
    job: Job,
    price: object = None,
    prices: Policy | None = None,
    task: str = "evaluation",
    further: Further = lambda part, keys: {},
    start: Start | None = None,
) -> Evaluation:
    """Collective: evaluate one static `price`, or `prices` by class and state."""
    check_one_of(price, prices)
    axes, classes = Axes.of(line), len(line.customers)
    quoted = quoted_prices(line, price) if prices is None else GivenPrices(axes, classes, prices)

    def read(part: Part) -> dict[str, Any]:
        keys = measures(cast(PricedChain, part.operator), part.iterate.law, part.outcome, job.settings.tol)
        return keys | further(part, keys)

    solution = solve(priced_problem(line, quoted, task), job, start, want=Want.LAW | Want.CHECK, read=read)
    if isinstance(quoted, GivenPrices):
        own = None
        if part := solution.part:
            own = (slice(0, classes), *part.iterate.box.region), cast(PricedChain, part.operator).prices
        static, policy = None, job.state_array((classes, *axes.shape), own)
    else:
        static, policy = as_price(quoted), static_policy(line, quoted, job)
    return Evaluation(
        price=static,
        policy=policy,
        stationary=solution.arrays[LAW],
        **solution.answer,
        **statistics(job, line, axes.states, solution.method),
    )


def measures(priced: PricedChain, vector: Floats, outcome: Outcome | None, tol: float) -> dict[str, Any]:
    """Collective: the keys of an `Evaluation`, from the law and from what a bias has proved."""
    box, rates, sales = priced.chain.box, priced.rates, priced.sales
    law, cells = box.owned(vector), rates.axes.cells(box.region)
    stations = list(station_laws(rates.axes, law, box.region, box.team))
    joining = rates.joining(cells)
    admitted, revenue = box.team.sums(
        [mean(law, joining, sales.demand), mean(law, joining * rates.staying(cells), sales.revenue)]
    ).tolist()
    departures = [station.departures(rates) for station in stations]
    check_flow_balance([admitted, *departures], rates, tol)
    marginals = tuple(station.marginal for station in stations)
    gain = revenue - sum(float(p @ costs) for p, costs in zip(marginals, rates.holding, strict=True))
    bounds = outcome.bounds if outcome else None
    keys, full = station_measures(stations), float(marginals[0][-1])
    present = sum(keys["mean_queue_lengths"])
    warnings = outcome.warnings(tol) if outcome else ()
    if priced.always_open and full == 0:
        warnings += (f"the blocking probability is below {SMALLEST_PROBABILITY:g}, and is reported as 0",)
    return keys | {
        "gain": min(max(gain, bounds[0]), bounds[1]) if bounds else gain,
        "gain_bounds": bounds,
        "throughput": float(marginals[0] @ rates.served) if rates.served is not None else departures[-1],
        "blocking_probability": min(full, 1.0),
        "mean_sojourn_time": present / admitted if admitted > 0 and present > 0 else None,
        "warnings": warnings,
        "_marginals": marginals,
    }


def check_flow_balance(flows: Sequence[float], rates: LineRates, tol: float) -> None:
    resolution = SMALLEST_PROBABILITY * 1e10 * max(float(table.max()) for table in rates.departures)
    if not max(flows) - min(flows) <= SLACK * max(tol, 1e-11) * max(flows) + resolution:
        raise ConvergenceError(
            f"did not converge: the stations' throughputs differ, from {min(flows)} to {max(flows)}"
        )
