"""Whether mpiexec or srun started this process as one of several, and how many of them share its node."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

# Stands for the launcher when none is known, and the user asks for MPI all the same.
FORCED = "TANDEMLAB_MPI=1"


class Launch(NamedTuple):
    """What a launcher tells a process. A count that it does not tell is None."""

    launcher: str
    rank: int
    ranks: int | None = None
    ranks_on_node: int | None = None

    @property
    def has_several(self) -> bool:
        """Whether it is certain that there are other processes."""
        return max(self.rank + 1, self.ranks or 1, self.ranks_on_node or 1) > 1


def number_in(variable: str) -> int | None:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else None


def counts_by_node(variable: str) -> list[int]:
    """One of Slurm's lists, in which `4(x2),3` stands for 4, 4, 3."""
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get(variable, ""))
    return [int(count) for count, nodes in runs for _ in range(int(nodes or 1))]


def _in_slurm_shell() -> bool:
    """Whether this is a command in the shell of `srun --pty`, or in a batch script, and so not a rank.

    The variables cannot tell, since a job inherits those of the shell that submits it. The process that
    Slurm started can.
    """
    if number_in("SLURM_PROCID"):
        return False
    task, maybe_pty = number_in("SLURM_TASK_PID"), "SLURM_PTY_PORT" in os.environ
    if task is None:
        return maybe_pty
    process = Path(f"/proc/{task}")
    try:
        at_terminal = os.readlink(process / "fd/0").startswith("/dev/pts/")
    except OSError:  # a container hides the processes outside it
        return maybe_pty and os.isatty(0)
    with suppress(OSError):
        if b"/slurm_script\0" in (process / "cmdline").read_bytes():
            return True
        # A script that ends in `exec` has lost that name, but its parent is called after the step.
        parent = int((process / "stat").read_bytes().rpartition(b")")[2].split()[1])
        if b".batch]" in Path(f"/proc/{parent}/cmdline").read_bytes():
            return True
    return maybe_pty and at_terminal and task != os.getpid()


def _told(launcher: str, rank: str, *, ranks: str = "", on_node: str = "") -> Launch:
    """From the variables with these names."""
    return Launch(launcher, number_in(rank) or 0, number_in(ranks), number_in(on_node))


def _by_mpiexec() -> Launch | None:
    in_step = "SLURM_STEP_NUM_TASKS" in os.environ
    for name, prefix in (("Open MPI's mpiexec", "OMPI"), ("MVAPICH's launcher", "MV2")):
        world = f"{prefix}_COMM_WORLD"
        if number_in(f"{world}_SIZE") is not None:
            return _told(name, f"{world}_RANK", ranks=f"{world}_SIZE", on_node=f"{world}_LOCAL_SIZE")
    if "PMI_PORT" in os.environ and number_in("PMI_ID") is not None:
        return _told("mpiexec -pmi-port", "PMI_ID", on_node="MPI_LOCALNRANKS")
    # srun's plugins set PMI's and PALS's variables too, and jobs inherit those.
    # They never set MPI_LOCALNRANKS or PALS_LOCAL_SIZE.
    if number_in("PALS_RANKID") is not None and ("PALS_LOCAL_SIZE" in os.environ or not in_step):
        return _told("Cray's mpiexec (PALS)", "PALS_RANKID", ranks="PMI_SIZE", on_node="PALS_LOCAL_SIZE")
    pmi_of_srun = in_step and "PMI_JOBID" in os.environ and "MPI_LOCALNRANKS" not in os.environ
    if number_in("PMI_SIZE") is not None and not pmi_of_srun:
        name = "a PMI launcher (MPICH's or Intel's mpiexec)"
        return _told(name, "PMI_RANK", ranks="PMI_SIZE", on_node="MPI_LOCALNRANKS")
    return None


def _by_srun(tasks: int) -> Launch:
    if tasks <= 1 or _in_slurm_shell():
        return Launch("srun", rank=0, ranks=1)
    by_node, node = counts_by_node("SLURM_STEP_TASKS_PER_NODE"), number_in("SLURM_NODEID") or 0
    return Launch(
        "srun", number_in("SLURM_PROCID") or 0, tasks, by_node[node] if node < len(by_node) else None
    )


def _found() -> Launch | None:
    """The launcher that the environment shows, unless it started this process alone."""
    # An mpiexec inside a Slurm job sets its own variables as well as Slurm's, so it comes first.
    launch = _by_mpiexec()
    if launch is None and (tasks := number_in("SLURM_STEP_NUM_TASKS")) is not None:
        launch = _by_srun(tasks)
    if launch is None and number_in("PMIX_RANK") is not None:
        launch = _told("a PMIx launcher", "PMIX_RANK")
    alone = launch is None or (launch.ranks is not None and launch.ranks <= 1)
    return None if alone else launch


def launched() -> Launch | None:
    """The launch whose ranks this process is to join; None if it is to run alone."""
    choice = os.environ.get("TANDEMLAB_MPI")
    if choice == "0":
        return None
    if choice == "1":
        return _found() or Launch(FORCED, rank=0)
    return _found()


def copies_on_node() -> int | None:
    """The processes of this launch on this node, at most, whether or not they join MPI. None if unknown."""
    launch = _found()
    return 1 if launch is None else launch.ranks_on_node or launch.ranks
