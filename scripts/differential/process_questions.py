"""What tandemlab is asked about a decision process, and the trial of one such question."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

import tandemlab as tl
from differential.process_judges import Judge
from differential.process_model import Move, Process, Request
from differential.process_table import Table
from differential.questions import DEFAULT_TOL, Case, Faults, Question
from differential.reference import Array, Shape
from differential.trials import try_case

HORIZON_TOL = 1e-6
VERDICTS = ("right", "warned", "refused rightly", "gave up", "WRONG")


@dataclass(frozen=True)
class Outcome:
    """One of the VERDICTS. The remarks are the faults, or else the warnings, or why there is no answer."""

    verdict: str
    remarks: Sequence[str]


def events(moves: Sequence[Move]) -> list[tl.Event]:
    return [tl.Event(m.rate, m.shift, m.factors or None, diagonal=m.diagonal, reward=m.reward) for m in moves]


def built(process: Process) -> Any:
    def action(moves: Sequence[Move], reward: Any, allowed: Any) -> Any:
        return tl.Action(events(moves), reward=reward, allowed=allowed)

    decisions = {
        name: {f"action {k}": action(a.moves, a.reward, a.allowed) for k, a in enumerate(actions)}
        for name, actions in process.decisions.items()
    }
    reward: Any = process.reward
    return tl.DecisionProcess(
        process.shape, events(process.moves), reward=reward, decisions=decisions or None
    )


def questions(process: Process, table: Table, request: Request) -> list[Question]:
    """Each criterion for the best actions and for the given ones, and transient laws under the latter."""
    chosen = {name: np.broadcast_to(k, process.shape) for name, k in request.actions.items()}
    policy = [[0, *(int(chosen[name][s]) for name in process.decisions)] for s in np.ndindex(process.shape)]
    actions = {**request.actions, **{name: partial(_looked_up, chosen[name]) for name in request.as_function}}
    given: dict[str, Any] = {"actions": actions} if actions else {}
    best, mine = Judge(process, table, optimizing=True), Judge(process, table.under(policy), optimizing=False)
    start, named = _start(request)

    def transient(**_: Any) -> Any:
        return tl.transient(_generator(process, chosen), request.times, **named)

    return [
        *_criteria("optimize", lambda **how: tl.optimize(built(process), **how), best, request),
        *_criteria("evaluate", lambda **how: tl.evaluate(built(process), **given, **how), mine, request),
        Question("transient", transient, lambda laws, _: mine.transient(laws, request.times, start)),
    ]


def try_question(question: Question, method: str, limit: float = 0) -> Outcome:
    """One that takes over `limit` seconds of processor time is given up; 0 is no limit."""
    answers = []

    def judge(answer: Any, warned: bool) -> Faults:
        answers.append(answer)
        return question.judge(answer, warned)

    trial = try_case(Case({}, [replace(question, judge=judge)]), method, limit)
    if not answers or trial.wrong:
        return Outcome("WRONG" if trial.wrong else "gave up", trial.failures + trial.excused)
    if isinstance(answers[0], tl.InputError):
        return Outcome("refused rightly", [f"{question.name}: {answers[0]}"])
    warnings = [f"{question.name}: {warning}" for warning in getattr(answers[0], "warnings", ())]
    return Outcome("warned" if warnings else "right", warnings)


def _start(request: Request) -> tuple[Shape, dict[str, Any]]:
    """The state that a value refers to, and the keywords that say so."""
    if request.default_start:
        return (0,) * len(request.start), {}
    return request.start, {"start": request.start}


def _criteria(name: str, call: Callable[..., Any], judge: Judge, request: Request) -> Iterator[Question]:
    solve = call if request.tol is None else partial(call, tol=request.tol)
    tol, horizon_tol = request.tol or DEFAULT_TOL, request.tol or HORIZON_TOL
    yield _long_run(name, solve, judge, None, tol)
    yield _long_run(f"{name}, start", partial(solve, start=request.start), judge, request.start, tol)

    start, named = _start(request)
    yield Question(
        f"{name}, discount",
        partial(solve, discount=request.discount, **named),
        partial(judge.discounted_value, discount=request.discount, start=start, tol=tol),
    )

    times = (request.horizon, request.horizon - request.moment)
    whole = partial(solve, horizon=request.horizon, **named)
    rest = partial(judge.horizon_value, times=times, start=start, tol=horizon_tol)
    yield Question(f"{name}, horizon", whole, partial(rest, left=times[0]))
    yield Question(f"{name}, at", lambda **how: whole(**how).at(request.moment), partial(rest, left=times[1]))


def _long_run(
    name: str, solve: Callable[..., Any], judge: Judge, start: Shape | None, tol: float
) -> Question:
    """A refusal is an answer too. Under any other criterion it is wrong."""

    def ask(**how: Any) -> Any:
        try:
            return solve(**how)
        except tl.InputError as error:
            return error

    def faults(answer: Any, warned: bool) -> Faults:
        refused = isinstance(answer, tl.InputError)
        return judge.refusal(answer, start) if refused else judge.gain(answer, warned, start, tol)

    return Question(name, ask, faults)


def _looked_up(table: Array, *coordinates: Array) -> Array:
    return np.asarray(table[tuple(np.asarray(at, int) for at in coordinates)])


def _generator(process: Process, chosen: dict[str, Array]) -> tl.KroneckerGenerator:
    """The chain under given actions, whose events run only where they are taken."""
    moves = list(process.moves)
    for name, actions in process.decisions.items():
        for k in np.unique(chosen[name]):
            for move in actions[k].moves:
                diagonal = (chosen[name] == k) * (1.0 if move.diagonal is None else move.diagonal)
                moves.append(replace(move, diagonal=diagonal))
    return tl.KroneckerGenerator(process.shape, events([replace(move, reward=0.0) for move in moves]))
