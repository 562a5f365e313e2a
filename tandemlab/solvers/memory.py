"""How much memory a process may use."""

from __future__ import annotations

import math
import os
import re
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from tandemlab.chain.team import Team, mpi
from tandemlab.solvers.slurm import allocated_memory

# The stack of each thread in kernels/pool.c with its guard page, and the name that such a thread has.
STACK_BYTES, _WORKER = 4 * 2**20 + resource.getpagesize(), "tandemlab-pool"


def control_groups(controller: str, membership: Path, root: Path) -> Iterator[Path]:
    """The folders of this process's control groups and their ancestors, in either version's layout."""
    with suppress(OSError):
        for entry in membership.read_text().splitlines():
            _, controllers, path = entry.split(":", 2)
            if not controllers or controller in controllers.split(","):
                base, group = root / controller if controllers else root, Path(path.lstrip("/"))
                yield from (base / folder for folder in (group, *group.parents))


def _cgroup_limits(membership: Path, root: Path) -> Iterator[int]:
    for folder in control_groups("memory", membership, root):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # no such file, or "max"
                yield int((folder / name).read_text())


def node_memory(membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> int:
    """The bytes that this node's processes of the job have between them."""
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return int(min(installed, allocated_memory(), *_cgroup_limits(membership, root)))


def started_workers() -> int:
    """The threads that the kernels have started. They stay, with their stacks, until the process ends."""
    workers = 0
    for name in Path("/proc/self/task").glob("*/comm"):
        with suppress(OSError):  # another thread has just ended
            workers += name.read_bytes().strip() == _WORKER.encode()
    return workers


def _mapped_beside_data() -> int:
    """The address space of libraries' code, mapped files and MPI's shared memory."""
    with suppress(OSError, KeyError):
        kibibytes = dict(re.findall(rb"(Vm\w+):\s+(\d+)", Path("/proc/self/status").read_bytes()))
        return 1024 * (int(kibibytes[b"VmSize"]) - int(kibibytes[b"VmData"]))
    return 0


def _ulimit(kind: int) -> float:
    limit = resource.getrlimit(kind)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def process_memory() -> float:
    """The bytes that `ulimit -v` and `ulimit -d` leave for data. Both count a thread's whole stack."""
    addresses, data = _ulimit(resource.RLIMIT_AS), _ulimit(resource.RLIMIT_DATA)
    if addresses == data == math.inf:
        return math.inf
    return max(min(addresses - _mapped_beside_data(), data) - started_workers() * STACK_BYTES, 0)


def memory_per_rank(team: Team, working: int) -> float:
    """Collective: what each of the first `working` ranks may use, on the most crowded node."""
    neighbours = 1
    if team.comm:
        node = team.comm.Split_type(mpi().COMM_TYPE_SHARED)
        neighbours = max(node.allreduce(int(team.rank < working)), 1)
        node.Free()
    mine = min(node_memory() / neighbours, process_memory()) if team.rank < working else float("inf")
    return -team.max(-mine)
