"""Where to invest."""

from __future__ import annotations

from typing import Unpack

from numpy.typing import ArrayLike

from tandemlab.api.options import Options, takes
from tandemlab.api.solving import solve
from tandemlab.design.objective import Objective
from tandemlab.design.sensitivity import line_sensitivity
from tandemlab.model.line import Line
from tandemlab.results.sensitivity import Sensitivity


@takes(Options)
def sensitivity(
    line: Line,
    price: ArrayLike | None = None,
    *,
    objective: str | None = None,
    differences: bool = True,
    **options: Unpack[Options],
) -> Sensitivity:
    """The derivative by every rate, and the worth of one more place and one more server at each station.

    Parameters
    ----------
    line
        The line as it is.
    price
        A static price, for all classes or one for each. By default the gain is that of the best dynamic
        prices.
    objective
        "gain" or "throughput". By default the gain, or without customers the throughput.
    differences
        False gives the derivatives alone, and so skips a solve for each place and each server.

    >>> result = sensitivity(Line(stations=[{"rate": 1}, {"rate": 1, "buffer": 0}], blocking="after-service"))
    >>> round(3 * result.by_rate[0], 9), round(12 * result.one_more_place[1], 9)
    (1.0, 1.0)
    """
    goal = Objective.of(line, objective, price)
    request = {"command": "sensitivity", **goal.request(), "differences": bool(differences)}
    return solve(line, request, lambda job: line_sensitivity(line, goal, job, bool(differences)), options)
