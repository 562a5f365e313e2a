"""Events on a box: the terms of a Kronecker-structured generator."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tandemlab.chain.arrays import Floats, Indices, Reals, Region, Shape, along, extent, whole
from tandemlab.chain.fields import Field, SparseField, as_field, is_flat, region_of
from tandemlab.chain.kept import SharedArray, kept, unrepeated
from tandemlab.chain.masks import masked_as_nan
from tandemlab.chain.values import Reward, Values, kept_reward, read, terms_of
from tandemlab.errors import InputError
from tandemlab.frozen import frozen


def _check_rates(array: Reals, what: str) -> None:
    if array.size and not (array.min() >= 0 and array.max() < np.inf):
        raise InputError(f"{what} must be finite and at least 0, with no entry masked")


def _factors(values: Any, what: str) -> Floats:
    try:
        array = np.array(masked_as_nan(values), dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers, not {values!r}") from None
    _check_rates(array, what)
    array.flags.writeable = False
    return array


def _diagonal(values: Any) -> Field:
    try:
        field = as_field(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"an event's diagonal must be numbers: {error}") from None
    rates = np.append(field.entries, field.fill) if isinstance(field, SparseField) else np.asarray(field)
    _check_rates(rates, "an event's diagonal")
    return field


def _is_whole(step: Any) -> bool:
    return isinstance(step, (int, Integral, np.bool_)) or (
        isinstance(step, Real) and float(step).is_integer()
    )


@frozen
class RateFunction:
    """A diagonal with so few distinct rows that the kernels need no stored rate for each state.

    Both functions take a coordinate array for each axis, shaped to broadcast.
    """

    rates: Callable[[Sequence[Indices]], Floats]
    summary: Callable[[Sequence[Indices], int], Sequence[Any]]
    """Small whole numbers that hold all that the rates depend on of the axes from a given one on."""
    main_axes: Shape
    """The axes that matter most. With all others at 0, the rates are about what they usually are."""

    def __call__(self, region: Region) -> Floats:
        return self.rates(np.ix_(*(np.arange(part.start, part.stop) for part in region)))


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Event:
    """A move from s to s + shift, at rate × Π factors[axis][s[axis]], wherever s + shift is in the box.

    Changing an array afterwards does not change the event.

    Parameters
    ----------
    rate
        Moves per unit of time, 0 or more.
    shift
        A whole number on each axis, not all 0.
    factors
        By axis, counted from 0: a factor of 0 or more for each value on that axis. Other axes have 1.
    diagonal
        Multiplies the rate state by state: a dense or sparse array, flat or with the box's shape, or a
        function that returns the part of it in a tuple of slices.
    reward
        Earned each time the event fires: a number, or by the state that it leaves, in any form that
        `DecisionProcess` takes a reward.

    >>> Event(2.0, (-1, 1), factors={0: [0, 1, 2, 2]})
    Event(2.0, (-1, 1), factors on axes [0])
    """

    rate: float
    shift: Shape
    factors: Mapping[int, Floats]
    diagonal: NDArray[Any] | SparseField | Callable[[Region], Floats] | None
    reward: Reward = 0.0

    def __init__(
        self,
        rate: float,
        shift: Sequence[int],
        factors: Mapping[int, ArrayLike] | None = None,
        *,
        diagonal: ArrayLike | Callable[[Region], Floats] | None = None,
        reward: ArrayLike | Reward = 0,
    ) -> None:
        if isinstance(rate, bool) or not isinstance(rate, Real) or not 0 <= float(rate) < math.inf:
            raise InputError(f"an event's rate must be a finite number of at least 0, not {rate!r}")
        if np.ndim(shift) != 1 or not all(map(_is_whole, shift)) or not any(shift):
            raise InputError(
                f"an event's shift must be a whole number on each axis, and not all 0, not {shift!r}"
            )
        tables = {}
        for axis, table in (factors or {}).items():
            if not isinstance(axis, Integral) or not 0 <= axis < len(shift):
                raise InputError(f"an event has a factor for axis {axis!r}; axes are 0 to {len(shift) - 1}")
            tables[int(axis)] = _factors(table, f"the factors for axis {axis}")
        field = diagonal if diagonal is None or callable(diagonal) else _diagonal(diagonal)
        if isinstance(field, np.ndarray):
            field = kept(field, "an event's diagonal")
        object.__setattr__(self, "rate", float(rate))
        object.__setattr__(self, "shift", tuple(int(step) for step in shift))
        object.__setattr__(self, "factors", tables)
        object.__setattr__(self, "reward", kept_reward(reward, "an event's reward"))
        if isinstance(self.reward, float) and not math.isfinite(self.reward):
            raise InputError(f"an event's reward must be finite, not {reward!r}")
        if isinstance(field, SharedArray):
            object.__setattr__(self, "_shared", field)
        object.__setattr__(self, "diagonal", field.values if isinstance(field, SharedArray) else field)

    @property
    def _checked_diagonal(self) -> Any:
        """The diagonal, which refuses to be read if it is the caller's array and has changed."""
        return vars(self).get("_shared", self.diagonal)

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name != "_shared"}
        return state | {"diagonal": self._checked_diagonal}

    def __repr__(self) -> str:
        factors = f", factors on axes {sorted(self.factors)}" if self.factors else ""
        diagonal = ", with a diagonal" * (self.diagonal is not None)
        reward = f", reward={self.reward}" if isinstance(self.reward, float) else ", with rewards by state"
        return f"Event({self.rate}, {self.shift}{factors}{diagonal}{reward * earns(self)})"


def at_rate(event: Event, rate: float) -> Event:
    """The same move at another rate, and without a reward. Nothing is copied."""
    other = Event.__new__(Event)
    vars(other).update(vars(event), rate=rate, reward=0.0)
    return other


def earns(event: Event) -> bool:
    return not isinstance(event.reward, float) or event.reward != 0


def check_event(event: Event, shape: Shape) -> None:
    """Refuse an event that was written for another box."""
    if not isinstance(event, Event):
        raise InputError(f"events must be Event objects, not {event!r}")
    if len(event.shift) != len(shape):
        raise InputError(f"{event!r} has {len(event.shift)} axes, but the box {shape} has {len(shape)}")
    for axis, table in event.factors.items():
        if table.shape != (shape[axis],):
            raise InputError(f"{event!r} needs {shape[axis]} factors for axis {axis}, not {table.size}")
    field = event.diagonal
    if field is not None and not callable(field) and field.shape != shape and not is_flat(field, shape):
        raise InputError(f"{event!r} needs a diagonal that is flat or of shape {shape}, not {field.shape}")
    terms_of(event.reward, shape, f"the reward of {event!r}")


def firing(events: Sequence[Event], shape: Shape) -> list[Event]:
    """The events whose rate is above 0, and whose steps are shorter than their axes."""
    return [
        event
        for event in events
        if event.rate > 0 and all(abs(step) < n for step, n in zip(event.shift, shape, strict=True))
    ]


def is_stored_by_state(event: Event) -> bool:
    """Whether a solve keeps its rate in every state."""
    return event.diagonal is not None and not isinstance(event.diagonal, RateFunction)


def involves(event: Event, axis: int) -> bool:
    return event.shift[axis] != 0 or axis in event.factors


def axis_factor(event: Event, axis: int, length: int, at: Indices) -> Floats:
    """The event's Kronecker factor at these coordinates: zero where it starts or ends outside the box."""
    lands = at + event.shift[axis]
    allowed = (at >= 0) & (at < length) & (lands >= 0) & (lands < length)
    if axis not in event.factors:
        return allowed.astype(float)
    return np.where(allowed, event.factors[axis].take(at, mode="clip"), 0.0)


def diagonal_in(event: Event, shape: Shape, region: Region) -> Floats:
    assert event.diagonal is not None
    if not callable(event.diagonal):
        return region_of(event._checked_diagonal, shape, region)
    part = _diagonal(event.diagonal(region))
    try:
        return region_of(part, extent(region), whole(extent(region)))
    except ValueError as error:
        raise InputError(f"an event's diagonal must return the region that it is given: {error}") from None


def kronecker_rates(event: Event, shape: Shape, region: Region) -> Floats:
    """The event's rate without its diagonal, shaped to broadcast over the region."""
    rates = np.full([1] * len(shape), event.rate)
    for axis, part in enumerate(region):
        if involves(event, axis):
            factor = axis_factor(event, axis, shape[axis], np.arange(part.start, part.stop))
            rates = rates * along(axis, factor, len(shape))
    return rates


def rates_in(event: Event, shape: Shape, region: Region) -> Floats:
    """The event's whole rate, shaped to broadcast over the region."""
    rates = kronecker_rates(event, shape, region)
    return rates if event.diagonal is None else rates * unrepeated(diagonal_in(event, shape, region))


def earnings(event: Event, shape: Shape) -> Values:
    """What the event's reward comes to per unit of time. Where it never fires, that reward is not read."""
    what = f"the reward of {event!r}"

    def in_region(region: Region) -> Floats:
        rates = rates_in(event, shape, region)
        terms = (read(term, shape, region, what) for term in terms_of(event.reward, shape, what))
        return np.where(rates > 0, sum(terms, np.zeros(1)), 0.0) * rates

    return in_region
