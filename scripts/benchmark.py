"""Time tandemlab beside its peers, in one run, and check that they agree on the gain.

    python scripts/benchmark.py [SECTION ...] [--limit 120] [--repeats 3]

It prints Markdown tables. The peers are optional: petsc4py (`make mpi`), and stormpy, numba, mdpsolver
and line-solver, which `make bench` installs, the last in build/line-venv.
"""

from __future__ import annotations

import argparse
import platform
import shlex
import tempfile
from pathlib import Path

from bench import decision_sections, sections
from bench.harness import Bench

from tandemlab import _kernels

USUAL = (*sections.USUAL, *decision_sections.USUAL)
SECTIONS = {
    section.__name__.replace("_", "-"): section
    for section in (*USUAL, *sections.WHEN_NAMED, *decision_sections.WHEN_NAMED)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}")
    parser.add_argument("--limit", type=float, default=120, help="the seconds that a peer may take")
    parser.add_argument(
        "--repeats", type=int, default=3, help="tandemlab's time is the least of so many runs"
    )
    parser.add_argument(
        "--rival", type=shlex.split, default=[], metavar="COMMAND", help="another build, for section rival"
    )
    arguments = parser.parse_args()
    if "rival" in arguments.names and not arguments.rival:
        parser.error("section rival needs --rival")
    if unknown := [name for name in arguments.names if name not in SECTIONS]:
        parser.error(f"no section is called {unknown[0]!r}; there are {', '.join(SECTIONS)}")
    if arguments.repeats < 1 or not arguments.limit > 0:
        parser.error("--limit and --repeats must be positive")
    print(f"{platform.machine()}, Python {platform.python_version()}, {_kernels.instruction_set()} kernels")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), arguments.limit, arguments.repeats, arguments.rival)
        print(f"A triad takes {bench.triad:.2f} ns a state.")
        for section in [SECTIONS[name] for name in arguments.names] or USUAL:
            print(f"\n{section.__doc__}\n")
            for place, row in enumerate(section(bench)):
                print(f"| {' | '.join(row)} |" + (place == 0) * ("\n|" + "---|" * len(row)), flush=True)


if __name__ == "__main__":
    main()
