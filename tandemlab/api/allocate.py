"""Where to put the buffers."""

from __future__ import annotations

import math
from typing import Unpack

from numpy.typing import ArrayLike

from tandemlab.api.options import Options, takes
from tandemlab.api.solving import solve
from tandemlab.design.allocation.best import best_allocation, checked_places
from tandemlab.design.objective import Objective
from tandemlab.inputs.values import number
from tandemlab.model.line import Line
from tandemlab.results.allocation import Allocation

# In seconds: about as long as a person will wait.
SEARCH_TIME = 60


@takes(Options)
def allocate(
    line: Line,
    places: int,
    price: ArrayLike | None = None,
    *,
    objective: str | None = None,
    search_time: float | None = None,
    **options: Unpack[Options],
) -> Allocation:
    """The best split of so many waiting `places` among the stations, in place of the line's own buffers.

    Parameters
    ----------
    line
        The line whose buffers are to be chosen.
    places
        The waiting places in all, 0 or more.
    price
        A static price, for all classes or one for each. By default the gain is that of the best dynamic
        prices.
    objective
        "gain", or "throughput", for which the first station gets no places. By default the gain, or without
        customers the throughput.
    search_time
        Seconds after which the best split so far is returned, with `proved` false; with `out`, the same call
        then goes on with the search. By default 60, or no end with a `time_limit`.

    >>> line = Line(stations=[{"rate": rate, "buffer": 0} for rate in (1, 1, 2)], blocking="after-service")
    >>> best = allocate(line, places=6)
    >>> best.buffers, best.proved
    ((0, 5, 1), True)
    """
    goal = Objective.of(line, objective, price)
    places = checked_places(line, goal, places)
    if search_time is None:
        search_time = SEARCH_TIME if options.get("time_limit") is None else math.inf
    seconds = math.inf if search_time == math.inf else number("search_time", search_time, 0)
    request = {"command": "allocate", "places": places, **goal.request()}
    return solve(line, request, lambda job: best_allocation(line, goal, places, seconds, job), options)
