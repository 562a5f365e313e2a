"""The benchmark's lines with blocking after service, phases and breakdowns, as contents of model files."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from bench.lines import Model, line


def saturated(buffers: Sequence[int], **keys: Any) -> Model:
    """`buffers` begins with the second station's. A key has one value for all stations, or a list."""
    stations = [
        {"rate": 1, "buffer": buffer} | {key: v[j] if isinstance(v, list) else v for key, v in keys.items()}
        for j, buffer in enumerate([0, *buffers])
    ]
    return {"blocking": "after-service", "stations": stations}


SIX = {
    "fourteen-stations": saturated([0] * 13),
    "seven-stations": saturated([8] * 6),
    "erlang-five": saturated([10] * 4, service_scv=0.5),
    "three-unreliable": saturated([300] * 2, failure_rate=0.001, repair_rate=0.01),
    "five-unreliable": saturated(
        [14, 6, 20, 5],
        rate=[1.1, 1, 1.2, 1, 1.15],
        failure_rate=[0.004, 0.02, 0.001, 0.01, 0.05],
        repair_rate=[0.032, 0.16, 0.008, 0.08, 0.4],
    ),
    "bursty-four": saturated([35] * 3, service_scv=12),
}
"""About a million states each, and no customers."""


def _shop(*stations: Model) -> Model:
    law = {"distribution": "exponential", "mean": 15}
    customers = {"arrival_rate": 3, "reservation_price": law, "prices": list(range(10, 41, 5))}
    return {"blocking": "after-service", "stations": list(stations), "customers": [customers]}


def _machine(time: float, scv: float, **keys: float) -> Model:
    return {"mean_service_time": time, "buffer": 8, "service_scv": scv, **keys}


THREE_BAYS = _shop(_machine(3, 0.05, buffer=4, servers=3))
"""Few states, and hundreds of kinds of move."""

LONG_REPAIRS = _shop(
    _machine(1, 0.5, mean_time_to_failure=5000, mean_time_to_repair=240),
    _machine(0.1, 0.25, mean_time_to_failure=3000, mean_time_to_repair=480),
    _machine(0.9, 0.5),
)
"""A repair lasts thousands of services."""

PRICE = 500


def for_line_solver(buffer: int) -> Model:
    """Four stations that block after service, and one price."""
    model = line([8, 9, 7, 8], [buffer] * 4, 18)
    return model | {"blocking": "after-service", "customers": [model["customers"][0] | {"prices": [PRICE]}]}
