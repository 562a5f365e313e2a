"""Decision processes from queueing and inventory, for the benchmark, the studies and the tests.

Costs are negative rewards. A box cuts off each queue: a move that would leave the box does not happen.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

import tandemlab as tl

GEARS = ((0.2, 5), (0.4, 40), (0.6, 135))
"""Puterman and Chan's three service rates, each with its cost."""
MEAN_RESERVATION_PRICE = 15


def holding(n: int, *costs: float, first_axis: int = 0) -> dict[int, NDArray[np.float64]]:
    """The reward of queues that hold 0 to n - 1 jobs, given each queue's cost for a job."""
    return {axis: -cost * np.arange(float(n)) for axis, cost in enumerate(costs, first_axis)}


def prices(arrival: float, shift: Sequence[int], menu: Iterable[float]) -> dict[str, tl.Action]:
    """An action for each price. Those whose exponential reservation price is higher pay it, and enter."""
    return {
        f"{price:.4f}": tl.Action(
            [tl.Event(arrival * np.exp(-price / MEAN_RESERVATION_PRICE), shift, reward=price)]
        )
        for price in menu
    }


def criss_cross(arrival: float, second: float, most: int) -> tl.DecisionProcess:
    """One server chooses between the first queue, whose jobs go on to the second, and the third.

    The second queue has its own server, of rate `second`. Each queue holds at most `most` jobs. Dai and
    Gluzman's loads are arrival rates of 0.3, 0.6 and 0.9, with `second` 1 (balanced) or 1.5 (imbalanced).
    """
    n = most + 1
    server = {
        "first": tl.Action([tl.Event(2, (-1, 1, 0))]),
        "third": tl.Action([tl.Event(2, (0, 0, -1))]),
        "idle": tl.Action(),
    }
    return tl.DecisionProcess(
        (n, n, n),
        [tl.Event(arrival, (1, 0, 0)), tl.Event(arrival, (0, 0, 1)), tl.Event(second, (0, -1, 0))],
        reward=holding(n, 1, 1, 1),
        decisions={"server": server},
    )


def n_model(most: int, load: float = 0.95) -> tl.DecisionProcess:
    """The second queue's server may help the first queue's at half speed, if a job is waiting there."""
    n = most + 1
    helper = {
        "first": tl.Action([tl.Event(0.5, (-1, 0), {0: np.arange(n) > 1})]),
        "second": tl.Action([tl.Event(1, (0, -1))]),
    }
    return tl.DecisionProcess(
        (n, n),
        [tl.Event(1.3 * load, (1, 0)), tl.Event(0.4 * load, (0, 1)), tl.Event(1, (-1, 0))],
        reward=holding(n, 3, 1),
        decisions={"helper": helper},
    )


def speeds(
    arrival: float,
    levels: Iterable[tuple[float, float]],
    most: int,
    power: float = 1,
    free_when_empty: bool = True,
) -> tl.DecisionProcess:
    """One queue, whose server picks a (rate, cost) from `levels`. Holding n jobs costs n ** power."""
    jobs = np.arange(most + 1.0)
    charged = jobs > 0 if free_when_empty else np.ones(most + 1)
    gears = {
        str(rate): tl.Action([tl.Event(rate, (-1,))], reward={0: -cost * charged}) for rate, cost in levels
    }
    return tl.DecisionProcess(
        (most + 1,), [tl.Event(arrival, (1,))], reward={0: -(jobs**power)}, decisions={"speed": gears}
    )


def price_and_speeds(n: int, arrival: float = 30) -> tl.DecisionProcess:
    """A price at the door of two stations in series, and a speed at each.

    A speed of 0 is allowed, so many policies have several closed classes.
    """

    def gears(shift: tuple[int, int]) -> dict[str, tl.Action]:
        return {
            str(rate): tl.Action([tl.Event(rate, shift)], reward=-0.3 * rate**2) for rate in (0, 4, 8, 12)
        }

    return tl.DecisionProcess(
        (n, n),
        reward=holding(n, 0.05, 0.05),
        decisions={
            "price": prices(arrival, (1, 0), range(10, 61, 5)),
            "first": gears((-1, 1)),
            "second": gears((0, -1)),
        },
    )


def flexible_worker(n: int, arrival: float = 1.25) -> tl.DecisionProcess:
    """Three stations in series, and one more worker who adds to the rate of any one of them."""
    moves = [(-1, 1, 0), (0, -1, 1), (0, 0, -1)]
    worker = {
        f"station {j + 1}": tl.Action([tl.Event(rate, moves[j])]) for j, rate in enumerate((1, 0.9, 1.1))
    }
    return tl.DecisionProcess(
        (n, n, n),
        [tl.Event(arrival, (1, 0, 0)), *(tl.Event(1, move) for move in moves)],
        reward=holding(n, 1, 1.2, 1.5),
        decisions={"worker": worker},
    )


def routing(n: int, arrival: float = 6.5, rates: Sequence[float] = (1, 2, 4)) -> tl.DecisionProcess:
    """Each arrival is sent to one of the parallel queues that has room, or is rejected at a cost of 200."""
    box = (n,) * len(rates)
    jobs, unit = np.indices(box, sparse=True), np.eye(len(box), dtype=int)
    queues = {
        f"queue {j + 1}": tl.Action([tl.Event(arrival, tuple(unit[j]))], allowed=jobs[j] < n - 1)
        for j in range(len(box))
    }
    return tl.DecisionProcess(
        box,
        [tl.Event(rate, tuple(-unit[j])) for j, rate in enumerate(rates)],
        reward=holding(n, *[1] * len(box)),
        decisions={"route": queues | {"reject": tl.Action(reward=-200 * arrival)}},
    )


def two_way(n: int, arrival: float = 0.08) -> tl.DecisionProcess:
    """Two flows cross two servers in opposite orders: from queue 1 to 2, and from queue 3 to 4."""
    left = {
        "1": tl.Action([tl.Event(0.12, (-1, 1, 0, 0))]),
        "4": tl.Action([tl.Event(0.28, (0, 0, 0, -1))]),
    }
    right = {
        "2": tl.Action([tl.Event(0.12, (0, -1, 0, 0))]),
        "3": tl.Action([tl.Event(0.28, (0, 0, -1, 1))]),
    }
    return tl.DecisionProcess(
        (n, n, n, n),
        [tl.Event(arrival, (1, 0, 0, 0)), tl.Event(arrival, (0, 0, 1, 0))],
        reward=holding(n, 1, 1, 1, 1),
        decisions={"left": left, "right": right},
    )


def priced_network(n: int, menu: Iterable[float], back: float = 0.2) -> tl.DecisionProcess:
    """Three stations in series, with priced entries at the first two.

    The share `back` of the last station's jobs returns to the first.
    """
    menu = list(menu)
    services = [
        tl.Event(8, (-1, 1, 0)),
        tl.Event(10, (0, -1, 1)),
        tl.Event(9 * (1 - back), (0, 0, -1)),
        tl.Event(9 * back, (1, 0, -1)),
    ]
    return tl.DecisionProcess(
        (n, n, n),
        services,
        decisions={"front": prices(14, (1, 0, 0), menu), "side": prices(7, (0, 1, 0), menu)},
    )


def make_to_stock(n: int, batch: int) -> tl.DecisionProcess:
    """One machine makes either of two products in batches, and demand that finds no stock is lost."""
    machine = {
        "a": tl.Action([tl.Event(2.2 / batch, (batch, 0))]),
        "b": tl.Action([tl.Event(2.5 / batch, (0, batch))]),
        "idle": tl.Action(),
    }
    return tl.DecisionProcess(
        (n, n),
        [tl.Event(1, (-1, 0), reward=40), tl.Event(1.1, (0, -1), reward=25)],
        reward=holding(n, 0.01, 0.01),
        decisions={"machine": machine},
    )


def setups(n: int, first: float = 0.35, second: float = 0.5, change: float = 0.2) -> tl.DecisionProcess:
    """One server takes time to change between two queues. The first axis says where the server is."""
    serve = tl.Action([tl.Event(1, (0, -1, 0), {0: [1, 0]}), tl.Event(1.3, (0, 0, -1), {0: [0, 1]})])
    move = tl.Action([tl.Event(change, (1, 0, 0)), tl.Event(change, (-1, 0, 0))], reward=-1)
    return tl.DecisionProcess(
        (2, n, n),
        [tl.Event(first, (0, 1, 0)), tl.Event(second, (0, 0, 1))],
        reward=holding(n, 2, 1, first_axis=1),
        decisions={"server": {"serve": serve, "change": move}},
    )


def clearance(stock: int) -> tl.DecisionProcess:
    """A stock is sold off at any of 401 prices. The state counts what has been sold."""
    return tl.DecisionProcess((stock + 1,), decisions={"price": prices(4, (1,), np.linspace(10, 90, 401))})
