"""Direct solves on one rank, by subtraction-free banded elimination."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tandemlab import _kernels
from tandemlab.chain.arrays import Floats, Indices, Reals, Shape
from tandemlab.chain.box import c_strides
from tandemlab.chain.local import LocalChain
from tandemlab.errors import ConvergenceError
from tandemlab.solvers.memory import node_memory, process_memory

# Multiplications between two looks at signals: about a tenth of a second.
_BATCH = 5e8
# A rate that underflows is below the first of these. It may change a probability by the second, relatively.
SMALLEST_RATE, NEGLIGIBLE = 2.0**-1022, 1e-17


def _offsets(shape: Shape, shifts: Iterable[Shape], order: Sequence[int]) -> list[int]:
    strides = c_strides(tuple(shape[axis] for axis in order))
    return [
        sum(shift[axis] * stride for axis, stride in zip(order, strides, strict=True)) for shift in shifts
    ]


def _band_order(shape: Shape, shifts: Sequence[Shape]) -> list[int]:
    """The axes that take the most steps to cross go outermost, which keeps the band narrow."""
    steps = [max((abs(shift[axis]) for shift in shifts), default=0) for axis in range(len(shape))]
    return sorted(range(len(shape)), key=lambda axis: -shape[axis] / max(steps[axis], 1))


def band_width(shape: Shape, shifts: Sequence[Shape]) -> int:
    """Elimination takes states × width² multiplications, and 2 × width + 1 numbers a state."""
    return max(map(abs, _offsets(shape, shifts, _band_order(shape, shifts))), default=0)


class Elimination:
    """Solves with the rates that the chain has when `stationary`, `exact_law` or `factor` is called."""

    def __init__(self, chain: LocalChain, pause: Callable[[], None] = lambda: None) -> None:
        self._chain, self._pause = chain, pause
        shape = chain.box.shape
        self._order = _band_order(shape, chain.shifts)
        self._shape = tuple(shape[axis] for axis in self._order)
        self._width = band_width(shape, chain.shifts)
        self._columns = [self._width + offset for offset in _offsets(shape, chain.shifts, self._order)]
        states = math.prod(shape)
        self._rates = np.empty((states, 2 * self._width + 1))
        self._exits, self._work = np.empty(states), np.empty(states)
        self._exponents = np.empty(states, np.int64)
        self._band = _kernels.Band(self._rates, self._exits)
        self._unit, self._pin, self._pinned, self._law = 1.0, 0, True, np.empty(0)
        self._underflowed = self.law_is_exact = False
        """Whether the law that `recall` gives is that of `exact_law`."""

    @staticmethod
    def bytes_per_state(width: int) -> int:
        """The band, four vectors, and as many while it is filled and solved with."""
        return 8 * (2 * width + 1 + 4 + 4)

    def _banded(self, vector: NDArray[Any]) -> NDArray[Any]:
        return self._chain.box.grid(vector).transpose(self._order)

    def _fill(self, pin: int | None = None, discount: float = 0.0) -> None:
        """Every state exits the chain at the rate `discount`. A move into the `pin` is an exit too."""
        rates, width, states = self._rates, self._width, len(self._rates)
        rates.fill(0)
        by_state = rates.reshape(*self._shape, -1)
        moves, rates_of = self._chain.moves, self._chain.rates
        self._unit = max((float(rates_of(move).max()) for move in moves), default=0.0) or 1.0
        self._exits.fill(discount / self._unit)
        for move, column in zip(moves, self._columns, strict=True):
            by_state[..., column] += np.divide(rates_of(move).transpose(self._order), self._unit, dtype=float)
        if pin is not None:
            sources = np.arange(max(pin - width, 0), min(pin + width + 1, states))
            self._exits[sources] = rates[sources, width + pin - sources]
            rates[sources, width + pin - sources] = rates[pin] = 0
            self._exits[pin] = 1

    def band(self) -> tuple[Floats, float, Indices]:
        """The rates in band form, their unit, and the number of the state in each row."""
        self._fill()
        return self._rates, self._unit, self._banded(np.arange(len(self._rates))).ravel()

    def _batches(self, band: _kernels.Band) -> Iterator[bool]:
        """Eliminate, and say after each batch whether a rate underflowed in it."""
        states, batch = len(self._rates), max(int(_BATCH / (self._width + 1) ** 2), 1)
        for high in range(states, 0, -batch):
            if high < states:
                self._pause()
            yield _kernels.eliminate(band, max(high - batch, 0), high)

    def _eliminate(self, pin: int | None = None, discount: float = 0.0) -> bool:
        """Returns whether a rate underflowed."""
        self._fill(pin, discount)
        return any(list(self._batches(self._band)))

    def _balance(self, total: float) -> Floats:
        self._underflowed = self._eliminate()
        _kernels.balance(self._band, total, self._exponents, self._work)
        return self._work

    def _is_exact(self, law: Floats, total: float) -> bool:
        """After `_balance`: whether the rates that underflowed cannot matter.

        No state takes longer to reach the first than the sum, over the states, of the mean time between two
        of its moves to a lower one. That time, times the flow that was lost, bounds each relative error.
        """
        if not self._underflowed:
            return True
        with np.errstate(all="ignore"):
            longest = float(np.sum(total / law[1:] / self._rates[1:, self._width]))
        return longest * len(law) * (self._width + 1) ** 2 * SMALLEST_RATE < NEGLIGIBLE

    def exact_law(self, x: Floats, total: float) -> None:
        """Like `stationary`, but no way through the chain is lost to underflow, however unlikely it is.

        If one may have been, all is done again with an exponent for each rate, in twice the memory.
        """
        if not self._is_exact(self._balance(total), total):
            if 2 * self._rates.nbytes > min(node_memory(), process_memory()):
                raise ConvergenceError(
                    "some probabilities are beyond the range of a double, and elimination with exponents "
                    "of their own does not fit in memory"
                )
            band = _kernels.Band(self._rates, self._exits, np.zeros(self._rates.shape, np.int64))
            self._fill()
            for _ in self._batches(band):
                pass
            _kernels.balance(band, total, self._exponents, self._work)
        self._banded(x)[...] = self._work.reshape(self._shape)

    def stationary(self, x: Floats, total: float) -> None:
        """Set x to the stationary vector with this sum."""
        self._banded(x)[...] = self._balance(total).reshape(self._shape)

    def factor(self, discount: float = 0.0) -> None:
        """Prepare `solve`. The bias is pinned at the likeliest state: any other may take ages to reach,
        and the digits of the bias would be lost in that time. With a `discount`, nothing needs pinning."""
        self._law = self._balance(1.0).copy()
        self.law_is_exact = self._is_exact(self._law, 1.0)
        self._pin = int(self._law.argmax())
        self._pinned = not discount
        self._eliminate(self._pin if self._pinned else None, discount)

    def recall(self, x: Reals, total: float) -> None:
        """After `factor`: set x to the stationary vector with this sum."""
        np.multiply(self._law.reshape(self._shape), total, out=self._banded(x))

    def solve(self, b: Reals, x: Reals) -> float:
        """Solve g − (Q − discount I) x = b, and return g."""
        work = self._work
        work.reshape(self._shape)[...] = self._banded(b)
        # Relative to the pinned entry, so that a constant b gives exactly x = 0.
        pinned = float(work[self._pin])
        work -= pinned
        excess = float(self._law @ work)
        work -= excess
        if self._pinned:
            work[self._pin] = 0
        _kernels.substitute(self._band, work)
        np.divide(work.reshape(self._shape), self._unit, out=self._banded(x))
        return pinned + excess

    def transposed_solve(self, b: Reals, x: Reals) -> None:
        """Solve Qᵀ x + b = 0 for the x whose sum is 0. What b sums to is lost in the likeliest state."""
        work = self._work
        work.reshape(self._shape)[...] = self._banded(b)
        work[self._pin] = 0
        _kernels.substitute(self._band, work, True)
        work -= work.sum() * self._law
        np.divide(work.reshape(self._shape), self._unit, out=self._banded(x))
