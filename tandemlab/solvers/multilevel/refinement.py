"""Iterative refinement of a law, with corrections in single precision.

A round takes the residual b = Qᵀ x in double precision, solves Qᵀ δ + b = 0 to a few digits, and adds δ to x.
Its cycle is that of `aggregation`, made linear at x, so the coarse rates stay the same for the whole round.
It subtracts, and fails where a chain nearly falls apart. So `aggregation` has the last word.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tandemlab import _kernels
from tandemlab.chain.arrays import Floats, Reals
from tandemlab.chain.coarsening import Mixture
from tandemlab.chain.local import LocalChain
from tandemlab.solvers.multilevel.aggregation import COST, Smoothing
from tandemlab.solvers.multilevel.cycle import LEAST_RATE
from tandemlab.solvers.multilevel.levels import Level
from tandemlab.solvers.multilevel.recombination import Recombination
from tandemlab.solvers.multilevel.tactics import FAST

log = logging.getLogger("tandemlab")

# The weights' sum, the least weight that is refined, and the floor under transient states.
# They leave room for a product with a rate, and for the digits of a correction.
_TOTAL, _WATCHED, _FLOOR = 1e28, 1e-27, 1e-33
LEAST_PROBABILITY = _WATCHED / _TOTAL
# A round ends once it has cut the error to this share. It has failed once so many cycles have not halved it.
DEPTH, PATIENCE = 1e-3, 3
# No probability loses more than this share of itself in a round.
MOST_LOSS = 0.9


class _Vectors(NamedTuple):
    """Of one level. On a coarse one, x ends each visit from above as a share of the weights."""

    weights: Reals
    b: Reals
    x: Reals


class Refinement:
    """An error is the greatest relative change that a cycle finds in a block. Its methods are collective."""

    @staticmethod
    def bytes_per_state(history: int) -> int:
        """The weights, b, and the iterates."""
        return 4 * (3 + history)

    def __init__(self, chain: LocalChain, how: Smoothing, on_cycle: Callable[[], None]) -> None:
        self._exact, self._how, self._team, self._on_cycle = chain, how, chain.box.team, on_cycle
        self._finest = Level(chain.in_precision(np.float32), COST, lambda: None)
        self._least_rate = LEAST_RATE * chain.rate_range()[0]
        self._vectors: dict[Level, _Vectors] = {}
        self._iterates = [self._of(self._finest).x]

    def _of(self, level: Level) -> _Vectors:
        if level not in self._vectors:
            new = level.chain.vector
            self._vectors[level] = _Vectors(new(float(level.chain.box.has_halo)), new(), new())
        return self._vectors[level]

    def round(self, x: Floats, scratch: Floats, error: float, goal: float) -> float | None:
        """Improve an x with about this `error`. Returns the error that is left, or None if x is unchanged."""
        own, scale = self._of(self._finest), _TOTAL / self._exact.box.total(x)
        with self._team.watch("kernels"), np.errstate(all="ignore"):
            np.multiply(x, scale, out=own.weights)
            np.maximum(own.weights, _FLOOR, out=own.weights)
            self._follow_weights()
            self._exact.transposed_product(x, scratch)
            np.multiply(scratch, scale / error, out=own.b)
            delta, left = self._solved(max(goal / error, DEPTH))
            if delta is None:
                return None
            np.maximum(delta, np.multiply(own.weights, -MOST_LOSS / error, out=own.b), out=delta)
            self._exact.box.clear_halo(delta)
            _kernels.add_correction(delta, 0.0, error / scale, x)
        return error * left

    def _follow_weights(self) -> None:
        """The first call chooses the levels."""
        for level in self._finest:
            if level.elimination:
                level.elimination.factor()
                return
            if not level.down:
                level.choose_coarsening(self._of(level).weights)
            assert level.down
            mass = self._of(level.coarse).weights if level.coarse else None
            level.down.coarsen(self._of(level).weights, mass)
            if mass is not None and self._how.cancels_below(level):
                level.down.cancel_flux(mass, self._how.cancelled_flux)

    def _solved(self, target: float) -> tuple[Reals | None, float]:
        """δ, unless the cycles fail, and its error."""
        level, how, x, best, waited = self._finest, self._how, None, math.inf, 0
        b, recombination = self._of(level).b, Recombination(self._team, level.blocks, how.history)
        while waited < PATIENCE:
            self._find_changes(level, b, x)
            changes = level.block_vector()
            if level.coarse:
                coarse = self._of(level.coarse)
                np.multiply(coarse.x, coarse.weights > _WATCHED, out=changes)
                level.coarse.chain.box.clear_halo(changes)
            low, high = self._team.span(*_kernels.combine(changes)[:2])
            log.debug("a correction changed by %.1e", error := max(-low, high))
            if not math.isfinite(error):
                break
            mixed = recombination.mixed_with(x, 0.0, changes)
            if level.coarse:
                _kernels.round_off(mixed.means, coarse.x)
            x = self._unused([old.x for old in recombination.past])
            self._correct(level, b, mixed.iterates, x, how.sweeps)
            self._on_cycle()
            if error <= target:
                return x, error
            best, waited = (error, 0) if error < best / 2 else (best, waited + 1)
        return None, math.inf

    def _unused(self, taken: list[Reals | None]) -> Reals:
        for x in self._iterates:
            if all(x is not other for other in taken):
                return x
        self._iterates.append(self._finest.chain.vector())
        return self._iterates[-1]

    def _find_changes(self, level: Level, b: Reals, x: Reals | None) -> None:
        """Set the next level's x to each block's relative change. None stands for an x of zero."""
        assert level.down
        coarse = level.coarse
        level.down.sum_residual(x, b, self._of(coarse).b if coarse else None)
        if not coarse:
            return
        weights, sums, changes = self._of(coarse)
        with self._team.watch("coarse"):
            if coarse.elimination:
                coarse.elimination.transposed_solve(sums, changes)
            for again in range(0 if coarse.elimination else level.repeats):
                self._find_changes(coarse, sums, changes if again else None)
                self._correct(coarse, sums, [(1.0, changes)] * again, changes, self._how.sweeps_below(level))
            changes /= weights

    def _correct(self, level: Level, b: Reals, mixture: Mixture, x: Reals, sweeps: int) -> None:
        """Set x to the mixture plus the next level's changes, and smooth it."""
        assert level.down
        changes, how = self._of(level.coarse).x if level.coarse else None, self._how
        factor = FAST.factor_on(level)
        level.down.prolong(changes, factor, mixture, x, self._of(level).weights)
        for k in range(sweeps):
            level.chain.transposed_sweep(
                x, how.damping, self._least_rate, -math.inf, k % 2 == 1, how.passes, b
            )
