"""A decision process in a stored result: its keys in result.json, and its arrays' bytes in process.npy."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from tandemlab.chain.events import Event
from tandemlab.chain.fields import SparseField
from tandemlab.model.process import Action, DecisionProcess
from tandemlab.model.process_keys import Unstored

T = TypeVar("T")


def _places(listed: list[dict[str, Any]]) -> Iterator[tuple[slice, np.dtype[Any]]]:
    """Where each array lies among the bytes, and its type. Each begins at a multiple of 8."""
    start = 0
    for array in listed:
        entry = np.dtype(bool if array["flags"] else "<f8")
        stop = start + entry.itemsize * math.prod(array["shape"])
        yield slice(start, stop), entry
        start = -(-stop // 8) * 8


def packed_arrays(process: DecisionProcess) -> NDArray[np.uint8]:
    arrays, places = process._keys.arrays.distinct, list(_places(process.to_dict()["arrays"]))
    packed = np.zeros(places[-1][0].stop if places else 0, np.uint8)
    for array, (place, entry) in zip(arrays, places, strict=True):
        packed[place].view(entry).reshape(array.shape)[...] = array
    return packed


def stored_process(keys: Mapping[str, Any], packed: NDArray[np.uint8]) -> DecisionProcess:
    """Its arrays are views of `packed`, which may be mapped from a file."""
    listed = zip(keys["arrays"], _places(keys["arrays"]), strict=True)
    arrays = [
        np.asarray(packed)[place].view(entry).reshape(array["shape"]) for array, (place, entry) in listed
    ]

    def values(stored: Any) -> Any:
        if not isinstance(stored, Mapping):
            return None if stored is None else float(stored)
        if "by_axis" in stored:
            return {axis: np.broadcast_to(arrays[k], keys["box"][axis]) for axis, k in stored["by_axis"]}
        if "array" in stored:
            return np.broadcast_to(arrays[stored["array"]], stored["shape"])
        if "sparse" in stored:
            numbers, entries, fill = (arrays[k] for k in stored["sparse"])
            return SparseField(tuple(stored["shape"]), numbers.astype(np.int64), entries, float(fill[0]))
        return Unstored(stored["unstored"])

    def given(part: T, stored: Mapping[str, Any], *names: str) -> T:
        """Past the constructors, which would read and copy every array."""
        vars(part).update({name: values(stored.get(name)) for name in names})
        return part

    def events(stored: Mapping[str, Any]) -> list[Event]:
        return [
            given(Event(each["rate"], each["shift"], values(each.get("factors"))), each, "reward", "diagonal")
            for each in stored["events"]
        ]

    def actions(decision: Mapping[str, Any]) -> dict[Hashable, Action]:
        return _named(
            decision["actions"], lambda each: given(Action(events(each)), each, "reward", "allowed")
        )

    decisions = _named(keys["decisions"], actions)
    return given(DecisionProcess(keys["box"], events(keys), decisions=decisions), keys, "reward")


def _named(entries: list[dict[str, Any]], part: Callable[[dict[str, Any]], T]) -> dict[Hashable, T]:
    """Two names that were stored as the same text are told apart by their places."""
    named: dict[Hashable, T] = {}
    for place, entry in enumerate(entries):
        name = _hashable(entry["name"])
        named[(name, place) if name in named else name] = part(entry)
    return named


def _hashable(name: Any) -> Hashable:
    return tuple(map(_hashable, name)) if isinstance(name, list) else cast(Hashable, name)
