"""The head of every table: the model's size, and what was read from its lists and samples."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import starmap
from typing import TypeVar

from tandemlab.amounts import count
from tandemlab.demand.distributions import Empirical
from tandemlab.inputs.limits import MAX_PHASES
from tandemlab.model.line import Line
from tandemlab.model.process import DecisionProcess
from tandemlab.model.queues import Model
from tandemlab.model.service import phase_count
from tandemlab.model.station import Station
from tandemlab.reports.digits import figure, percent
from tandemlab.reports.layout import PAGE_WIDTH, counted, footnote, pairs, paragraph, shortened, width
from tandemlab.reports.names import class_names, station_names

_LONGEST_TITLE = 60
# A longer menu is given by its size and its ends.
_MOST_PRICES = 12
# Rows about the customers, beyond which the answer would scroll out of sight.
_MOST_ROWS = 10

_Entry = TypeVar("_Entry")


def heading(model: Model, states: int | None = None) -> str:
    """`states` is the size of the chain, where there is one."""
    if isinstance(model, DecisionProcess):
        box = " x ".join(f"{n:,}" for n in model.box)
        size = f"{count(model.states)} state{'s' * (model.states != 1)}"
        return paragraph(f"Decision process: {counted(len(model.decisions), 'decision')}, box {box}, {size}")
    return shared_heading([(model, states)])


def shared_heading(variants: Sequence[tuple[Model, int | None]]) -> str:
    """What holds for all of several models of one kind, each with the size of its chain."""
    first = variants[0][0]
    name = shortened("".join(_shared([model.name or ""] for model, _ in variants)), _LONGEST_TITLE)
    if not isinstance(first, Line):
        return name or f"{first.kind.capitalize()} queue"
    sized = [(line, states) for line, states in variants if isinstance(line, Line)]
    facts = _shared(starmap(_facts, sized))
    lines = [f"{name or 'Line'}:", paragraph(", ".join(facts))] if facts else [name or "Line"]
    if width(" ".join(lines)) <= PAGE_WIDTH:
        lines = [" ".join(lines)]
    demand = _shared(_demand(line) for line, _ in sized)
    if rows := [*_shared(starmap(_services, sized)), *demand[:_MOST_ROWS]]:
        lines.append(pairs(rows))
    if len(demand) > _MOST_ROWS:
        lines.append(footnote(f"and {len(demand) - _MOST_ROWS} more menus or samples"))
    return "\n".join(lines)


def _shared(lists: Iterable[Iterable[_Entry]]) -> list[_Entry]:
    first, *others = map(list, lists)
    everywhere = set(first).intersection(*others)
    return [entry for entry in first if entry in everywhere]


def _facts(line: Line, states: int | None) -> list[str]:
    facts = [counted(len(line.stations), "station")]
    facts += [f"{len(line.customers)} classes"] * (len(line.customers) > 1)
    facts += ["blocking after service"] * (line.blocking == "after-service" and len(line.stations) > 1)
    if line.unbounded and line.customers:
        facts.append("an unbounded queue")
    elif states is not None:
        facts.append(f"{count(states)} state{'s' * (states != 1)}")
    return facts


def _services(line: Line, states: int | None) -> list[tuple[str, str]]:
    # The closed forms for one station take the mean and the scv as they are.
    fitted = not line.customers or len(line.stations) > 1 or not (line.unbounded or states == line.states)
    services = zip(station_names(line), (_service(s, fitted) for s in line.stations), strict=True)
    return [(name, text) for name, text in services if text]


def _service(station: Station, fitted: bool) -> str:
    """Empty for exponential servers of a given rate that never fail."""
    facts = []
    if station.rate and (station.service_times or not station.exponential):
        times = station.service_times
        source = f"{len(times):,} observed durations" if times else "service time"
        facts.append(f"{source} of mean {figure(1 / station.rate, 4)}, scv {figure(station.service_scv, 3)}")
        if station.service_phases:
            facts.append(counted(len(station.service_phases.rates), "phase"))
        elif fitted and (phases := phase_count(station.service_scv)) <= MAX_PHASES:
            facts.append(f"{counted(int(phases), 'phase')} fitted")
    if station.failure_rate:
        down = station.failure_rate / (station.failure_rate + station.repair_rate)
        nines = -math.ceil(math.log10(down))  # so that 99.97% does not read as 100%
        facts.append(f"availability {percent(1 - down, min(max(nines + 2, 3), 6))}")
    return "; ".join(facts)


def _demand(line: Line) -> Iterator[tuple[str, str]]:
    for name, group in zip(class_names(line), line.customers, strict=True):
        whose = f" for {name}" * (len(line.customers) > 1)
        if isinstance(law := group.reservation_price, Empirical):
            sample = f"{counted(len(law.values), 'reservation price')} {_range(law.values)}"
            yield f"Sample{whose}", f"{sample}, mean {figure(math.fsum(law.values) / len(law.values))}"
        if menu := group.prices:
            listed = figure(menu) if len(menu) <= _MOST_PRICES else f"{len(menu):,} prices {_range(menu)}"
            yield f"Menu{whose}", listed


def _range(rising: Sequence[float]) -> str:
    return f"from {figure(rising[0])} to {figure(rising[-1])}"
