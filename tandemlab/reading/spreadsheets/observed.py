"""The observations of a column so far, and how a further row compares with them."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping

from tandemlab.reading.spreadsheets.entries import Entry
from tandemlab.reading.spreadsheets.labels import may_name_summary, stands_out
from tandemlab.reading.spreadsheets.sample import Sample
from tandemlab.reading.spreadsheets.shapes import Difference, Pattern, Shape

# Fewer observations than this say little about the next, which may even be their sum.
ENOUGH_ROWS = 5
# Labels, currencies and digits are compared with those of this many rows.
_RECENT_ROWS = 20
# An observation rounds to the mean with a chance of about 0.4 times its last digit over their spread.
# These are the largest such ratios at which a rounded mean counts, by what else speaks against its row.
_COARSEST_MEAN = {
    Difference.NONE: 0.03,
    Difference.SLIGHT: 0.2,
    Difference.MARKED: 0.2,
    Difference.LABELLED: math.inf,
}


class Observed:
    def __init__(self, pattern: Pattern, label_counts: Mapping[str, int]) -> None:
        # How often each label occurs in the whole column, and those such as Average that observations have.
        self.label_counts = label_counts
        self.inner_labels: set[str] = set()
        self.rows: list[int] = []
        self.recent: deque[Entry] = deque(maxlen=_RECENT_ROWS)
        self.pattern = pattern
        # A total may be of all values, of those in no doubt, or of those since the last gap or subtotal.
        self.all, self.sure, self.section = Sample(), Sample(), Sample()
        self._section_has_ended = False
        self._doubted_shape: Shape | None = None

    def add(self, entry: Entry, doubted: bool) -> None:
        self.rows.append(entry.row)
        # A shape that lasts is the table's new one.
        if not doubted or entry.shape == self._doubted_shape:
            self.pattern.add(entry.shape)
            self.recent.append(entry)
        self._doubted_shape = entry.shape if doubted else None
        if entry.value is None:
            return
        self.all.add(entry.value)
        if not doubted:
            if self._section_has_ended:
                self.section, self._section_has_ended = Sample(), False
            self.sure.add(entry.value)
            self.section.add(entry.value)

    def end_section(self) -> None:
        self._section_has_ended = True

    def difference(self, entry: Entry) -> Difference:
        """By its shape, and slightly also by its currency or by a label such as Max."""
        other_form = entry.value is not None and all(entry.tag != other.tag for other in self.recent)
        slight = other_form or (bool(entry.label) and may_name_summary(entry.label))
        return max(self.pattern.difference(entry.shape), Difference(slight))

    def has_odd_label(self, entry: Entry) -> bool:
        is_single = bool(entry.label) and self.label_counts[entry.label] == 1
        return is_single and stands_out(entry.label, [other.label for other in self.recent])

    def has_finer_digit(self, entry: Entry) -> bool:
        """Observations seldom gain a digit in their last rows."""
        return len(self.recent) >= 4 and all(entry.digit < other.digit for other in self.recent)

    def is_dwarfed_by(self, entry: Entry) -> bool:
        """Whether it is over twice the greatest of the latest observations, which a chance sum seldom is."""
        return (entry.value or 0) > 2 * self.section.greatest

    def may_sum_to(self, entry: Entry) -> bool:
        """A quick test, which every entry that `has_sum` passes, unless doubted rows are among its terms."""
        value = entry.value
        return value is not None and (self.section.may_sum_to(value) or self.sure.may_sum_to(value))

    def has_sum(self, entry: Entry, difference: Difference, *, exactly: bool = False) -> bool:
        """In a like row it must also exceed every observation so far."""
        value, digit = entry.value, 0 if exactly else entry.digit
        if value is None or (difference < Difference.MARKED and value <= self.sure.greatest):
            return False
        return any(sample.has_sum(value, digit) for sample in self._samples(difference))

    def has_mean(self, entry: Entry, difference: Difference) -> bool:
        """Exactly that of all observations, or that of a section too if its digits are fine enough."""
        value, digit = entry.value, entry.digit
        if value is None:
            return False
        near = [sample for sample in self._samples(difference) if sample.has_mean(value, digit)]
        if not near:
            return False
        exact = any(s.has_mean(value, 0) for s in near if s is not self.section)
        fine = any(digit < _COARSEST_MEAN[difference] * sample.spread for sample in near)
        return exact or fine or self.has_finer_digit(entry)

    def _samples(self, difference: Difference) -> list[Sample]:
        """Those with values enough for a sum or a mean. Under a label two will do."""
        least = 2 if difference == Difference.LABELLED else 3
        return [sample for sample in (self.section, self.sure, self.all) if len(sample) >= least]
