"""The results of a discount or a horizon: expected earnings from a start, and from every state."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

from tandemlab.chain.arrays import Shape, StateArray
from tandemlab.errors import InputError
from tandemlab.inputs.values import number
from tandemlab.model.queues import Model
from tandemlab.results.types import PolicyResult, Price, Result, statistics
from tandemlab.solvers.criterion import Criterion
from tandemlab.solvers.job import Job

if TYPE_CHECKING:
    from tandemlab.solvers.values import Valued


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TimedResult(Result):
    """`value` is the expected earnings from `start`: each weighted by exp(−`discount` × its time), or all
    until the `horizon`. It lies in `value_bounds`, which are checked where they are not `proved`.

    `values` has the earnings from every state, each right to half the width of that bracket. They are the
    greatest possible if the result is `optimal`, and otherwise those of the policy that was given.
    """

    value: float
    value_bounds: tuple[float, float]
    proved: bool
    discount: float | None
    horizon: float | None
    start: tuple[int, ...]
    optimal: bool
    tol: float
    iterations: int
    values: StateArray = field(metadata={"reported": False})

    _SHOWN: ClassVar[tuple[str, ...]] = ("value", "discount", "horizon", "states")
    _solve_again: ClassVar[Callable[[Any, float], Any]]
    """For a result and another horizon. The solves lie above this package, and `api` sets it."""

    def at(self, time: float) -> Self:
        """The result from this time on: its `values`, and its `actions` or `policy`, are those at that time.

        With a horizon this is a new solve, for the time that is left. Under MPI all ranks must ask.

        Parameters
        ----------
        time
            From 0 up to the horizon. With a discount, all times are alike.
        """
        moment = number("time", time, 0)
        if self.horizon is None or moment == 0:
            return self
        if moment > self.horizon:
            raise InputError(f"time = {moment:g}: must be from 0 up to the horizon, {self.horizon:g}")
        return cast(Self, TimedResult._solve_again(self, self.horizon - moment))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LineValue(TimedResult, PolicyResult):
    """What a line earns under a `discount` or until a `horizon`: its `value`, within `value_bounds`.

    `policy` holds the best prices if the result is `optimal`, and else the given ones, of which `price` is
    the static one. `values` has the earnings from every state, and is NaN in impossible cells. Both are those
    at time 0, and `at` gives them at any other. `start` has each station's occupancy.
    """

    price: Price | None = None


def timed_keys(found: Valued, criterion: Criterion, job: Job, model: Model, shape: Shape) -> dict[str, Any]:
    """Collective: the fields of a `TimedResult`, but for `optimal`."""
    return {
        "value": found.value,
        "value_bounds": found.bounds,
        "proved": found.proved,
        "discount": criterion.discount,
        "horizon": criterion.horizon,
        "start": criterion.state(shape),
        "tol": job.settings.tol,
        "iterations": found.steps,
        "values": found.values,
        "warnings": found.warnings,
        **statistics(job, model, found.values.size, found.method),
    }
