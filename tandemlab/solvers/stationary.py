"""The stationary law πQ = 0 by cycles, with small probabilities as accurate as large ones.

Multilevel cycles run until the iterate balances: inflow equals outflow in every state, and in every block
of every level. That is evidence unless the chain nearly falls apart, which `evidence` tests for. If it does,
a second solve from another start must agree.
"""

from __future__ import annotations

import logging
import math
from dataclasses import replace

import numpy as np

from tandemlab.chain.arrays import Floats, blocks
from tandemlab.chain.local import LocalChain
from tandemlab.chain.reach import Marks
from tandemlab.errors import ConvergenceError
from tandemlab.solvers import evidence
from tandemlab.solvers.iterate import FIRST_LAW, LAW
from tandemlab.solvers.multilevel.aggregation import LINEAR_BELOW, Aggregation, Smoothing
from tandemlab.solvers.multilevel.guess import product_form
from tandemlab.solvers.multilevel.refinement import DEPTH, LEAST_PROBABILITY, Refinement
from tandemlab.solvers.multilevel.weights import FLOOR, TOTAL, fits_single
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

SMOOTHING = Smoothing(sweeps=5, cancelled_flux=0.7, damping=1.0, passes=3, history=3, patience=6)
# That overshoots where one axis is far longer than the others, or far slower.
MILD_SMOOTHING = replace(SMOOTHING, sweeps=8, cancelled_flux=0.5, history=5, patience=60)
CAREFUL_SMOOTHING = Smoothing(sweeps=4, cancelled_flux=0.0, damping=0.8, passes=0, history=5, patience=400)
MOST_HISTORY = max(how.history for how in (SMOOTHING, MILD_SMOOTHING, CAREFUL_SMOOTHING))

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

    @staticmethod
    def bytes_per_state(history: int) -> int:
        """The law, its outflows, a first solve's law, two marks, and the history."""
        return 8 * (3 + history) + 2

    def __init__(self, chain: LocalChain, recurrent: Marks | None, watch: Watch, most_cycles: float) -> None:
        self._chain, self._box, self._watch, self._most_cycles = chain, chain.box, watch, most_cycles
        self._vectors = watch.iterate.vectors
        self._transient = None if recurrent is None else ~recurrent
        self._goal = min(max(watch.job.settings.tol / 10, ROUND_OFF), LOOSEST_TARGET)
        if LAW not in self._vectors:
            self._vectors[LAW] = self._box.vector(1.0)
            product_form(chain, self._vectors[LAW], recurrent)
        self._outflow = self._box.vector()
        self._aggregation = Aggregation(chain, WATCHED, watch.pause)
        self._recombines = False
        """Not until refinement has had its turn, since earlier iterates take memory."""

    @property
    def _x(self) -> Floats:
        return self._vectors[LAW]

    def find_roughly(self, how: Smoothing) -> None:
        box, watch, x, before = self._box, self._watch, self._x, self._outflow
        how, watch.target = replace(how, history=0), ROUGHLY_SETTLED
        self._begin(how)
        for cycles in range(watch.under_way.law_cycles + 1, MOST_ROUGH_CYCLES + 1):
            np.copyto(before, x)
            self._cycle(how)
            x *= TOTAL / box.total(x)
            before -= x
            watch.error = box.total(np.abs(before, out=before)) / TOTAL
            if watch.error < ROUGHLY_SETTLED:
                return
            watch.under_way = watch.under_way._replace(law_cycles=cycles)
            watch.pause()

    def find(self, how: Smoothing, walls: bool) -> None:
        """A chain may have `walls` that only a few moves cross. A line has none: services cross anywhere."""
        self._begin(how)
        if FIRST_LAW not in self._vectors:
            if self._balances_with_one_peak(how) and not (walls and self._is_broad()):
                return
            if not evidence.peaks_are_joined(self._chain, self._x):
                raise failure(
                    self._watch, "a valley of states too unlikely for a double lies between two wells"
                )
            self._vectors[FIRST_LAW] = self._x.copy()
            evidence.disturb(self._box, self._x)
            self._begin(how)
        self._balance(how, self._goal / CLOSER)
        gap = self._gap_to(self._vectors.pop(FIRST_LAW))
        if not gap <= AGREEMENT * self._goal:
            raise failure(self._watch, f"two solves from different starts balance, but differ by {gap:.1e}")

    def _balances_with_one_peak(self, how: Smoothing) -> bool:
        for closer in (1, CLOSER):
            self._balance(how, self._goal / closer)
            if evidence.has_one_peak(self._chain, self._x, self._outflow, STRONG_LINK / closer):
                return True
        return False

    def _is_broad(self) -> bool:
        """After `_balance`: whether the flow across a wall could be lost beside the flows on either side."""
        return self._box.total(self._outflow) > BROAD * self._box.range(self._outflow)[1]

    def _balance(self, how: Smoothing, target: float) -> None:
        """Cycle until x balances. That leaves each state's outflow known."""
        watch = self._watch
        watch.target = max(target, ROUND_OFF)
        best, cycles_at_best, just_refined = math.inf, watch.cycles, False
        while watch.cycles < min(cycles_at_best + how.patience, self._most_cycles):
            watch.error = step = self._cycle(how if self._recombines else replace(how, history=0))
            if step <= watch.target:
                self._empty_transient_states()
                watch.error = self._aggregation.imbalance(self._x, self._outflow, watch.target)
            log.debug(
                "%s, cycle %d: changed by %.1e, error %.1e", watch.task, watch.cycles, step, watch.error
            )
            if watch.error <= watch.target:
                return
            if not math.isfinite(step):
                break
            if watch.error < best / 2:
                best, cycles_at_best = watch.error, watch.cycles
            watch.pause()
            if not self._recombines and watch.target < step < LINEAR_BELOW:
                # A refined law gets one plain cycle to show that it balances.
                just_refined = not just_refined and self._refine(how)
                self._recombines, cycles_at_best = not just_refined, watch.cycles
        cause = f"after {watch.cycles} cycles the probabilities are still off by {watch.error:.1e}"
        raise failure(watch, cause, Stalled)

    def _refine(self, how: Smoothing) -> bool:
        """Come close to the target in single precision. Returns whether that could be done."""
        box, watch, x, goal = self._box, self._watch, self._x, 2 * self._watch.target
        if DEPTH * watch.error < watch.target:
            return False
        recurrent = True if self._transient is None else ~box.owned(self._transient)
        least = -box.team.max(-float(box.owned(x).min(where=recurrent, initial=TOTAL)))
        if least < LEAST_PROBABILITY * TOTAL or not fits_single(*self._chain.rate_range()):
            return False
        refinement = Refinement(self._chain, how, watch.end_cycle)
        while watch.error > goal:
            if (error := refinement.round(x, self._outflow, watch.error, goal)) is None:
                return False
            self._empty_transient_states()
            watch.error = error
        return True

    def _begin(self, how: Smoothing) -> None:
        self._aggregation.restart()
        self._recombines = False
        self._empty_transient_states()
        self._x[...] *= TOTAL / self._box.total(self._x)
        self._aggregation.smooth(self._x, how)

    def _cycle(self, how: Smoothing) -> float:
        """Returns the greatest change in a block's logarithm."""
        if not self._aggregation.is_linear:
            self._empty_transient_states()
        self._vectors[LAW], step = self._aggregation.cycle(self._x, how)
        self._watch.count_cycle()
        return step

    def _empty_transient_states(self) -> None:
        if self._transient is not None:
            np.copyto(self._x, FLOOR, where=self._transient)

    def _gap_to(self, other: Floats) -> float:
        """The greatest difference between the logarithms of x and of another law, both normalized."""
        box, gap = self._box, 0.0
        scales = [TOTAL / box.total(law) for law in (self._x, other)]
        for parts in zip(blocks(box.owned(self._x)), blocks(box.owned(other)), strict=True):
            own, its = (np.maximum(part * scale, WATCHED) for part, scale in zip(parts, scales, strict=True))
            gap = max(gap, float(np.abs(np.log(own / its)).max()))
        return box.team.max(gap)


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
