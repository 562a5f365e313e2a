"""A small chain's equations, solved by eliminating states in the current decimal precision.

The elimination subtracts nothing (Grassmann, Taksar and Heyman, 1985). So a law, and the solution for a
right side of one sign, have nearly every digit in every state.
"""

from __future__ import annotations

from collections.abc import Mapping
from decimal import Decimal
from typing import TypeAlias

ByState: TypeAlias = dict[int, Decimal]
ZERO, ONE = Decimal(0), Decimal(1)


class DecimalChain:
    """`rates[s][t]` is the rate from s to t. It needs a discount, or an anchor that every state reaches."""

    def __init__(self, rates: Mapping[int, ByState], discount: Decimal = ZERO, anchor: int | None = None):
        leaving = {state: dict(row) for state, row in rates.items()}
        sources: dict[int, set[int]] = {state: set() for state in rates}
        for state, row in rates.items():
            for target in row:
                sources[target].add(state)
        leaks, left = dict.fromkeys(rates, discount), set(rates) - {anchor}
        self._states = list(rates)
        # In order: a state, its total rate, its rates to the later states, and theirs to it over that total.
        self._steps: list[tuple[int, Decimal, ByState, ByState]] = []
        while left:
            state = min(left, key=lambda s: len(sources[s]) * len(leaving[s]))
            left.remove(state)
            row = leaving[state]
            total = sum(row.values(), leaks[state])
            shares = {source: leaving[source].pop(state) / total for source in sources[state]}
            for source, share in shares.items():
                onward = leaving[source]
                for target, rate in row.items():
                    onward[target] = onward.get(target, ZERO) + share * rate
                onward.pop(source, None)
                leaks[source] += share * leaks[state]
            for target in row:
                sources[target].update(shares)
                sources[target] -= {state, target}
            self._steps.append((state, total, row, shares))

    def solve(self, right: Mapping[int, Decimal]) -> ByState:
        """The x with (discount − Q) x = right. At the anchor, x is 0 and the equation is left out."""
        carried, solution = dict(right), dict.fromkeys(self._states, ZERO)
        for state, _, _, shares in self._steps:
            for source, share in shares.items():
                carried[source] += share * carried[state]
        for state, total, row, _ in reversed(self._steps):
            solution[state] = sum((rate * solution[to] for to, rate in row.items()), carried[state]) / total
        return solution

    def law(self) -> ByState:
        """The stationary law of a chain with an anchor."""
        weights = dict.fromkeys(self._states, ONE)
        for state, _, _, shares in reversed(self._steps):
            weights[state] = sum((share * weights[source] for source, share in shares.items()), ZERO)
        total = sum(weights.values())
        return {state: weight / total for state, weight in weights.items()}
