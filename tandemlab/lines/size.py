"""How phases and breakdowns multiply a line's states, and how to have fewer."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from tandemlab.chain.structure import Structure
from tandemlab.errors import TooLargeError
from tandemlab.lines.axes import Axes
from tandemlab.lines.modes import Modes
from tandemlab.lines.structure import structure_of
from tandemlab.model.line import Line
from tandemlab.model.service import Coxian
from tandemlab.model.station import Station

# A refusal names no more stations than this.
MOST_NAMED = 3


def with_exponential_service(line: Line) -> Line:
    """A line of one station, with the same mean service time."""
    first = line.stations[0]
    if first.exponential:
        return line
    keys = ("rate", "buffer", "servers", "holding_cost", "join_probability")
    return replace(line, stations=(Station(**{key: getattr(first, key) for key in keys}),))


def without_needless_phases(line: Line, prices: Any = None) -> Line:
    """In a loss system, M/G/s/s, prices that go by occupancy earn the same under any law of service."""
    loss = line.stations[0].buffer == 0 and has_closed_form(line)
    return with_exponential_service(line) if loss and getattr(prices, "ndim", 0) <= 2 else line


def has_closed_form(line: Line) -> bool:
    """Whether the measures at a static price have one: a birth-death chain, M/G/s/s, or M/G/1."""
    first = line.stations[0]
    return (
        len(line.stations) == 1
        and not first.failure_rate
        and (first.exponential or first.buffer in (0, math.inf))
    )


def box_states(line: Line) -> int:
    """The cells of the box on which the line is solved under a static price."""
    return Axes.of(without_needless_phases(line)).states


@contextmanager
def sized(axes: Axes) -> Iterator[Structure]:
    """The line's structure. A refusal for size within the block goes on to say what its phases cost."""
    try:
        yield structure_of(axes)
    except TooLargeError as error:
        raise TooLargeError(". ".join([str(error), *phase_costs(axes)])) from None


def phase_costs(axes: Axes) -> list[str]:
    """Sentences on the stations whose phases multiply the states most."""

    def cells(modes: Modes, phases: int) -> int:
        if phases == 1:
            return modes.servers + 1 if modes.failure_rate else 1
        return math.prod(replace(modes, phases=Coxian((1.0,) * phases, (1.0,) * (phases - 1))).shape)

    costs = []
    for place, modes in enumerate(axes.modes, 1):
        if modes and (phases := len(modes.phases.rates)) > 1:
            now, fewer = math.prod(modes.shape), (phases + 1) // 2
            factor, saving = now // cells(modes, 1), now // max(cells(modes, fewer), 1)
            sentence = (
                f"The {phases} phases of station {place} multiply the states by {_rough(factor)}; "
                f"service_scv = {math.ceil(1000 / fewer) / 1000:g} would divide them by "
                f"{_rough(saving) if saving > 9 else format(now / cells(modes, fewer), '.2g')}"
            )
            costs.append((-factor, place, sentence))
    return [sentence for *_, sentence in sorted(costs)[:MOST_NAMED]]


def _rough(number: int) -> str:
    return f"{number:,}" if number < 10**12 else f"about 1e{math.log10(number):.0f}"
