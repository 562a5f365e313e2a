"""Tell the observations in a column from the totals, averages and parameters that stand among them.

A row is judged by signs that hold in any language: its shape differs from that of the rows above, a gap sets
it off, or its value is a statistic of theirs. `signs.py` says how they are weighed.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from itertools import takewhile

from tandemlab.reading.spreadsheets.blocks import Block
from tandemlab.reading.spreadsheets.cells import read
from tandemlab.reading.spreadsheets.entries import Entry, read_entries
from tandemlab.reading.spreadsheets.findings import BY_FORMULA, BY_LABEL, BY_MEAN, BY_SHAPE, BY_SUM, Findings
from tandemlab.reading.spreadsheets.footers import FOOTER_ROWS, Footers
from tandemlab.reading.spreadsheets.labels import may_name_summary, names_summary
from tandemlab.reading.spreadsheets.numbers import marks_shown
from tandemlab.reading.spreadsheets.observed import Observed
from tandemlab.reading.spreadsheets.sample import ENOUGH_ROWS, ColumnSample
from tandemlab.reading.spreadsheets.shapes import Difference
from tandemlab.reading.spreadsheets.sheet import HEADER_ROWS
from tandemlab.reading.spreadsheets.signs import DOUBTFUL, GAP, PRESUMPTION, UNBELIEVABLE
from tandemlab.reading.spreadsheets.table import Column


def observations(
    column: Column, blocks: list[Block], by_formula: Collection[int], decimal: str | None, findings: Findings
) -> list[int]:
    """The rows of the blocks that count. Those in `by_formula` are known to sum up others."""
    rows = [row for block in blocks for row in block.rows]
    shown = marks_shown([read(column.sheet.at(row, column.place)) for row in rows[:HEADER_ROWS]])
    entries = read_entries(column, rows, decimal or ("," if shown == {","} else "."))
    judge, done = _Judge(column, entries, len(blocks), by_formula, findings), 0
    for block in blocks:
        judge.take(block, entries[done : done + len(block.rows)], is_last=block is blocks[-1])
        done += len(block.rows)
    first_rows = [entry for entry in entries[:HEADER_ROWS] if entry.row not in findings.left_out]
    if len(first_rows) > 2:
        judge.doubt_top(first_rows, sum(entry.row <= blocks[0].rows[-1] for entry in first_rows))
        judge.doubt_first_rows(first_rows)
    return judge.observed.rows


class _Judge:
    def __init__(
        self,
        column: Column,
        entries: list[Entry],
        blocks: int,
        by_formula: Collection[int],
        findings: Findings,
    ) -> None:
        self._column, self._by_formula, self._findings = column, by_formula, findings
        self.observed = Observed(column.pattern(), entries)
        self._footers = Footers(self.observed, by_formula, blocks)
        # The labels of the subtotals that were left out.
        self._summing_labels: set[str] = set()

    def take(self, block: Block, entries: list[Entry], is_last: bool) -> None:
        observed, findings = self.observed, self._findings
        before = len(observed.rows)
        observed.end_section()
        observed.pattern.follow(self._column.sheet.rows[block.header] if block.header >= 0 else ())
        set_off = not block.headed
        is_short_end = is_last and set_off and len(entries) <= FOOTER_ROWS
        strays = self._footers.strays(entries) if is_short_end else set()
        for k, entry in enumerate(entries):
            may_start_footer = len(entries) - k <= FOOTER_ROWS or (set_off and k == 0)
            if may_start_footer and observed.rows and entry.row not in findings.left_out:
                self._judge_footer(entries[k:], set_off, is_last)
            if entry.row not in findings.left_out:
                self._judge_row(entries, k)
            if set_off := entry.row in findings.left_out:
                observed.end_section()
            else:
                observed.add(entry, findings.doubted.get(entry.row))
        if block.titled and before:
            findings.doubt(observed.rows[before:], "under a title of their own, so perhaps another table")
        if not strays.isdisjoint(observed.rows[before:]):
            findings.doubt(observed.rows[before:], BY_SHAPE)

    def doubt_top(self, entries: list[Entry], first_block: int) -> None:
        """A total or a mean may also stand on top: in the first of these rows, or in a short first block."""
        is_set_off = first_block <= min(FOOTER_ROWS, len(entries) / 2)
        top = [entry for entry in entries[: first_block if is_set_off else 1] if entry.value is not None]
        below = ColumnSample(self.observed.all.values[len(top) :])
        if len(below) < ENOUGH_ROWS:
            return
        for entry in top:
            value, digit = entry.value or 0, entry.digit
            chance = len(top) * below.chance_of_value(digit) * (GAP if is_set_off else PRESUMPTION)
            if below.has_sum(value, digit):
                self._findings.doubt([entry.row], BY_SUM)
            elif below.has_mean(value, digit) and chance <= DOUBTFUL:
                self._findings.doubt([entry.row], BY_MEAN)

    def doubt_first_rows(self, entries: list[Entry]) -> None:
        """They may have a shape that is rare below, and the very first may be a header that is a number."""
        pattern, shapes = self._column.pattern(), Counter(entry.shape for entry in entries)
        usual, count = shapes.most_common(1)[0]
        for _ in range(count):
            pattern.add(usual)

        def is_unlike(entry: Entry) -> bool:
            return 2 * shapes[entry.shape] <= count and pattern.difference(entry.shape) >= Difference.MARKED

        first, below = (
            entries[0],
            ColumnSample(entry.value for entry in entries[1:] if entry.value is not None),
        )
        may_be_header = self._column.header < 0 and first.value is not None and below.is_far_from(first.value)
        rows = [entry.row for entry in takewhile(is_unlike, entries)] or [first.row] * may_be_header
        self._findings.doubt(rows, "unlike the rows below, as a total, a parameter or a header is")

    def _judge_footer(self, entries: list[Entry], set_off: bool, is_last: bool) -> None:
        observed, rows = self.observed, (entry.row for entry in entries)
        chance, reason = self._footers.sign(entries[:HEADER_ROWS], set_off, is_last)
        is_short = len(entries) <= max(FOOTER_ROWS, min(len(observed.rows), HEADER_ROWS))
        if chance <= UNBELIEVABLE and is_short:
            self._findings.leave_out(rows, reason)
            if observed.recent and may_name_summary(observed.recent[-1].label):
                self._findings.doubt([observed.recent[-1].row], BY_LABEL)
        elif chance <= DOUBTFUL:
            self._findings.doubt(rows, reason)

    def _judge_row(self, entries: list[Entry], k: int) -> None:
        """Judge one row on its own, such as a subtotal that more observations follow."""
        entry, observed, findings = entries[k], self.observed, self._findings
        if entry.row in self._by_formula:
            findings.leave_out([entry.row], BY_FORMULA)
            return
        difference = observed.pattern.difference(entry.shape)
        is_named = entry.is_labelled_first and names_summary(entry.label)
        if not (is_named or difference >= Difference.MARKED or observed.may_sum_up(entry)):
            return
        if is_named and entry.label not in observed.inner_labels:
            difference = Difference.LABELLED
        # An odd label may be just a rare name, so it counts only beside a sum.
        if difference < Difference.MARKED and observed.has_odd_label(entry):
            is_sum = observed.sum_or_mean(entry, Difference.MARKED).reason == BY_SUM
            difference = Difference.LABELLED if is_sum else difference
        chance, reason = observed.sum_or_mean(entry, difference)
        is_marked = difference >= Difference.MARKED
        # A subtotal in a like row is larger than the observations after it too.
        following = (other.value or 0 for other in entries[k + 1 : k + 1 + ENOUGH_ROWS])
        is_subtotal = reason == BY_SUM and (is_marked or max(following, default=0) < (entry.value or 0))
        # Any one of the like rows might be a mean by chance.
        candidates = 1 if is_marked else PRESUMPTION * observed.entry_count
        is_known = is_subtotal and is_marked and entry.label in self._summing_labels
        if is_known or (is_marked and PRESUMPTION * difference.chance * chance <= UNBELIEVABLE):
            findings.leave_out([entry.row], reason)
            self._summing_labels.add(entry.label)
        elif not is_subtotal and (is_named or difference == Difference.LABELLED):
            observed.inner_labels.add(entry.label)
            findings.doubt([entry.row], BY_LABEL if is_named else BY_SHAPE)
        elif is_subtotal or chance * candidates <= DOUBTFUL:
            findings.doubt([entry.row], reason)
            observed.end_section()
