"""SciPy's and PETSc's Krylov methods serve every task that solves for a bias."""

import numpy as np
import pytest
from enumerated import tandem

import tandemlab as tl
from tandemlab.solvers.krylov.petsc_backend import PetscBackend
from tandemlab.solvers.krylov.scipy_backend import ScipyBackend
from tandemlab.solvers.krylov.system import System

LINE = tandem([8, 7], [14, 11], 20, holding_cost=2)
REAL = LINE.replace({"stations.2.service_scv": 0.5, "stations.1.buffer": 6})
TASKS = {
    "optimize": lambda **options: tl.optimize(REAL, **options).gain,
    "static": lambda **options: tl.optimize(LINE, policy="static", **options).gain,
    "card": lambda **options: tl.optimize(LINE, policy="rule", **options).dynamic_gain,
    "evaluate": lambda **options: tl.evaluate(REAL, 500, **options).gain,
    "throughput": lambda **options: tl.throughput(REAL, **options).throughput,
    "sensitivity": lambda **options: tl.sensitivity(LINE, **options).value,
    "allocate": lambda **options: tl.allocate(LINE, 12, **options).value,
    "average_reward": lambda **options: tl.average_reward(LINE.generator(500), np.arange(13), **options).gain,
}


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize(
    ("name", "backend"), [("scipy", ScipyBackend), pytest.param("petsc", PetscBackend, marks=pytest.mark.mpi)]
)
def test_a_backend_against_elimination(task, name, backend, monkeypatch):
    calls, solve = [], backend.solve
    # One plain cycle, and then the backend must do the rest.
    monkeypatch.setattr(System, "cycle_while_fast", lambda own, test, _: own.precondition(own.b, own.x, test))
    monkeypatch.setattr(backend, "solve", lambda *given, **keys: calls.append(1) or solve(*given, **keys))
    assert TASKS[task](method="krylov", backend=name) == pytest.approx(TASKS[task](method="direct"), rel=2e-8)
    assert calls
