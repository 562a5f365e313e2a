"""The M/PH/1/K queue by matrix-geometric methods (Neuts 1981, as used by Suk and Wang).

Service starts in a phase drawn from β and moves by the generator S. With arrival rate λ and
R = λ (λI − λ 1β − S)⁻¹, level n < K weighs v_n = β Rⁿ 1 and level K weighs t = β R^{K−1} (−λ S⁻¹) 1.
Every sum has terms of one sign, and every power of R carries its scale as a logarithm.
"""

from __future__ import annotations

import math
import sys
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tandemlab.analytic.matrix_geometric.powers import Powers, Scaled, occupation_times, scaled
from tandemlab.analytic.stability import is_stable
from tandemlab.cached import cached_property
from tandemlab.chain.arrays import Floats
from tandemlab.errors import InputError
from tandemlab.inputs.limits import MAX_CAPACITY, MAX_LENGTH
from tandemlab.inputs.values import count, floats, number

_EPS = sys.float_info.epsilon
_TINY = sys.float_info.min
# Squaring multiplies the round-off in R's spectral radius η by K. Where |log η| is below this, K
# can be huge while η^K is still a float, so η is found apart and imposed on every power.
_NEAR_CRITICAL = 1e-2
# Capacities are 64-bit integers.
_CAPACITY_BITS = 62
# Level weights are formed 2**10 at a time: few Python steps, little memory.
_BLOCK_BITS = 10
# Probabilities and row sums typed as decimals add up only to round-off.
_SUM_TOLERANCE = 1e-12


class _Level(NamedTuple):
    """Level n of the chain: β Rⁿ, and the logarithm of v_0 + .. + v_{n−1}."""

    n: int
    vector: Scaled
    log_below: float


class PhaseTypeQueue:
    """One server with Poisson arrivals and phase-type service, at any capacity.

    Parameters
    ----------
    arrival_rate
        Customers per unit of time.
    initial
        β, of shape (phases,): the chance that service starts in each phase. It sums to 1.
    generator
        S, of shape (phases, phases): the rates between phases. A row sums to minus the rate at which service
        ends from that phase.

    >>> queue = PhaseTypeQueue(1.0, [0.5, 0.5], [[-1.0, 0.0], [0.0, -4.0]])
    >>> queue.load, round(queue.blocking_probability(1), 6)
    (0.625, 0.384615)
    """

    def __init__(self, arrival_rate: float, initial: ArrayLike, generator: ArrayLike) -> None:
        self._rate = number("arrival_rate", arrival_rate, 0)
        self._given = _checked(initial, generator)
        beta, matrix = self._given
        # A phase that no service visits would lend R an eigenvalue that the queue does not have.
        used = _closure(beta > 0, matrix > 0)
        self._beta, self._matrix = beta[used], matrix[np.ix_(used, used)]
        times = occupation_times(self._matrix, _exit_rates(self._matrix))
        self._remaining: Floats = times.sum(axis=1)
        if not math.isfinite(self._rate * float(self._remaining.max())):
            raise InputError("the load overflows: arrival_rate times the mean service time must be finite")
        load = Fraction(self._rate) * _exact_mean(self._beta, self._matrix, times)
        self._load, self._slack = float(load), float(1 - load)

    @classmethod
    def hypoexponential(cls, arrival_rate: float, rates: ArrayLike) -> PhaseTypeQueue:
        """The M/Hypo/1 queue, whose service is a series of exponential phases.

        Parameters
        ----------
        arrival_rate
            Customers per unit of time.
        rates
            The rate of each phase in turn, above 0.

        >>> round(PhaseTypeQueue.hypoexponential(1.0, [2, 2]).blocking_probability(13), 9)
        0.055900621
        """
        mu = floats("rates", rates)
        if mu.ndim != 1 or mu.size == 0 or not np.all((mu > 0) & np.isfinite(mu)):
            raise InputError(f"rates must be a list of positive finite numbers, not {rates!r}")
        return cls(arrival_rate, np.eye(1, mu.size)[0], np.diag(-mu) + np.diag(mu[:-1], 1))

    def __repr__(self) -> str:
        return f"PhaseTypeQueue(phases={self._given[0].size}, load={self.load:.6g})"

    @property
    def load(self) -> float:
        """The arrival rate times the mean service time."""
        return self._load

    @property
    def decay_rate(self) -> float | None:
        """R's spectral radius η: blocking falls like η^K. None at load 1 or more, where it does not.

        >>> round(PhaseTypeQueue.hypoexponential(1.0, [4.0]).decay_rate, 12)
        0.25
        """
        if not is_stable(self._load):
            return None
        return math.exp(self._powers.log_radius) if self._load else 0.0

    def rate_matrix(self) -> Floats:
        """R, of shape (phases, phases).

        >>> PhaseTypeQueue.hypoexponential(1.0, [2, 2]).rate_matrix().round(12).tolist()
        [[0.75, 0.5], [0.25, 0.5]]
        """
        matrix, divisor = _rate_matrix(self._rate, *self._given)
        if divisor <= _TINY:
            raise InputError(f"the rate matrix overflows at load {self.load:.6g}; probabilities still work")
        return matrix / divisor

    def blocking_probability(self, capacity: int) -> float:
        """P(the queue is full). It underflows to 0 below about 1e-308; `blocking_bound` does not.

        Parameters
        ----------
        capacity
            The most customers that the queue holds, counting the one in service.

        >>> round(PhaseTypeQueue.hypoexponential(1.0, [1.0]).blocking_probability(10**9 - 1) * 1e9, 10)
        1.0
        """
        capacity = count("capacity", capacity, 1, MAX_CAPACITY)
        return math.exp(self._log_blocking(self._level(capacity - 1))) if self._load else 0.0

    def blocking_bound(self, capacity: int) -> float:
        """The blocking probability rounded up past its round-off: 0 only if nobody arrives.

        Parameters
        ----------
        capacity
            The most customers that the queue holds, counting the one in service.

        >>> PhaseTypeQueue.hypoexponential(1.0, [4.0]).blocking_bound(10**9)
        2.2250738585072014e-308
        """
        capacity = count("capacity", capacity, 1, MAX_CAPACITY)
        if not self._load:
            return _TINY if self._rate else 0.0
        return self._bound(self._level(capacity - 1))

    def least_capacity(self, target: float) -> int | None:
        """The least capacity whose `blocking_bound` is at most `target`; None if none to 2**62 is.

        Parameters
        ----------
        target
            The greatest blocking probability to allow.

        >>> PhaseTypeQueue.hypoexponential(1.0, [2.0]).least_capacity(1e-3)
        9
        """
        target = number("target", target, 0)
        if self.blocking_bound(1) <= target:
            return 1
        if target < _TINY or target <= -self._slack / self._load:
            return None
        level = self._level(0)
        reached = (k for k in range(_CAPACITY_BITS) if self._bound(self._advance(level, k)) <= target)
        top = next(reached, None)
        if top is None:
            return None
        for bit in reversed(range(top)):
            higher = self._advance(level, bit)
            if self._bound(higher) > target:
                level = higher
        return level.n + 2

    def level_probabilities(self, capacity: int, levels: int | None = None) -> Floats:
        """P(n customers) for n = 0..capacity.

        Parameters
        ----------
        capacity
            The most customers that the queue holds, counting the one in service.
        levels
            How many of the first values of n to give. By default all.

        >>> (7 * PhaseTypeQueue.hypoexponential(1.0, [2.0]).level_probabilities(2)).round(12).tolist()
        [4.0, 2.0, 1.0]
        """
        capacity = count("capacity", capacity, 1, MAX_CAPACITY)
        length = (
            capacity + 1 if levels is None else min(count("levels", levels, 1, MAX_CAPACITY), capacity + 1)
        )
        if length > MAX_LENGTH:
            raise InputError(f"{length} probabilities are too many: give levels of at most {MAX_LENGTH}")
        if not self._load:
            return np.eye(1, length).ravel()
        columns = [scaled(np.ones(self._beta.size))]
        while len(columns) < min(length, 2**_BLOCK_BITS):
            columns.append(self._powers.power(0).times(columns[-1]))
        block, scales = np.array([c.values for c in columns]), np.array([c.log for c in columns])
        row, logs = scaled(self._beta), []
        for start in range(0, length, len(columns)):
            if start:
                row = row.times(self._powers.power(_BLOCK_BITS))
            logs.append(np.log(block @ row.values) + scales + row.log)
        last = self._level(capacity - 1)
        # Flow balance makes the total weight 1 + load × (v_0 + .. + v_{K−1}).
        log_total = np.logaddexp(0.0, math.log(self._load) + self._log_open(last))
        law: Floats = np.exp(np.concatenate(logs)[: min(length, capacity)] - log_total)
        return np.append(law, math.exp(self._log_blocking(last))) if length > capacity else law

    @cached_property
    def _powers(self) -> Powers:
        matrix, divisor = _rate_matrix(self._rate, self._beta, self._matrix)
        base = scaled(matrix, -math.log(max(divisor, _TINY)))
        plain = Powers(base)
        if abs(plain.log_radius) > _NEAR_CRITICAL:
            return plain
        # θ = λ/η − λ solves θ λ β N m = 1 − load, where N = (−θI − S)⁻¹ and m holds the mean remaining
        # times, and R's eigenvector is N1. In this form Newton's method keeps θ's relative precision.
        theta = self._rate * math.expm1(-plain.log_radius) if self._slack else 0.0
        for _ in range(3):
            resolvent = np.linalg.inv(-self._matrix - theta * np.eye(self._beta.size))
            row, column = self._rate * self._beta @ resolvent, resolvent @ self._remaining
            level, bend = float(row @ self._remaining), theta * float(row @ column)
            theta = (self._slack + theta * bend) / (level + bend)
        vector = resolvent.sum(axis=1)
        image = base.values @ vector * math.exp(base.log) * (1 + theta / self._rate)
        if np.all(vector > 0) and np.allclose(image, vector, rtol=64 * _EPS * (vector.size + 16), atol=0):
            return Powers(base, (-math.log1p(theta / self._rate), vector))
        # A rare, very slow phase puts θ next to a pole of N, which then has few digits.
        return plain

    def _advance(self, level: _Level, bit: int) -> _Level:
        passed = level.vector.times(self._powers.partial_sum(bit)).log
        vector = level.vector.times(self._powers.power(bit))
        return _Level(level.n + 2**bit, vector, float(np.logaddexp(level.log_below, passed)))

    def _level(self, n: int) -> _Level:
        level = _Level(0, scaled(self._beta), -math.inf)
        for bit in reversed(range(n.bit_length())):
            if n >> bit & 1:
                level = self._advance(level, bit)
        return level

    def _log_open(self, last: _Level) -> float:
        return float(np.logaddexp(last.log_below, last.vector.log + math.log(last.vector.values.sum())))

    def _log_blocking(self, last: _Level) -> float:
        log_open = self._log_open(last)
        if self._slack < 0:
            # Both weights are huge in overload. Flow balance gives their ratio without forming it.
            idle = math.exp(-log_open)
            return math.log((idle - self._slack) / (idle + self._load))
        log_full = last.vector.times(scaled(self._remaining, math.log(self._rate))).log
        return log_full - float(np.logaddexp(log_open, log_full))

    def _bound(self, last: _Level) -> float:
        log_blocking = self._log_blocking(last)
        # Round-off grows with the phases, and with the number of factors R that the answer feels.
        if self._powers.pinned:
            factors = 1.0
        elif self._slack < 0:
            factors = min(last.n, 1 / max(self._powers.log_radius, _EPS))
        else:
            factors = last.n
        error = 4 * _EPS * (self._beta.size + 16) * (4 + abs(log_blocking) + factors)
        return max(math.exp(min(log_blocking + error, 0.0)), _TINY)


def _rate_matrix(rate: float, beta: Floats, matrix: Floats) -> tuple[Floats, float]:
    """R times P(no arrival during a service), and that probability, by Sherman and Morrison's formula."""
    exits = _exit_rates(matrix)
    times = occupation_times(matrix, exits + rate)
    quiet = float(beta @ times @ exits)
    arrivals = rate * times
    return quiet * arrivals + np.outer(arrivals.sum(axis=1), beta @ arrivals), quiet


def _exit_rates(matrix: Floats) -> Floats:
    return np.array([max(-math.fsum(row[row != 0]), 0.0) for row in matrix])


def _exact_mean(beta: Floats, matrix: Floats, times: Floats) -> Fraction:
    """The mean service time to twice the working precision, since K magnifies any error in 1 − load."""
    first = [Fraction(m) for m in times.sum(axis=1)]
    residual = [float(1 + sum(Fraction(row[j]) * first[j] for j in np.flatnonzero(row))) for row in matrix]
    weights = [Fraction(b) for b in beta]
    terms = (b * (m + Fraction(d)) for b, m, d in zip(weights, first, times @ residual, strict=True))
    return sum(terms, Fraction()) / sum(weights)


def _closure(start: ArrayLike, moves: ArrayLike) -> NDArray[np.bool_]:
    """The phases that `moves` lead to from `start`."""
    reached = fresh = np.asarray(start, dtype=bool)
    while fresh.any():
        fresh = np.asarray(moves)[fresh].any(axis=0) & ~reached
        reached = reached | fresh
    return reached


def _checked(initial: ArrayLike, generator: ArrayLike) -> tuple[Floats, Floats]:
    beta, matrix = floats("initial", initial), floats("generator", generator)
    if beta.ndim != 1 or matrix.shape != (beta.size, beta.size):
        raise InputError(f"initial has shape {beta.shape} and generator {matrix.shape}: give (n,) and (n, n)")
    if not (np.all(beta >= 0) and abs(beta.sum() - 1) <= _SUM_TOLERANCE):
        raise InputError("initial must hold probabilities that sum to 1")
    if not np.all(np.isfinite(matrix)):
        raise InputError("generator must hold finite rates")
    diagonal = np.diag(matrix)
    if np.any(matrix - np.diag(diagonal) < 0) or np.any(matrix.sum(axis=1) > -_SUM_TOLERANCE * diagonal):
        raise InputError("generator needs rates of at least 0 off its diagonal, and row sums of at most 0")
    if not _closure(_exit_rates(matrix) > -4 * _EPS * diagonal, matrix.T > 0).all():
        raise InputError("generator has a phase from which service never ends")
    return beta / beta.sum(), matrix
