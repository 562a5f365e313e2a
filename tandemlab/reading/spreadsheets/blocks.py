"""Split the rows under a header into blocks, at gaps, titles and repeated headers."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field

from tandemlab.errors import InputError
from tandemlab.inputs.limits import MAX_REPEATED_HEADERS
from tandemlab.inputs.values import show
from tandemlab.reading.spreadsheets.cells import is_number, tag_of, why_not
from tandemlab.reading.spreadsheets.findings import Findings
from tandemlab.reading.spreadsheets.shapes import CODE, FIGURE, WORDS, Difference, kind
from tandemlab.reading.spreadsheets.sheet import HEADER_ROWS, Row, filled, refuse_cell
from tandemlab.reading.spreadsheets.table import Column

# Titles stand within this many rows above a header, and units or questions within as many below it.
_HEADING_ROWS = 5
_MOST_UNREADABLE = 10_000
# An observation in a few words, such as: about 12.
_GUESS = re.compile(r"(?!.*[?(\[{])(?:\S+ ){0,2}\W?\d\S*(?: \S+){0,2}")
# The line that a database draws under a header, and units that are no words.
_RULE_OR_UNIT = re.compile(r"[-=]{3,}|%|1 ?/ ?[^\W\d]+")
_OTHER_TABLE = "another table, under a header of its own"


@dataclass
class Block:
    """Rows with a filled cell in the column, under the header in row `header`."""

    header: int
    # Whether it is the first block under that header.
    headed: bool = False
    # The empty rows above it, and whether a title stands among those.
    gap: int = 0
    titled: bool = False
    rows: list[int] = field(default_factory=list)


def split_into_blocks(column: Column, filtered: bool, findings: Findings) -> list[Block]:
    """A cell that is no value but seems meant as one stays in its block, to be refused if its row counts.

    Unless the rows are to be `filtered`, more such cells than any footer has are refused at once.
    """
    blocks = _Splitter(column, filtered, findings).blocks()
    # Where every row is followed by an empty one, only a wider gap parts blocks.
    gaps = Counter(block.gap for block in blocks[1:])
    gaps[0] += sum(len(block.rows) - 1 for block in blocks) + 1
    usual = gaps.most_common(1)[0][0]
    joined: list[Block] = []
    for block in blocks:
        if joined and block.gap <= usual and not block.titled and not block.headed:
            joined[-1].rows += block.rows
        else:
            joined.append(block)
    return joined


class _Splitter:
    def __init__(self, column: Column, filtered: bool, findings: Findings) -> None:
        self._column, self._findings, self._rows = column, findings, column.sheet.rows
        self._blocks: list[Block] = []
        self._block = Block(column.header, headed=True)
        self._pattern = column.pattern()
        self._learnt_rows = 0
        self._in_other_table = False
        self._filtered = filtered
        self._unreadable: list[int] = []
        self._headers = 0

    def blocks(self) -> list[Block]:
        column, titles, span = self._column, self._column.titles, self._pattern.span
        for index in range(column.header + 1, len(self._rows)):
            row = self._rows[index]
            cell = row[column.place] if column.place < len(row) else ""
            if cell == "" and not (row and filled(row[span.start : span.stop])):
                block = self._next_block()
                block.gap += 1
                block.titled |= filled(row) == 1 and any(kind(left) >= CODE for left in row[: span.start])
            elif row != titles and column.is_value(cell):
                self._take(index)
            elif row == titles or column.is_header(row):
                titles = row
                self._repeat_header(index)
            else:
                self._sort_other_row(index, row, cell)
        self._next_block()
        return self._blocks

    def _repeat_header(self, index: int) -> None:
        self._headers += bool(self._block.rows)
        if self._headers > MAX_REPEATED_HEADERS:
            raise InputError(
                f'is past the limit of {MAX_REPEATED_HEADERS:,} headers; rows = "1:" reads under all'
            )
        block = self._next_block()
        block.header, block.headed, self._in_other_table = index, True, False

    def _sort_other_row(self, index: int, row: Row, cell: object) -> None:
        """A row that has cells, but neither a value nor the header."""
        cells = row[self._pattern.span.start : self._pattern.span.stop]
        own = [index] if cell != "" else []
        if self._in_other_table:
            self._findings.leave_out(own, _OTHER_TABLE)
        elif own and (index in self._column.other_headers or self._is_other_header(row, cells, cell)):
            self._in_other_table = True
            self._findings.leave_out(own, _OTHER_TABLE)
        elif self._is_under_header(index, cells, cell):
            self._check_header_above(index, cell)
            self._findings.leave_out(own, f"words under the header, such as {show(cell)}")
        elif self._is_title(index, row, cells, cell):
            self._next_block().titled = True
            self._findings.leave_out(own, "a title or a remark between the rows")
        else:
            self._block.rows += own
            self._unreadable += own
        if len(self._unreadable) > _MOST_UNREADABLE and not self._filtered:
            first = self._column.sheet.at(self._unreadable[0], self._column.place)
            refuse_cell(self._unreadable[0], first, why_not(first))

    def _take(self, index: int) -> None:
        if self._in_other_table:
            self._findings.leave_out([index], _OTHER_TABLE)
        else:
            self._block.rows.append(index)

    def _next_block(self) -> Block:
        """The block of the rows to come."""
        if self._block.rows:
            self._blocks.append(self._block)
            self._block = Block(self._block.header)
        return self._block

    def _difference(self, row: Row) -> Difference:
        """From the first half of the first block, which no footer reaches."""
        rows = (self._blocks[0] if self._blocks else self._block).rows
        for index in rows[self._learnt_rows : min((len(rows) + 1) // 2, HEADER_ROWS)]:
            self._pattern.add(self._pattern.shape(self._rows[index]))
            self._learnt_rows += 1
        return self._pattern.difference(self._pattern.shape(row))

    def _is_other_header(self, row: Row, cells: Row, cell: object) -> bool:
        """Whether it is all words, in columns that had figures."""
        if self._block.headed and not self._block.rows:
            return False
        least = Difference.LABELLED if self._block.rows else Difference.MARKED
        all_words = _is_words(cell) and filled(cells) > 1 and FIGURE not in map(kind, cells)
        return all_words and self._difference(row) >= least

    def _is_under_header(self, index: int, cells: Row, cell: object) -> bool:
        """Whether it is a row of units or questions."""
        block = self._block
        near = block.headed and not block.rows and 0 <= block.header >= index - _HEADING_ROWS
        if not near or cell == "" or any(map(is_number, cells)):
            return False
        bare = str(cell).strip("()[] ")
        if _is_words(cell) or _RULE_OR_UNIT.fullmatch(bare) or tag_of(bare):
            return True
        # A cell such as - or Question 1 is a failed observation, unless other numbers have text above too.
        sheet, others = self._column.sheet, (k for k in self._pattern.span if k != self._column.place)
        pairs = ((sheet.at(index, k), sheet.at(index + 1, k)) for k in others)
        return any(above != "" and kind(above) != FIGURE and is_number(below) for above, below in pairs)

    def _check_header_above(self, index: int, cell: object) -> None:
        sheet, header, right = self._column.sheet, self._block.header, self._column.place + 1
        if self._column.by_name and sheet.at(index, right) != "" and sheet.at(header, right) == "":
            raise InputError(
                f"row {header + 1}: the header is a title, or merged over several columns; "
                f"pick one by its header in row {index + 1}, such as {show(cell)}, or by its number"
            )

    def _is_title(self, index: int, row: Row, cells: Row, cell: object) -> bool:
        after_gap = not self._block.rows and not self._block.headed
        if filled(cells) > 1 or any(map(is_number, cells)):
            return cell == "" and after_gap and self._precedes_header(index)
        if self._precedes_header(index):
            return True
        difference = self._difference(row)
        if cell == "":
            # A row with only its date or code is an observation that is missing.
            has_words = max(map(kind, cells)) >= (CODE if difference >= Difference.MARKED else WORDS)
            return has_words and (after_gap or difference >= Difference.MARKED)
        # In a lone column, words above more values may be a title, a label or another header.
        is_footnote = after_gap and not self._precedes_value(index)
        return _is_words(cell) and (self._pattern.has_other_columns() or is_footnote)

    def _precedes_header(self, index: int) -> bool:
        column = self._column
        for following in range(index + 1, min(index + 1 + _HEADING_ROWS, len(self._rows))):
            if column.is_value(column.sheet.at(following, column.place)):
                return False
            if column.is_header(self._rows[following]):
                return True
        return False

    def _precedes_value(self, index: int) -> bool:
        column = self._column
        return any(
            column.is_value(column.sheet.at(index + k, column.place)) for k in range(1, _HEADING_ROWS + 1)
        )


def _is_words(cell: object) -> bool:
    """Whether a cell is text that was not meant as an observation, as n/a and about 12 were."""
    return isinstance(cell, str) and kind(cell) >= CODE and cell[0] != "=" and not _GUESS.fullmatch(cell)
