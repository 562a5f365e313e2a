"""Tell the observations in a column from the totals, averages and parameters that stand among them.

A row is judged by signs that hold in any language: its shape differs from that of the rows above, a gap sets
it off, or its value is their sum or mean. One sign makes a doubt, and the row still counts. Two leave it out.
"""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Collection
from typing import NamedTuple

from tandemlab.reading.spreadsheets.blocks import Block
from tandemlab.reading.spreadsheets.cells import FORMS, read
from tandemlab.reading.spreadsheets.findings import Findings
from tandemlab.reading.spreadsheets.headers import Column
from tandemlab.reading.spreadsheets.labels import may_name_summary, names_summary, stands_out
from tandemlab.reading.spreadsheets.numbers import marks_shown
from tandemlab.reading.spreadsheets.sample import Sample
from tandemlab.reading.spreadsheets.shapes import CODE, Difference, Shape, kind
from tandemlab.reading.spreadsheets.sheet import HEADER_ROWS, Formatted

# The most rows of statistics or parameters that are looked for at the end of a block.
_FOOTER_ROWS = 20
# A last observation is the sum of this many above it in under one sheet of a hundred, so that is two signs.
_LONG_SUM = 5
_FRACTION = re.compile(r"[.,](\d+)\D*$")

BY_FORMULA = "a formula over other cells of the column, as in a total or an average"
_BY_LABEL = "labelled as a total or an average"
_BY_SHAPE = "unlike the other rows of the table, as a total, an average or a parameter is"
_BY_VALUE = {
    "sum": "the sum of other rows, as a total is",
    "mean": "the mean of other rows, as an average is",
}


class _Entry(NamedTuple):
    row: int
    shape: Shape
    # None if the cell holds no number.
    value: float | None
    # Its currency, or "duration".
    tag: str
    # The first cell on the left of the column, if that is text.
    label: str


class _Signs(NamedTuple):
    """What speaks against one row."""

    difference: Difference
    # "sum", "mean", "other" or "".
    statistic: str
    reason: str

    @property
    def count(self) -> int:
        sums_up = self.statistic in _BY_VALUE
        # A slight difference is no sign, but it confirms one.
        return max(self.difference - 1, int(sums_up and self.difference > 0)) + sums_up


def observations(
    column: Column, blocks: list[Block], by_formula: Collection[int], decimal: str | None, findings: Findings
) -> list[int]:
    """The rows of the blocks that count. Those in `by_formula` are known to sum up others."""
    if not blocks:
        return []
    judge = _Judge(column, by_formula, decimal or _rough_mark(column, blocks), findings)
    for block in blocks:
        judge.take(block, is_last=block is blocks[-1])
    judge.doubt_first_row()
    return judge.kept


def _rough_mark(column: Column, blocks: list[Block]) -> str:
    rows = [*blocks[0].rows[:HEADER_ROWS], *blocks[-1].rows[-HEADER_ROWS:]]
    return "," if marks_shown([read(column.sheet.at(row, column.place)) for row in rows]) == {","} else "."


class _Judge:
    def __init__(self, column: Column, by_formula: Collection[int], mark: str, findings: Findings) -> None:
        self._column, self._by_formula, self._mark, self._findings = column, by_formula, mark, findings
        self.kept: list[int] = []
        self._pattern = column.pattern()
        self._recent: deque[_Entry] = deque(maxlen=_FOOTER_ROWS)
        # Labels such as Average that stand among the observations.
        self._inner_labels: set[str] = set()
        self._doubted_shape: Shape | None = None
        # The values that count; those in no doubt; and those of them since the last gap or subtotal.
        self._all, self._sure, self._section = Sample(), Sample(), Sample()
        self._section_ended = False

    def take(self, block: Block, is_last: bool) -> None:
        entries = list(map(self._entry, block.rows))
        before = len(self.kept)
        self._section_ended = True
        set_off = not block.headed or block.gap > 0
        for k, entry in enumerate(entries):
            near_end = len(entries) - k <= _FOOTER_ROWS
            if (
                self.kept
                and (near_end or (set_off and k == 0))
                and self._take_footer(entries[k:], set_off, is_last)
            ):
                break
            set_off = not self._take_inner(entry, entries, k)
        if block.title is not None and before:
            self._findings.doubt(self.kept[before:], "under a title of their own, so perhaps another table")

    def doubt_first_row(self) -> None:
        """A total may also stand on top, and a header may be a number."""
        if len(self.kept) < 3:
            return
        first, *others = map(self._entry, self.kept[:HEADER_ROWS])
        pattern = self._column.pattern()
        for entry in others[::-1]:
            pattern.add(entry.shape)
        if first.value is not None and self._all.has_sum(2 * first.value, 0) and len(others) >= _LONG_SUM:
            self._findings.doubt([first.row], _BY_VALUE["sum"])
        elif pattern.difference(first.shape) >= Difference.MARKED and not names_summary(first.label):
            self._findings.doubt([first.row], "unlike the rows below, as a total or a part of the header is")

    def _take_inner(self, entry: _Entry, entries: list[_Entry], k: int) -> bool:
        """Judge a row that observations may follow, and say whether it counts."""
        if entry.row in self._by_formula:
            self._leave_out([entry], BY_FORMULA)
            return False
        labelled = names_summary(entry.label)
        difference = self._pattern.difference(entry.shape)
        may_sum = entry.value is not None and (
            self._section.may_sum_to(entry.value) or self._sure.may_sum_to(entry.value)
        )
        if not (labelled or may_sum or difference >= Difference.MARKED):
            self._keep(entry)
            return True
        statistic = self._statistic(
            entry,
            roughly=difference == Difference.LABELLED or labelled and entry.label not in self._inner_labels,
        )
        if statistic == "mean" and (
            entry.label in self._inner_labels or not (labelled or difference >= Difference.MARKED)
        ):
            statistic = ""
        if statistic and (labelled or difference):
            self._leave_out([entry], _BY_VALUE[statistic])
            return False
        if labelled:
            self._inner_labels.add(entry.label)
            self._keep(entry, _BY_LABEL)
        elif statistic and all(
            (other.value or 0) < (entry.value or 0) for other in entries[k + 1 : k + 1 + _LONG_SUM]
        ):
            self._keep(entry, _BY_VALUE[statistic])
            self._section_ended = True
        else:
            self._keep(entry, _BY_SHAPE if difference == Difference.LABELLED else "")
        return True

    def _take_footer(self, entries: list[_Entry], set_off: bool, is_last: bool) -> bool:
        """Judge the last rows of a block together if they differ from the observations, and say if they do."""
        signs = []
        for entry in entries:
            signs.append(self._signs(entry, set_off, is_last))
            if not (signs[-1].difference or signs[-1].statistic):
                return set_off and is_last and self._doubt_strays(entries)
        count, reason = self._weigh(entries, signs, set_off, is_last)
        if count >= 2 and len(entries) <= max(_FOOTER_ROWS, len(self.kept)):
            if self._recent and may_name_summary(self._recent[-1].label):
                self._findings.doubt([self._recent[-1].row], _BY_LABEL)
            self._leave_out(entries, reason)
            return True
        if count and (set_off or all(own.count < 2 for own in signs)):
            self._doubt(entries, reason)
            return True
        if count:
            # The rows after it are judged on their own.
            self._findings.doubt([entries[0].row], reason)
        return False

    def _weigh(
        self, entries: list[_Entry], signs: list[_Signs], set_off: bool, is_last: bool
    ) -> tuple[int, str]:
        """How many signs speak against all of these rows, and the strongest."""
        first = signs[0]
        strongest = max(signs, key=lambda own: own.count) if set_off else first
        statistics = {own.statistic for own in signs}
        count = strongest.count + (set_off and (strongest.difference > 0 or strongest.count > 0))
        # A later total that leaves out the first row shows that it is no observation.
        total = any(
            e.value and s.statistic == "sum" and self._sums(e.value, 0)
            for e, s in zip(entries, signs, strict=True)
        )
        if total and entries[0].value and (first.statistic or first.count):
            count += (
                first.statistic != "sum" or "mean" in statistics or (is_last and len(self._sure) >= _LONG_SUM)
            )
            return max(count, 2 * (first.statistic == "other")), first.reason if first.count else _BY_VALUE[
                "sum"
            ]
        if (
            first.statistic == "other"
            and "mean" in statistics
            and all(s.difference == first.difference for s in signs)
        ):
            return max(count + 1, 1 + (first.difference > 0)), _BY_VALUE["mean"]
        if (
            not set_off
            and first.statistic == "mean"
            and not first.difference
            and any(s.difference for s in signs)
        ):
            return 0, ""
        return count, strongest.reason

    def _doubt_strays(self, entries: list[_Entry]) -> bool:
        """Parameters may have the shape of observations, but seldom also their labels and their size."""
        above = [entry.label for entry in self._recent]
        labels = {entry.label for entry in entries}
        new_labels = len(labels) == len(entries) and any(stands_out(label, above) for label in labels)
        far = any(entry.value is not None and self._sure.is_far_from(entry.value) for entry in entries)
        if len(entries) > min(_FOOTER_ROWS, len(self.kept)) or not (new_labels or far):
            return False
        # A total under these rows is judged on its own.
        self._findings.doubt([entry.row for entry in entries if not names_summary(entry.label)], _BY_SHAPE)
        return False

    def _signs(self, entry: _Entry, set_off: bool, is_last: bool) -> _Signs:
        if entry.row in self._by_formula:
            return _Signs(Difference.LABELLED, "", BY_FORMULA)
        difference, reason = self._pattern.difference(entry.shape), _BY_SHAPE
        cells = self._column.sheet.rows[entry.row][self._column.place + 1 : self._pattern.span.stop]
        if names_summary(entry.label):
            known = entry.label in self._inner_labels and not self._statistic(entry, roughly=False)
            difference, reason = (
                max(difference, Difference.MARKED if known else Difference.LABELLED),
                _BY_LABEL,
            )
        elif difference and any(isinstance(cell, str) and names_summary(cell) for cell in cells):
            difference, reason = max(difference, Difference.MARKED), _BY_LABEL
        elif not difference and self._recent:
            other_form = entry.value is not None and all(entry.tag != e.tag for e in self._recent)
            new_label = is_last and stands_out(entry.label, [e.label for e in self._recent])
            if other_form or may_name_summary(entry.label) or (new_label and not set_off):
                difference = Difference.SLIGHT
        if not (difference or is_last):
            # So many blocks may end in a like row that some would end in their mean by chance.
            return _Signs(
                difference,
                "sum" * (entry.value is not None and self._sums(entry.value, self._digit(entry))),
                _BY_VALUE["sum"],
            )
        statistic = self._statistic(
            entry, roughly=difference >= Difference.MARKED or (set_off and difference > 0)
        )
        if not statistic and entry.value is not None:
            sample = self._sure if is_last else self._section
            statistic = "other" * sample.has_other_statistic(entry.value, self._digit(entry))
        return _Signs(difference, statistic, _BY_VALUE.get(statistic, reason))

    def _statistic(self, entry: _Entry, roughly: bool) -> str:
        if entry.value is None:
            return ""
        digit = self._digit(entry)
        samples = (self._section, self._sure, self._all)
        if any(sample.has_sum(entry.value, digit, roughly=roughly) for sample in samples):
            return "sum"
        # Observations seldom gain a digit in their last row.
        finer = len(self._recent) >= 3 and all(digit < self._digit(other) for other in self._recent)
        return "mean" * any(
            sample.has_mean(entry.value, digit, roughly=roughly or finer) for sample in samples
        )

    def _sums(self, value: float, digit: float) -> bool:
        return any(sample.has_sum(value, digit) for sample in (self._section, self._sure, self._all))

    def _entry(self, row: int) -> _Entry:
        cells, place = self._column.sheet.rows[row], self._column.place
        label = next((cell for cell in cells[:place] if cell != ""), "")
        label = label if isinstance(label, str) and kind(label) >= CODE else ""
        reading = read(cells[place])
        if reading is None:
            return _Entry(row, self._pattern.shape(cells), None, "", label)
        values, tag = reading
        value = values[self._mark] if self._mark in values else next(iter(values.values()))
        return _Entry(row, self._pattern.shape(cells), value, "duration" if tag in FORMS else tag, label)

    def _digit(self, entry: _Entry) -> float:
        """The size of the last digit of its cell."""
        cell = self._column.sheet.at(entry.row, self._column.place)
        fraction = _FRACTION.search(str(cell.number if isinstance(cell, Formatted) else cell))
        if fraction is None or (isinstance(cell, str) and fraction[0][0] != self._mark and ":" not in cell):
            return 1.0
        return 10.0 ** -len(fraction[1])

    def _keep(self, entry: _Entry, doubt: str = "") -> None:
        self.kept.append(entry.row)
        if doubt:
            self._findings.doubt([entry.row], doubt)
        # A shape that lasts is the table's new one.
        if not doubt or entry.shape == self._doubted_shape:
            self._pattern.add(entry.shape)
            self._recent.append(entry)
        self._doubted_shape = entry.shape if doubt else None
        if entry.value is None:
            return
        self._all.add(entry.value)
        if not doubt:
            if self._section_ended:
                self._section, self._section_ended = Sample(), False
            self._sure.add(entry.value)
            self._section.add(entry.value)

    def _doubt(self, entries: list[_Entry], reason: str) -> None:
        for entry in entries:
            self._keep(entry, reason)

    def _leave_out(self, entries: list[_Entry], reason: str) -> None:
        self._findings.leave_out((entry.row for entry in entries), reason)
        self._section_ended = True
