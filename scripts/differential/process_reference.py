"""The optimal gains and values of a small decision process, found without tandemlab.

Gains and discounted values come from policy iteration in decimals, which ends only once its own bracket is
within PROVED of the greatest reward. Values over a horizon are in doubles, and carry their error.
A given policy is a table with nothing left to choose.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal, localcontext

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from differential.decimal_chain import ONE, ZERO, ByState, DecimalChain
from differential.process_table import Choice, Policy, Table, closed_classes
from differential.reference import Array

PROVED = 1e-30
# Twice the digits of PROVED. A long-run solve adds those that its bias takes up.
DIGITS = 60
MOST_STEPS = 2000
# The share of a mean of reward sizes by which a figure may move when rates are rounded to doubles.
ROUNDING = 1e-11


@dataclass(frozen=True)
class Component:
    """An end component, with the best gain within it and the law and mean reward size that go with it.

    No action leaves one that is `closed`.
    """

    states: list[int]
    closed: bool
    gain: Decimal
    size: float
    law: Array


@dataclass(frozen=True)
class Gains:
    """The least and the greatest optimal gain of some states, and how far round-off may move them."""

    least: float
    greatest: float
    equal: bool
    error: float


@dataclass(frozen=True)
class Values:
    """By state: the values, and how far they may be off."""

    values: Array
    errors: Array


class LongRun:
    """Every policy ends in end components, and some policy ends in the closed ones.

    So among states that no action leads out of, the greatest optimal gain is that of the best component,
    and the least is that of the worst closed one.
    """

    def __init__(self, table: Table):
        self.table, self.components = table, list[Component]()
        for states, part in table.end_components():
            closed = set(states).issuperset(to for state in states for to in table.successors[state])
            self.components.append(Component(states, closed, *_communicating_optimum(part)))

    def among(self, counted: Array) -> list[Component]:
        return [component for component in self.components if counted[component.states[0]]]

    def gains(self, counted: Array) -> Gains:
        components, scale = self.among(counted), self.table.greatest_reward
        worst = min((c for c in components if c.closed), key=lambda c: c.gain)
        best = max(components, key=lambda c: c.gain)
        equal = float(best.gain - worst.gain) <= 2 * PROVED * scale
        error = ROUNDING * max(worst.size, best.size) + PROVED * scale
        return Gains(float(worst.gain), float(best.gain), equal, error)


def discounted(table: Table, discount: float) -> Values:
    policy = _rough_policy(table, discount)
    with localcontext(prec=DIGITS):
        for _ in range(MOST_STEPS):
            taken = table.taken(policy)
            chain = DecimalChain({s: choice.rates for s, choice in enumerate(taken)}, Decimal(discount))
            values = chain.solve({s: choice.reward for s, choice in enumerate(taken)})
            if _proved(table, policy, values, [Decimal(discount) * values[s] for s in range(table.states)]):
                sizes = _doubles(chain.solve({s: choice.size for s, choice in enumerate(taken)}))
                return Values(_doubles(values), ROUNDING * sizes + PROVED * table.greatest_reward / discount)
    raise ArithmeticError("the reference found no discounted optimum")


def until(table: Table, times: Sequence[float]) -> list[Values]:
    """The optimal values with each of some times left. Their error is judged from a looser integration."""
    if not table.has_choices:
        return [_exponential(table, time) for time in times]
    found, values = {}, [np.zeros(table.states)] * 2
    ends = sorted(set(times))
    for begin, end in zip([0.0, *ends], ends, strict=False):
        values = [
            integrated(table, v, begin, end, tol) for v, tol in zip(values, (1e-12, 1e-10), strict=True)
        ]
        error = abs(values[0] - values[1]).max() + 1e-10 * abs(values[0]).max()
        found[end] = Values(values[0], np.full(table.states, error + 1e-14 * table.greatest_reward * end))
    return [found[time] for time in times]


def integrated(table: Table, values: Array, begin: float, end: float, tol: float) -> Array:
    """Follow dv/dτ = T(v) from one time left to a greater one."""
    if begin == end or not table.greatest_reward:
        return values
    # Longer steps are unstable, and the estimate of their error is then no guide.
    step = 2 / table.fastest if table.fastest else end
    floor = 1e-3 * tol * table.greatest_reward * min(end, step)
    flow = solve_ivp(
        lambda _, v: table.bellman(v), (begin, end), values, "DOP853", rtol=tol, atol=floor, max_step=step
    )
    if not flow.success:
        raise ArithmeticError(f"the reference could not integrate: {flow.message}")
    return np.array(flow.y[:, -1])


def law_at(table: Table, start: int, time: float) -> Array:
    """The transient law of a table with nothing to choose."""
    return np.asarray(expm(table.dense(table.first_policy)[0] * time)[start])


def _exponential(table: Table, time: float) -> Values:
    """The rewards and their sizes are two more columns of the generator."""
    n, scale = table.states, table.greatest_reward or 1.0
    generator, rewards = table.dense(table.first_policy)
    sizes = [float(choice.size) for choice in table.taken(table.first_policy)]
    bordered = np.zeros((n + 2, n + 2))
    bordered[:n, :n], bordered[:n, n:] = generator * time, np.transpose([rewards, sizes]) / scale
    values, total_sizes = expm(bordered)[:n, n:].T * scale * time
    return Values(values, np.full(n, ROUNDING * total_sizes.max()))


def _communicating_optimum(table: Table) -> tuple[Decimal, float, Array]:
    """The gain, mean reward size and law of a best policy, where every state can reach every other."""
    policy, digits = _rough_policy(table, 1e-7 * table.fastest or 1.0), DIGITS
    for _ in range(MOST_STEPS):
        with localcontext(prec=digits):
            anchor = _keep_best_class(table, policy)
            taken = table.taken(policy)
            chain = DecimalChain({s: choice.rates for s, choice in enumerate(taken)}, anchor=anchor)
            # A bias is as large as the rewards of the longest way to the anchor.
            longest = max(chain.solve(dict.fromkeys(range(table.states), ONE)).values())
            needed = DIGITS + max((longest * Decimal(table.fastest)).adjusted(), 0)
            if needed > digits + 10:
                digits = needed
                continue
            law = chain.law()
            gain = sum((law[s] * choice.reward for s, choice in enumerate(taken)), ZERO)
            bias = chain.solve({s: choice.reward - gain for s, choice in enumerate(taken)})
            if _proved(table, policy, bias, [gain] * table.states):
                return gain, float(sum(law[s] * choice.size for s, choice in enumerate(taken))), _doubles(law)
    raise ArithmeticError("the reference found no optimal gain")


def _keep_best_class(table: Table, policy: Policy) -> int:
    """Change a policy so that every state leads to its best closed class. Returns a state of that class."""
    taken = table.taken(policy)
    classes = closed_classes([choice.rates for choice in taken])
    if len(classes) == 1:
        return classes[0][0]

    def gain(states: list[int]) -> Decimal:
        law = DecimalChain({s: taken[s].rates for s in states}, anchor=states[0]).law()
        return sum((law[s] * taken[s].reward for s in states), ZERO)

    best = max(classes, key=gain)
    leading = set(best)
    while others := [s for s in range(table.states) if s not in leading]:
        joining = [s for s in others if not leading.isdisjoint(taken[s].rates)]
        if not joining:
            joining = [s for s in others if not leading.isdisjoint(table.successors[s])]
            for state in joining:
                _, decision, policy[state][decision] = max(
                    (rate, decision, k)
                    for decision, menu in enumerate(table.menus[state])
                    for k, choice in menu.items()
                    for to, rate in choice.rates.items()
                    if to in leading
                )
        leading.update(joining)
    return best[0]


def _proved(table: Table, policy: Policy, values: ByState, wanted: Sequence[Decimal]) -> bool:
    """Whether T(values) is as wanted in every state, to PROVED. It also improves the policy in place."""
    margin, holds = Decimal(PROVED * table.greatest_reward), True
    for state, menus in enumerate(table.menus):
        total = ZERO
        for decision, menu in enumerate(menus):
            worths = {k: _worth(choice, state, values) for k, choice in menu.items()}
            best = max(worths, key=worths.__getitem__)
            if worths[best] > worths[policy[state][decision]] + margin / (2 * len(menus)):
                policy[state][decision], holds = best, False
            total += worths[best]
        holds &= abs(total - wanted[state]) <= margin
    return holds


def _worth(choice: Choice, state: int, values: ByState) -> Decimal:
    return sum((rate * (values[to] - values[state]) for to, rate in choice.rates.items()), choice.reward)


def _rough_policy(table: Table, discount: float) -> Policy:
    """A few steps of discounted policy iteration in doubles, which only save time."""
    policy = table.first_policy
    for _ in range(12 if table.has_choices and table.states > 20 else 0):
        generator, rewards = table.dense(policy)
        values = np.linalg.solve(discount * np.eye(table.states) - generator, rewards)
        policy, before = table.greedy(values), policy
        if policy == before:
            break
    return policy


def _doubles(values: ByState) -> Array:
    return np.array([float(values[state]) for state in range(len(values))])
