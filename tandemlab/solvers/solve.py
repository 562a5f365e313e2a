"""The one way to solve a problem on a box: plan, find a start, iterate, and share the answer."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from tandemlab import _kernels
from tandemlab.chain.arrays import Floats, StateArray, blocks
from tandemlab.chain.box import Box
from tandemlab.chain.partition import useful_ranks
from tandemlab.chain.reach import Marks
from tandemlab.chain.redistribution import fetched
from tandemlab.errors import ConvergenceError, InputError
from tandemlab.frozen import frozen
from tandemlab.solvers import stages
from tandemlab.solvers.bracket import Outcome
from tandemlab.solvers.fixed_policy import FixedPolicy
from tandemlab.solvers.iterate import BIAS, FIRST_LAW, LAW, WEIGHTS, Iterate
from tandemlab.solvers.job import Job
from tandemlab.solvers.method import Method, choose_method, eliminates, plan_method
from tandemlab.solvers.multilevel.guess import product_form
from tandemlab.solvers.multilevel.weights import as_weights, new_weights
from tandemlab.solvers.problem import Operator, Problem, Unichain, Want
from tandemlab.solvers.stages import Stage
from tandemlab.solvers.start import Start
from tandemlab.solvers.stationary import ROUND_OFF
from tandemlab.solvers.watch import Watch

Enough = Callable[[float, float], bool]

# A smaller problem differs from the real one by more than this anyway.
START_TOL = 1e-2
# Two ways to one number, such as the gain from the law and from the bias, agree to this many tolerances.
SLACK = 10


@frozen
class Part:
    """One rank's part of a solved problem. `proof` is None unless a bias was found."""

    operator: Operator
    watch: Watch
    method: Method
    stage: Stage | None
    proof: stages.Proof | None

    @property
    def iterate(self) -> Iterate:
        return self.watch.iterate

    @property
    def outcome(self) -> Outcome | None:
        return self.proof.outcome if self.proof else None


@frozen
class Solution:
    """It is the same on every rank, but for the `part`, which is None on a rank that had none."""

    method: str
    stage: Stage | None
    """None if nothing was sought."""
    outcome: Outcome | None
    answer: Any
    arrays: dict[str, StateArray]
    """The iterate's vectors, by their names."""
    part: Part | None

    @property
    def proved(self) -> Outcome:
        assert self.outcome
        return self.outcome

    @property
    def start(self) -> Start:
        """For a similar problem. It keeps no other memory of this solve."""
        return Start(self.arrays[BIAS], self.arrays[WEIGHTS])


class _Request(NamedTuple):
    want: Want = Want.BIAS
    start: Start | None = None
    enough: Enough = lambda low, high: False
    read: Callable[[Part], Any] = lambda part: None
    certify: bool = False
    fallback: Method | None = None


def solve(
    problem: Problem,
    job: Job,
    start: Start | None = None,
    *,
    want: Want = Want.BIAS,
    enough: Enough = lambda low, high: False,
    read: Callable[[Part], Any] = lambda part: None,
) -> Solution:
    """Collective: solve to the job's tolerance, or until the bracket is `enough`.

    `read` is collective over the ranks that have a part. What it returns on the first is the `answer` on all.
    """
    start = start if start and start.suits(problem.structure) else None
    method = choose_method(problem.beside(Start.VECTORS) if start else problem, want, job)
    request = _Request(want, start, enough, read, certify=True, fallback=method.fallback)
    if method.fallback and job.journal.under_way(problem.task).eliminating:
        method = method.fallback

    def precise(found: Solution) -> bool:
        """A gain on the closed class will do, unless elimination may add the rest of the bias at once."""
        if found.stage is Stage.CLOSED_CLASS and eliminates(problem.structure, Want.LAW):
            return False
        if found.outcome is None or found.outcome.precise:
            return True
        # Only a stationary law can tell a gain from 0 where round-off hides it.
        has_law = job.team.broadcast(found.part and isinstance(found.part.operator, Unichain))
        return found.outcome.gain == 0 and not has_law

    solution = stages.by_any_method(method, lambda by: _attempt(problem, job, by, request), precise)
    if solution.stage:
        job.tally.stages.add(solution.stage)
    return solution


def _attempt(problem: Problem, job: Job, method: Method, request: _Request) -> Solution:
    """By this method and no other."""
    if Want.CHECK in request.want and not method.direct:
        request = request._replace(want=request.want | Want.BIAS)
    team, members = job.team, job.team.first(method.partition.ranks)
    box = Box(method.partition, members) if members else None
    iterate = _first_iterate(problem, job, box, request)
    inputs = {
        name: fetched(array, box.region if box else None, team) for name, array in problem.inputs.items()
    }

    def work(_: object) -> tuple[Part, Any]:
        assert iterate
        under_way = job.journal.under_way(problem.task)._replace(eliminating=method is request.fallback)
        watch = Watch(job, problem.task, iterate, under_way, request.enough)
        operator = problem.open(iterate, cast(dict[str, Floats], inputs))
        inputs.clear()
        part = _solve_part(operator, watch, method, request, problem.general)
        return part, request.read(part)

    part, answer = team.delegate(method.partition.ranks, work) or (None, None)
    own = part.iterate.arrays() if part else {}
    shared: Any = team.broadcast(part and (part.stage, part.outcome, answer, list(own)))
    stage, outcome, answer, names = shared
    arrays = {
        name: job.state_array(problem.structure.shape, (own[name].region, own[name].local) if own else None)
        for name in names
    }
    return Solution(method.name, stage, outcome, answer, arrays, part)


def _first_iterate(problem: Problem, job: Job, box: Box | None, request: _Request) -> Iterate | None:
    """What is sought comes from a checkpoint, or else from the start, or else from a smaller problem."""
    saved, start = job.journal.saved_arrays(problem.task) if box else {}, request.start
    sought = [LAW, FIRST_LAW] if Want.LAW in request.want else []
    if Want.BIAS in request.want:
        sought += [BIAS, WEIGHTS]
        if job.team.broadcast(BIAS in saved and saved[BIAS].shape == problem.structure.shape):
            start = None
        elif start is None and (smaller := problem.smaller()):
            start = _solved_roughly(smaller, job)
    iterate = start.carried_to(box, job.team) if start else None
    if box:
        iterate = iterate or Iterate(box)
        iterate.restore(saved, sought)
    return iterate


def _solved_roughly(problem: Problem, job: Job) -> Start | None:
    """None if that fails, which says nothing of the real problem."""
    name = "direct" if job.settings.method == "direct" else "auto"
    ranks = useful_ranks(problem.structure.shape, job.team.size)
    method = plan_method(problem, Want.BIAS, method=name, ranks=ranks)
    try:
        return _attempt(problem, job.with_settings(tol=START_TOL), method, _Request()).start
    except (ConvergenceError, InputError):
        return None


def _solve_part(operator: Operator, watch: Watch, method: Method, request: _Request, general: bool) -> Part:
    """Find the law, and then the bias, as far as they are wanted."""
    iterate, want, stage = watch.iterate, request.want, Stage.CYCLES
    if want is Want.TIME:
        return Part(operator, watch, method, None, None)
    policy = cast(FixedPolicy, operator)  # no other operator has a law, or is general
    resumes_past_law = watch.under_way.law_accepted and LAW in iterate.vectors and not method.direct
    if Want.LAW in want and not resumes_past_law:
        stage = stages.find_law(policy, watch, method, rough=Want.ROUGH in want, walls=general)
        iterate.vectors.pop(WEIGHTS, None)
    if Want.BIAS not in want:
        return Part(operator, watch, method, stage, None)
    if BIAS not in iterate.vectors:
        iterate.vectors[BIAS] = iterate.box.vector()
    elif Want.CHECK in want and request.start:
        _keep_if_useful(policy, iterate.bias)
    if WEIGHTS not in iterate.vectors:
        _guess_weights(operator, iterate, policy.recurrent if general else None, method)
    if general:
        proof = stages.find_general_bias(policy, watch, method)
    elif request.certify:
        proof = stages.find_decided_bias(operator, watch, method)
    else:
        proof = stages.find_bias(operator, watch, method, certify=False)
    operator.set_precision(np.float64)  # frees the rates that only the corrections needed
    if Want.LAW in want and Want.ROUGH not in want:
        _check_gain(policy, watch, proof.outcome)
    return Part(operator, watch, method, max(stage, proof.stage, key=list(Stage).index), proof)


def _keep_if_useful(policy: FixedPolicy, bias: Floats) -> None:
    """A stored bias may be that of other prices or of another line, or carry a huge constant."""
    with np.errstate(all="ignore"):
        bias -= policy.chain.box.first_entry(bias)
    if not policy.bracket(bias).width < policy.reward_scale:
        bias.fill(0)


def _guess_weights(operator: Operator, iterate: Iterate, support: Marks | None, method: Method) -> None:
    if LAW in iterate.vectors:
        iterate.vectors[WEIGHTS] = as_weights(iterate.law, iterate.box)
        return
    iterate.vectors[WEIGHTS] = new_weights(iterate.box)
    if method.direct:
        return
    if not isinstance(operator, FixedPolicy):
        if not operator.improves_alone:
            operator.bracket(iterate.bias)
        operator.improve(iterate.bias, 0.0, None, 0.0, 1.0)
    guess = iterate.box.vector(1.0, np.float32)
    product_form(operator.chain, guess, support)
    _kernels.round_off([(1.0, guess)], iterate.weights)


def _check_gain(policy: FixedPolicy, watch: Watch, outcome: Outcome) -> None:
    """π·r must lie in the bias's bracket."""
    box, gain, size = watch.iterate.box, 0.0, 0.0
    for shares, earned in zip(
        blocks(box.owned(watch.iterate.law)), blocks(box.owned(policy.rewards)), strict=True
    ):
        terms = shares * earned
        gain += terms.sum()
        size += np.abs(terms, out=terms).sum()
    gain, size = box.team.sums([gain, size])
    slack = SLACK * max(watch.job.settings.tol, ROUND_OFF) * size
    low, high = outcome.bounds
    if not low - slack <= gain <= high + slack:
        raise ConvergenceError(
            f"{watch.task}: did not converge; the stationary law gives a gain of {gain:.12g}, but the bias "
            f"proves [{low:.12g}, {high:.12g}]",
            outcome.bounds,
        )
