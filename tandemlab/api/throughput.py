"""What a line can pass."""

from __future__ import annotations

from typing import Unpack

from tandemlab.api.options import Options, takes
from tandemlab.api.solving import solve
from tandemlab.design.throughput import line_throughput
from tandemlab.model.line import Line
from tandemlab.results.throughput import Throughput


@takes(Options)
def throughput(line: Line, **options: Unpack[Options]) -> Throughput:
    """The customers that a line passes per unit of time when its first station is never short of work.

    The result also says how each station's time divides.

    Parameters
    ----------
    line
        The line. It needs no customers.

    >>> line = Line(stations=[{"rate": 1, "buffer": 0}] * 3, blocking="after-service")
    >>> round(39 * throughput(line).throughput, 9)
    22.0
    """
    return solve(line, {"command": "throughput"}, lambda job: line_throughput(line, job), options)
