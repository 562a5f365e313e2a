"""The shipped template and the command, under a real Slurm."""

import json
import re
import shlex
import sys

import pytest
from cli.running import COMMAND, FAULTY, LARGE, model_file
from cluster.slurm import PATIENCE_SECONDS, TEMPLATE

import tandemlab as tl

# Under this Slurm a rank has been seen to crash while Open MPI starts, in one of some 200 launches.
pytestmark = [pytest.mark.timeout(2 * PATIENCE_SECONDS), pytest.mark.flaky(reruns=1)]


@pytest.fixture(autouse=True)
def no_job_outlives_its_test(slurm):
    yield
    slurm.cancel_all()


def submit(slurm, folder, options, *arguments, env=None):
    """The job's number. Its streams go to the files `out` and `err`, with the number of an array's task."""
    task = "%a" * ("--array" in options)
    streams = [f"--output=out{task}", f"--error=err{task}"]
    sized = ["--ntasks-per-node=1", *options.split()]
    return slurm("sbatch", "--parsable", *streams, *sized, TEMPLATE, *arguments, env=env, cwd=folder)


def holding(slurm, folder):
    """The environment of a job that holds its solve on its first run, until a signal comes."""
    (folder / "bin").mkdir()
    (folder / "bin" / "tandemlab").write_text(
        "#!/bin/sh\n"
        f'[ "${{SLURM_RESTART_COUNT:-0}}" = 0 ] || exec {shlex.join(COMMAND)} "$@"\n'
        f'FAULT=pause MARKER=held$SLURM_ARRAY_TASK_ID exec {shlex.join(FAULTY)} "$@"\n'
    )
    (folder / "bin" / "tandemlab").chmod(0o755)
    return {"PATH": f"{folder / 'bin'}:{slurm.environment['PATH']}"}


def test_warning_checkpoint_requeue_and_completion(slurm, tmp_path):
    model, env = model_file(tmp_path, LARGE), holding(slurm, tmp_path) | {"TANDEMLAB_WARNING_SECONDS": "140"}
    job = submit(slurm, tmp_path, "--time=3", "optimize", model, "--json", "--out", "a run", env=env)
    assert slurm.ended(job) == [(0, 1)], (tmp_path / "err").read_text()
    said, printed = (tmp_path / "err").read_text(), json.loads((tmp_path / "out").read_text())
    assert said.count("stopped by SIGUSR1") == said.count("saved on 2 ranks, now on 2") == 1
    assert printed["gain"] == tl.load_result(tmp_path / "a run").gain
    assert printed["gain"] == pytest.approx(tl.optimize(tl.load(model)).gain, rel=1e-8)


def test_an_array_requeues_only_the_task_that_stopped(slurm, tmp_path):
    arguments = ["optimize", model_file(tmp_path, (12, 12, 12)), "--set", "stations.1.rate=%a", "--out=run%a"]
    job = submit(slurm, tmp_path, "--array=7-9 --nodes=1", *arguments, env=holding(slurm, tmp_path))
    slurm.until(lambda: len(list(tmp_path.glob("held*"))) == 3, "all tasks to be under way")
    (tmp_path / "held7").unlink()
    slurm.ended(f"{job}_7")
    # The last task has the number of the whole array. Of the others, one has ended and one still runs.
    slurm("scancel", "--signal=USR1", f"{job}_9")
    slurm.ended(f"{job}_9")
    (tmp_path / "held8").unlink()
    assert slurm.ended(job) == [(0, 0), (0, 0), (0, 1)]
    assert [tl.load_result(tmp_path / f"run{k}").model.stations[0].rate for k in (7, 8, 9)] == [7, 8, 9]


@pytest.mark.parametrize(
    ("array", "extra", "shares"),
    [("0-1", [], {0: [0, 2, 4], 1: [1, 3]}), ("1,4", ["--task", "%a/4"], {1: [0, 4], 4: [3]})],
)
def test_an_array_shares_out_a_sweep(slurm, tmp_path, array, extra, shares):
    arguments = ["sweep", model_file(tmp_path), "--vary", "stations.1.buffer=0:4", "--json", "--out", "run"]
    assert slurm.ended(submit(slurm, tmp_path, f"--array={array}", *arguments, *extra)) == [(0, 0)] * 2
    for task, buffers in shares.items():
        points = json.loads((tmp_path / f"out{task}").read_text())["points"]
        assert [point["values"]["stations.1.buffer"] for point in points] == buffers


def test_a_short_job_gets_most_of_its_time_and_keeps_the_users_checkpoints(slurm, tmp_path):
    arguments = ["optimize", model_file(tmp_path, LARGE), "--out", "run", "--checkpoint-every=0"]
    job = submit(slurm, tmp_path, "--time=5", *arguments, env=holding(slurm, tmp_path))
    slurm.until((tmp_path / "held").exists, "the solve to be under way")
    assert (tmp_path / "run" / "tandemlab-checkpoint" / "checkpoint.json").exists()
    (tmp_path / "held").unlink()
    assert slurm.ended(job) == [(0, 0)]
    assert 150 < int(re.search(r"have (\d+) seconds", (tmp_path / "err").read_text())[1]) <= 240


def test_commands_without_a_folder_run_and_failures_are_not_requeued(slurm, tmp_path):
    model = model_file(tmp_path)
    jobs = [
        submit(slurm, tmp_path, "", *arguments)
        for arguments in (["optimize", model, "--json"], ["optimize", "none", "--out=run"])
    ]
    assert [slurm.ended(job) for job in jobs] == [[(0, 0)], [(2, 0)]]
    assert json.loads((tmp_path / "out").read_text())["ranks"] == 2


@pytest.mark.parametrize("how", [["--signal=TERM"], []])
def test_scancel_leaves_a_checkpoint(slurm, tmp_path, how):
    arguments = ["optimize", model_file(tmp_path, LARGE), "--out", "run"]
    job = submit(slurm, tmp_path, "--no-requeue", *arguments, env=holding(slurm, tmp_path) | {"LINGER": "4"})
    slurm.until((tmp_path / "held").exists, "the solve to be under way")
    slurm("scancel", *how, job)
    ((status, _),) = slurm.ended(job)
    assert status == 75 or not how
    assert (tmp_path / "run" / "tandemlab-checkpoint" / "checkpoint.json").exists(), (
        tmp_path / "err"
    ).read_text()


INTERACTIVE = """
[ "$SLURM_PROCID" = 0 ] || exit 0
solve="tandemlab optimize model.json --json"
$solve >shell.json
script="$solve >script.json; srun --mpi=pmix -K $solve >ranks.json; exec $solve >last.json"
sbatch --wait --ntasks=2 --wrap "$script"
"""


@pytest.mark.parametrize("plugin", ["none", "pmi2"])
def test_a_job_from_an_interactive_shell_has_ranks_only_under_srun(slurm, tmp_path, plugin):
    model_file(tmp_path)
    shell = ["srun", f"--mpi={plugin}", "--ntasks=2", "--wait=0", "--pty", "bash", "-c"]
    shown = slurm.at_terminal(*shell, INTERACTIVE + "true", cwd=tmp_path)
    ranks = {path.stem: re.findall(r'"ranks": (\d+)', path.read_text()) for path in tmp_path.glob("*.json")}
    assert ranks == {"model": [], "shell": ["1"], "script": ["1"], "ranks": ["2"], "last": ["1"]}, shown


@pytest.mark.parametrize(
    ("start", "allocated"),
    [
        ("srun --mem=200", "210 MB"),
        ("srun --mem-per-cpu=100 --cpus-per-task=3", "315 MB"),
        ("srun --mem=400 --nodes=1 --ntasks=2 --mpi=pmix", "419 MB"),
        ("salloc --quiet --mem-per-cpu=100 --ntasks=2 --nodes=1", "210 MB"),
        ("salloc --quiet --mem-per-cpu=100 --ntasks-per-node=2 --nodes=2 mpiexec -n 4", "210 MB"),
    ],
)
def test_a_line_beyond_the_allocated_memory_is_refused(slurm, tmp_path, start, allocated):
    model = model_file(tmp_path, (250, 250, 250))
    shown = slurm.at_terminal(*start.split(), *COMMAND, "optimize", model, cwd=tmp_path)
    assert f"(Slurm has allocated {allocated} on this node)" in " ".join(shown.split())


def test_the_template_keeps_the_jobs_memory_for_the_ranks(slurm, tmp_path):
    arguments = ["optimize", model_file(tmp_path, (250, 250, 250))]
    job = submit(slurm, tmp_path, "--mem-per-cpu=200", *arguments, env={"SLURM_MEM_PER_NODE": "9000"})
    assert slurm.ended(job) == [(2, 0)]
    assert "Slurm has allocated 210 MB" in (tmp_path / "err").read_text()


# The private Slurm has more cores than the machine may have.
THREADS = """
import os
os.sched_getaffinity = lambda process: range(32)
from tandemlab.solvers import threads
threads.control_groups = lambda *arguments: ()
print(threads.default_threads(1))
"""


@pytest.mark.parametrize(
    ("options", "threads"),
    [("--ntasks=1", [1]), ("--cpus-per-task=5", [5]), ("--nodes=2 --ntasks=3 --cpus-per-task=4", [4, 4, 4])],
)
def test_copies_keep_to_the_allocated_cores(slurm, options, threads):
    env = {"OMP_NUM_THREADS": "", "TANDEMLAB_MPI": "0"}
    printed = slurm("srun", *options.split(), sys.executable, "-c", THREADS, env=env)
    assert list(map(int, printed.split())) == threads
