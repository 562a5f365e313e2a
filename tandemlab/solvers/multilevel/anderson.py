"""Anderson acceleration (nonlinear GMRES) of a fixed-point iteration u ← u + f(u)."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from tandemlab import _kernels
from tandemlab.chain.team import Team

Singles = NDArray[np.float32]

# The history is in single precision, so directions this close to dependent carry no information.
_CUTOFF = 1e-6


class Anderson:
    """Keeps differences only. They are small, so single precision loses nothing of u's own digits."""

    def __init__(self, size: int, depth: int, team: Team) -> None:
        self._team = team
        self._residual_steps = np.zeros((depth, size), np.float32)
        self._image_steps = np.zeros((depth, size), np.float32)
        self._gram = np.zeros((depth, depth))
        self._residual, self._extra = np.zeros(size, np.float32), np.zeros(size, np.float32)
        self._seen = 0

    @staticmethod
    def bytes_per_state(depth: int) -> int:
        return 4 * (2 * depth + 2)

    def restart(self) -> None:
        self._seen = 0

    def extrapolate(self, f: Singles) -> Singles | None:
        """What to add to u + f. The caller may clip it in place, and must add it or restart."""
        depth, seen = len(self._gram), self._seen
        self._seen += 1
        if not seen:
            self._residual[...] = f
            self._extra.fill(0)
            return None
        slot, used = (seen - 1) % depth, min(seen, depth)
        products = np.zeros((2, used))
        _kernels.remember(
            f, slot, self._residual, self._extra, self._residual_steps[:used], self._image_steps, products
        )
        newest, overlaps = self._team.sums(products)
        self._gram[slot, :used] = self._gram[:used, slot] = newest
        norms = np.sqrt(np.diag(self._gram)[:used]) + np.finfo(float).tiny ** 0.25
        scaled = self._gram[:used, :used] / np.outer(norms, norms)
        mix = np.linalg.lstsq(scaled, overlaps / norms, rcond=_CUTOFF)[0] / norms
        _kernels.mix(-mix, self._image_steps, self._extra)
        return self._extra
