"""What a decision process earns under given actions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from tandemlab.chain.arrays import Floats, Region, extent
from tandemlab.chain.box import Box
from tandemlab.chain.events import is_stored_by_state
from tandemlab.chain.structure import Structure
from tandemlab.control.actions import Activity, Pace, Terms
from tandemlab.control.bellman import ProcessBellman
from tandemlab.control.chains import NO_BIAS, GeneralChain, chain_problem, pin_bias
from tandemlab.control.policy import Chosen, Following, GivenActions
from tandemlab.control.problems import mode_axes, process_problem
from tandemlab.model.process import DecisionProcess
from tandemlab.results.processes import Actions, ProcessEvaluation, ProcessValue, action_type
from tandemlab.results.timed import timed_keys
from tandemlab.results.types import statistics
from tandemlab.solvers.criterion import Criterion
from tandemlab.solvers.iterate import BIAS, LAW, Iterate
from tandemlab.solvers.job import Job
from tandemlab.solvers.problem import Problem, Want
from tandemlab.solvers.solve import Part, solve
from tandemlab.solvers.stages import Stage
from tandemlab.solvers.values import solve_values

TASK = "given actions"


def process_evaluation(
    process: DecisionProcess, given: GivenActions, criterion: Criterion, job: Job
) -> ProcessEvaluation | ProcessValue:
    """Collective."""
    evaluation = _Evaluation(process, given)
    if criterion.is_long_run:
        return evaluation.in_the_long_run(criterion, job)
    found = solve_values(
        evaluation.problem, criterion, job, lambda operator, _: evaluation.actions(operator.box)
    )
    keys = timed_keys(found, criterion, job, process, process.box)
    return ProcessValue(actions=Actions.of(process, job, found.policy), optimal=False, **keys)


class _Evaluation:
    """Each rank reads the actions once, for its own region."""

    def __init__(self, process: DecisionProcess, given: GivenActions) -> None:
        self._process, self._given, self._terms = process, given, Terms.of(process)
        self._chosen: Chosen = []
        self._following = Following(self._terms, lambda region: self._chosen)

    def _read(self, box: Box, inputs: Mapping[str, Floats]) -> None:
        self._chosen = box.team.agree(lambda: self._given.read(box.region, inputs))

    def actions(self, box: Box) -> NDArray[Any]:
        whole = [np.broadcast_to(chosen, extent(box.region)) for chosen in self._chosen]
        return np.array(whole, action_type(self._process), ndmin=box.axes + 1)

    def problem(self, criterion: Criterion) -> Problem:
        """As a process with nothing to decide."""
        moves = {event: Pace(event.rate, 0.0) for event in self._following.events()}
        terms = Terms(
            self._terms.shape, Activity("the process", moves, rewards=(self._following.reward,)), {}
        )

        def opened(iterate: Iterate, inputs: Mapping[str, Floats]) -> ProcessBellman:
            self._read(iterate.box, inputs)
            return ProcessBellman(terms, criterion, iterate.box)

        problem = process_problem(terms, criterion, TASK)
        structure = replace(problem.structure, late=mode_axes(self._terms))
        return replace(
            problem, structure=structure, open=opened, inputs=self._given.spread, smaller=lambda: None
        )

    def in_the_long_run(self, criterion: Criterion, job: Job) -> ProcessEvaluation:
        process, events, start = self._process, self._following.events(), criterion.start

        def opened(box: Box, inputs: Mapping[str, Floats]) -> GeneralChain:
            self._read(box, inputs)
            chain = GeneralChain(events, partial(self._following.reward, box.region), start, box)
            chain.switches = bool(process.decisions)
            chain.rewards  # noqa: B018  (a reward that is refused is refused before the law is sought)
            return chain

        def read(part: Part) -> tuple[int, tuple[Floats, ...]]:
            box, law = part.iterate.box, part.iterate.box.owned(part.iterate.law)
            missing = pin_bias(part, cast(GeneralChain, part.operator).reached, start)
            return missing, tuple(box.marginals(law, (axis,)) for axis in range(box.axes))

        structure = Structure(process.box, [event.shift for event in events], late=mode_axes(self._terms))
        problem = chain_problem(TASK, structure, sum(map(is_stored_by_state, events)), start, opened)
        solution = solve(
            replace(problem, inputs=self._given.spread), job, want=Want.LAW | Want.BIAS, read=read
        )
        outcome, (unusable, marginals) = solution.proved, solution.answer
        policy: tuple[Region, NDArray[Any]] | None = None
        if part := solution.part:
            policy = (
                (slice(0, len(process.decisions)), *part.iterate.box.region),
                self.actions(part.iterate.box),
            )
        longest = (
            np.reshape(structure.shifts, (-1, len(process.box))).max(axis=0, initial=1).astype(int).tolist()
        )
        no_bias = (NO_BIAS.format(f"{unusable:,}"),) * (solution.stage is Stage.CLOSED_CLASS)
        return ProcessEvaluation(
            gain=outcome.gain,
            gain_bounds=outcome.bounds,
            start=start,
            means=tuple(float(law @ np.arange(len(law))) for law in marginals),
            cut_probabilities=tuple(
                min(float(law[-step:].sum()), 1.0) for law, step in zip(marginals, longest, strict=True)
            ),
            stationary=solution.arrays[LAW],
            bias=solution.arrays[BIAS],
            actions=Actions.of(process, job, policy),
            _marginals=marginals,
            warnings=outcome.warnings(job.settings.tol) + no_bias,
            **statistics(job, process, process.states, solution.method),
        )
