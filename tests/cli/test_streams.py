"""Standard output, standard error, exit statuses and start-up."""

import os
import pty
import re
import subprocess
import sys
import termios
from contextlib import suppress

import pytest
from cli.running import COMMAND, FAULTY, keys, model_file, refused, run

KRYLOV = ["--method", "krylov"]


def test_a_log_gets_timestamped_lines_unless_quiet(tmp_path):
    arguments = ["optimize", model_file(tmp_path), "--json"]
    done = run(*arguments, command=FAULTY, env={"FAULT": "slow"})
    assert keys(done)["gain"] > 0
    assert re.match(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d dynamic prices: 35 states", done.stderr)
    assert "\x1b" not in done.stderr
    assert run(*arguments, "--quiet", command=FAULTY, env={"FAULT": "slow"}).stderr == ""


def on_a_terminal(command, columns, **variables):
    """Standard output, and what a terminal of this width is sent as standard error."""
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, columns))
    environment = os.environ | {"TERM": "xterm", "COLUMNS": str(columns)} | variables
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment) as process:
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # how Linux says that the other end has closed
            while part := os.read(ours, 4096):
                shown += part
        os.close(ours)
        return process.stdout.read().decode(), shown.decode()


def test_a_terminal_gets_a_live_bar_that_gives_the_cursor_back(tmp_path):
    printed, shown = on_a_terminal([*FAULTY, "optimize", model_file(tmp_path), "--json"], 80, FAULT="slow")
    assert printed.startswith("{")
    assert "dynamic prices: 35 states" in shown
    assert shown.rindex("\x1b[?25h") > shown.rindex("\x1b[?25l")


@pytest.mark.parametrize(
    ("option", "columns"), [(["--tol", "1e-18"], 120), (["--set", "stations.1.holding-cots=1"], 40)]
)
def test_a_terminal_gets_warnings_and_errors_in_whole_words(tmp_path, option, columns):
    arguments = ["optimize", model_file(tmp_path), *option]
    (logged,) = run(*arguments).stderr.splitlines()
    lines = on_a_terminal([*COMMAND, *arguments], columns)[1].splitlines()
    assert len(lines) > 1
    assert all(len(line) <= min(columns, 80) or len(line.split()) == 1 for line in lines)
    assert " ".join(lines).split() == logged.split()


def test_warnings_go_to_standard_error_and_into_the_result(tmp_path):
    arguments = ["optimize", model_file(tmp_path), "--tol", "1e-18", "--json"]
    done = run(*arguments)
    assert done.stderr == f"warning: {keys(done)['warnings'][0]}\n"
    assert run(*arguments, "--quiet").stderr == ""


@pytest.mark.parametrize(
    ("fault", "status", "words"), [("memory", 1, ["out of memory"]), ("few steps", 3, ["the gain lies in ["])]
)
def test_failures_have_their_status_and_no_traceback(tmp_path, fault, status, words):
    model = model_file(tmp_path, (12, 12))
    refused(
        run("optimize", model, *KRYLOV, "-q", command=FAULTY, env={"FAULT": fault}), *words, status=status
    )


def test_a_closed_pipe_is_silent_and_loses_no_result(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    done = run("optimize", model_file(tmp_path), "--out", tmp_path / "run", stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, "")
    assert (tmp_path / "run" / "result.json").exists()


def test_output_to_a_full_disk_is_an_error():
    with open("/dev/full", "w") as full:
        done = run("example", "terminal", stdout=full)
    assert done.returncode == 1
    assert done.stderr == "error: cannot write to standard output: No space left on device\n"


REPORT_AT_EXIT = """
import atexit, os, sys
from tandemlab.cli.main import main
assert "numpy" not in sys.modules
atexit.register(lambda: print(os.environ.get("OPENBLAS_NUM_THREADS"), *sys.modules, file=sys.stderr))
main()
"""


@pytest.mark.parametrize(("given", "threads"), [({}, "1"), ({"OPENBLAS_NUM_THREADS": "2"}, "2")])
def test_start_up_loads_nothing_heavy_and_limits_threads(tmp_path, monkeypatch, given, threads):
    for name in [name for name in os.environ if name.endswith("_THREADS")]:
        monkeypatch.delenv(name)
    arguments = ["optimize", model_file(tmp_path), "--json", "--out", tmp_path / "run"]
    done = run(*arguments, command=[sys.executable, "-c", REPORT_AT_EXIT], env=given)
    setting, *modules = done.stderr.split()
    assert keys(done)["method"] == "direct"
    assert setting == threads
    assert "numpy" in modules
    assert not {"rich", "matplotlib", "scipy", "mpi4py", "petsc4py", "importlib.metadata"} & set(modules)


@pytest.mark.parametrize(
    "variables",
    [
        {"SLURM_NTASKS": "4", "SLURM_PROCID": "0"},  # a batch script, without srun
        {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "1"},
        {"PMI_SIZE": "1", "PMI_RANK": "0", "SLURM_STEP_NUM_TASKS": "4"},
        {"PMI_SIZE": "4", "PMI_RANK": "2", "TANDEMLAB_MPI": "0"},
        {"PALS_RANKID": "2", "TANDEMLAB_MPI": "0"},
        {"PALS_RANKID": "0", "SLURM_STEP_NUM_TASKS": "1"},  # srun's plugin for Cray
        {"TANDEMLAB_MPI": ""},
    ],
)
def test_one_process_needs_no_mpi(tmp_path, variables):
    done = run("plan", model_file(tmp_path), "--json", command=FAULTY, env=variables | {"FAULT": "no mpi4py"})
    assert keys(done)["ranks"] == 1


@pytest.mark.parametrize(
    "variables",
    [
        {"SLURM_STEP_NUM_TASKS": "4"},
        {"PMI_SIZE": "2"},
        {"PMIX_RANK": "0"},
        {"PMI_PORT": "node:1", "PMI_ID": "0"},
        {"PMI_PORT": "node:1", "PMI_ID": "1", "SLURM_STEP_NUM_TASKS": "1"},
        {"PALS_RANKID": "0"},
        {"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "2", "SLURM_STEP_NUM_TASKS": "1"},
        {"TANDEMLAB_MPI": "1"},
        {"TANDEMLAB_MPI": "1", "PMI_SIZE": "1"},
    ],
)
def test_ranks_without_the_extra_are_told_what_to_install(tmp_path, variables):
    done = run("plan", model_file(tmp_path), command=FAULTY, env=variables | {"FAULT": "no mpi4py"})
    refused(done, "`mpi` extra")


def test_an_unknown_choice_about_mpi_is_refused(tmp_path):
    refused(run("plan", model_file(tmp_path), "--json", env={"TANDEMLAB_MPI": "no"}), "TANDEMLAB_MPI = 'no'")
