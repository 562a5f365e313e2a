"""One timed call of `optimize`, as a program of its own.

    python -m bench.decision_solves CASE

It runs in scripts/, and prints the result's figures with the seconds of the call alone. A small model of the
same kind is solved first, which loads every module that the call needs.
"""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import networks
import numpy as np

import tandemlab as tl
from bench import lines


@dataclass(frozen=True)
class Case:
    model: Callable[[int], Any]
    """The line or the process, given the size of its queues."""
    size: int
    warming_size: int
    criterion: dict[str, Any] = field(default_factory=dict)


def _six(buffer: int) -> tl.Line:
    model = lines.TEN["six"]
    stations = [station | {"buffer": buffer} for station in model["stations"]]
    return tl.Line(stations=stations, customers=model["customers"])


_BALANCED_HEAVY = partial(networks.criss_cross, 0.9, 1)

YARDSTICK, RACE, LARGE = "six", "criss-cross-60", "criss-cross-464"
MILLION = {
    "criss-cross-ih": Case(partial(networks.criss_cross, 0.9, 1.5), 100, 35),
    "criss-cross-bh": Case(_BALANCED_HEAVY, 100, 35),
    "n-model": Case(networks.n_model, 999, 220),
    "price-and-speeds": Case(networks.price_and_speeds, 1000, 220),
    "flexible-worker": Case(networks.flexible_worker, 100, 36),
    "routing": Case(networks.routing, 100, 36),
    "two-way": Case(networks.two_way, 32, 15),
    "priced-network": Case(partial(networks.priced_network, menu=np.linspace(10, 50, 41)), 100, 36),
    "discounted-criss-cross": Case(_BALANCED_HEAVY, 100, 35, {"discount": 1e-3}),
    "discounted-network": Case(
        partial(networks.priced_network, menu=range(10, 41, 5)), 100, 36, {"discount": 0.05}
    ),
}
HORIZONS = {
    f"horizon-criss-cross-{most}": Case(_BALANCED_HEAVY, most, 12, {"horizon": 40}) for most in (25, 50)
}
CASES = {
    YARDSTICK: Case(_six, lines.TEN["six"]["stations"][0]["buffer"], 4),
    RACE: Case(_BALANCED_HEAVY, 60, 35),
    LARGE: Case(_BALANCED_HEAVY, 464, 35),
    **MILLION,
    **HORIZONS,
}


def main(name: str) -> dict[str, Any]:
    case = CASES[name]
    tl.optimize(case.model(case.warming_size), threads=1, **case.criterion)
    model = case.model(case.size)
    began = time.perf_counter()
    best: Any = tl.optimize(model, threads=1, **case.criterion)
    seconds = time.perf_counter() - began
    figure, bounds = (best.value, best.value_bounds) if case.criterion else (best.gain, best.gain_bounds)
    return {
        "solving": seconds,
        "states": int(best.states),
        "cycles": int(best.cycles),
        "figure": float(figure),
        "bounds": [float(bound) for bound in bounds],
    }


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
