"""One function for each task. The library is this, and the commands only call it."""

from typing import Any

from tandemlab.results.display import table_of
from tandemlab.results.timed import TimedResult
from tandemlab.results.types import Result


def table_for_people(result: Result) -> str:
    """Collective."""
    from tandemlab.reports.tables import describe

    return describe(result)


@table_of.register
def _result_table(result: Result) -> str:
    # The table of a spread result is collective, and a notebook asks on one rank only.
    spread = any(array.comm is not None for array in result.arrays().values())
    return repr(result) if spread else table_for_people(result)


def _solve_again(result: Any, horizon: float) -> Result:
    from tandemlab.api.later import solve_again

    return solve_again(result, horizon)


TimedResult._solve_again = _solve_again
