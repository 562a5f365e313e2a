"""Solve random lines of 3e4 to 1e6 states, and judge each by its own brackets and by its cycles.

    python scripts/random_large_lines.py [--count 300] [--seed 0] [--only K] [--cycles 600] [--without STAGE]

A line with customers is optimized, and evaluated at its lowest price, which must not earn more. Every fourth
line has none, and its throughput is found. A solve fails if it gives up, takes too many cycles, or ends with
a bracket that is wider than the tolerance and no warning.
"""

from __future__ import annotations

import argparse
import json
import statistics
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from differential.draws import Draws
from differential.large_lines import MONEY, MOST_STATES, large_line
from differential.line_reference import Table
from differential.questions import DEFAULT_TOL
from differential.trials import add_without, switched_off

import tandemlab as tl


class _TooManyCycles(BaseException):
    """Not an `Exception`, so that no stage of a solver takes it for its own."""


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("--count", type=int, default=300)
    add("--seed", type=int, default=0)
    add("--only", type=int, metavar="K", help="try line K alone, and print it as a model file")
    add("--cycles", type=int, default=600, help="the most that a solve may take")
    add("--states", type=int, default=MOST_STATES, help="the most that a line may have, from 60,000 on")
    add_without(parser)
    args = parser.parse_args()
    if min(args.count, args.cycles) < 1 or min(args.seed, args.only or 0) < 0 or args.states < 60_000:
        parser.error("--count and --cycles must be above 0, --seed and --only at least 0, --states 60,000")
    return args


def solves(model: Table) -> dict[str, Callable[..., Any]]:
    line = tl.Line(**model)
    if not line.customers:
        return {"throughput": partial(tl.throughput, line)}
    return {"optimize": partial(tl.optimize, line), "evaluate": partial(tl.evaluate, line, MONEY)}


def solved(solve: Callable[..., Any], most_cycles: int) -> Any:
    def watch(step: tl.Progress) -> None:
        if step.cycles > most_cycles:
            raise _TooManyCycles(f"more than {most_cycles} cycles")

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tl.AccuracyWarning)
        return solve(progress=watch)


def faults(results: dict[str, Any]) -> Iterator[str]:
    for task, result in results.items():
        bounds = result.throughput_bounds if task == "throughput" else result.gain_bounds
        if bounds and bounds[1] - bounds[0] > 1.001 * DEFAULT_TOL * abs(bounds[1]) and not result.warnings:
            yield f"{task}: the bracket {bounds} is too wide"
    if len(results) == 2:
        earned, most = results["evaluate"].gain, results["optimize"].gain_bounds[1]
        if earned > most + DEFAULT_TOL * max(abs(most), MONEY * results["evaluate"].throughput):
            yield f"one price earns {earned}, above the optimum's bound of {most}"


def main() -> int:
    args = arguments()
    # With --only, standard output holds the model alone.
    report = sys.stdout if args.only is None else sys.stderr
    cycles: dict[str, int] = {}
    stages: Counter[str] = Counter()
    failed, began = set[int](), time.process_time()
    for number in range(args.count) if args.only is None else [args.only]:
        draw = Draws(np.random.default_rng([args.seed, number]), args.states, large=True)
        model = large_line(draw, saturated=number % 4 == 3)
        if args.only is not None:
            print(json.dumps(model), flush=True)
        results, found = {}, []
        for task, solve in solves(model).items():
            try:
                with switched_off(args.without):
                    results[task] = result = solved(solve, args.cycles)
            except (tl.TandemlabError, _TooManyCycles) as error:
                found.append(f"{task}: {error}")
                continue
            stages[result.stage or "closed form"] += 1
            if result.cycles:
                cycles[f"{task} on line {number}"] = result.cycles
        for fault in [*found, *faults(results)]:
            print(f"{number:5} {fault}", file=report, flush=True)
            failed.add(number)
    if cycles:
        most = ", ".join(f"{n} for {name}" for name, n in Counter(cycles).most_common(3))
        print(f"{len(cycles)} solves took cycles: median {statistics.median(cycles.values()):g}", file=report)
        print(f"The most were {most}", file=report)
    print("Answered by", ", ".join(f"{stage} {n}" for stage, n in stages.most_common()), file=report)
    print(f"{time.process_time() - began:.0f} seconds; {len(failed)} failed", *sorted(failed), file=report)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
