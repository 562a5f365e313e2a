"""The exceptions and the warning that tandemlab raises."""

from __future__ import annotations

from typing import Any


class TandemlabError(Exception):
    """The base of every error that tandemlab raises on purpose."""


class InputError(TandemlabError, ValueError):
    """A model, an argument or a file is wrong, or the request makes no sense for the model."""


class TooLargeError(InputError):
    """The problem does not fit in memory, or in the index type of a library."""


class FolderError(InputError):
    """A folder is in use, or holds other work."""


class SetupError(TandemlabError):
    """The installation lacks something that the request needs, such as MPI or PETSc."""


class StorageError(TandemlabError, OSError):
    """A file could not be written. Earlier results are intact.

    `result` is the answer that had been found and could not be stored, if there is one.
    """

    result: Any = None


class ConvergenceError(TandemlabError, ArithmeticError):
    """An iteration gave up. `gain_bounds` is the bracket that it had proved, if any."""

    def __init__(self, message: str, gain_bounds: tuple[float, float] | None = None) -> None:
        super().__init__(message)
        self.gain_bounds = gain_bounds


class Stopped(TandemlabError):
    """A time limit or a request stopped the work. The same call resumes it from its folder.

    `average_reward` has no folder. It leaves the bracket that it had proved in `gain_bounds`, and in `bias`
    the `guess` from which to go on.
    """

    gain_bounds: tuple[float, float] | None = None
    bias: Any = None


class AccuracyWarning(UserWarning):
    """A result is right, but less precise than was asked for; or some points of a sweep have failed."""
