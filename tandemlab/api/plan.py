"""Sizing a job without running it."""

from __future__ import annotations

import operator

from tandemlab.design.throughput import WANTED, saturated_problem
from tandemlab.errors import InputError
from tandemlab.model.line import Line
from tandemlab.pricing.dynamic.optimum import dynamic_problem
from tandemlab.results.plan import Plan
from tandemlab.solvers.job import Settings
from tandemlab.solvers.memory import node_memory
from tandemlab.solvers.method import plan_method
from tandemlab.solvers.problem import Want

MOST_RANKS = 10_000_000


def plan(line: Line, ranks: int = 1, *, method: str = "auto") -> Plan:
    """The peak memory of the busiest rank in a dynamic `optimize`, or without customers in `throughput`.

    Nothing is allocated.

    Parameters
    ----------
    line
        A `Line` with finite buffers.
    ranks
        The number of MPI processes that would solve it.
    method
        The solve's `method`: "auto", "direct" or "krylov".

    >>> import tandemlab as tl
    >>> customers = tl.Customers(arrival_rate=20, reservation_price=tl.Exponential(500))
    >>> sized = plan(tl.Line(stations=[tl.Station(rate=8, buffer=98)] * 6, customers=customers), ranks=15_625)
    >>> sized.states, sized.process_grid
    (1000000000000, (5, 5, 5, 5, 5, 5))
    """
    if not isinstance(line, Line) or line.unbounded:
        raise InputError(
            "only a line with finite buffers needs a plan; `optimize` solves this model on one process"
        )
    if isinstance(ranks, bool) or not hasattr(ranks, "__index__") or not 1 <= ranks <= MOST_RANKS:
        raise InputError(f"ranks = {ranks!r}: must be a whole number from 1 to {MOST_RANKS:,}")
    ranks = operator.index(ranks)
    problem, want = (
        (dynamic_problem(line), Want.BIAS) if line.customers else (saturated_problem(line), WANTED)
    )
    chosen = plan_method(
        problem, want, method=Settings(method=method).method, ranks=ranks, room=node_memory()
    )
    peaks = chosen.bytes_per_rank, chosen.usual_bytes_per_rank
    return Plan(problem.structure.states, ranks, chosen.name, chosen.partition.grid, *peaks)
