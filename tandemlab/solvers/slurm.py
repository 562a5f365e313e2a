"""The cores and the memory that Slurm has allocated on this node. Not every site enforces them."""

from __future__ import annotations

import math
import os
import re
from functools import cache

from tandemlab.launchers import counts_by_node, number_in

_UNITS = {"M": 2**20, "G": 2**30, "T": 2**40}
# Slurm's own commands wait this long for an answer, unless the site has changed MessageTimeout.
_PATIENCE_SECONDS = 10


def allocated_cores() -> int | None:
    """Those of this step, or of the job outside a step. The shell of salloc knows only the list by node."""
    return number_in("SLURM_CPUS_ON_NODE") or max(counts_by_node("SLURM_JOB_CPUS_PER_NODE"), default=None)


def allocated_memory() -> float:
    """The job's bytes on this node. Infinite outside a job, and in one that has the whole node's memory."""
    asked = number_in("SLURM_MEM_PER_NODE"), number_in("SLURM_MEM_PER_CPU")
    # To Slurm, 0 stands for all of the node's memory.
    if 0 in asked:
        return math.inf
    per_node, per_core = ((mebibytes or 0) * _UNITS["M"] for mebibytes in asked)
    # Before Slurm 23.02, an srun that makes its own allocation sets neither variable.
    # Only its first task asks, which spares the controller, and the ranks go by the least of their rooms.
    if not (per_node or per_core) and "SLURM_STEP_ID" in os.environ and number_in("SLURM_PROCID") == 0:
        per_node, per_core = _on_record(number_in("SLURM_JOB_ID"))
    # The step that mpiexec starts its ranks from may have fewer cores than the job.
    cores = max(allocated_cores() or 0, min(counts_by_node("SLURM_JOB_CPUS_PER_NODE"), default=0))
    # If both are set, one is inherited from the job that submitted this one.
    # The larger refuses nothing that fits.
    return max(per_node, per_core * cores) or math.inf


@cache
def _on_record(job: int | None) -> tuple[int, int]:
    """A job's bytes for each node and for each core, as the controller has them; 0 where it does not tell."""
    if job is None:
        return 0, 0
    import subprocess

    try:
        record = subprocess.check_output(
            ["scontrol", "show", "job", str(job)],
            stdin=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            timeout=_PATIENCE_SECONDS,
        ).decode(errors="replace")
    except (OSError, subprocess.SubprocessError):
        return 0, 0
    found = re.search(r" MinMemory(Node|CPU)=(\d+(?:\.\d+)?)([MGT]) ", record)
    if not found:
        return 0, 0
    amount = int(float(found[2]) * _UNITS[found[3]])
    return (amount, 0) if found[1] == "Node" else (0, amount)
