import math
import os
import sys

import pytest
from cli.running import COMMAND, keys, model_file, refused, run
from enumerated import tandem

import tandemlab as tl
from tandemlab.solvers.memory import node_memory
from tandemlab.solvers.slurm import allocated_memory


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step\n", {"job/memory.max": "1000000", "job/step/memory.max": "max"}),
        ("5:cpu:/x\n4:memory:/job\n", {"memory/job/memory.limit_in_bytes": "1000000\n"}),
        ("0::/outside/the/container\n", {"memory.max": "1000000"}),
    ],
)
def test_control_groups_limit_the_memory(tmp_path, membership, files):
    for name, text in {"cgroup": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert node_memory(tmp_path / "cgroup", tmp_path) == 1_000_000


@pytest.mark.parametrize(
    ("stations", "buffer", "count"),
    [(6, 98, "1,000,000,000,000"), (200, 98, r"1.00e\+400"), (1, 10**14, "100,000")],
)
def test_a_line_beyond_memory_is_refused_with_its_size(stations, buffer, count):
    with pytest.raises(tl.TooLargeError, match=f"{count}.* states.* memory"):
        tl.optimize(tandem([8] * stations, [buffer] * stations, 20))


def test_a_band_beyond_memory_names_the_method():
    with pytest.raises(tl.TooLargeError, match="method"):
        tl.optimize(tandem([8] * 4, [98] * 4, 20), method="direct")


def test_more_ranks_need_less_each():
    line = tandem([8] * 5, [98] * 5, 20)
    one, many = tl.plan(line), tl.plan(line, 1000)
    assert 100 < one.bytes_per_rank / one.states < 128
    assert 1 < many.bytes_per_rank / (one.bytes_per_rank / 1000) < 2


@pytest.mark.parametrize(
    ("variables", "mebibytes"),
    [
        ("", math.inf),
        ("SLURM_MEM_PER_NODE=500 SLURM_CPUS_ON_NODE=4", 500),
        ("SLURM_MEM_PER_NODE=0 SLURM_CPUS_ON_NODE=4", math.inf),
        ("SLURM_MEM_PER_CPU=500 SLURM_CPUS_ON_NODE=4 SLURM_JOB_CPUS_PER_NODE=4,2(x3)", 2000),
        ("SLURM_MEM_PER_CPU=500 SLURM_CPUS_ON_NODE=1 SLURM_JOB_CPUS_PER_NODE=4(x2)", 2000),
        ("SLURM_MEM_PER_CPU=500 SLURM_CPUS_ON_NODE=4 SLURM_MEM_PER_NODE=100", 2000),
        ("SLURM_MEM_PER_CPU=500 SLURM_CPUS_ON_NODE=4 SLURM_MEM_PER_NODE=0", math.inf),
        ("SLURM_MEM_PER_CPU=500", math.inf),
        ("SLURM_MEM_PER_NODE=much SLURM_JOB_CPUS_PER_NODE=many", math.inf),
        ("SLURM_JOB_ID=7 SLURM_STEP_ID=0 SLURM_PROCID=0 PATH=/without/scontrol", math.inf),
    ],
)
def test_slurms_allocation_of_memory(monkeypatch, variables, mebibytes):
    monkeypatch.setattr(os, "environ", dict(word.split("=") for word in variables.split()))
    assert allocated_memory() == mebibytes * 2**20


def test_a_line_beyond_slurms_allocation_is_refused(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "100")
    monkeypatch.delenv("SLURM_MEM_PER_CPU", raising=False)
    with pytest.raises(tl.TooLargeError, match=r"Slurm has allocated 105 MB.*; raise the job's --mem"):
        tl.optimize(tandem([8] * 3, [150] * 3, 20))


def under_ulimit(option, kibibytes, *arguments):
    limited = ["bash", "-c", f'ulimit {option} {kibibytes}; exec "$@"', "bash", *COMMAND]
    return run("optimize", *arguments, "--json", command=limited, env={"OPENBLAS_NUM_THREADS": "1"})


@pytest.mark.parametrize(("option", "kibibytes"), [("-v", 500_000), ("-d", 450_000)])
def test_the_threads_stacks_leave_the_solve_its_memory(tmp_path, option, kibibytes):
    done = under_ulimit(
        option, kibibytes, model_file(tmp_path, (150, 150, 150)), "--threads=100", "--tol=0.01"
    )
    assert keys(done)["method"] == "krylov"
    assert done.stderr.count("of 100 threads") == 1


def test_a_small_line_is_not_refused_for_threads_that_it_never_starts(tmp_path):
    done = under_ulimit("-v", 450_000, model_file(tmp_path), "--threads=256")
    assert (keys(done)["method"], done.stderr) == ("direct", "")


def test_the_libraries_count_against_the_address_space(tmp_path):
    model = model_file(tmp_path, (150, 150, 150))
    usual = tl.plan(tl.load(model)).usual_bytes_per_rank
    refused(under_ulimit("-v", usual // 1024 + 5000, model), "`ulimit` leaves", "raise the `ulimit`")


WORKERS = """
import re, resource
from pathlib import Path
import tandemlab as tl
from tandemlab.solvers import memory

def stacks():
    ends = re.findall(r"(?m)^(\\w+)-(\\w+) rw", Path("/proc/self/maps").read_text())
    return [int(b, 16) - int(a, 16) for a, b in ends].count(memory.STACK_BYTES - resource.getpagesize())

customers = tl.Customers(arrival_rate=20, reservation_price=tl.Exponential(500))
tl.optimize(tl.Line(stations=[tl.Station(rate=8, buffer=60)] * 3, customers=customers), threads=6, tol=0.1)
resource.setrlimit(resource.RLIMIT_DATA, (2**33, 2**33))
print(memory.started_workers(), stacks() > 0, (2**33 - memory.process_memory()) / memory.STACK_BYTES)
"""


def test_the_stacks_of_an_earlier_solve_still_count():
    # A stack may merge with the mapping above it, so only one need show the size that is counted.
    assert run(command=[sys.executable, "-c", WORKERS]).stdout.split() == ["5", "True", "5.0"]
