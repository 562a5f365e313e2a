"""The actions that a user gives for a process, and the events and the reward under them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tandemlab.chain.arrays import Floats, Region, StateArray
from tandemlab.chain.box import c_strides
from tandemlab.chain.events import Event, at_rate, rates_in
from tandemlab.chain.reach import Marks
from tandemlab.chain.team import Team
from tandemlab.chain.values import check_fit, read, slabs
from tandemlab.control.actions import Activity, Terms
from tandemlab.control.reading import EVERYWHERE, RegionReader
from tandemlab.errors import InputError
from tandemlab.inputs.values import show, suggestion
from tandemlab.model.process import DecisionProcess
from tandemlab.results.processes import action_type

Chosen = list[NDArray[Any]]
"""For each decision, its actions in a region, shaped to broadcast over it."""

# Any large odd number spreads the states' numbers over all 64 bits.
_MIXER = np.uint64(0xBF58476D1CE4E5B9)


class GivenActions:
    """Their names and shapes are checked at once, and their numbers as they are read."""

    def __init__(self, process: DecisionProcess, actions: Any) -> None:
        self._process, names = process, list(process.decisions)
        if not isinstance(actions, Mapping):
            if actions is not None and len(names) != 1:
                raise InputError(
                    f"actions must go from each decision's name to its actions, not {show(actions)}"
                )
            actions = {} if actions is None else {names[0]: actions}
        for name in actions:
            if name not in process.decisions:
                choices = suggestion(str(name), list(map(str, names))) if names else "it has none"
                raise InputError(f"actions has {show(name)}, which is no decision of this process; {choices}")
        for name in names:
            if name not in actions:
                raise InputError(
                    f"actions lacks decision {show(name)}: give its action in each state, as a number "
                    "from 0, a name, an array, or a function of the coordinates"
                )
        self._given = [self._checked(name, actions[name]) for name in names]
        self.spread = {
            str(place): given
            for place, given in enumerate(self._given)
            if isinstance(given, StateArray) and given.comm is not None
        }
        """Those that lie on several ranks, by the place of their decision."""

    def _checked(self, name: Hashable, given: Any) -> Any:
        shape, what = self._process.box, f"the actions of {show(name)}"
        if isinstance(given, StateArray) and given.comm is not None:
            if given.shape != shape:
                raise InputError(f"{what} have shape {given.shape}, but the box is {shape}")
            return given
        if callable(given):
            return lambda region: self._numbered(name, _called(given, what, region))
        numbers = self._numbered(name, given)
        check_fit(numbers, shape, what)
        return numbers

    def _numbered(self, name: Hashable, given: Any) -> Any:
        """Text names actions, even if it reads as a number."""
        if isinstance(given, list | tuple | str | np.ndarray):
            with suppress(ValueError):
                given = np.asarray(given) if np.asarray(given).dtype.kind in "UO" else given
        if not isinstance(given, np.ndarray) or not (given.size and isinstance(given.flat[0], str)):
            return given
        labels = {label: place for place, label in enumerate(self._process.decisions[name])}
        words, which = np.unique(given.astype(str), return_inverse=True)
        for word in words.tolist():
            if word not in labels:
                choices = suggestion(word, list(map(str, labels)))
                raise InputError(f"decision {show(name)} has no action {show(word)}; {choices}")
        return np.array([labels[word] for word in words.tolist()])[which].reshape(given.shape)

    def read(self, region: Region, inputs: Mapping[str, NDArray[Any]] | None = None) -> Chosen:
        """`inputs` has this region of those that are `spread`."""
        return [
            self._read(place, region, (inputs or {}).get(str(place))) for place in range(len(self._given))
        ]

    def _read(self, place: int, region: Region, numbers: NDArray[Any] | None) -> NDArray[Any]:
        process = self._process
        name, actions = list(process.decisions.items())[place]
        what = f"the actions of {show(name)}"
        numbers = read(self._given[place], process.box, region, what) if numbers is None else numbers
        sound = (numbers >= 0) & (numbers < len(actions))
        if numbers.dtype.kind == "f":
            sound &= numbers == np.floor(numbers)
        if state := RegionReader(process.box, region).first(~sound):
            raise InputError(
                f"{what} hold {numbers.flat[sound.argmin()]} in state {state}; each must be a whole number "
                f"from 0 to {len(actions) - 1}, which counts the actions in the order given"
            )
        return numbers.astype(action_type(process))

    def checksum(self, team: Team) -> int:
        """Collective: the same for the same actions, in any form and on any number of ranks."""
        shape, count = self._process.box, len(self._given)

        def part(place: int, region: Region, own: NDArray[Any] | None) -> int:
            cells = np.ix_(*(np.arange(part.start, part.stop, dtype=np.uint64) for part in region))
            states = sum(at * np.uint64(stride) for at, stride in zip(cells, c_strides(shape), strict=True))
            keys = (states * np.uint64(count) + np.uint64(place + 1)) * _MIXER
            keys ^= keys >> np.uint64(29)
            return int(
                (keys * _MIXER * self._read(place, region, own).astype(np.uint64)).sum(dtype=np.uint64)
            )

        def parts(place: int) -> int:
            if (spread := self.spread.get(str(place))) is not None:
                return part(place, spread.region, spread.local)
            return sum(part(place, slab, None) for slab in islice(slabs(shape), team.rank, None, team.size))

        return sum(team.collect(team.agree(lambda: sum(map(parts, range(count)))))) % 2**64 >> 12


def _called(function: Callable[..., Any], what: str, region: Region) -> Any:
    try:
        return function(*np.ix_(*(np.arange(part.start, part.stop) for part in region)))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{what} must take one array of coordinates for each axis ({len(region)} here), and work on "
            f"whole arrays, as np.where does and `if` does not: {error}"
        ) from error


class Following:
    """A process under the actions that `chosen` gives for a region. Its terms have no menus."""

    def __init__(self, terms: Terms, chosen: Callable[[Region], Chosen]) -> None:
        self._terms, self._chosen = terms, chosen
        # For each decision and each kind of move that it makes, every action's rate and earning.
        self._paces: list[dict[Event, Floats]] = []
        for actions in terms.decisions.values():
            self._paces.append(paces := {})
            for place, action in enumerate(actions):
                for kind, pace in action.moves.items():
                    if kind not in paces:
                        paces[kind] = np.zeros((2, len(actions)))
                    paces[kind][:, place] = pace

    def events(self) -> list[Event]:
        """One for each shift that a decision makes, and the others that always run. None has a reward."""
        controlled, always = self._terms.controlled_shifts(), self._terms.always.moves
        events = [Event(1.0, shift, diagonal=partial(self._rates, shift)) for shift in controlled]
        return events + [
            at_rate(kind, pace.rate) for kind, pace in always.items() if kind.shift not in controlled
        ]

    def _rates(self, shift: tuple[int, ...], region: Region) -> Floats:
        shape, total = self._terms.shape, np.zeros(1)
        for kind, pace in self._terms.always.moves.items():
            total = total + pace.rate * rates_in(kind, shape, region) if kind.shift == shift else total
        for paces, chosen in zip(self._paces, self._chosen(region), strict=True):
            for kind, (rates, _) in paces.items():
                total = (
                    total + rates[chosen] * rates_in(kind, shape, region) if kind.shift == shift else total
                )
        return total

    def reward(self, region: Region, counted: Marks = EVERYWHERE) -> Floats:
        """In a state that counts, it refuses an action that is not allowed and a reward that is unsound."""
        terms, reading = self._terms, RegionReader(self._terms.shape, region)
        reading.counted = counted
        total = sum(reading.rewards(terms.always, EVERYWHERE), np.array([terms.always.constant]))
        for kind, pace in terms.always.moves.items():
            total = total + pace.earning * rates_in(kind, terms.shape, region) if pace.earning else total
        for actions, paces, chosen in zip(
            terms.decisions.values(), self._paces, self._chosen(region), strict=True
        ):
            total = total + np.array([action.constant for action in actions])[chosen]
            for kind, (_, earnings) in paces.items():
                total = (
                    total + earnings[chosen] * rates_in(kind, terms.shape, region)
                    if earnings.any()
                    else total
                )
            for action in actions:
                if action.rewards or action.allowed is not None:
                    total = total + _own_reward(action, chosen == action.action, reading)
        return np.asarray(total)


def _own_reward(action: Activity, taken: Marks, reading: RegionReader) -> Floats | float:
    if state := reading.first(taken & ~reading.allowed(action)):
        raise InputError(f"{action.about} is taken in state {state}, where it is not allowed")
    return np.where(taken, sum(reading.rewards(action, taken)), 0.0) if action.rewards else 0.0
