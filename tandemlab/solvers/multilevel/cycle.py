"""The multilevel preconditioner for g − (Q − discount I) x = b: a W-cycle over blocks of states.

Weights stand in for the stationary distribution within each block. They decide the coarse rates and
how a residual is averaged, and so how well the coarse levels predict the fine one.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from tandemlab import _kernels
from tandemlab.chain.arrays import Reals
from tandemlab.chain.coarsening import Mixture
from tandemlab.chain.local import LocalChain
from tandemlab.chain.rough import Rough, rough_type
from tandemlab.solvers.multilevel.levels import CoarseCost, Level
from tandemlab.solvers.multilevel.tactics import DAMPED_SWEEPS, Sweeps, Tactics
from tandemlab.solvers.multilevel.weights import set_weights, total_and_floor

# The sweeps on weights that come from a guess, and on those that come from the level above.
FIRST_WEIGHT_SWEEPS, COARSE_WEIGHT_SWEEPS = 6, 3
# No state's share of its block is less, so that no way out of a block is lost.
LEAST_SHARE = 1e-12
# Relative to the slowest event. It only keeps a state that nothing leaves from dividing by zero.
LEAST_RATE = 1e-12
# A budget of about one sweep.
COST = CoarseCost(setup=0.15, each=0.0, band=0.8, state=12.0, budget=1.5, shrinkage=2.5)


class Preconditioner:
    def __init__(
        self, chain: LocalChain, weights: Rough, tactics: Tactics, pause: Callable[[], None], both_ways: bool
    ) -> None:
        """`weights` is improved in place by each `refresh`. With `both_ways`, sweeps always alternate."""
        self.finest = Level(chain, COST, pause)
        self.finest.weights = weights
        self._pause = pause
        self._total, self._floor = total_and_floor(weights)
        self._least_rate, self._tactics, self._both_ways = 0.0, tactics, both_ways or tactics.both_ways
        self._sweeps = DAMPED_SWEEPS if chain.box.partition.lumps else tactics.sweeps
        self.side_type = rough_type(chain.precision, tactics.halves)
        """Of the right-hand sides."""
        self._sides: dict[Level, Rough] = {}
        self.discount = 0.0
        self.rate = 0.0
        """The total rate of the moves."""

    def refresh(self, discount: float, scratch: Reals) -> None:
        """Follow the chain's present rates. The first call chooses the levels.

        Each level's weights are worked on in full precision: in its x, or on the finest level in `scratch`.
        """
        finest, first = self.finest.chain, not self._least_rate
        if first:
            self.rate = float(finest.top_rates().sum())
            self._least_rate = LEAST_RATE * finest.rate_range()[0]
            self._both_ways |= finest.flows_upward()
        self.discount = discount
        _kernels.widen(self.finest.weights, scratch)
        for level in self.finest:
            with finest.box.team.watch("coarse" if level.depth else "kernels"):
                if level.elimination:
                    level.elimination.factor(discount)
                    continue
                weights = level.x if level.depth else scratch
                least = COARSE_WEIGHT_SWEEPS if level.depth else FIRST_WEIGHT_SWEEPS * first
                sweeps = max(least, self._tactics.weight_sweeps)
                self._sweep_weights(level, weights, sweeps)
                if first:
                    level.choose_coarsening(weights, self._tactics.strong)
                    self._both_ways |= not self.finest.halves_all
                self._coarsen(level, weights)
        finest.box.clear_halo(scratch)

    def _sweeps_on(self, level: Level) -> Sweeps:
        if not level.chain.box.partition.lumps:
            return self._sweeps
        # Only a whole step carries a correction down a long run of impossible modes.
        return self._sweeps._replace(first_damping=1.0, damping=self._tactics.mode_damping)

    def _sweep_weights(self, level: Level, weights: Reals, sweeps: int) -> None:
        chain, tactics, how = level.chain, self._tactics, self._sweeps_on(level)
        source = 0.0 if level.depth else tactics.least_weight * self._total / math.prod(chain.box.shape)
        for k in range(sweeps):
            if source:
                weights *= 1 - tactics.least_weight
                weights += source
            upward = self._both_ways and k % 2 == 1
            chain.transposed_sweep(weights, how.damping, self._least_rate, self._floor, upward, how.passes)
            if not level.depth:
                self._pause()
        total = chain.box.total(weights)
        if not 0.1 < total / self._total < 10:
            set_weights(chain.box, weights, chain.box.owned(weights))

    def _coarsen(self, level: Level, weights: Reals) -> None:
        down, coarse = level.down, level.coarse
        assert down
        down.lift(weights, LEAST_SHARE)
        _kernels.round_off([(1.0, weights)], level.weights)
        if coarse and coarse.chain.box.has_halo:
            coarse.x.fill(1.0)  # no exchange reaches a halo beyond the box
        down.coarsen(weights, coarse.x if coarse else None)
        if coarse and self._tactics.cancelled_flux:
            down.cancel_flux(coarse.x, self._tactics.cancelled_flux)

    def apply(self, b: Rough, x: Reals) -> float:
        """Overwrite x with an approximate solution, and return its g. The map from b is linear."""
        with self.finest.chain.box.team.watch("kernels"):
            return self._visit(self.finest, b, x, None)

    def restrict(self, b: Rough, x: Reals | None, gain: float, means: Reals | None) -> tuple[float, float]:
        """The first half of a cycle: set `means` from the residual of x and g, and return its range.

        None stands for an x of zero, and for the coarse level's own vector.
        """
        team = self.finest.chain.box.team
        with team.watch("kernels"):
            return team.span(*self._restrict(self.finest, b, x, gain, means))

    def correct(self, b: Rough, x: Reals, iterates: Mixture, gain: float, means: Mixture | None) -> float:
        """The second half: set x to a better iterate than a mixture with this g and these `means`.

        Returns the new g. x may be one of the `iterates`.
        """
        with self.finest.chain.box.team.watch("kernels"):
            return self._correct(self.finest, b, x, iterates, gain, means)

    def _restrict(
        self, level: Level, b: Rough, x: Reals | None, gain: float, means: Reals | None = None
    ) -> tuple[float, float]:
        assert level.down
        if x is not None:
            level.chain.box.exchange(x)
        into = None if not level.coarse else level.coarse.x if means is None else means
        return level.down.restrict(x, -gain, b, self.discount, level.weights, into)

    def _correct(
        self, level: Level, b: Rough, x: Reals, iterates: Mixture, gain: float, means: Mixture | None = None
    ) -> float:
        chain, down, coarse = level.chain, level.down, level.coarse
        how = self._sweeps_on(level)
        assert down
        with chain.box.team.watch("coarse"):
            change = None
            if coarse:
                if coarse not in self._sides:
                    self._sides[coarse] = np.empty(len(coarse.x), self.side_type)
                _kernels.round_off(means or [(1.0, coarse.x)], self._sides[coarse])
                for _ in range(level.repeats):
                    change = self._visit(coarse, self._sides[coarse], coarse.x, change)
            gain += (chain.box.team.broadcast(change) if down.ranks < chain.box.team.size else change) or 0.0
        down.prolong(coarse.x if coarse else None, self._tactics.factor_on(level), iterates, x)
        for k in range(how.coarse if level.depth else how.fine):
            upward = self._both_ways and k % 2 == 1
            damping = how.damping if k else how.first_damping
            chain.sweep(x, -gain, b, self._least_rate, self.discount, upward, damping, how.passes)
        return gain

    def _visit(self, level: Level, b: Rough, x: Reals, gain: float | None) -> float:
        """Improve on x and its g, or start from zero if there is none. Returns the new g."""
        if level.elimination:
            _kernels.widen(b, x)
            return level.elimination.solve(x, x)
        self._restrict(level, b, None if gain is None else x, gain or 0.0)
        return self._correct(level, b, x, [] if gain is None else [(1.0, x)], gain or 0.0)
