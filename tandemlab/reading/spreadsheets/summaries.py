"""Tell the observations in a column from the totals, averages and parameters that stand among them.

A row is judged by signs that hold in any language: its shape differs from that of the rows above, a gap sets
it off, or its value is their sum or mean. One sign makes a doubt, and the row still counts. Two leave it out.
The rows at the end of a block, its footer, are judged together.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from tandemlab.reading.spreadsheets.blocks import Block
from tandemlab.reading.spreadsheets.cells import read
from tandemlab.reading.spreadsheets.entries import Entry, read_entries
from tandemlab.reading.spreadsheets.findings import Findings
from tandemlab.reading.spreadsheets.labels import may_name_summary, names_summary
from tandemlab.reading.spreadsheets.numbers import marks_shown
from tandemlab.reading.spreadsheets.observed import Observed
from tandemlab.reading.spreadsheets.shapes import Difference
from tandemlab.reading.spreadsheets.sheet import HEADER_ROWS
from tandemlab.reading.spreadsheets.table import Column

# A footer has at most this many rows, unless a gap sets it off.
_FOOTER_ROWS = 20
# An observation is hardly ever the sum of this many others.
_LONG_SUM = 5

BY_FORMULA = "a formula over other cells of the column, as in a total or an average"
_BY_LABEL = "labelled as a total or an average"
_BY_SHAPE = "unlike the other rows of the table, as a total, an average or a parameter is"
_BY_SUM = "the sum of other rows, as a total is"
_BY_MEAN = "the mean of other rows, as an average is"


class _Oddity(NamedTuple):
    """How a row of a footer differs from the observations."""

    difference: Difference
    # "sum", "mean", "other" or "".
    statistic: str
    reason: str


def observations(
    column: Column, blocks: list[Block], by_formula: Collection[int], decimal: str | None, findings: Findings
) -> list[int]:
    """The rows of the blocks that count. Those in `by_formula` are known to sum up others."""
    rows = [row for block in blocks for row in block.rows]
    shown = marks_shown([read(column.sheet.at(row, column.place)) for row in rows[:HEADER_ROWS]])
    entries = read_entries(column, rows, decimal or ("," if shown == {","} else "."))
    judge, done = _Judge(column, by_formula, findings), 0
    for block in blocks:
        judge.take(block, entries[done : done + len(block.rows)], is_last=block is blocks[-1])
        done += len(block.rows)
    judge.doubt_first_row([entry for entry in entries[:HEADER_ROWS] if entry.row not in findings.left_out])
    return judge.observed.rows


class _Judge:
    def __init__(self, column: Column, by_formula: Collection[int], findings: Findings) -> None:
        self._column, self._by_formula, self._findings = column, by_formula, findings
        self.observed = Observed(column.pattern())
        # Labels such as Average that stand among the observations.
        self._inner_labels: set[str] = set()

    def take(self, block: Block, entries: list[Entry], is_last: bool) -> None:
        observed, findings = self.observed, self._findings
        before = len(observed.rows)
        observed.end_section()
        observed.pattern.follow(self._column.sheet.rows[block.header] if block.header >= 0 else ())
        set_off = not block.headed
        for k, entry in enumerate(entries):
            if observed.rows and (len(entries) - k <= _FOOTER_ROWS or (set_off and k == 0)):
                self._judge_footer(entries[k:], set_off, is_last)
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
        first, pattern = entries[0], self._column.pattern()
        for entry in entries[:0:-1]:
            pattern.add(entry.shape)
        if first.value and len(entries) > _LONG_SUM and self.observed.all.has_sum(2 * first.value, 0):
            self._findings.doubt([first.row], _BY_SUM)
        elif pattern.difference(first.shape) >= Difference.MARKED:
            self._findings.doubt([first.row], "unlike the rows below, as a total or a part of the header is")

    def _judge_row(self, entries: list[Entry], k: int) -> None:
        """Judge one row on its own, such as a subtotal that more observations follow."""
        entry, observed, findings = entries[k], self.observed, self._findings
        difference = observed.pattern.difference(entry.shape)
        labelled = bool(entry.label) and names_summary(entry.label)
        if entry.row in self._by_formula:
            findings.leave_out([entry.row], BY_FORMULA)
        elif labelled or difference >= Difference.MARKED:
            roughly = difference == Difference.LABELLED
            if observed.has_sum(entry, roughly=True):
                findings.leave_out([entry.row], _BY_SUM)
            elif entry.label not in self._inner_labels and observed.has_mean(entry, roughly=roughly):
                findings.leave_out([entry.row], _BY_MEAN)
            elif labelled or roughly:
                self._inner_labels.add(entry.label)
                findings.doubt([entry.row], _BY_LABEL if labelled else _BY_SHAPE)
        elif observed.may_sum_to(entry) and observed.has_sum(entry):
            # A subtotal is also larger than the observations after it.
            following = entries[k + 1 : k + 1 + _LONG_SUM]
            if all((other.value or 0) < (entry.value or 0) for other in following):
                findings.doubt([entry.row], _BY_SUM)
                observed.end_section()

    def _judge_footer(self, entries: list[Entry], set_off: bool, is_last: bool) -> None:
        """Judge the last rows of a block, if each of them differs from the observations."""
        observed, rows = self.observed, (entry.row for entry in entries)
        if entries[0].row in self._findings.left_out:
            return
        oddities: list[_Oddity] = []
        for entry in entries[:HEADER_ROWS]:
            oddity = self._oddity(entry, len(entries), is_last)
            if not (oddity.difference or oddity.statistic):
                break
            oddities.append(oddity)
        all_odd = len(oddities) == min(len(entries), HEADER_ROWS)
        signs, reason = self._weigh(entries, oddities, set_off, is_last) if all_odd else (0, "")
        short = len(entries) <= max(_FOOTER_ROWS, min(len(observed.rows), HEADER_ROWS))
        if signs >= 2 and short:
            self._findings.leave_out(rows, reason)
            if observed.recent and may_name_summary(observed.recent[-1].label):
                self._findings.doubt([observed.recent[-1].row], _BY_LABEL)
        elif signs:
            self._findings.doubt(rows, reason)
        elif is_last and short and self._are_strays(entries, oddities if all_odd else [], set_off):
            self._findings.doubt(rows, _BY_SHAPE)

    def _oddity(self, entry: Entry, footer_rows: int, is_last: bool) -> _Oddity:
        observed = self.observed
        if entry.row in self._by_formula:
            return _Oddity(Difference.LABELLED, "", BY_FORMULA)
        difference, reason = observed.difference(entry), _BY_SHAPE
        on_right = self._column.sheet.rows[entry.row][self._column.place + 1 : observed.pattern.span.stop]
        if entry.label and names_summary(entry.label):
            by_label = Difference.MARKED if entry.label in self._inner_labels else Difference.LABELLED
            difference, reason = max(difference, by_label), _BY_LABEL
        elif difference and any(isinstance(cell, str) and names_summary(cell) for cell in on_right):
            difference, reason = max(difference, Difference.MARKED), _BY_LABEL
        elif is_last and observed.has_new_label(entry):
            difference = max(difference, Difference.SLIGHT)
        marked = difference >= Difference.MARKED
        if (difference or observed.may_sum_to(entry) or is_last) and observed.has_sum(entry, roughly=marked):
            return _Oddity(difference, "sum", _BY_SUM)
        # Among many blocks of like rows, some end in their mean by chance.
        if entry.value is None or not (marked or is_last):
            return _Oddity(difference, "", reason)
        among_others = footer_rows + (difference > 0) > 2 and len(observed.sure) >= _LONG_SUM
        if observed.has_mean(entry, roughly=marked or among_others):
            return _Oddity(difference, "mean", _BY_MEAN)
        other = (observed.sure if is_last else observed.section).has_other_statistic(entry.value, entry.digit)
        return _Oddity(difference, "other" if other else "", reason)

    def _weigh(
        self, entries: list[Entry], oddities: list[_Oddity], set_off: bool, is_last: bool
    ) -> tuple[int, str]:
        """How many signs speak against all of these rows, and the strongest."""
        first, statistics = oddities[0], {oddity.statistic for oddity in oddities}
        # Without a gap the first row may be the last observation, so the others say nothing about it.
        difference, _, reason = max(oddities) if set_off else first
        signs = max(difference - 1, 0) + (set_off and difference > 0)
        if first.statistic == "sum":
            is_long = is_last and len(self.observed.sure) >= _LONG_SUM and len(entries) == 1
            return signs + 1 + (difference > 0 or set_off or is_long or "mean" in statistics), _BY_SUM
        # A total that leaves the first row out shows that it is no observation.
        sums = (entry for entry, oddity in zip(entries, oddities, strict=False) if oddity.statistic == "sum")
        if entries[0].value and any(self.observed.has_sum(entry, exactly=True) for entry in sums):
            return signs + 1 + bool(first.statistic), _BY_SUM
        if first.statistic and "mean" in statistics:
            return signs + 1, _BY_MEAN
        return signs, reason

    def _are_strays(self, entries: list[Entry], oddities: list[_Oddity], set_off: bool) -> bool:
        """Parameters may have the shape of observations, but seldom also their size and their labels."""
        observed = self.observed
        if not (set_off or (oddities and all(oddity.difference for oddity in oddities))):
            return False
        if any(entry.value is not None and observed.sure.is_far_from(entry.value) for entry in entries):
            return True
        each_its_own = len({entry.label for entry in entries}) == len(entries)
        return set_off and each_its_own and any(map(observed.has_new_label, entries))
