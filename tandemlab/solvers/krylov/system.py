"""The linear system g − (Q − discount I) x = b, as the Krylov backends see it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from tandemlab import _kernels
from tandemlab.chain.arrays import Precision, Reals
from tandemlab.chain.local import LocalChain
from tandemlab.chain.rough import rough_type
from tandemlab.solvers.bracket import Status
from tandemlab.solvers.multilevel.cycle import Preconditioner
from tandemlab.solvers.multilevel.recombination import Recombination

# From a poor start, the first cycles trade a smooth residual for a far larger rough one. A solve that has
# since cut it by this factor is on its way.
GOOD_PROGRESS = 30
# Rounding a solution leaves a residual of about one round-off of its range, times the total rate.
# A solve that ends within this many times that has no more digits to gain.
NEAR_ROUND_OFF = 100
# A solve that ends short of its target still makes a good step if it has cut the residual to this share.
USEFUL = 0.4


class Stopping:
    """When one linear solve ends. A residual is measured by its *spread*: its max − min."""

    def __init__(
        self, first: float, target: float, patience: int, round_off: float, most_growth: float
    ) -> None:
        """A solve that has cut the residual by GOOD_PROGRESS in `patience` cycles gets as many again.

        It has failed once the residual has grown by `most_growth`.
        `round_off` is the spread that rounding leaves, for each unit of the solution's range.
        """
        self.target, self.spread, self.cycles = target, first, 0
        self._first = self._to_beat = first
        self._patience = self._last_cycle = patience
        self._round_off, self._most_growth = round_off, most_growth

    def ends_at(self, spread: float) -> bool:
        """Whether to stop at a residual with this spread, solved or not."""
        self.spread = spread
        if self.cycles <= self._patience:
            self._to_beat = max(self._to_beat, spread)
        if self.cycles >= self._last_cycle and GOOD_PROGRESS * spread < self._to_beat:
            self._last_cycle, self._to_beat = self.cycles + self._patience, spread
        has_failed = self.cycles >= self._last_cycle or not spread < self._most_growth * self._first
        return spread <= self.target or has_failed

    @property
    def has_grown(self) -> bool:
        return self.spread > self._first

    def renew(self) -> bool:
        """If the patience has run out before a useful step, grant it again. Returns whether it did."""
        if self.cycles < self._last_cycle or self._is_useful():
            return False
        self._last_cycle = self.cycles + self._patience
        return True

    def _is_useful(self) -> bool:
        return self.spread <= max(self.target, USEFUL * self._first)

    def is_hidden(self, span: float) -> bool:
        """Whether rounding a solution with this range hides the last residual."""
        return self.spread <= self._round_off * span

    def status(self, span: Callable[[], float]) -> Status:
        """Of a solve that has ended at its true residual. `span` gives the range of its solution."""
        if self._is_useful():
            return Status.SOLVED
        if self._round_off and (not math.isfinite(self.spread) or self.is_hidden(NEAR_ROUND_OFF * span())):
            return Status.HIDDEN if self.spread < self._first / USEFUL else Status.NEEDS_DOUBLE
        return Status.STALLED


class Backend(Protocol):
    def solve(self, stopping: Stopping, resume: bool) -> Reals:
        """The last iterate, from zero or else from the system's `x`. `stopping` has seen its true residual.

        The next solve may overwrite it.
        """

    def close(self) -> None: ...


class System:
    """A vector is one on the rank's box and then one entry more: g in a solution, 0 in a residual.

    A constant added to x changes at most g, so the system is singular but consistent; the preconditioner
    picks the constant. Solutions carry a fresh halo and residuals a zero one, so that plain inner
    products over all ranks count each state of a residual once.
    """

    def __init__(
        self, chain: LocalChain, preconditioner: Preconditioner, on_cycle: Callable[[], None]
    ) -> None:
        self._chain, self._preconditioner, self._on_cycle = chain, preconditioner, on_cycle
        self.box = chain.box
        self.size = chain.box.size + 1
        self.b, self.x = np.zeros(self.size, preconditioner.side_type), self.vector()
        """`x` is the iterate of the cycles. A backend may use it as it likes."""
        self._spare_iterates: list[Reals] = []
        self._spare_means: list[Reals] = []

    @staticmethod
    def bytes_per_state(precision: Precision, spare: int) -> int:
        return rough_type(precision).itemsize + np.dtype(precision).itemsize * (1 + spare)

    def vector(self) -> Reals:
        return np.zeros(self.size, self._chain.precision)

    def multiply(self, x: Reals, y: Reals) -> None:
        with self.box.team.watch("kernels"):
            _kernels.product(self._chain.outward, x, -1.0, x[-1], None, y, self._preconditioner.discount)
        self.box.clear_halo(y)
        y[-1] = 0

    def precondition(self, residual: Reals, x: Reals, stopping: Stopping, half_step: bool = False) -> None:
        """BiCGStab tests only whole steps. If the residual at a `half_step` will do, the cycle is spared."""
        if half_step and self.spread_of(residual) <= stopping.target:
            np.copyto(x, residual)
            self.box.exchange(x)
        else:
            self._end_cycle(x, self._preconditioner.apply(residual, x), stopping)

    def _end_cycle(self, x: Reals, gain: float, stopping: Stopping) -> None:
        x[-1] = gain
        self.box.exchange(x)
        stopping.cycles += 1
        self._on_cycle()

    def cycle_while_fast(self, stopping: Stopping, slowest: float) -> bool:
        """Cycle on `x`, from zero, with no Krylov method. False if one must take over.

        It must once a cycle leaves a share of the residual above `slowest`, or all of them are of no use.
        """
        cycle, x = self._preconditioner, self.x
        self.precondition(self.b, x, stopping)
        # The first cycle is not judged: it trades a smooth residual for a rough one, which may be larger.
        before = math.inf
        while not self._ends(stopping, x, None):
            if stopping.spread > slowest * before:
                return stopping.is_hidden(self.spread_of(x))
            before = stopping.spread
            self._end_cycle(x, cycle.correct(self.b, x, [(1.0, x)], float(x[-1]), None), stopping)
        # Plain cycles creep on a shallow well, which a Krylov method removes in a few steps.
        return not stopping.renew()

    def recombine(self, stopping: Stopping, resume: bool, history: int) -> None:
        """Cycle to the end, from zero or else from `x`, and recombine so many earlier iterates."""
        cycle, spare, free = self._preconditioner, self._spare_iterates, self._spare_means
        recombination = Recombination(self.box.team, cycle.finest.blocks, history)
        x = self.x if resume else None
        if x is None:
            spare.append(self.x)
        while not self._ends(stopping, x, means := free.pop() if free else cycle.finest.block_vector()):
            if stopping.cycles == 1 and stopping.has_grown and recombination.past:
                free.append(recombination.forget().means)
            mixed = recombination.mixed_with(x, 0.0 if x is None else float(x[-1]), means)
            if oldest := mixed.forgotten:
                spare += [] if oldest.x is None else [oldest.x]
                free.append(oldest.means)
            self.x = x = spare.pop() if spare else self.vector()
            self._end_cycle(x, cycle.correct(self.b, x, mixed.iterates, mixed.gain, mixed.means), stopping)
        spare += [old.x for old in recombination.past if old.x is not None]
        free += [means, *(old.means for old in recombination.past)]

    def release(self) -> None:
        """Free the memory of the earlier iterates."""
        self._spare_iterates.clear()
        self._spare_means.clear()

    def _ends(self, stopping: Stopping, x: Reals | None, means: Reals | None) -> bool:
        """The first half of a cycle. Returns whether the solve ends at x, which it never does at zero."""
        low, high = self._preconditioner.restrict(self.b, x, 0.0 if x is None else float(x[-1]), means)
        return x is not None and stopping.ends_at(high - low)

    def spread_of(self, vector: Reals) -> float:
        low, high = self.box.range(vector)
        return high - low

    def residual(self, x: Reals, scratch: Reals) -> float:
        """Set `scratch` to the residual of x for g = 0, and return its spread."""
        with self.box.team.watch("kernels"):
            _kernels.product(self._chain.outward, x, 1.0, 0.0, self.b, scratch, self._preconditioner.discount)
        return self.spread_of(scratch)
