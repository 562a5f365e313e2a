"""Threads, backends, progress and the memory that a process's solves declare."""

import tracemalloc

import networks
import numpy as np
import pytest
from control.by_hand import CRITERIA, figure, prove
from enumerated import tandem
from numpy.testing import assert_array_equal

import tandemlab as tl
from tandemlab.solvers import solve
from tandemlab.solvers.footprint import BASE_BYTES

# Chunks that do not grow with the box, and modules that are loaded on the way. BASE_BYTES allows for them.
FIXED_BYTES = 6e6
N = 72
CRISS_CROSS = networks.criss_cross(0.6, 1, N - 1)
CAPPED = tl.DecisionProcess(
    (N, N, N),
    [tl.Event(0.6, (1, 0, 0), {0: np.arange(N) < 40}), *CRISS_CROSS.events[1:]],
    CRISS_CROSS.reward,
    CRISS_CROSS.decisions,
)
LINE = tandem([8, 9, 7], [N - 2] * 3, 18)
SOON, ROUGHLY = {"horizon": 0.05, "tol": 1e-3}, {"tol": 1e-3}


def priority(a, b, c):
    return np.where((c > 0) & (b > 0) | (a == 0), 1, 0)


def by_state():
    """Functions, so that none of their arrays exists before the solve."""

    def table(region):
        a, b, c = np.ogrid[region]
        return 1 + 1 / (1 + a + b + c)

    first = tl.Action([tl.Event(2, (-1, 1, 0), diagonal=table)], table, lambda region: table(region) < 1.9)
    server = {"first": first, "third": tl.Action([tl.Event(2, (0, 0, -1), reward=table)])}
    return tl.DecisionProcess((N,) * 3, CRISS_CROSS.events, CRISS_CROSS.reward, {"server": server})


SOLVES = {
    "gates": lambda: tl.optimize(CRISS_CROSS, **ROUGHLY),
    "in double precision": lambda: tl.optimize(CRISS_CROSS, backend="scipy", **ROUGHLY),
    "menus": lambda: tl.optimize(networks.priced_network(N, range(10, 41, 5)), discount=0.1, **ROUGHLY),
    "tables by state": lambda: tl.optimize(by_state(), **ROUGHLY),
    "a start": lambda: tl.optimize(CAPPED, start=(1, 2, 3), **ROUGHLY),
    "a horizon": lambda: tl.optimize(CRISS_CROSS, **SOON),
    "given actions": lambda: tl.evaluate(CRISS_CROSS, actions=priority, **ROUGHLY),
    "given actions and a discount": lambda: tl.evaluate(by_state(), actions=1, discount=0.1, **ROUGHLY),
    "given actions and a horizon": lambda: tl.evaluate(CRISS_CROSS, actions=priority, **SOON),
    "a line's discount": lambda: tl.optimize(LINE, discount=0.1, **ROUGHLY),
    "a line's horizon": lambda: tl.optimize(LINE, **SOON),
    "a line's horizon at a price": lambda: tl.evaluate(LINE, 500, **SOON),
    "transient": lambda: tl.transient(LINE.generator(500), [0.1, 0.2, 0.3]),
}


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
    # These two allow for what is known only later: the ways back to a start, and axes that are halved singly.
    spare = 2.5 if name in ("a start", "given actions") else 1.6
    assert measured - FIXED_BYTES <= declared <= spare * measured


@pytest.mark.parametrize(
    "model", [CRISS_CROSS, networks.clearance(500), LINE], ids=["network", "stock", "line"]
)
@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_plan_is_what_the_solve_goes_by(model, criterion, monkeypatch):
    def chosen(*given, choose=solve.choose_method):
        raise LookupError(choose(*given))

    monkeypatch.setattr(solve, "choose_method", chosen)
    with pytest.raises(LookupError) as caught:
        tl.optimize(model, **CRITERIA[criterion])
    method, plan = caught.value.args[0], tl.plan(model, **CRITERIA[criterion])
    assert (plan.method, plan.usual_bytes_per_rank) == (method.name, method.usual_bytes_per_rank)


def test_a_plan_stores_nothing_by_action_and_cuts_no_long_step():
    short, long = (tl.plan(networks.priced_network(1000, np.linspace(10, 50, k)), 8) for k in (3, 500))
    assert (long.states, long.process_grid, long.bytes_per_rank) == (10**9, (2, 2, 2), short.bytes_per_rank)
    batches = tl.DecisionProcess(
        (9000, 9000), [tl.Event(1, (3, 0)), tl.Event(1, (-1, 1)), tl.Event(1, (0, -1))]
    )
    assert tl.plan(batches, 4).process_grid == (1, 4)
    assert tl.plan(networks.criss_cross(0.9, 1, 464)).usual_bytes_per_rank <= 70 * 465**3


@pytest.mark.parametrize("criterion", CRITERIA)
def test_three_threads_give_the_same_bits_each_time(criterion):
    process = networks.flexible_worker(45)
    asked = {"horizon": 0.1, "start": (20, 20, 20)} if criterion == "horizon" else CRITERIA[criterion]
    first, second, alone = (tl.optimize(process, threads=threads, **asked) for threads in (3, 3, 1))
    for name, array in first.arrays().items():
        assert_array_equal(array, second.arrays()[name])
    assert figure(first) == pytest.approx(figure(alone), rel=1e-8)
    prove(process, first)


@pytest.mark.parametrize("how", [{"backend": "scipy"}, {"method": "direct"}, {"tol": 1e-11}], ids=str)
@pytest.mark.parametrize("criterion", ["gain", "discount"])
def test_backends_methods_and_a_tight_tolerance(how, criterion):
    process, asked = networks.price_and_speeds(35), CRITERIA[criterion] | {"method": "krylov"} | how
    best = tl.optimize(process, **asked)
    prove(process, best, tol=how.get("tol"))
    prove(process, tl.evaluate(process, actions=best.actions, **asked), optimal=False, tol=how.get("tol"))
    assert (best.method, best.backend) == (asked["method"], "scipy")


@pytest.mark.parametrize("criterion", CRITERIA)
def test_progress_is_reported_and_a_smaller_box_is_solved_first(criterion):
    reports = []
    best = tl.optimize(networks.criss_cross(0.6, 1, 25), progress=reports.append, **CRITERIA[criterion])
    assert (reports[-1].states, reports[-1].target) == (26**3, 1e-6 if criterion == "horizon" else 1e-8)
    assert (reports[0].states < 26**3) == (criterion != "horizon")
    assert reports[-1].cycles <= best.cycles
