"""A decision process as plain data, and what is asked about it."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from differential.reference import Array, Shape


@dataclass(frozen=True)
class Sliced:
    """A function from a tuple of slices to that part of a table with the box's shape."""

    table: Array

    def __call__(self, region: tuple[slice, ...]) -> Array:
        return self.table[region].copy()


# A number, an array that is flat or broadcasts to the box, a function of slices, or a sum of values by axis.
Field: TypeAlias = float | Array | Sliced | dict[int, Array]


@dataclass(frozen=True)
class Move:
    """The arguments of an `Event`."""

    rate: float
    shift: Shape
    factors: Mapping[int, Array] = field(default_factory=dict)
    diagonal: Array | None = None
    reward: float = 0.0


@dataclass(frozen=True)
class Action:
    moves: Sequence[Move] = ()
    reward: Field = 0.0
    allowed: Field | None = None


@dataclass(frozen=True)
class Process:
    shape: Shape
    moves: Sequence[Move] = ()
    reward: Field = 0.0
    decisions: Mapping[str, Sequence[Action]] = field(default_factory=dict)


@dataclass(frozen=True)
class Request:
    """What the questions about a process choose freely.

    `actions` is the policy to evaluate, and `as_function` names the decisions that are given as functions
    of the coordinates. `moment` lies within the horizon, and `times` are those of the transient laws.
    """

    start: Shape
    discount: float
    horizon: float
    moment: float
    times: Sequence[float]
    actions: Mapping[str, int | Array]
    as_function: Sequence[str] = ()
    default_start: bool = False
    tol: float | None = None


def spread(values: Field, shape: Shape) -> Array:
    """The values in every state, in the box's shape."""
    if isinstance(values, Sliced):
        return values.table
    if isinstance(values, dict):
        at = np.indices(shape)
        return sum((table[at[axis]] for axis, table in values.items()), np.zeros(shape))
    flat = np.shape(values) == (np.prod(shape),)
    return np.reshape(values, shape) if flat else np.broadcast_to(values, shape)


def offered(action: Action, shape: Shape) -> Array:
    """Marks of the states in which an action is allowed."""
    return spread(True if action.allowed is None else action.allowed, shape).astype(bool)


def described(data: Any) -> Any:
    """Any of these records as JSON values."""
    if dataclasses.is_dataclass(data):
        return described(vars(data))
    if isinstance(data, Mapping):
        return {str(key): described(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [described(value) for value in data]
    return data.tolist() if isinstance(data, np.ndarray | np.generic) else data
