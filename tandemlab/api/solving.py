"""What all solving tasks share: a job with its progress, and a folder with checkpoints and the result.

A new task is a function in this package, and a command that calls it:

    @takes(Options)                                              # api/throughput.py
    def throughput(line: Line, **options: Unpack[Options]) -> Throughput:
        return solve(line, {"command": "throughput"}, lambda job: line_throughput(line, job), options)

    @click.command("throughput")                                 # cli/commands/throughput.py
    @solve_options
    def command(source: str, overrides: tuple[str, ...], **options: Any) -> None:
        Session(source, overrides, **options).solve(throughput)

Then name the function in `tandemlab/__init__.py`, the command in `cli.main.COMMANDS`, and a new result type
in `results.registry`. The task's own arguments go into the request, and after the function in
`Session.solve`. Each `solve` resumes by itself. Finished ones are spared if `Job.journal` has them.
"""

from __future__ import annotations

import inspect
import math
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, cast

from tandemlab.api.options import Options, SolverOptions
from tandemlab.api.progress import progress_callback
from tandemlab.chain.team import Team
from tandemlab.errors import AccuracyWarning, InputError, Stopped, StorageError
from tandemlab.inputs.values import number, refuse
from tandemlab.model.queues import Model, check_model
from tandemlab.results.types import Result
from tandemlab.solvers.job import Job, Progress, Settings, Tally, open_job
from tandemlab.solvers.journal import Journal
from tandemlab.storage.checkpoints import Checkpoints
from tandemlab.storage.files import folder_path, on_first_rank, shown
from tandemlab.storage.folder import claimed
from tandemlab.storage.results import conclude
from tandemlab.storage.space import check_room

R = TypeVar("R", bound=Result)


def solve(model: Model, request: Mapping[str, Any], work: Callable[[Job], R], options: Options) -> R:
    """Collective: do the work, with `out` in that folder, and pass on the result's warnings.

    `request` holds the "command" and its own arguments, as JSON values. A checkpoint resumes only the same
    request, and a result replaces only that of the same request.
    """
    check_model(model, or_process=request["command"] in ("optimize", "evaluate"))
    call = Call(options)
    if call.out is None:
        with call.job() as job:
            result = work(job)
    else:
        result = _solve_in(call.out, call, model, {**request, **vars(call.settings)}, work)
    call.warn(result.warnings)
    return result


def _solve_in(out: Path, call: Call, model: Model, request: dict[str, Any], work: Callable[[Job], R]) -> R:
    team = call.team
    with claimed(out, model, team, force=call.force):
        try:
            with call.job() as opened:
                job, checkpoints = call.resumable(opened, out, model, request, force=call.force)
                on_first_rank(team, lambda: check_room(out, model, request, team.size, checkpoints.size()))
                result = work(job)
        except Stopped:
            raise call.stopped(f"a checkpoint in {shown(out)}") from None
        try:
            conclude(result, out, model, request, team, checkpoints, force=call.force)
        except StorageError as error:
            error.result = result
            raise
    return result


class Call:
    """One call of a task, with its options checked. `job` and `resumable` are collective."""

    def __init__(self, given: SolverOptions, *, needs_folder: bool = True) -> None:
        """Unless it `needs_folder`, the call hands back what it has reached when it stops."""
        options = cast(dict[str, Any], given)
        self._began = time.monotonic()
        self.settings = Settings.among(options)
        self._comm, self.team = options.get("comm"), Team(options.get("comm"))
        self._progress = progress_callback(options.get("progress"))
        self.out = None if options.get("out") is None else folder_path(options["out"], "out")
        self.force = bool(options.get("force"))
        self._limit, self._every = (
            None if options.get(name) is None else number(name, options[name], 0)
            for name in ("time_limit", "checkpoint_every")
        )
        self._stop: Callable[[], object] | None = options.get("stop")
        if self._stop is not None and not callable(self._stop):
            refuse("stop", self._stop, "must be a function that returns whether to stop now")
        for name in ("time_limit", "checkpoint_every", "stop"):
            if needs_folder and self.out is None and options.get(name) is not None:
                raise InputError(f"{name} needs `out`, a folder to hold the checkpoint")

    @contextmanager
    def job(self) -> Iterator[Job]:
        """A job on all ranks, which reports its progress."""
        with self._progress as progress, open_job(self.settings, self._comm, progress) as job:
            yield job

    def resumable(
        self, job: Job, folder: Path, model: Model, request: Mapping[str, Any], *, force: bool
    ) -> tuple[Job, Checkpoints]:
        """A job on the same ranks that resumes from its checkpoint in `folder`, and stops with one."""
        checkpoints = Checkpoints(
            folder,
            model,
            request,
            self.team,
            force=force,
            every=self._every,
            # Without `stop`, nothing warns of the end: Ctrl-C raises wherever the solve happens to be.
            regular=self._stop is None,
            stopping=lambda: stopping(),
        )
        resumed = replace(job, journal=Journal(checkpoints), tally=Tally())
        job, stopping = self.stoppable(resumed, checkpoints.resumed_task)
        return job, checkpoints

    def stoppable(self, job: Job, resumed_task: str | None) -> tuple[Job, Callable[[], object]]:
        """The job, and whether it is to stop now. A time limit lets a resumed task get further first."""
        resumed = _ResumedJob(job, resumed_task)

        def stopping() -> object:
            return self._asked_to_stop() or (self._out_of_time() and resumed.has_advanced)

        return replace(job, progress=resumed.watch), stopping

    def _asked_to_stop(self) -> str | None:
        answer = self._stop and self._stop()
        return None if not answer else answer if isinstance(answer, str) else "the program"

    def _out_of_time(self) -> bool:
        return time.monotonic() - self._began >= (math.inf if self._limit is None else self._limit)

    def reason_to_stop(self) -> str | None:
        """By this rank's own `stop` and clock."""
        return self._asked_to_stop() or ("the time limit" if self._out_of_time() else None)

    def stopped(self, kept: str, how_to_go_on: str = "The same call resumes.") -> Stopped:
        reason = self.reason_to_stop() or "a signal or a request to another rank"
        error = Stopped(f"stopped by {reason}, with {kept}")
        error.add_note(how_to_go_on)
        return error

    def warn(self, messages: Iterable[str]) -> None:
        """On the first rank, as if from the line that called the library."""
        frame, level = inspect.currentframe(), 1
        while frame and frame.f_globals.get("__package__") == __package__:
            frame, level = frame.f_back, level + 1
        for message in messages if self.team.rank == 0 else ():
            warnings.warn(message, AccuracyWarning, stacklevel=level)


class _ResumedJob:
    """Tells whether a job has got past its checkpoint, which is of `task`, or None if it starts afresh.

    A time limit waits for that. Otherwise a limit shorter than one step would stop every run where it began.
    Only the first rank can tell, since it alone gets the reports of progress.
    """

    def __init__(self, job: Job, task: str | None) -> None:
        self._job, self._task, self._progress = job, task, job.progress
        self._first: tuple[str, int, float] | None = None
        self._moved = task is None

    def watch(self, step: Progress) -> None:
        position = step.task, step.states, step.error
        if self._first is not None:
            self._moved |= position != self._first
        elif step.task == self._task:
            self._first = position
        if self._progress:
            self._progress(step)

    @property
    def has_advanced(self) -> bool:
        return self._job.team.rank == 0 and (self._moved or self._job.journal.has_news)
