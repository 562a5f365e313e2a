"""The fall-backs, in order. Each stage takes over where the one before has failed; see docs/method.md."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Container, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from enum import StrEnum
from typing import NamedTuple, TypeVar

import numpy as np

from tandemlab.chain.arrays import Floats, Precision
from tandemlab.errors import ConvergenceError, Stopped, TooLargeError
from tandemlab.solvers import many_digits, stationary
from tandemlab.solvers.bracket import NEAR_ZERO, Outcome, Status
from tandemlab.solvers.correction import ByCycles, ByElimination, wants_library
from tandemlab.solvers.direct import Elimination
from tandemlab.solvers.fixed_policy import FixedPolicy
from tandemlab.solvers.iterate import BIAS, LAW, WEIGHTS, Iterate
from tandemlab.solvers.journal import Journal
from tandemlab.solvers.method import Method
from tandemlab.solvers.multilevel.tactics import EXACT, Tactics, tactics_for
from tandemlab.solvers.multilevel.weights import SINGLE_RATES, TOTAL, as_weights, fits_single
from tandemlab.solvers.policy_iteration import HORIZON_GROWTH, PolicyIteration
from tandemlab.solvers.problem import Operator, Reducible, Unichain
from tandemlab.solvers.watch import Watch

log = logging.getLogger("tandemlab")
T = TypeVar("T")


class Stage(StrEnum):
    CYCLES = "cycles"
    CAREFUL_CYCLES = "careful cycles"
    DAMPED_CYCLES = "damped cycles"
    DOUBLE_PRECISION = "double precision"
    CLOSED_CLASS = "closed class"
    ELIMINATION = "elimination"
    DAMPED_ELIMINATION = "damped elimination"
    GAIN_FROM_LAW = "gain from the law"
    MANY_DIGITS = "many digits"


IN_USE = set(Stage)
"""The random trials switch a stage off by taking it out of this set."""

# The first damped step moves the bias by about its range over this.
STIFFNESS = 10
# Damped steps of elimination end while the bracket is this many round-offs wide: the policy keeps its digits.
SPARE_ROUND_OFFS = 1e3


class Proof(NamedTuple):
    """`deciding` is the bias from which the actions follow. It is in decimals if no bias fits a double."""

    stage: Stage
    outcome: Outcome
    deciding: Floats


def last_stage(stages: Container[str]) -> str | None:
    return next((stage.value for stage in reversed(Stage) if stage in stages), None)


def by_any_method(method: Method, attempt: Callable[[Method], T], precise: Callable[[T], bool]) -> T:
    """Elimination takes over where cycles give up, and where they are imprecise and it takes only seconds."""
    fallback = method.fallback if Stage.ELIMINATION in IN_USE else None
    try:
        answer = attempt(method)
    except ConvergenceError as error:
        if fallback is None:
            raise ConvergenceError(f"{error}{method.no_fallback}", error.gain_bounds) from None
        log.debug("going on by elimination: %s", error)
    else:
        if fallback is None or not fallback.is_quick or precise(answer):
            return answer
        del answer
    return attempt(fallback)


def find_law(policy: FixedPolicy, watch: Watch, method: Method, *, rough: bool, walls: bool) -> Stage:
    """Collective: set the iterate's law."""
    chain, box, recurrent = policy.chain, policy.chain.box, None if rough else policy.recurrent
    stage = Stage.ELIMINATION if method.direct else Stage.CYCLES
    watch.under_way = watch.under_way._replace(law_accepted=False)
    if recurrent is not None and box.team.sum(int(np.count_nonzero(box.owned(recurrent)))) == 1:
        watch.iterate.vectors[LAW] = recurrent.astype(float)
    elif method.direct:
        watch.iterate.vectors[LAW] = chain.vector()
        Elimination(chain, watch.pause).exact_law(watch.iterate.law, TOTAL)
    elif rough:
        stationary.LawIteration(chain, None, watch, math.inf).find_roughly(stationary.SMOOTHING)
    else:
        stage = _law_by_cycles(policy, watch, method, walls)
        _rule_out_hidden_wells(policy, watch, method)
    stationary.normalize(watch, recurrent)
    watch.under_way = watch.under_way._replace(law_accepted=True)
    return stage


def _law_by_cycles(policy: FixedPolicy, watch: Watch, method: Method, walls: bool) -> Stage:
    iteration = stationary.LawIteration(policy.chain, policy.recurrent, watch, method.most_law_cycles)
    with suppress(stationary.Stalled):
        iteration.find(stationary.SMOOTHING, walls)
        return Stage.CYCLES
    try:
        iteration.find(stationary.MILD_SMOOTHING, walls)
        return Stage.CYCLES
    except stationary.Stalled:
        if Stage.CAREFUL_CYCLES not in IN_USE:
            raise
    iteration.find(stationary.CAREFUL_SMOOTHING, walls)
    return Stage.CAREFUL_CYCLES


def _rule_out_hidden_wells(policy: FixedPolicy, watch: Watch, method: Method) -> None:
    """A bias must prove that the chain soon leaves the states whose balance is not checked.

    Under a reward of 1 in them, a bracket below 1/2 says that the bias falls at a rate of at least 1/2 there.
    The time to leave them is then at most twice its range (Foster, 1953).
    """
    box, law = watch.iterate.box, watch.iterate.law
    unwatched = law < stationary.WATCHED
    if policy.recurrent is not None:
        unwatched &= policy.recurrent
    if not box.team.max(bool(box.owned(unwatched).any())):
        return
    # These few cycles take no checkpoint, which would replace that of the law.
    job = replace(watch.job.with_settings(tol=0.1), journal=Journal())
    iterate = Iterate(box, {BIAS: box.vector(), WEIGHTS: as_weights(law, box)})
    aside = replace(watch, job=job, iterate=iterate, enough=lambda _, high: high < 0.5)
    with suppress(ConvergenceError):
        proof = find_bias(FixedPolicy(policy.chain, lambda: unwatched.astype(float)), aside, method)
        if proof.outcome.high < 0.5:
            return
    raise stationary.failure(watch, "a well may lie among the states that are too unlikely for a double")


def find_bias(operator: Operator, watch: Watch, method: Method, certify: bool = True) -> Proof:
    """Collective: improve the iterate's bias until it proves a bracket."""
    iteration = PolicyIteration(operator, watch, certify=certify, most_cycles=method.most_cycles)
    try:
        return _by_elimination(iteration, certify) if method.direct else _by_cycles(iteration, method)
    except Stopped as stop:
        stop.gain_bounds = iteration.proved
        raise


def find_general_bias(policy: FixedPolicy, watch: Watch, method: Method) -> Proof:
    """The same for any chain. No bias fits a well among transient states, but the gain needs none there.

    Damped steps would only creep into such a well, and so are kept for the closed class.
    """
    if policy.recurrent is None or Stage.CLOSED_CLASS not in IN_USE:
        return find_bias(policy, watch, method)
    try:
        proof = find_bias(policy, watch, replace(method, may_damp=False))
        if proof.outcome.precise:
            return proof
    except ConvergenceError as error:
        log.debug("going on with the closed class: %s", error)
    watch.iterate.bias.fill(0)
    proof = find_bias(policy.on_closed_class(), watch, method)
    watch.iterate.bias[~policy.recurrent] = np.nan
    return proof._replace(stage=Stage.CLOSED_CLASS)


def find_decided_bias(operator: Operator, watch: Watch, method: Method) -> Proof:
    """The same for any decisions. Here damped steps come first, since a policy on the way may need them."""
    try:
        return find_bias(operator, watch, method)
    except ConvergenceError as error:
        if not (
            Stage.CLOSED_CLASS in IN_USE
            and isinstance(operator, Reducible)
            and operator.keep_to_closed_class()
        ):
            raise
        log.debug("going on with the closed class: %s", error)
    watch.iterate.bias.fill(0)
    return find_bias(operator, watch, method)._replace(stage=Stage.CLOSED_CLASS)


def _first_shift(iteration: PolicyIteration) -> float:
    """A bias that has no range yet will get about that of a walk across the box."""
    box = iteration.watch.iterate.box
    least, most = box.range(iteration.bias)
    by_walk = iteration.crossing_rate
    return STIFFNESS * (min(iteration.width / (most - least), by_walk) if most > least else by_walk)


def _cycle_stages(iteration: PolicyIteration, may_damp: bool) -> Iterator[tuple[Stage, Tactics]]:
    """Each failure damps the steps more, until they are those of value iteration, which widen no bracket."""
    fast, careful = tactics_for(iteration.watch.iterate.box.shape, iteration.operator.switches)
    yield Stage.CYCLES, fast
    if Stage.CAREFUL_CYCLES in IN_USE:
        yield Stage.CAREFUL_CYCLES, careful
    while may_damp and Stage.DAMPED_CYCLES in IN_USE and iteration.shift < iteration.rate:
        iteration.shift = max(iteration.shift * HORIZON_GROWTH**2, _first_shift(iteration))
        yield Stage.DAMPED_CYCLES, careful


def _by_cycles(iteration: PolicyIteration, method: Method) -> Proof:
    def run(tactics: Tactics, precision: Precision) -> Status:
        corrector = ByCycles(iteration.operator, iteration.watch, tactics, precision, method.spare_vectors)
        with closing(corrector):
            status = iteration.run(corrector, tactics, method.single_only)
            corrector.return_weights()
            return status

    first = precision = _first_precision(iteration, method)
    may_double = Stage.DOUBLE_PRECISION in IN_USE and not method.single_only
    for stage, tactics in _cycle_stages(iteration, method.may_damp):
        status = run(tactics, precision)
        # Several closed classes overflow a correction or the bias too, and only damping mends that.
        undamped = iteration.operator.switches and stage is not Stage.DAMPED_CYCLES
        if status is Status.NEEDS_DOUBLE and may_double and not undamped:
            log.debug("going on in double precision")
            precision = np.float64
            status = run(tactics, precision)
        if status in (Status.SOLVED, Status.AT_FLOOR):
            answering = stage if precision is first else Stage.DOUBLE_PRECISION
            return Proof(answering, iteration.outcome(status), iteration.bias)
        if status is Status.NO_BIAS_FITS and undamped and method.may_damp:
            iteration.restart()
            continue
        if status in (Status.NO_BIAS_FITS, Status.OVERDUE):
            break
        iteration.check_gains(tactics)
    raise iteration.failure(status)


def _first_precision(iteration: PolicyIteration, method: Method) -> Precision:
    """A correction needs only a digit or two, so it is in single precision wherever that can serve."""
    least, most = iteration.operator.rate_range()
    in_range = fits_single(least, max(most, iteration.operator.discount))
    if method.single_only and not in_range:
        raise TooLargeError(
            f"rates from {least:.3g} to {most:.3g} need double precision, for which there is not enough "
            f"memory; choose a unit of time that puts them within a factor of {SINGLE_RATES:g} of 1"
        )
    return np.float32 if in_range and not wants_library(iteration.watch.job) else np.float64


def _by_elimination(iteration: PolicyIteration, certify: bool) -> Proof:
    """It fails only where a policy has two wells or closed classes, and so no bias that fits a double."""
    operator, watch, bias = iteration.operator, iteration.watch, iteration.bias
    corrector = ByElimination(operator, watch)
    stage, status = Stage.ELIMINATION, iteration.run(corrector, EXACT)
    may_help = operator.has_choices or not isinstance(operator, Unichain)
    if status in (Status.NO_BIAS_FITS, Status.OVERDUE) and may_help and Stage.DAMPED_ELIMINATION in IN_USE:
        # The optimal policy may have one well. Damped steps end with the best that a double can tell.
        iteration.restart()
        iteration.shift = _first_shift(iteration)
        stage = Stage.DAMPED_ELIMINATION
        status = iteration.run(corrector, replace(EXACT, round_offs=SPARE_ROUND_OFFS))
    outcome = iteration.outcome(status)
    if status is Status.SOLVED or (status is Status.AT_FLOOR and outcome.precise):
        return Proof(stage, outcome, bias)
    if not isinstance(operator, Unichain) or operator.discount or Stage.GAIN_FROM_LAW not in IN_USE:
        if status is Status.AT_FLOOR:
            return Proof(stage, outcome, bias)
        raise iteration.failure(status)
    if status is Status.OVERDUE or not math.isfinite(iteration.width):
        raise iteration.failure(status)
    may_differ = certify and operator.has_choices and iteration.width > NEAR_ZERO * operator.reward_scale
    if may_differ and many_digits.is_affordable(operator) and Stage.MANY_DIGITS in IN_USE:
        del corrector
        gain, deciding = many_digits.exact_policy_iteration(operator, operator.follow, bias, watch.pause)
        return Proof(Stage.MANY_DIGITS, replace(outcome, eliminated=gain), deciding)
    rewards = operator.follow(bias)
    gain = float(corrector.exact_law(unchanged=not operator.has_choices) @ rewards)
    return Proof(Stage.GAIN_FROM_LAW, replace(outcome, eliminated=gain), bias)
