"""A tandem line: stations in series, and the classes of customers who come to the first."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, dataclass, fields, replace
from typing import TYPE_CHECKING, Any, TypeVar

from numpy.typing import ArrayLike

from tandemlab.demand.customers import Customers
from tandemlab.errors import InputError
from tandemlab.inputs.limits import MAX_CLASSES, MAX_STATIONS
from tandemlab.inputs.record import Record
from tandemlab.inputs.values import Number, items, keyword, label, refuse, suggestion, table, within
from tandemlab.lazy import late_bound
from tandemlab.model.paths import with_value
from tandemlab.model.service import LAWS
from tandemlab.model.station import STATION_KEYS, Station

if TYPE_CHECKING:
    from tandemlab.chain.generator import KroneckerGenerator

__all__ = ["Customers", "Line", "Station"]

BLOCKING_RULES = ("before-service", "after-service")

_Part = TypeVar("_Part", Station, Customers)


@dataclass(frozen=True, init=False, repr=False)
class Line(Record):
    """Stations in series, and classes of customers.

    Parameters
    ----------
    stations
        One station, or several in order. Each is a `Station` or a dict of its arguments.
    customers
        One class or several, each a `Customers` or a dict of its arguments. A line without any has a
        throughput but no prices, and its first station's dict needs no `buffer`.
    name
        A name to show in results.
    blocking
        What a server does while the next station is full: "before-service" pauses it, and "after-service"
        lets it finish and then hold its customer.

    >>> trucks = {"arrival_rate": 3.6, "reservation_price": {"distribution": "exponential", "mean": 500}}
    >>> line = Line(stations=[Station(rate=8, buffer=40), {"rate": 8, "buffer": 5}], customers=trucks)
    >>> line.shape, line.states
    ((42, 7), 294)
    """

    stations: tuple[Station, ...]
    customers: tuple[Customers, ...] = ()
    name: str | None = None
    blocking: str = "before-service"

    def __init__(
        self,
        *,
        stations: Iterable[Station | Mapping[str, Any]] | Station | Mapping[str, Any],
        customers: Iterable[Customers | Mapping[str, Any]] | Customers | Mapping[str, Any] | None = None,
        name: str | None = None,
        blocking: str = "before-service",
    ) -> None:
        absent = customers is None or (isinstance(customers, list | tuple) and not customers)
        entries = list(items("stations", stations, MAX_STATIONS, "stations"))
        if absent and isinstance(entries[0], Mapping):
            with within("stations.1."):
                entries[0] = {"buffer": 0} | table(entries[0], STATION_KEYS)
        self._set(stations=_parts(Station, "stations", entries))
        classes = () if absent else items("customers", customers, MAX_CLASSES, "classes")
        self._set(
            customers=_parts(Customers, "customers", classes), name=label(name), blocking=_rule(blocking)
        )
        for place, station in enumerate(self.stations, 1):
            with within(f"stations.{place}."):
                _check_place(station, first=place == 1, alone=len(entries) == 1)
                holds = self.blocking == "after-service" and place < len(entries)
                _check_service(station, alone=len(entries) == 1, holds=holds)

    @property
    def plain(self) -> bool:
        """Whether the occupancies are the whole state: memoryless stations, and no blocking after service."""
        paused = self.blocking == "before-service" or len(self.stations) == 1
        return paused and all(station.memoryless for station in self.stations)

    @property
    def unbounded(self) -> bool:
        """Whether this is one station with an endless waiting room."""
        return self.stations[0].buffer == math.inf

    @property
    def shape(self) -> tuple[int, ...]:
        """The box of occupancies: each station's capacity + 1."""
        if self.unbounded:
            refuse("stations.1.buffer", "inf", "this needs a finite number of states; give a whole number")
        return tuple(int(station.capacity) + 1 for station in self.stations)

    @property
    def states(self) -> int:
        """The exact number of cells in `shape`."""
        return math.prod(self.shape)

    def with_buffer(self, buffer: Number) -> Line:
        """A copy with another buffer at the first station.

        Parameters
        ----------
        buffer
            Its waiting places: 0 or more, or "inf" in a one-station line.
        """
        with within("stations.1."):
            first = replace(self.stations[0], buffer=buffer)  # type: ignore[arg-type]
        return replace(self, stations=(first, *self.stations[1:]))

    def replace(self, changes: Mapping[str, Any]) -> Line:
        """A copy with a new value at each path, in order.

        Parameters
        ----------
        changes
            Values by path. Paths are those of `--set`, such as "stations.*.rate", and count from 1. None
            removes a key.

        >>> Line(stations=[{"rate": 8}, {"rate": 9, "buffer": 2}]).replace({"stations.2.buffer": 9}).shape
        (2, 11)
        """
        if not isinstance(changes, Mapping):
            refuse("changes", changes, 'must be a dict of paths and values, such as {"stations.1.buffer": 9}')
        # Reservation prices stay objects, since not every law can be rebuilt from its table.
        document = self._given() | {"stations": [station._given() for station in self.stations]}
        if self.customers:
            document["customers"] = [customers._given() for customers in self.customers]
        for path, value in changes.items():
            document = with_value(document, path, value)
        return Line(**table(document, [field.name for field in fields(Line)], ["stations"]))

    def generator(
        self, price: ArrayLike | None = None, *, prices: ArrayLike | Callable[..., Any] | None = None
    ) -> KroneckerGenerator:
        """The generator of the chain under either `price` or `prices`.

        Parameters
        ----------
        price
            A static price, for all classes or one for each.
        prices
            An array that broadcasts to (classes, *shape), a result's `policy`, or a function of one array of
            occupancies for each station. A price of inf admits nobody.
        """
        chain: KroneckerGenerator = late_bound("lines.generator", "generator")(self, price, prices)
        return chain

    def __repr__(self) -> str:
        name = "" if self.name is None else f"{self.name!r}, "
        buffers = [str(station.buffer) for station in self.stations]
        shown = ", ".join(buffers if len(buffers) <= 10 else [*buffers[:3], "...", buffers[-1]])
        rule = "" if self.blocking == "before-service" else f", blocking={self.blocking!r}"
        return f"Line({name}stations={len(buffers)}, buffers=[{shown}], classes={len(self.customers)}{rule})"


def _parts(kind: type[_Part], key: str, entries: Iterable[object]) -> tuple[_Part, ...]:
    known = STATION_KEYS if kind is Station else [f.name for f in fields(kind)]
    required = [f.name for f in fields(kind) if f.default is MISSING]
    parts = []
    for place, entry in enumerate(entries, 1):
        if isinstance(entry, Mapping):
            with within(f"{key}.{place}."):
                entry = kind(**table(entry, known, required))
        if not isinstance(entry, kind):
            example = "rate and buffer" if kind is Station else "arrival_rate and reservation_price"
            refuse(f"{key}.{place}", entry, f"must be a table with {example}")
        parts.append(entry)
    return tuple(parts)


def _rule(blocking: object) -> str:
    word = keyword(blocking).replace("_", "") if isinstance(blocking, str) else ""
    for rule in BLOCKING_RULES:
        if word == rule.replace("-", ""):
            return rule
    starts = [rule for rule in BLOCKING_RULES if word and rule.startswith(word)]
    refuse("blocking", blocking, f"unknown rule; {suggestion(starts[0] if starts else word, BLOCKING_RULES)}")


def _check_place(station: Station, *, first: bool, alone: bool) -> None:
    """Refuse the keys that only some stations may have."""
    if station.join_probability is not None and not first:
        refuse(
            "join_probability", station.join_probability, "customers balk at the first station only; move it"
        )
    if station.buffer == math.inf and not alone:
        refuse("buffer", "inf", "only a one-station line may be unbounded; give a whole number")
    if station.reneging_rate and not alone:
        refuse("reneging_rate", station.reneging_rate, "only a one-station line may have reneging; remove it")


def _check_service(station: Station, *, alone: bool, holds: bool) -> None:
    """Refuse what phases, breakdowns or holding a finished customer cannot be combined with."""
    if holds and station.rate is None and station.servers > 1:
        raise InputError(
            "rate_by_occupancy gives the rate of all servers together, so it does not say what is left when "
            "one is blocked after service; give rate, or one server"
        )
    if station.memoryless or (alone and _has_closed_form(station)):
        return
    if station.failure_rate:
        subject = f"failure_rate = {station.failure_rate:g}: a server that breaks down"
    else:
        law = next((key for key in LAWS if getattr(station, key)), f"service_scv = {station.service_scv:g}")
        subject = f"{law}: service that is not exponential"
    if station.rate is None:
        raise InputError(f"{subject} needs a rate for each server; give rate, not rate_by_occupancy")
    if station.reneging_rate:
        raise InputError(
            f"{subject} cannot go with reneging, since the chance of a refund is known only for "
            "exponential, reliable servers; remove one of them"
        )
    if station.buffer == math.inf:
        form = ", or else one server, a single holding_cost and no balking (M/G/1)"
        raise InputError(f"{subject} needs a whole number as buffer{'' if station.failure_rate else form}")
    _ = station.phases  # Refuses an scv that needs too many.


def _has_closed_form(station: Station) -> bool:
    """Whether this is M/G/s/s, whose law depends on the mean service time alone, or M/G/1."""
    if station.rate is None or station.failure_rate:
        return False
    single = station.buffer == math.inf and station.servers == 1 and not station.reneging_rate
    linear = not isinstance(station.holding_cost, tuple) and set(station.join_probability or [1]) == {1}
    return station.buffer == 0 or (single and linear)
