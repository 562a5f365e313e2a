"""A bracket on a gain, and the verdict on it: whether it is an answer."""

from __future__ import annotations

import math
from enum import Enum
from typing import NamedTuple

from tandemlab.frozen import frozen

EPSILON = float(2.0**-52)
# A bracket at the round-off floor is still an answer if it is this narrow beside the gain,
WIDEST_ANSWER = 1e-3
# or this narrow beside the rewards, which says that the gain is near 0.
NEAR_ZERO = 1e-9
# An answer at the round-off floor that is wider than this is worth a second try by elimination.
IMPRECISE = 1e-7


class Status(Enum):
    """Of a linear solve, of a bracket, or of a stage."""

    OPEN = "Further steps can narrow the bracket"
    SOLVED = "It is as close as was asked"
    AT_FLOOR = "Round-off keeps the bracket wider than was asked, but it is an answer"
    NO_BIAS_FITS = "No bias fits double precision"
    HIDDEN = "Round-off hides the residual, but the correction may be good"
    NEEDS_DOUBLE = "Single precision hides the residual"
    STALLED = "The steps stalled"
    OVERDUE = "The steps took too long"


class Extent(NamedTuple):
    """Of T over the states. Over most of a large box it is close to its `mean`."""

    low: float
    high: float
    mean: float

    @property
    def width(self) -> float:
        return self.high - self.low


def relative_width(low: float, high: float) -> float:
    """The width of a bracket, relative to the least gain in it."""
    if low == high:
        return 0.0
    return (high - low) / min(abs(low), abs(high)) if low > 0 or high < 0 else math.inf


def verdict(low: float, high: float, tol: float, *, stuck: bool, floor: float, reward_scale: float) -> Status:
    """A bracket is as narrow as it gets if the steps are `stuck`, and its width is within the `floor`.

    A floor above the rewards ends them too: round-off would choose the next actions.

    >>> verdict(-9, 12, 1e-8, stuck=True, floor=40, reward_scale=10).name
    'NO_BIAS_FITS'
    """
    width, relative = high - low, relative_width(low, high)
    if not math.isfinite(width):
        return Status.NO_BIAS_FITS
    if relative <= tol:
        return Status.SOLVED
    if not stuck or floor < min(width, reward_scale):
        return Status.OPEN
    narrow = relative <= WIDEST_ANSWER and width <= WIDEST_ANSWER * reward_scale
    return Status.AT_FLOOR if narrow or width <= NEAR_ZERO * reward_scale else Status.NO_BIAS_FITS


@frozen
class Outcome:
    """What policy iteration has proved."""

    low: float
    high: float
    steps: int
    at_floor: bool
    """Whether round-off kept the bracket wider than was asked."""
    eliminated: float | None = None
    """The gain of the final policy, if the bracket was too wide and elimination has found it."""

    @property
    def gain(self) -> float:
        if self.eliminated is not None:
            return self.eliminated
        return 0.0 if self.at_floor and self.low <= 0 <= self.high else (self.low + self.high) / 2

    @property
    def precise(self) -> bool:
        return not self.at_floor or relative_width(self.low, self.high) <= IMPRECISE

    @property
    def bounds(self) -> tuple[float, float]:
        """The bracket, widened by the rounding of its own sums."""
        low, high = min(self.low, self.gain), max(self.high, self.gain)
        return low - 16 * EPSILON * abs(low), high + 16 * EPSILON * abs(high)

    def warnings(self, tol: float) -> tuple[str, ...]:
        if not self.at_floor:
            return ()
        if self.low <= 0 <= self.high and not self.gain:
            return (f"the gain is 0 to within round-off: it lies in [{self.low:.3g}, {self.high:.3g}]",)
        source = (
            "the bracket itself holds"
            if self.eliminated is None
            else "the gain is that of the reported policy, by elimination, and is not proved the best"
        )
        return (
            f"round-off keeps the bracket [{self.low:.15g}, {self.high:.15g}] wider than "
            f"tol = {tol:g} of the gain; {source}",
        )
