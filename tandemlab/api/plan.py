"""Sizing a job without running it."""

from __future__ import annotations

import operator

from tandemlab.api.criteria import State, criterion_of
from tandemlab.control.optimum import optimal_problem
from tandemlab.design.throughput import WANTED, saturated_problem
from tandemlab.errors import InputError
from tandemlab.model.line import Line
from tandemlab.model.process import DecisionProcess
from tandemlab.pricing.timed import timed_problem
from tandemlab.results.plan import Plan
from tandemlab.solvers.job import Settings
from tandemlab.solvers.memory import node_memory
from tandemlab.solvers.method import plan_method
from tandemlab.solvers.problem import Want

MOST_RANKS = 10_000_000


def plan(
    line: Line | DecisionProcess,
    ranks: int = 1,
    *,
    method: str = "auto",
    discount: float | None = None,
    horizon: float | None = None,
    start: State = None,
) -> Plan:
    """The peak memory of the busiest rank in a dynamic `optimize`, or without customers in `throughput`.

    Nothing is allocated.

    Parameters
    ----------
    line
        A `Line` with finite buffers, or a `DecisionProcess`.
    ranks
        The number of MPI processes that would solve it.
    method
        The solve's `method`: "auto", "direct" or "krylov".
    discount, horizon, start
        As `optimize` would get them.

    >>> import tandemlab as tl
    >>> customers = tl.Customers(arrival_rate=20, reservation_price=tl.Exponential(500))
    >>> sized = plan(tl.Line(stations=[tl.Station(rate=8, buffer=98)] * 6, customers=customers), ranks=15_625)
    >>> sized.states, sized.process_grid
    (1000000000000, (5, 5, 5, 5, 5, 5))
    """
    if not isinstance(line, DecisionProcess) and (not isinstance(line, Line) or line.unbounded):
        raise InputError(
            "only a line with finite buffers needs a plan; `optimize` solves this model on one process"
        )
    if isinstance(ranks, bool) or not hasattr(ranks, "__index__") or not 1 <= ranks <= MOST_RANKS:
        raise InputError(f"ranks = {ranks!r}: must be a whole number from 1 to {MOST_RANKS:,}")
    ranks = operator.index(ranks)
    criterion = criterion_of(line, discount, horizon, start)
    want = Want.BIAS if criterion.horizon is None else Want.TIME
    if isinstance(line, DecisionProcess):
        problem = optimal_problem(line, criterion)
    elif line.customers:
        problem = timed_problem(line, criterion)
    else:
        problem, want = saturated_problem(line), WANTED
    chosen = plan_method(
        problem, want, method=Settings(method=method).method, ranks=ranks, room=node_memory()
    )
    peaks = chosen.bytes_per_rank, chosen.usual_bytes_per_rank, chosen.least_bytes_per_rank
    return Plan(problem.structure.states, ranks, chosen.name, chosen.partition.grid, *peaks)
