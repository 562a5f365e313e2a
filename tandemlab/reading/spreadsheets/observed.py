"""The observations of a column so far, and how a further row compares with them."""

from __future__ import annotations

from collections import deque

from tandemlab.reading.spreadsheets.entries import Entry
from tandemlab.reading.spreadsheets.labels import may_name_summary, stands_out
from tandemlab.reading.spreadsheets.sample import Sample
from tandemlab.reading.spreadsheets.shapes import Difference, Pattern, Shape

# Labels, currencies and digits are compared with those of this many rows.
_RECENT_ROWS = 20


class Observed:
    def __init__(self, pattern: Pattern) -> None:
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

    def has_new_label(self, entry: Entry) -> bool:
        return stands_out(entry.label, [other.label for other in self.recent])

    def may_sum_to(self, entry: Entry) -> bool:
        """A quick test, which every entry that `has_sum` passes, unless doubted rows are among its terms."""
        return entry.value is not None and (
            self.section.may_sum_to(entry.value) or self.sure.may_sum_to(entry.value)
        )

    def has_sum(self, entry: Entry, *, roughly: bool = False, exactly: bool = False) -> bool:
        value, digit = entry.value, 0 if exactly else entry.digit
        return value is not None and any(s.has_sum(value, digit, roughly=roughly) for s in self._samples())

    def has_mean(self, entry: Entry, *, roughly: bool) -> bool:
        value, digit = entry.value, entry.digit
        if value is None or not any(s.has_mean(value, digit, roughly=True) for s in self._samples()):
            return False
        # Observations seldom gain a digit in their last row.
        finer = len(self.recent) >= 3 and all(digit < other.digit for other in self.recent)
        return roughly or finer or any(s.has_mean(value, digit) for s in self._samples())

    def _samples(self) -> tuple[Sample, ...]:
        return self.section, self.sure, self.all
