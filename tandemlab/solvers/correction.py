"""Corrections to a bias: solutions of g − (Q − σI) δ = T, exact by elimination or rough by cycles."""

from __future__ import annotations

import logging
import math
from typing import NamedTuple, Protocol

import numpy as np

from tandemlab import _kernels
from tandemlab.chain.arrays import Floats, Precision, Reals
from tandemlab.chain.rough import Rough
from tandemlab.solvers.bracket import Extent, Status
from tandemlab.solvers.direct import Elimination
from tandemlab.solvers.job import Job
from tandemlab.solvers.krylov import petsc_backend
from tandemlab.solvers.krylov.own_backend import OwnBackend
from tandemlab.solvers.krylov.petsc_backend import PetscBackend
from tandemlab.solvers.krylov.scipy_backend import ScipyBackend
from tandemlab.solvers.krylov.system import Backend, Stopping, System
from tandemlab.solvers.multilevel.cycle import Preconditioner
from tandemlab.solvers.multilevel.tactics import Tactics
from tandemlab.solvers.multilevel.weights import TOTAL, set_weights
from tandemlab.solvers.problem import Operator
from tandemlab.solvers.watch import Watch

log = logging.getLogger("tandemlab")

# Once the policy has settled, levels are kept while each cycle leaves at most this share of the residual.
SERVING = 0.5
# The smaller the coarse level, the less it corrects, and the more memory it leaves. Each time that it is this
# many times smaller, one more earlier iterate is recombined from the first cycle on.
SHRINKAGE_PER_ITERATE = 6
# No Krylov method keeps more vectors. Ours also needs its right-hand sides whole.
MOST_SPARE = max(OwnBackend.VECTORS + 1, ScipyBackend.VECTORS, PetscBackend.VECTORS)
# A residual may grow a thousandfold and still converge. A solve has failed once it grows by more.
MOST_GROWTH = 1e6
# A correction beyond this size is all round-off, and its products would overflow.
LARGEST_CORRECTION = 1e150


class Posed(NamedTuple):
    """A right-hand side b = (T − centre) / unit."""

    extent: Extent
    centre: float
    unit: float


def pose(operator: Operator, bias: Floats, b: Rough, expected: Extent, slack: float) -> Posed:
    """Set the actions that the bias suggests, and b from their T.

    Rough numbers keep small differences from its mean. Weights times residuals, and a Krylov method's inner
    products, stay within the range.
    """
    unit = 2.0 ** max(math.frexp(expected.width)[1], -1000)
    return Posed(operator.improve(bias, slack, b, expected.mean, unit), expected.mean, unit)


class Goal(NamedTuple):
    """A correction is to cut the `width` of T to `target`."""

    width: float
    target: float
    settled: bool
    """Whether the actions have barely changed."""


class Correction(NamedTuple):
    """δ = unit × (values − offset), if the status is SOLVED. It holds until the next one is sought."""

    status: Status
    values: Reals
    offset: float
    unit: float
    expected: Extent | None = None
    """Of the next T, if no action changes."""

    def add_to(self, bias: Floats, times: float = 1.0) -> None:
        _kernels.add_correction(self.values, self.offset, times * self.unit, bias)


class Corrector(Protocol):
    @property
    def b(self) -> Rough:
        """The vector to `pose` in."""

    def correction(self, posed: Posed, goal: Goal, shift: float) -> Correction:
        """Find δ such that T + (Q − shift I) δ meets the goal."""


class ByElimination:
    """It leaves the last policy's law in the iterate's weights, for a solve that starts from this one."""

    VECTORS = 2

    def __init__(self, operator: Operator, watch: Watch) -> None:
        operator.set_precision(np.float64)
        self._operator, self._weights = operator, watch.iterate.weights
        self._elimination = Elimination(operator.chain, watch.pause)
        self.b, self._x = (operator.chain.vector() for _ in range(self.VECTORS))
        self._factored_with: float | None = None

    def correction(self, posed: Posed, goal: Goal, shift: float) -> Correction:
        unit, x = posed.unit, self._x
        if self._operator.has_choices or shift != self._factored_with:
            self._elimination.factor(shift)
            self._elimination.recall(x, TOTAL)
            box = self._operator.chain.box
            set_weights(box, self._weights, box.owned(x))
            self._factored_with = shift
        with np.errstate(all="ignore"):
            self._elimination.solve(self.b, x)
            fits = unit * np.abs(x).max() < LARGEST_CORRECTION
        return Correction(Status.SOLVED if fits else Status.NO_BIAS_FITS, x, float(x[0]), unit)

    def exact_law(self, unchanged: bool) -> Floats:
        """Of the chain, whose rates may be `unchanged` since the last correction. The corrector is spent."""
        if unchanged and self._factored_with is not None and self._elimination.law_is_exact:
            self._elimination.recall(self._x, 1.0)
        else:
            self._elimination.exact_law(self._x, 1.0)
        return self._x


def wants_library(job: Job) -> bool:
    """Whether the user has asked for SciPy's or PETSc's Krylov method, which work in double precision."""
    return job.settings.backend != "auto" or _petsc_is_configured(job)


def _petsc_is_configured(job: Job) -> bool:
    return job.backend == "petsc" and petsc_backend.is_configured()


class ByCycles:
    """Cycles, recombined or under a Krylov method. It must be closed."""

    def __init__(
        self, operator: Operator, watch: Watch, tactics: Tactics, precision: Precision, spare: float
    ) -> None:
        """Beside what plain cycles need, there is room for so many `spare` vectors."""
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
        self._system = System(operator.chain, self._preconditioner, watch.end_cycle)
        self.b = self._system.b
        self._history, self._may_escalate = int(min(tactics.history, spare)), spare >= MOST_SPARE
        self._backend: Backend | None = None
        if wants_library(watch.job):
            self._history = 0
            self._backend = (ScipyBackend if watch.job.backend == "scipy" else PetscBackend)(self._system)
        self._plain = not _petsc_is_configured(watch.job)
        self._levels_serve, self._may_keep_levels = False, True

    @staticmethod
    def bytes_per_state(precision: Precision, spare: int) -> int:
        """In double precision the weights have a copy."""
        return System.bytes_per_state(precision, spare) + 8 * (precision is np.float64)

    def correction(self, posed: Posed, goal: Goal, shift: float) -> Correction:
        system, box = self._system, self._box
        box.clear_halo(system.b)
        if goal.settled and self._levels_serve:
            # Old levels must do at once what they did last time.
            cycles = max(math.ceil(math.log(goal.target / goal.width, SERVING)), 1)
            found = self._attempt(posed, goal, min(cycles, self._tactics.patience), most_growth=1)
            if found.status is Status.SOLVED:
                return found
            self._may_keep_levels = False
        self._preconditioner.refresh(shift, system.x)
        found = self._attempt(posed, goal, self._tactics.patience, MOST_GROWTH)
        self._levels_serve &= self._may_keep_levels and shift == self._operator.discount
        return found

    def _attempt(self, posed: Posed, goal: Goal, patience: int, most_growth: float) -> Correction:
        system, box, unit, first = self._system, self._box, posed.unit, goal.width / posed.unit
        round_off = float(np.finfo(np.float32).eps) * self._preconditioner.rate if self._single else 0.0
        stopping = Stopping(first, goal.target / unit, patience, round_off, most_growth)
        with np.errstate(all="ignore"), box.team.watch("krylov"):
            x = self._solved(stopping, persist=most_growth > 1)
        log.debug("%d cycles left %.1e times the target", stopping.cycles, stopping.spread / stopping.target)
        self._levels_serve = stopping.spread <= first * SERVING**stopping.cycles
        gain, reach = posed.centre + unit * float(x[-1]), unit * stopping.spread / 2
        expected = None if self._preconditioner.discount else Extent(gain - reach, gain + reach, gain)
        return Correction(stopping.status(lambda: system.spread_of(x)), x, box.first_entry(x), unit, expected)

    def _solved(self, stopping: Stopping, persist: bool) -> Reals:
        """By plain cycles, then recombined ones, and then BiCGStab, each for as long as it does well."""
        system, shrinkage = self._system, math.prod(self._box.shape) / self._preconditioner.finest.blocks
        at_once = min(int(math.log(shrinkage, SHRINKAGE_PER_ITERATE)), self._history)
        plain = self._plain and not at_once
        if plain and system.cycle_while_fast(stopping, self._tactics.slowest_cycle):
            return system.x
        if self._history or not (self._backend or self._may_escalate):
            system.recombine(stopping, plain, at_once or min(self._history, 1))
            if not (persist and self._may_escalate and stopping.renew()):
                return system.x
            if stopping.is_hidden(system.spread_of(system.x)):
                return system.x
        if not self._backend:
            system.release()
            self._history = 0
            self._backend = OwnBackend(system)
        return self._backend.solve(stopping, resume=self._plain)

    def return_weights(self) -> None:
        """Collective: bring the iterate's weights up to date."""
        if not self._single:
            set_weights(self._box, self._watch.iterate.weights, self._box.owned(self._weights))

    def close(self) -> None:
        if self._backend:
            self._backend.close()
