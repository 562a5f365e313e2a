"""The time to reach cell 0, by uniformization: one product for each tick of a fast clock."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tandemlab.chain.arrays import Floats
from tandemlab.chain.local import LocalChain
from tandemlab.solvers.time.clock import LawClock
from tandemlab.solvers.time.poisson import poisson_weights

# Ticks between two looks at what is left.
BATCH = 32


class Ticks:
    """The time of a random number of ticks of a Poisson clock. `ends[k]` is the probability of k + 1."""

    def __init__(self, rate: float, ends: Floats, left: float = 0.0) -> None:
        """`left` is the probability of more ticks than that. It counts as one more."""
        ends = np.append(ends, left)
        ends /= ends.sum()
        self._rate = rate
        self._within = np.append(0.0, np.cumsum(ends))
        self._beyond = np.append(np.cumsum(ends[::-1])[::-1], 0.0)
        self.mean = float(self._beyond.sum()) / rate

    def mean_within(self, counts: Floats) -> float:
        """The mean of the time, cut off at a moment by which the ticks have the law `counts`."""
        more = np.cumsum(counts[:0:-1])[::-1]
        return float(more @ self._beyond[: len(more)]) / self._rate

    def tails(self, times: Floats) -> tuple[Floats, Floats]:
        within, beyond = np.ones(len(times)), np.zeros(len(times))
        for place, ticks in enumerate(self._rate * times):
            first, weights = poisson_weights(ticks)
            counts = np.arange(first, first + len(weights))
            within[place] = weights @ self._within.take(counts, mode="clip")
            beyond[place] = weights @ self._beyond.take(counts, mode="clip")
        return within, beyond


def by_stepping(
    chain: LocalChain, top_rate: float, law: Floats, ends: list[float], finished: Callable[[float], bool]
) -> Ticks:
    """Collective: advance `law` and extend `ends`, both in place, until the probability left is `finished`.

    `top_rate` is the greatest total rate in any state that `law` can reach.
    """
    clock = LawClock(chain, top_rate)
    while not finished(left := chain.box.total(law)):
        ends += clock.drain(law, BATCH).tolist()
    return Ticks(clock.rate, np.array(ends), left)
