"""A footer is the rows at the end of a block that are no observations. They are judged together."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from tandemlab.reading.spreadsheets.entries import Entry
from tandemlab.reading.spreadsheets.findings import BY_FORMULA, BY_LABEL, BY_MEAN, BY_SHAPE, BY_SUM, Findings
from tandemlab.reading.spreadsheets.labels import may_name_summary, names_summary
from tandemlab.reading.spreadsheets.observed import ENOUGH_ROWS, Observed
from tandemlab.reading.spreadsheets.shapes import CODE, Difference, kind
from tandemlab.reading.spreadsheets.sheet import HEADER_ROWS
from tandemlab.reading.spreadsheets.table import Column

# A footer has at most this many rows, unless a gap sets it off.
FOOTER_ROWS = 20


class _Oddity(NamedTuple):
    """How a row of a footer differs from the observations."""

    difference: Difference
    # "sum", "mean", "other" or "".
    statistic: str
    reason: str


class Footers:
    def __init__(
        self, column: Column, observed: Observed, by_formula: Collection[int], findings: Findings
    ) -> None:
        self._column, self._observed, self._by_formula, self._findings = (
            column,
            observed,
            by_formula,
            findings,
        )

    def judge(self, entries: list[Entry], set_off: bool, is_last: bool) -> None:
        """Judge the last rows of a block, if each of them differs from the observations."""
        observed, rows = self._observed, (entry.row for entry in entries)
        if entries[0].row in self._findings.left_out:
            return
        oddities = self._oddities(entries[:HEADER_ROWS], set_off, is_last)
        signs, reason = self._weigh(entries, oddities, set_off, is_last) if oddities else (0, "")
        short = len(entries) <= max(FOOTER_ROWS, min(len(observed.rows), HEADER_ROWS))
        if signs >= 2 and short:
            self._findings.leave_out(rows, reason)
            if observed.recent and may_name_summary(observed.recent[-1].label):
                self._findings.doubt([observed.recent[-1].row], BY_LABEL)
        elif signs:
            self._findings.doubt(rows, reason)
        elif is_last and short and self._are_strays(entries, oddities, set_off):
            self._findings.doubt(rows, BY_SHAPE)
        elif is_last and self._is_labelled_on_right(entries[0]):
            self._findings.doubt([entries[0].row], BY_LABEL)

    def _oddities(self, entries: list[Entry], set_off: bool, is_last: bool) -> list[_Oddity]:
        """One for each of these rows, or none if one of them could well be an observation."""
        oddities: list[_Oddity] = []
        for k, entry in enumerate(entries):
            oddity = self._oddity(entry, is_last, suspect=set_off or len(entries) > 2)
            first = oddities[0] if oddities else oddity
            # The rows of a footer are set apart alike, and each has a statistic of its own.
            is_alike = oddity.difference >= min(max(first.difference, 1), Difference.MARKED)
            is_alike |= may_name_summary(entry.label)
            is_new = bool(entry.value) and all(entry.value != other.value for other in entries[:k])
            by_value = oddity.statistic in ("sum", "mean") or (oddity.statistic and not first.difference)
            if not (is_alike or (by_value and is_new)):
                return []
            oddities.append(oddity)
        return oddities

    def _oddity(self, entry: Entry, is_last: bool, suspect: bool) -> _Oddity:
        observed = self._observed
        if entry.row in self._by_formula:
            return _Oddity(Difference.LABELLED, "", BY_FORMULA)
        difference, reason = observed.difference(entry), BY_SHAPE
        if entry.label and names_summary(entry.label):
            by_label = Difference.MARKED if entry.label in observed.inner_labels else Difference.LABELLED
            difference, reason = max(difference, by_label), BY_LABEL
        elif (difference or is_last) and self._is_labelled_on_right(entry):
            difference, reason = max(difference, Difference.MARKED), BY_LABEL
        elif is_last and observed.has_odd_label(entry):
            difference = max(difference, Difference.SLIGHT)
        if (difference or is_last or observed.may_sum_to(entry)) and observed.has_sum(entry, difference):
            return _Oddity(difference, "sum", BY_SUM)
        # Among many blocks of like rows, some end in their mean by chance.
        if entry.value is None or not (difference >= Difference.MARKED or is_last):
            return _Oddity(difference, "", reason)
        suspect = suspect and len(observed.sure) >= ENOUGH_ROWS
        if observed.has_mean(entry, max(difference, Difference(suspect))):
            return _Oddity(difference, "mean", BY_MEAN)
        other = (observed.sure if is_last else observed.section).has_other_statistic(entry.value, entry.digit)
        return _Oddity(difference, "other" if other else "", reason)

    def _is_labelled_on_right(self, entry: Entry) -> bool:
        rows, observed = self._column.sheet.rows, self._observed
        cells = rows[entry.row][self._column.place + 1 : observed.pattern.span.stop]
        labels = [cell for cell in cells if isinstance(cell, str) and names_summary(cell)]
        return any(all(label not in rows[other.row] for other in observed.recent) for label in labels)

    def _weigh(
        self, entries: list[Entry], oddities: list[_Oddity], set_off: bool, is_last: bool
    ) -> tuple[int, str]:
        """How many signs speak against all of these rows, and the strongest."""
        first, statistics = oddities[0], {oddity.statistic for oddity in oddities}
        # Without a gap the first row may be the last observation, so the others say nothing about it.
        difference, _, reason = max(oddities) if set_off else first
        # Codes such as B1 where numbers stood are only another way to count.
        is_coded = difference == Difference.MARKED and all(kind(entry.label) == CODE for entry in entries)
        signs = max(difference - 1, 0) + (set_off and difference > 0 and not is_coded)
        is_marked, observed = difference >= Difference.MARKED, self._observed
        is_long = len(observed.sure) >= ENOUGH_ROWS
        if first.statistic == "sum":
            ends_table = is_last and is_long and (len(entries) == 1 or "mean" in statistics)
            is_sure = observed.is_dwarfed_by(entries[0]) and (set_off or ends_table or difference > 0)
            return max(signs + is_marked, 1 + is_sure), BY_SUM
        # A total that leaves the first row out shows that it is no observation.
        for entry, oddity in zip(entries, oddities, strict=False):
            is_total = oddity.statistic == "sum" and observed.has_sum(entry, oddity.difference, exactly=True)
            if is_total and entries[0].value and (signs or first.statistic):
                return signs + 1 + (is_long and observed.is_dwarfed_by(entry)), BY_SUM
        if first.statistic == "mean" or (first.statistic and difference and "mean" in statistics):
            is_sure = observed.has_finer_digit(entries[0]) and (set_off or difference > 0)
            return max(signs + is_marked, 1 + is_sure), BY_MEAN
        # One last row with a word for its number may be a table called Bar.
        is_alone = len(entries) == 1 and not set_off and reason == BY_SHAPE
        return min(signs, 1) if is_alone else signs, reason

    def _are_strays(self, entries: list[Entry], oddities: list[_Oddity], set_off: bool) -> bool:
        """Parameters may have the shape of observations, but seldom also their size, digits and labels."""
        observed = self._observed
        if not (set_off or (oddities and all(oddity.difference for oddity in oddities))):
            return False
        plain = [
            e for e in entries if e.row not in self._by_formula and not observed.has_sum(e, Difference.NONE)
        ]
        values = [entry.value for entry in plain if entry.value is not None]
        if len(observed.sure) >= ENOUGH_ROWS and any(map(observed.sure.is_far_from, values)):
            return True
        each_its_own = all(observed.label_counts[entry.label] == 1 for entry in entries)
        odd_labels = each_its_own and any(map(observed.has_odd_label, entries))
        return set_off and (odd_labels or all(map(observed.has_finer_digit, entries)))
