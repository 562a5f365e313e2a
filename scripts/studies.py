"""Rerun the studies in docs/studies.md: their figures, and a CSV table for each curve.

python scripts/studies.py [NAME ...] [--figures DIR] [--tables DIR]
"""

from __future__ import annotations

import argparse
import io
import time
from pathlib import Path

from experiments import cards, one_station, real_lines, tandem, topologies, truncation
from experiments.tables import Tables
from PIL import Image

from tandemlab.storage.files import replacing

ROOT = Path(__file__).resolve().parents[1]
STUDIES = {
    study.__name__.replace("_", "-"): study
    for module in (one_station, tandem, cards, real_lines, topologies, truncation)
    for study in module.STUDIES
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: all of {', '.join(STUDIES)}")
    parser.add_argument("--figures", type=Path, default=ROOT / "docs" / "figures")
    parser.add_argument("--tables", type=Path, default=ROOT / "runs" / "studies")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in STUDIES]:
        parser.error(f"no study is called {unknown[0]!r}; there are {', '.join(STUDIES)}")
    for folder in (arguments.figures, arguments.tables):
        folder.mkdir(parents=True, exist_ok=True)
    for name in arguments.names or STUDIES:
        began, path = time.monotonic(), arguments.figures / f"{name}.png"
        print(f"{name}: ", end="", flush=True)
        picture = STUDIES[name](Tables(arguments.tables, name))
        with replacing(path) as partial:
            # A palette makes the file a third of the size, and these pictures have few colours.
            Image.open(io.BytesIO(picture)).convert("RGB").quantize(256).save(partial, "png", optimize=True)
        print(f"drew {path} in {time.monotonic() - began:.0f} s", flush=True)
    print(f"The numbers are in {arguments.tables}")


if __name__ == "__main__":
    main()
