"""What every rank runs for test_library.py: `python -m mpi4py library_ranks.py CHECK ...`.

A failed assertion on any rank aborts the job. The first rank names each check that all ranks have passed.
"""

import math
import pickle
import sys
import tempfile
import warnings
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from enumerated import event_matrix, line_chain, optimal_gain, random_events, stationary_law, tandem
from numpy.testing import assert_allclose, assert_array_equal

import tandemlab as tl
from tandemlab.solvers.multilevel import tactics
from tandemlab.solvers.multilevel.refinement import Refinement


def cut_axes(array, comm):
    """The axes along which some rank holds only a part. The parts must cover each entry once."""
    regions = comm.allgather(array.region)
    owners = np.zeros(array.shape, int)
    for region in regions:
        owners[region] += 1
    assert (owners == 1).all()
    held = [owners[region].shape for region in regions if owners[region].size]
    return {axis for shape in held for axis, n in enumerate(shape) if n < array.shape[axis]}


def check_chain(shape, comm):
    rng = np.random.default_rng(shape)
    events, reward = random_events(rng, shape), rng.uniform(1, 2, shape)
    generator, matrix = tl.KroneckerGenerator(shape, events), event_matrix(shape, events)
    expected = stationary_law(matrix)
    law = tl.stationary(generator, method="krylov", comm=comm)
    assert_allclose(law.gather().ravel(), expected, rtol=1e-7, atol=1e-15)
    mean = tl.average_reward(
        generator, lambda region: reward[region], method="krylov", backend="petsc", comm=comm
    )
    low, high = mean.gain_bounds
    assert low - 1e-13 <= expected @ reward.ravel() <= high + 1e-13
    assert high - low <= 1.01e-8 * low
    assert_allclose(reward.ravel() + matrix @ mean.bias.gather().ravel(), mean.gain, rtol=1e-8)
    return cut_axes(law, comm)


def chains(comm):
    assert check_chain((24, 3), comm) == ({0} if comm.size > 1 else set())
    assert check_chain((2, 2, 21), comm) == ({2} if comm.size > 1 else set())
    assert len(check_chain((4, 4, 4), comm)) == (0 if comm.size == 1 else 1 if comm.size < 4 else 2)
    for fewer_states_than_ranks in [(3,), (2,), (1, 1)]:
        check_chain(fewer_states_than_ranks, comm)


def refinement(comm):
    rounds, one = [], Refinement.round
    generator = tandem([8, 9, 7], [20] * 3, 3.5).generator(500)
    with mock.patch.object(Refinement, "round", lambda *given: rounds.append(one(*given)) or rounds[-1]):
        law = tl.stationary(generator, method="krylov", comm=comm)
    assert rounds and None not in rounds
    assert_allclose(law.gather(), tl.stationary(generator, method="direct").gather(), rtol=1e-7)


def transient_states(comm):
    # The first axis climbs to 20 or more and stays there, so the first rank may hold no recurrent state.
    n = np.arange(30)
    climb = [tl.Event(1, (1, 0)), tl.Event(5, (-1, 0), {0: np.select([n < 20, n > 20], [0.1, 1])})]
    generator = tl.KroneckerGenerator((30, 9), [*climb, tl.Event(1, (0, 1)), tl.Event(2, (0, -1))])
    expected = np.outer(np.where(n >= 20, 0.2 ** (n - 20.0), 0), 0.5 ** np.arange(9))
    expected /= expected.sum()
    assert_allclose(tl.stationary(generator, method="krylov", comm=comm).gather(), expected, rtol=1e-7)
    mean = tl.average_reward(generator, n[:, None], method="krylov", backend="petsc", comm=comm)
    assert mean.gain == pytest.approx(expected.sum(axis=1) @ n, rel=1e-8)


def general_chains(comm):
    # A slow ring, which every rank holds whole, switches a queue's arrivals. Half of it is never reached.
    ring = [tl.Event(1e-5, (2, 0)), tl.Event(1e-5, (-4, 0))]
    events = [*ring, tl.Event(1, (0, 1), {0: [0.5, 9, 1.2, 9, 0.8, 9]}), tl.Event(1, (0, -1))]
    generator, reward = tl.KroneckerGenerator((6, 40), events), np.arange(40.0)
    reached = np.arange(240) // 40 % 2 == 0
    expected = np.zeros(240)
    expected[reached] = stationary_law(event_matrix((6, 40), events)[np.ix_(reached, reached)])
    options = {"start": (2, 30), "method": "krylov", "comm": comm}
    assert_allclose(tl.stationary(generator, **options).gather().ravel(), expected, rtol=1e-6, atol=1e-14)
    mean = tl.average_reward(generator, reward, backend="petsc", **options)
    assert mean.gain == pytest.approx(np.sum(expected.reshape(6, 40) * reward), rel=1e-7)


def fallback(comm):
    # Two wells that mirror each other, in a box that `auto` first iterates on.
    up = np.where(np.arange(161) < 80, 0.3, 1.0)
    wells = [tl.Event(1, (1, 0), {0: up}), tl.Event(1, (-1, 0), {0: up[::-1]})]
    generator = tl.KroneckerGenerator((161, 130), [*wells, tl.Event(1, (0, 1)), tl.Event(2, (0, -1))])
    law = tl.stationary(generator, comm=comm).gather()
    assert law.sum(axis=1) @ np.arange(161) == pytest.approx(80, rel=1e-8)


def refusals(comm):
    # The two classes are the two halves of the axis: on two ranks, neither sees both.
    n = np.arange(20)
    halves = tl.KroneckerGenerator((20,), [tl.Event(1, (1,), {0: n != 9}), tl.Event(1, (-1,), {0: n != 10})])
    with pytest.raises(tl.InputError, match="several closed classes"):
        tl.stationary(halves, method="krylov", comm=comm)
    with pytest.raises(tl.InputError, match="several closed classes"):
        tl.average_reward(halves, n, method="krylov", comm=comm)
    queue = tl.KroneckerGenerator((20,), [tl.Event(1, (1,)), tl.Event(2, (-1,))])
    with pytest.raises(tl.InputError, match="finite"):  # though only one rank holds that state
        tl.average_reward(queue, np.where(n == 19, np.nan, 1), method="krylov", comm=comm)


def check_line(line, comm):
    options = {"method": "krylov", "backend": "petsc", "comm": comm}
    best = tl.optimize(line, **options)
    assert (best.ranks, best.method, best.backend) == (comm.size, "krylov", "petsc")
    assert comm.allgather(best.gain_bounds) == [best.gain_bounds] * comm.size
    assert best.gain == pytest.approx(optimal_gain(line), rel=1e-7)
    policy, empty = best.policy.gather(), (0,) * len(line.shape)
    assert best.price_at(empty) == policy[(0, *empty)]
    for given, prices in [({"price": 480}, 480), ({"prices": best.policy}, policy)]:
        matrix, reward = line_chain(line, prices)
        law, measured = stationary_law(matrix), tl.evaluate(line, **given, **options)
        assert measured.gain == pytest.approx(law @ reward, rel=1e-7)
        assert measured.blocking_probability == pytest.approx(law.reshape(line.shape)[-1].sum(), rel=1e-7)
        assert_allclose(measured.stationary.gather().ravel(), law, rtol=1e-7, atol=1e-15)
    assert best.gain_bounds[0] - 1e-9 <= law @ reward <= best.gain_bounds[1] + 1e-9
    return cut_axes(best.bias, comm)


def lines(comm):
    assert check_line(tandem([8, 6], [14, 1], 20), comm) == ({0} if comm.size > 1 else set())
    assert check_line(tandem([9, 8, 5], [0, 0, 14], 20, holding_cost=30), comm) <= {2}
    check_line(tandem([8, 6], [0, 0], 20), comm)


def spread_results(comm):
    line = tandem([8, 6], [14, 3], 20)
    reports = []
    best = tl.optimize(line, method="krylov", comm=comm, progress=reports.append)
    assert bool(reports) == (comm.rank == 0)
    if comm.size > 1:
        policy = best.policy
        for needs_it_whole in (
            *(lambda: np.asarray(policy), lambda: pickle.dumps(best), lambda: tl.plot(best)),
            *(lambda: policy == 500, lambda: 2 * policy, lambda: np.isnan(policy), lambda: policy.max()),
            *(lambda: list(policy), lambda: np.ones(1) + policy),
        ):
            with pytest.raises(tl.InputError, match="spread over MPI ranks"):
                needs_it_whole()
    with tempfile.TemporaryDirectory() as own:
        folder = comm.bcast(own)
        tl.save_result(best, folder)
        assert_array_equal(tl.load_result(folder).policy, best.policy.gather())
        comm.Barrier()


def folders(comm):
    line = tandem([8, 6], [14, 3], 20)
    with tempfile.TemporaryDirectory() as own:
        options = {"method": "krylov", "comm": comm, "out": comm.bcast(own)}
        with pytest.raises(tl.Stopped):
            tl.optimize(line, stop=lambda: comm.rank == comm.size - 1, **options)
        best = tl.optimize(line, **options)
        assert best.gain == pytest.approx(optimal_gain(line), rel=1e-7)
        assert "Optimum" in best._repr_html_() or comm.size == 1
        assert tl.evaluate(line, prices=best.policy, force=True, **options).gain == pytest.approx(best.gain)
        rows = tl.sweep(line, {"price": [400, 500, 600]}, **options).rows
        assert [row["gain"] for row in rows] == pytest.approx(
            [tl.evaluate(line, r["price"]).gain for r in rows]
        )
        comm.Barrier()


def assembled(comm):
    for shape in [(5, 3, 4), (2,)]:
        generator = tl.KroneckerGenerator(shape, random_events(np.random.default_rng(1), shape))
        matrix, expected = generator.to_petsc(comm), generator.to_scipy().toarray()
        first, stop = matrix.getOwnershipRange()
        assert matrix.getSize() == expected.shape
        assert stop - first <= math.ceil(len(expected) / comm.size)
        rows = np.zeros((stop - first, len(expected)))
        for row in range(first, stop):
            columns, rates = matrix.getRow(row)
            rows[row - first, columns] = rates
        assert_allclose(np.vstack(comm.allgather(rows)), expected, rtol=1e-14)
        matrix.destroy()


def two_halves(comm):
    colour = comm.rank % 2
    half = comm.Split(colour)
    # One half solves twice, so nothing that waits for the whole job can pass.
    for buffer in [[12], [9, 15]][colour]:
        check_line(tandem([8, 6 + colour], [buffer, 2], 20), half)
    assembled(half)


def distributed_coarse_levels(comm):
    from tandemlab.chain.partition import Partition

    line = tandem([8, 9, 8], [62, 58, 58], 24)
    assert Partition.over(line.shape, comm.size).coarser().ranks == comm.size
    best, alone = tl.optimize(line, comm=comm), tl.optimize(line)
    assert best.gain == pytest.approx(alone.gain, rel=1e-8)
    assert best.cycles <= 1.5 * alone.cycles
    assert cut_axes(best.bias, comm)
    # The stationary solver shares no cycle with policy iteration.
    measured = tl.evaluate(line, prices=best.policy, comm=comm)
    assert measured.gain == pytest.approx(alone.gain, rel=2e-8)


def lumps(comm):
    """The lumped level stays on all ranks for the longer buffers, and moves to one for the shorter."""
    for buffer in (24, 90):
        station = {"rate": 8, "buffer": buffer, "service_scv": 0.5, "failure_rate": 0.01, "repair_rate": 0.1}
        line = tl.Line(stations=[station] * 2, customers=tandem([8], [0], 18).customers)
        for task in (tl.optimize, lambda *given, **keys: tl.evaluate(*given, 500, **keys)):
            shared, alone = task(line, method="krylov", comm=comm), task(line, method="krylov")
            assert shared.gain == pytest.approx(alone.gain, rel=2e-8)
            assert shared.cycles <= 2 * alone.cycles


def a_well_a_stop_and_a_guess(comm):
    k, services = np.arange(150), [tl.Event(4, (-1, 1)), tl.Event(8, (0, -1))]
    reward = 1.0 + k[:, None] + k
    well = tl.KroneckerGenerator((150, 150), [tl.Event(10, (1, 0), {0: (k > 0) & (k < 80)}), *services])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tl.AccuracyWarning)
        found = tl.average_reward(well, reward, comm=comm)
    assert (found.gain, found.stage, np.isnan(found.bias.gather()).sum()) == (1, "closed class", 150**2 - 1)
    stable, looks = tl.KroneckerGenerator((150, 150), [tl.Event(3, (1, 0)), *services]), iter(range(10**6))
    with pytest.raises(tl.Stopped) as caught:
        tl.average_reward(stable, reward, comm=comm, stop=lambda: next(looks) > 15 and comm.rank == 1)
    low, high = caught.value.gain_bounds
    assert low < 4.6 < high
    resumed = tl.average_reward(stable, reward, comm=comm, guess=caught.value.bias)
    assert resumed.gain == pytest.approx(4.6, rel=1e-8)


def default_krylov_method(comm):
    from tandemlab.solvers.krylov.petsc_backend import PetscBackend

    solves, solve = [], PetscBackend.solve

    def watched(backend, stopping, resume):
        x = solve(backend, stopping, resume)
        solves.append((backend._ksp.getType(), backend._ksp.getIterationNumber() > 0))
        return x

    line = tandem([6, 8], [600, 30], 24)
    impatient = mock.patch.object(tactics, "FAST", replace(tactics.FAST, slowest_cycle=0.1))
    with impatient, mock.patch.object(PetscBackend, "solve", watched):
        best = tl.optimize(line, method="krylov", backend="petsc", comm=comm)
    assert ("fbcgs", True) in solves
    assert best.gain == pytest.approx(tl.optimize(line, method="direct").gain, rel=1e-8)


def one_line(comm):
    line = tandem([8, 6], [30, 10], 20)
    best = tl.optimize(line, method="krylov", backend="petsc", comm=comm)
    assert best.gain == pytest.approx(tl.optimize(line, method="direct").gain, rel=1e-8)


def unsuitable_method(comm):
    with pytest.raises(tl.InputError, match="PETSc cannot work with its options"):
        one_line(comm)


if __name__ == "__main__":
    from mpi4py import MPI

    for name in sys.argv[1:]:
        globals()[name](MPI.COMM_WORLD)
        MPI.COMM_WORLD.Barrier()
        if MPI.COMM_WORLD.rank == 0:
            print(f"passed {name} on {MPI.COMM_WORLD.size}", flush=True)
