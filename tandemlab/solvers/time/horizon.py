"""The values until a horizon, on one rank's part: dv/dτ = T(v), with v = 0 when no time τ is left.

That flow is monotone, and commutes with adding a constant. So the range of T(v) never widens, and once it is
narrow the rest of the way is a straight line.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from tandemlab import _kernels
from tandemlab.chain.arrays import Floats, Shape
from tandemlab.solvers.bellman import Bellman
from tandemlab.solvers.bracket import EPSILON, relative_width
from tandemlab.solvers.journal import Kind
from tandemlab.solvers.time.clock import HEADROOM, OVERRUN, most_ticks, next_batch
from tandemlab.solvers.time.poisson import Poisson
from tandemlab.solvers.watch import Watch

# These names are part of the format of checkpoints.
VALUES, TOTAL, SLACK = "values", "total", "slack"
# The share of the tolerance that the error on each side may take.
EACH_SIDE = 0.49
# The range of T is as narrow as it gets within this many round-offs of the values, times the rate.
ROUND_OFFS = 8
# A value below this share of the greatest is 0 for all that steps can tell, and sets no goal for them.
UNRESOLVED = 1e-12
# A step of a march costs about so many ticks.
STEP_COST = 6
# A march is repeated if the value turns out smaller than its error was planned for.
MOST_MARCHES = 3


class Reached(NamedTuple):
    """How far the stepping has got. `march` is None during the ticks, and then as `March` in kernels.h."""

    ticks: int = 0
    steps: int = 0
    marches: int = 0
    march: dict[str, Any] | None = None


REACHED = Kind("horizon", Reached)


class Overrun(Exception):
    """The values have not settled within the ticks that are allowed."""


class Stepper:
    """It leaves the values in the watched iterate. Its methods are collective."""

    def __init__(self, operator: Bellman, watch: Watch, horizon: float, start: Shape) -> None:
        self._operator, self._watch, self._horizon, self._start = operator, watch, horizon, start
        self._box, self._vectors, self._tol = operator.box, watch.iterate.vectors, watch.job.settings.tol
        self.rate = max(HEADROOM * operator.top_outflow(), 1 / (horizon or 1.0))
        self.limit = most_ticks(math.prod(self._box.shape), self._box.team.size)
        self.reached = self._restored()
        watch.target = self._tol

    @staticmethod
    def vectors(has_choices: bool) -> int:
        return _kernels.MARCH_VECTORS if has_choices else 3

    def _restored(self) -> Reached:
        journal = self._watch.job.journal
        reached, saved = journal.get(REACHED), journal.saved_arrays(self._watch.task)
        names = [VALUES, SLACK if reached and reached.march else TOTAL]
        if reached is None or not all(name in saved for name in names):
            return Reached()
        self._watch.iterate.restore(saved, names)
        return reached

    @property
    def has_begun(self) -> bool:
        return VALUES in self._vectors

    def run(self) -> float:
        """Returns how far any of the values may be off.

        Ticks are exact for given actions. With choices they only tell how closely, and how long, to march.
        """
        if not self.reached.march:
            error, duration = self._tick()
            if not self._operator.has_choices or not self._horizon:
                return error
            self._plan_march(duration)
        while True:
            error = self._march()
            assert self.reached.march
            met = error <= self._goal() or self.reached.march["enough"] <= self._goal()
            if met or self.reached.marches == MOST_MARCHES or self.reached.steps > self.limit:
                return error + self._operator.table_error * self._horizon
            self._plan_march(self.reached.march["elapsed"])

    def _size(self, vector: Floats) -> float:
        return max(map(abs, self._box.range(vector)))

    def _goal(self) -> float:
        """The error that the values so far can bear."""
        value, size = (
            abs(self._box.entry(self._vectors[VALUES], self._start)),
            self._size(self._vectors[VALUES]),
        )
        return EACH_SIDE * self._tol * (value if value > UNRESOLVED * size else size)

    def _pause(self, value: float, error: float, **progress: Any) -> None:
        self.reached = self._watch.job.journal.put(REACHED, self.reached._replace(**progress))
        self._watch.error = relative_width(value - error, value + error)
        self._watch.pause()

    def _has_settled(self, x: Floats, low: float, high: float) -> bool:
        return high - low <= ROUND_OFFS * EPSILON * self._size(x) * self.rate

    def _tick(self) -> tuple[float, float]:
        """The mean of the values of a Poisson number of ticks. Returns its error, and the time stepped."""
        box, operator, clock = self._box, self._operator, Poisson(self.rate * self._horizon)
        x, total = (self._vectors.setdefault(name, box.vector()) for name in (VALUES, TOTAL))
        change, ticks = box.vector(), self.reached.ticks
        while True:
            weights = clock.between(ticks, ticks + next_batch(box, ticks))
            with box.team.watch("kernels"):
                outputs: dict[str, Any] = {"weights": weights, "total": total, "peers": box.peers}
                ends = _kernels.uniformize(
                    operator.control, x, change, self.rate, len(weights), menus=operator.menus, **outputs
                )
            ticks += len(weights)
            (low, high), (share, later) = box.team.span(*ends), clock.rest(ticks)
            rest, error = later / self.rate * (low + high) / 2, later / self.rate * (high - low) / 2
            value = box.entry(total, self._start) + share * box.entry(x, self._start) + rest
            if not error > EACH_SIDE * self._tol * abs(value) / 2 or self._has_settled(x, low, high):
                break
            if ticks > OVERRUN * self.limit:
                raise Overrun
            self._pause(value, error, ticks=ticks)
        _kernels.combine(x, share, 1.0, self._vectors.pop(TOTAL))
        x += rest
        self.reached = self.reached._replace(ticks=ticks)
        # The round-off of each tick is at most that of values that have grown so far.
        rounding = EPSILON * ticks * self._size(x) * min(ticks / max(clock.mean, 1.0), 1.0)
        return error + rounding, min(ticks / self.rate, self._horizon)

    def _plan_march(self, duration: float) -> None:
        """A march that is to end early leaves half of the error to the straight line that follows."""
        goal = self._goal() * (0.9 if not self.reached.marches else 0.5)
        march = {"horizon": self._horizon, "rate": self.rate, "duration": duration, "enough": goal}
        march |= {"budget": goal if duration == self._horizon else goal / 2, "step": duration}
        march |= {"elapsed": 0.0, "error": 0.0, "low": 0.0, "high": 0.0, "ended": 0}
        self._vectors.update({VALUES: self._box.vector(), SLACK: self._box.vector()})
        self.reached = self.reached._replace(march=march, marches=self.reached.marches + 1)

    def _march(self) -> float:
        box, operator, march, steps = self._box, self._operator, self.reached.march, self.reached.steps
        x, slack = self._vectors[VALUES], self._vectors[SLACK]
        vectors = [x, box.vector(), slack, *(box.vector() for _ in range(_kernels.MARCH_VECTORS - 3))]
        assert march
        while True:
            batch = next_batch(box, STEP_COST * steps) // STEP_COST + STEP_COST
            with box.team.watch("kernels"):
                march = _kernels.march(operator.control, operator.menus, vectors, march, batch, box.peers)
            steps += batch
            low, high, left = march["low"], march["high"], self._horizon - march["elapsed"]
            rest, error = left * (low + high) / 2, march["error"] + left * (high - low) / 2
            if march["ended"] or self._has_settled(x, low, high) or not math.isfinite(error):
                break
            if march["elapsed"] * self.rate > OVERRUN * self.limit:
                raise Overrun
            if steps > self.limit and march["duration"] - march["elapsed"] > self.limit * march["step"]:
                march["budget"] *= 2  # a wider bracket, with its warning, is better than none
            self._pause(box.entry(x, self._start) + rest, error, steps=steps, march=march)
        x += rest
        del self._vectors[SLACK]
        self.reached = self.reached._replace(steps=steps, march=march)
        return float(error)
