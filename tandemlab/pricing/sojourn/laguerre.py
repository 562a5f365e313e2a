"""The time to reach state 0 of a stiff chain, as a series of Laguerre functions (Weeks, 1966).

With A the transposed generator of the other states, exp(tA) v is the sum over n of (vₙ − vₙ₊₁) φₙ(t). Here
v₀ = v, vₙ₊₁ = vₙ − 2σ (σ − A)⁻¹ vₙ, and φₙ(t) = exp(−σt) Lₙ(2σt). What N terms leave out is at most 4N ‖v_N‖₁
at any time. Their number grows with the root of the ratio of the rates, where ticks grow with that ratio.
Some ticks come first, and wear off the fast rates.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from tandemlab.chain.arrays import Floats
from tandemlab.chain.local import LocalChain
from tandemlab.errors import ConvergenceError
from tandemlab.pricing.sojourn.stepping import Ticks
from tandemlab.solvers.time.clock import LawClock
from tandemlab.solvers.time.poisson import poisson_weights

# The terms between two looks at what is left out, and between two rescalings of the functions.
BATCH = 16
# What decays at some rate is lost in round-off after so many times its mean time.
LIFETIMES = 35
# A term takes about as long as so many ticks.
TERM_COST = 18


class Stiffness(NamedTuple):
    """A chain's greatest total rate, its slowest stage's mean time, and how long the others may last."""

    top_rate: float
    slowest: float
    work: float

    @property
    def lead(self) -> float:
        """The time that is left to the ticks, which makes the whole cheapest."""
        best = (TERM_COST * LIFETIMES**1.5 * math.sqrt(self.slowest) / 4 / self.top_rate) ** (2 / 3)
        return max(float(best), self.work)

    @property
    def scale(self) -> float:
        """σ: the geometric mean of the least rate and of the greatest that is then left."""
        return math.sqrt(min(LIFETIMES / self.lead, self.top_rate) / self.slowest)

    @property
    def terms(self) -> float:
        return LIFETIMES / 2 * self.scale * self.slowest

    @property
    def cost(self) -> float:
        """In ticks."""
        return self.top_rate * self.lead + TERM_COST * self.terms


class Series:
    """`generator` is sparse, and `start` is the law at time 0. `pause` gets a bound on what is left out."""

    def __init__(
        self,
        generator: Any,
        start: Floats,
        scale: float,
        error: float,
        most: float,
        pause: Callable[[float], None],
    ) -> None:
        """`scale` is σ. The series ends once it is right to `error`, and fails after the `most` terms."""
        from scipy.sparse.csgraph import connected_components
        from scipy.sparse.linalg import splu

        # A line without arrivals returns to a state only through a breakdown. So it is nearly triangular in
        # the order in which SciPy's search finishes its classes, and its factors stay sparse.
        order = 1 + np.argsort(connected_components(generator[1:, 1:], connection="strong")[1], kind="stable")
        shifted = sp.identity(len(order)) / 2 - generator[order][:, order].T / (2 * scale)
        factors = splu(
            sp.csc_matrix(shifted), permc_spec="NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1
        )
        self._scale, rest = scale, start[order]
        self._terms: list[float] = []
        while not (left := 4 * max(len(self._terms), 1) * float(np.abs(rest).sum())) <= error:
            if not (len(self._terms) < most and math.isfinite(left)):
                raise ConvergenceError(
                    f"sojourn times: did not converge; their series may be off by {left:.1e}"
                )
            pause(left)
            for _ in range(BATCH):
                step = factors.solve(rest)
                self._terms.append(float(step.sum()))
                rest -= step
        self.mean = (math.fsum(self._terms[::2]) - math.fsum(self._terms[1::2])) / scale

    def tails(self, times: Floats) -> tuple[Floats, Floats]:
        # The polynomials overflow long before the exponential tames them, so the two are kept apart.
        x, logs = 2 * self._scale * times, -self._scale * times
        before, now, beyond = np.zeros(len(x)), np.ones(len(x)), np.zeros(len(x))
        for first in range(0, len(self._terms), BATCH):
            total = np.zeros(len(x))
            for n, term in enumerate(self._terms[first : first + BATCH], first):
                total += term * now
                before, now = now, ((2 * n + 1 - x) * now - n * before) / (n + 1)
            size = np.hypot(before, now)
            logs = logs + np.log(size)
            beyond += total / size * np.exp(logs)
            before, now = before / size, now / size
        beyond = beyond.clip(0, 1)
        return 1 - beyond, beyond


class TicksThenSeries:
    """Making one is collective. `series` gets the whole law at the time `lead`, and `law` is used up."""

    def __init__(
        self,
        chain: LocalChain,
        law: Floats,
        top_rate: float,
        lead: float,
        series: Callable[[Floats], Series],
        pause: Callable[[float], None],
    ) -> None:
        box, clock, later = chain.box, LawClock(chain, top_rate), chain.vector()
        first, weights = poisson_weights(clock.rate * lead)
        weights, ends = np.append(np.zeros(first), weights), []
        for done in range(0, len(weights), 2 * BATCH):
            pause(box.total(law))
            batch = weights[done : done + 2 * BATCH]
            ends += clock.drain(law, len(batch), weights=batch, total=later).tolist()
        self._lead, self._early = lead, Ticks(clock.rate, np.array(ends), box.total(law))
        self._late = series(box.state_array(later).gather().ravel())
        self.mean = self._early.mean_within(weights) + self._late.mean

    def tails(self, times: Floats) -> tuple[Floats, Floats]:
        tails, early = np.empty((2, len(times))), times <= self._lead
        tails[:, early] = self._early.tails(times[early])
        if not early.all():
            tails[:, ~early] = self._late.tails(times[~early] - self._lead)
        return tails[0], tails[1]
