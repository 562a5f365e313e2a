"""Solve random lines and general chains, and hold every answer against an independent elimination.

    python scripts/random_lines.py [--count 200] [--seed 0] [--kind KIND] [--only K] [--states 20000]

Each model is solved with the methods "auto" and "krylov". A wrong answer under either is a failure, and
so is giving up under "auto". Giving up is excused under "krylov", and for a general chain's
average_reward where no bias fits a double. "iterated" counts the models on which "auto" ran cycles.
"""

from __future__ import annotations

import argparse
import json
import sys
import time
from collections import Counter, defaultdict

from differential.trials import (
    KINDS,
    LARGE_SHARE,
    LARGE_STATES,
    METHODS,
    add_without,
    draw_case,
    switched_off,
    try_case,
)

COLUMNS = {
    "models": "models",
    "auto: right": "auto right",
    "wrong": "auto wrong",
    "gave up": "auto gave up",
    "excused": "auto excused",
    "iterated": "iterated",
    "krylov: right": "krylov right",
    "wrong ": "krylov wrong",
    "gave up ": "krylov excused",
    "seconds": "seconds",
}


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("--count", type=int, default=200)
    add("--seed", type=int, default=0)
    add(
        "--kind",
        choices=[*KINDS, "real"],
        metavar="KIND",
        help=f"only one of {', '.join(KINDS)}; real mixes the last six",
    )
    add(
        "--only",
        type=int,
        metavar="K",
        help="try model K alone, and print it as JSON; a line is a model file",
    )
    add(
        "--states", type=int, default=LARGE_STATES, help="the large models are as hard as a square of so many"
    )
    add("--large", type=float, default=LARGE_SHARE, help="the share of large models")
    add("--method", choices=METHODS, help="only this one")
    add("--limit", type=float, default=20, help="the seconds after which a solve counts as given up")
    add_without(parser)
    args = parser.parse_args()
    if min(args.count, args.states) < 1 or min(args.seed, args.only or 0, args.limit) < 0:
        parser.error("--count and --states must be above 0, and --seed, --only and --limit at least 0")
    return args


def main() -> int:
    args = arguments()
    # With --only, standard output holds the model alone.
    report = sys.stdout if args.only is None else sys.stderr
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    failed = set()
    for number in range(args.count) if args.only is None else [args.only]:
        began = time.process_time()
        kind, case = draw_case(args.seed, number, args.kind, args.states, args.large)
        if args.only is not None:
            print(json.dumps(case.description), flush=True)
        tally = Counter(["models"])
        for method in [args.method] if args.method else METHODS:
            with switched_off(args.without):
                trial = try_case(case, method, args.limit)
            tally.update(
                {f"{method} {trial.verdict}": 1, "iterated": int(trial.iterated and method == "auto")}
            )
            for line in trial.failures[:3] if args.only is None else trial.failures + trial.excused:
                print(f"{number:5} {kind}, {method}: {line}", file=report, flush=True)
            if trial.failures:
                failed.add(number)
        tally["microseconds"] = round(1e6 * (time.process_time() - began))
        counts[kind] += tally
        counts["all"] += tally

    print(f"\n{'kind':18}", *COLUMNS, sep="  ", file=report)
    for kind in filter(counts.__contains__, [*KINDS, "all"]):
        counts[kind]["seconds"] = round(counts[kind]["microseconds"] / 1e6)
        cells = (f"{counts[kind][key]:{len(title)}}" for title, key in COLUMNS.items())
        print(f"{kind:18}", *cells, sep="  ", file=report)
    print(f"\n{len(failed)} failed", *sorted(failed), file=report)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
