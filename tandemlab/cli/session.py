"""From a command's options to a model and a call of the library, and from its result to the streams."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, TypeVar

from tandemlab.api import table_for_people
from tandemlab.api.progress import progress_display
from tandemlab.chain.arrays import Floats
from tandemlab.chain.team import Team
from tandemlab.cli import console, launcher, signals
from tandemlab.errors import AccuracyWarning, FolderError, InputError, StorageError
from tandemlab.inputs.values import printable
from tandemlab.lines.card import Card
from tandemlab.model.queues import Model
from tandemlab.reading.reader import load
from tandemlab.results.types import Result
from tandemlab.solvers.job import Settings
from tandemlab.storage.files import on_first_rank, shown

T = TypeVar("T")

# Shorter work shows no progress.
SILENT_SECONDS = 2.0


class _Messages(logging.Handler):
    """Shows the library's warnings, the rows that were read, and what storage has to say about resuming."""

    def emit(self, record: logging.LogRecord) -> None:
        (console.warn if record.levelno >= logging.WARNING else console.note)(record.getMessage())


logging.getLogger("tandemlab").addHandler(_Messages())
logging.getLogger("tandemlab.reading").setLevel(logging.INFO)
logging.getLogger("tandemlab.storage").setLevel(logging.INFO)
warnings.simplefilter("ignore", AccuracyWarning)  # a result's warnings are printed with it


def everyone() -> Team:
    """All the ranks of this command."""
    return Team(launcher.world())


def read_model(source: str, overrides: Sequence[str] = ()) -> Model:
    """Collective. Only the first rank reads, since only it gets standard input."""
    return on_first_rank(everyone(), lambda: load(source, overrides))


def read_prices(
    model: Model, price: str | None, prices: str | None, *, required: bool
) -> Floats | Card | None:
    """Collective: read the file that --prices names, if it and not --price is given."""
    if (price is None) == (prices is None) and (required or price is not None):
        raise InputError(
            "give either --price P, for every state, or --prices FILE: a rule.csv, prices.csv or policy.npy"
        )
    if price is not None and price.lower().endswith((".csv", ".xlsx", ".npy")):
        raise InputError("--price takes a number; for a file, give --prices")
    if prices is None:
        return None
    from tandemlab.storage.price_reading import load_prices

    return load_prices(Path(prices), model, everyone())


@contextmanager
def about(source: str) -> Iterator[None]:
    """Name the model file in any refusal that is not about a folder."""
    try:
        yield
    except FolderError:
        raise
    except InputError as error:
        name = "standard input" if source == "-" else printable(source, 500)
        raise type(error)(f"{name}: {error}") from None


class Session:
    """A command that solves, with all that `solve_options` gives it. Collective."""

    def __init__(self, source: str, overrides: Sequence[str], as_json: bool, **options: Any) -> None:
        # The library knows the default tolerance, which depends on the task.
        options = {name: value for name, value in options.items() if name != "tol" or value is not None}
        self._source, self._options, self.as_json = source, options, as_json
        self.out: Path | None = options["out"]
        # Checked here as well as in the library, so that the message names no model file.
        Settings.among(options)
        for name in ("time_limit", "checkpoint_every"):
            if self.out is None and options[name] is not None:
                raise InputError(f"--{name.replace('_', '-')} needs --out DIR, to hold the checkpoint")
        if as_json and options["backend"] == "petsc":
            console.reserve_stdout()
        if self.out:
            signals.listen()
        self.model = read_model(source, overrides)

    def solve(self, task: Callable[..., Result], /, **arguments: Any) -> None:
        """Call a task of the library with the model, and print its result."""
        self.run(task, self._print, **arguments)

    def run(self, task: Callable[..., T], show: Callable[[T, str], None], /, **arguments: Any) -> T:
        """`show` prints an answer, with an ending for its table. It also gets one that cannot be stored."""
        display = progress_display(SILENT_SECONDS, console.note) if console.talks() else nullcontext()
        options = self._options | {"comm": launcher.world(), "stop": signals.received if self.out else None}
        try:
            with about(self._source), display as progress:
                answer = task(self.model, **arguments, **options, progress=progress)
        except StorageError as error:
            if error.result is not None:
                with suppress(OSError):
                    show(error.result, "")
            raise
        show(answer, f"\nResults are in {shown(self.out)}" if self.out else "")
        return answer

    def _print(self, result: Result, ending: str) -> None:
        console.report(result.to_dict(), self.as_json, lambda: table_for_people(result) + ending)
