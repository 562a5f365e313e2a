"""Tests of whether a chain nearly falls apart, so that a balanced vector may yet be far from its law.

Between two wells the flow is lost beside the flows within them, and balance cannot show how the mass divides.
"""

from __future__ import annotations

import numpy as np

from tandemlab import _kernels
from tandemlab.chain.arrays import Floats, along
from tandemlab.chain.box import Box
from tandemlab.chain.local import LocalChain
from tandemlab.chain.reach import hang_together
from tandemlab.solvers.multilevel.weights import FLOOR

# The iterate's floor feeds mass into the states around it. A peak above this height is a well's own.
LEAST_PEAK = 1e14 * FLOOR
# Wells count as joined by states above this height.
LEAST_PASS = 1e6 * FLOOR
# The size of a disturbance that varies slowly, and of one that varies from state to state.
SMOOTH, ROUGH = 1e-3, 1e-1


def has_one_peak(chain: LocalChain, x: Floats, outflow: Floats, share: float) -> bool:
    """Collective: whether links that carry this `share` of a state's outflow always lead to a greater one."""
    box = chain.box
    box.exchange(outflow)
    peaks = _kernels.count_peaks(
        chain.inward, chain.outward, x, LEAST_PEAK, outflow, share, np.array(box.layout, np.int64)
    )
    return box.team.sum(peaks) <= 1


def peaks_are_joined(chain: LocalChain, x: Floats) -> bool:
    """Collective: whether no valley between them lies on the floor, which would hide how deep it is."""
    chain.box.exchange(x)
    return not chain.box.range(x)[0] <= LEAST_PASS or hang_together(chain, x > LEAST_PEAK, x > LEAST_PASS)


def disturb(box: Box, x: Floats) -> None:
    """Move mass between any two sets of states, as if at random, and alike on any rank count."""
    random = np.random.default_rng(0)
    for axis, n in enumerate(box.shape):
        walk = np.cumsum(random.normal(size=n))
        box.owned(x)[...] *= along(
            axis, np.exp(SMOOTH * walk / np.abs(walk).max())[box.region[axis]], box.axes
        )
    box.owned(x)[...] *= 1 + ROUGH * box.scrambled()
