"""A distribution of times, and the result keys that describe it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from tandemlab.chain.arrays import Floats
from tandemlab.errors import ConvergenceError
from tandemlab.inputs.values import numbers, refuse

# Enough for every percentile, and each costs a search.
MOST_QUANTILES = 200
# The search for a quantile ends within this share of it.
PRECISION = 1e-11
# Stands in for a probability of 0 in a logarithm.
TINY = 1e-290
# A double holds no more than four digits of the distance from 1 of a level beyond this.
LEAST_TAIL = 1e-12
# What a method leaves out is at most this share of the smallest tail that is asked for, and of the mean.
TRUNCATION = 1e-9
# The distribution's mean must match Little's law to this relative error.
AGREEMENT = 1e-6
# The stored curve covers at least these quantiles, with so many even steps and as many geometric ones.
CURVE_LEVELS, CURVE_STEPS = (0.01, 0.999), 50


class Distribution(Protocol):
    @property
    def mean(self) -> float: ...

    def tails(self, times: Floats) -> tuple[Floats, Floats]:
        """P(T ≤ t) and P(T > t). Neither is found from the other, so each keeps its digits when small."""


def checked_levels(quantiles: object) -> tuple[float, ...]:
    """From numbers, or from text with commas.

    >>> checked_levels("0.5,0.95"), checked_levels(0.9)
    ((0.5, 0.95), (0.9,))
    """
    given = quantiles.split(",", MOST_QUANTILES) if isinstance(quantiles, str) else quantiles
    levels = numbers("quantiles", given, limit=MOST_QUANTILES)
    for level in levels:
        if not 0 < level < 1:
            example = f"{level / 100:g} for {level:g}%" if 1 < level < 100 else "0.5,0.95"
            refuse("quantiles", quantiles, f"each must lie between 0 and 1, such as {example}")
        if not LEAST_TAIL <= level <= 1 - LEAST_TAIL:
            refuse("quantiles", quantiles, f"none may be closer than {LEAST_TAIL:g} to 0 or 1")
    return levels


def negligible(levels: Sequence[float]) -> float:
    """The probability of the longest times that a method may leave out."""
    return TRUNCATION * (1 - max(levels))


def quantiles_of(law: Distribution, levels: Floats) -> Floats:
    """Of all levels at once, since a distribution gives many times for little more than one.

    Each step tries both sides of the chord's zero, and the middle, so a bracket at least halves.
    """

    def excess(times: Floats) -> Floats:
        """Increasing in the time, and 0 at the quantile. `times` has a column for each level."""
        within, beyond = (np.maximum(tail, TINY).reshape(times.shape) for tail in law.tails(times.ravel()))
        return np.where(levels < 0.5, np.log(within / levels), np.log((1 - levels) / beyond))

    ends = np.outer([0.5, 1.0], np.full(len(levels), law.mean))
    values = excess(ends)
    while ((early := values[1] < 0) | (late := values[0] >= 0)).any():
        ends = np.where(early, [ends[1], 2 * ends[1]], np.where(late, [ends[0] / 4, ends[0]], ends))
        values = excess(ends)
    while ((width := ends[1] - ends[0]) > PRECISION * ends[0]).any():
        chord = ends[0] + width * values[0] / (values[0] - values[1])
        # The chord's error goes with the square of the width, so these two mostly hold the quantile.
        reach = np.maximum(width**2 / ends[1] / 4, PRECISION * ends[0] / 4)
        tried = np.sort(np.clip([chord - reach, chord + reach, ends.mean(axis=0)], *ends), axis=0)
        ends, values = np.insert(ends, [1] * 3, tried, 0), np.insert(values, [1] * 3, excess(tried), 0)
        first = np.argmax(values >= 0, axis=0)
        ends, values = (np.take_along_axis(x, np.array([first - 1, first]), 0) for x in (ends, values))
    return np.asarray(ends.mean(axis=0))


def sojourn_keys(law: Distribution, levels: Sequence[float], mean_by_little: float) -> dict[str, Any]:
    """The keys of an `Evaluation`, once the distribution's mean has passed its check."""
    if not abs(law.mean - mean_by_little) <= AGREEMENT * mean_by_little:
        raise ConvergenceError(
            f"sojourn times: did not converge; their distribution has the mean {law.mean:.12g}, but "
            f"Little's law gives {mean_by_little:.12g}"
        )
    wanted = np.union1d(levels, CURVE_LEVELS)
    found = dict(zip(wanted.tolist(), quantiles_of(law, wanted).tolist(), strict=True))
    first, last = found[CURVE_LEVELS[0]], max(found.values())
    grid = [*np.linspace(0, last, CURVE_STEPS + 1), *np.geomspace(first, last, CURVE_STEPS)]
    times = np.unique([float(f"{time:.4g}") for time in grid])
    shares = (float(f"{share:.6g}") for share in law.tails(times)[1])
    return {
        "quantiles": tuple(levels),
        "sojourn_quantiles": tuple(found[level] for level in levels),
        "sojourn_curve": tuple(zip(times.tolist(), shares, strict=True)),
    }


def without_customers(levels: Sequence[float], warnings: Sequence[str]) -> dict[str, Any]:
    """The keys at prices that admit nobody."""
    warning = "next to nobody enters at these prices, so there are no sojourn times"
    return {"quantiles": tuple(levels), "warnings": (*warnings, warning)}
