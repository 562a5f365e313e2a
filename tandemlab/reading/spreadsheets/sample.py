"""Whether a value sums up the values above it, to the digits that it shows."""

from __future__ import annotations

import math
from array import array

import numpy as np

# A sum or mean of fewer values too often equals an observation.
_LEAST_VALUES = 3
# About one observation in a hundred rounds to the mean if the last digit is this share of their spread.
_FINE_DIGIT = 0.03
_ROUND_OFF = 1e-9


class Sample:
    """The values of some rows, with running sums. A `digit` is the size of a value's last one."""

    def __init__(self) -> None:
        self._values = array("d")
        self._total = self._squares = 0.0
        self._least, self._greatest = math.inf, -math.inf
        # The other statistics, and the number of values that they were found for.
        self._others: list[float] = []
        self._others_count = 0

    def __len__(self) -> int:
        return len(self._values)

    def add(self, value: float) -> None:
        self._values.append(value)
        self._total += value
        self._squares += value * value
        if value < self._least:
            self._least = value
        if value > self._greatest:
            self._greatest = value

    def may_sum_to(self, value: float) -> bool:
        """A quick test, which every value that passes `has_sum` passes."""
        return abs(value - self._total) <= 0.02 * value

    def has_sum(self, value: float, digit: float, *, roughly: bool = False) -> bool:
        """The terms may have been rounded too."""
        slack = min(digit * math.sqrt(len(self)), 0.01 * value) + _ROUND_OFF * value
        enough = len(self) >= _LEAST_VALUES - roughly
        return enough and value > max(self._greatest, 0) and abs(value - self._total) <= slack

    def has_mean(self, value: float, digit: float, *, roughly: bool = False) -> bool:
        """Unless `roughly`, so closely that an observation would seldom come as near."""
        count = len(self)
        if count < _LEAST_VALUES - roughly or self._least == self._greatest:
            return False
        mean = self._total / count
        spread = math.sqrt(max(self._squares / count - mean * mean, 0))
        rounding = digit * (0.5 + 0.3 / math.sqrt(count)) if roughly or digit < _FINE_DIGIT * spread else 0
        return abs(value - mean) <= rounding + _ROUND_OFF * abs(mean)

    def has_other_statistic(self, value: float, digit: float) -> bool:
        """The count, least, greatest, median, variance or standard deviation."""
        if len(self) < 2:
            return False
        if self._others_count != len(self):
            values = np.array(self._values)
            variances = [float(values.var()), float(values.var(ddof=1))]
            self._others = [len(self), self._least, self._greatest, float(np.median(values)), *variances]
            self._others += map(math.sqrt, variances)
            self._others_count = len(self)
        return any(abs(value - other) <= digit / 2 + _ROUND_OFF * abs(other) for other in self._others)

    def is_far_from(self, value: float) -> bool:
        """Whether it lies four times beyond all of five or more values."""
        return len(self) >= 5 and not self._least / 4 <= value <= 4 * self._greatest
