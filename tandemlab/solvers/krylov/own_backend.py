"""BiCGStab (van der Vorst, 1992) in either precision, in place, on any ranks and threads.

SciPy's makes fresh vectors in every step, and a PETSc is built for one precision only.
"""

from __future__ import annotations

import math

from tandemlab import _kernels
from tandemlab.chain.arrays import Reals
from tandemlab.solvers.krylov.system import Stopping, System


class OwnBackend:
    """The letters are those of the paper. A hat marks a vector that the preconditioner has made."""

    VECTORS = 6

    def __init__(self, system: System) -> None:
        """The vectors take no memory until a solve writes them."""
        self._system = system
        self._vectors = [system.vector() for _ in range(self.VECTORS)]

    def solve(self, stopping: Stopping, resume: bool) -> Reals:
        system, x, (r, shadow, p, v, hat, t) = self._system, self._system.x, self._vectors
        if not resume:
            x.fill(0)
        system.residual(x, r)
        r[:-1] -= x[-1]
        system.box.clear_halo(r)
        shadow[...] = p[...] = r
        rho = self._inner(r, shadow)
        while True:
            system.precondition(p, hat, stopping)
            system.multiply(hat, v)
            alpha = _ratio(rho, self._inner(v, shadow))
            if not alpha or self._step_ends(alpha, hat, v, stopping):
                break
            system.precondition(r, hat, stopping)
            system.multiply(hat, t)
            omega = _ratio(self._inner(t, r), self._inner(t, t))
            if not omega or self._step_ends(omega, hat, t, stopping):
                break
            last_rho, rho = rho, self._inner(r, shadow)
            beta = _ratio(rho * alpha, last_rho * omega)
            _kernels.combine(p, beta, 1, r, -beta * omega, v)
        # The recurrence drifts from the true residual.
        stopping.ends_at(system.residual(x, r))
        return x

    def _inner(self, vector: Reals, other: Reals) -> float:
        return self._system.box.team.sum(_kernels.combine(vector, against=other)[3])

    def _step_ends(self, length: float, direction: Reals, image: Reals, stopping: Stopping) -> bool:
        """Go along a direction, whose product is `image`. Returns whether that ends the solve."""
        system, x, r = self._system, self._system.x, self._vectors[0]
        x[-1] += length * direction[-1]
        _kernels.combine(x[:-1], 1, length, direction)
        _kernels.combine(r[:-1], 1, -length, image)
        return stopping.ends_at(system.spread_of(r)) or stopping.is_hidden(system.spread_of(x))

    def close(self) -> None:
        pass


def _ratio(numerator: float, denominator: float) -> float:
    """0 where the method breaks down."""
    return numerator / denominator if denominator and math.isfinite(numerator / denominator) else 0.0
