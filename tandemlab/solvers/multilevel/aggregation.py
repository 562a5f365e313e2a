"""The multiplicative multilevel cycle for πQ = 0.

Each level is coarsened with the present iterate as its weights, and each block is then multiplied by
how much its mass changed on the level below. Nothing is subtracted, so tiny probabilities keep their
digits.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from tandemlab import _kernels
from tandemlab.chain.arrays import Floats
from tandemlab.chain.coarsening import Coarsening
from tandemlab.chain.local import LocalChain
from tandemlab.frozen import frozen
from tandemlab.solvers.multilevel.levels import CoarseCost, Level
from tandemlab.solvers.multilevel.recombination import Recombination
from tandemlab.solvers.multilevel.weights import FLOOR, TOTAL

# Levels below a halving get so many sweeps, since there more would cost what they save.
COARSE_SWEEPS = 2
# Only keeps a state that nothing leaves from overflowing.
LEAST_RATE = 1e-140
# A budget of about one sweep.
COST = CoarseCost(setup=0.0, each=0.2, band=2.0, state=40.0, budget=1.0, shrinkage=6)
# With slanted moves beside axes that are left whole, cancelling on more levels than these would compound.
CANCELLING_LEVELS = 2
# Recombination assumes a linear map, which holds once no block's logarithm changes by more than this.
LINEAR_BELOW = 0.5


@frozen
class Smoothing:
    """How a cycle is run."""

    sweeps: int
    """After the coarse correction. Every other one carries the upward moves."""
    cancelled_flux: float
    """As in `Coarsening.cancel_flux`."""
    damping: float
    """The share of a Gauss-Seidel step that is taken. Below 1, no periodic error survives the sweeps."""
    passes: int
    """As in `LocalChain.sweep`."""
    history: int
    """The earlier iterates that are recombined."""
    patience: int
    """The cycles have stalled once so many have not halved the error."""

    def cancels_below(self, level: Level) -> bool:
        assert level.down
        compounds = level.down.slanted and not level.halves_all and level.depth >= CANCELLING_LEVELS
        return self.cancelled_flux > 0 and not compounds

    def sweeps_below(self, level: Level) -> int:
        assert level.down
        return COARSE_SWEEPS if level.down.axes else self.sweeps


class Aggregation:
    """Blocks with less mass than `watched` do not count in a change. Its methods are collective."""

    def __init__(self, chain: LocalChain, watched: float, pause: Callable[[], None]) -> None:
        self._finest, self._watched, self._team = Level(chain, COST, pause), watched, chain.box.team
        self._least_rate = LEAST_RATE * chain.rate_range()[1]
        self._chosen: set[int] = set()
        self._cycles = 0
        self._recombination: Recombination | None = None

    @property
    def is_linear(self) -> bool:
        return self._recombination is not None

    def restart(self) -> None:
        """Forget the earlier iterates."""
        self._recombination = None

    def smooth(self, x: Floats, how: Smoothing) -> None:
        with self._team.watch("kernels"):
            self._smooth(self._finest.chain, x, COARSE_SWEEPS, how)

    def cycle(self, x: Floats, how: Smoothing) -> tuple[Floats, float]:
        """A better positive vector, which may be x itself, and the greatest change in a block's logarithm."""
        # The weights change most at first, so the levels are chosen after 0, 1, 2, 4, .. cycles.
        if not self.is_linear and self._cycles.bit_count() == 1:
            self._chosen.clear()
        self._cycles += 1
        level = self._finest
        with self._team.watch("kernels"):
            down, factors = self._block_factors(level, x, how)
            changes, step = self._changes(factors)
            if step < LINEAR_BELOW * (1 + self.is_linear) and how.history:
                x = self._recombined(x, down, factors, changes, how.history)
            else:
                self.restart()
                if level.coarse and factors is not None:
                    factors *= TOTAL / level.coarse.chain.box.total(level.coarse.x)
                down.rescale(factors, [(1.0, x)], x)
            self._smooth(level.chain, x, how.sweeps, how)
        return x, step

    def _changes(self, factors: Floats | None) -> tuple[Floats, float]:
        """Each block's relative change, and the greatest change in a logarithm."""
        coarse, changes, step = self._finest.coarse, self._finest.block_vector(), 0.0
        if coarse and factors is not None:
            np.multiply(coarse.x, factors, out=changes)
            np.maximum(changes, self._watched, out=changes)
            changes /= np.maximum(coarse.x, self._watched)
            least, most = coarse.chain.box.range(changes)
            step = max(-math.log(least), math.log(most)) if least > 0 else math.inf
            changes -= 1
            coarse.chain.box.clear_halo(changes)
        return changes, self._team.max(step)

    def _recombined(
        self, x: Floats, down: Coarsening, factors: Floats | None, changes: Floats, history: int
    ) -> Floats:
        """The mixture of this iterate and earlier ones whose blocks would change least, with that change."""
        self._recombination = self._recombination or Recombination(self._team, self._finest.blocks, history)
        mixed = self._recombination.mixed_with(x, 0.0, changes)
        if factors is not None:
            _kernels.round_off([(1.0, factors), (-1.0, changes), *mixed.means], factors)
            np.clip(factors, 1 / 4, 4, out=factors)
        new = mixed.forgotten.x if mixed.forgotten else None
        if new is None:
            # The halo of a law must be positive.
            new = self._finest.chain.vector(float(self._finest.chain.box.has_halo))
        down.rescale(factors, mixed.iterates, new)
        return new

    def _visit(self, level: Level, x: Floats, how: Smoothing, sweeps: int) -> None:
        if level.elimination:
            level.elimination.stationary(x, float(x.sum()))
            np.maximum(x, FLOOR, out=x)
            return
        down, factors = self._block_factors(level, x, how)
        down.rescale(factors, [(1.0, x)], x)
        self._smooth(level.chain, x, sweeps, how)

    def _coarsen(self, level: Level, x: Floats) -> Coarsening:
        if level.depth not in self._chosen or not level.down:
            self._chosen.add(level.depth)
            level.choose_coarsening(x)
        assert level.down
        level.down.coarsen(x, level.coarse.weights if level.coarse else None)
        return level.down

    def _smooth(self, chain: LocalChain, x: Floats, sweeps: int, how: Smoothing) -> None:
        for k in range(sweeps):
            chain.transposed_sweep(x, how.damping, self._least_rate, FLOOR, k % 2 == 1, how.passes)

    def _block_factors(self, level: Level, x: Floats, how: Smoothing) -> tuple[Coarsening, Floats | None]:
        """What the next level makes of each block's mass, as a factor. That level's `x` keeps the masses."""
        down, coarse = self._coarsen(level, x), level.coarse
        if not coarse:
            return down, None
        mass, before = coarse.weights, coarse.x
        with self._team.watch("coarse"):
            if how.cancels_below(level):
                down.cancel_flux(mass, how.cancelled_flux)
            np.copyto(before, mass)
            for _ in range(level.repeats):
                self._visit(coarse, mass, how, how.sweeps_below(level))
                # Under steep weights a block may be all but a trap, and one sweep adds a hundred decades.
                if (total := coarse.chain.box.total(mass)) > 2 * TOTAL:
                    np.maximum(mass * (TOTAL / total), FLOOR, out=mass)
            mass /= before
        return down, mass

    def imbalance(self, x: Floats, outflow: Floats, enough: float) -> float:
        """The greatest relative gap between inflow and outflow, over all states and all blocks.

        On the coarsest level the gap is to that level's own stationary law. `outflow` gets each state's.
        The blocks are left out if the states' gap is more than `enough` already.
        """
        worst, floor = 0.0, self._watched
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
                if not level.depth and self._team.max(worst) > enough:
                    break
                self._coarsen(level, mass)
        return self._team.max(worst)
