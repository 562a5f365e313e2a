"""Actions that differ only in the rate of one move and in their reward, as one convex function.

If the move costs Δ, the best of them is worth Φ(Δ) = max of reward − rate × Δ, and −Φ′ is its rate. The
Bellman kernel takes Φ in quadratic pieces, so a menu of any length costs one look-up.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tandemlab._kernels import Pieces
from tandemlab.chain.arrays import Floats, Indices

# A ramp covers at most this part of the way to the next switch, so that ramps never meet.
WIDEST_RAMP = 0.25


class Menu(NamedTuple):
    """The actions that are best at some cost: the k-th is for switches[k − 1] ≤ Δ < switches[k]."""

    rates: Floats  # strictly falling
    rewards: Floats
    switches: Floats  # one fewer, strictly rising
    end_gaps: tuple[float, float] = (math.inf, math.inf)
    """What stands in for the way to the next switch, before the first and after the last."""

    @classmethod
    def best_of(cls, rates: Floats, rewards: Floats) -> tuple[Menu, Indices]:
        """The upper envelope, and the place of each of its actions among these. The first of equals is kept.

        >>> menu, places = Menu.best_of(np.array([0.0, 2, 1, 1]), np.array([0.0, 4, 1, 3]))
        >>> menu.switches.tolist(), places.tolist()
        ([1.0, 3.0], [1, 3, 0])
        """
        rate, reward = rates.tolist(), rewards.tolist()
        places: list[int] = []
        starts: list[float] = []
        for k in np.lexsort((-rewards, -rates)).tolist():
            if places and rate[k] == rate[places[-1]]:
                continue
            start = -math.inf
            while places:
                start = (reward[places[-1]] - reward[k]) / (rate[places[-1]] - rate[k])
                if start > starts[-1]:
                    break
                del places[-1], starts[-1]
            if start < math.inf:
                places.append(k)
                starts.append(start)
        return cls(rates[places], rewards[places], np.array(starts[1:])), np.array(places)

    def pieces(self, slack: float = 0.0) -> Pieces:
        """Without `slack`, piece k is action k. With it the rate ramps across each switch, which raises Φ
        by at most slack / 4.

        Where Δ sits at a switch over much of the box, a greedy policy is ragged and its chain nearly falls
        apart. The ramp keeps it smooth.
        """
        rates, rewards, switches, (before, after) = self
        if not len(switches):
            return _searchable(np.zeros(1), np.array([[0.0, rewards[0], rates[0], 0.0]] * 2))
        # These count from Δ = 0, so that a far switch, as to a prohibitive action, costs no digits.
        straight = np.column_stack([0 * rates, rewards, rates, 0 * rates])
        if not slack:
            return _searchable(switches.copy(), straight)
        gaps = np.concatenate([[before], np.diff(switches), [after]])
        ramps = np.minimum(slack / -np.diff(rates), WIDEST_RAMP * np.minimum(gaps[:-1], gaps[1:]))
        knots = np.stack([switches - ramps, switches + ramps], axis=1).ravel()
        rates, rewards = np.repeat(rates, 2)[1:-1], np.repeat(rewards, 2)[1:-1]
        coefficients = _through(knots, rewards - rates * knots, rates)
        coefficients[::2] = straight
        return _searchable(knots, coefficients)


def pieces_through(knots: Floats, values: Floats, rates: Floats) -> Pieces:
    """The rate is linear between these rising knots, and constant beyond. A repeated knot is a jump."""
    return _searchable(knots, _through(knots, values, rates))


def _through(knots: Floats, values: Floats, rates: Floats) -> Floats:
    gaps = np.diff(knots)
    bends = np.divide(np.diff(rates), gaps, out=np.zeros_like(gaps), where=gaps > 0)
    columns = [np.concatenate([column[:1], column]) for column in (knots, values, rates)]
    return np.stack([*columns, np.concatenate([[0.0], bends, [0.0]])], axis=1)


def _searchable(knots: Floats, coefficients: Floats) -> Pieces:
    buckets = np.linspace(knots[0], knots[-1], 4 * len(knots), endpoint=False)
    first_piece = np.searchsorted(knots, buckets, "right").clip(1, max(len(knots) - 1, 1))
    return Pieces(knots, coefficients, first_piece)
