"""The stationary law πQ = 0 by cycles, with small probabilities as accurate as large ones.

Multilevel cycles run until the iterate balances: inflow equals outflow in every state, and in every block
of every level. That is evidence unless the chain nearly falls apart, which `evidence` tests for. If it does,
a second solve from another start must agree.
"""

from __future__ import annotations

import logging
import math

import numpy as np

from tandemlab import _kernels
from tandemlab.chain.arrays import Floats
from tandemlab.chain.local import LocalChain
from tandemlab.chain.reach import Marks
from tandemlab.errors import ConvergenceError
from tandemlab.solvers import evidence
from tandemlab.solvers.iterate import FIRST_LAW, LAW
from tandemlab.solvers.multilevel.aggregation import Aggregation, Smoothing
from tandemlab.solvers.multilevel.anderson import Anderson
from tandemlab.solvers.multilevel.guess import product_form
from tandemlab.solvers.multilevel.weights import FLOOR, TOTAL
from tandemlab.solvers.watch import Watch

log = logging.getLogger("tandemlab")

SMALLEST_PROBABILITY = 1e-250
"""Anything smaller feels the floor under the iterate, and is reported as 0."""
WATCHED = 1e-260 * TOTAL
"""Balance is checked well below that, so that what is reported has settled."""

# An error is the imbalance times the chain's mixing time, so the imbalance is never allowed to be larger.
LOOSEST_TARGET = 1e-9
# Balance is evidence if links that carry this share of a state's outflow join it to the highest peak.
STRONG_LINK = 1e-2
# Links that are this many times weaker will do, if the balance is as many times closer.
CLOSER = 100
# Such a link counts for little if all states' outflow is more than this many times the highest peak's.
BROAD = 100

# Steps that Anderson's method remembers, each in one vector's memory. Three cost a tenth more time.
HISTORY = 5
# Extrapolation assumes a linear map, which holds once no probability changes by more than e times.
LINEAR_BELOW = 1.0
# Overcorrection overshoots until extrapolation has seen a few steps, so once begun it goes on up to this.
LINEAR_UP_TO = 3.0
# Extrapolation never changes a probability by more than e² times.
LONGEST_LEAP = 2.0
# A cycle's own rounding changes probabilities by about this much.
ROUND_OFF = 1e-12
# Two solves agree if they differ by no more than this many times the imbalance that is asked for.
AGREEMENT = 30
# A rough law is done when a cycle moves less than this much probability, or after so many cycles.
ROUGHLY_SETTLED, MOST_ROUGH_CYCLES = 3e-3, 60


class Stalled(ConvergenceError):
    """Cycles of another kind may yet get further."""


class LawIteration:
    """It improves the watched iterate's law in place, with the sum TOTAL. Its methods are collective."""

    BYTES = 3 * 8 + 4 + 2 + Anderson.bytes_per_state(HISTORY)
    """For each state: the law, its last value and a first solve's, the change, two marks, and the history."""

    def __init__(self, chain: LocalChain, recurrent: Marks | None, watch: Watch, most_cycles: float) -> None:
        self._chain, self._box, self._watch, self._most_cycles = chain, chain.box, watch, most_cycles
        self._vectors = watch.iterate.vectors
        self._transient = None if recurrent is None else ~recurrent
        self._goal = min(max(watch.job.settings.tol / 10, ROUND_OFF), LOOSEST_TARGET)
        if LAW not in self._vectors:
            self._vectors[LAW] = self._box.vector(1.0)
            product_form(chain, self._vectors[LAW], recurrent)
        self._x, self._scratch = self._vectors[LAW], self._box.vector()
        self._aggregation = Aggregation(chain, watch.pause)

    def find_roughly(self, how: Smoothing) -> None:
        box, watch, x, before = self._box, self._watch, self._x, self._scratch
        x *= self._normalizer()
        watch.target = ROUGHLY_SETTLED
        for cycles in range(watch.under_way.law_cycles + 1, MOST_ROUGH_CYCLES + 1):
            self._cycle(how, near_balance=False)
            x *= self._normalizer()
            before -= x
            watch.error = box.total(np.abs(before, out=before)) / TOTAL
            if watch.error < ROUGHLY_SETTLED:
                return
            watch.under_way = watch.under_way._replace(law_cycles=cycles)
            watch.pause()

    def find(self, how: Smoothing, walls: bool) -> None:
        """A chain may have `walls` that only a few moves cross. A line has none: services cross anywhere."""
        if FIRST_LAW not in self._vectors:
            if self._balances_with_one_peak(how) and not (walls and self._is_broad()):
                return
            if not evidence.peaks_are_joined(self._chain, self._x):
                raise failure(
                    self._watch, "a valley of states too unlikely for a double lies between two wells"
                )
            self._vectors[FIRST_LAW] = self._x.copy()
            evidence.disturb(self._box, self._x)
        self._balance(how, self._goal / CLOSER)
        gap = self._log_change(self._vectors.pop(FIRST_LAW), np.zeros(self._box.size, np.float32))
        if not gap <= AGREEMENT * self._goal:
            raise failure(self._watch, f"two solves from different starts balance, but differ by {gap:.1e}")

    def _balances_with_one_peak(self, how: Smoothing) -> bool:
        for closer in (1, CLOSER):
            self._balance(how, self._goal / closer)
            if evidence.has_one_peak(self._chain, self._x, self._scratch, STRONG_LINK / closer):
                return True
        return False

    def _is_broad(self) -> bool:
        """After `_balance`: whether the flow across a wall could be lost beside the flows on either side."""
        return self._box.total(self._scratch) > BROAD * self._box.range(self._scratch)[1]

    def _balance(self, how: Smoothing, target: float) -> None:
        """Cycle until x balances. The scratch vector is left with each state's outflow."""
        box, watch, x = self._box, self._watch, self._x
        anderson, change = Anderson(box.size, HISTORY, box.team), np.zeros(box.size, np.float32)
        watch.target = max(target, ROUND_OFF)
        best, cycles_at_best, linear = math.inf, watch.cycles, watch.error < LINEAR_BELOW
        x *= self._normalizer()
        while watch.cycles < min(cycles_at_best + how.patience, self._most_cycles):
            self._cycle(how, near_balance=linear)
            with box.team.watch("krylov"):
                watch.error = step = self._log_change(self._scratch, change)
            if step <= watch.target:
                watch.error = self._aggregation.imbalance(x, WATCHED, self._scratch)
            log.debug(
                "%s, cycle %d: changed by %.1e, error %.1e", watch.task, watch.cycles, step, watch.error
            )
            if watch.error <= watch.target:
                return
            if not math.isfinite(step):
                break
            if watch.error < best / 2:
                best, cycles_at_best = watch.error, watch.cycles
            linear = step < (LINEAR_UP_TO if linear else LINEAR_BELOW)
            with box.team.watch("krylov"):
                if not linear:
                    anderson.restart()
                elif (leap := anderson.extrapolate(change)) is not None:
                    _kernels.apply_change(LONGEST_LEAP, leap, x)
            watch.pause()
        cause = f"after {watch.cycles} cycles the probabilities are still off by {watch.error:.1e}"
        raise failure(watch, cause, Stalled)

    def _cycle(self, how: Smoothing, near_balance: bool) -> None:
        """The scratch vector is left with x as it was."""
        np.copyto(self._scratch, self._x)
        self._aggregation.cycle(self._x, how, near_balance)
        self._watch.count_cycle()

    def _normalizer(self) -> float:
        """Empty the transient states, and give the factor that normalizes x."""
        if self._transient is not None:
            self._x[self._transient] = FLOOR
        return TOTAL / self._box.total(self._x)

    def _log_change(self, before: Floats, change: np.typing.NDArray[np.float32]) -> float:
        """Normalize x, set `change` to log(x / before), and return its greatest size."""
        _kernels.log_change(self._normalizer(), WATCHED, before, self._x, change)
        self._box.clear_halo(change)
        low, high, _, _ = _kernels.combine(change)
        return self._box.team.max(max(-low, high))


def failure(watch: Watch, cause: str, kind: type[ConvergenceError] = ConvergenceError) -> ConvergenceError:
    return kind(f"{watch.task}: did not converge; {cause}")


def normalize(watch: Watch, recurrent: Marks | None) -> None:
    """Collective: make the iterate's law sum to 1, with 0 in the transient and the unlikeliest states."""
    x = watch.iterate.law
    if recurrent is not None:
        x *= recurrent
    total = watch.iterate.box.total(x)
    if not 0 < total < math.inf:
        raise ConvergenceError(
            f"{watch.task}: the rates span too many orders of magnitude for double precision"
        )
    x /= total
    x[x < SMALLEST_PROBABILITY] = 0
