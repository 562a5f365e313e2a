"""Policy iteration that stops on its certificate.

For any vector h, the optimal gain lies between the least and the greatest entry of
T = max over actions of [reward + Q h]. Each step fixes the actions that h suggests, solves
g − (Q − σI) δ = T roughly, and adds δ to h. With one action this evaluates a policy by iterative refinement.
The shift σ is the discount, and more if the steps are damped.
"""

from __future__ import annotations

import logging
import math

from tandemlab.errors import ConvergenceError
from tandemlab.solvers.bracket import EPSILON, NEAR_ZERO, Extent, Outcome, Status, relative_width, verdict
from tandemlab.solvers.correction import Corrector, Goal, Posed, pose
from tandemlab.solvers.multilevel.tactics import Tactics
from tandemlab.solvers.problem import Operator, Reducible
from tandemlab.solvers.watch import Watch

log = logging.getLogger("tandemlab")

# The last linear solve need only get just below the bracket that was asked for.
LAST_FORCING = 0.9
# Nor can it aim at more than this many times below the present bracket, since its right-hand side is rough.
DEEPEST = 100
# Within this relative width the policy barely changes any more.
SETTLED = 1e-4
# A step has gone as expected if its bracket is at most this many times as wide as its linear solve's.
AS_EXPECTED = 10
# Steps are stuck if one does not cut the bracket to this share.
LEAST_PROGRESS = 0.7
# A bracket around an exact 0 may shrink without end. Below this width its steps would underflow.
NARROWEST = 1e-290
# A damped step looks this many times as far ahead as the last, unless that one has widened the bracket.
HORIZON_GROWTH = 2.0
# Ten times what hard lines need. A border between actions may move only one state in a step, so where there
# are such borders the count starts anew whenever the bracket has halved.
MOST_STEPS = 300


class PolicyIteration:
    """It improves the watched iterate's bias in place. Its methods are collective."""

    def __init__(self, operator: Operator, watch: Watch, *, certify: bool, most_cycles: float) -> None:
        """Unless it is to `certify` its answer, the last bracket may rest on the operator's tables."""
        self.operator, self.watch, self.bias = operator, watch, watch.iterate.bias
        self._tol, self._certify, self._last_cycle = (
            watch.job.settings.tol,
            certify,
            watch.cycles + most_cycles,
        )
        self.low, self.high = self.proved = -math.inf, math.inf
        self.steps, self.shift, self._mean = 0, 0.0, 0.0
        self._halved = 0, math.inf
        self.best_width = math.inf
        """A few states that change action may widen the bracket, so solves aim below the best so far."""

    @property
    def rate(self) -> float:
        """About the total rate of the moves, under the last actions."""
        return float(self.operator.chain.top_rates().sum()) or self.operator.rate_range()[1]

    @property
    def crossing_rate(self) -> float:
        """How often the moves could cross the box."""
        return self.rate / sum(self.watch.iterate.box.shape)

    @property
    def width(self) -> float:
        return self.high - self.low

    def restart(self) -> None:
        """From a bias of 0, with the steps counted anew."""
        self.bias.fill(0)
        self.best_width, self._halved = math.inf, (self.steps, math.inf)

    def run(self, corrector: Corrector, tactics: Tactics, last_precision: bool = False) -> Status:
        """Take steps until the bracket is as narrow as was asked or as it gets, or until one fails.

        In the `last_precision` that there is room for, a step is taken even if round-off hides its residual.
        """
        status, posed = self._judge(tactics, previous_width=math.inf), None
        hidden_at, idle = math.inf, 0
        opening = [share * self.crossing_rate for share in tactics.opening if self.operator.has_choices]
        opening = [shift for shift in opening if shift > self.operator.discount]
        while status is Status.OPEN:
            if self.steps >= self._halved[0] + MOST_STEPS or self.watch.cycles > self._last_cycle:
                return Status.OVERDUE
            self.watch.pause()
            self.steps += 1
            shift = self.operator.discount + self.shift + sum(opening[:1])
            extent = Extent(self.low, self.high, self._mean)
            posed = posed or pose(
                self.operator, self.bias, corrector.b, extent, tactics.blending * self.best_width
            )
            delta = corrector.correction(posed, self._goal(tactics), shift)
            if delta.status is Status.HIDDEN:
                # The next step removes the round-off, and shows whether this one has gained.
                if not (last_precision and self.best_width < LEAST_PROGRESS * hidden_at):
                    return Status.NEEDS_DOUBLE
                hidden_at = self.best_width
            elif delta.status is not Status.SOLVED:
                return delta.status
            delta.add_to(self.bias)
            before, best = (self.low, self.high), self.best_width
            previous, posed = self.width, self._posed_at_once(corrector, tactics, delta.expected)
            status = Status.OPEN if posed else self._judge(tactics, previous_width=previous)
            if self.width > tactics.most_widening * best:
                delta.add_to(self.bias, -1)
                self.low, self.high = before
                return Status.STALLED
            idle = 0 if self.width < best else idle + 1
            if status is Status.OPEN and idle > tactics.most_idle:
                return Status.STALLED
            if self.width <= previous:
                self.shift, opening = self.shift / HORIZON_GROWTH, opening[1:]
        return status

    def _posed_at_once(self, corrector: Corrector, tactics: Tactics, expected: Extent | None) -> Posed | None:
        """After a step: pose the next, and take the bracket from that pass. None if it may be the last."""
        if expected is None or not self.operator.improves_alone or self._will_do(expected.low, expected.high):
            return None
        slack = tactics.blending * min(self.best_width, expected.width) * self.operator.has_choices
        posed = pose(self.operator, self.bias, corrector.b, expected, slack)
        extent = posed.extent._replace(low=posed.extent.low - slack / 4)
        widest = min(AS_EXPECTED * expected.width, LEAST_PROGRESS * self.width)
        if not NARROWEST <= extent.width <= widest or self._will_do(*posed.extent[:2]):
            return None
        self._take(extent)
        return posed

    def _will_do(self, low: float, high: float) -> bool:
        # No bracket around 0 meets a relative tolerance, and a start need not go on to round-off.
        near_zero = not self._certify and low <= 0 <= high <= low + NEAR_ZERO * self.operator.reward_scale
        return relative_width(low, high) <= self._tol or near_zero or self.watch.enough(low, high)

    def _take(self, extent: Extent) -> None:
        watch, (low, high, _) = self.watch, extent
        self.low, self.high, self._mean = extent
        log.debug(
            "%s, %d states: gain in [%.12g, %.12g]", watch.task, math.prod(watch.iterate.box.shape), low, high
        )
        self.proved = max(self.proved[0], low), min(self.proved[1], high)
        self.best_width = min(self.best_width, self.width)
        if self.operator.switches and self.best_width < self._halved[1] / 2:
            self._halved = self.steps, self.best_width
        watch.error, watch.target = relative_width(low, high), self._tol

    def _judge(self, tactics: Tactics, previous_width: float) -> Status:
        self._take(self.operator.bracket(self.bias))
        low, high, status = self.low, self.high, Status.SOLVED
        if not self._will_do(low, high):
            stuck = self.width > LEAST_PROGRESS * previous_width or self.width < NARROWEST
            floor, scale = self._floor(tactics) if stuck else 0.0, self.operator.reward_scale
            status = verdict(low, high, self._tol, stuck=stuck, floor=floor, reward_scale=scale)
            if stuck and self.shift:
                self.check_gains(tactics)
        if status is not Status.OPEN and self._certify and self.operator.make_exact():
            self.proved, self.best_width = (-math.inf, math.inf), math.inf
            return self._judge(tactics, previous_width=math.inf)
        return status

    def _floor(self, tactics: Tactics) -> float:
        size = max(map(abs, self.watch.iterate.box.range(self.bias)))
        return max(tactics.round_offs * EPSILON * size * (self.rate + self.operator.discount), NARROWEST)

    def check_gains(self, tactics: Tactics) -> None:
        """Steps also fail, or stick, if there is no one gain to find."""
        if isinstance(self.operator, Reducible):
            self.operator.check_gains(self.bias, self.low, self.high, self._floor(tactics))

    def _goal(self, tactics: Tactics) -> Goal:
        """For the next linear solve."""
        low, high = self.low, self.high
        asked = self._tol * min(abs(low), abs(high)) if low > 0 or high < 0 else 0.0
        forcing = tactics.forcing if self.operator.has_choices else 0.0
        target = max(forcing * self.best_width, self.width / DEEPEST, LAST_FORCING * asked)
        settled = not self.operator.has_choices or relative_width(low, high) < SETTLED
        return Goal(self.width, target, settled)

    def outcome(self, status: Status) -> Outcome:
        return Outcome(self.low, self.high, self.steps, at_floor=status is not Status.SOLVED)

    def failure(self, status: Status) -> ConvergenceError:
        low, high = self.proved
        known = f"the gain lies in [{low:.12g}, {high:.12g}]"
        return ConvergenceError(f"{self.watch.task}: did not converge; {known}. {status.value}", self.proved)
