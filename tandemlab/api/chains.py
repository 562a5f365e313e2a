"""The library's calls for any chain on a box."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from tandemlab.api.options import SolverOptions, Stoppable, takes
from tandemlab.api.solving import Call
from tandemlab.chain.arrays import Floats, Region, Shape, StateArray
from tandemlab.chain.box import Box
from tandemlab.chain.events import earnings, earns, firing, is_stored_by_state
from tandemlab.chain.fields import region_of
from tandemlab.chain.generator import KroneckerGenerator
from tandemlab.chain.reach import Marks
from tandemlab.chain.structure import checked_state
from tandemlab.chain.team import Team
from tandemlab.chain.values import kept_reward, read, terms_of
from tandemlab.control.chains import NO_BIAS, GeneralChain, chain_problem, pin_bias
from tandemlab.errors import InputError, Stopped
from tandemlab.solvers.fixed_policy import FixedPolicy
from tandemlab.solvers.iterate import BIAS, LAW, Iterate
from tandemlab.solvers.job import Job
from tandemlab.solvers.journal import CARRY_ON, STOP, Journal, Snapshot
from tandemlab.solvers.problem import Problem, Want
from tandemlab.solvers.solve import Part, solve
from tandemlab.solvers.stages import Stage

Values = ArrayLike | Callable[[Region], ArrayLike]


@dataclass(frozen=True, eq=False)
class AverageReward:
    """The long-run reward per unit of time, which lies within `gain_bounds`.

    The `bias` h solves gain = reward + Q h, with h = 0 in the first state. With a `start` it is 0 there, and
    NaN in the states that are never reached. Where the `stage` is "closed class", it is NaN in all transient
    states, and 0 in the first of the others.
    """

    gain: float
    gain_bounds: tuple[float, float]
    cycles: int
    bias: StateArray = field(repr=False)
    stage: str | None = None

    def to_dict(self) -> dict[str, Any]:
        bounds = list(self.gain_bounds)
        return {"gain": self.gain, "gain_bounds": bounds, "cycles": self.cycles, "stage": self.stage}


def box_of(generator: KroneckerGenerator) -> Shape:
    if not isinstance(generator, KroneckerGenerator):
        raise InputError(f"this needs a KroneckerGenerator, such as line.generator(price), not {generator!r}")
    return generator.box


def _problem(generator: KroneckerGenerator, task: str, start: Shape | None, reward: Any = 0) -> Problem:
    events, shape = firing(generator.events, generator.box), generator.box

    def own_reward(box: Box, counted: Marks) -> Floats:
        terms = (
            terms_of(kept_reward(reward, "the reward"), shape, "the reward")
            if isinstance(reward, Mapping)
            else [reward]
        )
        terms += [earnings(event, shape) for event in events if earns(event)]
        total = reduce(
            np.add,
            (np.asarray(read(term, shape, box.region, "the reward"), float) for term in terms or [0.0]),
        )
        if not (np.isfinite(total) | ~counted).all():
            raise InputError("the reward must be finite, and not masked, in every state")
        return total

    def opened(box: Box, _: object) -> GeneralChain:
        return GeneralChain(events, partial(own_reward, box), start, box)

    return chain_problem(
        task, generator._structure, sum(map(is_stored_by_state, generator.events)), start, opened
    )


@takes(SolverOptions)
def stationary(
    generator: KroneckerGenerator,
    *,
    start: Sequence[int] | None = None,
    **options: Unpack[SolverOptions],
) -> StateArray:
    """The stationary distribution, with the box's shape. Each probability is right to about `tol` of itself.

    Transient states get 0, and so do states less likely than 1e-250.

    Parameters
    ----------
    generator
        The chain, as a `KroneckerGenerator` such as `line.generator(price)`.
    start
        A state, with a whole number on each axis. Only the states that it reaches count. Several closed
        classes are refused, unless this reaches only one.

    >>> from tandemlab import Event, KroneckerGenerator
    >>> queue = KroneckerGenerator((3,), [Event(1.0, (1,)), Event(2.0, (-1,))])
    >>> (7 * np.asarray(stationary(queue))).round(9).tolist()
    [4.0, 2.0, 1.0]
    """
    call, shape = Call(options), box_of(generator)
    problem = _problem(generator, "stationary", None if start is None else checked_state(start, shape))
    with call.job() as job:
        return solve(problem, job, want=Want.LAW).arrays[LAW]


@takes(Stoppable)
def average_reward(
    generator: KroneckerGenerator,
    reward: Values | Mapping[int, ArrayLike],
    *,
    start: Sequence[int] | None = None,
    guess: Values | StateArray | None = None,
    **options: Unpack[Stoppable],
) -> AverageReward:
    """The long-run average of a reward rate, with a bracket of relative width `tol`.

    Parameters
    ----------
    generator
        The chain, as a `KroneckerGenerator` such as `line.generator(price)`.
    reward
        The reward per unit of time in each state: a dense or sparse array that is flat or broadcasts to the
        box's shape, a function from a tuple of slices to that part, or {axis: a number for each value on that
        axis}, which add up. The rewards of the generator's events are added.
    start
        A state, with a whole number on each axis. Only the states that it reaches count. Several closed
        classes are refused, unless this reaches only one.
    guess
        A bias to start from, given as `reward` is or as an earlier result's `bias`. NaN counts as 0.

    >>> from tandemlab import Event, KroneckerGenerator
    >>> queue = KroneckerGenerator((3,), [Event(1.0, (1,)), Event(2.0, (-1,))])
    >>> round(7 * average_reward(queue, [0, 1, 2]).gain, 9)
    4.0
    """
    call, shape = Call(options, needs_folder=False), box_of(generator)
    state = None if start is None else checked_state(start, shape)
    problem = _problem(generator, "average reward", state, reward)

    def pinned(part: Part) -> int:
        return pin_bias(part, cast(GeneralChain, part.operator).reached, state)

    with call.job() as opened:
        job, stopping = call.stoppable(opened, None if guess is None else problem.task)
        keeper = _Stopper(call, stopping)
        if options.get("time_limit") is not None or options.get("stop") is not None:
            job = replace(job, journal=Journal(keeper))
        try:
            solution = solve(_guessing(problem, guess), job, read=pinned)
        except Stopped as stop:
            raise keeper.error(stop, job, shape) from None
        outcome, unusable = solution.proved, solution.answer
        call.warn(outcome.warnings(call.settings.tol))
        if solution.stage is Stage.CLOSED_CLASS:
            call.warn([NO_BIAS.format(f"{unusable:,}")])
        cycles = job.team.broadcast(job.tally.cycles)
        return AverageReward(outcome.gain, outcome.bounds, cycles, solution.arrays[BIAS], str(solution.stage))


def _guessing(problem: Problem, guess: Values | StateArray | None) -> Problem:
    """The problem whose iterate begins with this bias, and with 0 where that is missing."""
    if guess is None:
        return problem
    shape = problem.structure.shape
    spread = {"guess": guess} if isinstance(guess, StateArray) and guess.comm is not None else {}
    if spread and spread["guess"].shape != shape:
        raise InputError(f"the guess has shape {spread['guess'].shape}, but the box is {shape}")

    def own(box: Box, inputs: Mapping[str, Floats]) -> Floats:
        try:
            values = inputs["guess"] if spread else region_of(guess, shape, box.region)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the guess must be a bias that broadcasts to the box {shape}: {error}"
            ) from error
        if np.isinf(values).any():
            raise InputError("the guess must not be infinite in any state")
        vector = box.vector()
        np.copyto(box.owned(vector), values, where=~np.isnan(values))
        return vector

    def opened(iterate: Iterate, inputs: Mapping[str, Floats]) -> FixedPolicy:
        box = iterate.box
        bias = iterate.vectors[BIAS] = box.team.agree(lambda: own(box, inputs))
        bias -= box.first_entry(bias)
        policy = cast(FixedPolicy, problem.open(iterate, inputs))
        least, most = box.range(policy.rewards)
        if least == most:
            bias.fill(0)  # which is exact, where steps from a guess would only approach it
        return policy

    return replace(problem, open=opened, inputs=spread)


class _Stopper:
    """A keeper with no folder. It holds the bias at which the solve stopped."""

    def __init__(self, call: Call, stopping: Callable[[], object]) -> None:
        self._call, self._stopping = call, stopping
        self._part: tuple[Region, Floats] | None = None

    def request(self) -> int:
        return STOP if self._stopping() else CARRY_ON

    def save(self, team: Team, snapshot: Snapshot) -> None:
        self._part = snapshot.arrays[BIAS].region, snapshot.arrays[BIAS].local

    def restore(self) -> None:
        return None

    def error(self, stop: Stopped, job: Job, shape: Shape) -> Stopped:
        assert stop.gain_bounds
        low, high = stop.gain_bounds
        error = self._call.stopped(
            f"the gain in [{low:.12g}, {high:.12g}]", "`guess=error.bias` goes on from here."
        )
        error.gain_bounds, error.bias = stop.gain_bounds, job.state_array(shape, self._part)
        return error
