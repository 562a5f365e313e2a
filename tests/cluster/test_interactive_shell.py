"""The template, submitted from the shell of `srun --pty`, on a Slurm that ties tasks to cores."""

import json
import os
import shlex

import pytest
from cli.running import model_file
from cluster.slurm import PATIENCE_SECONDS, TEMPLATE, private_slurm

pytestmark = [
    pytest.mark.timeout(2 * PATIENCE_SECONDS),
    pytest.mark.flaky(reruns=1),  # as in test_slurm.py
    pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="the shell and the job each need a core"),
]


@pytest.fixture(scope="module")
def slurm():
    with private_slurm("task/affinity", cores=2) as running:
        yield running


@pytest.fixture
def submit(slurm, tmp_path):
    """submit(shell, variables) runs a job of two ranks to its end, and gives its output and its log.

    The shell keeps one core of the first node meanwhile, so the job gets the other.
    """

    def run(shell, variables="", template=TEMPLATE):
        job = ["--wait", "--ntasks-per-node=1", "--output=out", "--error=err", template]
        sbatch = shlex.join(map(str, ["sbatch", *job, "optimize", model_file(tmp_path), "--json"]))
        shown = slurm.at_terminal(
            *shell.split(), "--pty", "bash", "-c", f"{variables} {sbatch}", cwd=tmp_path
        )
        assert (tmp_path / "err").exists(), shown
        return (tmp_path / "out").read_text(), (tmp_path / "err").read_text()

    yield run
    slurm.cancel_all()


@pytest.mark.parametrize(
    "shell",
    [
        "srun --mem=500",
        # From Slurm 23.02 on, srun alone sets SLURM_MEM_PER_NODE too.
        "salloc --mem=500 srun",
        "srun --mem=500 --mpi=pmi2",
        "srun --mem-per-cpu=500 --mpi=pmix --cpu-bind=cores --mem-bind=local --threads-per-core=1",
    ],
)
def test_the_job_takes_nothing_of_the_shells_step(submit, shell):
    printed, log = submit(shell)
    assert printed, log
    assert json.loads(printed)["ranks"] == 2
    assert ("TANDEMLAB_SLURM_MPI" in log) == ("pmi2" in shell)


def test_a_copy_of_the_template_may_ask_for_memory_by_node(submit, tmp_path):
    copy = tmp_path / "copy.sbatch"
    copy.write_text(TEMPLATE.read_text().replace("--mem-per-cpu=2G", "--mem=1G"))
    printed, log = submit("salloc --mem-per-cpu=10 srun", template=copy)
    assert printed, log
    assert json.loads(printed)["ranks"] == 2


@pytest.mark.parametrize(
    ("plugin", "choice"),
    [("none", "SLURM_MPI_TYPE"), ("pmix", "SLURM_MPI_TYPE"), ("pmi2", "TANDEMLAB_SLURM_MPI")],
)
def test_the_user_still_chooses_the_plugin(submit, tmp_path, plugin, choice):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "tandemlab").write_text('#!/bin/sh\necho "$SLURM_MPI_TYPE $PMI_SIZE $PMIX_RANK"\n')
    (tmp_path / "bin" / "tandemlab").chmod(0o755)
    printed, log = submit(f"srun --mem=500 --mpi={plugin}", f'PATH="$PWD/bin:$PATH" {choice}=pmi2')
    assert printed.split() == ["pmi2", "2"] * 2, log
