"""What a reading has to say about rows: those that it left out, and those that it took in spite of a doubt."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable

from tandemlab.reading.spreadsheets.sheet import named_rows

log = logging.getLogger(__name__)


class Findings:
    """Rows are gathered by their reason, so that a long sheet gets few warnings."""

    def __init__(self) -> None:
        self._left_out: dict[str, list[int]] = defaultdict(list)
        self._doubted: dict[str, list[int]] = defaultdict(list)
        self._incomplete: dict[str, list[int]] = defaultdict(list)

    def note(self, rows: Iterable[int], lack: str) -> None:
        """These rows are left out for a cell that they lack."""
        self._incomplete[lack] += rows

    def leave_out(self, rows: Iterable[int], reason: str) -> None:
        self._left_out[reason] += rows

    def doubt(self, rows: Iterable[int], reason: str) -> None:
        self._doubted[reason] += rows

    def report(self, source: str, matters: Callable[[int], bool]) -> None:
        """Warn about the rows that `matters` picks."""
        for verb, findings in (("left out", self._left_out), ("counted", self._doubted)):
            for reason, rows in findings.items():
                if picked := sorted(filter(matters, set(rows))):
                    message = (
                        '%s: %s %s: %s; to choose the rows yourself, add rows = "FIRST:LAST" beside file'
                    )
                    log.warning(message, source, verb, named_rows(picked), reason)
        for lack, rows in self._incomplete.items():
            if rows:
                log.warning("%s: left out %s: %s", source, named_rows(sorted(rows)), lack)
