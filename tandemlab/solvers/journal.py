"""What a job keeps so that it can resume: records of finished work, and the arrays of the solve under way."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, Generic, NamedTuple, Protocol, TypeVar, cast

from tandemlab.chain.arrays import Floats, StateArray
from tandemlab.chain.team import Team
from tandemlab.errors import Stopped, StorageError
from tandemlab.frozen import frozen

log = logging.getLogger(__name__)
R = TypeVar("R", bound=NamedTuple)

CARRY_ON, SAVE, STOP = 0, 1, 2
"""What a keeper can ask for. The highest request of any rank wins."""


@frozen
class Kind(Generic[R]):
    """A kind of record. Its `name` and its fields, all JSON values, are part of a checkpoint's format."""

    name: str
    record: type[R]


class UnderWay(NamedTuple):
    """How far the solve has got whose arrays a snapshot holds."""

    eliminating: bool = False
    """Whether elimination has taken over from cycles."""
    law_cycles: int = 0
    law_accepted: bool = False


@frozen
class Snapshot:
    """`records` has the fields of each record, by the name of its kind and by its key."""

    task: str
    arrays: Mapping[str, StateArray]
    records: Mapping[str, Mapping[str, Any]]
    under_way: UnderWay


class Keeper(Protocol):
    """Stores snapshots, and says when."""

    def request(self) -> int:
        """CARRY_ON, SAVE or STOP, by this rank's own clock and signals."""

    def save(self, team: Team, snapshot: Snapshot) -> None:
        """Collective over `team`, which may be only the first few of the job's ranks."""

    def restore(self) -> Snapshot | None:
        """The last snapshot, on every rank. Looking an array up maps it whole, until the next `save`."""


class Journal:
    def __init__(self, keeper: Keeper | None = None) -> None:
        self.keeper, self._saved = keeper, keeper.restore() if keeper else None
        self._records = {name: dict(by) for name, by in self._saved.records.items()} if self._saved else {}
        self._lent: list[dict[str, Floats]] = []
        self._saves_fail = False
        self.has_news = False
        """Whether any work has been finished since the job resumed."""

    def get(self, kind: Kind[R], key: str = "") -> R | None:
        fields = self._records.get(kind.name, {}).get(key)
        return None if fields is None else cast(Callable[..., R], kind.record)(**fields)

    def put(self, kind: Kind[R], record: R, key: str = "") -> R:
        self.has_news |= record != self.get(kind, key)
        self._records.setdefault(kind.name, {})[key] = record._asdict()
        return record

    def under_way(self, task: str) -> UnderWay:
        """How far this task had got when an earlier run stopped."""
        return self._saved.under_way if self._saved and self._saved.task == task else UnderWay()

    def saved_arrays(self, task: str) -> dict[str, Floats]:
        """The arrays that this task had reached when an earlier run stopped; empty if none.

        Copy them at once. The next checkpoint empties the dictionary, since a mapped file keeps its room
        on the disk even after it is deleted.
        """
        if self._saved is not None and self._saved.task == task:
            with suppress(KeyError):  # a later checkpoint has replaced them
                self._lent.append({name: array.local for name, array in self._saved.arrays.items()})
                return self._lent[-1]
        return {}

    def poll(
        self,
        team: Team,
        task: str,
        arrays: Callable[[], Mapping[str, StateArray]] = dict,
        under_way: UnderWay = UnderWay(),  # noqa: B008
        at_least: int = CARRY_ON,
    ) -> None:
        """Collective over `team`: save, and stop, if any rank is asked to."""
        if self.keeper is None or (request := max(team.max(self.keeper.request()), at_least)) < SAVE:
            return
        while self._lent:
            self._lent.pop().clear()
        try:
            self.keeper.save(team, Snapshot(task, arrays(), self._records, under_way))
            self._saves_fail = False
        except StorageError as error:
            if request >= STOP:
                raise
            if team.rank == 0 and not self._saves_fail:
                log.warning("the solve goes on without a new checkpoint: %s", error)
            self._saves_fail = True
        if request >= STOP:
            raise Stopped("stopped with a checkpoint")
