"""Solve random decision processes, and hold every answer against an independent solver.

    python scripts/random_processes.py [--count 200] [--seed 0] [--kind KIND] [--only K]

Each process is optimized, and evaluated under random actions: in the long run, from a start, with a
discount, over a horizon, and at a moment within it. Each question is put with the methods "auto" and
"krylov". "warned" counts the right answers that came with a warning. Only a WRONG answer is a failure.
"""

from __future__ import annotations

import argparse
import json
import sys
import time
from collections import Counter, defaultdict

from differential.process_kinds import KINDS, MOST_STATES, draw_process
from differential.process_model import described
from differential.process_questions import VERDICTS, questions, try_question
from differential.trials import METHODS


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("--count", type=int, default=200)
    add("--seed", type=int, default=0)
    add("--kind", choices=KINDS, metavar="KIND", help=f"only one of {', '.join(KINDS)}")
    add("--only", type=int, metavar="K", help="try process K alone, print it as JSON, and show all remarks")
    add("--states", type=int, default=MOST_STATES, help="the most states of a process")
    add("--question", default="", metavar="WORD", help="only the questions with this in their name")
    add("--method", choices=METHODS, help="only this one")
    add("--warnings", action="store_true", help="show the warnings too")
    add("--limit", type=float, default=20, help="the seconds after which a solve counts as given up")
    args = parser.parse_args()
    if min(args.count, args.states) < 1 or min(args.seed, args.only or 0, args.limit) < 0:
        parser.error("--count and --states must be above 0, and --seed, --only and --limit at least 0")
    return args


def main() -> int:
    args, began = arguments(), time.process_time()
    # With --only, standard output holds the process alone.
    report = sys.stdout if args.only is None else sys.stderr
    shown = {"WRONG", "gave up", *["warned"] * args.warnings} if args.only is None else set(VERDICTS)
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    numbers: dict[str, set[int]] = defaultdict(set)
    for number in range(args.count) if args.only is None else [args.only]:
        kind, process, table, request = draw_process(args.seed, number, args.kind, args.states)
        if args.only is not None:
            print(json.dumps(described({"kind": kind, "process": process, "request": request})), flush=True)
        for question in (q for q in questions(process, table, request) if args.question in q.name):
            for method in [args.method] if args.method else METHODS:
                outcome = try_question(question, method, args.limit)
                counts[f"{question.name:20}{method}"][outcome.verdict] += 1
                numbers[outcome.verdict].add(number)
                for line in outcome.remarks if outcome.verdict in shown else ():
                    print(f"{number:5} {kind}, {method}, {outcome.verdict}: {line}", file=report, flush=True)
    if not counts:
        sys.exit(f"error: no question has {args.question!r} in its name")

    print(f"\n{'question':20}{'method':6}", *(f"{verdict:>7}" for verdict in VERDICTS), sep="  ", file=report)
    for name, tally in {**counts, "all": sum(counts.values(), Counter[str]())}.items():
        print(f"{name:26}", *(f"{tally[v]:{max(len(v), 7)}}" for v in VERDICTS), sep="  ", file=report)
    print(f"\n{time.process_time() - began:.0f} s of processor time", file=report)
    for verdict in ("gave up", "WRONG"):
        print(f"processes with {verdict!r}: {len(numbers[verdict])}.", *sorted(numbers[verdict]), file=report)
    return bool(numbers["WRONG"])


if __name__ == "__main__":
    sys.exit(main())
