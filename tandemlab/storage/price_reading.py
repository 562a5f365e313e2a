"""The prices in a file: an array, or a table that `price_tables` wrote and a person may have edited."""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from tandemlab.chain.arrays import Floats
from tandemlab.chain.team import Team
from tandemlab.errors import InputError
from tandemlab.inputs.values import show, suggestion, within
from tandemlab.lines.axes import Axes
from tandemlab.lines.card import MOST_POINTS, Band, Card
from tandemlab.lines.listing import Listing
from tandemlab.model.line import Line
from tandemlab.model.prices import with_customers
from tandemlab.model.queues import Model
from tandemlab.reading.spreadsheets.cells import is_number, why_not
from tandemlab.reading.spreadsheets.doubts import doubt_split_numbers, doubt_thousands
from tandemlab.reading.spreadsheets.files import read_tabs
from tandemlab.reading.spreadsheets.numbers import column_numbers
from tandemlab.reading.spreadsheets.sheet import (
    HEADER_ROWS,
    Sheet,
    Uncalculated,
    folded,
    read_sheets,
    refuse_cell,
)
from tandemlab.storage.files import on_first_rank, shown
from tandemlab.storage.npy import map_prices
from tandemlab.storage.price_tables import CARD_COLUMNS, CARD_VERSION, MOST_STATES, price_headers

log = logging.getLogger(__name__)

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
_FIRST_STATION = "station 1 customers"
_KINDS = ("points", "down", "price", "version")
_CLOSED = ("closed", "inf")
# A kind of row, a column that it leaves empty, and why.
_UNUSED = (
    ("points", "price", 'prices go by the total, in rows "price"'),
    ("down", "price", 'prices go by the total, in rows "price"'),
    ("down", "from", 'a row "down" counts for each server that is down'),
    ("price", "points", 'a price holds from the total under "from"'),
)
_WHOLE_NUMBER = re.compile(r"\d{1,15}", re.ASCII)
_OWN_SPELLING = re.compile(r"\d{1,15}(\.\d{0,29}[1-9])?", re.ASCII)
_REMEDY = "write it without a mark between thousands, or with one more decimal"


def load_prices(path: Path, model: Model, team: Team) -> Floats | Card:
    """Collective: from a policy.npy or its folder, or from a rule.csv or prices.csv, in any spreadsheet."""
    if path.suffix.lower() not in _TABLE_SUFFIXES or path.is_dir():
        return team.agree(lambda: map_prices(path))
    return on_first_rank(team, lambda: _read(path, model))


def _read(path: Path, model: Model) -> Floats | Card:
    with within(f"{shown(path)}: "):
        if not isinstance(model, Line):
            raise InputError(f'kind = "{model.kind}" takes one price, and no table of them')
        table = _Table.find(path)
        prices = (_card if "what" in table.headers else _policy)(table, with_customers(model))
    log.info(
        "%s: read the prices from %s", table.source, table.sheet.described(row - 1 for row in table.rows)
    )
    return prices


@dataclass(frozen=True)
class _Table:
    """The rows under the header, by their number in a spreadsheet, less those that hold only words."""

    source: str
    headers: list[str]
    rows: list[int]
    sheet: Sheet

    @classmethod
    def find(cls, path: Path) -> _Table:
        found = []
        for sheet in read_sheets(tab for tab in read_tabs(str(path), "price") if not tab.hidden):
            for index, row in enumerate(sheet.rows[:HEADER_ROWS]):
                # A name in brackets is for people. It may have been changed, or mangled by an encoding.
                headers = [folded(cell).partition("(")[0].strip() for cell in row]
                if _FIRST_STATION in headers or {"what", "from"} <= set(headers):
                    found.append((sheet, index, headers))
                    break
        if not found:
            raise InputError(
                f"has neither the header of a rule.csv ({', '.join(CARD_COLUMNS)}) nor that of a prices.csv "
                f"({_FIRST_STATION}, .., price); start from a file that `optimize --out` has written"
            )
        if len(found) > 1:
            names = " and ".join(show(sheet.name) for sheet, _, _ in found[:2])
            raise InputError(f"the sheets {names} both hold prices; save the one that you mean as CSV")
        sheet, index, headers = found[0]
        is_card = "what" in headers
        rows, first_column = [], headers.index("what" if is_card else _FIRST_STATION)
        for number, row in enumerate(sheet.rows[index + 1 :], index + 2):
            if sheet.delimiter == "," and any(row[len(headers) :]):
                _refuse(number, "has more cells than the header; a number with a comma in it needs quotes")
            named = [cell for cell, header in zip(row, headers, strict=False) if header]
            # A row of formulas is refused if it starts with one, and is otherwise a remark.
            first = sheet.at(number - 1, first_column)
            starts_entry = isinstance(first, Uncalculated) or (is_card and folded(first) in _KINDS)
            if starts_entry or any(map(_is_figure, named)):
                rows.append(number)
        return cls(shown(path), headers, rows, sheet)

    def cells(self, header: str, rows: Sequence[int]) -> list[tuple[int, Any]]:
        if (found := self.headers.count(header)) != 1:
            raise InputError(f"has {'more than one' if found else 'no'} column {show(header)}")
        place = self.headers.index(header)
        cells = [(row, self.sheet.at(row - 1, place)) for row in rows]
        for row, cell in cells:
            if isinstance(cell, Uncalculated):
                refuse_cell(row - 1, cell, why_not(cell))
        return cells

    def numbers(self, header: str, cells: Sequence[tuple[int, Any]], wanted: str) -> list[float]:
        """None of them is negative."""
        # Our own spelling, which a table of a hundred thousand rows mostly keeps, needs no closer look.
        if self._has_own_spelling(cells):
            return [float(cell) for _, cell in cells]
        for row, cell in cells:
            if cell == "" or (isinstance(cell, str) and cell[0] != "=" and not is_number(cell)):
                _refuse(row, f"{show(header)} is {show(cell) if cell else 'empty'}, and must be {wanted}")
        place, rows = self.headers.index(header), [row - 1 for row, _ in cells]
        values = column_numbers(self.sheet, place, rows, source=self.source, durations=False, remedy=_REMEDY)
        for (row, cell), value in zip(cells, values, strict=True):
            if value < 0:
                _refuse(row, f"{show(header)} is {show(cell)}, and must be {wanted}")
        return values

    def counts(self, header: str, rows: Sequence[int]) -> dict[int, int]:
        cells, wanted = self.cells(header, rows), f"a whole number from 0 to {MOST_POINTS:,}"
        values = self.numbers(header, cells, wanted)
        for (row, cell), value in zip(cells, values, strict=True):
            if value % 1 or value > MOST_POINTS:
                _refuse(row, f"{show(header)} is {show(cell)}, and must be {wanted}")
        return dict(zip(rows, map(int, values), strict=True))

    def prices(self, header: str, rows: Sequence[int]) -> dict[int, float]:
        cells = [(row, cell) for row, cell in self.cells(header, rows) if str(cell).lower() not in _CLOSED]
        values = self.numbers(header, cells, 'a price of at least 0, or "closed"')
        if self._has_own_spelling(cells):
            # A table that was written here always opens, but a person may have typed 1.299 or 1,299 into it.
            place, indices = self.headers.index(header), [row - 1 for row, _ in cells]
            doubt_split_numbers(self.sheet, place, indices, self.source)
            doubt_thousands(self.sheet, place, indices, values, self.source)
        return dict.fromkeys(rows, math.inf) | {row: v for (row, _), v in zip(cells, values, strict=True)}

    def _has_own_spelling(self, cells: Sequence[tuple[int, Any]]) -> bool:
        own = _OWN_SPELLING if self.sheet.delimiter == "," else _WHOLE_NUMBER
        return all(isinstance(cell, str) and own.fullmatch(cell) for _, cell in cells)


def _is_figure(cell: Any) -> bool:
    """Bare digits come first, since nearly every row of a long table starts with some."""
    return str(cell).isdigit() or is_number(cell)


def _refuse(row: int, problem: str) -> NoReturn:
    raise InputError(f"row {row}: {problem}")


def _card(table: _Table, line: Line) -> Card:
    rows: dict[str, list[int]] = {kind: [] for kind in _KINDS}
    for row, cell in table.cells("what", table.rows):
        if folded(cell) not in _KINDS:
            _refuse(row, f'"what" is {show(cell) if cell else "empty"}; {suggestion(folded(cell), _KINDS)}')
        rows[folded(cell)].append(row)
    for row, version in table.counts("number", rows["version"]).items():
        if version != CARD_VERSION:
            _refuse(
                row, f"the card has version {version}, and this tandemlab reads {CARD_VERSION}; upgrade it"
            )
    _check_unused_cells(table, rows)
    stations, classes = [s.name for s in line.stations], [c.name for c in line.customers]
    points = []
    for j, steps in enumerate(_steps(table, rows["points"], "points", stations, "station")):
        capacity, starts = line.stations[j].capacity, [start for start, _ in steps]
        length = min(capacity, starts[-1] if line.unbounded else math.inf) + 1
        if length > 100 * MOST_STATES:
            raise InputError(f"station {j + 1} has too many occupancies for a card: {length:,}")
        if starts[-1] > capacity:
            log.warning(
                "%s: station %d holds at most %d, so its points from %d never count",
                table.source,
                j + 1,
                capacity,
                starts[-1],
            )
        runs = np.searchsorted(starts[1:], np.arange(length), "right")
        points.append(tuple(np.array([value for _, value in steps])[runs].tolist()))
    down, values = dict[int, int](), table.counts("points", rows["down"])
    for row, j in _owners(table, rows["down"], stations, "station").items():
        if j in down:
            _refuse(row, f'station {j + 1} already has a row "down"')
        down[j] = values[row]
    bands = (
        tuple(Band(*s) for s in steps) for steps in _steps(table, rows["price"], "price", classes, "class")
    )
    return Card(tuple(points), tuple(down.get(j, 0) for j in range(len(stations))), tuple(bands))


def _check_unused_cells(table: _Table, rows: dict[str, list[int]]) -> None:
    """A number that its row has no use for shows that the person meant something which a card cannot say."""
    for kind, header, reason in _UNUSED:
        for row, cell in table.cells(header, rows[kind]) if header in table.headers else ():
            if cell not in (0, "0") and (is_number(cell) or folded(cell) in _CLOSED):
                _refuse(row, f"{show(header)} is {show(cell)}, but {reason}; empty the cell")


def _steps(
    table: _Table, rows: Sequence[int], kind: str, names: Sequence[str | None], role: str
) -> list[list[tuple[int, Any]]]:
    """For each station or class, the values of its rows with their `from`, which rises from 0."""
    starts, values = (
        table.counts("from", rows),
        (table.prices if kind == "price" else table.counts)(kind, rows),
    )
    found: list[dict[int, int]] = [{} for _ in names]
    for row, owner in _owners(table, rows, names, role).items():
        if (first := found[owner].setdefault(starts[row], row)) != row:
            _refuse(row, f"{role} {owner + 1} already has its {kind} from {starts[row]}, in row {first}")
    for owner, own in enumerate(found, 1):
        if 0 not in own:
            raise InputError(f'{role} {owner} needs a row "{kind}" from 0; is this the card of another line?')
    return [[(start, values[row]) for start, row in sorted(own.items())] for own in found]


def _owners(table: _Table, rows: Sequence[int], names: Sequence[str | None], role: str) -> dict[int, int]:
    """Each row's station or class, from 0: by its number, or else by its name."""
    numbers = table.counts("number", [row for row, cell in table.cells("number", rows) if cell != ""])
    given = dict(table.cells("name", rows)) if "name" in table.headers else {}
    owners = {}
    for row in rows:
        name = folded(given.get(row, "")).removeprefix("'")
        named = [k for k, own in enumerate(names, 1) if own and folded(own) == name]
        if row not in numbers and len(named) != 1 and len(names) > 1:
            _refuse(row, f'"number" is empty, and must be that of a {role}, from 1 to {len(names)}')
        number = numbers.get(row, named[0] if named else 1)
        if not 1 <= number <= len(names):
            _refuse(row, f"this line has no {role} {number}; is this the card of another line?")
        if named and number not in named:
            _refuse(row, f"{show(given[row])} is {role} {named[0]}, not {number}; correct the name or number")
        owners[row] = number - 1
    return owners


def _policy(table: _Table, line: Line) -> Floats:
    """Columns other than the occupancies may be left out. The prices are then the same across them."""
    rows = table.rows
    axes = Axes.of_array(line, (max(len(rows), 1) + 1,)) if line.unbounded else Axes.of(line)
    if axes.states > 100 * MOST_STATES:
        raise InputError(f"a table cannot price the {axes.states:,} states of this line; give a rule.csv")
    listing = Listing.of(axes)
    for header in table.headers:
        if re.match(r"station \d|class \d+ price$", header) and header not in listing.headers + price_headers(
            line
        ):
            raise InputError(f"this line has no {show(header)}; are these the prices of another line?")
    used = [k for k, header in enumerate(listing.headers) if k < axes.stations or header in table.headers]
    headers = [listing.headers[k] for k in used]

    def described(state: Sequence[int]) -> str:
        return ", ".join(f"{header} = {value}" for header, value in zip(headers, state, strict=True))

    states = list(map(tuple, listing.values[:, used].tolist()))
    known, row_of = set(states), dict[tuple[int, ...], int]()
    for row, state in zip(
        rows, zip(*(table.counts(h, rows).values() for h in headers), strict=True), strict=True
    ):
        if (first := row_of.setdefault(state, row)) != row:
            _refuse(row, f"is the same state as row {first}: {described(state)}")
    if missing := next((state for state in states if state not in row_of), None):
        raise InputError(f'has no row for {described(missing)}; add one, with a price or "closed"')
    for state, row in row_of.items():
        if state not in known and state[0] != axes.capacities[0]:
            _refuse(row, f"this line has no state with {described(state)}; are these another line's prices?")
    policy = np.full((len(line.customers), *axes.shape), np.nan)
    for own, header in zip(policy, price_headers(line), strict=True):
        prices = table.prices(header, [row for state, row in row_of.items() if state in known])
        own[listing.cells] = [prices[row_of[state]] for state in states]
    return policy
