"""Corrections in single precision, the way on to double, and the threads of a solve."""

import logging
import multiprocessing
import os
import threading

import numpy as np
import pytest
from enumerated import tandem

import tandemlab as tl
from tandemlab import _kernels
from tandemlab.chain.local import LocalChain
from tandemlab.solvers import method
from tandemlab.solvers.krylov.system import System
from tandemlab.solvers.threads import default_threads, usable_cores

LINE = tandem([8, 9, 7], [45, 40, 40], 18)
WALK = tl.KroneckerGenerator(
    (40_000, 2), [tl.Event(1, (1, 0)), tl.Event(1, (-1, 0)), tl.Event(1, (0, 1)), tl.Event(1, (0, -1))]
)


def test_single_precision_proves_what_double_proves(caplog):
    with caplog.at_level(logging.DEBUG, "tandemlab"):
        single = tl.optimize(LINE)
    double = tl.optimize(LINE, backend="scipy")
    assert "double precision" not in caplog.text
    assert single.gain == pytest.approx(double.gain, rel=1e-8)
    assert single.gain_bounds[1] - single.gain_bounds[0] <= 1.001e-8 * single.gain


def test_a_solve_goes_on_in_double_precision_by_itself(caplog):
    with caplog.at_level(logging.DEBUG, "tandemlab"):
        found = tl.average_reward(WALK, np.arange(40_000)[:, None], method="krylov", tol=1e-5)
    assert "going on in double precision" in caplog.text
    assert found.gain == pytest.approx(19_999.5, rel=1e-5)


def test_room_for_the_usual_peak_is_enough(monkeypatch):
    plan = tl.plan(LINE)
    assert plan.usual_bytes_per_rank < plan.bytes_per_rank
    monkeypatch.setattr(method, "memory_per_rank", lambda team, working: plan.usual_bytes_per_rank)
    assert tl.optimize(LINE).method == "krylov"
    with pytest.raises(tl.TooLargeError, match="needs about"):
        tl.optimize(LINE, backend="scipy")
    with pytest.raises(tl.TooLargeError, match="unit of time"):
        tl.optimize(LINE.replace({"stations.*.rate": 1e9}))
    monkeypatch.setattr(method, "memory_per_rank", lambda team, working: plan.least_bytes_per_rank - 1)
    with pytest.raises(tl.TooLargeError, match="needs about"):
        tl.optimize(LINE)


def test_the_least_peak_is_enough_and_is_kept_to(monkeypatch):
    plan, roomy = tl.plan(LINE), tl.optimize(LINE)
    assert plan.least_bytes_per_rank < plan.usual_bytes_per_rank
    monkeypatch.setattr(method, "memory_per_rank", lambda team, working: plan.least_bytes_per_rank)
    made, vector = [], System.vector
    monkeypatch.setattr(System, "vector", lambda system: made.append(system.size) or vector(system))
    assert tl.optimize(LINE).gain == pytest.approx(roomy.gain, rel=1e-8)
    assert made.count(plan.states + 1) == 1


def bias_on(threads):
    return np.asarray(tl.optimize(LINE, threads=threads).bias)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_the_same_threads_give_the_same_bits_even_after_a_fork():
    here = bias_on(2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert np.array_equal(pool.apply_async(bias_on, [2]).get(timeout=120), here)
    assert bias_on(1) == pytest.approx(here, rel=1e-5, abs=0.1)


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning")
def test_a_fork_in_the_middle_of_another_threads_solve(monkeypatch):
    inside, forked, stencil = threading.Event(), threading.Event(), LocalChain._stencil
    expected, other = bias_on(2), threading.Thread(target=bias_on, args=[2])

    def held_up(*arguments, **keywords):
        if threading.current_thread() is other:
            inside.set()
            forked.wait()
        return stencil(*arguments, **keywords)

    monkeypatch.setattr(LocalChain, "_stencil", held_up)
    other.start()
    try:
        assert inside.wait(120)
        with multiprocessing.get_context("fork").Pool(1) as pool:
            forked.set()
            assert np.array_equal(pool.apply_async(bias_on, [2]).get(timeout=120), expected)
    finally:
        forked.set()
        other.join()


def test_the_keyword_overrides_the_environment_for_one_call(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "5")
    for threads, expected in [(None, 5), (3, 3)]:
        seen = set()
        tl.optimize(
            tandem([8, 9], [3, 3], 18),
            threads=threads,
            progress=lambda _, s=seen: s.add(_kernels.thread_count()),
        )
        assert seen == {expected}
    assert _kernels.thread_count() == 1


@pytest.mark.parametrize("threads", [0, -1, 1.5, True, "2", 10**6])
def test_a_bad_thread_count_is_refused(threads):
    with pytest.raises(tl.InputError, match="threads = "):
        tl.optimize(LINE, threads=threads)


def test_default_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3,1")
    assert default_threads(1) == default_threads(4) == 3
    monkeypatch.setenv("OMP_NUM_THREADS", "many")
    assert (default_threads(1), default_threads(4)) == (usable_cores(), 1)
    monkeypatch.setenv("PMI_SIZE", "2")
    assert default_threads(1) == 1


@pytest.mark.parametrize(
    ("entry", "files", "cores"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        (
            "4:cpu,cpuacct:/job",
            {"cpu/job/cpu.cfs_quota_us": "50000", "cpu/job/cpu.cfs_period_us": "100000"},
            1,
        ),
        ("4:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 8),
    ],
)
def test_cores_by_affinity_and_control_group(tmp_path, monkeypatch, entry, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(8)))
    for name, text in {"membership": entry, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert usable_cores(tmp_path / "membership", tmp_path) == cores


@pytest.mark.parametrize(
    ("variables", "threads"),
    [
        ("", 16),
        ("SLURM_CPUS_ON_NODE=6 SLURM_JOB_CPUS_PER_NODE=8(x2),6", 6),
        ("SLURM_JOB_CPUS_PER_NODE=3(x2)", 3),
        ("SLURM_CPUS_ON_NODE=64", 16),
        ("PMI_SIZE=8 MPI_LOCALNRANKS=4", 1),
        ("PMI_PORT=a:1 PMI_ID=0 MPI_LOCALNRANKS=1", 16),
        ("TANDEMLAB_MPI=1", 16),
        ("TANDEMLAB_MPI=0", 16),
        ("TANDEMLAB_MPI=0 PMI_SIZE=8 MPI_LOCALNRANKS=4", 4),
        ("TANDEMLAB_MPI=0 PMI_SIZE=8", 2),
        ("TANDEMLAB_MPI=0 PMI_PORT=a:1 PMI_ID=0 MPI_LOCALNRANKS=3", 5),
        ("TANDEMLAB_MPI=0 OMPI_COMM_WORLD_SIZE=80 OMPI_COMM_WORLD_LOCAL_SIZE=40", 1),
        ("TANDEMLAB_MPI=0 MV2_COMM_WORLD_SIZE=8 MV2_COMM_WORLD_LOCAL_SIZE=2", 8),
        ("TANDEMLAB_MPI=0 PALS_RANKID=5 PALS_LOCAL_SIZE=2", 8),
        ("TANDEMLAB_MPI=0 PMIX_RANK=0", 1),
        ("TANDEMLAB_MPI=0 PMI_SIZE=4 MPI_LOCALNRANKS=2 SLURM_CPUS_ON_NODE=6", 3),
        ("TANDEMLAB_MPI=0 SLURM_STEP_NUM_TASKS=10 SLURM_STEP_TASKS_PER_NODE=4(x2),2 SLURM_NODEID=2", 8),
        ("TANDEMLAB_MPI=0 PMI_SIZE=8 OMP_NUM_THREADS=7", 7),
    ],
)
def test_threads_keep_to_the_allocation_and_copies_share_it(monkeypatch, variables, threads):
    monkeypatch.setattr(os, "environ", dict(word.split("=") for word in variables.split()))
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(16)))
    monkeypatch.setattr("tandemlab.solvers.threads.control_groups", lambda *arguments: ())
    assert default_threads(1) == threads


@pytest.mark.parametrize(("own", "launchers", "cores"), [(4, 16, 4), (8, 16, 4), (1, 16, 1), (8, 8, 2)])
def test_cores_that_the_launcher_has_dealt_out_are_not_divided_again(
    monkeypatch, tmp_path, own, launchers, cores
):
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(launchers if pid else own)))
    assert usable_cores(tmp_path / "none", tmp_path, copies=4) == cores


def test_without_room_for_doubles_steps_that_round_off_hides_still_count(monkeypatch):
    stations = [
        tl.Station(rate=6.8, buffer=15),
        tl.Station(rate=0.0622, buffer=150, servers=8),
        tl.Station(rate=0.00108, buffer=8, failure_rate=3.97e-6, repair_rate=0.00224),
        tl.Station(rate=5.47, buffer=0),
        tl.Station(rate=1.11, buffer=0, servers=8),
    ]
    customers = [
        tl.Customers(arrival_rate=rate, reservation_price=tl.Exponential(mean), prices=[0.7, 1, 1.4, 2, 3])
        for rate, mean in [(0.00208, 1), (0.00218, 2)]
    ]
    line = tl.Line(stations=stations, customers=customers)
    double = tl.optimize(line, backend="scipy", threads=1)
    monkeypatch.setattr(method, "memory_per_rank", lambda team, working: tl.plan(line).bytes_per_rank - 1)
    single = tl.optimize(line, threads=1)
    assert single.gain == pytest.approx(double.gain, rel=2e-8) and single.cycles < 900
