"""The command on real ranks: its output, its files, and its failures."""

import json
import os
import re
import sys

import numpy as np
import pytest
from cli.running import COMMAND, FAULTY, LARGE, contents, keys, model_file, refused, run

import tandemlab as tl

pytestmark = pytest.mark.mpi


def test_petscs_monitors_and_log_stay_off_standard_output(mpiexec, tmp_path):
    model, options = model_file(tmp_path, LARGE), {"PETSC_OPTIONS": "-tandemlab_ksp_monitor -log_view"}
    arguments = ["optimize", "-", "--json", "--backend", "petsc", "--out"]
    two = mpiexec(2, *COMMAND, *arguments, tmp_path / "two", input=model.read_text(), env=options)
    one = run(*arguments, tmp_path / "one", input=model.read_text(), env=options)
    assert (keys(one)["ranks"], keys(two)["ranks"]) == (1, 2)
    assert keys(two)["gain"] == pytest.approx(keys(one)["gain"], rel=1e-8)
    for done in (one, two):
        assert "KSP Residual norm" in done.stderr
        assert "KSPSolve" in done.stderr
    earned = tl.evaluate(tl.load(model), prices=np.load(tmp_path / "two" / "policy.npy"))
    assert earned.gain == pytest.approx(keys(one)["gain"], rel=2e-8)


def test_tables_are_printed_once_and_are_those_of_one_process(mpiexec, tmp_path):
    arguments = ["optimize", model_file(tmp_path), "--method", "krylov"]
    three, one = mpiexec(3, *COMMAND, *arguments).stdout, run(*arguments).stdout
    # Each run proves a bracket of its own, and both hold the gain.
    bracket = re.compile(r"Proved bracket +(.*)")
    lows, highs = zip(*(json.loads(bracket.search(text)[1]) for text in (three, one)), strict=True)
    assert max(lows) <= min(highs)
    assert bracket.sub("", three).splitlines()[4:-1] == bracket.sub("", one).splitlines()[4:-1]
    assert three.count("Optimal gain") == 1


WRITE = """
import io, sys
from itertools import product
from pathlib import Path
import numpy as np
from mpi4py import MPI
from tandemlab.chain.arrays import StateArray
from tandemlab.chain.partition import Partition
from tandemlab.chain.team import Team
from tandemlab.storage import npy

comm, folder = MPI.COMM_WORLD, Path(sys.argv[1])
npy._SHARED_SLAB_ENTRIES, npy._PAGE_BYTES = 7, 64
for shape, precision in product([(1,), (2,), (9,), (2, 2), (2, 11, 3), (3, 2, 17)], ["f8", "f4"]):
    values = np.random.default_rng(0).random(shape, precision)
    partition = Partition.over(shape, comm.size)
    region = partition.region(comm.rank) if comm.rank < partition.ranks else (slice(0, 0),) * len(shape)
    npy.write_array(folder / "a.npy", StateArray(shape, region, values[region], comm), Team(comm))
    expected = io.BytesIO()
    np.save(expected, values.astype(float))
    if (folder / "a.npy").read_bytes() != expected.getvalue():
        comm.Abort(1)
    comm.Barrier()
"""


@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_any_rank_count_writes_the_bytes_of_numpy_save(mpiexec, tmp_path, ranks):
    folder = tmp_path / "12:30 é"
    folder.mkdir()
    done = mpiexec(ranks, sys.executable, "-m", "mpi4py", "-c", WRITE, folder)
    assert done.returncode == 0, done.stderr


PIECES = """
import numpy as np
from mpi4py import MPI
from tandemlab.chain import team
from tandemlab.chain.arrays import StateArray


class Narrow(MPI.Intracomm):
    '''Stands for MPI's limit of 2 GiB, at a size that a test can afford.'''


def limited(name, place):
    def call(self, *arguments):
        value = arguments[place]
        assert (value.nbytes if hasattr(value, "nbytes") else len(MPI.pickle.dumps(value))) <= 2**21, name
        return getattr(MPI.Intracomm, name)(self, *arguments)

    return call


for name, place in {"Isend": 0, "Irecv": 0, "Bcast": 0, "Allreduce": 1, "allgather": 0}.items():
    setattr(Narrow, name, limited(name, place))
team._MESSAGE_BYTES = 2**21
comm, values = Narrow(MPI.COMM_WORLD), np.random.default_rng(0).random((1000, 1500))
halves = [(slice(0, 1000), slice(0, 700)), (slice(0, 1000), slice(700, 1500))]
mine, theirs = halves[comm.rank], halves[1 - comm.rank]
assert (StateArray(values.shape, mine, values[mine], comm).gather() == values).all()
assert (team.Team(comm).sums(values) == 2 * values).all()
landed = np.zeros_like(values)
team.Team(comm).swap([(1 - comm.rank, values[mine])], [(1 - comm.rank, landed[theirs])])
assert (landed[theirs] == values[theirs]).all()
"""


def test_large_arrays_travel_in_pieces(mpiexec):
    done = mpiexec(2, sys.executable, "-m", "mpi4py", "-c", PIECES)
    assert done.returncode == 0, done.stderr


FAIL = """
import sys, tandemlab as tl
from mpi4py import MPI
tl.optimize(tl.load(sys.argv[1]), comm=MPI.COMM_WORLD)
if MPI.COMM_WORLD.rank == 1:
    exec(sys.argv[2])
MPI.COMM_WORLD.Barrier()
"""


@pytest.mark.parametrize(
    ("python", "failure"), [(["-m", "mpi4py"], "1 / 0"), (["-m", "mpi4py"], "sys.exit(3)"), ([], "1 / 0")]
)
def test_a_failure_on_one_rank_after_a_solve_ends_the_program(mpiexec, tmp_path, python, failure):
    done = mpiexec(2, sys.executable, *python, "-c", FAIL, model_file(tmp_path), failure)
    assert done.returncode != 0
    assert ("ZeroDivisionError" in done.stderr) == (failure == "1 / 0")


def test_a_petsc4py_for_another_numpy_is_named(tmp_path):
    (tmp_path / "petsc4py.py").write_text("def init(*a, **k): raise ValueError('numpy.dtype size changed')")
    path = os.pathsep.join([str(tmp_path), *sys.path])
    done = run("optimize", model_file(tmp_path), "--backend", "petsc", env={"PYTHONPATH": path})
    refused(done, "built for another NumPy")


SAVE = """
import sys, tandemlab as tl
from mpi4py import MPI
tl.save_result(tl.evaluate(tl.load(sys.argv[1]), 500, comm=MPI.COMM_WORLD), sys.argv[2])
"""


def test_the_library_saves_a_result_that_is_spread_over_ranks(mpiexec, tmp_path):
    model = model_file(tmp_path, LARGE)
    done = mpiexec(2, sys.executable, "-m", "mpi4py", "-c", SAVE, model, tmp_path / "run")
    assert done.returncode == 0, done.stderr
    stored, alone = tl.load_result(tmp_path / "run"), tl.evaluate(tl.load(model), 500)
    np.testing.assert_allclose(stored.stationary, alone.stationary, rtol=1e-6)
    np.testing.assert_array_equal(stored.policy, alone.policy)


@pytest.mark.parametrize("extra", [["--set", "stations.1.rate=-1"], ["--rate"], ["--backend", "scipy"]])
def test_bad_input_is_reported_once(mpiexec, tmp_path, extra):
    refused(mpiexec(3, *COMMAND, "optimize", model_file(tmp_path), *extra), "error: ")


@pytest.mark.parametrize(
    ("fault", "culprits", "message"),
    [
        ("bug", "1,2", "ZeroDivisionError: put in by a test"),
        ("memory in a cycle", "1", "out of memory"),
    ],
)
def test_an_error_on_some_ranks_ends_all_with_one_message(mpiexec, tmp_path, fault, culprits, message):
    model = model_file(tmp_path, LARGE)
    done = mpiexec(3, *FAULTY, "optimize", model, "--json", env={"FAULT": fault, "RANKS": culprits})
    assert done.returncode != 0
    assert done.stderr.count(message) == 1
    assert "on rank 1 of 3" in done.stderr
    assert "gain" not in done.stdout


def test_the_death_of_one_rank_ends_all(mpiexec, tmp_path):
    arguments = ["optimize", model_file(tmp_path, LARGE), "--out", tmp_path / "run"]
    done = mpiexec(2, *FAULTY, *arguments, env={"FAULT": "death", "RANKS": "1"})
    assert done.returncode != 0
    assert not (tmp_path / "run" / "result.json").exists()


@pytest.mark.parametrize("rank", ["0", "1"])
def test_a_full_disk_is_reported_once_and_leaves_the_last_result(mpiexec, tmp_path, rank):
    model, out = model_file(tmp_path, LARGE), tmp_path / "run"
    tl.save_result(tl.optimize(tl.load(model), tol=1e-2), out)
    before = contents(out)
    arguments = ["optimize", model, "-q", "--json", "--out", out]
    done = mpiexec(2, *FAULTY, *arguments, env={"FAULT": "full disk", "RANKS": rank})
    assert (done.returncode, done.stderr.count("error: cannot write")) == (1, 1)
    assert json.loads(done.stdout)["gain"] == pytest.approx(tl.load_result(out).gain, rel=1e-2)
    assert contents(out) == before
    assert json.loads(before["result.json"])["ranks"] == 1


@pytest.mark.parametrize("library", ["mpi4py", "petsc4py"])
def test_a_missing_library_is_named_once(mpiexec, tmp_path, library):
    done = mpiexec(2, *FAULTY, "optimize", model_file(tmp_path), env={"FAULT": f"no {library}"})
    refused(done, library, "`mpi` extra")


def test_a_launcher_of_another_mpi_never_makes_silent_copies(tmp_path):
    arguments = ["optimize", model_file(tmp_path), "--json"]
    refused(run(*arguments, env={"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}), "does not match")
    second = run(*arguments, env={"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "1"})
    assert (second.returncode, second.stdout, second.stderr) == (2, "", "")
