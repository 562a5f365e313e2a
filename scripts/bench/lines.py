"""The benchmark's lines, as the contents of model files."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

Model = dict[str, Any]

MENU = list(range(350, 751, 50))
EXPONENTIAL = {"distribution": "exponential", "mean": 500}
NORMAL = {"distribution": "normal", "mean": 500, "std": 100}


def line(rates: Sequence[float], buffers: Sequence[int], arrival_rate: float) -> Model:
    return {
        "stations": [{"rate": rate, "buffer": buffer} for rate, buffer in zip(rates, buffers, strict=True)],
        "customers": [{"arrival_rate": arrival_rate, "reservation_price": EXPONENTIAL, "prices": MENU}],
    }


def repriced(model: Model, law: dict[str, Any], menu: bool) -> Model:
    customers = {"arrival_rate": model["customers"][0]["arrival_rate"], "reservation_price": law}
    return model | {"customers": [customers | ({"prices": MENU} if menu else {})]}


TEN = {
    "cube": line([8] * 3, [98] * 3, 21),
    "head": line([8] * 4, [998, 8, 8, 8], 17),
    "light": line([8] * 3, [98] * 3, 3.6),
    "neck": line([10, 5, 10], [98] * 3, 21),
    "over": line([8] * 3, [98] * 3, 60),
    "six": line([8, 9, 7, 8, 9, 8], [8] * 6, 18),
    "square": line([8] * 2, [998] * 2, 21),
    "stiff": line([1000, 8, 0.1], [98] * 3, 1),
    "tail": line([12, 12, 12, 8], [8, 8, 8, 998], 24),
    "ten": line([8] * 10, [2] * 10, 12),
}
"""About a million states each."""

SMALL = {"cube": line([8] * 3, [44] * 3, 21), "five": line([8, 9, 7, 8, 9], [8] * 5, 18)}
"""About 100,000 states each."""

UNEVEN = {
    "two": line([7.4, 10.6], [443, 22459], 23.9),
    "three": line([7.5, 13.2, 7.2], [284, 217, 158], 24.8),
    "four": line([11.2, 13, 5.4, 7.5], [13, 97, 26, 245], 16.7),
    "five": line([6.2, 10.3, 9.7, 5.3, 7.2], [24, 10, 53, 53, 9], 20.5),
    "seven": line([6, 5.9, 8.8, 6.8, 9.3, 12.5, 5.4], [12, 4, 21, 19, 6, 5, 2], 11.1),
    "ten": line(
        [7.6, 10.1, 11.7, 11.3, 11.1, 7.1, 12.7, 5.7, 5.8, 9.6], [3, 4, 8, 8, 4, 1, 4, 1, 1, 1], 18.6
    ),
}
"""About ten million states each, by their number of stations."""

HUNDRED_STATES = line([8, 8], [8, 8], 18)
MILLION = line([8, 9, 7, 8], [30] * 4, 20)
TEN_MILLION = line([8, 9, 7, 8], [54] * 4, 20)
HUNDRED_MILLION = line([8, 9, 7, 8, 9], [38] * 5, 20)
BILLION = line([8, 9, 7, 8, 9], [61] * 5, 20)
