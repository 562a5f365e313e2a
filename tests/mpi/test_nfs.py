"""Ranks as the nodes of a mock NFS, whose clients write whole pages back."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cli.running import COMMAND, FAULTY, LARGE, contents, keys, model_file, refused, run, wait_for

import tandemlab as tl

pytestmark = pytest.mark.mpi

TIMEOUT = 240


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    built = tmp_path_factory.mktemp("preload") / "nfs_client.so"
    flags = ["-shared", "-fPIC", "-pthread", "-Wall", "-Wextra", "-Werror"]
    subprocess.run(["cc", *flags, Path(__file__).with_name("nfs_client.c"), "-o", built, "-ldl"], check=True)
    return built


@pytest.fixture
def out(tmp_path):
    return tmp_path.resolve() / "mounted"


@pytest.fixture
def on_nfs(library, out):
    """on_nfs(page, *settings) gives the words that start a command for which `out` is on NFS."""
    mounted = ["env", f"LD_PRELOAD={library}", f"NFS_FOLDER={out}"]
    return lambda page, *settings: [*mounted, f"NFS_PAGE={page}", *settings]


NEIGHBOURS = """
import os, sys
from mpi4py import MPI
file = os.open(sys.argv[1], os.O_WRONLY | os.O_CREAT)
os.pwrite(file, b"x", MPI.COMM_WORLD.rank)
MPI.COMM_WORLD.Barrier()
os.close(file)
"""


def test_the_mock_loses_one_of_two_writes_to_a_page(mpiexec, on_nfs, out):
    done = mpiexec(2, *on_nfs(4096), sys.executable, "-m", "mpi4py", "-c", NEIGHBOURS, out, timeout=TIMEOUT)
    assert done.returncode == 0, done.stderr
    assert out.read_bytes() in (b"x\0", b"\0x")


@pytest.mark.parametrize(
    ("ranks", "page", "settings"), [(2, 4096, []), (3, 65536, []), (4, 65536, ["NFS_NO_LOCKS=1"])]
)
def test_checkpoints_and_results_are_stored(mpiexec, on_nfs, out, tmp_path, ranks, page, settings):
    model = model_file(tmp_path, LARGE)
    command = [*on_nfs(page, *settings), *FAULTY, "optimize", model, "--json", "--out", out]
    death = mpiexec(ranks, *command, "--checkpoint-every=0", env={"FAULT": "death"}, timeout=TIMEOUT)
    assert "without a new checkpoint" not in death.stderr
    done = mpiexec(ranks, *command, env={"FAULT": "none"}, timeout=TIMEOUT)
    assert "resuming" in done.stderr
    assert done.stderr.count("cannot be locked") == len(settings)
    earned = tl.evaluate(tl.load(model), prices=np.load(out / "policy.npy"))
    assert earned.gain == pytest.approx(keys(done)["gain"], rel=2e-8)


def test_an_export_has_the_bytes_of_one_process(mpiexec, on_nfs, out, tmp_path):
    arguments = [
        "export",
        model_file(tmp_path, (20, 20, 20)),
        "--format=npz",
        "--price=500",
        "--json",
        "--out",
    ]
    keys(mpiexec(2, *on_nfs(65536), *COMMAND, *arguments, out, timeout=TIMEOUT))
    keys(run(*arguments, tmp_path / "local"))
    assert contents(out) == contents(tmp_path / "local")


def test_another_node_learns_who_holds_a_folder(start_ranks, on_nfs, out, tmp_path):
    arguments, marker = ["optimize", model_file(tmp_path, LARGE), "--out", out], tmp_path / "marker"
    holder = start_ranks(1, *on_nfs(4096), *FAULTY, *arguments, env={"FAULT": "pause", "MARKER": str(marker)})
    wait_for(marker, holder)
    refused(run(*arguments), "in use by a running job (process ")
