"""Corrections to a bias: solutions of g − (Q − σI) δ = T, exact by elimination or rough by cycles."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from tandemlab import _kernels
from tandemlab.chain.arrays import Floats, Precision, Reals
from tandemlab.solvers.bracket import Status
from tandemlab.solvers.direct import Elimination
from tandemlab.solvers.job import Job
from tandemlab.solvers.krylov import petsc_backend
from tandemlab.solvers.krylov.petsc_backend import PetscBackend
from tandemlab.solvers.krylov.scipy_backend import ScipyBackend
from tandemlab.solvers.krylov.single_backend import SingleBackend
from tandemlab.solvers.krylov.system import Backend, Stopping, System
from tandemlab.solvers.multilevel.cycle import Preconditioner
from tandemlab.solvers.multilevel.tactics import Tactics
from tandemlab.solvers.multilevel.weights import set_weights, total_and_floor
from tandemlab.solvers.problem import Operator
from tandemlab.solvers.watch import Watch

log = logging.getLogger("tandemlab")

# Levels that served the last solve in this many cycles are kept, once the policy has settled.
FEW_CYCLES = 3
# A correction beyond this size is all round-off, and its products would overflow.
LARGEST_CORRECTION = 1e150


@dataclass(frozen=True)
class Goal:
    """T lies in [low, high]. A correction is to cut its max − min to `target`."""

    low: float
    high: float
    target: float
    slack: float
    """How far blending near-ties may move T."""
    settled: bool
    """Whether the actions have barely changed."""

    def pose(self, operator: Operator, bias: Floats, b: Reals) -> float:
        """Set the actions that the bias suggests, and b to their T, centred. Returns the unit of b."""
        width = self.high - self.low
        # Weights times residuals, and a Krylov method's inner products, must stay within the range.
        unit = 2.0 ** max(math.frexp(width)[1], -1000)
        operator.improve(bias, self.slack, b, self.low + width / 2, unit)
        return unit


class Correction(NamedTuple):
    """δ = unit × (values − offset), if the status is SOLVED. It holds until the next one is sought."""

    status: Status
    values: Reals
    offset: float
    unit: float

    def add_to(self, bias: Floats, times: float = 1.0) -> None:
        _kernels.add_correction(self.values, self.offset, times * self.unit, bias)


class Corrector(Protocol):
    def correction(self, bias: Floats, goal: Goal, shift: float) -> Correction:
        """Set the actions that the bias suggests, and find δ such that T + (Q − shift I) δ meets the goal."""


class ByElimination:
    """It leaves the last policy's law in the iterate's weights, for a solve that starts from this one."""

    VECTORS = 2

    def __init__(self, operator: Operator, watch: Watch) -> None:
        operator.set_precision(np.float64)
        self._operator, self._weights = operator, watch.iterate.weights
        self._elimination = Elimination(operator.chain, watch.pause)
        self._b, self._x = (operator.chain.vector() for _ in range(self.VECTORS))
        self._factored_with: float | None = None

    def correction(self, bias: Floats, goal: Goal, shift: float) -> Correction:
        unit, x = goal.pose(self._operator, bias, self._b), self._x
        if self._operator.has_choices or shift != self._factored_with:
            total, floor = total_and_floor(self._weights)
            self._elimination.factor(shift)
            self._elimination.recall(self._weights, total)
            np.maximum(self._weights, floor, out=self._weights)
            self._factored_with = shift
        with np.errstate(all="ignore"):
            self._elimination.solve(self._b, x)
            fits = unit * np.abs(x).max() < LARGEST_CORRECTION
        return Correction(Status.SOLVED if fits else Status.NO_BIAS_FITS, x, float(x[0]), unit)


def wants_library(job: Job) -> bool:
    """Whether the user has asked for SciPy's or PETSc's Krylov method, which work in double precision."""
    return job.settings.backend != "auto" or _petsc_is_configured(job)


def _petsc_is_configured(job: Job) -> bool:
    return job.backend == "petsc" and petsc_backend.is_configured()


class ByCycles:
    """Cycles, under a Krylov method once they slow down. It must be closed."""

    def __init__(self, operator: Operator, watch: Watch, tactics: Tactics, precision: Precision) -> None:
        self._operator, self._watch, self._tactics, self._box = operator, watch, tactics, watch.iterate.box
        self._single = precision is np.float32
        operator.set_precision(precision)
        self._weights = watch.iterate.weights
        if not self._single:
            self._weights = self._box.vector(1.0)
            set_weights(self._box, self._weights, self._box.owned(watch.iterate.weights))
        # A given policy is solved from zero, and so has its whole bias to carry against the services.
        both_ways = not operator.has_choices
        self._preconditioner = Preconditioner(operator.chain, self._weights, tactics, watch.pause, both_ways)
        self._system = System(operator.chain, self._preconditioner, partial(_end_cycle, watch))
        library = ScipyBackend if watch.job.backend == "scipy" else PetscBackend
        self._backend: Backend = SingleBackend(self._system) if self._single else library(self._system)
        self._plain = not _petsc_is_configured(watch.job)
        self._levels_serve = False

    @staticmethod
    def bytes_per_state(precision: Precision) -> int:
        """In double precision the weights have a copy."""
        if precision is np.float32:
            return 4 * (System.VECTORS + SingleBackend.VECTORS)
        return 8 * (System.VECTORS + max(ScipyBackend.VECTORS, PetscBackend.VECTORS) + 1)

    def correction(self, bias: Floats, goal: Goal, shift: float) -> Correction:
        system, box = self._system, self._box
        unit = goal.pose(self._operator, bias, system.b)
        box.clear_halo(system.b)
        if not (goal.settled and self._levels_serve):
            self._preconditioner.refresh(shift)
        round_off = float(np.finfo(np.float32).eps) * self._preconditioner.rate if self._single else 0.0
        stopping = Stopping(
            (goal.high - goal.low) / unit, goal.target / unit, self._tactics.patience, round_off
        )
        with np.errstate(all="ignore"), box.team.watch("krylov"):
            if self._plain and system.cycle_while_fast(stopping, self._tactics.slowest_cycle):
                x = system.x
            else:
                x = self._backend.solve(stopping, resume=self._plain)
        log.debug("%d cycles left %.1e times the target", stopping.cycles, stopping.spread / stopping.target)
        self._levels_serve = shift == self._operator.discount and stopping.cycles <= FEW_CYCLES
        return Correction(stopping.status(lambda: system.spread_of(x)), x, box.first_entry(x), unit)

    def return_weights(self) -> None:
        """Collective: bring the iterate's weights up to date."""
        if not self._single:
            set_weights(self._box, self._watch.iterate.weights, self._box.owned(self._weights))

    def close(self) -> None:
        self._backend.close()


def _end_cycle(watch: Watch) -> None:
    watch.count_cycle()
    watch.pause()
