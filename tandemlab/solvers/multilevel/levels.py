"""The hierarchy of ever coarser chains on which both multilevel cycles work.

A sweep smooths the error only along the axes that are strongly coupled. So only those are halved: merging
a machine's "up" with its "down" while breakdowns are slow would leave an error that nothing corrects.
Where a chain names its modes, those that belong together are lumped first, and the rest are left whole.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from tandemlab import _kernels
from tandemlab.cached import cached_property
from tandemlab.chain.arrays import Floats, Precision, Reals, Shape
from tandemlab.chain.coarsening import Coarsening
from tandemlab.chain.halving import Halving, coarse_shifts
from tandemlab.chain.local import LocalChain
from tandemlab.chain.lumping import Lumping
from tandemlab.chain.rough import Rough, rough_type
from tandemlab.frozen import frozen
from tandemlab.solvers.direct import Elimination, band_width

# A level this small is always eliminated: the calls would cost more than the arithmetic.
SMALLEST = 40
# An axis is strong if its flux, or its mean rate, is at least this share of the greatest.
STRONG = 0.25
# Fewer axes are halved if the kinds of move would be many, and grow by more than this factor.
MANY_MOVES, MOVE_GROWTH = 256, 4


@frozen
class CoarseCost:
    """What one cycle spends on its coarse levels.

    A state of the coarsest takes `setup` × width² nanoseconds once, and `each` × width² + `band` × width +
    `state` on every visit.
    """

    setup: float
    each: float
    band: float
    state: float
    budget: float
    """The most that it may spend, for each state of the finest level."""
    shrinkage: float
    """A level is visited twice once the states have shrunk by this factor. Above 2, the cost is linear."""

    def affordable(self, shape: Shape, shifts: list[Shape], visits: int, finest: int) -> bool:
        states, width = math.prod(shape), band_width(shape, shifts)
        visit = self.each * width**2 + self.band * width + self.state
        spent = states * (self.setup * width**2 + visits * visit)
        # Descending costs about 40 µs of calls a visit, whatever the size.
        return states <= SMALLEST or spent <= self.budget * finest + visits * 40e3


def _shares(rates: Floats) -> Floats:
    return np.asarray(rates / rates.max()) if rates.max() > 0 else np.ones(rates.shape)


def strong_axes(chain: LocalChain, weights: Reals, strong: float = STRONG) -> frozenset[int]:
    """Collective: the axes to halve, whose flux or mean rate is at least this share of the greatest.

    In a line, flow balance gives all axes the same flux. An axis with little flux but fast moves is a queue
    that is mostly empty or mostly full; sweeps smooth along that too.
    """
    shape = chain.box.shape
    open_axes = np.isin(range(len(shape)), chain.box.partition.open_axes)
    strength = _shares(chain.axis_rates(weights) * open_axes)
    if (strength[open_axes] < strong).any():
        strength = np.maximum(strength, _shares(chain.axis_rates() * open_axes))
    ranked = [int(axis) for axis in np.argsort(-strength, kind="stable") if open_axes[axis]]
    axes = ranked[:1] + [axis for axis in ranked[1:] if not strength[axis] < strong]
    most = max(MANY_MOVES, MOVE_GROWTH * len(chain.moves))
    while len(axes) > 1 and (
        (moves := coarse_shifts(chain.shifts, shape, axes)) is None or len(moves) > most
    ):
        axes.pop()
    return chain.box.team.broadcast(frozenset(axes))


class Level:
    """A chain that is either eliminated, or has a way `down` once its axes are chosen.

    `coarse` is the next level; None on the ranks that sit it out.
    """

    @staticmethod
    def bytes_per_state(precision: Precision, moves: int) -> int:
        """Of a coarse level: its rates, the two vectors below, and a right-hand side."""
        return np.dtype(precision).itemsize * (moves + 1) + 2 * rough_type(precision).itemsize

    def __init__(
        self,
        chain: LocalChain,
        cost: CoarseCost | None,
        pause: Callable[[], None],
        above: Level | None = None,
    ) -> None:
        """Without a `cost`, the chain is eliminated."""
        self.chain, self._cost, self._pause = chain, cost, pause
        self.elimination = None if cost else Elimination(chain, pause)
        self.down: Coarsening | None = None
        self.coarse: Level | None = None
        self.repeats = 1
        """How often one visit to this level visits the next."""
        states = math.prod(chain.box.shape)
        self.depth: int = above.depth + 1 if above else 0
        self._finest: int = above._finest if above else states
        self._visits: int = above._visits * above.repeats if above else 1
        # The size of the last level that was visited more often than the one above it.
        self._doubled_at: int = above._doubled_at if above and above.repeats == 1 else states

    def choose_coarsening(self, weights: Reals, strong: float = STRONG) -> None:
        """Collective: lump the modes, or else halve the axes that are strong under these weights.

        The levels below may be new.
        """
        assert self._cost
        axes = frozenset() if self.chain.box.partition.lumps else strong_axes(self.chain, weights, strong)
        if self.down and self.down.axes == axes:
            return
        self.down = self.coarse = None  # frees the old levels before the new ones are made
        self.down = down = Halving(self.chain, axes) if axes else Lumping(self.chain)
        last = down.ranks == 1 and self._cost.affordable(down.shape, down.shifts, self._visits, self._finest)
        self.repeats = (
            2 if not last and self._cost.shrinkage * math.prod(down.shape) <= self._doubled_at else 1
        )
        if down.coarse:
            self.coarse = Level(down.coarse, None if last else self._cost, self._pause, self)

    @property
    def halves_all(self) -> bool:
        return not self.down or len(self.down.axes) == sum(n > 1 for n in self.chain.box.shape)

    @property
    def blocks(self) -> int:
        """The states of the next level."""
        assert self.down
        return math.prod(self.down.shape)

    def block_vector(self) -> Reals:
        """Zeros on the next level. A rank that sits it out gets none."""
        return self.coarse.chain.vector() if self.coarse else np.zeros(0, self.chain.precision)

    def __iter__(self) -> Iterator[Level]:
        """This level and those below it that this rank takes part in."""
        yield self
        if self.coarse:
            yield from self.coarse

    # A coarse level's vectors. The finest level's belong to the caller.
    @cached_property
    def weights(self) -> Rough:
        weights = np.empty(self.chain.box.size, rough_type(self.chain.precision))
        _kernels.round_off([(1.0, self.x)], weights)
        return weights

    @cached_property
    def x(self) -> Reals:
        return self.chain.vector(1.0)
