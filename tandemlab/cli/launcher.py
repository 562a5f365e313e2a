"""Join the ranks that mpiexec or srun started, and end them all when one fails."""

from __future__ import annotations

import os
import time
import warnings
from collections.abc import Callable
from typing import Any

from tandemlab.cli import console
from tandemlab.errors import InputError, SetupError
from tandemlab.launchers import FORCED, Launch, launched
from tandemlab.signals import signal_handlers_kept

# Ranks that raise the same error get to it within moments of each other.
_AGREEMENT_SECONDS = 2.0
# Enough for a message to cross the network, or to pass through the launcher before it kills the job.
_DELIVERY_SECONDS = 0.3
# A failing rank silences this many after it; with all of them, a large job would drown in messages.
_SILENCED = 256

_world: Any = None
_failures: Any = None
"""A copy of the world that carries nothing else, so that it works whatever the other ranks are doing."""
_rank = 0
_speaks = True
"""Whether this process prints an error that all ranks have."""


def start() -> None:
    """Start MPI if a launcher asks for it. One process never loads it."""
    global _world, _failures, _rank, _speaks
    if (choice := os.environ.get("TANDEMLAB_MPI", "")) not in ("", "0", "1"):
        raise InputError(f"TANDEMLAB_MPI = {choice!r}: must be 1 to join MPI, 0 to run alone, or unset")
    if not (launch := launched()):
        return
    from tandemlab.chain.team import mpi

    # Without a count from the launcher, rank 0 may not know that there are others. Rank 1 always does.
    _speaks = launch.rank == 0 or (launch.rank == 1 and launch.ranks is None)
    os.environ.setdefault("MPI4PY_RC_THREAD_LEVEL", "funneled")  # spares MPI its locks
    with signal_handlers_kept(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "suspicious MPI execution environment")  # said better below
        MPI = mpi()
    if MPI.COMM_WORLD.size == 1:
        _go_alone(launch, vendor=MPI.get_vendor()[0])
        return
    _world, _failures, _rank = MPI.COMM_WORLD, MPI.COMM_WORLD.Dup(), MPI.COMM_WORLD.rank
    _speaks = _rank == 0
    if _rank:
        console.mute()


def _go_alone(launch: Launch, vendor: str) -> None:
    """MPI sees no other rank, which is right only if the launcher started none."""
    if launch.has_several:
        raise SetupError(
            f"{launch.launcher} started {launch.ranks or 'several'} ranks, but mpi4py's MPI ({vendor}) sees "
            f"each one alone: the launcher does not match it. Use the mpiexec of {vendor}, pick another "
            "plugin from `srun --mpi=list`, or install mpi4py for the launcher's MPI: MPICC=mpicc pip "
            "install --force-reinstall --no-binary mpi4py mpi4py. For independent copies set TANDEMLAB_MPI=0"
        )
    if launch.launcher == FORCED:
        console.warn(
            f"{FORCED}, but mpi4py's MPI ({vendor}) sees this process alone; if a launcher started several, "
            "it does not match that MPI"
        )


def world() -> Any:
    """The communicator of all ranks; None on one process."""
    return _world


def _within(seconds: float, happened: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + seconds
    while not (done := happened()) and time.monotonic() < deadline:
        time.sleep(0.002)
    return done


def fail(status: int, message: str) -> int:
    """Print the message once for the whole job, and see to it that no rank is left waiting."""
    if _failures is None or _within(_AGREEMENT_SECONDS, _failures.Ibarrier().Test):
        if _speaks and message:
            console.complain(message)
        elif not _speaks and _failures is None:
            time.sleep(_AGREEMENT_SECONDS)  # the launcher may kill rank 0 as soon as any rank ends
        return status
    later = range(_rank + 1, min(_rank + 1 + _SILENCED, _failures.size))
    for rank in later:
        _failures.Isend(b"", rank).Free()
    if _within(_DELIVERY_SECONDS, _failures.Iprobe):
        time.sleep(_AGREEMENT_SECONDS)  # an earlier rank has failed too, and speaks for both
    elif message:
        console.complain(f"{message} (on rank {_rank} of {_failures.size})")
        time.sleep(_DELIVERY_SECONDS)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add a message of its own
    _world.Abort(status)
    return status
