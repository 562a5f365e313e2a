"""The ways in which a decision can be taken, on one rank's part of a box; see `Option` in kernels.h."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from tandemlab._kernels import Pieces
from tandemlab.chain.arrays import Indices, Shape
from tandemlab.chain.box import Box
from tandemlab.chain.events import Event
from tandemlab.chain.local import Move
from tandemlab.chain.menus import Menu
from tandemlab.chain.tables import RowTable
from tandemlab.frozen import frozen


@frozen
class Link:
    """A move that an option sets off. `top` is its greatest rate on this rank."""

    shift: Shape
    rates: RowTable
    top: float
    event: Event | None = None
    """An event that has these rates but for their scale, if it needs no diagonal."""

    @classmethod
    def of(cls, move: Move, box: Box) -> Link:
        event = move.event if move.field is None and move.event.diagonal is None else None
        return cls(move.event.shift, *RowTable.of_rates(move, box), event)

    def times(self, factor: float) -> Link:
        return replace(self, rates=self.rates.times(factor), top=self.top * factor)


@frozen
class Option:
    """One action, or with a `menu` many on one link, whose `top` is then that of the fastest.

    At the cost Δ of its move, a menu is worth the link's rate × Φ(`inside` × Δ).
    """

    links: Sequence[Link] = ()
    rewards: Sequence[RowTable] = ()
    allowed: RowTable = RowTable()
    action: int = 0
    """Its number. For a menu, that of the best action where the move cannot fire."""
    menu: Menu | Pieces | None = None
    inside: RowTable = RowTable()
    actions: Indices | None = None
    """The numbers of a menu's actions."""
    weight: float = 1.0
    """The most by which the link multiplies Φ on this rank."""

    @property
    def is_a_choice(self) -> bool:
        return isinstance(self.menu, Pieces) or (self.menu is not None and len(self.menu.rates) > 1)
