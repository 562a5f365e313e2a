"""Policy iteration in as many decimal digits as the bias needs, for small chains with two wells."""

from __future__ import annotations

import decimal
import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tandemlab.chain.arrays import Floats
from tandemlab.solvers.direct import Elimination, band_width
from tandemlab.solvers.problem import Operator

Decimals = NDArray[Any]

# One evaluation takes a few seconds at this many multiplications. Each state adds the cost of a few more.
MOST_MULTIPLICATIONS, STATE_COST = 1e7, 30
# Differences of the bias keep this many digits.
SPARE_DIGITS = 25
# Policy iteration is Newton's method, and takes about ten steps.
MOST_STEPS = 60
# The policy has settled once no reward rate moves by more than this share of their scale.
SETTLED = 1e-11


def is_affordable(operator: Operator) -> bool:
    shape = operator.chain.box.shape
    return (
        math.prod(shape) * (band_width(shape, operator.chain.shifts) ** 2 + STATE_COST)
        <= MOST_MULTIPLICATIONS
    )


def exact_policy_iteration(
    operator: Operator, follow: Callable[[Floats], Floats], bias: Floats, pause: Callable[[], None]
) -> tuple[float, Decimals]:
    """From the policy that `bias` suggests: a gain, and a bias that suggests a policy which earns it.

    Every state must reach state 0. Each step is exact, so the gain never falls.
    """
    suggesting: Decimals = bias
    rewards = follow(bias)
    elimination = Elimination(operator.chain)
    with decimal.localcontext(prec=2 * SPARE_DIGITS, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN) as context:
        for _ in range(MOST_STEPS):
            pause()
            rates, unit, order = elimination.band()
            gain, banded, needed = _evaluate(rates, rewards[order])
            if needed > context.prec:
                context.prec = needed + SPARE_DIGITS
                gain, banded, _ = _evaluate(rates, rewards[order])
            exact = np.empty_like(banded)
            exact[order] = banded / Decimal(unit)
            found = float(gain), suggesting
            previous, rewards, suggesting = rewards, follow(exact), exact
            if np.abs(rewards - previous).max() <= SETTLED * operator.reward_scale:
                return float(gain), exact
    return found


def _evaluate(rates: Floats, rewards: Floats) -> tuple[Decimal, Decimals, int]:
    """The gain, the bias, and the digits that it needs. The elimination is that of kernels/band.h."""
    states, width = len(rates), rates.shape[1] // 2
    exactly = np.frompyfunc(lambda value: +Decimal(value), 1, 1)
    band = exactly(rates)
    # The reward and the time from each state until it reaches a lower one.
    earned = exactly(np.column_stack([rewards, np.ones(states)]))
    for k in range(states - 1, 0, -1):
        reach = min(width, k)
        onward = band[k, width - reach : width]
        pivot = onward.sum()
        onward /= pivot
        earned[k] /= pivot
        for distance in range(1, reach + 1):
            if rate := band[k - distance, width + distance]:
                band[k - distance, width + distance - reach : width + distance] += rate * onward
                earned[k - distance] += rate * earned[k]
    gain = earned[0, 0] / earned[0, 1]
    bias = earned[:, 0] - gain * earned[:, 1]
    bias[0] = Decimal(0)
    for k in range(1, states):
        reach = min(width, k)
        bias[k] += band[k, width - reach : width] @ bias[k - reach : k]
    return gain, bias, earned[:, 1].max().adjusted() + SPARE_DIGITS
