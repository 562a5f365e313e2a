"""A line's box and moves as a solver plans for them, with the modes that belong together."""

from __future__ import annotations

import math

from tandemlab import _kernels
from tandemlab.chain.lumps import Lumps
from tandemlab.chain.structure import Structure
from tandemlab.errors import TooLargeError
from tandemlab.lines.axes import Axes
from tandemlab.lines.rates import shift_of, shifts

# A station's tables go by mode, and are made before anything else is sized.
MOST_MODES = 10**7
# Lumping needs rows that lie within one mode. Shorter rows than this cost more than lumping saves,
SHORTEST_ROW = 32
# unless there are this many kinds of move, of which each such row has only a few.
MANY_MOVES = 100


def structure_of(axes: Axes) -> Structure:
    if any(modes and math.prod(modes.shape) > MOST_MODES for modes in axes.modes):
        raise TooLargeError(f"a station of this line has more than {MOST_MODES:,} modes")
    moves, modes = shifts(axes), axes.count_axis(0)
    has_phases = any(station and len(station.phases.rates) > 1 for station in axes.modes)
    short = math.prod(axes.shape[modes:]) < SHORTEST_ROW and len(moves) < MANY_MOVES
    # The servers that are down are a count like any other, whose axis the solver judges by itself.
    if short or not has_phases:
        return Structure(axes.shape, moves)
    lumps = _lumps(axes)
    if (kinds := len(lumps.shifts if lumps else moves)) > _kernels.MAX_TERMS:
        raise TooLargeError(f"this line has {kinds:,} kinds of move, and the limit is {_kernels.MAX_TERMS:,}")
    return Structure(axes.shape, moves, modes, lumps)


def _lumps(axes: Axes) -> Lumps | None:
    """None if no two modes belong together."""
    stations = [(j, modes) for j, modes in enumerate(axes.modes) if modes]
    if all(modes.lumps.max() + 1 == modes.lumps.size for _, modes in stations):
        return None
    first, still = axes.count_axis(0), (0,) * len(stations)
    found = {(*still, *shift[first:]) for shift in shifts(axes) if not any(shift[:first])}
    for place, (j, modes) in enumerate(stations):
        for step, completes in modes.lump_steps:
            counts = shift_of(axes, j, (0,) * len(modes.shape), completes)[first:]
            found.add((*still[:place], step, *still[place + 1 :], *counts))
    return Lumps(tuple(modes.lumps for _, modes in stations), tuple(filter(any, found)))
