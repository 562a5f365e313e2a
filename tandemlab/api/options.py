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


def takes(options: type[SolverOptions]) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """For a function that ends in `**options`: refuse other keywords, and list these in its signature."""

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
        return checked

    return decorate
