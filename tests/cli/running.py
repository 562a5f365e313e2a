"""Run the command in a process of its own. As a script, this is the command with a fault put in.

FAULT=pause holds the solve once it is well under way, says so by making the file $MARKER, and goes on when
a signal comes or the file goes. So a test never races the solver.
"""

import json
import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

COMMAND = [sys.executable, "-m", "tandemlab"]
FAULTY = [sys.executable, __file__]
CUSTOMERS = {
    "arrival_rate": 21,
    "reservation_price": {"distribution": "exponential", "mean": 500},
    "prices": [350, 400, 450, 500, 550, 600, 650, 700, 750],
}
# Large enough for every rank to have a share, and for a solve to take some dozens of cycles.
LARGE = (33, 32, 31)


def model_file(folder, buffers=(5, 3), name="model.json", **changes):
    model = {"stations": [{"rate": 8, "buffer": buffer} for buffer in buffers], "customers": [CUSTOMERS]}
    (folder / name).write_text(json.dumps(model | changes))
    return folder / name


def run(*arguments, command=COMMAND, env=None, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "timeout": 120} | options
    return subprocess.run([*command, *map(str, arguments)], env=os.environ | (env or {}), **options)


def keys(done):
    """The one strict JSON object of a run that succeeded."""
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout, parse_constant=int)


def refused(done, *words, status=2):
    assert done.returncode == status, done.stderr
    assert done.stdout == ""
    assert len(done.stderr.splitlines()) == 1, done.stderr
    for word in words:
        assert word in done.stderr


def wait_for(marker, process):
    deadline = time.monotonic() + 60
    while not marker.exists():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def _put_in(fault):
    from tandemlab.cli import signals
    from tandemlab.solvers.job import Job
    from tandemlab.solvers.krylov.system import System

    report, end_cycle = Job.report, System._end_cycle
    culprits = [int(rank) for rank in os.environ.get("RANKS", "0").split(",")]
    reports = []

    def reporting(job, task, states, error, target):
        report(job, task, states, error, target)
        if fault == "full disk" and job.team.rank in culprits:  # only now: MPI shares memory through files
            resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
        if job.team.rank not in culprits or target > 1e-6 or error > 1e-4:
            return
        reports.append(error)
        if len(reports) != 2:  # by the second one, a regular checkpoint has had its chance
            return
        if fault == "pause":
            marker = Path(os.environ["MARKER"])
            marker.touch()
            while marker.exists() and not signals.received():
                time.sleep(0.01)
            time.sleep(float(os.environ.get("LINGER", 0)))  # as long as a large checkpoint would take
        elif fault == "death":
            os.kill(os.getpid(), signal.SIGKILL)
        elif fault == "memory":
            raise MemoryError
        elif fault == "bug":
            raise ZeroDivisionError("put in by a test")

    def ending_cycle(system, *arguments):
        if system.box.team.size > 1 and system.box.team.rank in culprits:
            raise MemoryError
        return end_cycle(system, *arguments)

    Job.report = reporting
    if fault == "memory in a cycle":
        System._end_cycle = ending_cycle
    elif fault == "small disk":
        os.statvfs = lambda path: os.statvfs_result((4096, 4096, 100, 8, 8, 0, 0, 0, 0, 255))
    elif fault == "slow":
        from tandemlab.cli import session

        session.SILENT_SECONDS = 0
    elif fault == "few steps":
        from tandemlab.solvers import policy_iteration

        policy_iteration.MOST_STEPS = 1
    elif fault.startswith("no "):
        sys.modules[fault[3:]] = None


if __name__ == "__main__":
    from tandemlab.cli.main import main

    _put_in(os.environ["FAULT"])
    main()
