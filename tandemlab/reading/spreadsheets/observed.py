"""The observations of a column so far, and the signs that a further row is not one of them."""

from __future__ import annotations

from collections import Counter, defaultdict, deque
from collections.abc import Sequence

from tandemlab.reading.spreadsheets.entries import Entry
from tandemlab.reading.spreadsheets.findings import BY_MEAN, BY_SHAPE, BY_STATISTIC, BY_SUM
from tandemlab.reading.spreadsheets.labels import may_name_summary, stands_out
from tandemlab.reading.spreadsheets.sample import ENOUGH_ROWS, ColumnSample
from tandemlab.reading.spreadsheets.shapes import Difference, Pattern
from tandemlab.reading.spreadsheets.signs import DOUBTFUL, NO_SIGN, Sign

# Labels, currencies and digits are compared with those of this many rows.
_RECENT_ROWS = 20
# The chance that an observation has a finer digit than those before it, or lies far from them all.
_STRAY = 0.1
# Of the other statistics, about this many lie among the usual values.
_OTHER_STATISTICS = 3


class Observed:
    def __init__(self, pattern: Pattern, entries: Sequence[Entry]) -> None:
        """`entries` are all of the column, of which none is added yet."""
        self.pattern, self.entry_count = pattern, len(entries)
        self._label_counts = Counter(entry.label for entry in entries)
        self._value_counts = Counter(entry.value for entry in entries)
        # Labels such as Average that observations have.
        self.inner_labels: set[str] = set()
        self.rows: list[int] = []
        self.recent: deque[Entry] = deque(maxlen=_RECENT_ROWS)
        # A total may be of all values, of those in no doubt, or of those since the last gap or subtotal.
        self.all, self.sure, self.section = ColumnSample(), ColumnSample(), ColumnSample()
        # It may also be of those with its own label.
        self._by_label: defaultdict[str, ColumnSample] = defaultdict(ColumnSample)
        self._section_has_ended = False

    def add(self, entry: Entry, doubt: str | None) -> None:
        self.rows.append(entry.row)
        # The shape of a likely subtotal must go on standing out.
        if doubt != BY_SUM:
            self.pattern.add(entry.shape)
            self.recent.append(entry)
        if entry.value is None:
            return
        self.all.add(entry.value)
        if doubt:
            return
        if self._section_has_ended:
            self.section, self._section_has_ended = ColumnSample(), False
        self.sure.add(entry.value)
        self.section.add(entry.value)
        if entry.label and self._label_counts[entry.label] > 2:
            self._by_label[entry.label].add(entry.value)

    def end_section(self) -> None:
        self._section_has_ended = True

    def difference(self, entry: Entry) -> Difference:
        """By its shape, and slightly also by its currency or its label."""
        other_form = entry.value is not None and all(entry.tag != other.tag for other in self.recent)
        slight = other_form or may_name_summary(entry.label) or self.has_odd_label(entry)
        return max(self.pattern.difference(entry.shape), Difference(slight))

    def has_own_label(self, entry: Entry) -> bool:
        return bool(entry.label) and self._label_counts[entry.label] == 1

    def has_odd_label(self, entry: Entry) -> bool:
        return self.has_own_label(entry) and stands_out(entry.label, [other.label for other in self.recent])

    def has_finer_digit(self, entry: Entry) -> bool:
        digit = entry.digit
        return len(self.recent) >= 4 and all(digit < other.digit for other in self.recent)

    def is_far(self, entry: Entry) -> bool:
        return (
            entry.value is not None and len(self.sure) >= ENOUGH_ROWS and self.sure.is_far_from(entry.value)
        )

    def may_sum_up(self, entry: Entry) -> bool:
        """A quick test for a like row among others, which spares most of them `sum_or_mean`."""
        value, rows = entry.value, self.entry_count
        return value is not None and (
            self.section.may_sum_up(value, rows) or self.sure.may_sum_up(value, rows)
        )

    def sum_or_mean(self, entry: Entry, difference: Difference) -> Sign:
        """In a like row, a sum must also exceed every observation so far."""
        if (value := entry.value) is None:
            return NO_SIGN
        signs, digit = [NO_SIGN], entry.digit
        may_be_sum = difference >= Difference.MARKED or value > self.sure.greatest
        rounding = self._rounding(entry) if may_be_sum else 0
        for sample in self._samples(entry, difference):
            if may_be_sum and sample.has_sum(value, rounding):
                signs.append(Sign(max(sample.chance_of_sum(value, digit), self._frequency(entry)), BY_SUM))
            elif (len(sample) > 3 or difference >= Difference.MARKED) and sample.has_mean(value, digit):
                signs.append(Sign(self._chance_of_value(entry, sample), BY_MEAN))
        wholes = [sample for sample in (self.sure, self.all) if len(sample) > 2]
        if any(sample.has_mean(value, 0) for sample in wholes):
            signs.append(Sign(DOUBTFUL, BY_MEAN))
        return min(signs)

    def takes_in(self, summary: Entry, entry: Entry) -> bool:
        """Whether `summary` is the sum or the mean of the observations and that one entry."""
        value, term, count = summary.value or 0, entry.value or 0, len(self.sure)
        if not count:
            return False
        is_sum = self.sure.has_sum(value - term, self._rounding(summary))
        return is_sum or self.sure.has_mean(value + (value - term) / count, summary.digit)

    def other_sign(self, entry: Entry, sample: ColumnSample) -> Sign:
        """A value that is another statistic of this sample, or that strays by its size or its digits."""
        value = entry.value
        if value is not None and len(sample) > 3 and sample.has_other_statistic(value, entry.digit):
            return Sign(min(_OTHER_STATISTICS * self._chance_of_value(entry, sample), 1), BY_STATISTIC)
        return Sign(_STRAY, BY_SHAPE) if self.is_far(entry) or self.has_finer_digit(entry) else NO_SIGN

    def _chance_of_value(self, entry: Entry, sample: ColumnSample) -> float:
        chance = sample.chance_of_value(entry.digit) * (_STRAY if self.has_finer_digit(entry) else 1)
        return max(chance, self._frequency(entry))

    def _frequency(self, entry: Entry) -> float:
        """People round, so a value is at least as likely as it is frequent. Once more is no habit."""
        return (self._value_counts[entry.value] - 2) / self.entry_count

    def _rounding(self, total: Entry) -> float:
        """The last digit of a total or that of its terms, whichever is coarser."""
        return max(total.digit, min((entry.digit for entry in self.recent), default=0))

    def _samples(self, entry: Entry, difference: Difference) -> list[ColumnSample]:
        """Those with values enough for a sum or a mean. In a row that differs, two will do."""
        samples = (self.section, self.sure, self.all, self._by_label.get(entry.label))
        return [sample for sample in samples if sample and len(sample) >= (2 if difference else 3)]
