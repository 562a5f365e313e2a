"""Whether a value sums up the values above it, and the chance that an observation would do so."""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterable

import numpy as np

# Fewer observations than this say little about the next, which may even be their sum.
ENOUGH_ROWS = 5
# The least chance that one is the sum of so few.
_FEW_TERMS = {2: 0.03, 3: 0.005, 4: 0.002}
_ROUND_OFF = 1e-9
# A total is at most this share away from the sum of its rounded terms.
_LOOSEST_SUM = 0.1
# The formats mm:ss and h:mm drop the whole hours and days of a total.
_CLOCK_SECONDS = (3600, 86_400)


class ColumnSample:
    """The values of some rows, with running sums. A `digit` is the size of a value's last one."""

    def __init__(self, values: Iterable[float] = ()) -> None:
        self.values = array("d", values)
        self._total = sum(self.values)
        self._squares = sum(value * value for value in self.values)
        self.least = min(self.values, default=math.inf)
        self.greatest = max(self.values, default=-math.inf)
        # The other statistics, and the number of values that they were found for.
        self._others: list[float] = []
        self._others_count = 0

    def __len__(self) -> int:
        return len(self.values)

    def add(self, value: float) -> None:
        self.values.append(value)
        self._total += value
        self._squares += value * value
        if value < self.least:
            self.least = value
        if value > self.greatest:
            self.greatest = value

    def may_sum_up(self, value: float, rows: int) -> bool:
        """A quick test, which a sum passes, and a mean that chance would not make in one of `rows`."""
        count = len(self.values)
        near_mean = abs(value * count - self._total) * rows < (self.greatest - self.least) * count
        return near_mean or abs(value - self._total) <= _LOOSEST_SUM * value

    def has_sum(self, value: float, digit: float) -> bool:
        """Rounding n terms moves their sum by 0.3 √n digits or so. Four times that is allowed."""
        share = _LOOSEST_SUM if value > 2 * self.greatest else _LOOSEST_SUM / 10
        slack = min(1.2 * digit * math.sqrt(len(self)), share * value) + _ROUND_OFF * value
        return value > max(self.greatest, 0) and abs(value - self._total) <= slack

    def has_mean(self, value: float, digit: float) -> bool:
        mean = self._total / len(self)
        slack = digit * (0.5 + 0.3 / math.sqrt(len(self))) + _ROUND_OFF * abs(mean)
        return self.least < self.greatest and abs(value - mean) <= slack

    def has_other_statistic(self, value: float, digit: float) -> bool:
        """The count, least, greatest, median, variance or standard deviation, or a total on a clock."""
        if self._others_count != len(self):
            values = np.array(self.values)
            variances = [float(values.var()), float(values.var(ddof=1))]
            self._others = [len(self), self.least, self.greatest, float(np.median(values)), *variances]
            self._others += map(math.sqrt, variances)
            self._others += [self._total % turn for turn in _CLOCK_SECONDS if self._total > turn]
            self._others_count = len(self)
        return any(abs(value - other) <= digit / 2 + _ROUND_OFF * abs(other) for other in self._others)

    def chance_of_value(self, digit: float) -> float:
        """That an observation rounds to a given usual value. A normal density is at most 0.4 / σ."""
        mean = self._total / len(self)
        deviation = math.sqrt(max(self._squares / len(self) - mean * mean, 0))
        return 0.4 * digit / max(deviation, 0.4 * digit)

    def chance_of_sum(self, value: float, digit: float) -> float:
        """That an observation is as near to the sum. One in n + 1 is the greatest, and few are far beyond."""
        nearness = (2 * abs(value - self._total) + digit) / value
        chance = nearness * (self.greatest / value) ** 3 / (len(self) + 1)
        return max(chance, _FEW_TERMS.get(len(self), 0))

    def is_far_from(self, value: float) -> bool:
        """Whether it lies four times beyond all the values."""
        return not self.least / 4 <= value <= 4 * self.greatest
