"""Does one price stay nearly enough with a feedback loop, or two entries? All parameters are ours."""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import tandemlab as tl
from experiments.tables import Tables
from experiments.tandem import FIRST_BUFFER, LATER_BUFFER, MENU, RATE
from tandemlab.design.sweep import Point
from tandemlab.plots.canvas import Panel, picture
from tandemlab.plots.curves import Varied, draw_gaps
from tandemlab.results.processes import ProcessOptimum

# The mean of an exponential reservation price is also the simple price.
SIMPLE_PRICE = 500
RETURNING = 0.25
TRAFFICS = (0.45, 1.5)
BUFFERS = (1, 2, 3, 5, 7, 10, 15, 20, 25, 30, 40, 50, 60)
# Brackets this narrow leave a gap at the resolution with two right digits.
TOL, RESOLUTION = 1e-10, 1e-8

Menus = tuple[Sequence[int], ...]
Bracket = tuple[float, float]


@dataclass(frozen=True)
class Network:
    """Two stations in series, each with one server. The first pauses while the second is full.

    The share `returning` of the second station's customers goes back to the first. One who finds that full
    leaves, unless the loop `blocks`: the second station then pauses while the first is full. A loop that
    blocks is stuck once both are full, so it `reserves` the last free place, and sells it to nobody.
    With two `entries`, half of the potential customers come to the second station.
    """

    returning: float = 0
    blocks: bool = False
    reserves: bool = False
    entries: int = 1

    def process(self, buffers: Sequence[int], traffic: float, menus: Menus) -> tl.DecisionProcess:
        """`traffic` is the second station's visits at the simple price, if nobody is lost, over its rate."""
        box = tuple(buffer + 2 for buffer in buffers)
        first_full = np.arange(box[0]) == box[0] - 1
        leaving = np.where(first_full, 0 if self.blocks else 1, 1 - self.returning)
        services = [
            tl.Event(RATE, (-1, 1)),
            tl.Event(RATE, (0, -1), {0: leaving}),
            tl.Event(RATE * self.returning, (1, -1)),
        ]
        free_places = sum(buffers) + 2 - np.indices(box).sum(axis=0)
        for_sale = free_places > 1 if self.reserves else None
        demand = traffic * RATE * (1 - self.returning) / self.entries

        def quote(price: int, shift: tuple[int, int]) -> tl.Action:
            rate = demand * math.exp(1 - price / SIMPLE_PRICE)
            return tl.Action([tl.Event(rate, shift, diagonal=for_sale, reward=price)])

        decisions = {
            f"entry {j + 1}": [quote(price, ((1, 0), (0, 1))[j]) for price in menus[j]]
            for j in range(self.entries)
        }
        return tl.DecisionProcess(box, services, decisions=decisions)

    def gain(self, buffers: Sequence[int], traffic: float, menus: Menus) -> Bracket:
        """The optimal gain of prices that depend on the state, from these menus."""
        # The start leaves out the deadlock, which an empty network that reserves a place never reaches.
        best = tl.optimize(self.process(buffers, traffic, menus), start=(0, 0), tol=TOL)
        assert isinstance(best, ProcessOptimum)
        return best.gain_bounds


NETWORKS = {
    "Line": Network(),
    "Loop that sheds": Network(RETURNING),
    "Loop that blocks": Network(RETURNING, blocks=True, reserves=True),
    "Two entries": Network(entries=2),
}


def best_static(
    network: Network, buffers: Sequence[int], traffic: float, menus: Menus
) -> tuple[list[int], Bracket]:
    """The best fixed price for each entry, and a bracket on the greatest gain of any such prices.

    Dynamic prices from parts of the menus earn at least what any fixed prices from those parts do. So the
    parts with the highest such bound are halved, until they hold one price each.
    """
    parts: list[tuple[float, float, list[list[int]]]] = []
    chosen = [list(menu) for menu in menus]
    low, high = network.gain(buffers, traffic, menus)
    while len(longest := max(chosen, key=len)) > 1:
        middle = len(longest) // 2
        for half in (longest[:middle], longest[middle:]):
            part = [half if menu is longest else menu for menu in chosen]
            low, high = network.gain(buffers, traffic, tuple(part))
            heapq.heappush(parts, (-high, low, part))
        negated, low, chosen = heapq.heappop(parts)
        high = -negated
    return [menu[0] for menu in chosen], (low, high)


def gap(gain: Bracket, dynamic: Bracket) -> dict[str, Any]:
    """The share of the dynamic gain that is given up, with its bracket. Below the resolution it is 0."""
    low, high = 1 - gain[1] / dynamic[0], 1 - gain[0] / dynamic[1]
    middle = (low + high) / 2
    return {"gap": middle if middle >= RESOLUTION else 0, "gap_bounds": (low, high)}


def compare(network: Network, buffers: Sequence[int], traffic: float) -> Point:
    menus = (MENU,) * network.entries
    dynamic = network.gain(buffers, traffic, menus)
    simple = network.gain(buffers, traffic, ([SIMPLE_PRICE],) * network.entries)
    prices, static = best_static(network, buffers, traffic, menus)
    return {
        "values": {"first_buffer": buffers[0], "second_buffer": buffers[1]},
        "dynamic": {"gain": sum(dynamic) / 2},
        "static": {"prices": prices, "gain": sum(static) / 2, **gap(static, dynamic)},
        "simple": {"gain": sum(simple) / 2, **gap(simple, dynamic)},
        "resolution": RESOLUTION,
    }


def topologies(tables: Tables) -> bytes:
    """Both single prices' gaps in four networks, as the first buffer grows and as both do."""
    panels: list[Panel] = []
    for traffic in TRAFFICS:
        for label, pairs in (
            (FIRST_BUFFER, [(buffer, LATER_BUFFER) for buffer in BUFFERS]),
            ("Both buffers", [(buffer, buffer) for buffer in BUFFERS]),
        ):
            curves = {
                name: [compare(network, buffers, traffic) for buffers in pairs]
                for name, network in NETWORKS.items()
            }
            for name, points in curves.items():
                tables.keep(f"{name}, traffic {traffic}, {label}", points)
            varied, title = Varied(label, BUFFERS), f"Traffic {traffic}"
            panels += [partial(draw_gaps, policy, varied, curves, title) for policy in ("static", "simple")]
    return picture(panels)


STUDIES = (topologies,)
