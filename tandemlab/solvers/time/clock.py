"""Uniformization: a Poisson clock ticks faster than any state's moves, and each tick is one product."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from tandemlab import _kernels
from tandemlab.chain.arrays import Floats
from tandemlab.chain.box import Box
from tandemlab.chain.local import LocalChain
from tandemlab.solvers.method import MOST_STATES

# The clock is this much faster than any state's moves, so that rounding makes no probability negative.
HEADROOM = 1.02
# Any chain may take the first number of ticks, which cost tens of solves, and none more than the second.
LEAST_LIMIT, GREATEST_LIMIT = 30_000, 3_000_000
# Between them, the limit is on ticks times states for each rank: a few minutes' work.
MOST_WORK = 5e10
# The ticks are foreseen only roughly, so a run may go on to this many times the limit.
OVERRUN = 4
# A chain settles in about this many times the range of a bias over that of its rewards.
SETTLING = 20
# Squaring keeps about ten matrices of this many rows and columns, 300 MB in all.
MOST_SQUARED = 2000
# In the time of one state's part in a tick: a tick's own cost, and a multiplication in a square.
TICK_COST, SQUARING_COST = 2000, 0.02
# Ticks times states for each rank, between two looks at signals: some hundredths of a second.
BATCH_WORK = 2e7
# A batch has at least so many ticks, and at most.
SHORTEST_BATCH, LONGEST_BATCH = 4, 20_000


def most_ticks(states: int, ranks: int) -> float:
    return min(max(MOST_WORK * ranks / min(states, MOST_STATES), LEAST_LIMIT), GREATEST_LIMIT)


def squares_pay(squared: int, states: int, ticks: float, ranks: int) -> bool:
    """Whether to square a matrix with so many rows, and not to take these ticks on so many states."""
    cost = SQUARING_COST * squared**3 * (10 + math.log2(max(ticks, 1.0)))
    return squared <= MOST_SQUARED and (
        ticks > most_ticks(states, ranks) or cost < ticks * (TICK_COST + states)
    )


def next_batch(box: Box, done: int) -> int:
    """The ticks to take next. They grow with those that are `done`, so that a run overshoots little."""
    affordable = BATCH_WORK * box.team.size / math.prod(box.shape)
    return int(max(min(affordable, done / 8, LONGEST_BATCH), SHORTEST_BATCH))


class LawClock:
    """It steps a law of this chain. No state that the law can reach is left faster than at `top_rate`."""

    def __init__(self, chain: LocalChain, top_rate: float) -> None:
        self.rate, self._chain, self._change = HEADROOM * top_rate, chain, chain.vector()

    def advance(self, law: Floats, weights: Floats, total: Floats) -> None:
        """Collective: one tick for each weight. Before each, `total` gains the law times that weight."""
        self._tick(law, len(weights), weights=weights, total=total)

    def drain(self, law: Floats, ticks: int, **sums: Floats) -> Floats:
        """Collective: after each of so many ticks, take out of the law what has reached state 0.

        `sums` may hold the `weights` and the `total` of `advance`.
        """
        box, drained = self._chain.box, np.zeros(ticks)
        self._tick(law, ticks, **sums, **({} if box.team.rank else {"sink": box.origin, "drained": drained}))
        return box.team.sums(drained)

    def _tick(self, law: Floats, ticks: int, **outputs: Any) -> None:
        chain = self._chain
        with chain.box.team.watch("kernels"):
            stencils = chain.inward, chain.outward
            _kernels.uniformize(
                stencils, law, self._change, self.rate, ticks, peers=chain.box.peers, **outputs
            )
