"""A user's numbers by state, such as a reward: kept as they were given, and read without their repeats."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tandemlab.chain.arrays import BLOCK_ENTRIES, Floats, Indices, Region, Shape, along, extent
from tandemlab.chain.fields import Field, as_field, region_of
from tandemlab.chain.kept import kept, kept_flags, unrepeated
from tandemlab.errors import InputError

Values: TypeAlias = float | Field | Callable[[Region], Any]
"""A number, an array that is flat or broadcasts to the box, or a function from a region to that part."""
Reward: TypeAlias = Values | Mapping[int, NDArray[Any]]
"""Or by axis a number for each coordinate, which all add up."""


def _field(values: Any, what: str) -> Field:
    try:
        if isinstance(values, str | bytes | None):
            raise TypeError(f"it is {values!r}")
        return as_field(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers, or a function that gives them: {error}") from None


def kept_reward(reward: Any, what: str) -> Reward:
    """Changing an array afterwards does not change what this returns."""
    if isinstance(reward, Mapping):
        tables = {axis: _field(table, f"{what} on axis {axis!r}") for axis, table in reward.items()}
        for axis, table in tables.items():
            if not isinstance(axis, Integral) or not isinstance(table, np.ndarray) or table.ndim != 1:
                raise InputError(f"{what} must go from an axis, counted from 0, to a list of numbers for it")
        return {int(axis): np.asarray(kept(np.array(table), what)) for axis, table in tables.items()}
    if callable(reward):
        return reward  # type: ignore[no-any-return]
    field = reward if isinstance(reward, Real) else _field(reward, what)
    if isinstance(field, Real) or (isinstance(field, np.ndarray) and not field.ndim):
        return float(field)
    return kept(field, what) if isinstance(field, np.ndarray) else field


def kept_condition(condition: Any, what: str) -> Values:
    """Likewise, for what is true in some states."""
    field = condition if callable(condition) else _field(condition, what)
    if not isinstance(field, np.ndarray):
        return field
    return kept_flags(flags_of(field, what))


def flags_of(values: NDArray[Any], what: str) -> NDArray[Any]:
    if values.dtype.kind == "f" and np.isnan(unrepeated(values)).any():
        raise InputError(f"{what} must be true or false in every state, and not NaN or masked")
    return values


def terms_of(reward: Reward, shape: Shape, what: str) -> list[Values]:
    """The values that add up to the reward on this box, which they must fit."""
    if not isinstance(reward, Mapping):
        check_fit(reward, shape, what)
        return [] if isinstance(reward, float) and reward == 0 else [reward]
    for axis, table in reward.items():
        if not 0 <= axis < len(shape):
            raise InputError(f"{what} names axis {axis}; axes are 0 to {len(shape) - 1}")
        if len(table) != shape[axis]:
            raise InputError(f"{what} needs {shape[axis]} numbers for axis {axis}, not {len(table)}")
    return [along(axis, table, len(shape)) for axis, table in reward.items()]


def check_fit(values: Values, shape: Shape, what: str) -> None:
    """A function is checked only when it is read."""
    if not callable(values) and not isinstance(values, float):
        read(values, shape, tuple(slice(0, 0) for _ in shape), what)


def read(values: Values, shape: Shape, region: Region, what: str = "the values") -> Floats:
    """The values in a region, shaped to broadcast over it. It may be a read-only view."""
    try:
        return unrepeated(region_of(values, shape, region, dtype=None))
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers that broadcast to the box {shape}: {error}") from error


def slabs(shape: Shape) -> Iterator[Region]:
    """Regions of moderate size that cover the box in C order."""
    axis = next(k for k in range(len(shape)) if math.prod(shape[k + 1 :]) <= BLOCK_ENTRIES)
    planes = BLOCK_ENTRIES // math.prod(shape[axis + 1 :])
    for corner in np.ndindex(shape[:axis]):
        for first in range(0, shape[axis], planes):
            run = slice(first, min(first + planes, shape[axis]))
            yield (*(slice(k, k + 1) for k in corner), run, *(slice(0, n) for n in shape[axis + 1 :]))


def sampled(values: Values, shape: Shape, places: list[Indices]) -> Values:
    """The values on the smaller box whose axes have only these rising coordinates."""
    if isinstance(values, float):
        return values

    def at(chosen: list[Indices]) -> Floats:
        hull = tuple(slice(int(on[0]), int(on[-1]) + 1) for on in chosen)
        axis = next((k for k, on in enumerate(chosen) if len(on) > 1), None)
        if (
            axis is not None
            and math.prod(extent(hull)) > BLOCK_ENTRIES
            and not isinstance(values, np.ndarray)
        ):
            # All of the hull would be made dense, and it may be far larger than one rank's memory.
            return joined(chosen, axis)
        part = read(values, shape, hull)
        return part[np.ix_(*(on - on[0] if n > 1 else [0] for on, n in zip(chosen, part.shape, strict=True)))]

    def joined(chosen: list[Indices], axis: int) -> Floats:
        halves = np.array_split(chosen[axis], 2)
        parts = [at([*chosen[:axis], half, *chosen[axis + 1 :]]) for half in halves]
        if parts[0].shape[axis] == 1 < len(halves[0]) and np.array_equal(parts[0], parts[1]):
            return parts[0]
        common = np.maximum(parts[0].shape, parts[1].shape).tolist()
        shapes = [(*common[:axis], len(half), *common[axis + 1 :]) for half in halves]
        return np.concatenate(list(map(np.broadcast_to, parts, shapes)), axis)

    return lambda region: at([on[part] for on, part in zip(places, region, strict=True)])
