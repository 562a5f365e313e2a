"""The time to reach cell 0, by uniformization: one product for each tick of a fast clock."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from tandemlab.chain.arrays import Floats
from tandemlab.chain.box import Box
from tandemlab.chain.events import Event
from tandemlab.chain.local import LocalChain
from tandemlab.pricing.sojourn.distribution import poisson_weights

# The clock is this much faster than any state's events, so that rounding makes no probability negative.
HEADROOM = 1.02
# Ticks between two looks at what is left.
BATCH = 32
# Anything smaller is dropped, before it becomes a subnormal number and slows the products.
SMALLEST = 1e-200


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

    def tails(self, times: Floats) -> tuple[Floats, Floats]:
        within, beyond = np.ones(len(times)), np.zeros(len(times))
        for place, ticks in enumerate(self._rate * times):
            first, weights = poisson_weights(ticks)
            counts = np.arange(first, first + len(weights))
            within[place] = weights @ self._within.take(counts, mode="clip")
            beyond[place] = weights @ self._beyond.take(counts, mode="clip")
        return within, beyond


def by_stepping(
    events: Sequence[Event],
    box: Box,
    top_rate: float,
    law: Floats,
    ends: list[float],
    finished: Callable[[float], bool],
) -> Ticks:
    """Collective: advance `law` and extend `ends`, both in place, until the probability left is `finished`.

    `top_rate` is the greatest total rate in any state that `law` can reach.
    """
    rate = HEADROOM * top_rate
    scaled = [Event(e.rate / rate, e.shift, e.factors, diagonal=cast(Any, e.diagonal)) for e in events]
    chain, change = LocalChain.of(scaled, box), box.vector()
    while not finished(left := box.total(law)):
        ended = np.zeros(BATCH)
        for tick in range(BATCH):
            chain.transposed_product(law, change)
            law += change
            if box.team.rank == 0:
                ended[tick], law[box.origin] = law[box.origin], 0.0
        law[law < SMALLEST] = 0
        ends += box.team.sums(ended).tolist()
    return Ticks(rate, np.array(ends), left)
