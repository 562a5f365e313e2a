"""How many threads the kernels of one process use."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from numbers import Integral
from pathlib import Path

from tandemlab import _kernels
from tandemlab.chain.team import Team
from tandemlab.errors import InputError
from tandemlab.launchers import copies_on_node, launched
from tandemlab.solvers.memory import STACK_BYTES, control_groups, process_memory, started_workers
from tandemlab.solvers.slurm import allocated_cores

# Libraries take addresses during a solve: OpenBLAS 34 MB at its first product, and SciPy 103 MB as it loads.
_LATER_BYTES = 140e6


def checked_threads(threads: object) -> int:
    most = _kernels.MAX_THREADS
    if isinstance(threads, bool) or not isinstance(threads, Integral) or not 1 <= int(threads) <= most:
        raise InputError(f"threads = {threads!r}: must be a whole number from 1 to {most}")
    return int(threads)


def _affinity(process: int) -> int:
    with suppress(AttributeError, OSError):  # not Linux, or the process has ended
        return len(os.sched_getaffinity(process))
    return os.cpu_count() or 1


def _quotas(membership: Path, root: Path) -> Iterator[int]:
    """The cores' worth of processor time that each control group allows."""
    for folder in control_groups("cpu", membership, root):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # no such file, or "max"
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                if quota > 0:
                    yield math.ceil(quota / period)


def usable_cores(
    membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup"), *, copies: int = 1
) -> int:
    """This process's share of the cores that `copies` have between them, within its own affinity."""
    own = _affinity(0)
    # A launcher that ties each copy to a few cores keeps all of them in its own affinity.
    together = max(own, _affinity(os.getppid()))
    together = min(together, allocated_cores() or together, *_quotas(membership, root))
    return max(min(own, together // copies), 1)


def default_threads(ranks: int) -> int:
    # OpenMP takes a list, with one count for each level of nesting.
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if asked.isdecimal() and float(asked):
        return int(min(float(asked), _kernels.MAX_THREADS))
    launch, copies = launched(), copies_on_node()
    if ranks > 1 or (launch and launch.has_several) or copies is None:
        return 1
    return usable_cores(copies=copies)


def threads_that_fit(need: float) -> float:
    """The most threads whose stacks leave `need` bytes under `ulimit`. The calling thread has its own."""
    spare = process_memory() - need - _LATER_BYTES
    return math.inf if spare == math.inf else 1 + started_workers() + max(spare, 0) // STACK_BYTES


@contextmanager
def using_threads(threads: int | None, team: Team) -> Iterator[None]:
    """For the kernels that the calling thread runs meanwhile."""
    before = _kernels.thread_count()
    _kernels.set_thread_count(threads or default_threads(team.size))
    try:
        yield
    finally:
        _kernels.set_thread_count(before)
