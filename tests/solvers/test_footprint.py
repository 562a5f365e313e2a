"""The memory that the parts of a solve declare, against the peak that NumPy's allocations reach."""

import tracemalloc

import numpy as np
import pytest
from enumerated import tandem

import tandemlab as tl
from tandemlab.solvers import solve
from tandemlab.solvers.footprint import BASE_BYTES

PLAIN = tandem([8, 9, 7], [78, 78, 78], 18)
COSTLY = tandem([8, 9, 7], [78, 78, 78], 18, prices=None, holding_cost=3)
NARROW = tandem([8, 9], [20_000, 8], 18)
UNRELIABLE = {"rate": 8, "buffer": 55, "service_scv": 0.25, "failure_rate": 0.01, "repair_rate": 0.1}
REAL = tl.Line(stations=[UNRELIABLE] * 2, customers=PLAIN.customers, blocking="after-service")
BAYS = tl.Line(stations={"rate": 2, "buffer": 8, "servers": 4, "service_scv": 0.1}, customers=PLAIN.customers)
# The worst case of a general chain: its axes are halved one at a time.
STEPS = [(sign, axis) for sign in (1, -1) for axis in range(3)]
SPEEDS = tl.KroneckerGenerator(
    (80,) * 3,
    [tl.Event((2 - sign / 2) * 30**axis, sign * np.eye(3, dtype=int)[axis]) for sign, axis in STEPS],
)
# Chunks that do not grow with the line, and modules that are loaded on the way. BASE_BYTES allows for them.
FIXED_BYTES = 6e6

SOLVES = {
    "optimize": lambda: tl.optimize(PLAIN),
    "in double precision": lambda: tl.optimize(PLAIN, backend="scipy"),
    "continuous prices": lambda: tl.optimize(COSTLY),
    "by elimination": lambda: tl.optimize(NARROW),
    "with lumps": lambda: tl.optimize(REAL),
    "evaluate": lambda: tl.evaluate(PLAIN, 500),
    "evaluate with lumps": lambda: tl.evaluate(REAL, 500),
    "many kinds of move": lambda: tl.evaluate(BAYS, 500),
    "prices by state": lambda: tl.evaluate(PLAIN, prices=lambda a, b, c: 400 + a + b + c),
    "throughput": lambda: tl.throughput(tandem([8] * 4, [78] * 4, 18)),
    "derivatives": lambda: tl.sensitivity(PLAIN, differences=False),
    "average_reward": lambda: tl.average_reward(SPEEDS, np.arange(80.0)),
}


@pytest.mark.filterwarnings("ignore:the blocking")
@pytest.mark.parametrize("name", SOLVES)
def test_the_declared_peak_is_the_measured_one(name, monkeypatch):
    methods, choose = [], solve.choose_method
    monkeypatch.setattr(solve, "choose_method", lambda *given: methods.append(choose(*given)) or methods[-1])
    tracemalloc.start()
    try:
        SOLVES[name]()
        measured = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    double = name == "in double precision"
    declared = max(m.bytes_per_rank if double else m.usual_bytes_per_rank for m in methods) - BASE_BYTES
    assert measured - FIXED_BYTES <= declared <= 1.6 * measured


@pytest.mark.parametrize("line", [PLAIN, REAL, NARROW])
def test_a_plan_is_what_the_solve_goes_by(line, monkeypatch):
    def chosen(*given, choose=solve.choose_method):
        raise LookupError(choose(*given))

    monkeypatch.setattr(solve, "choose_method", chosen)
    with pytest.raises(LookupError) as caught:
        tl.optimize(line)
    method, plan = caught.value.args[0], tl.plan(line)
    assert (plan.method, plan.usual_bytes_per_rank) == (method.name, method.usual_bytes_per_rank)
