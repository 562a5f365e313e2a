"""The results of a decision process."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tandemlab.chain.arrays import Floats, Region, StateArray
from tandemlab.errors import InputError
from tandemlab.model.process import DecisionProcess, Named
from tandemlab.model.queues import Model
from tandemlab.results.timed import TimedResult
from tandemlab.results.types import Result
from tandemlab.solvers.job import Job


def action_type(process: DecisionProcess) -> np.dtype[Any]:
    """The smallest that numbers every action. It has a sign, so that differences of actions do not wrap."""
    return np.min_scalar_type(-max(map(len, process.decisions.values()), default=1) - 1)


class Actions(Named[StateArray]):
    """By decision, its action in every state. `stacked` has them all, with a first axis for the decision."""

    def __init__(self, process: DecisionProcess, stacked: StateArray | None) -> None:
        self._process, self.stacked = process, stacked
        super().__init__((name, self._part(place)) for place, name in enumerate(process.decisions))

    @classmethod
    def of(cls, process: DecisionProcess, job: Job, part: tuple[Region, NDArray[Any]] | None) -> Actions:
        """From this rank's part; idle ranks have none."""
        count, axes = len(process.decisions), len(process.box)
        idle = (slice(0, count), *[slice(0, 0)] * axes), np.empty((count, *[0] * axes), action_type(process))
        return cls(process, job.state_array((count, *process.box), part or idle) if count else None)

    def _part(self, place: int) -> StateArray:
        stacked = self.stacked
        if stacked is None or stacked.shape != (len(self._process.decisions), *self._process.box):
            raise InputError("this is not a whole result: it lacks the actions of its decisions")
        return StateArray(stacked.shape[1:], stacked.region[1:], stacked.local[place], stacked.comm)

    def __reduce__(self) -> tuple[Any, ...]:
        return Actions, (self._process, self.stacked)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ProcessResult(Result):
    """A result with an action for every decision and state. Actions count from 0, in the order given."""

    model: DecisionProcess = field(metadata={"reported": False})
    actions: Actions = field(metadata={"reported": False})

    def arrays(self) -> dict[str, StateArray]:
        """Those of `bias`, `values` and `stationary` that this result has, and all `actions` as one array."""
        return super().arrays() | ({} if self.actions.stacked is None else {"actions": self.actions.stacked})

    @classmethod
    def _from_arrays(cls, model: Model, arrays: Mapping[str, Any]) -> Mapping[str, Any]:
        if not isinstance(model, DecisionProcess):
            raise InputError(f"this is not a valid {cls.__name__}: its model is no DecisionProcess")
        return {**arrays, "actions": Actions(model, arrays.get("actions"))}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ProcessOptimum(ProcessResult):
    """The best `actions` in the long run. No policy earns more than `gain_bounds[1]` per unit of time, and
    this one earns at least `gain_bounds[0]`. The `bias` is the certificate from which both follow.

    It is 0 in the first state. With a `start` it is 0 there, and NaN in the states that no actions reach.
    Where the `stage` is "closed class", it is NaN in the states that every policy leaves for good.
    """

    gain: float
    gain_bounds: tuple[float, float]
    start: tuple[int, ...] | None
    iterations: int
    bias: StateArray = field(metadata={"reported": False})


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ProcessEvaluation(ProcessResult):
    """What the given `actions` earn per unit of time: the `gain`, within `gain_bounds`. For the `bias` see
    `AverageReward`. `stationary` is the long-run law, and `means` has its mean on each axis.

    `cut_probabilities` has for each axis the probability of its last value, or with longer steps of as many
    values as the longest step up. Where the box cuts off an unbounded queue, that should be tiny.
    """

    gain: float
    gain_bounds: tuple[float, float]
    start: tuple[int, ...] | None
    means: tuple[float, ...]
    cut_probabilities: tuple[float, ...]
    stationary: StateArray = field(metadata={"reported": False})
    bias: StateArray = field(metadata={"reported": False})
    _marginals: tuple[Floats, ...] | None = field(default=None, metadata={"reported": False})

    @property
    def marginals(self) -> tuple[Floats, ...]:
        """For each axis, the probability of each of its values."""
        if self._marginals is not None:
            return self._marginals
        law, axes = np.asarray(self.stationary), range(self.stationary.ndim)
        return tuple(law.sum(axis=tuple(other for other in axes if other != axis)) for axis in axes)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ProcessValue(ProcessResult, TimedResult):
    """What a process earns under a `discount` or until a `horizon`: its `value` from `start`, within
    `value_bounds`. `values` has that from every state, each right to half the width of that bracket.

    `actions` are the best if the result is `optimal`, and else the given ones. They and the `values` are
    those at time 0, and `at` gives them at any other.
    """
