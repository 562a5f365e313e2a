"""One station of a line: its servers, its waiting room, and what congestion there costs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import InitVar, dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tandemlab.cached import cached_property
from tandemlab.chain.arrays import Floats
from tandemlab.errors import InputError
from tandemlab.inputs.limits import MIN_POSITIVE
from tandemlab.inputs.record import Record, read_only
from tandemlab.inputs.values import (
    Number,
    Numbers,
    check_unmasked,
    count,
    is_list,
    label,
    number,
    numbers,
    real,
    refuse,
)
from tandemlab.model.service import INVERSES, LAWS, Coxian, breakdowns, phase_count, respelt, service

_ITSELF = property(lambda self: self)


@dataclass(frozen=True, init=False, repr=False, kw_only=True)
class Station(Record):
    """Identical servers, and the waiting places in front of them.

    Give one of `rate`, `mean_service_time`, `service_times`, `service_phases` and `rate_by_occupancy`.
    Whichever were given, the attributes `rate`, `service_scv`, `failure_rate` and `repair_rate` hold; `rate`
    is None only with `rate_by_occupancy`. An occupancy counts those waiting and those in service. In a list
    by occupancy, the last value repeats.

    Parameters
    ----------
    rate
        Services per unit of time, by one server.
    buffer
        Waiting places: 0 or more, or in a one-station line "inf" or `math.inf`.
    servers
        The number of servers. The station holds buffer + servers customers.
    name
        A name to show in results, and to use in paths.
    holding_cost
        The cost per customer and unit of time; or a list of total cost rates at occupancy 0, 1, ..
    join_probability
        First station only: the chance that a customer who would pay does not balk, at occupancy 0, 1, .. By
        default 1.
    rate_by_occupancy
        Total service rates at occupancy 1, 2, .. With these, `servers` only adds to the capacity.
    reneging_rate
        One-station lines only: the rate at which each waiting customer leaves, with a refund.
    service_scv
        With `rate` or `mean_service_time`: a service time's variance over its squared mean. By default 1,
        which is exponential.
    mean_service_time
        The inverse of `rate`.
    service_phases
        A Coxian law, such as {"rates": [12, 3], "continue_probabilities": [0.3]}.
    service_times
        Two or more observed durations. Only their mean and scv are used.
    failure_rate
        Failures per unit of one server's working time. By default servers never fail.
    repair_rate
        Repairs per unit of time, for each server that is down. Needed if servers fail.
    mean_time_to_failure, mean_time_to_repair
        In place of `failure_rate` and `repair_rate`, their inverses.
    _original
        Private: `dataclasses.replace` passes it.

    >>> gate = Station(rate=8, buffer=3, servers=2)
    >>> gate.capacity, gate.service_rates([0, 1, 5]).tolist()
    (5, [0.0, 8.0, 16.0])
    >>> Station(mean_service_time=0.5, service_scv=0.5, buffer=0).phases
    Coxian(rates=(4.0, 4.0), continue_probabilities=(1.0,))
    """

    rate: float | None = None
    buffer: int | float
    servers: int = 1
    name: str | None = None
    holding_cost: float | tuple[float, ...] = 0.0
    join_probability: tuple[float, ...] | None = None
    rate_by_occupancy: tuple[float, ...] | None = None
    reneging_rate: float = 0.0
    service_scv: float = 1.0
    service_phases: Coxian | None = None
    service_times: tuple[float, ...] | None = None
    failure_rate: float = 0.0
    repair_rate: float = 0.0
    # `dataclasses.replace` passes this on with the fields, which tells its changes from what it copied.
    _original: InitVar[Any] = _ITSELF

    def __init__(
        self,
        *,
        rate: Number | None = None,
        buffer: Number,
        servers: Number = 1,
        name: str | None = None,
        holding_cost: Numbers = 0,
        join_probability: Numbers | None = None,
        rate_by_occupancy: Numbers | None = None,
        reneging_rate: Number = 0,
        service_scv: Number | None = None,
        mean_service_time: Number | None = None,
        service_phases: Coxian | Mapping[str, Any] | None = None,
        service_times: Numbers | None = None,
        failure_rate: Number | None = None,
        repair_rate: Number | None = None,
        mean_time_to_failure: Number | None = None,
        mean_time_to_repair: Number | None = None,
        _original: Station | None = None,
    ) -> None:
        given: dict[str, Any] = {
            "rate": rate,
            "mean_service_time": mean_service_time,
            "service_scv": service_scv,
            "service_phases": service_phases,
            "service_times": service_times,
            "failure_rate": failure_rate,
            "repair_rate": repair_rate,
            "mean_time_to_failure": mean_time_to_failure,
            "mean_time_to_repair": mean_time_to_repair,
        }
        if _original is not None:
            given = _original._changed(given)
        given["rate_by_occupancy"] = rate_by_occupancy
        given = {key: value for key, value in given.items() if value is not None}
        self._set(**service(given), **breakdowns(given))
        unbounded = real("buffer", buffer, 'a whole number, 0 or more, or "inf"') == math.inf
        if join_probability is not None:
            join_probability = numbers("join_probability", join_probability, 0, 1)
        if rate_by_occupancy is not None:
            rate_by_occupancy = numbers("rate_by_occupancy", rate_by_occupancy, MIN_POSITIVE)
        self._set(
            buffer=math.inf if unbounded else count("buffer", buffer, 0, otherwise=', or "inf"'),
            servers=count("servers", servers, 1),
            name=label(name),
            holding_cost=(numbers if is_list(holding_cost) else number)("holding_cost", holding_cost, 0),
            join_probability=join_probability,
            rate_by_occupancy=rate_by_occupancy,
            reneging_rate=number("reneging_rate", reneging_rate, 0),
        )
        # If later arrivals changed the service rate, the chance of a refund would depend on the prices.
        if self.reneging_rate and self.rate is None:
            refuse(
                "reneging_rate", reneging_rate, "needs identical servers; give rate, not rate_by_occupancy"
            )

    @property
    def capacity(self) -> int | float:
        """The most customers that the station holds: buffer + servers, or `math.inf`."""
        return self.buffer + self.servers

    @cached_property
    def phases(self) -> Coxian:
        """The law of one service time: `service_phases`, or else the fit to `rate` and `service_scv`.

        With `rate_by_occupancy` it is one phase, at the rate of occupancy 1.
        """
        if self.service_phases is not None:
            return self.service_phases
        try:
            return Coxian.fit(self.rate or float(self.service_rates(1)), self.service_scv)
        except InputError as error:
            if self.service_times is None:
                raise
            problem = str(error).partition(": ")[2]
            raise InputError(
                f"service_times have an scv of {self.service_scv:.3g}: {problem}, so give their mean as "
                "mean_service_time, with that service_scv"
            ) from None

    @property
    def exponential(self) -> bool:
        """Whether a service time has one phase."""
        return (len(self.service_phases.rates) if self.service_phases else phase_count(self.service_scv)) == 1

    @property
    def memoryless(self) -> bool:
        """Whether the occupancy tells all about the station: one phase, and no breakdowns."""
        return self.exponential and not self.failure_rate

    def service_rates(self, occupancy: ArrayLike) -> Floats:
        """The total service rate, while the next station has room.

        Parameters
        ----------
        occupancy
            The customers at the station: a whole number, or an array of them that gives the result's shape.
        """
        if self.rate is None:
            return self._look_up("rate_by_occupancy", occupancy)
        return _floats(self.rate * np.minimum(_occupancies(occupancy), self.servers))

    def reneging_rates(self, occupancy: ArrayLike) -> Floats:
        """The total rate at which waiting customers give up: θ (n − c)⁺.

        Parameters
        ----------
        occupancy
            The customers at the station: a whole number, or an array of them that gives the result's shape.
        """
        return _floats(self.reneging_rate * np.maximum(_occupancies(occupancy) - self.servers, 0))

    def holding_costs(self, occupancy: ArrayLike) -> Floats:
        """The total holding cost per unit of time.

        Parameters
        ----------
        occupancy
            The customers at the station: a whole number, or an array of them that gives the result's shape.
        """
        if isinstance(self.holding_cost, tuple):
            return self._look_up("holding_cost", occupancy)
        return _floats(self.holding_cost * _occupancies(occupancy))

    def join_probabilities(self, occupancy: ArrayLike) -> Floats:
        """The probability that a customer who would pay does not balk. The capacity is not considered.

        Parameters
        ----------
        occupancy
            The customers that an arrival finds: a whole number, or an array that gives the result's shape.
        """
        return self._look_up("join_probability", occupancy)

    def stay_probabilities(self, occupancy: ArrayLike) -> Floats:
        """The probability that a customer who enters is served, not refunded: cμ / (cμ + (n − c + 1)⁺ θ).

        Parameters
        ----------
        occupancy
            The customers that an arrival finds: a whole number, or an array that gives the result's shape.
        """
        full_rate = self.service_rates(self.servers)
        return _floats(full_rate / (full_rate + self.reneging_rates(_occupancies(occupancy) + 1)))

    def _given(self) -> dict[str, Any]:
        given = super()._given()
        if unused := self.__dict__.get("_unused_repair_rate"):
            given |= {"failure_rate": 0.0, "repair_rate": unused}
        derived = ("rate", "service_scv") if any(law in given for law in LAWS) else ()
        return {key: value for key, value in given.items() if key not in derived}

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_unused_repair_rate": self.__dict__.get("_unused_repair_rate")}

    def _changed(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """This station's keys among `arguments`, after setting those that are not its own values."""
        result = {key: value for key, value in self._given().items() if key in arguments}
        changes = {key: value for key, value in arguments.items() if value is not getattr(self, key, None)}
        new = {key: value for key, value in changes.items() if value is not None}
        if new.keys() & {"rate", "mean_service_time", *LAWS}:
            service(new)  # Refuses changes that contradict each other.
        # Removals come first, so that they do not undo a value under the other spelling.
        for key, value in sorted(changes.items(), key=lambda change: change[1] is not None):
            result = respelt(result, key, value) if value is not None or key not in LAWS else result
        for law in LAWS:
            if law in changes and changes[law] is None and law in result:
                del result[law]
                result = {"rate": self.rate, "service_scv": self.service_scv} | result
        return result

    @cached_property
    def _lists(self) -> dict[str, Floats]:
        return {
            "rate_by_occupancy": read_only((0.0, *(self.rate_by_occupancy or ()))),
            "holding_cost": read_only(self.holding_cost),
            "join_probability": read_only(self.join_probability or (1.0,)),
        }

    def _look_up(self, key: str, occupancy: ArrayLike) -> Floats:
        check_unmasked("occupancy", occupancy)
        return _floats(self._lists[key].take(np.asarray(occupancy, dtype=np.intp), mode="clip"))


# The keys of a station's table.
STATION_KEYS = (*(field.name for field in fields(Station)), *INVERSES)


def _occupancies(values: ArrayLike) -> Floats:
    check_unmasked("occupancy", values)
    return _floats(values)


def _floats(values: Any) -> Floats:
    return np.asarray(values, dtype=np.float64)
