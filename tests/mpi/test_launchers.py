"""Launchers that tell a process little or nothing about the others."""

import sys

import pytest
from cli.running import COMMAND, keys, model_file, refused, run

pytestmark = pytest.mark.mpi

# The launcher's variables are out of sight until MPI starts, so that only $DISGUISE can reveal the ranks.
DISGUISED = """
import os
from tandemlab.chain import team
from tandemlab.cli.main import main

hidden = {name: os.environ.pop(name) for name in list(os.environ) if name.startswith(("PMI", "OMPI_COMM"))}
rank = hidden.get("OMPI_COMM_WORLD_RANK") or hidden["PMI_RANK"]
os.environ.update([os.environ["DISGUISE"].format(rank=rank).split("=")])
start = team.mpi
team.mpi = lambda: os.environ.update(hidden) or start()
main()
"""


@pytest.mark.parametrize("disguise", ["PALS_RANKID={rank}", "TANDEMLAB_MPI=1"])
def test_ranks_of_another_launcher_join(mpiexec, tmp_path, disguise):
    (tmp_path / "disguised.py").write_text(DISGUISED)
    arguments = [tmp_path / "disguised.py", "optimize", model_file(tmp_path), "--json"]
    done = mpiexec(2, sys.executable, *arguments, env={"DISGUISE": disguise})
    assert (keys(done)["ranks"], done.stderr) == (2, "")


@pytest.mark.parametrize("ranks", [1, 2])
def test_mpichs_ranks_join_through_a_port(mpiexec, open_mpi, tmp_path, ranks):
    if open_mpi:
        pytest.skip("only MPICH's mpiexec has -pmi-port")
    done = mpiexec(ranks, "-pmi-port", *COMMAND, "optimize", model_file(tmp_path), "--json")
    assert (keys(done)["ranks"], done.stderr) == (ranks, "")


@pytest.mark.parametrize("variables", [{"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "2"}, {"PALS_RANKID": "1"}])
def test_crays_launcher_with_another_mpi_is_named(tmp_path, variables):
    refused(run("optimize", model_file(tmp_path), "--json", env=variables), "PALS", "does not match")


def test_forced_mpi_says_when_it_finds_no_other_rank(tmp_path):
    done = run("optimize", model_file(tmp_path), "--json", env={"TANDEMLAB_MPI": "1"})
    assert keys(done)["ranks"] == 1
    assert "sees this process alone" in done.stderr


SHARE = """
import os
from tandemlab.solvers import threads
os.sched_getaffinity = lambda process: range(12)
threads.control_groups = lambda *arguments: ()
os.write(1, f"{threads.default_threads(1)} ".encode())
"""


def test_independent_copies_share_the_cores(mpiexec):
    done = mpiexec(3, sys.executable, "-c", SHARE, env={"TANDEMLAB_MPI": "0", "OMP_NUM_THREADS": ""})
    assert done.stdout.split() == ["4"] * 3, done.stderr
