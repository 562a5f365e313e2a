"""A decision process as JSON values and a list of arrays. `storage/processes.py` reads it back."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Mapping
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from tandemlab.chain.arrays import Region, Shape, blocks
from tandemlab.chain.events import Event
from tandemlab.chain.fields import SparseField
from tandemlab.chain.kept import unrepeated
from tandemlab.chain.values import Reward, read, slabs
from tandemlab.errors import InputError


class Unstored:
    """Stands for a function or a mapped array, of which a folder has only the `digest`."""

    def __init__(self, digest: str) -> None:
        self.digest = digest

    def __call__(self, region: Region) -> NoReturn:
        raise InputError(
            "this stored process had a function, or a large read-only array, which a folder does not hold; "
            "to solve it again, build the process in Python"
        )


class Arrays:
    """Numbers the distinct arrays, and tells them by their contents."""

    def __init__(self) -> None:
        self.distinct: list[NDArray[Any]] = []
        self.digests: list[str] = []
        self._by_digest: dict[str, int] = {}
        self._by_address: dict[tuple[Any, ...], int] = {}
        self._seen: list[NDArray[Any]] = []

    def number(self, given: NDArray[Any]) -> int:
        array = unrepeated(given)
        address = array.ctypes.data, array.shape, array.strides, array.dtype
        if address not in self._by_address:
            self._seen.append(array)  # keeps its address from being used again
            digest = _digest((array.shape, array.dtype == bool), blocks(np.atleast_1d(array)))
            if digest not in self._by_digest:
                self._by_digest[digest] = len(self.distinct)
                self.distinct.append(array)
                self.digests.append(digest)
            self._by_address[address] = self._by_digest[digest]
        return self._by_address[address]


def _digest(heading: object, parts: Any) -> str:
    """Without a heading that says how the parts fit together, each counts with its shape."""
    import hashlib  # slow to load, and lines never need it

    digest = hashlib.sha256(repr(heading).encode())
    for part in parts:
        digest.update(repr(part.shape).encode() * (heading is None))
        digest.update(np.ascontiguousarray(part, "<f8").data)
    return digest.hexdigest()[:32]


class ProcessKeys:
    """It takes a `DecisionProcess`, and reads each of its functions once."""

    def __init__(self, process: Any) -> None:
        self._shape: Shape = process.box
        self.arrays, self._digests = Arrays(), dict[int, str]()
        self._keys = {
            "kind": process.kind,
            "box": list(process.box),
            "events": list(map(self._event, process.events)),
            "reward": self._values(process.reward),
            "decisions": [
                {"name": _name(name), "actions": [self._action(*action) for action in actions.items()]}
                for name, actions in process.decisions.items()
            ],
        }
        self._keys["arrays"] = [
            {"shape": list(array.shape), "flags": bool(array.dtype == bool), "digest": digest}
            for array, digest in zip(self.arrays.distinct, self.arrays.digests, strict=True)
        ]

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._keys)

    def _action(self, name: Hashable, action: Any) -> dict[str, Any]:
        keys = {"name": _name(name), "events": list(map(self._event, action.events))}
        keys["reward"] = self._values(action.reward)
        return keys if action.allowed is None else keys | {"allowed": self._values(action.allowed)}

    def _event(self, event: Event) -> dict[str, Any]:
        keys = {"rate": event.rate, "shift": list(event.shift), "reward": self._values(event.reward)}
        keys |= {"factors": self._values(event.factors)} if event.factors else {}
        return keys if event.diagonal is None else keys | {"diagonal": self._values(event._checked_diagonal)}

    def _values(self, values: Reward) -> Any:
        if isinstance(values, float):
            return values if math.isfinite(values) else str(values)
        if isinstance(values, Mapping):
            return {"by_axis": [[axis, self.arrays.number(table)] for axis, table in sorted(values.items())]}
        if isinstance(values, np.ndarray):
            return {"array": self.arrays.number(values), "shape": list(values.shape)}
        if isinstance(values, SparseField):
            parts = values.numbers, values.entries, np.array([values.fill])
            return {"sparse": list(map(self.arrays.number, parts)), "shape": list(values.shape)}
        if id(values) not in self._digests:
            regions = (read(values, self._shape, slab) for slab in slabs(self._shape))
            self._digests[id(values)] = (
                values.digest if isinstance(values, Unstored) else _digest(None, regions)
            )
        return {"unstored": self._digests[id(values)]}


def _name(name: Hashable) -> Any:
    """A tuple becomes a list, and what JSON has no form for becomes its text."""
    if isinstance(name, tuple):
        return list(map(_name, name))
    if isinstance(name, Integral):
        return int(name)
    return float(name) if isinstance(name, Real) and math.isfinite(name) else str(name)
