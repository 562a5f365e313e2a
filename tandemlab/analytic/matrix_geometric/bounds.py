"""What can be proved about a line without solving it: Suk and Wang's M/Hypo/1 bound, and its relatives.

Let one customer at a time pass through the whole line. That M/Hypo/1 queue admits no more than the line
does, so its blocking probability b bounds the line's, and the gain is at least the revenue times 1 − b.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tandemlab.analytic.matrix_geometric.phase_type import PhaseTypeQueue
from tandemlab.analytic.one_station.birth_death import balks, has_costs
from tandemlab.analytic.one_station.elasticity import (
    critical_load,
    has_increasing_elasticity,
    price_lower_bound,
)
from tandemlab.analytic.stability import is_critical, is_stable
from tandemlab.chain.arrays import Floats
from tandemlab.demand.response import listed_prices, simple_price
from tandemlab.errors import InputError
from tandemlab.inputs.values import number
from tandemlab.lines.size import has_closed_form
from tandemlab.model.line import Line, Station
from tandemlab.model.prices import quoted_prices, with_customers
from tandemlab.model.queues import DiscreteTimeQueue, Model, ObservableQueue

# A price whose revenue is this close to the most is as good as the simple price.
_SAME_REVENUE = 1e-14
# The work grows with the cube of the phases.
_MOST_PHASES = 512


@dataclass(frozen=True, repr=False)
class Bounds:
    """Bounds at `price`. A value that does not exist is None, and `notes` says why.

    Prices are floats, or tuples with several classes. The last three values are for one station only.
    """

    price: float | tuple[float, ...]
    upper_bound: float
    load: float | None = None
    blocking_bound: float | None = None
    gain_lower_bound: float | None = None
    decay_rate: float | None = None
    buffer_for_gap: int | None = None
    price_lower_bound: float | tuple[float, ...] | None = None
    offered_load: float | None = None
    critical_load: float | None = None
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain values."""
        return {key: list(value) if isinstance(value, tuple) else value for key, value in vars(self).items()}

    def __repr__(self) -> str:
        shown = ("price", "upper_bound", "blocking_bound", "gain_lower_bound", "buffer_for_gap")
        pairs = (f"{key}={value!r}" for key in shown if (value := getattr(self, key)) is not None)
        return f"Bounds({', '.join(pairs)})"


def bounds(line: Model, price: ArrayLike | None = None, *, gap: float | None = None) -> Bounds:
    """Bounds on blocking and gain at a static price, for a line of any size.

    Parameters
    ----------
    line
        A `Line` with customers.
    price
        The price, for all classes or one for each. By default the simple one.
    gap
        A share above 0 and below 1. Asks for the least first buffer whose blocking bound is at most this. The
        simple price then earns within that share of the optimum.

    >>> demand = {"arrival_rate": 3.6, "reservation_price": {"distribution": "exponential", "mean": 500}}
    >>> result = bounds(Line(stations=[{"rate": 8, "buffer": 5}] * 2, customers=demand), gap=1e-6)
    >>> result.price, round(result.blocking_bound, 7), result.buffer_for_gap
    (500.0, 0.0002489, 9)
    """
    if isinstance(line, ObservableQueue | DiscreteTimeQueue):
        raise InputError(
            f'kind = "{line.kind}" is solved exactly and has no bounds; `optimize` is the command'
        )
    if not isinstance(line, Line):
        raise InputError(f"bounds needs a Line, not a {type(line).__name__}")
    with_customers(line)
    if gap is not None and not 0 < number("gap", gap, 0) < 1:
        raise InputError(f"gap = {gap!r}: must be above 0 and below 1, such as 1e-6")
    simple = tuple(simple_price(customers) for customers in line.customers)
    prices = simple if price is None else quoted_prices(line, price)
    (rate, revenue), upper = _totals(line, prices), _totals(line, simple)[1]
    notes: list[str] = []
    values = _hypoexponential(line, rate, revenue, gap, notes)
    if values.get("buffer_for_gap") is not None and revenue < upper * (1 - _SAME_REVENUE):
        notes.append(
            "This is not the simple price, so buffer_for_gap limits its blocking only. Its gap to the "
            f"optimum may be larger by the {100 * (1 - revenue / upper):.3g}% of revenue that it gives up."
        )
    if len(line.stations) == 1:
        values |= _one_station(line, simple, notes)
    return Bounds(price=_shown(prices), upper_bound=max(upper, revenue), notes=tuple(notes), **values)


def _shown(prices: Sequence[float]) -> float | tuple[float, ...]:
    return prices[0] if len(prices) == 1 else tuple(prices)


def _totals(line: Line, prices: Sequence[float]) -> tuple[float, float]:
    rates = [float(customers.demand(price)) for customers, price in zip(line.customers, prices, strict=True)]
    return math.fsum(rates), float(np.dot(rates, prices))


def _obstacles(line: Line) -> list[str]:
    """One sentence for each way in which the line moves unlike the theorem's."""
    stations, closed_form = line.stations, has_closed_form(line)
    needs: dict[str, tuple[str, Callable[[Station], bool]]] = {
        "one server at each station": ("several", lambda s: s.servers > 1),
        "constant service rates": ("rate_by_occupancy", lambda s: s.rate is None),
        "exponential service": ("a service_scv other than 1", lambda s: closed_form and not s.exponential),
        "customers who join whenever there is room": ("balking", balks),
        "customers who stay until they are served": ("reneging", lambda s: s.reneging_rate > 0),
    }
    return [
        f"The M/Hypo/1 bound does not apply: it needs {need}, and station {places[0]} has {found}."
        for need, (found, test) in needs.items()
        if (places := [place for place, station in enumerate(stations, 1) if test(station)])
    ]


def _one_at_a_time(stations: Sequence[Station]) -> tuple[Floats, Floats]:
    """The phase-type law of a lone customer's time in the line. A repair is a phase too."""
    moves: list[tuple[int, int, float]] = []
    start = 0
    for station in stations:
        law, step = station.phases, 1 + bool(station.failure_rate)
        end = start + step * len(law.rates)
        for phase, rate, onward in zip(
            range(start, end, step), law.rates, (*law.continue_probabilities, 0), strict=True
        ):
            moves += [(phase, phase + step, rate * onward), (phase, end, rate * (1 - onward))]
            if station.failure_rate:
                moves += [(phase, phase + 1, station.failure_rate), (phase + 1, phase, station.repair_rate)]
        start = end
    generator = np.zeros((start, start + 1))
    for source, target, rate in moves:
        generator[source, target] += rate
        generator[source, source] -= rate
    return np.eye(1, start)[0], generator[:, :start]


def _hypoexponential(
    line: Line, rate: float, revenue: float, gap: float | None, notes: list[str]
) -> dict[str, Any]:
    if obstacles := _obstacles(line):
        notes += obstacles
        return {}
    if (
        phases := sum(len(s.phases.rates) * (1 + bool(s.failure_rate)) for s in line.stations)
    ) > _MOST_PHASES:
        notes.append(
            f"The M/Hypo/1 bound takes up to {_MOST_PHASES} phases in all, and this line has {phases}."
        )
        return {}
    queue = PhaseTypeQueue(rate, *_one_at_a_time(line.stations))
    load, costs = queue.load, any(has_costs(station) for station in line.stations)
    values: dict[str, Any] = {"load": load, "decay_rate": queue.decay_rate}
    if not line.unbounded:
        values["blocking_bound"] = queue.blocking_bound(int(line.stations[0].capacity))
    elif is_stable(load):
        values["blocking_bound"] = 0.0
    if "blocking_bound" not in values:
        notes.append(f"The load is {load:.6g}, so the unbounded queue is unstable at this price.")
    elif not is_stable(load):
        limit = 0 if is_critical(load) else 1 - 1 / load
        notes.append(
            f"The load is {load:.6g}, not below 1, so the bound proves no exponential decay: as the first "
            f"buffer grows it tends to {limit:.6g}. It still holds, but may be far from tight."
        )
    if costs:
        notes.append(
            "The theorem leaves out holding costs. The blocking bound still holds, but it gives no lower "
            "bound on the gain and no buffer that guarantees a gap."
        )
        return values
    if "blocking_bound" in values:
        values["gain_lower_bound"] = revenue * (1 - values["blocking_bound"])
    if gap is not None:
        capacity = queue.least_capacity(gap)
        if capacity is not None:
            values["buffer_for_gap"] = capacity - 1
        elif load > 1 and gap <= 1 - 1 / load:
            notes.append(f"No buffer reaches a gap of {gap:g}: the bound stays above {1 - 1 / load:.6g}.")
        else:
            notes.append(f"No buffer below 4e18 is proved to reach a gap of {gap:g} in double precision.")
    return values


def _one_station(line: Line, simple: Sequence[float], notes: list[str]) -> dict[str, Any]:
    """The results of Ziya, Ayhan and Foley (2006), Propositions 3.1 and 4.2."""
    station, first = line.stations[0], line.customers[0]
    values: dict[str, Any] = {}
    if station.rate is not None:
        values["offered_load"] = sum(customers.arrival_rate for customers in line.customers) / station.rate
    # The proof needs only that a higher price never adds congestion costs. So it extends to several
    # classes, and to a list of prices, where the simple price takes the place of unit elasticity.
    costs = station.holding_cost if isinstance(station.holding_cost, tuple) else ()
    if np.all(np.diff(costs) >= 0) and np.all(np.diff(station.join_probability or ()) <= 0):
        pairs = zip(line.customers, simple, strict=True)
        lowest = [min(price_lower_bound(c), a) if listed_prices(c) is None else a for c, a in pairs]
        values["price_lower_bound"] = _shown(lowest)
    else:
        notes.append(
            "There is no lower bound on the price: a longer queue here can cost less or attract more."
        )
    if _obstacles(line) or not line.plain or has_costs(station) or len(line.customers) > 1:
        notes.append("The critical load is for an M/M/1/m queue with one class and no congestion penalty.")
    elif first.prices is not None or not has_increasing_elasticity(first):
        notes.append("The critical load needs continuous prices and increasing price elasticity.")
    elif (critical := critical_load(first)) == math.inf:
        notes.append("There is no critical load: the price elasticity never reaches 2.")
    else:
        values["critical_load"] = critical
    return values
