"""PETSc's Krylov methods, over a shell matrix and a shell preconditioner that call our kernels."""

from __future__ import annotations

from typing import Any

from tandemlab.chain.arrays import Floats
from tandemlab.chain.petsc import check_index_range, petsc, petsc_is_ours
from tandemlab.errors import InputError, TandemlabError
from tandemlab.solvers.krylov.system import Stopping, System

OPTIONS_PREFIX = "tandemlab_"
# The flexible form of BiCGStab keeps its iterate at hand, which our stopping test needs.
DEFAULT_METHOD = "fbcgs"


def is_configured() -> bool:
    """Whether the user has set PETSc's Krylov method up, who then expects it to do all of every solve."""
    return any("ksp" in name or "log_" in name for name in petsc().Options().getAll())


class _Shell:
    """What PETSc calls. An exception must not unwind through it, so it waits here until the solve ends."""

    stopping: Stopping

    def __init__(self, system: System) -> None:
        self.system, self.scratch = system, system.vector()
        self.half_steps = False
        self.calls = 0
        self.raised: BaseException | None = None

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        self.system.multiply(x.array_r, y.array_w)

    def apply(self, preconditioner: Any, residual: Any, x: Any) -> None:
        self.calls += 1
        try:
            if self.raised is None:
                half_step = self.half_steps and self.calls % 2 == 0
                self.system.precondition(residual.array_r, x.array_w, self.stopping, half_step)
        except BaseException as error:
            self.raised = error
            if self.system.box.team.comm and not isinstance(error, TandemlabError):
                raise  # perhaps on this rank alone, where waiting would hang the others

    def test(self, ksp: Any, iteration: int, norm: float) -> int:
        reasons = petsc().KSP.ConvergedReason
        if iteration and self.raised is None:
            x = ksp.getSolution() if self.half_steps else ksp.buildSolution()
            spread = self.system.residual(x.array_r, self.scratch)
            if not self.half_steps:
                x.destroy()
            if self.stopping.ends_at(spread):
                return int(
                    reasons.CONVERGED_ATOL if spread <= self.stopping.target else reasons.DIVERGED_DTOL
                )
        return int(reasons.ITERATING if self.raised is None else reasons.DIVERGED_BREAKDOWN)


class PetscBackend:
    VECTORS = 9
    """One of ours, and those of the default method."""

    def __init__(self, system: System) -> None:
        PETSc, team = petsc(), system.box.team
        self._system, self._shell = system, _Shell(system)
        self._comm = team.comm or PETSc.COMM_SELF
        total = int(team.sum(system.size))
        check_index_range(total, "vector entries")
        self._sizes = (system.size, total)
        self._matrix = PETSc.Mat().createPython((self._sizes, self._sizes), self._shell, comm=self._comm)
        self._matrix.setUp()
        self._x = PETSc.Vec().createWithArray(system.x, self._sizes, comm=self._comm)
        options = PETSc.Options().getAll()
        # Each reading of the options forgets the last one's viewers, so none is made in vain.
        prefixed = any(name.startswith(OPTIONS_PREFIX) for name in options)
        self._ksp = ksp = PETSc.KSP().create(self._comm)
        ksp.setOperators(self._matrix)
        ksp.setType(DEFAULT_METHOD)
        ksp.setOptionsPrefix(OPTIONS_PREFIX)
        try:
            for prefix in [None] * petsc_is_ours() + [OPTIONS_PREFIX] * prefixed:
                ksp.setOptionsPrefix(prefix)
                ksp.setFromOptions()
        except PETSc.Error as error:
            raise self._refusal(error) from None
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(self._shell)
        ksp.setConvergenceTest(self._shell.test)
        self._shell.half_steps = ksp.getType() == DEFAULT_METHOD

    def _refusal(self, error: Exception) -> InputError:
        reason = str(error).strip().splitlines()[-1].split("] ", 1)[-1]
        return InputError(
            f"PETSc cannot work with its options ({reason}). The Krylov method must suit a nonsymmetric "
            "matrix without its transpose: fbcgs, bcgs, fgmres, gmres or gcr, for example"
        )

    def solve(self, stopping: Stopping, resume: bool) -> Floats:
        PETSc, shell = petsc(), self._shell
        b = PETSc.Vec().createWithArray(self._system.b, self._sizes, comm=self._comm)
        shell.calls, shell.raised, shell.stopping = 0, None, stopping
        self._ksp.setInitialGuessNonzero(resume)
        try:
            self._ksp.solve(b, self._x)
        except PETSc.Error as error:
            raise shell.raised or self._refusal(error) from None
        finally:
            b.destroy()
        if shell.raised is not None:
            raise shell.raised
        x = self._system.x
        if not (
            shell.half_steps and self._ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.CONVERGED_ATOL
        ):
            # KSP does not raise when it breaks down.
            stopping.ends_at(self._system.residual(x, shell.scratch))
        return x

    def close(self) -> None:
        for made in (self._ksp, self._x, self._matrix):
            made.destroy()
