"""The benchmark's tables for decision processes. Each section yields its rows, the heading first."""

from __future__ import annotations

import math
import signal
import sys
from pathlib import Path
from statistics import geometric_mean

from bench.decision_peers import PEERS
from bench.decision_solves import CASES, HORIZONS, LARGE, MILLION, RACE, YARDSTICK
from bench.harness import OWN_LIMIT, Bench, Rows, must_agree
from bench.processes import Run, run

SCRIPTS = Path(__file__).resolve().parents[1]
TOLERANCE = 1e-8
"""The width of our bracket over the gain, which each peer is asked for too."""


def _program(module: str, *arguments: object, limit: float = OWN_LIMIT) -> Run:
    return run([sys.executable, "-m", f"bench.{module}", *map(str, arguments)], limit, SCRIPTS)


def _ours(case: str) -> Run:
    done = _program("decision_solves", case)
    if done.failure:
        raise SystemExit(f"{case}: {done.failure}")
    return done


def _seconds(done: Run) -> float:
    return float(done.result["solving"])


def _nanoseconds(done: Run) -> float:
    """For each state."""
    return 1e9 * _seconds(done) / int(done.result["states"])


def _beside_yardstick(bench: Bench, case: str) -> tuple[float, tuple[str, ...]]:
    """The ratio, and the row. The two take turns, so that a slow spell of the machine hits both alike."""
    turns = [(_ours(case), _ours(YARDSTICK)) for _ in range(bench.repeats)]
    done, six = (min(runs, key=_seconds) for runs in zip(*turns, strict=True))
    ratio = _nanoseconds(done) / _nanoseconds(six)
    return ratio, (
        case,
        f"{done.result['states']:,}",
        f"{done.result['figure']:.7g}",
        f"{_seconds(done):.3f}",
        str(done.result["cycles"]),
        f"{_seconds(six):.3f}",
        f"{ratio:.2f}",
    )


def decisions(bench: Bench) -> Rows:
    """Decision processes, by cost a state over the line `six`. The call alone; the mean's target is 2.5."""
    yield "process", "states", "gain or value", "seconds", "cycles", "seconds of six", "ratio"
    ratios = []
    for case in MILLION:
        ratio, row = _beside_yardstick(bench, case)
        ratios.append(ratio)
        yield row
    yield f"geometric mean of {len(ratios)}", "", "", "", "", "", f"{geometric_mean(ratios):.2f}"
    for case in HORIZONS:
        yield _beside_yardstick(bench, case)[1]


def decision_capacity(bench: Bench) -> Rows:
    """The balanced heavy criss-cross, once. The target is 70 bytes a state. This runs only when named."""
    yield "states", "seconds", "cycles", "bracket", "relative width", "bytes a state"
    done = _ours(LARGE)
    states, (low, high) = done.result["states"], done.result["bounds"]
    yield (
        f"{states:,}",
        f"{_seconds(done):.1f}",
        str(done.result["cycles"]),
        f"[{low:.10f}, {high:.10f}]",
        f"{(high - low) / abs(done.result['figure']):.1e}",
        f"{done.peak_bytes / states:.1f}",
    )


def _peer(name: str, gain: float, limit: float) -> Run:
    """The limit is on the solve alone, and the peer's own alarm keeps it."""
    width = TOLERANCE * abs(gain)
    done = _program("decision_peers", name, CASES[RACE].size, width, limit, limit=limit + OWN_LIMIT)
    if not done.failure:
        must_agree(name, done.result["gain"], gain)
    return done


def decision_race(bench: Bench) -> Rows:
    """The balanced heavy criss-cross with 60 places a queue, all to 1e-8. Seconds, the solve alone."""
    yield "solver", "gain", "building", "solving", "ratio"
    ours = min((_ours(RACE) for _ in range(bench.repeats)), key=_seconds)
    gain, seconds = ours.result["figure"], _seconds(ours)
    yield "tandemlab", f"{gain:.8f}", "", f"{seconds:.3f}", ""
    for name in PEERS:
        theirs = _peer(name, gain, bench.limit)
        if theirs.failure == f"exit {-signal.SIGALRM}":
            yield name, "", "", f"at least {bench.limit:g}", f"at least {math.floor(bench.limit / seconds)}"
        elif theirs.failure:
            yield name, "", "", theirs.failure, ""
        else:
            times = (f"{theirs.result[phase]:.2f}" for phase in ("building", "solving"))
            yield name, f"{theirs.result['gain']:.8f}", *times, f"{_seconds(theirs) / seconds:.1f}"


USUAL = (decisions, decision_race)
WHEN_NAMED = (decision_capacity,)
