"""The two one-station models whose customers weigh their wait, and not only the price."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

from tandemlab.errors import InputError
from tandemlab.inputs.limits import MIN_POSITIVE
from tandemlab.inputs.record import Record
from tandemlab.inputs.values import Number, label, number, positive, real, refuse
from tandemlab.model.line import Line
from tandemlab.model.process import DecisionProcess


@dataclass(frozen=True, init=False, repr=False)
class ObservableQueue(Record):
    """An M/M/1 queue whose customers see its length (Borgs et al.).

    Parameters
    ----------
    arrival_rate
        Potential customers per unit of time.
    service_rate
        Services per unit of time.
    value
        What service is worth to a customer, in money.
    waiting_cost
        What each unit of time spent, waiting or in service, costs a customer.
    name
        A name to show in results.

    >>> ObservableQueue(arrival_rate=1.2, service_rate=1, value=50, waiting_cost=1).to_dict()["kind"]
    'observable'
    """

    kind: ClassVar[str] = "observable"
    arrival_rate: float
    service_rate: float
    value: float
    waiting_cost: float
    name: str | None = None

    def __init__(
        self,
        arrival_rate: Number,
        service_rate: Number,
        value: Number,
        waiting_cost: Number,
        name: str | None = None,
    ) -> None:
        self._set(
            arrival_rate=positive("arrival_rate", arrival_rate),
            service_rate=positive("service_rate", service_rate),
            value=number("value", value, 0),
            waiting_cost=positive("waiting_cost", waiting_cost),
            name=label(name),
        )

    def to_dict(self) -> dict[str, Any]:
        """The keys of the model file."""
        return {"kind": self.kind, **super().to_dict()}


@dataclass(frozen=True, init=False, repr=False)
class DiscreteTimeQueue(Record):
    """Lee's Geo/Geo/1 queue, whose customers do not see its length.

    Parameters
    ----------
    arrival_probability
        The chance that a potential customer comes in a slot.
    service_probability
        The chance that a service ends in a slot.
    reward
        In money: a customer who stays ω slots gets `reward` / ω.
    waiting_cost
        What each slot of the stay costs a customer.
    name
        A name to show in results.

    >>> DiscreteTimeQueue(arrival_probability=0.6, service_probability=0.5, reward=20, waiting_cost=1).reward
    20.0
    """

    kind: ClassVar[str] = "discrete-time"
    arrival_probability: float
    service_probability: float
    reward: float
    waiting_cost: float
    name: str | None = None

    def __init__(
        self,
        arrival_probability: Number,
        service_probability: Number,
        reward: Number,
        waiting_cost: Number,
        name: str | None = None,
    ) -> None:
        self._set(
            arrival_probability=_probability("arrival_probability", arrival_probability),
            service_probability=_probability("service_probability", service_probability),
            reward=number("reward", reward, 0),
            waiting_cost=positive("waiting_cost", waiting_cost),
            name=label(name),
        )

    def to_dict(self) -> dict[str, Any]:
        """The keys of the model file."""
        return {"kind": self.kind, **super().to_dict()}


Queue: TypeAlias = ObservableQueue | DiscreteTimeQueue
Model: TypeAlias = Line | Queue | DecisionProcess


def _probability(key: str, value: object) -> float:
    wanted = "a probability above 0 and at most 1"
    if not MIN_POSITIVE <= (probability := real(key, value, wanted)) <= 1:
        refuse(key, value, f"must be {wanted}")
    return probability


def check_model(model: object, or_process: bool = False) -> None:
    if isinstance(model, DecisionProcess):
        if not or_process:
            raise InputError(
                "this task is for lines; a DecisionProcess goes to optimize, evaluate, plan or export"
            )
    elif not isinstance(model, Line | ObservableQueue | DiscreteTimeQueue):
        raise InputError(
            f"the model must be a Line, {'a DecisionProcess, ' * or_process}an ObservableQueue or a "
            f"DiscreteTimeQueue, not a {type(model).__name__}; tandemlab.load reads one from a file"
        )
