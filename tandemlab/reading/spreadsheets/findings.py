"""The rows that a reading left out, and those that it counted in spite of a doubt."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable

from tandemlab.reading.spreadsheets.sheet import named_rows

log = logging.getLogger(__name__)

BY_FORMULA = "a formula over other cells of the column, as in a total or an average"
BY_LABEL = "labelled as a total or an average"
BY_SHAPE = "unlike the other rows of the table, as a total, an average or a parameter is"
BY_SUM = "the sum of other rows, as a total is"
BY_MEAN = "the mean of other rows, as an average is"
BY_STATISTIC = "a statistic of other rows, as beside a total or an average"
ROWS_ADVICE = 'to choose the rows, add rows = "FIRST:LAST" beside file'


class Findings:
    """The first reason against each row. Rows with the same reason share a warning."""

    def __init__(self) -> None:
        self.left_out: dict[int, str] = {}
        self.doubted: dict[int, str] = {}

    def leave_out(self, rows: Iterable[int], reason: str) -> None:
        for row in rows:
            self.left_out.setdefault(row, reason)
            self.doubted.pop(row, None)

    def doubt(self, rows: Iterable[int], reason: str) -> None:
        for row in rows:
            self.doubted.setdefault(row, reason)

    def report(self, source: str, matters: Callable[[int], bool]) -> None:
        """Warn about the rows that `matters` picks."""
        for verb, reasons in (("left out", self.left_out), ("counted", self.doubted)):
            groups = defaultdict(list)
            for row in filter(matters, sorted(reasons)):
                groups[reasons[row]].append(row)
            for reason, rows in groups.items():
                log.warning("%s: %s %s: %s; %s", source, verb, named_rows(rows), reason, ROWS_ADVICE)
