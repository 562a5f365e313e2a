"""Where to invest: what each rate is worth at the margin, and one more place or server at each station."""

from __future__ import annotations

from typing import Any, NamedTuple

from tandemlab.design.derivatives import ARRIVAL, Slopes, derivatives
from tandemlab.design.objective import Objective, Value, solve_objective
from tandemlab.errors import ConvergenceError, InputError
from tandemlab.lines.parameters import FAILURE, REPAIR, SERVICE
from tandemlab.model.line import Line
from tandemlab.results.sensitivity import Sensitivity, speed
from tandemlab.results.types import statistics
from tandemlab.solvers.bracket import Outcome
from tandemlab.solvers.job import Job
from tandemlab.solvers.journal import Kind
from tandemlab.solvers.start import Start
from tandemlab.solvers.stationary import ROUND_OFF

# What can be added to a station, and the key that counts it.
ADDITIONS = {"place": "buffer", "server": "servers"}
# A station is no bottleneck if its slope is below this share of the rewards.
LEAST_SLOPE = 1e-6


class Margins(NamedTuple):
    """The keys of a `Sensitivity` that come from the derivatives, and the `error` of the value."""

    value: float
    value_bounds: list[float]
    by_rate: list[float]
    by_failure_rate: list[float | None]
    by_repair_rate: list[float]
    by_arrival_rate: list[float]
    resolution: float
    bottlenecks: list[int]
    warnings: list[str]
    states: int | None
    method: str
    error: float


class OneMore(NamedTuple):
    """The `value` and its `error`, or the `reason` why there is none. No value means the line's own."""

    value: float | None = None
    error: float = 0.0
    unproved: bool = False
    reason: str | None = None


MARGINS, ONE_MORE = Kind("derivatives", Margins), Kind("one_more", OneMore)


def line_sensitivity(line: Line, objective: Objective, job: Job, differences: bool = True) -> Sensitivity:
    """Collective. Each finished solve goes into the job's journal."""
    start = None
    if not (margins := job.journal.get(MARGINS)):
        value, slopes = derivatives(line, objective, job)
        margins, start = job.journal.put(MARGINS, _margins(line, objective, value, slopes, job)), value.start
    keys = margins._asdict()
    states, method, error = keys.pop("states"), keys.pop("method"), keys.pop("error")
    if differences:
        found, warnings = _differences(line, objective, job, keys["value"], error, start)
        keys |= found | {"warnings": [*keys["warnings"], *warnings]}
    keys |= {"objective": objective.name, "price": objective.price}
    return Sensitivity.from_dict(keys | statistics(job, line, states, method), line, {})


def _error(outcome: Outcome, job: Job) -> float:
    if outcome.eliminated is not None:
        return job.settings.tol * abs(outcome.gain)
    low, high = outcome.bounds
    return max(high - outcome.gain, outcome.gain - low, ROUND_OFF * abs(outcome.gain))


def _margins(line: Line, objective: Objective, value: Value, slopes: Slopes, job: Job) -> Margins:
    stations, outcome = list(enumerate(line.stations)), value.outcome
    by = {key: slope if abs(slope) > slopes.error else 0.0 for key, slope in slopes.by.items()}
    top = max(by[SERVICE, j] for j, _ in stations)
    limiting = top > max(slopes.error, LEAST_SLOPE * slopes.scale)
    warnings = [message.replace("gain", objective.name) for message in outcome.warnings(job.settings.tol)]
    if slopes.tied:
        warnings.append(
            "two sets of prices tie for the best, so the gain has a kink here: a rate's derivative upwards "
            "and downwards may differ, and `resolution` spans both"
        )
    return Margins(
        value=outcome.gain,
        value_bounds=list(outcome.bounds),
        by_rate=[by[SERVICE, j] / speed(station) for j, station in stations],
        by_failure_rate=[by[FAILURE, j] / s.failure_rate if s.failure_rate else None for j, s in stations],
        by_repair_rate=[by[REPAIR, j] / s.repair_rate if s.failure_rate else 0.0 for j, s in stations],
        by_arrival_rate=[by.get((ARRIVAL, k), 0.0) / c.arrival_rate for k, c in enumerate(line.customers)],
        resolution=slopes.error,
        bottlenecks=[j + 1 for j, _ in stations if limiting and by[SERVICE, j] >= top - slopes.error],
        warnings=warnings,
        states=value.states,
        method=value.method,
        error=_error(outcome, job),
    )


def _differences(
    line: Line, objective: Objective, job: Job, value: float, error: float, start: Start | None
) -> tuple[dict[str, Any], list[str]]:
    """The keys, and warnings."""
    keys: dict[str, Any] = {"left_out": [], "difference_resolution": error}
    unproved = []
    for thing in ADDITIONS:
        worths = keys[f"one_more_{thing}"] = []
        for station in range(len(line.stations)):
            task = f"one more {thing} at station {station + 1}"
            key = f"{thing},{station + 1}"
            if not (found := job.journal.get(ONE_MORE, key)):
                found = _with_one_more(line, objective, job, task, thing, station, start)
                job.journal.put(ONE_MORE, found, key)
            if found.reason is not None:
                worths.append(None)
                keys["left_out"].append({"one_more": thing, "station": station + 1, "reason": found.reason})
                continue
            worth, reach = 0.0 if found.value is None else found.value - value, error + found.error
            worths.append(worth if abs(worth) > reach else 0.0)
            keys["difference_resolution"] = max(keys["difference_resolution"], reach)
            unproved += [task] if found.unproved else []
    warning = f"round-off keeps the prices from being proved the best with {', or '.join(unproved)}"
    return keys, [f"{warning}; the true worth may be greater"] if unproved else []


def _with_one_more(
    line: Line, objective: Objective, job: Job, task: str, thing: str, station: int, start: Start | None
) -> OneMore:
    key, now = ADDITIONS[thing], line.stations[station]
    # A station that is never short of work needs no places, unless they change its rate.
    if thing == "place" and objective.saturated and station == 0 and (now.rate or line.unbounded):
        return OneMore()
    if thing == "place" and line.unbounded:
        return OneMore(reason="its buffer is unbounded already")
    if thing == "server" and now.rate is None:
        return OneMore(reason="rate_by_occupancy does not say what another server would add")
    try:
        larger = line.replace({f"stations.{station + 1}.{key}": getattr(now, key) + 1})
        outcome = solve_objective(larger, objective, job, task, start=start).outcome
    except (InputError, ConvergenceError) as error:
        return OneMore(reason=str(error).removeprefix(f"{task}: "))
    unproved = objective.dynamic and outcome.eliminated is not None
    return OneMore(outcome.gain, _error(outcome, job), unproved)
