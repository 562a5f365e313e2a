"""A footer is the rows at the end of a block that are no observations. They are judged together."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import NamedTuple

from tandemlab.reading.spreadsheets.entries import Entry
from tandemlab.reading.spreadsheets.findings import BY_FORMULA, BY_LABEL, BY_MEAN, BY_SHAPE, BY_SUM
from tandemlab.reading.spreadsheets.labels import may_name_summary, names_summary
from tandemlab.reading.spreadsheets.observed import Observed
from tandemlab.reading.spreadsheets.shapes import FIGURE, WORDS, Difference, kind
from tandemlab.reading.spreadsheets.signs import DOUBTFUL, GAP, NO_SIGN, PRESUMPTION, UNBELIEVABLE, WEAK, Sign

# A footer has at most this many rows, unless a gap sets it off.
FOOTER_ROWS = 20


class _Row(NamedTuple):
    """How one row differs from the observations: by its shape, also by its label, and by its value."""

    entry: Entry
    shape: Difference
    difference: Difference
    look: Sign
    value: Sign

    @property
    def sums_up(self) -> bool:
        return self.value.reason in (BY_SUM, BY_MEAN)


class Footers:
    """The rows in `by_formula` are known to sum up others. The column has so many `blocks`."""

    def __init__(self, observed: Observed, by_formula: Collection[int], blocks: int) -> None:
        self._observed, self._by_formula, self._blocks = observed, by_formula, blocks

    def sign(self, entries: list[Entry], set_off: bool, is_last: bool) -> Sign:
        """What speaks against these last rows of a block, if each of them differs from the observations."""
        rows: list[_Row] = []
        for entry in entries:
            row = self._compared(entry, is_last)
            # A footer gives each statistic once.
            is_new = all(entry.value != other.entry.value for other in rows)
            rows.append(row if is_new else row._replace(value=NO_SIGN))
            if not _belongs(rows):
                return NO_SIGN
        if not set_off and self._starts_later(rows):
            return NO_SIGN
        return self._weighed(rows, set_off, is_last)

    def _weighed(self, rows: list[_Row], set_off: bool, is_last: bool) -> Sign:
        # A shape, a size and a number of digits last from row to row, so they count once.
        look = min(row.look for row in rows) if set_off else rows[0].look
        lasting = [row for row in rows if row.value.reason == BY_SHAPE]
        independent = lasting[:1] + [row for row in rows if row.value.reason != BY_SHAPE]
        values = math.prod(_chance_of_value(row, set_off) for row in independent)
        if not is_last and rows[0].difference < Difference.MARKED:
            # Among many blocks of like rows, some end in a statistic by chance.
            values *= self._blocks
        gap = min(GAP * max(self._blocks - 1, 1), 1) if set_off else 1
        chance = look.chance * gap
        are_statistics = all(row.value != NO_SIGN or row.difference == Difference.LABELLED for row in rows)
        if are_statistics and values < WEAK:
            chance *= values
        elif chance * values <= DOUBTFUL:
            chance = min(chance, DOUBTFUL)
        if is_last and self._deserve_a_word(rows):
            chance = min(chance, DOUBTFUL)
        return Sign(chance, _reason(rows, look) if values < 1 else look.reason)

    def strays(self, entries: list[Entry]) -> set[int]:
        """The rows that make a short last block suspect, though it has the shape of the observations."""
        observed = self._observed
        # A table with more gaps is one of groups.
        is_appendix = self._blocks == 2 and len(entries) <= len(observed.rows)
        if is_appendix and all(map(self._has_only_a_name, entries)):
            return {entry.row for entry in entries}
        return {
            entry.row
            for entry in entries
            if observed.is_far(entry)
            or observed.sum_or_mean(entry, Difference.NONE).chance * len(entries) <= DOUBTFUL
        }

    def _compared(self, entry: Entry, is_last: bool) -> _Row:
        observed = self._observed
        if entry.row in self._by_formula:
            return _Row(entry, Difference.LABELLED, Difference.LABELLED, Sign(0, BY_FORMULA), NO_SIGN)
        shape = observed.difference(entry)
        difference, look = shape, Sign(shape.chance, BY_SHAPE)
        if names_summary(entry.label):
            # Observations may be rated Average too, most often in a column on the right.
            if entry.is_labelled_first and entry.label not in observed.inner_labels:
                difference, look = Difference.LABELLED, Sign(UNBELIEVABLE, BY_LABEL)
            elif all(entry.label != other.label for other in observed.recent):
                difference = max(difference, Difference.MARKED)
                look = Sign(difference.chance, BY_LABEL)
        if not (is_last or difference or observed.may_sum_up(entry)):
            return _Row(entry, shape, difference, look, NO_SIGN)
        value = observed.sum_or_mean(entry, difference)
        if value == NO_SIGN:
            value = observed.other_sign(entry, observed.sure if is_last else observed.section)
        return _Row(entry, shape, difference, look, value)

    def _has_only_a_name(self, entry: Entry) -> bool:
        """Words that no other row has, and no number or date: that is the shape of a parameter."""
        is_named = self._observed.has_own_label(entry) and kind(entry.label) == WORDS
        return is_named and FIGURE not in entry.shape

    def _deserve_a_word(self, rows: list[_Row]) -> bool:
        """Whatever is presumed: a sum, a close mean, a huge value, and names that stand apart."""
        observed, first = self._observed, rows[0].entry
        if all(row.value != NO_SIGN for row in rows):
            is_huge = observed.is_far(first) and (first.value or 0) > observed.sure.greatest
            is_close = any(row.sums_up and row.value.chance <= DOUBTFUL for row in rows)
            if is_huge or is_close or rows[0].value.reason == BY_SUM:
                return True
        stand_apart = len(rows) > 1 or observed.has_odd_label(first)
        return stand_apart and all(row.difference and self._has_only_a_name(row.entry) for row in rows)

    def _starts_later(self, rows: list[_Row]) -> bool:
        """Whether the first row is rather the last observation, with a footer under it."""
        first, *others = rows
        if first.difference >= Difference.MARKED or first.value.reason == BY_SUM:
            return False
        observed = self._observed
        if first.entry.value and any(observed.sure.has_sum(row.entry.value or 0, 0) for row in others):
            return False
        if any(observed.takes_in(row.entry, first.entry) for row in others):
            return True
        are_marked = any(row.difference >= Difference.MARKED for row in others)
        return are_marked and not any(row.sums_up for row in others)


def _belongs(rows: list[_Row]) -> bool:
    """Whether the last of them is set apart as the first is, or is a statistic other than 0."""
    first, last = rows[0], rows[-1]
    # A label such as Total says nothing about the shape of the rows under it.
    is_marked = first.shape >= Difference.MARKED
    if last.difference >= (Difference.MARKED if is_marked else Difference.SLIGHT):
        return True
    if may_name_summary(last.entry.label):
        return True
    return bool(last.entry.value) and (last.sums_up or (last.value != NO_SIGN and not first.difference))


def _chance_of_value(row: _Row, set_off: bool) -> float:
    """A value that is no statistic speaks for an observation, unless it may be a parameter."""
    if row.value == NO_SIGN:
        return 1 if set_off and row.difference == Difference.LABELLED else PRESUMPTION
    is_like = row.difference < Difference.MARKED and row.value.reason != BY_SUM
    return row.value.chance * (PRESUMPTION if is_like else 1)


def _reason(rows: list[_Row], look: Sign) -> str:
    reasons = {row.value.reason for row in rows}
    if look.reason == BY_FORMULA or reasons.isdisjoint((BY_SUM, BY_MEAN)):
        return look.reason if rows[0].difference else rows[0].value.reason
    return BY_SUM if BY_SUM in reasons else BY_MEAN
