"""Weights: a rough, unnormalized stationary distribution, by which a cycle averages over blocks."""

from __future__ import annotations

import math

import numpy as np

from tandemlab.chain.arrays import CACHED_ENTRIES, Reals, blocks
from tandemlab.chain.box import Box
from tandemlab.chain.rough import HALF, Rough, floats, halves

TOTAL = 1e140
"""Unnormalized distributions in double precision sum to this,"""
FLOOR = 1e-150
"""and never fall below this, which puts probabilities down to 1e-290 well inside the range of a double."""
# The same in single precision. They leave room for the products of a weight with a rate or a residual.
_SINGLE_TOTAL, _SINGLE_FLOOR = 1e20, 1e-22
# Single precision serves rates within this factor of 1.
SINGLE_RATES = 1e8
# Relative to the mean. The far tails of π are too steep to serve as weights.
_LEAST_WEIGHT = 1e-6


def fits_single(least_rate: float, greatest_rate: float) -> bool:
    return least_rate * SINGLE_RATES >= 1 and greatest_rate <= SINGLE_RATES


def total_and_floor(vector: Reals) -> tuple[float, float]:
    return (TOTAL, FLOOR) if vector.dtype == np.float64 else (_SINGLE_TOTAL, _SINGLE_FLOOR)


def new_weights(box: Box) -> Rough:
    """Equal weights, in halves. A solve in double precision keeps a copy of its own."""
    return np.full(box.size, halves(np.ones(1))[0])


def set_weights(box: Box, weights: Reals, values: Reals, least: float = 0.0) -> None:
    """Collective: from `values` of any scale on the owned states, with `least` times their mean added.

    Both may be in any precision.
    """
    (total, floor), parts = total_and_floor(weights), list(blocks(values, CACHED_ENTRIES))
    mass = box.team.sum(sum(float(floats(part).sum(dtype=float)) for part in parts))
    scale, least = (total / mass, least) if 0 < mass < math.inf else (0.0, 1.0)
    for part, into in zip(parts, blocks(box.owned(weights), CACHED_ENTRIES), strict=True):
        scaled = np.multiply(floats(part), scale, dtype=float) if scale else np.zeros(part.shape)
        scaled += least * total / math.prod(box.shape)
        np.maximum(scaled, floor, out=scaled)
        into[...] = halves(scaled) if weights.dtype == HALF else scaled


def as_weights(law: Reals, box: Box, least: float = _LEAST_WEIGHT) -> Rough:
    """Collective: weights from a stationary vector."""
    weights = new_weights(box)
    set_weights(box, weights, box.owned(law), least)
    return weights
