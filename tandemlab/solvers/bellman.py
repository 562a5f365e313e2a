"""The Bellman operator of any decisions on a box, which policy iteration and the time loops take.

T(h) = rewards + Q h + for each decision the greatest, over its allowed options, of their rewards + Q_a h.
With a discount α, α (h − h(start)) comes off. T = g then says that h − h(start) + g / α are the values, so
a tiny α loses no digits.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from operator import mul
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tandemlab import _kernels
from tandemlab.cached import cached_property
from tandemlab.chain.arrays import Floats, Precision, Reals, Shape
from tandemlab.chain.box import Box
from tandemlab.chain.events import Event, at_rate
from tandemlab.chain.local import LocalChain, Move
from tandemlab.chain.menus import Menu
from tandemlab.chain.options import Link, Option
from tandemlab.chain.rough import Rough
from tandemlab.chain.tables import RowTable
from tandemlab.solvers.bracket import Extent

Decision = Sequence[Option]

# A gate has one byte for each state.
MOST_GATED_OPTIONS = 256


class Bellman:
    """Making one is collective.

    The `chain` holds a policy in a byte for each state and decision, which gates the moves. Only a move whose
    rate comes from a menu, or from several options, has a field of rates.
    """

    switches, improves_alone = False, True
    table_error = 0.0
    """How far T may be off while a table stands in for exact menus. That is an estimate, and no proof."""

    def __init__(
        self,
        fixed: LocalChain,
        rewards: Sequence[RowTable],
        decisions: Sequence[Decision] = (),
        *,
        reward_scale: float,
        discount: float = 0.0,
        start: Shape | None = None,
    ) -> None:
        """The `fixed` moves run whatever is decided."""
        self.box = box = fixed.box
        self.reward_scale, self.discount, self._start = reward_scale, discount, start or (0,) * box.axes
        self.has_choices = any(len(options) > 1 or options[0].is_a_choice for options in decisions)
        controlled = {link.shift for options in decisions for option in options for link in option.links}
        # One term for each shift keeps the sweeps fast, so a field takes in the fixed moves of its own.
        shared = [Link.of(move, box) for move in fixed.moves if move.event.shift in controlled]
        if shared:
            fixed = LocalChain(box, [move for move in fixed.moves if move.event.shift not in controlled])
        self._fixed, self._rewards, self._shared = fixed, rewards, [[Option(shared)]] * bool(shared)
        self._lay_out([*decisions, *self._shared])
        self.set_options(decisions)
        self._open(np.float64)

    def _lay_out(self, decisions: Sequence[Decision]) -> None:
        links = [
            (d, o, link) for d, each in enumerate(decisions) for o, at in enumerate(each) for link in at.links
        ]
        users = Counter(link.shift for _, _, link in links)
        self._gates: dict[int, NDArray[np.uint8]] = {}
        self._gated: list[Move] = []
        for d, o, link in links:
            gatable = 1 < len(decisions[d]) <= MOST_GATED_OPTIONS and decisions[d][o].menu is None
            if link.event and gatable and users[link.shift] == 1:
                if d not in self._gates:
                    self._gates[d] = np.zeros(self.box.size, np.uint8)
                event = at_rate(link.event, link.event.rate * link.rates.scale)
                self._gated.append(Move(event, gate=self._gates[d], code=o))
                del users[link.shift]
        self._field_of = {shift: place for place, shift in enumerate(users)}

    def set_options(self, decisions: Sequence[Decision]) -> None:
        """Collective: of the same decisions, on the same moves."""
        self._decisions = [*decisions, *self._shared]
        with_menu = [at for options in self._decisions for at in options if at.menu is not None]
        self._menus = [at.menu for at in with_menu if at.menu is not None]
        self._weights = self.box.team.maxima([0.0, *(at.weight for at in with_menu)])[1:]
        self.menus = [menu.pieces() if isinstance(menu, Menu) else menu for menu in self._menus]
        places = iter(range(len(self._menus)))
        offers = [
            [self._offer(option, -1 if option.menu is None else next(places)) for option in options]
            for options in self._decisions
        ]
        self.control = _kernels.Control(self._fixed.outward, _tables(self._rewards), offers, self.discount)

    def _offer(self, option: Option, menu: int) -> _kernels.Offer:
        links = [
            (
                sum(map(mul, at.shift, self.box.strides)),
                _kernels.Table(*at.rates),
                self._field_of.get(at.shift, -1),
            )
            for at in option.links
        ]
        allowed, inside = _tables([option.allowed, option.inside])
        # A menu of one action has two equal pieces.
        actions = (
            None if option.actions is None else np.append(option.actions, option.actions[-1]).astype(np.int32)
        )
        return _kernels.Offer(links, _tables(option.rewards), allowed, inside, menu, option.action, actions)

    @cached_property
    def _fields(self) -> list[Reals]:
        return [self.box.vector(0, self._precision) for _ in self._field_of]

    @cached_property
    def chain(self) -> LocalChain:
        fields = [
            Move(Event(1.0, shift), field) for shift, field in zip(self._field_of, self._fields, strict=True)
        ]
        fixed = self._fixed.in_precision(self._precision)
        moves = [*fields, *self._gated, *fixed.moves]
        return fixed if len(moves) == len(fixed.moves) else LocalChain(self.box, moves, self._precision)

    def _open(self, precision: Precision) -> None:
        """The new rates take no memory until they are needed."""
        self._precision = precision
        for name in ("chain", "_fields"):
            vars(self).pop(name, None)

    def set_precision(self, precision: Precision) -> None:
        if precision is not self._precision:
            self._open(precision)

    def rate_range(self) -> tuple[float, float]:
        tops = [link.top for options in self._decisions for option in options for link in option.links]
        rates = np.append(self._fixed.top_rates(), self.box.team.maxima([*tops, 0.0]))
        return (float(rates[rates > 0].min()), float(rates.max())) if rates.any() else (1.0, 1.0)

    def top_outflow(self) -> float:
        """Collective: no state is left at a greater total rate, under any actions."""
        tops = [max(sum(link.top for link in at.links) for at in options) for options in self._decisions]
        return self._fixed.top_outflow() + self.box.team.max(sum(tops))

    def _apply(self, bias: Floats, menus: Sequence[_kernels.Pieces], **outputs: Any) -> Extent:
        constant = self.discount * self.box.entry(bias, self._start) if self.discount else 0.0
        return applied(self.control, self.box, bias, menus=menus, constant=constant, **outputs)

    def bracket(self, bias: Floats) -> Extent:
        return self._apply(bias, self.menus)

    def improve(
        self, bias: Floats, slack: float, residual: Rough | None, centre: float, unit: float
    ) -> Extent:
        menus = [
            menu.pieces(slack / len(self._menus) / (weight or 1.0)) if isinstance(menu, Menu) else menu
            for menu, weight in zip(self._menus, self._weights, strict=True)
        ]
        gates = [self._gates.get(d) for d in range(len(self._decisions))]
        extent = self._apply(
            bias, menus, residual=residual, centre=centre, unit=unit, fields=self._fields, gates=gates
        )
        for vector in (*self._fields, *self._gates.values()):
            self.box.exchange(vector)
        return extent

    def actions(self, bias: Floats) -> NDArray[np.int32]:
        """Collective: for each decision, a vector of the actions that the bias suggests."""
        actions = np.zeros((len(self._decisions), self.box.size), np.int32)
        self._apply(bias, self.menus, actions=actions)
        return actions[: len(actions) - len(self._shared)]

    def make_exact(self) -> bool:
        return False


def applied(control: _kernels.Control, box: Box, bias: Floats, **arguments: Any) -> Extent:
    """Collective: one pass of the kernel."""
    box.exchange(bias)
    with box.team.watch("kernels"):
        low, high, total = _kernels.bellman(control, bias, **arguments)
    return Extent(*box.team.span(low, high), box.team.sum(total) / math.prod(box.shape))


def _tables(tables: Sequence[RowTable]) -> list[_kernels.Table]:
    return [_kernels.Table(*table) for table in tables]
