"""One call of a public function: its ranks, its settings and its running totals."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from time import perf_counter
from typing import Any

import numpy as np

from tandemlab.chain.arrays import Floats, Region, Shape, StateArray
from tandemlab.chain.petsc import petsc
from tandemlab.chain.team import Team
from tandemlab.errors import InputError
from tandemlab.frozen import frozen
from tandemlab.signals import signal_handlers_kept
from tandemlab.solvers.journal import Journal
from tandemlab.solvers.threads import checked_threads, using_threads

DEFAULT_TOL = 1e-8
# Steps through time grow with the square root of the accuracy, where cycles grow with its logarithm.
HORIZON_TOL = 1e-6
METHODS = ("auto", "direct", "krylov")
BACKENDS = ("auto", "scipy", "petsc")


@dataclass(frozen=True)
class Settings:
    tol: float = DEFAULT_TOL
    method: str = "auto"
    backend: str = "auto"
    threads: int | None = None

    def __post_init__(self) -> None:
        if isinstance(self.tol, bool) or not isinstance(self.tol, Real) or not 0 < self.tol < 1:
            raise InputError(f"tol = {self.tol!r}: must be a number between 0 and 1, such as 1e-8")
        object.__setattr__(self, "tol", float(self.tol))
        for key, choices in (("method", METHODS), ("backend", BACKENDS)):
            if getattr(self, key) not in choices:
                raise InputError(f"{key} = {getattr(self, key)!r}: must be one of {', '.join(choices)}")
        if self.threads is not None:
            object.__setattr__(self, "threads", checked_threads(self.threads))

    @classmethod
    def among(cls, options: Mapping[str, Any]) -> Settings:
        """From those of the options that are settings."""
        return cls(**{f.name: options[f.name] for f in fields(cls) if f.name in options})


@dataclass(frozen=True)
class Progress:
    """A report from a running solve. `error` is relative, and the solve ends when it reaches `target`.

    `states` may be fewer than the line's: a solve starts from smaller copies of it. A sweep also tells
    how many of its `points` are done. Between two points, its `task` is "sweep" and `states` is 0.
    """

    task: str
    states: int
    cycles: int
    error: float
    target: float
    points_done: int = 0
    points: int = 0


@dataclass(repr=False, eq=False)
class Tally:
    """Only rank 0 takes part in every solve, so only its totals are complete."""

    cycles: int = 0
    stages: set[str] = field(default_factory=set)
    """Those that have answered a solve."""
    began: float = field(default_factory=perf_counter)

    @property
    def seconds(self) -> float:
        return perf_counter() - self.began


@frozen
class Job:
    team: Team = field(default_factory=Team)
    settings: Settings = field(default_factory=Settings)
    progress: Callable[[Progress], None] | None = None
    comm: Any = None
    """The caller's communicator, which results keep; None on one process."""
    journal: Journal = field(default_factory=Journal)
    tally: Tally = field(default_factory=Tally)

    def with_settings(self, **changes: Any) -> Job:
        """For some solves of this job. They share its journal and its tally."""
        return replace(self, settings=replace(self.settings, **changes))

    @property
    def backend(self) -> str:
        if self.settings.backend != "auto":
            return self.settings.backend
        return "scipy" if self.team.size == 1 else "petsc"

    def state_array(self, shape: Shape, part: tuple[Region, Floats] | None) -> StateArray:
        """A result array from this rank's part of it; idle ranks have none."""
        region, local = part or (tuple(slice(0, 0) for _ in shape), np.empty([0] * len(shape)))
        return StateArray(shape, region, local, self.comm)

    def report(self, task: str, states: int, error: float, target: float) -> None:
        if self.progress and self.team.rank == 0:
            self.progress(Progress(task, states, self.tally.cycles, error, target))


@contextmanager
def open_job(
    settings: Settings,
    comm: Any = None,
    progress: Callable[[Progress], None] | None = None,
) -> Iterator[Job]:
    """A job on its own copy of `comm`, so that its messages never meet the caller's."""
    with Team(comm).duplicate() as team, using_threads(settings.threads, team):
        if settings.backend == "scipy" and team.size > 1:
            raise InputError(f"backend = 'scipy' runs on one process, not {team.size}; use 'petsc'")
        job = Job(team, settings, progress, comm if team.comm else None)
        if job.backend == "petsc":
            with signal_handlers_kept():
                team.agree(lambda: petsc(team.comm))
        yield job
