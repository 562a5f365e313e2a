"""A model solved at every point of a grid."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any, Unpack

from tandemlab.api.options import Options, takes
from tandemlab.api.plot import plot
from tandemlab.api.solving import Call
from tandemlab.design.sweep import Point, Sweep, SweepResult, solve_points
from tandemlab.errors import InputError, Stopped, StorageError
from tandemlab.inputs.values import check_unmasked, refuse
from tandemlab.model.queues import Model, check_model
from tandemlab.reports.layout import counted
from tandemlab.reports.sweep_report import describe_sweep, where
from tandemlab.results.display import table_of
from tandemlab.solvers.job import Job, Progress, Tally
from tandemlab.solvers.journal import Journal
from tandemlab.storage import sweep_folder as stored
from tandemlab.storage.files import on_first_rank, shown, writing


@takes(Options)
def sweep(
    model: Model,
    vary: Mapping[str, Any] | Iterable[str],
    *,
    policy: str | None = None,
    price: object = None,
    compare: bool = False,
    rule: bool = False,
    task: tuple[int, int] | None = None,
    **options: Unpack[Options],
) -> SweepResult:
    """`compare` at every point of a grid; or `optimize` for one `policy`; or `evaluate` at a `price`.

    A point that fails has an `error`, and does not stop the others. With `out`, each point is kept as it
    comes. For a line without customers, each point is its `throughput`.

    Parameters
    ----------
    model
        The model that each point changes.
    vary
        The values of each path, as in {"stations.1.buffer": range(40)} or ["stations.1.buffer=0:39"]. A path
        is as for `Line.replace`, or is "price". The last path changes fastest.
    policy
        The one policy to optimize: "dynamic", "static", "simple" or "rule". For one station whose
        `service_scv` is varied or is not 1, the default is "static" rather than a comparison.
    price
        The static price to evaluate, for all classes or one for each.
    compare
        Whether each point is a comparison in any case. `price` is then today's.
    rule
        As `compare`, and also adds a price card.
    task
        (i, n) solves only the i-th of n shares of the points, with i from 1. Needs `out`.

    >>> import tandemlab as tl
    >>> demand = {"arrival_rate": 2, "reservation_price": {"distribution": "uniform", "low": 0, "high": 10}}
    >>> queue = tl.Line(stations={"rate": 1, "buffer": 0}, customers=demand)
    >>> rows = sweep(queue, {"stations.1.buffer": [0, 2]}, price=5).rows
    >>> [(row["stations.1.buffer"], round(row["blocking_probability"], 9)) for row in rows]
    [(0, 0.5), (2, 0.25)]
    """
    check_model(model)
    check_unmasked("vary", vary)
    call, grid = Call(options), Sweep.of(model, vary, policy, price, compare=bool(compare), rule=bool(rule))
    indices = _share(len(grid), task, call.out)
    points: dict[int, Point] = {}
    if (out := call.out) is None:
        _solve(call, grid, indices, points)
    else:
        with stored.claimed_for(out, grid, call.settings.tol, call.team, task, force=call.force):
            points |= on_first_rank(call.team, lambda: stored.resumed_points(out, grid, indices))
            try:
                _solve(call, grid, indices, points)
                if task is None:
                    on_first_rank(call.team, lambda: _gather(out, SweepResult(grid, points)))
            except StorageError as error:
                error.result = SweepResult(grid, points) if points else None
                raise
    result = SweepResult(grid, points)
    call.warn(point_warnings(result))
    call.warn(filter(None, [failures(result)]))
    return result


def point_warnings(result: SweepResult) -> list[str]:
    return [f"at {where(point)}: {text}" for point in result.points for text in point.get("warnings", ())]


def failures(result: SweepResult) -> str | None:
    """A sentence on the points that failed, if any did."""
    if not (failed := [point for point in result.points if "error" in point]):
        return None
    count = f"{len(failed):,} of {counted(len(result.points), 'point')}"
    return f"{count} failed, the first at {where(failed[0])}: {failed[0]['error']}"


@table_of.register
def _sweep_table(result: SweepResult) -> str:
    return describe_sweep(result)


def _share(points: int, task: Any, out: Path | None) -> range:
    if task is None:
        return range(points)
    pair = isinstance(task, tuple | list) and len(task) == 2 and all(isinstance(k, Integral) for k in task)
    if not pair or not 1 <= task[0] <= task[1]:
        refuse("task", task, "must be (i, n) with i from 1 to n, such as (3, 10)")
    if out is None:
        raise InputError("task needs `out`, a folder where the tasks leave their points")
    return range(points)[task[0] - 1 :: task[1]]


def _solve(call: Call, grid: Sweep, indices: Sequence[int], points: dict[int, Point]) -> None:
    """Add the missing points, and keep each as it comes."""
    missing = [index for index in indices if index not in points]

    def report(step: Progress) -> None:
        if opened.progress and opened.team.rank == 0:
            opened.progress(replace(step, points_done=len(points), points=len(indices)))

    with call.job() as opened, suppress(Stopped):
        job = replace(opened, progress=report)
        between_points = Progress("sweep", 0, 0, 0.0, call.settings.tol)
        report(between_points)
        for batch in solve_points(grid, missing, job, partial(_large_job, call, grid, job)):
            points |= batch
            if call.out:
                on_first_rank(job.team, partial(stored.write_points, call.out, batch))
            report(between_points)
            if job.team.max(bool(call.reason_to_stop())):
                break
    if call.out and len(points) < len(indices):
        raise call.stopped(f"{len(points):,} of {counted(len(indices), 'point')} kept in {shown(call.out)}")


@contextmanager
def _large_job(call: Call, grid: Sweep, job: Job, index: int, model: Model) -> Iterator[Job]:
    if call.out is None:
        yield replace(job, journal=Journal(), tally=Tally())
        return
    folder = stored.work_folder(call.out, index)

    def make() -> None:
        with writing(folder):
            folder.mkdir(exist_ok=True)

    on_first_rank(call.team, make)
    request = {"command": "sweep", "policy": grid.policy, **vars(call.settings)}
    yield call.resumable(job, folder, model, request, force=True)[0]


def _gather(out: Path, result: SweepResult) -> None:
    stored.write_sweep_table(out, result.points)
    if any("error" not in point for point in result.points):
        plot(result, out=out)
