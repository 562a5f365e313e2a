"""The multiplicative multilevel cycle for πQ = 0.

Each level is coarsened with the present iterate as its weights, and each block is then multiplied by
how much its mass changed on the level below. Nothing is subtracted, so tiny probabilities keep their
digits.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from tandemlab import _kernels
from tandemlab.chain.arrays import Floats
from tandemlab.chain.box import Box
from tandemlab.chain.coarsening import Coarsening
from tandemlab.chain.local import LocalChain
from tandemlab.solvers.multilevel.levels import EliminationCost, Level
from tandemlab.solvers.multilevel.weights import FLOOR

# The sweeps before and after the coarse correction; True carries the upward moves. Levels below a halving
# get fewer, since there more would cost what they save.
SWEEPS, COARSE_SWEEPS = ((False, True), (True, False)), ((False,), (True,))
# Only keeps a state that nothing leaves from overflowing.
LEAST_RATE = 1e-140
# A budget of about one sweep.
COST = EliminationCost(setup=0.0, each=0.2, band=2.0, state=40.0, budget=2.0)


@dataclass(frozen=True)
class Smoothing:
    """How a cycle is run."""

    overcorrection: float
    """Constant factors over blocks undershoot smooth errors. Small ones are raised to this further power."""
    damping: float
    """The share of a Gauss-Seidel step that is taken. Below 1, no periodic error survives the sweeps."""
    patience: int
    """The cycles have stalled once so many have not halved the error."""


def _exact_factors(box: Box, halved: Collection[int], before: Floats, after: Floats) -> Floats | None:
    """Collective: the part of a correction that varies only along the axes that were not halved, if any.

    Blocks do not undershoot it. Overcorrected on level after level, it would swing ever wider.
    """
    kept = tuple(axis for axis, n in enumerate(box.shape) if n > 1 and axis not in halved)
    # Every rank holds the whole table, so it must be no larger than a rank's share of the level.
    if not kept or math.prod(box.shape[axis] for axis in kept) * box.team.size > math.prod(box.shape):
        return None
    factors = box.marginals(box.owned(after), kept) / box.marginals(box.owned(before), kept)
    for place, axis in enumerate(kept):
        factors = factors.take(box.indices(axis), place, mode="clip")
    return factors.reshape([n if axis in kept else 1 for axis, n in enumerate(box.layout)])


class Aggregation:
    def __init__(self, chain: LocalChain, pause: Callable[[], None]) -> None:
        self._finest = Level(chain, COST, pause)
        self._least_rate = LEAST_RATE * chain.rate_range()[1]
        self._chosen: set[int] = set()
        self._cycles = 0

    def cycle(self, x: Floats, how: Smoothing, near_balance: bool) -> None:
        """Improve the positive vector x in place."""
        # The weights change most at first, so the levels are chosen after 0, 1, 2, 4, .. cycles.
        if not near_balance and self._cycles.bit_count() == 1:
            self._chosen.clear()
        self._cycles += 1
        with self._finest.chain.box.team.watch("kernels"):
            self._visit(self._finest, x, how, SWEEPS)

    def _visit(self, level: Level, x: Floats, how: Smoothing, sweeps: tuple[tuple[bool, ...], ...]) -> None:
        if level.elimination:
            level.elimination.stationary(x, float(x.sum()))
            np.maximum(x, FLOOR, out=x)
            return
        before, after = sweeps
        self._smooth(level.chain, x, before, how)
        down, coarse = self._coarsen(level, x), level.coarse
        with level.chain.box.team.watch("coarse"):
            factors = self._block_factors(coarse, down, level.repeats, how) if coarse else None
        down.prolong(factors, _kernels.SCALE, x)
        self._smooth(level.chain, x, after, how)

    def _coarsen(self, level: Level, x: Floats) -> Coarsening:
        if level.depth not in self._chosen or not level.down:
            self._chosen.add(level.depth)
            level.choose_coarsening(x)
        assert level.down
        level.down.coarsen(x, level.coarse.weights if level.coarse else None)
        return level.down

    def _smooth(self, chain: LocalChain, x: Floats, sweeps: tuple[bool, ...], how: Smoothing) -> None:
        for upward in sweeps:
            chain.transposed_sweep(x, how.damping, self._least_rate, FLOOR, upward)

    def _block_factors(self, coarse: Level, down: Coarsening, visits: int, how: Smoothing) -> Floats:
        mass, before = coarse.weights, coarse.x
        np.copyto(before, mass)
        for _ in range(visits):
            self._visit(coarse, mass, how, COARSE_SWEEPS if down.axes else SWEEPS)
        if not (how.overcorrection and down.axes):
            mass /= before
            return mass
        box = coarse.chain.box
        exact = _exact_factors(box, down.axes, before, mass)
        mass /= before
        if exact is not None:
            np.divide(box.grid(mass), exact, out=box.grid(before))
        np.clip(mass if exact is None else before, 0.5, 2.0, out=before)
        # The power ω of a factor f near 1 is about (k f + 1) / (f + k), where k = (1 + ω) / (1 − ω).
        k = (1 + how.overcorrection) / (1 - how.overcorrection)
        before += k
        np.divide(1 - k * k, before, out=before)
        before += k
        mass *= before
        return mass

    def imbalance(self, x: Floats, floor: float, outflow: Floats) -> float:
        """Collective: the greatest relative gap between inflow and outflow, over all states and all blocks.

        Those with less mass than `floor` do not count. On the coarsest level the gap is to that level's own
        stationary law. `outflow` gets each state's.
        """
        worst = 0.0
        for level in self._finest:
            mass, scratch = (level.weights, level.x) if level.depth else (x, outflow)
            if level.elimination:
                level.elimination.stationary(scratch, float(mass.sum()))
                # The other blocks have the floor's weights, under which their rates mean nothing.
                counted = mass > floor
                with np.errstate(all="ignore"):
                    ratios = scratch[counted] / mass[counted] * (mass[counted].sum() / scratch[counted].sum())
                worst = max(worst, float(np.nan_to_num(np.abs(ratios - 1), nan=np.inf).max()))
            else:
                worst = max(worst, level.chain.imbalance(mass, floor, scratch))
                self._coarsen(level, mass)
        return self._finest.chain.box.team.max(worst)
