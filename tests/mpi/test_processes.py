"""Processes, discounts, horizons and transient laws on real ranks, which run this file.

A launch is slow, so each runs several checks. A failed assertion on any rank aborts the job.
"""

import os
import re
import sys
import warnings
from pathlib import Path

import networks
import numpy as np
import pytest
from control.by_hand import figure, prove
from control.shared_server import shared_server
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

import tandemlab as tl

pytestmark = pytest.mark.mpi

ROOT = Path(__file__).parents[2]
# The fewest states that the ranks share when they step through time.
SHARED = 20_000
CRITERIA = [{}, {"discount": 0.05}, {"horizon": 0.5, "tol": 1e-4}]
NETWORK = networks.criss_cross(0.6, 1, 27)
MIDDLE = (20, 14, 9)
CUSTOMERS = {"arrival_rate": 20, "reservation_price": tl.Exponential(15)}


@pytest.fixture
def check(mpiexec, tmp_path):
    def run(ranks, *names):
        path = os.pathsep.join(
            filter(None, [f"{ROOT}/tests", f"{ROOT}/scripts", os.environ.get("PYTHONPATH")])
        )
        program = sys.executable, "-m", "mpi4py", __file__
        done = mpiexec(ranks, *program, tmp_path, *names, env={"PYTHONPATH": path}, timeout=200)
        assert done.returncode == 0, done.stderr
        assert re.findall(r"passed (\w+)", done.stdout) == list(names)

    return run


@pytest.mark.parametrize("ranks", [2, 3])
def test_answers(check, ranks):
    check(ranks, "cut_boxes", "idle_ranks", "a_start", "later_times", "lines", "transient_laws")


@pytest.mark.parametrize("ranks", [2, 3])
def test_folders_and_refusals(check, ranks):
    check(ranks, "folders", "resuming", "refusals")


def test_actions_that_are_spread_in_different_ways(check):
    check(2, "unlike_spreads")


def test_a_krylov_method_is_as_good_on_ranks(check):
    check(2, "careful_steps")


def careful_steps(comm, folder):
    found = tl.optimize(shared_server(120), comm=comm)
    assert found.gain == pytest.approx(tl.optimize(shared_server(120)).gain, rel=2e-8) and found.cycles < 700


def cut_axes(array, comm):
    held = [[part.stop - part.start for part in region] for region in comm.allgather(array.region)]
    return {axis for shape in held if all(shape) for axis, n in enumerate(shape) if n < array.shape[axis]}


def agree(found, alone):
    """Two results over a horizon, whose values are each right to half their bracket."""
    slack = (np.ptp(found.value_bounds) + np.ptp(alone.value_bounds)) / 2
    assert_allclose(found.values.gather(), alone.values, rtol=0, atol=slack)
    assert found.value == pytest.approx(alone.value, abs=slack)
    assert np.ptp(found.value_bounds) <= found.tol * abs(found.value)


def solved(process, comm, **asked):
    """The optimum, and what its actions earn when they are passed back as they lie. Both are checked."""
    best = tl.optimize(process, comm=comm, **asked)
    given = tl.evaluate(process, actions=best.actions, comm=comm, **asked)
    chosen = {name: actions.gather() for name, actions in best.actions.items()}
    for name, actions in given.actions.items():
        assert_array_equal(actions.gather(), chosen[name], strict=True)
    if "horizon" in asked:
        agree(best, tl.optimize(process, **asked | {"backend": "auto"}))
        agree(given, tl.evaluate(process, actions=chosen, **asked | {"backend": "auto"}))
    else:
        prove(process, best)
        prove(process, given, optimal=False)
    for result in (best, given):
        assert len({repr(each) for each in comm.allgather((result.to_dict(), str(result)))}) == 1
    return best, given


def tanks(shape, step):
    """The first axis is filled in steps. A menu fills the last, whose gated drain has rates by state."""
    a, b = np.indices(shape)
    drain = tl.Event(3, (0, -1), diagonal=1 + np.sin(a + b) / 4)
    pump = {"on": tl.Action([drain, tl.Event(1, (-1, 1))], -0.5, (a + b) % 7 > 0), "off": tl.Action()}
    return tl.DecisionProcess(
        shape,
        [
            tl.Event(0.5 / step, (step, 0), reward={1: np.cos(np.arange(shape[1]))}),
            tl.Event(1, (-1, 0)),
            tl.Event(1, (0, -1)),
        ],
        lambda region: -(a + b)[region],
        {"price": networks.prices(4, (0, 1), range(5, 41, 5)), "pump": pump},
    )


def cut_boxes(comm, folder):
    for process, axes in [(NETWORK, {0}), (tanks((144, 142), 3), {1}), (tanks((4, 5100), 1), {1})]:
        assert process.states > SHARED
        for asked in CRITERIA:
            for backend in ("auto", "petsc")[: 1 + (process is NETWORK and "horizon" not in asked)]:
                start = {"start": tuple(n - 2 for n in process.box)} if asked else {}
                for result in solved(process, comm, method="krylov", backend=backend, **start, **asked):
                    assert cut_axes(next(iter(result.actions.values())), comm) == axes


def idle_ranks(comm, folder):
    """An elimination, a box with room for two ranks, and one whose only axis has long steps."""
    batches = tl.DecisionProcess(
        (40,), [tl.Event(1, (2,))], -np.arange(40), {"d": [tl.Action([tl.Event(4, (-1,))])]}
    )
    for process, method in [
        (networks.routing(3), "direct"),
        (networks.speeds(1, [(2, 1), (4, 5)], 3), "krylov"),
        (batches, "krylov"),
    ]:
        for asked in CRITERIA:
            solved(process, comm, method=method, **asked)
    far = tl.optimize(batches, horizon=1e12, comm=comm)
    agree(far, tl.optimize(batches, horizon=1e12))


def halves(**flaws):
    """Nothing crosses the middle of the first axis, so some ranks hold only one side."""
    jobs = np.arange(160)
    first = [tl.Event(1, (1, 0), {0: jobs != 79}), tl.Event(2, (-1, 0), {0: jobs != 80})]
    speeds = [tl.Action([tl.Event(rate, (0, -1))], -rate / 4, flaws.get("allowed")) for rate in (2, 4)]
    reward = flaws.get("reward", {0: -(jobs % 80) * (1 + jobs // 80), 1: -jobs[:130]})
    return tl.DecisionProcess((160, 130), [*first, tl.Event(1, (0, 1))], reward, {"speed": speeds})


def a_start(comm, folder):
    for process, start in [(halves(), (150, 3)), (halves(allowed=np.arange(160)[:, None] < 80), (2, 1))]:
        best = tl.optimize(process, start=start, method="krylov", comm=comm)
        given = tl.evaluate(process, actions=best.actions, start=start, method="krylov", comm=comm)
        for result in (best, given):
            prove(halves(), result)
            bias = result.bias.gather()
            assert bias[start] == 0
            assert_array_equal(np.isnan(bias).any(axis=1), np.arange(160) // 80 != start[0] // 80)
        assert_allclose(given.marginals[0][start[0] // 80 * 80 :][:20], 0.5 ** np.arange(1, 21), rtol=1e-6)


def later_times(comm, folder):
    asked = {"start": MIDDLE, "tol": 1e-4}
    best = tl.optimize(NETWORK, horizon=1, comm=comm, **asked)
    agree(later := best.at(0.75), tl.optimize(NETWORK, horizon=0.25, **asked))
    assert cut_axes(later.values, comm) == {0}
    given = tl.evaluate(NETWORK, actions=best.actions, horizon=1, comm=comm, **asked).at(0.75)
    agree(given, tl.evaluate(NETWORK, actions=best.actions["server"].gather(), horizon=0.25, **asked))
    assert best.at(1).value == 0
    agree(tl.optimize(NETWORK, horizon=1e12, comm=comm), tl.optimize(NETWORK, horizon=1e12))


def lines(comm, folder):
    stations = [{"rate": 8, "buffer": 80, "holding_cost": 0.2}, {"rate": 7, "buffer": 65, "service_scv": 0.5}]
    stations[0] |= {"failure_rate": 0.05, "repair_rate": 0.5}
    line = tl.Line(stations=stations, customers=CUSTOMERS, blocking="after-service")
    for asked in ({"discount": 0.1, "start": (70, 3)}, {"horizon": 0.2, "start": (70, 3)}):
        best, alone = tl.optimize(line, comm=comm, **asked), tl.optimize(line, **asked)
        agree(best, alone)
        assert best.states > SHARED and cut_axes(best.values, comm)
        assert_allclose(best.policy.gather(), alone.policy, rtol=1e-4)
        given = tl.evaluate(line, prices=best.policy, comm=comm, **asked).at(0.1)
        agree(given, tl.evaluate(line, prices=best.policy.gather(), **asked).at(0.1))
        agree(tl.evaluate(line, 19, comm=comm, **asked), tl.evaluate(line, 19, **asked))


def transient_laws(comm, folder):
    def queue(n):
        rates = np.diag(np.full(n - 1, 1.0), 1) + np.diag(np.full(n - 1, 4.0), -1)
        return rates - np.diag(rates.sum(axis=1))

    for shape in [(150, 140), (3, 7000), (5, 4)]:
        events = [
            tl.Event(rate, step * unit) for unit in np.eye(2, dtype=int) for rate, step in [(1, 1), (4, -1)]
        ]
        generator, start = tl.KroneckerGenerator(shape, events), tuple(n // 2 for n in shape)
        (earlier,) = tl.transient(generator, 0.5, start=start, comm=comm)
        laws = tl.transient(generator, [1.5, 0], start=earlier, comm=comm)
        assert bool(cut_axes(earlier, comm)) == (np.prod(shape) > SHARED)
        for law, time in zip(laws, (2, 0.5), strict=True):
            # In this time neither queue moves 70 places.
            near = tuple(slice(max(k - 70, 0), min(k + 70, n)) for k, n in zip(start, shape, strict=True))
            parts = [
                expm(time * queue(at.stop - at.start))[k - at.start]
                for k, at in zip(start, near, strict=True)
            ]
            assert_allclose(law.gather()[near], np.outer(*parts), atol=1e-13)
        if shape[0] > 3:
            settled = np.outer(*(0.25 ** np.arange(n) for n in shape))
            (far,) = tl.transient(generator, 1e12, comm=comm)
            assert abs(far.gather() - settled / settled.sum()).sum() <= 1.1e-8


def folders(comm, folder):
    for process in (tanks((144, 142), 3), networks.routing(3)):
        for place, asked in enumerate(CRITERIA):
            out, asked = folder / f"{process.states}-{place}", asked | {"tol": 1e-3, "comm": comm}
            best = tl.optimize(process, out=out / "best", **asked)
            given = tl.evaluate(process, actions=best.actions, out=out / "given", **asked)
            tl.save_result(best, out / "saved")
            for name, result in [("best", best), ("given", given), ("saved", best)]:
                stored = tl.load_result(out / name)
                assert stored.to_dict() == result.to_dict() and stored.ranks == comm.size
                for key, array in result.arrays().items():
                    assert_array_equal(np.asarray(stored.arrays()[key]), array.gather(), strict=True)
            # The same actions make the same request, however they are held.
            tl.evaluate(process, actions=stored.actions, out=out / "given", **asked)
            assert not (out / "given/earlier-1").exists()


def resuming(comm, folder):
    """All ranks begin, and fewer go on; then the other way round."""
    fewer = comm.Split(comm.rank == 1)
    for place, asked in enumerate(CRITERIA):
        asked = asked | ({"start": MIDDLE} if asked else {})
        for solve, given in [(tl.optimize, {}), (tl.evaluate, {"actions": lambda a, b, c: c > 0})]:
            out, alone, reports = folder / f"{place}-{len(given)}", solve(NETWORK, **given, **asked), []

            def stop(reports=reports):
                return any(report.states == NETWORK.states for report in reports)

            for team in (comm, fewer):
                reports.clear()
                if team is comm or comm.rank != 1:
                    with pytest.raises(tl.Stopped):
                        solve(
                            NETWORK, **given, **asked, comm=team, out=out, stop=stop, progress=reports.append
                        )
                comm.Barrier()
            found = solve(NETWORK, **given, **asked, comm=comm, out=out)
            if "horizon" in asked:
                agree(found, alone)
            else:
                assert figure(found) == pytest.approx(figure(alone), rel=1e-8)
                prove(NETWORK, found, optimal=not given)


def refusals(comm, folder):
    """Most of the flaws lie in the last rank's part alone."""
    last = np.arange(160)[:, None] + np.arange(130) == 288
    nan, small = np.where(last, np.nan, 1), networks.speeds(1, [(2, 1)], 3)
    slow = tl.KroneckerGenerator((160, 130), [tl.Event(1e-9, (1, 0)), tl.Event(1, (0, -1))])

    def failing(region):
        if region[0].stop == 160:
            raise ValueError("the user's own")
        return 1

    def refused(words, solve, *given, **asked):
        with pytest.raises(tl.InputError, match=words) as caught:
            solve(*given, **{"method": "krylov"} | asked, comm=comm)
        assert len(set(comm.allgather((type(caught.value), str(caught.value))))) == 1

    for asked in CRITERIA:
        refused(r"no allowed action in state \(159, 129\)", tl.optimize, halves(allowed=~last), **asked)
        refused(r"taken in state \(159, 129\)", tl.evaluate, halves(allowed=~last), actions=0, **asked)
        refused(r"hold 2 in state \(159, 129\)", tl.evaluate, halves(), actions=2 * last, **asked)
        refused("hold 2", tl.evaluate, halves(), actions=2 * last, out=folder / "out", **asked)
        refused("hold 1", tl.evaluate, small, actions=1, **asked | {"method": "direct"})
        for solve, given in [(tl.optimize, {}), (tl.evaluate, {"actions": 0})]:
            refused(r"NaN or masked in state \(159, 129\)", solve, halves(reward=nan), **given, **asked)
            refused("the user's own", solve, halves(reward=failing), **given, **asked)
            refused("smaller box", solve, networks.criss_cross(0.9, 1, 99_999), **given, **asked)
        refused("runs on one process", tl.optimize, small, backend="scipy", **asked)
    refused("gain differs between states.*`start`", tl.optimize, halves())
    refused("several closed classes", tl.evaluate, halves(), actions=0)
    refused("cannot be cut short", tl.optimize, halves(), horizon=1e12)
    refused("cannot be cut short", tl.transient, slow, 1e9, method="auto")
    refused("as a law", tl.transient, slow, 1, start=tl.optimize(halves(), discount=1, comm=comm).values)


def unlike_spreads(comm, folder):
    """One decision's actions come from an elimination, and so lie on the first rank alone."""
    process = networks.two_way(4)
    whole, shared = (
        tl.optimize(process, method=method, comm=comm).actions for method in ("direct", "krylov")
    )
    for place, mixed in enumerate([(whole, shared), (shared, whole)]):
        actions = {"left": mixed[0]["left"], "right": mixed[1]["right"]}
        prove(process, tl.evaluate(process, actions=actions, comm=comm))
        prove(process, tl.evaluate(process, actions=actions, comm=comm, out=folder / str(place)))


if __name__ == "__main__":
    from mpi4py import MPI

    warnings.simplefilter("error", tl.AccuracyWarning)
    for name in sys.argv[2:]:
        globals()[name](MPI.COMM_WORLD, Path(sys.argv[1], name))
        MPI.COMM_WORLD.Barrier()
        if MPI.COMM_WORLD.rank == 0:
            print("passed", name, flush=True)
