"""The library's calls for any chain on a box."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, TypeVar, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from tandemlab.api.options import SolverOptions, takes
from tandemlab.api.solving import Call
from tandemlab.chain.arrays import Floats, Region, Shape, StateArray
from tandemlab.chain.box import Box
from tandemlab.chain.events import Event, firing
from tandemlab.chain.fields import region_of
from tandemlab.chain.generator import KroneckerGenerator
from tandemlab.chain.local import LocalChain
from tandemlab.chain.masks import has_masked
from tandemlab.chain.reach import Marks, recurrent_states, started_at, steps_towards
from tandemlab.chain.team import Team
from tandemlab.errors import InputError
from tandemlab.solvers.bracket import Outcome
from tandemlab.solvers.fixed_policy import FixedPolicy
from tandemlab.solvers.iteration import iterate
from tandemlab.solvers.job import Job
from tandemlab.solvers.method import EVALUATION, STATIONARY, Method, Workload, solve_by_any_method
from tandemlab.solvers.multilevel.guess import product_form
from tandemlab.solvers.multilevel.weights import new_weights
from tandemlab.solvers.stationary import stationary_vector

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class AverageReward:
    """The long-run reward per unit of time, which lies within `gain_bounds`.

    The `bias` h solves gain = reward + Q h, with h = 0 in the first state. With a `start` it is 0 there, and
    NaN in the states that are never reached.
    """

    gain: float
    gain_bounds: tuple[float, float]
    cycles: int
    bias: StateArray = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        return {"gain": self.gain, "gain_bounds": list(self.gain_bounds), "cycles": self.cycles}


def _events(generator: KroneckerGenerator) -> list[Event]:
    if not isinstance(generator, KroneckerGenerator):
        raise InputError(f"this needs a KroneckerGenerator, such as line.generator(price), not {generator!r}")
    return firing(generator.events, generator.box)


def _state(start: Sequence[int], shape: Shape) -> Shape:
    state = np.atleast_1d(np.asarray(start, dtype=object))
    whole = state.shape == (len(shape),) and all(isinstance(k, Integral) for k in state)
    if has_masked(start) or not whole or not all(0 <= k < n for k, n in zip(state, shape, strict=True)):
        raise InputError(f"start = {start!r}: must be a state, with a whole number on each axis of {shape}")
    return tuple(map(int, state))


def _solve_chain(
    generator: KroneckerGenerator,
    start: Sequence[int] | None,
    workload: Workload,
    job: Job,
    task: str,
    work: Callable[[LocalChain, Marks | None, bool], tuple[T, Floats]],
    precise: Callable[[T], bool] = lambda answer: True,
) -> tuple[T, StateArray]:
    """`work` takes a rank's chain, the states that `start` reaches, and whether to eliminate."""
    events, shape = _events(generator), generator.box
    shifts = [event.shift for event in events]
    # Diagonals; the search for closed classes; and coarse levels that halve only one axis at a time.
    fields = sum(event.diagonal is not None for event in events) + (1 + len(events) / 8) + (len(events) + 5)
    if start is not None:
        start = _state(start, shape)
        returns = steps_towards(start, shape)
        shifts, fields = shifts + returns, fields + 2 * len(returns)

    def solve(method: Method) -> tuple[T, StateArray]:
        def on_team(team: Team) -> tuple[T, tuple[Region, Floats]]:
            box = Box(method.partition, team)
            chain, reached = LocalChain.of(events, box), None
            if start is not None:
                chain, reached = started_at(chain, start)
            answer, vector = work(chain, reached, method.direct)
            return answer, (box.region, box.owned(vector))

        solved = job.team.delegate(method.partition.ranks, on_team)
        answer = cast(T, job.team.broadcast(solved[0] if solved else None))
        return answer, job.state_array(shape, solved[1] if solved else None)

    return solve_by_any_method(
        shape, shifts, workload, job, task, solve, fields=fields, precise=lambda both: precise(both[0])
    )


@takes(SolverOptions)
def stationary(
    generator: KroneckerGenerator,
    *,
    start: Sequence[int] | None = None,
    **options: Unpack[SolverOptions],
) -> StateArray:
    """The stationary distribution, with the box's shape. Each probability is right to about `tol` of itself.

    Transient states get 0, and so do states less likely than 1e-250. Several closed classes are refused,
    unless only one can be reached from the state `start`.

    >>> from tandemlab import KroneckerGenerator
    >>> queue = KroneckerGenerator((3,), [Event(1.0, (1,)), Event(2.0, (-1,))])
    >>> (7 * np.asarray(stationary(queue))).round(9).tolist()
    [4.0, 2.0, 1.0]
    """
    with Call(options).job() as job:

        def work(chain: LocalChain, reached: Marks | None, direct: bool) -> tuple[None, Floats]:
            return None, stationary_vector(chain, job, task="stationary", direct=direct, walls=True)

        return _solve_chain(generator, start, STATIONARY, job, "stationary", work)[1]


def _reward_vector(
    reward: ArrayLike | Callable[[Region], ArrayLike], box: Box, reached: Marks | None
) -> Floats:
    vector = box.vector()
    try:
        box.owned(vector)[...] = region_of(reward, box.shape, box.region)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the reward must be numbers that broadcast to the box {box.shape}: {error}"
        ) from error
    if reached is not None:
        vector[~reached] = 0
    if not np.isfinite(vector).all():
        raise InputError("the reward must be finite, and not masked, in every state")
    return vector


@takes(SolverOptions)
def average_reward(
    generator: KroneckerGenerator,
    reward: ArrayLike | Callable[[Region], ArrayLike],
    *,
    start: Sequence[int] | None = None,
    **options: Unpack[SolverOptions],
) -> AverageReward:
    """The long-run average of a reward rate, with a bracket of relative width `tol`.

    `reward` is a dense or sparse array that is flat or broadcasts to the box's shape, or a function from a
    tuple of slices to that part. With `start`, only the states that it reaches count.

    >>> from tandemlab import KroneckerGenerator
    >>> queue = KroneckerGenerator((3,), [Event(1.0, (1,)), Event(2.0, (-1,))])
    >>> round(7 * average_reward(queue, [0, 1, 2]).gain, 9)
    4.0
    """
    call = Call(options)
    tol = call.settings.tol
    with call.job() as job:

        def work(chain: LocalChain, reached: Marks | None, direct: bool) -> tuple[Outcome, Floats]:
            box = chain.box
            rewards = box.team.agree(lambda: _reward_vector(reward, box, reached))
            recurrent = recurrent_states(chain)  # refuses several closed classes
            bias, weights = box.vector(), new_weights(box)
            if not direct:
                product_form(chain, weights, recurrent)
            problem = FixedPolicy(chain, rewards)
            outcome = iterate(problem, bias, weights, job, task="average reward", tol=tol, direct=direct)
            if start is not None and reached is not None:
                bias -= box.state_array(bias).at(_state(start, box.shape))
                bias[~reached] = np.nan
            return outcome, bias

        outcome, bias = _solve_chain(
            generator, start, EVALUATION, job, "average reward", work, lambda outcome: outcome.precise
        )
        call.warn(outcome.warnings(tol))
        return AverageReward(outcome.gain, outcome.bounds, job.team.broadcast(job.cycles), bias)
