"""A chain with a reward, as an operator with nothing to decide."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tandemlab import _kernels
from tandemlab.cached import cached_property
from tandemlab.chain.arrays import Floats, Precision
from tandemlab.chain.local import LocalChain
from tandemlab.chain.reach import Marks, first_state, recurrent_states, started_at
from tandemlab.chain.rough import Rough
from tandemlab.chain.tables import RowTable
from tandemlab.solvers.bellman import applied
from tandemlab.solvers.bracket import Extent


class FixedPolicy:
    has_choices, discount = False, 0.0
    switches, improves_alone = False, True

    def __init__(self, chain: LocalChain, rewards: Callable[[], Floats], irreducible: bool = False) -> None:
        """The rewards take no memory until a bias is sought."""
        self.chain = self.exact_chain = chain
        self._make_rewards, self._irreducible = rewards, irreducible

    @cached_property
    def rewards(self) -> Floats:
        return self._make_rewards()

    @cached_property
    def _control(self) -> _kernels.Control:
        table = RowTable.of_vector(self.rewards, self.chain.box)
        return _kernels.Control(self.exact_chain.outward, [_kernels.Table(*table)])

    @cached_property
    def reward_scale(self) -> float:
        return max(map(abs, self.chain.box.range(self.rewards)))

    @cached_property
    def recurrent(self) -> Marks | None:
        """Collective: the one closed class, or None if that is every state. Several are refused."""
        return None if self._irreducible else recurrent_states(self.exact_chain)

    def on_closed_class(self) -> FixedPolicy:
        """Collective: the same gain, from a chain that soon leaves all transient states."""
        assert self.recurrent is not None
        box = self.chain.box
        state = first_state(box, self.recurrent)
        chain, closed = started_at(self.exact_chain, state)
        elsewhere = box.state_array(self.rewards).at(state)
        return FixedPolicy(chain, lambda: np.where(closed, self.rewards, elsewhere))

    def rate_range(self) -> tuple[float, float]:
        return self.exact_chain.rate_range()

    def set_precision(self, precision: Precision) -> None:
        if precision is not self.chain.precision:
            self.chain = self.exact_chain.in_precision(precision)

    def bracket(self, bias: Floats) -> Extent:
        return applied(self._control, self.chain.box, bias)

    def make_exact(self) -> bool:
        return False

    def improve(
        self, bias: Floats, slack: float, residual: Rough | None, centre: float, unit: float
    ) -> Extent:
        return applied(self._control, self.chain.box, bias, residual=residual, centre=centre, unit=unit)

    def follow(self, bias: Floats) -> Floats:
        self.chain = self.exact_chain
        return self.rewards
