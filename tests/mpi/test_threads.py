"""Threads within ranks. The ranks run this file: the command, with a note of each one's threads."""

import json
import os
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.mpi

WATCHED = [sys.executable, __file__]


@pytest.fixture
def solve(mpiexec, tmp_path):
    """solve(buffers, command, *options, asked="") gives the result's keys, and each rank's note."""
    from cli.running import keys, model_file

    def run(buffers, command, *options, asked=""):
        arguments = [command, model_file(tmp_path, buffers), "--json", *options]
        done = mpiexec(2, *WATCHED, *arguments, env={"OMP_NUM_THREADS": asked, "NOTES": str(tmp_path)})
        return keys(done), [json.loads((tmp_path / f"{rank}.json").read_text()) for rank in range(2)]

    return run


@pytest.mark.parametrize(
    ("asked", "options", "threads"), [("", [], 1), ("3", [], 3), ("3", ["--threads", "2"], 2)]
)
def test_a_rank_takes_one_thread_unless_it_is_told_otherwise(solve, asked, options, threads):
    _, notes = solve((33, 32, 31), "optimize", *options, asked=asked)
    assert [note["threads"] for note in notes] == [[threads]] * 2


def test_ranks_and_threads_combine(solve, tmp_path):
    from cli.running import model_file

    import tandemlab as tl

    # Each rank has enough states to share them between two threads.
    buffers, two = (52, 50, 49), ["--threads", "2"]
    line = tl.load(model_file(tmp_path, buffers))
    alone = tl.optimize(line, threads=1, backend="scipy")
    biases = []
    for folder in (tmp_path / "first", tmp_path / "second"):
        best, notes = solve(buffers, "optimize", *two, "--out", folder)
        assert notes == [{"threads": [2], "started": 1}] * 2
        assert (best["ranks"], best["gain"]) == (2, pytest.approx(alone.gain, rel=1e-8))
        biases.append((folder / "bias.npy").read_bytes())
    assert biases[0] == biases[1]
    earned, _ = solve(buffers, "evaluate", *two, "--prices", tmp_path / "first" / "policy.npy")
    assert earned["gain"] == pytest.approx(alone.gain, rel=2e-8)


def main():
    from tandemlab import _kernels
    from tandemlab.cli.main import main
    from tandemlab.solvers.job import Job

    opened, report, counts, running = Job.__init__, Job.report, set(), []

    def reporting(job, *arguments):
        report(job, *arguments)
        counts.add(_kernels.thread_count())
        note = {"threads": sorted(counts), "started": len(os.listdir("/proc/self/task")) - running[0]}
        Path(os.environ["NOTES"], f"{job.team.rank}.json").write_text(json.dumps(note))

    def opening(job, *arguments, **keywords):
        opened(job, *arguments, **keywords)
        running.append(len(os.listdir("/proc/self/task")))

    Job.__init__, Job.report = opening, reporting
    main()


if __name__ == "__main__":
    main()
