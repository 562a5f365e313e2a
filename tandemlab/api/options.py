"""The keywords that all solving tasks share. This is the one place that declares them.

An option of the solver itself is also a field of `solvers.job.Settings`, which checks it and holds its
default. Its flag is in `cli/options.py`.
"""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Any, ParamSpec, TypedDict, TypeVar

from tandemlab.inputs.values import suggestion
from tandemlab.solvers.job import Progress, Settings

P = ParamSpec("P")
T = TypeVar("T")


class SolverOptions(TypedDict, total=False):
    """How a solve runs."""

    tol: float
    method: str
    backend: str
    threads: int | None
    comm: Any
    progress: bool | Callable[[Progress], None] | None


class Stoppable(SolverOptions, total=False):
    """How a solve runs, and when it is to stop."""

    time_limit: float | None
    stop: Callable[[], object] | None


class Options(SolverOptions, total=False):
    """How a solve runs, and the folder that keeps its checkpoints and its result."""

    out: str | os.PathLike[str] | None
    force: bool
    time_limit: float | None
    checkpoint_every: float | None
    stop: Callable[[], object] | None


# Every other option defaults to None.
_DEFAULTS = {"force": False} | {field.name: field.default for field in fields(Settings)}

# As `help` shows them, with their line breaks.
_MEANINGS = {
    "tol": "The relative accuracy, between 0 and 1: the width of a bracket over the gain or value in it.\n"
    "With a horizon it is 1e-6 unless it is given.",
    "method": '"direct" eliminates, "krylov" iterates, and "auto" eliminates where that is cheaper.',
    "backend": 'The library for linear solves in double precision: "scipy" (one process only) or "petsc".\n'
    '"auto" works in single precision while that suffices.',
    "threads": "The threads of each process, from 1 to 256. By default OMP_NUM_THREADS if it is set, or\n"
    "else every usable core; but 1 on each of several ranks.",
    "comm": "An mpi4py communicator, all of whose ranks make the same call. By default one process solves.",
    "progress": "True for a bar, or a function that is called on the first rank with each `Progress`.",
    "out": "A folder for the result, and meanwhile for a checkpoint from which the same call resumes.",
    "force": "Whether to replace other work in `out`, which is otherwise refused or set aside.",
    "time_limit": "Seconds after which to save a checkpoint and raise `Stopped`. Needs `out`.",
    "checkpoint_every": "Seconds between checkpoints. Needs `out`. By default about every second, or less\n"
    "often if saving is slow; but with `stop`, only on stopping.",
    "stop": "A function that is asked between steps. Once it returns true on any rank, the call stops as\n"
    "at `time_limit`. Needs `out`.",
}
_MEANINGS_WITHOUT_FOLDER = _MEANINGS | {
    "time_limit": "Seconds after which to raise `Stopped`, whose `gain_bounds` is the bracket so far, and\n"
    "whose `bias` can be passed as `guess` to go on.",
    "stop": _MEANINGS["stop"].removesuffix(" Needs `out`."),
}


def _documented(docstring: str, options: type[SolverOptions]) -> str:
    """The docstring with the options at the end of its Parameters section, which ends at a blank line."""
    meanings = _MEANINGS if "out" in options.__annotations__ else _MEANINGS_WITHOUT_FOLDER
    opening, heading, rest = inspect.cleandoc(docstring).partition("\nParameters\n----------\n")
    if not heading:
        return docstring
    own, blank, examples = rest.partition("\n\n")
    shared = [f"{name}\n{meanings[name]}".replace("\n", "\n    ") for name in options.__annotations__]
    return opening + heading + "\n".join([own, *shared]) + blank + examples


def takes(options: type[SolverOptions]) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """For a function that ends in `**options`: refuse other keywords, and show these in its `help`."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        shared = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=_DEFAULTS.get(name))
            for name in options.__annotations__
        ]
        known = [parameter.name for parameter in own + shared]

        @wraps(function)
        def checked(*arguments: P.args, **keywords: P.kwargs) -> T:
            for name in keywords:
                if name not in known:
                    raise TypeError(
                        f"{function.__name__}() got an unexpected keyword argument {name!r}; "
                        + suggestion(name, known)
                    )
            return function(*arguments, **keywords)

        checked.__signature__ = signature.replace(parameters=own + shared)  # type: ignore[attr-defined]
        if function.__doc__:  # None under `python -OO`
            checked.__doc__ = _documented(function.__doc__, options)
        return checked

    return decorate
