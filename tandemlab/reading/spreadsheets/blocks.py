"""Split the rows under a header into blocks, at gaps, titles and repeated headers."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field

from tandemlab.errors import InputError
from tandemlab.inputs.values import show
from tandemlab.reading.spreadsheets.cells import is_number
from tandemlab.reading.spreadsheets.findings import Findings
from tandemlab.reading.spreadsheets.headers import Column
from tandemlab.reading.spreadsheets.shapes import CODE, EMPTY, FIGURE, WORDS, Difference, kind
from tandemlab.reading.spreadsheets.sheet import HEADER_ROWS, Row, filled

# A title stands within this many rows above its header.
_TITLE_ROWS = 5
# An observation in a few words: about 12, or 5 or 6.
_GUESS = re.compile(r"(?:[^\s(\[]+ ){0,2}\W?\d\S*(?: \S+){0,2}")


@dataclass
class Block:
    """Rows with a filled cell in the column, under the header in row `header`."""

    header: int
    rows: list[int] = field(default_factory=list)
    # The empty rows above it, and the row of its title, if it has one.
    gap: int = 0
    title: int | None = None
    # Whether it is the first under its header.
    headed: bool = False


def split_into_blocks(column: Column, findings: Findings) -> list[Block]:
    """A cell that seems meant as an observation stays in its block even if it is none, to be refused there."""
    blocks = _Splitter(column, findings).blocks()
    # Where every row is followed by an empty one, only a wider gap parts blocks.
    gaps = Counter(block.gap for block in blocks[1:])
    gaps[0] += sum(len(block.rows) - 1 for block in blocks) + 1
    usual = gaps.most_common(1)[0][0]
    joined: list[Block] = []
    for block in blocks:
        if joined and block.gap <= usual and block.title is None and not block.headed:
            joined[-1].rows += block.rows
        else:
            joined.append(block)
    return joined


class _Splitter:
    def __init__(self, column: Column, findings: Findings) -> None:
        self._column, self._findings = column, findings
        self._rows = column.sheet.rows
        self._pattern = column.pattern()
        self._blocks: list[Block] = []
        self._block = Block(column.header, headed=True)
        # How many rows the pattern has seen.
        self._learnt = 0

    def blocks(self) -> list[Block]:
        column, span = self._column, self._pattern.span
        in_other_table = False
        for index in range(column.header + 1, column.end):
            row = self._rows[index]
            cell = row[column.place] if column.place < len(row) else ""
            if cell == "" and not filled(row[span.start : span.stop]):
                self._start_block().gap += 1
                if row and self._is_lone_words(row[: span.start]):
                    self._block.title = index
            elif cell != "" and kind(cell) == FIGURE and row != column.titles and column.is_value(cell):
                self._take(index, in_other_table)
            elif column.is_header(row):
                block = self._start_block()
                block.header, block.headed, in_other_table = index, True, False
            elif in_other_table or column.is_value(cell):
                self._take(index, in_other_table)
            elif self._is_under_header(index, row, cell):
                self._findings.leave_out(
                    [index] * (cell != ""), f"words under the header, such as {self._first_words()}"
                )
            elif self._is_title(index, row, cell):
                self._start_block().title = index
                if cell != "":
                    self._findings.leave_out([index], "a title or a remark between the rows")
            elif self._is_other_header(row, cell):
                in_other_table = True
                self._take(index, in_other_table)
            elif cell != "":
                self._block.rows.append(index)
        self._start_block()
        return self._blocks

    def _take(self, index: int, in_other_table: bool) -> None:
        if not in_other_table:
            self._block.rows.append(index)
        elif self._column.sheet.at(index, self._column.place) != "":
            self._findings.leave_out([index], "another table, under a header of its own")

    def _start_block(self) -> Block:
        if self._block.rows:
            self._learn()
            self._blocks.append(self._block)
            self._block, self._learnt = Block(self._block.header), 0
        return self._block

    def _learn(self) -> None:
        """The first rows of the first block show what an observation looks like."""
        if not self._blocks:
            rows = self._block.rows
            for index in rows[self._learnt : min((len(rows) + 1) // 2, HEADER_ROWS)]:
                self._pattern.add(self._pattern.shape(self._rows[index]))
                self._learnt += 1

    def _difference(self, row: Row) -> Difference:
        self._learn()
        return self._pattern.difference(self._pattern.shape(row))

    def _first_words(self) -> str:
        cells = (
            self._column.sheet.at(k, self._column.place)
            for k in range(self._column.header + 1, len(self._rows))
        )
        return show(next((cell for cell in cells if cell != ""), ""))

    def _is_under_header(self, index: int, row: Row, cell: object) -> bool:
        """Whether it is a row of units or questions."""
        block, span, place = self._block, self._pattern.span, self._column.place
        if block.rows or not block.headed or block.header < 0 or index > block.header + _TITLE_ROWS:
            return False
        if not _is_words(cell) or any(map(is_number, row[span.start : span.stop])):
            return False
        header = self._rows[block.header]
        if (
            self._column.by_name
            and place + 1 < len(row)
            and row[place + 1] != ""
            and not filled(header[place + 1 : place + 2])
        ):
            raise InputError(
                f"row {block.header + 1}: the header is a title, or merged over several columns; "
                f"pick one by its header in row {index + 1}, such as {show(cell)}, or by its number"
            )
        return True

    def _is_title(self, index: int, row: Row, cell: object) -> bool:
        span, block = self._pattern.span, self._block
        cells = row[span.start : span.stop]
        if filled(cells) != 1 or any(map(is_number, cells)):
            return cell == "" and not block.rows and not block.headed and self._precedes_header(index)
        if self._precedes_header(index):
            return True
        after_gap = not block.rows and not block.headed
        if cell == "":
            # A row with only its date or code is an observation that is missing.
            difference = self._difference(row)
            has_words = max(map(kind, cells)) >= (CODE if difference else WORDS)
            return has_words and (after_gap or difference >= Difference.MARKED)
        if not _is_words(cell):
            return False
        self._learn()
        return self._pattern.has_other_columns() or (after_gap and not self._precedes_value(index))

    def _is_other_header(self, row: Row, cell: object) -> bool:
        span = self._pattern.span
        words = _is_words(cell) and FIGURE not in map(kind, row[span.start : span.stop])
        return words and (
            self._difference(row) == Difference.LABELLED
            or (not self._block.rows and self._difference(row) == Difference.MARKED)
        )

    def _precedes_header(self, index: int) -> bool:
        for row in self._rows[index + 1 : index + 1 + _TITLE_ROWS]:
            if self._column.is_header(row):
                return True
            if self._column.place < len(row) and self._column.is_value(row[self._column.place]):
                break
        return False

    def _precedes_value(self, index: int) -> bool:
        following = range(index + 1, min(index + 1 + HEADER_ROWS, self._column.end))
        return any(self._column.is_value(self._column.sheet.at(k, self._column.place)) for k in following)

    @staticmethod
    def _is_lone_words(cells: Row) -> bool:
        return filled(cells) == 1 and max(map(kind, cells)) >= CODE


def _is_words(cell: object) -> bool:
    """Whether a cell is text that was not meant as an observation, as n/a and about 12 were."""
    return (
        isinstance(cell, str)
        and kind(cell) not in (EMPTY, FIGURE)
        and not _GUESS.fullmatch(cell)
        and cell[0] != "="
    )
