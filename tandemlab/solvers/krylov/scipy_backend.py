"""SciPy's BiCGStab on one process."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from tandemlab.chain.arrays import Floats
from tandemlab.solvers.krylov.system import Stopping, System


class _Final(Exception):
    """SciPy stops only on the 2-norm; this is how its callback stops it on ours."""


class ScipyBackend:
    VECTORS = 9
    """Three of ours, and SciPy's own."""

    def __init__(self, system: System) -> None:
        self._system = system
        # BiCGStab needs two products and two preconditioned vectors at a time, so these take turns.
        self._products = [system.vector(), system.vector()]
        self._solutions = [system.x, system.vector()]

    def solve(self, stopping: Stopping, resume: bool) -> Floats:
        from scipy.sparse.linalg import LinearOperator, bicgstab

        system, products, solutions = self._system, self._products, self._solutions
        answer = solutions[0]
        calls = 0

        def multiply(x: Floats) -> Floats:
            products.reverse()
            system.multiply(x, products[0])
            return products[0]

        def precondition(residual: Floats) -> Floats:
            nonlocal calls
            calls += 1
            solutions.reverse()
            system.precondition(residual, solutions[0], stopping, half_step=calls % 2 == 0)
            return solutions[0]

        def check(x: Floats) -> None:
            nonlocal answer
            answer = x
            if stopping.ends_at(system.residual(x, solutions[0])):
                raise _Final

        shape = (system.size, system.size)
        with suppress(_Final), np.errstate(all="ignore"):
            answer, _ = bicgstab(
                LinearOperator(shape, multiply, dtype=float),
                system.b,
                x0=system.x if resume else None,
                M=LinearOperator(shape, precondition, dtype=float),
                rtol=1e-14,
                callback=check,
            )
            # SciPy ended by itself: exactly, or in a breakdown.
            stopping.ends_at(system.residual(answer, products[0]))
        return answer

    def close(self) -> None:
        pass
