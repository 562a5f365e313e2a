"""The multilevel preconditioner for g − (Q − discount I) x = b: a W-cycle over blocks of states.

Weights stand in for the stationary distribution within each block. They decide the coarse rates and
how a residual is averaged, and so how well the coarse levels predict the fine one.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Set

from tandemlab import _kernels
from tandemlab.chain.arrays import Reals
from tandemlab.chain.local import LocalChain
from tandemlab.solvers.multilevel.levels import EliminationCost, Level
from tandemlab.solvers.multilevel.tactics import DAMPED_SWEEPS, Tactics
from tandemlab.solvers.multilevel.weights import set_weights, total_and_floor

# Weights that come from a guess, or from the level above, get at least this many sweeps.
FRESH_WEIGHT_SWEEPS = 10
# No state's share of its block is less, so that no way out of a block is lost.
LEAST_SHARE = 1e-12
# Relative to the slowest event. It only keeps a state that nothing leaves from dividing by zero.
LEAST_RATE = 1e-12
# A budget of about one sweep.
COST = EliminationCost(setup=0.15, each=0.0, band=0.8, state=12.0, budget=1.5)


class Preconditioner:
    def __init__(
        self, chain: LocalChain, weights: Reals, tactics: Tactics, pause: Callable[[], None], both_ways: bool
    ) -> None:
        """`weights` is improved in place by each `refresh`. With `both_ways`, sweeps always alternate."""
        self._finest = Level(chain, COST, pause)
        self._finest.weights = weights
        self._pause = pause
        self._total, self._floor = total_and_floor(weights)
        self._least_rate, self._tactics, self._both_ways = 0.0, tactics, both_ways or tactics.both_ways
        self._sweeps = DAMPED_SWEEPS if chain.box.partition.lumps else tactics.sweeps
        self.discount = 0.0
        self.rate = 0.0
        """The total rate of the moves."""

    def refresh(self, discount: float) -> None:
        """Follow the chain's present rates. The first call chooses the levels."""
        finest, first = self._finest.chain, not self._least_rate
        if first:
            self.rate = float(finest.top_rates().sum())
            self._least_rate = LEAST_RATE * finest.rate_range()[0]
            self._both_ways |= finest.flows_upward()
        self.discount = discount
        for level in self._finest:
            with finest.box.team.watch("coarse" if level.depth else "kernels"):
                if level.elimination:
                    level.elimination.factor(discount)
                    continue
                fresh = first or level.depth
                self._sweep_weights(level, FRESH_WEIGHT_SWEEPS if fresh else self._tactics.weight_sweeps)
                if first:
                    level.choose_coarsening(level.weights, self._tactics.strong)
                    self._both_ways |= not self._finest.halves_all
                self._coarsen(level)

    def _sweep_weights(self, level: Level, sweeps: int) -> None:
        chain, weights, tactics = level.chain, level.weights, self._tactics
        source = 0.0 if level.depth else tactics.least_weight * self._total / math.prod(chain.box.shape)
        for k in range(sweeps):
            if source:
                weights *= 1 - tactics.least_weight
                weights += source
            upward = self._both_ways and k % 2 == 1
            chain.transposed_sweep(weights, self._sweeps.damping, self._least_rate, self._floor, upward)
            if not level.depth:
                self._pause()
        total = chain.box.total(weights)
        if not 0.1 < total / self._total < 10:
            set_weights(chain.box, weights, chain.box.owned(weights))

    def _coarsen(self, level: Level) -> None:
        down, coarse = level.down, level.coarse
        assert down
        down.lift(level.weights, LEAST_SHARE)
        down.coarsen(level.weights, coarse.weights if coarse else None)
        if coarse and self._tactics.cancelled_flux:
            _cancel_flux(coarse.chain, coarse.weights, down.axes, self._tactics.cancelled_flux)

    def apply(self, b: Reals, x: Reals) -> float:
        """Overwrite x with an approximate solution, and return its g. The map from b is linear."""
        with self._finest.chain.box.team.watch("kernels"):
            return self._visit(self._finest, b, x, None)

    def repeat(self, b: Reals, x: Reals, residual: Reals) -> float:
        """One more cycle on x, whose `residual` for g = 0 is known. Returns the new g."""
        with self._finest.chain.box.team.watch("kernels"):
            return self._visit(self._finest, b, x, residual)

    def _visit(self, level: Level, b: Reals, x: Reals, residual: Reals | None) -> float:
        """Improve on x, or start from zero if it has no `residual`."""
        if level.elimination:
            return level.elimination.solve(b, x)
        chain, down, coarse = level.chain, level.down, level.coarse
        assert down
        down.restrict(b if residual is None else residual, level.weights, coarse.b if coarse else None)
        with chain.box.team.watch("coarse"):
            gain = self._descend(coarse, level.repeats, halved=bool(down.axes)) if coarse else 0.0
            if down.ranks < chain.box.team.size:
                gain = chain.box.team.broadcast(gain)
        down.prolong(coarse.x if coarse else None, _kernels.SET if residual is None else _kernels.ADD, x)
        for k in range(self._sweeps.coarse if level.depth else self._sweeps.fine):
            upward = self._both_ways and k % 2 == 1
            # Only a whole step carries a correction down a long run of impossible modes.
            damping = 1.0 if k == 0 and chain.box.partition.lumps else self._sweeps.damping
            chain.sweep(x, -gain, b, self._least_rate, self.discount, upward, damping)
        return gain

    def _descend(self, coarse: Level, visits: int, halved: bool) -> float:
        gain = self._visit(coarse, coarse.b, coarse.x, None)
        for _ in range(visits - 1):
            coarse.chain.product(coarse.x, coarse.residual, b=coarse.b, discount=self.discount)
            gain = self._visit(coarse, coarse.b, coarse.x, coarse.residual)
        if halved and coarse.depth <= 2:
            coarse.x *= self._tactics.overcorrection
        return gain


def _cancel_flux(chain: LocalChain, weights: Reals, halved: Set[int], fraction: float) -> None:
    """Blocks diffuse more than their states do along the `halved` axes. Removing flux that opposes itself
    undoes that, and keeps the net flux, so the weights stay as near to stationary as they were."""
    chain.box.exchange(weights)
    fields = {move.event.shift: move.field for move in chain.moves}
    for (shift, up), offset in zip(fields.items(), chain.offsets, strict=True):
        down = fields.get(tuple(-step for step in shift))
        along_halved = all(axis in halved for axis, step in enumerate(shift) if step)
        if offset > 0 and along_halved and up is not None and down is not None:
            _kernels.cancel_flux(offset, weights, fraction, up, down)
