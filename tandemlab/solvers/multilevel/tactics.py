"""How a step of policy iteration is taken.

Most chains need only the fast way. Long axes with little drift need more: there a slightly wrong weight,
or a ragged policy, puts a trap into a coarse chain, and the time to leave it swamps the correction.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from tandemlab.chain.arrays import Shape
from tandemlab.frozen import frozen
from tandemlab.solvers.multilevel.levels import STRONG, Level


class Sweeps(NamedTuple):
    """After the coarse correction, on the finest level and below it."""

    fine: int
    coarse: int
    first_damping: float
    damping: float
    """The share of its step that the first sweep takes, and each later one."""
    passes: int = 0
    """As in `LocalChain.sweep`."""


PLAIN_SWEEPS = Sweeps(3, 2, first_damping=1.0, damping=1.0, passes=3)
# Where every move must wait for the other direction's sweep, as a phase does for a completion, whole steps
# only pass a periodic error on.
DAMPED_SWEEPS = Sweeps(6, 4, first_damping=0.8, damping=0.8)


@frozen
class Tactics:
    sweeps: Sweeps
    mode_damping: float
    """Of the sweeps on a level whose modes are lumped. The less it is, the fewer phases a sweep passes."""
    weight_sweeps: int
    """On the finest level, for each new policy."""
    least_weight: float
    """Each sweep spreads this share of the weights evenly, which wipes out what earlier policies left."""
    cancelled_flux: float
    """One half undoes the false diffusion of blocks exactly, on one axis. More also overcorrects."""
    overcorrection: float
    both_ways: bool
    """Whether every other sweep carries the upward moves, even if they are the slower ones."""
    slowest_cycle: float
    """Cycles are accelerated once a plain one leaves more than this share of the residual."""
    history: int
    """The most earlier iterates that are recombined to that end. With none, BiCGStab does it."""
    patience: int
    """The cycles after which a linear solve has failed."""
    blending: float
    """How far blending near-ties may move T, as a part of the best bracket's width."""
    forcing: float = 0.1
    """A linear solve need only cut the best bracket to this share, since the policy will change again."""
    halves: bool = True
    """Whether right-hand sides are rounded to 16 bits. A chain that nearly falls apart magnifies that."""
    strong: float = STRONG
    """As in `strong_axes`."""
    opening: tuple[float, ...] = ()
    """The shifts that damp the first steps, in crossings of the box per unit of time.

    Each is kept until a step narrows the bracket.
    """
    most_widening: float = 100
    """A step may widen the bracket, and the next one mend it. Past this many times the best, it fails."""
    most_idle: float = math.inf
    """Rough steps may send the policies round in a circle. So many may pass without a new best bracket."""
    round_offs: float = 8
    """A bracket within this many round-offs, which a step no longer narrows, is as narrow as it gets."""

    def factor_on(self, level: Level) -> float:
        """Of the correction that a level takes from below. On all levels, overcorrection would compound."""
        assert level.down
        return self.overcorrection if level.down.axes and level.depth < 2 else 1.0


FAST = Tactics(
    sweeps=PLAIN_SWEEPS,
    mode_damping=0.95,
    weight_sweeps=1,
    least_weight=0.0,
    cancelled_flux=0.7,
    overcorrection=1.15,
    both_ways=False,
    slowest_cycle=0.5,
    history=2,
    patience=8,
    blending=0.1,
)
# On a box with two axes this long, a correction is far greater than the residual that it removes.
WIDE_AXIS = 128
# So is the error that the edges of its blocks leave, which changes sign from state to state.
# A whole step only cuts that to a third, and a damped one removes it.
WIDE = replace(FAST, sweeps=PLAIN_SWEEPS._replace(first_damping=0.8), weight_sweeps=3)
CAREFUL = Tactics(
    sweeps=DAMPED_SWEEPS,
    mode_damping=0.8,
    weight_sweeps=20,
    least_weight=1e-6,
    cancelled_flux=0.6,
    overcorrection=1.0,
    both_ways=True,
    # BiCGStab diverges on an error that travels along a long buffer, which plain cycles carry out.
    slowest_cycle=1.0,
    history=0,
    patience=40,
    blending=0.3,
    halves=False,
)
# Where actions switch moves on and off, the chain slides along the border between two actions, as when it
# joins the shorter queue. Stationary weights are steep across that border, and wrong as soon as it moves, so
# these weights look only some twenty sweeps ahead. The sliding needs both sweeps and all axes halved, and
# more than exact cancelling compounds from level to level. A stretched start is wrong at the box's edges,
# where undamped steps would set traps.
SWITCHING = replace(
    FAST,
    sweeps=Sweeps(4, 2, first_damping=1.0, damping=1.0, passes=3),
    weight_sweeps=4,
    least_weight=0.05,
    cancelled_flux=0.55,
    overcorrection=1.05,
    both_ways=True,
    patience=12,
    halves=False,
    opening=(3, 0.3),
    most_idle=20,
    forcing=0.2,
    strong=0.08,
)
# A step that finds a way into a better closed class rightly widens the bracket, by any factor.
# Queues of some hundred places need weights with a longer memory, once the border has settled.
CAREFUL_SWITCHING = replace(
    CAREFUL,
    most_widening=math.inf,
    least_weight=1e-3,
    cancelled_flux=0.5,
    forcing=0.2,
    strong=0.08,
)
# An exact step never lowers the gain, however wide its bracket.
EXACT = replace(FAST, most_widening=math.inf)


def tactics_for(shape: Shape, switches: bool) -> tuple[Tactics, Tactics]:
    """The fast way on this box, and the careful one."""
    if switches:
        return SWITCHING, CAREFUL_SWITCHING
    return WIDE if sum(n >= WIDE_AXIS for n in shape) > 1 else FAST, CAREFUL
