"""Cycles whose last iterates are recombined (Anderson, 1965; Washio and Oosterlee, 1997).

The next cycle starts from the mixture of iterates that has the least residual. Residuals are linear in the
iterates, so only their block means are kept and compared. A remembered iterate then costs one fine vector,
and no product.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tandemlab import _kernels
from tandemlab.chain.arrays import Floats, Reals
from tandemlab.chain.coarsening import Mixture
from tandemlab.chain.team import Team

# Round-off hides a mixture that leaves less than the root of this share. It goes by the bytes of an entry.
RIDGES = {4: 1e-6, 8: 1e-13}


class Remembered(NamedTuple):
    """An iterate, which is None for zero, with its g and the block means of its residual."""

    x: Reals | None
    gain: float
    means: Reals
    total: float
    """Of the means, over all ranks."""


class Mixed(NamedTuple):
    """The mixture with the least residual."""

    iterates: Mixture
    gain: float
    means: Mixture
    forgotten: Remembered | None
    """Its vectors may be overwritten by what is made of this mixture."""


class Recombination:
    """Its methods are collective. `blocks` is the number of means on all ranks, whose halos must be zero."""

    def __init__(self, team: Team, blocks: int, history: int) -> None:
        self._team, self._blocks, self._history = team, blocks, history
        self.past: list[Remembered] = []
        """At most `history` iterates. The oldest comes first."""
        self._products = np.zeros((0, 0))

    def mixed_with(self, x: Reals | None, gain: float, means: Reals) -> Mixed:
        """Remember a new iterate, and mix it with the earlier ones."""
        self._remember(x, gain, means)
        pairs = list(zip(self._shares().tolist(), self.past, strict=True))
        return Mixed(
            [(share, old.x) for share, old in pairs if old.x is not None],
            sum(share * old.gain for share, old in pairs),
            [(share, old.means) for share, old in pairs],
            self.forget() if len(pairs) > self._history else None,
        )

    def _remember(self, x: Reals | None, gain: float, means: Reals) -> None:
        found = [
            _kernels.combine(means, against=other) for other in (*(old.means for old in self.past), means)
        ]
        total, *products = self._team.sums([found[0][2], *(inner for *_, inner in found)]).tolist()
        self.past.append(Remembered(x, gain, means, total))
        self._products = np.pad(self._products, (0, 1))
        self._products[-1] = self._products[:, -1] = products

    def forget(self) -> Remembered:
        """The oldest."""
        self._products = self._products[1:, 1:]
        return self.past.pop(0)

    def _shares(self) -> Floats:
        """They sum to 1. A constant residual only changes g, and does not count."""
        totals = np.array([old.total for old in self.past])
        sizes = np.sqrt(np.diag(self._products))
        newest = np.eye(len(totals))[-1]
        if not 0 < sizes.min() <= sizes.max() < np.inf:
            return np.asarray(newest)
        cosines = (self._products - np.outer(totals, totals) / self._blocks) / np.outer(sizes, sizes)
        ridge = RIDGES[self.past[-1].means.itemsize]
        shares = _solved(cosines + ridge * np.eye(len(sizes)), 1 / sizes) / sizes
        return np.asarray(shares / shares.sum())


def _solved(matrix: Floats, side: Floats) -> Floats:
    """For a few rows, and a positive definite matrix. LAPACK would map 32 MB, or else end the process."""
    rows = np.column_stack([matrix, side])
    for k in range(len(rows)):
        pivot = rows[k] / rows[k, k]
        rows -= rows[:, k, None] * pivot
        rows[k] = pivot
    return rows[:, -1]
