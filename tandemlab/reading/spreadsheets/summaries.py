"""Tell the observations in a column from the totals, averages and parameters that stand among them.

A row is judged by signs that hold in any language: its shape differs from that of the rows above, a gap sets
it off, or its value is their sum or mean. One sign makes a doubt, and the row still counts. Two leave it out.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection

from tandemlab.reading.spreadsheets.blocks import Block
from tandemlab.reading.spreadsheets.cells import read
from tandemlab.reading.spreadsheets.entries import Entry, read_entries
from tandemlab.reading.spreadsheets.findings import BY_FORMULA, BY_LABEL, BY_MEAN, BY_SHAPE, BY_SUM, Findings
from tandemlab.reading.spreadsheets.footers import FOOTER_ROWS, Footers
from tandemlab.reading.spreadsheets.labels import names_summary
from tandemlab.reading.spreadsheets.numbers import marks_shown
from tandemlab.reading.spreadsheets.observed import ENOUGH_ROWS, Observed
from tandemlab.reading.spreadsheets.sample import Sample
from tandemlab.reading.spreadsheets.shapes import Difference
from tandemlab.reading.spreadsheets.sheet import HEADER_ROWS
from tandemlab.reading.spreadsheets.table import Column


def observations(
    column: Column, blocks: list[Block], by_formula: Collection[int], decimal: str | None, findings: Findings
) -> list[int]:
    """The rows of the blocks that count. Those in `by_formula` are known to sum up others."""
    rows = [row for block in blocks for row in block.rows]
    shown = marks_shown([read(column.sheet.at(row, column.place)) for row in rows[:HEADER_ROWS]])
    entries = read_entries(column, rows, decimal or ("," if shown == {","} else "."))
    judge, done = _Judge(column, entries, by_formula, findings), 0
    for block in blocks:
        judge.take(block, entries[done : done + len(block.rows)], is_last=block is blocks[-1])
        done += len(block.rows)
    judge.doubt_first_row([entry for entry in entries[:HEADER_ROWS] if entry.row not in findings.left_out])
    return judge.observed.rows


class _Judge:
    def __init__(
        self, column: Column, entries: list[Entry], by_formula: Collection[int], findings: Findings
    ) -> None:
        self._column, self._by_formula, self._findings = column, by_formula, findings
        self.observed = Observed(column.pattern(), Counter(entry.label for entry in entries))
        self._footers = Footers(column, self.observed, by_formula, findings)

    def take(self, block: Block, entries: list[Entry], is_last: bool) -> None:
        observed, findings = self.observed, self._findings
        before = len(observed.rows)
        observed.end_section()
        observed.pattern.follow(self._column.sheet.rows[block.header] if block.header >= 0 else ())
        set_off = not block.headed
        for k, entry in enumerate(entries):
            if observed.rows and (len(entries) - k <= FOOTER_ROWS or (set_off and k == 0)):
                self._footers.judge(entries[k:], set_off, is_last)
            if entry.row not in findings.left_out:
                self._judge_row(entries, k)
            if set_off := entry.row in findings.left_out:
                observed.end_section()
            else:
                observed.add(entry, doubted=entry.row in findings.doubted)
        if block.titled and before:
            findings.doubt(observed.rows[before:], "under a title of their own, so perhaps another table")

    def doubt_first_row(self, entries: list[Entry]) -> None:
        """A total may also stand on top, and a header may be a number."""
        if len(entries) < 3:
            return
        first, pattern, below = entries[0], self._column.pattern(), Sample()
        for entry in entries[:0:-1]:
            pattern.add(entry.shape)
            if entry.value is not None:
                below.add(entry.value)
        may_be_header = self._column.header < 0 and first.value is not None and below.is_far_from(first.value)
        if first.value and len(below) >= ENOUGH_ROWS and self.observed.all.has_sum(2 * first.value, 0):
            self._findings.doubt([first.row], BY_SUM)
        elif may_be_header or pattern.difference(first.shape) >= Difference.MARKED:
            self._findings.doubt([first.row], "unlike the rows below, as a total or a header is")

    def _judge_row(self, entries: list[Entry], k: int) -> None:
        """Judge one row on its own, such as a subtotal that more observations follow."""
        entry, observed, findings = entries[k], self.observed, self._findings
        if entry.row in self._by_formula:
            findings.leave_out([entry.row], BY_FORMULA)
            return
        difference, may_sum = observed.pattern.difference(entry.shape), observed.may_sum_to(entry)
        named = bool(entry.label) and names_summary(entry.label)
        if named or difference == Difference.LABELLED:
            if observed.has_sum(entry, Difference.LABELLED):
                findings.leave_out([entry.row], BY_SUM)
            elif entry.label not in observed.inner_labels and observed.has_mean(entry, Difference.MARKED):
                findings.leave_out([entry.row], BY_MEAN)
            else:
                observed.inner_labels.add(entry.label)
                findings.doubt([entry.row], BY_LABEL if named else BY_SHAPE)
        elif may_sum and observed.has_odd_label(entry) and observed.has_sum(entry, Difference.LABELLED):
            findings.leave_out([entry.row], BY_SUM)
        elif may_sum and observed.has_sum(entry, difference):
            # A subtotal is also larger than the observations after it.
            following = entries[k + 1 : k + 1 + ENOUGH_ROWS]
            if difference == Difference.MARKED and observed.is_dwarfed_by(entry):
                findings.leave_out([entry.row], BY_SUM)
            elif all((other.value or 0) < (entry.value or 0) for other in following):
                findings.doubt([entry.row], BY_SUM)
                observed.end_section()
        elif difference == Difference.MARKED and observed.has_mean(entry, Difference.NONE):
            findings.doubt([entry.row], BY_MEAN)
