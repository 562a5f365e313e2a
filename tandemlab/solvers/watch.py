"""The tie between one solve and its job: its count of cycles, its reports and its checkpoints."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from tandemlab.solvers.iterate import Iterate
from tandemlab.solvers.job import Job
from tandemlab.solvers.journal import UnderWay


@dataclass(repr=False, eq=False)
class Watch:
    job: Job
    task: str
    iterate: Iterate
    under_way: UnderWay
    enough: Callable[[float, float], bool]
    """Whether a bracket will do, although it is wider than the job's tolerance."""
    cycles: int = 0
    error: float = math.inf
    target: float = 0.0

    def count_cycle(self) -> None:
        self.job.tally.cycles += 1
        self.cycles += 1

    def end_cycle(self) -> None:
        self.count_cycle()
        self.pause()

    def pause(self) -> None:
        """Collective over the box's team, between pieces of work. It may raise `Stopped`."""
        self.job.report(self.task, math.prod(self.iterate.box.shape), self.error, self.target)
        self.poll()

    def poll(self) -> None:
        """The same, without a report."""
        self.job.journal.poll(self.iterate.box.team, self.task, self.iterate.arrays, self.under_way)
