"""What the sections share: the benchmark's options, and runs of tandemlab and of its peers on lines."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from bench import product
from bench.lines import Model
from bench.processes import TANDEMLAB, Run, run

Rows = Iterator[tuple[str, ...]]
T = TypeVar("T")

# Ours are proved to 1e-8. Storm stops at 1e-6 by its own measure, which is no bound, and LINE states none.
AGREEMENT, LOOSE_AGREEMENT = 2e-8, 1e-4
# tandemlab's own runs are no race; this only ends one that hangs.
OWN_LIMIT = 3600
# `make bench` gives LINE an environment of its own.
LINE_PYTHON = Path(__file__).resolve().parents[2] / "build/line-venv/bin/python"


def must_agree(name: str, found: float, expected: float, within: float = AGREEMENT) -> None:
    """A time counts only for the right answer."""
    if not math.isclose(found, expected, rel_tol=within):
        raise SystemExit(f"{name} finds {found}, where {expected} is expected")


def apart(work: Callable[..., T], *arguments: object) -> T:
    """In another process, since every later child would report this one's peak memory as its own."""
    with ProcessPoolExecutor(1) as child:
        return child.submit(work, *arguments).result()


@dataclass(frozen=True)
class Bench:
    folder: Path
    limit: float
    repeats: int
    rival: list[str]
    """The command of another build of tandemlab, if one is to be raced."""

    @cached_property
    def triad(self) -> float:
        """Nanoseconds a state."""
        return apart(product.triad_nanoseconds)

    def _file(self, model: Model) -> str:
        path = self.folder / "model.json"
        path.write_text(json.dumps(model))
        return str(path)

    def fastest(self, command: list[str], repeats: int | None = None) -> Run:
        runs = [run(command, OWN_LIMIT) for _ in range(repeats or self.repeats)]
        if failed := [one.failure for one in runs if one.failure]:
            raise SystemExit(f"{' '.join(command)}: {failed[0]}")
        return min(runs, key=lambda one: one.seconds)

    def ours(self, model: Model, verb: str = "optimize", *options: str, repeats: int | None = None) -> Run:
        return self.fastest([*TANDEMLAB, verb, self._file(model), "--json", "--quiet", *options], repeats)

    def rivals(self, model: Model, *task: str) -> tuple[Run, Run]:
        """Our run and the rival's. They take turns, so that a slow spell of the machine hits both alike."""
        arguments = [*task, self._file(model), "--json", "--quiet"]
        turns = [
            [self.fastest([*command, *arguments], 1) for command in (TANDEMLAB, self.rival)]
            for _ in range(self.repeats)
        ]
        ours, theirs = (min(runs, key=lambda one: one.seconds) for runs in zip(*turns, strict=True))
        key = "throughput" if task[0] == "throughput" else "gain"
        must_agree("the rival", theirs.result[key], ours.result[key])
        return ours, theirs

    def peer(self, name: str, subject: Model | int, gain: float | None) -> Run:
        argument = str(subject) if isinstance(subject, int) else self._file(subject)
        python = str(LINE_PYTHON) if name == "line" and LINE_PYTHON.exists() else sys.executable
        done = run([python, "-P", str(Path(__file__).with_name("peers.py")), name, argument], self.limit)
        agreement = LOOSE_AGREEMENT if name.startswith(("storm", "line")) else AGREEMENT
        if gain and not done.failure:
            must_agree(name, done.result["gain"], gain, agreement)
        return done
