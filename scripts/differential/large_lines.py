"""Random lines that are too large for an independent solve, over the whole range of real lines."""

from __future__ import annotations

import math

import numpy as np

import tandemlab as tl
from differential.draws import Draws
from differential.line_reference import Table

FEWEST_STATES, MOST_STATES = 30_000, 1_000_000
MONEY = 10.0
# A line whose modes alone take more than this share of its states would have next to no buffers.
MOST_MODE_SHARE = 0.1


def _station(draw: Draws, phased: float, failing: float) -> Table:
    """It passes about one customer in a unit of time. `phased` and `failing` are probabilities."""
    servers = draw.one_of(1, 1, 1, 1, 1, 2, 2, 3, draw.whole(4, 8))
    rate = draw.decades(-0.1, draw.one_of(0.1, 0.3, 1)) / servers
    station: Table = {"servers": servers, "rate": rate, "buffer": 0}
    if draw.chance(phased):
        station["service_scv"] = draw.one_of(0.5, 0.25, draw.between(0.1, 1), draw.decades(0, 1.3))
    if draw.chance(failing):
        # A repair lasts from one service to a thousand, and the server is down for up to a third of its work.
        repair = rate * draw.decades(-3, 0)
        station |= {"repair_rate": repair, "failure_rate": repair * draw.decades(-2.5, -0.3)}
    return station


def _customers(draw: Draws) -> Table:
    """At the simple price the load is from 0.05 to 5."""
    law = {"distribution": "exponential", "mean": MONEY}
    group: Table = {"arrival_rate": math.e * draw.decades(-1.3, 0.7), "reservation_price": law}
    if draw.chance(0.7):
        group["prices"] = (MONEY * np.linspace(1, draw.between(1.3, 4), draw.whole(2, 11))).tolist()
    return group


def _states(model: Table) -> float:
    try:
        return tl.plan(tl.Line(**model)).states
    except tl.TooLargeError:
        return math.inf


def _with_buffers(draw: Draws, model: Table, states: float) -> Table:
    """The buffers grow, each at its own pace, until the line has about so many states."""
    paces = draw.rng.dirichlet(np.full(len(model["stations"]), draw.one_of(1, 5, 50)))

    def grown(size: float) -> Table:
        pairs = zip(model["stations"], paces, strict=True)
        return model | {"stations": [station | {"buffer": round(size**pace) - 1} for station, pace in pairs]}

    low, high = 1.0, states**2
    while high > 1.02 * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if _states(grown(middle)) <= states else (low, middle)
    return grown(low)


def large_line(draw: Draws, saturated: bool) -> Table:
    """A model file's table, without customers if `saturated`. Its states are log-uniform."""
    while True:
        states = draw.decades(math.log10(FEWEST_STATES), math.log10(draw.states))
        phased, failing = draw.one_of(0, 0.5, 0.5, 0.9), draw.one_of(0, 0.5, 0.5, 0.9)
        stations = [_station(draw, phased, failing) for _ in range(draw.one_of(1, 2, 2, 2, 3, 3, 4, 5, 6))]
        if draw.chance(0.5):
            cost = MONEY * draw.decades(-4, -1.5)
            stations = [station | {"holding_cost": cost * draw.one_of(0, 1, 1)} for station in stations]
        blocking = draw.one_of("before-service", "after-service")
        model: Table = {"blocking": blocking, "stations": stations}
        if not saturated:
            model["customers"] = [_customers(draw)]
        if _states(model) <= MOST_MODE_SHARE * states:
            model = _with_buffers(draw, model, states)
            if _states(model) >= FEWEST_STATES:
                return model
