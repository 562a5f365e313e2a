"""Random lines for `allocate`, which is held against trying every split."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

import tandemlab as tl
from differential.draws import Draws
from differential.line_reference import Table
from differential.real_kinds import MONEY, RULES, random_customers, random_station, vary
from tandemlab.design.allocation.relaxations import shorter_lines, with_buffers
from tandemlab.design.allocation.splits import Family, Split
from tandemlab.design.objective import Objective, solve_objective
from tandemlab.lines.axes import Axes
from tandemlab.solvers.job import Job

OBJECTIVES = ("throughput", "price", "dynamic")
# The tolerance of the search, and that of the solves which judge it.
TOL, FINE = 1e-8, 1e-10
MOST_STATES, MOST_SPLITS = 1500, 60


@dataclass(frozen=True)
class Problem:
    line: tl.Line
    places: int
    objective: str = "throughput"
    price: float | None = None

    @cached_property
    def splits(self) -> list[Split]:
        choices = [range(self.places + 1)] * len(self.line.stations)
        choices[0] = range(1) if self.objective == "throughput" else choices[0]
        return [split for split in product(*choices) if sum(split) == self.places]

    @cached_property
    def values(self) -> dict[Split, float]:
        """By the public calls, one split at a time."""
        return {split: self._value(split) for split in self.splits}

    def _value(self, split: Split) -> float:
        line = self.line.replace({f"stations.{j}.buffer": places for j, places in enumerate(split, 1)})
        if self.objective == "throughput":
            return tl.throughput(line, tol=FINE).throughput
        if self.price is None:
            return tl.optimize(line, tol=FINE).gain
        return tl.evaluate(line, self.price, tol=FINE).gain

    def allocate(self, method: str = "auto") -> tl.Allocation:
        return tl.allocate(
            self.line, self.places, self.price, objective=self.objective, tol=TOL, method=method
        )

    def faults(self, found: tl.Allocation) -> Iterator[str]:
        """All that is wrong with this answer."""
        ranked = sorted(self.values.values(), reverse=True)
        slack = TOL * max(abs(ranked[0]), FINE)
        shown = [(found.buffers, found.value), *((each.buffers, each.value) for each in found.runners_up)]
        if not found.proved or found.splits != len(ranked) or len(dict(shown)) != min(len(ranked), 4):
            yield f"{found.splits} splits of {len(ranked)}, {len(shown)} shown, proved {found.proved}"
        for rank, (split, _) in enumerate(shown):
            if abs(self.values[split] - ranked[rank]) > max(slack, TOL * abs(ranked[rank])):
                yield f"{split} has the value {self.values[split]}, and rank {rank + 1} has {ranked[rank]}"
        for split, value in [*shown, (found.even.buffers, found.even.value)]:
            if abs(value - self.values[split]) > max(slack, TOL * abs(value)):
                yield f"{split} has the value {self.values[split]}, not {value}"

    def bound_faults(self, family: Family) -> Iterator[str]:
        """Each shorter line that falls below a split of the family, even if no search would solve it."""
        objective = Objective.of(self.line, self.objective, self.price)
        fixed = len(family.fixed)
        members = (
            s for s in self.splits if s[:fixed] == family.fixed and family.least <= s[fixed] <= family.most
        )
        highest = max(self.values[split] for split in members)
        for part in shorter_lines(self.line, objective, self.places):
            shorter = with_buffers(part.line, part.buffers(family, family.ceiling))
            bound = solve_objective(shorter, objective, Job(), "bound").outcome.bounds[1]
            if bound < highest - TOL * abs(highest):
                yield f"{shorter} from station {part.start + 1} gives {bound}, below {highest} in {family}"


def draw_problem(draw: Draws, objective: str) -> Problem:
    """Of any kind: servers, phases, breakdowns, both rules, costs, balking and rates by occupancy."""
    while True:
        rule, count = draw.one_of(*RULES), draw.whole(2, 4) + (objective == "throughput")
        stations = [random_station(draw, draw.one_of(1, 1, 2, 3), 0.25, 0.25) for _ in range(count)]
        if draw.chance(0.15):  # its own mirror image
            stations = [stations[min(j, count - 1 - j)] | {"servers": 1} for j in range(count)]
        else:
            vary(draw, stations, rule == "after-service")
        if objective != "throughput":
            _disorder(draw, stations)
        line = tl.Line(stations=stations, blocking=rule, customers=random_customers(draw))
        price = MONEY * draw.between(0.5, 1.5) if objective == "price" else None
        kind = objective if objective == "throughput" else "gain"
        problem = Problem(line, draw.whole(3, 9), kind, price)
        if len(problem.splits) <= MOST_SPLITS:
            axes = (Axes.of(with_buffers(line, split), kind == "throughput") for split in problem.splits)
            if max(each.states for each in axes) <= MOST_STATES:
                return problem


def _disorder(draw: Draws, stations: list[Table]) -> None:
    """Costs and balking that follow no order, along the line or by occupancy."""
    if draw.chance(0.3):
        for station in stations:
            costs = MONEY * draw.decades(-2, -0.5) * draw.rng.random(4) * np.arange(1, 5)
            station["holding_cost"] = costs.tolist() if draw.chance(0.4) else float(costs[1])
    if draw.chance(0.2):
        stations[0]["join_probability"] = draw.rng.uniform(0.1, 1, 4).tolist()


def draw_family(draw: Draws, problem: Problem) -> Family:
    """One that the search could meet: half of the time, a single split."""
    fixed = (0,) * (problem.objective == "throughput")
    family = Family.of(fixed, problem.places, len(problem.line.stations) - len(fixed))
    for _ in range(draw.one_of(draw.whole(0, 3), 99)):
        if family.size > 1:
            family = family.halves()[draw.whole(0, 1)]
    return family
