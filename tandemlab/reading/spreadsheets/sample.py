"""Whether a value sums up the values above it, to the digits that it shows."""

from __future__ import annotations

import math
from array import array

import numpy as np

_ROUND_OFF = 1e-9


class Sample:
    """The values of some rows, with running sums. A `digit` is the size of a value's last one."""

    def __init__(self) -> None:
        self._values = array("d")
        self._total = self._squares = 0.0
        self.least, self.greatest = math.inf, -math.inf
        # The other statistics, and the number of values that they were found for.
        self._others: list[float] = []
        self._others_count = 0

    def __len__(self) -> int:
        return len(self._values)

    def add(self, value: float) -> None:
        self._values.append(value)
        self._total += value
        self._squares += value * value
        if value < self.least:
            self.least = value
        if value > self.greatest:
            self.greatest = value

    def may_sum_to(self, value: float) -> bool:
        """A quick test, which every value that passes `has_sum` passes."""
        return abs(value - self._total) <= 0.02 * value

    def has_sum(self, value: float, digit: float) -> bool:
        """The terms may have been rounded too, which moves their sum by 0.3 digits times √n or so."""
        slack = min(0.55 * digit * math.sqrt(len(self)), 0.01 * value) + _ROUND_OFF * value
        return value > max(self.greatest, 0) and abs(value - self._total) <= slack

    def has_mean(self, value: float, digit: float) -> bool:
        mean = self._total / len(self)
        slack = digit * (0.5 + 0.3 / math.sqrt(len(self))) + _ROUND_OFF * abs(mean)
        return self.least < self.greatest and abs(value - mean) <= slack

    @property
    def spread(self) -> float:
        """The standard deviation."""
        mean = self._total / len(self)
        return math.sqrt(max(self._squares / len(self) - mean * mean, 0))

    def has_other_statistic(self, value: float, digit: float) -> bool:
        """The count, least, greatest, median, variance or standard deviation."""
        if len(self) < 2:
            return False
        if self._others_count != len(self):
            values = np.array(self._values)
            variances = [float(values.var()), float(values.var(ddof=1))]
            self._others = [len(self), self.least, self.greatest, float(np.median(values)), *variances]
            self._others += map(math.sqrt, variances)
            self._others_count = len(self)
        return any(abs(value - other) <= digit / 2 + _ROUND_OFF * abs(other) for other in self._others)

    def is_far_from(self, value: float) -> bool:
        """Whether it lies four times beyond all the values."""
        return not self.least / 4 <= value <= 4 * self.greatest
