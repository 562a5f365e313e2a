"""The rules by which tandemlab's answers about a decision process are judged."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from differential.process_model import Process
from differential.process_reference import LongRun, Values, discounted, law_at, until
from differential.process_table import Policy, Table
from differential.questions import Faults, law_faults, relative_faults
from differential.reference import EPSILON, Array, Shape

# The round-off of a reward rate, as a share of the greatest.
NOISE = 1e-15
# Optimal gains must be told apart once they differ by `tol` of themselves, and by this share of the
# greatest reward.
VISIBLE = 1e-9
# The greatest total error of a transient law.
LAW_TOL = 1e-8
# Over a horizon no bracket vouches for the actions. They may lose this share of the greatest reward.
HORIZON_LOSS = 1e-2


class Judge:
    """Judges the answers about a table: a process's to `optimize`, or a given policy's to `evaluate`.

    Each method yields the faults of an answer. `warned` says whether an `AccuracyWarning` was emitted.
    """

    def __init__(self, process: Process, table: Table, optimizing: bool):
        self.process, self.table, self.optimizing = process, table, optimizing
        self.shape, self.noise = process.shape, NOISE * table.greatest_reward
        self._discounted: Callable[[float], Values] = lru_cache(lambda rate: discounted(table, rate))
        self._until: Callable[[tuple[float, ...]], list[Values]] = lru_cache(lambda left: until(table, left))

    @cached_property
    def _long_run(self) -> LongRun:
        return LongRun(self.table)

    def refusal(self, error: Exception, start: Shape | None) -> Faults:
        """Of a long-run question."""
        counted = self._counted(start)
        if not self.optimizing:
            if len(self._long_run.among(counted)) == 1:
                yield f"refused, though there is one closed class: {error}"
        elif (gains := self._long_run.gains(counted)).equal:
            yield f"refused, though the optimal gain is {gains.least:.12g} in every state: {error}"
        elif "start" not in str(error):
            yield f"the refusal does not name start: {error}"

    def gain(self, answer: Any, warned: bool, start: Shape | None, tol: float) -> Faults:
        counted = self._counted(start)
        gains, classes = self._long_run.gains(counted), self._long_run.among(counted)
        visible = tol * max(abs(gains.least), abs(gains.greatest)) + VISIBLE * self.table.greatest_reward
        if not self.optimizing and len(classes) > 1:
            yield f"answered, though there are {len(classes)} closed classes"
            return
        if gains.greatest - gains.least > visible:
            yield f"answered, though optimal gains range from {gains.least:.12g} to {gains.greatest:.12g}"
            return
        true = {gains.least, gains.greatest}
        yield from _bracket_faults(answer, "gain", warned, true, gains.error + self.noise, tol)
        if self.optimizing:
            yield from self._bias_faults(answer, warned, counted)
            yield from self._policy_faults(
                answer, counted, lambda p: self._gain_shortfall(answer, p, counted)
            )
        else:
            yield from self._law_faults(answer, classes[0].states, classes[0].law, tol)

    def discounted_value(
        self, answer: Any, warned: bool, discount: float, start: Shape, tol: float
    ) -> Faults:
        def shortfall(policy: Policy) -> Faults:
            earned, low = discounted(self.table.under(policy), discount), answer.value_bounds[0]
            if not earned.values[at] >= low - earned.errors[at] - noise:
                yield f"the actions earn {earned.values[at]:.15g}, below the lower bound {low:.15g}"
            # What they earn is within the bracket's width of the optimum from every state.
            slack = np.ptp(answer.value_bounds) + 2 * (true.errors.max() + noise)
            if not (loss := (true.values - earned.values).max()) <= slack:
                yield f"from some state the actions lose {loss:.3g}, more than the bracket's width"

        true, noise, at = self._discounted(discount), self.noise / discount, self._number(start)
        yield from self._value_faults(answer, warned, true, noise, start, tol)
        if self.optimizing:
            yield from self._policy_faults(answer, self._counted(None), shortfall)

    def horizon_value(
        self, answer: Any, warned: bool, times: tuple[float, ...], left: float, start: Shape, tol: float
    ) -> Faults:
        """`left` is the time left. It is one of the `times`, which one integration finds together."""

        def shortfall(policy: Policy) -> Faults:
            loss = (self.table.bellman(true.values) - self.table.under(policy).bellman(true.values)).max()
            blur = 4 * self.table.fastest * (np.ptp(answer.value_bounds) + true.errors.max())
            if not loss <= HORIZON_LOSS * self.table.greatest_reward + blur:
                yield f"in some state the actions lose {loss:.3g} a unit of time"

        true = self._until(times)[times.index(left)]
        yield from self._value_faults(answer, warned, true, self.noise * left, start, tol)
        if self.optimizing:
            yield from self._policy_faults(answer, self._counted(None), shortfall)

    def transient(self, laws: Sequence[Any], times: Sequence[float], start: Shape) -> Faults:
        if len(laws) != len(times):
            yield f"there are {len(laws)} laws for {len(times)} times"
            return
        for time, law in zip(times, map(np.asarray, laws), strict=True):
            if law.shape != self.shape:
                yield f"the law at {time:.6g} has shape {law.shape}"
                continue
            error = abs(law.ravel() - law_at(self.table, self._number(start), time)).sum()
            if not error <= LAW_TOL:
                yield f"the law at {time:.6g} is off by {error:.3g} in all"
            if (law < 0).any() or law.ravel()[~self._counted(start)].any():
                yield f"the law at {time:.6g} is negative, or lies on a state that is never reached"

    def _number(self, state: Shape) -> int:
        return int(np.ravel_multi_index(state, self.shape))

    def _counted(self, start: Shape | None) -> Array:
        return self.table.reached(None if start is None else self._number(start))

    def _value_faults(
        self, answer: Any, warned: bool, true: Values, noise: float, start: Shape, tol: float
    ) -> Faults:
        at, values = self._number(start), np.asarray(answer.values)
        yield from _bracket_faults(answer, "value", warned, {true.values[at]}, true.errors[at] + noise, tol)
        if values.shape != self.shape:
            yield f"values has shape {values.shape}"
            return
        errors = abs(values.ravel() - true.values)
        if not errors.max() <= np.ptp(answer.value_bounds) + true.errors.max() + noise:
            worst = errors.argmax()
            state = list(map(int, np.unravel_index(worst, self.shape)))
            yield f"values{state} is {values.flat[worst]:.15g}, not {true.values[worst]:.15g}"

    def _bias_faults(self, answer: Any, warned: bool, counted: Array) -> Faults:
        """Unless there is a warning, the bias itself must prove the bracket."""
        bias, (low, high) = np.asarray(answer.bias), answer.gain_bounds
        if bias.shape != self.shape:
            yield f"the bias has shape {bias.shape}"
            return
        if not np.isnan(bias.ravel()[~counted]).all():
            yield "the bias is not NaN in a state that does not count"
        if not warned:
            bias = np.where(counted, bias.ravel(), 0.0)
            proved = self.table.bellman(bias)[counted]
            noise = 64 * EPSILON * (self.table.fastest * abs(bias).max() + self.table.greatest_reward)
            if not (np.isfinite(noise) and low - noise <= proved.min() and proved.max() <= high + noise):
                yield f"the bias proves only [{proved.min():.15g}, {proved.max():.15g}]"

    def _policy_faults(self, answer: Any, counted: Array, shortfall: Callable[[Policy], Faults]) -> Faults:
        """The actions must be allowed wherever they count. Only then are they held to `shortfall`."""
        policy = self.table.first_policy
        for decision, name in enumerate(self.process.decisions, 1):
            numbers = np.asarray(answer.actions[name])
            if numbers.shape != self.shape or numbers.dtype.kind not in "iu":
                yield f"actions[{name!r}] has shape {numbers.shape} and type {numbers.dtype}"
                return
            for state in map(int, np.flatnonzero(counted)):
                policy[state][decision] = k = int(numbers.flat[state])
                if k not in self.table.menus[state][decision]:
                    yield f"action {k} of {name!r} is not allowed in state number {state}"
                    return
        yield from shortfall(policy)

    def _gain_shortfall(self, answer: Any, policy: Policy, counted: Array) -> Faults:
        earned, low = LongRun(self.table.under(policy)).gains(counted), answer.gain_bounds[0]
        if not earned.least >= low - earned.error - self.noise:
            yield f"the actions earn {earned.least:.15g}, below the lower bound {low:.15g}"

    def _law_faults(self, answer: Any, states: Sequence[int], within: Array, tol: float) -> Faults:
        law = np.zeros(self.shape)
        law.flat[states] = within
        axes = range(law.ndim)
        if np.shape(answer.stationary) != self.shape or len(answer.marginals) != law.ndim:
            yield "stationary or marginals does not fit the box"
            return
        yield from law_faults(answer.stationary, law, np.isin(np.arange(law.size), states), tol)
        for axis in axes:
            true = law.sum(axis=tuple(other for other in axes if other != axis))
            yield from relative_faults(f"marginals[{axis}]", np.asarray(answer.marginals[axis]), true, tol)


def _bracket_faults(
    answer: Any, name: str, warned: bool, true: set[float], slack: float, tol: float
) -> Faults:
    figure, (low, high) = getattr(answer, name), getattr(answer, f"{name}_bounds")
    bounds = f"{name}_bounds [{low:.15g}, {high:.15g}]"
    for value in true:
        if not low - slack <= value <= high + slack:
            yield f"{bounds} miss the true {name} {value:.15g}"
    if not low <= figure <= high:
        yield f"{bounds} miss the reported {name} {figure:.15g}"
    narrow = np.isfinite(high - low) and high - low <= 1.001 * tol * max(abs(low), abs(high))
    if not narrow and not (warned and answer.warnings):
        yield f"{bounds} are wider than {tol:g}, and no warning is both emitted and kept"
