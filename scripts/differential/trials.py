"""The table of kinds, and the trial of one model under one method."""

from __future__ import annotations

import argparse
import signal
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import tandemlab as tl
from differential import chain_kinds, line_kinds, real_kinds
from differential.draws import Draws
from differential.questions import Case
from tandemlab.solvers import stages

# Each kind's generator, and its weight in a mixed run.
Kinds = dict[str, tuple[Callable[[Draws], Case], int]]
REAL_KINDS: Kinds = {
    "after-service": (real_kinds.after_service, 4),
    "phases": (real_kinds.with_phases, 4),
    "breakdowns": (real_kinds.with_breakdowns, 5),
    "many-servers": (real_kinds.many_servers, 4),
    "lone-station": (real_kinds.lone_station, 3),
    "saturated": (real_kinds.saturated, 4),
}
KINDS: Kinds = {
    "ordinary": (line_kinds.ordinary, 24),
    "switched-arrivals": (line_kinds.switched_arrivals, 6),
    "hidden-well": (line_kinds.hidden_well, 5),
    "wells-one-price": (line_kinds.wells_one_price, 4),
    "wells-by-price": (line_kinds.wells_by_price, 1),
    "static-overload": (line_kinds.static_overload, 4),
    "unbounded": (line_kinds.unbounded_queue, 4),
    "fast-then-slow": (line_kinds.fast_then_slow, 4),
    "loose-tol": (line_kinds.loose_tolerance, 6),
    "extreme-units": (line_kinds.extreme_units, 5),
    "heavy-tail": (line_kinds.heavy_tail, 1),
    "wide-rates": (chain_kinds.wide_rates, 6),
    "wells": (chain_kinds.wells, 4),
    "two-time-scales": (chain_kinds.two_time_scales, 4),
    "slow-environment": (chain_kinds.slow_environment, 4),
    "uneven-speeds": (chain_kinds.uneven_speeds, 4),
    "long-steps": (chain_kinds.long_steps, 7),
    "transient-states": (chain_kinds.transient_states, 4),
    "start": (chain_kinds.from_a_start, 4),
    "interleaved": (chain_kinds.interleaved_classes, 1),
    "slow-diagonal": (chain_kinds.slow_diagonal, 1),
    "hysteresis": (chain_kinds.hysteresis, 1),
    **REAL_KINDS,
}
METHODS = ("auto", "krylov")
# A square of this many states is just too large for `auto` to eliminate.
LARGE_STATES = 20_000
LARGE_SHARE = 0.02


def draw_case(
    seed: int, number: int, kind: str | None = None, states: int = LARGE_STATES, large: float = LARGE_SHARE
) -> tuple[str, Case]:
    """A model of a run, and its kind. Naming the kind that it has anyway gives the same model.

    The kind "real" mixes the REAL_KINDS.
    """
    rng = np.random.default_rng([seed, number])
    mixed = REAL_KINDS if kind == "real" else KINDS
    weights = np.array([weight for _, weight in mixed.values()])
    drawn = str(rng.choice(list(mixed), p=weights / weights.sum()))
    kind = kind if kind in KINDS else drawn
    return kind, KINDS[kind][0](Draws(rng, states, rng.random() < large))


def add_without(parser: argparse.ArgumentParser) -> None:
    later = [stage.value for stage in stages.Stage][1:]
    text = f"switch a stage of the solver off, to see what it rescues: {', '.join(later)}"
    parser.add_argument("--without", action="append", default=[], choices=later, metavar="STAGE", help=text)


@contextmanager
def switched_off(names: Collection[str]) -> Iterator[None]:
    before, stages.IN_USE = stages.IN_USE, {stage for stage in stages.IN_USE if stage not in names}
    try:
        yield
    finally:
        stages.IN_USE = before


@dataclass
class Trial:
    """`excused` holds the questions given up under "krylov", or because no bias fits a double."""

    wrong: list[str] = field(default_factory=list)
    gave_up: list[str] = field(default_factory=list)
    excused: list[str] = field(default_factory=list)
    iterated: bool = False

    @property
    def failures(self) -> list[str]:
        return self.wrong + self.gave_up

    @property
    def verdict(self) -> str:
        return (
            "wrong" if self.wrong else "gave up" if self.gave_up else "excused" if self.excused else "right"
        )


class _OutOfTime(BaseException):
    """Not an `Exception`, so that no fallback in a solver takes it for its own."""


@contextmanager
def _processor_limit(seconds: float) -> Iterator[None]:
    def stop(*_: Any) -> None:
        raise _OutOfTime(f"no answer in {seconds:g} s")

    before = signal.signal(signal.SIGVTALRM, stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


def try_case(case: Case, method: str, limit: float = 0) -> Trial:
    """Ask all the questions. One that takes over `limit` seconds of processor time is given up; 0 is none."""
    trial, reports = Trial(), list[tl.Progress]()
    for question in case.questions:
        try:
            with warnings.catch_warnings(record=True) as caught, _processor_limit(limit):
                warnings.simplefilter("always", tl.AccuracyWarning)
                answer = question.ask(method=method, progress=reports.append)
        except (tl.ConvergenceError, _OutOfTime) as error:
            excused = method == "krylov" or question.may_give_up()
            (trial.excused if excused else trial.gave_up).append(f"{question.name}: {error}")
        except Exception as error:  # every model is valid, so a refusal is as wrong as a crash
            trial.wrong.append(f"{question.name}: {type(error).__name__}: {error}")
        else:
            warned = any(warning.category is tl.AccuracyWarning for warning in caught)
            trial.wrong += [f"{question.name}: {fault}" for fault in question.judge(answer, warned)]
    trial.iterated = any(report.cycles for report in reports)
    return trial
