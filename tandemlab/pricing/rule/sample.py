"""The states on which a card is fitted: all of a small line's, and a weighted sample of a large one's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tandemlab.chain.arrays import Floats, Indices
from tandemlab.chain.box import Box
from tandemlab.lines.rates import LineRates

# A card has about a hundred numbers, so more states than this add time and next to no gain.
MOST_STATES = 20_000
# Every state weighs at least this share of the mean, so that a card is sensible off the beaten track too.
LEAST_WEIGHT = 1e-6


@dataclass(frozen=True, eq=False)
class Sample:
    """States in which a price is quoted. `occupancies` and `down` have a row for each station.

    A state's `weight` is its probability, times the chance that a customer who accepts the price pays it.
    Its `cost` is that of one more customer who pays. Quoting a there is worth weight × λ(a) (a − cost).
    """

    occupancies: Indices
    down: Indices
    weights: Floats
    costs: Floats

    @classmethod
    def draw(cls, rates: LineRates, box: Box, law: Floats, bias: Floats) -> Sample:
        """Collective, and the same on every rank. The `law`, of any sum, and the `bias` are on the box."""
        axes, team = rates.axes, box.team
        cells = axes.cells(box.region)
        box.exchange(bias)
        costs, step = box.vector(), box.strides[axes.count_axis(0)]
        np.subtract(bias[: box.size - step], bias[step : box.size], out=costs[:-step])
        paying = rates.joining(cells) * rates.staying(cells) * axes.possible(cells)
        weights = (box.owned(law) / box.total(law) + LEAST_WEIGHT / axes.states) * paying
        costs = np.where(weights > 0, box.owned(costs) / rates.staying(cells), 0.0)
        chances = _chances(weights, costs, box)
        drawn = (weights > 0) & (box.scrambled() <= chances)
        mine = box.numbers()[drawn], weights[drawn] / chances[drawn], costs[drawn]
        states, weights, costs = map(np.concatenate, zip(*team.collect(mine), strict=True))
        order = states.argsort()
        chosen, stations = np.unravel_index(states[order], box.shape), range(axes.stations)
        return cls(
            np.array([axes.occupancy(chosen, j) for j in stations]),
            np.array([np.broadcast_to(axes.down(chosen, j), order.shape) for j in stations]),
            weights[order],
            costs[order],
        )

    @classmethod
    def mixed(cls, samples: Sequence[Sample]) -> Sample:
        """Each has an equal part of the weight."""
        return cls(
            np.hstack([sample.occupancies for sample in samples]),
            np.hstack([sample.down for sample in samples]),
            np.hstack([sample.weights for sample in samples]) / len(samples),
            np.hstack([sample.costs for sample in samples]),
        )


def importance(weights: Floats, costs: Floats, mean: float, variance: float) -> Floats:
    """Half goes by weight, and half by how much a state adds to the variance of the cost.

    Where one price is nearly enough, all that a card can add comes from a few unlikely states.
    """
    return weights * (1 + (costs - mean) ** 2 / variance) if variance > 0 else weights.copy()


def _chances(weights: Floats, costs: Floats, box: Box) -> Floats:
    """Each state's chance to be drawn. They sum to MOST_STATES at most."""
    team = box.team
    if team.sum(int(np.count_nonzero(weights))) <= MOST_STATES:
        return np.ones(weights.shape)
    total, first = team.sums([weights.sum(), np.vdot(weights, costs)])
    variance = team.sum(float(np.vdot(weights, (costs - first / total) ** 2))) / total
    chances = importance(weights, costs, first / total, variance)
    # The likeliest states are certain to be drawn, and each pass hands their excess to the others.
    for _ in range(3):
        chances *= MOST_STATES / team.sum(float(chances.sum()))
        np.minimum(chances, 1, out=chances)
    return chances
