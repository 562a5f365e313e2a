"""How a chain is solved, on which ranks, and in how much memory. Nothing here grows with the states."""

from __future__ import annotations

import logging
import math
from dataclasses import replace

import numpy as np

from tandemlab import _kernels
from tandemlab.amounts import count, size
from tandemlab.chain.arrays import Precision
from tandemlab.chain.partition import Partition, useful_ranks
from tandemlab.chain.petsc import check_index_range
from tandemlab.chain.structure import Structure
from tandemlab.errors import TooLargeError
from tandemlab.frozen import frozen
from tandemlab.solvers.correction import MOST_SPARE, ByCycles, wants_library
from tandemlab.solvers.direct import band_width
from tandemlab.solvers.footprint import BASE_BYTES, MPI_BYTES, peak_bytes
from tandemlab.solvers.iterate import Iterate
from tandemlab.solvers.job import Job
from tandemlab.solvers.memory import memory_per_rank, node_memory, process_memory
from tandemlab.solvers.multilevel.tactics import FAST
from tandemlab.solvers.problem import Problem, Want
from tandemlab.solvers.slurm import allocated_memory
from tandemlab.solvers.threads import threads_that_fit

log = logging.getLogger("tandemlab")

# Beyond this a line is refused without working out a process grid.
MOST_STATES = 2**62
# Elimination is cheaper than cycles up to a band of this width, or up to so many multiplications in all.
# A law takes one elimination, and a bias about ELIMINATIONS. Modes make cycles dearer.
CHEAP_FOR_LAW, CHEAP_FOR_BIAS, CHEAP_WITH_MODES, ELIMINATIONS = (50, 3e8), (12, 3e6), (36, 3e7), 10
# An elimination with no more multiplications takes only seconds.
FEW_MULTIPLICATIONS = 1e10
# Cycles get at least this many tries before another stage takes over,
LEAST_CYCLES = 400
# and beyond that as many as take the time of the elimination: a cycle is worth this many multiplications.
CYCLE_MULTIPLICATIONS = 60
# Vectors that only save time are kept while the solve takes at most this share of the memory.
SPARE_SHARE = 0.95


@frozen
class Method:
    direct: bool
    partition: Partition
    bytes_per_rank: int
    """The peak if corrections need double precision."""
    usual_bytes_per_rank: int
    least_bytes_per_rank: int
    """The peak in single precision, with the usual earlier iterates and with none."""
    single_only: bool = False
    spare_vectors: float = math.inf
    """Whether there is no room for double precision, and for how many vectors beyond the least peak."""
    is_quick: bool = False
    """Whether this is an elimination that takes only seconds."""
    fallback: Method | None = None
    """The elimination that may take over from cycles. Otherwise `no_fallback` says why none does."""
    no_fallback: str = ""
    most_law_cycles: float = math.inf
    most_cycles: float = math.inf
    """After so many cycles on a law, and on a bias, that elimination is due."""
    may_damp: bool = True
    stepping: bool = False
    """Whether it steps through time, and solves no linear system."""

    @property
    def name(self) -> str:
        return "stepping" if self.stepping else "direct" if self.direct else "krylov"


def eliminates(structure: Structure, want: Want) -> bool:
    """Whether elimination is cheaper than cycles."""
    width = band_width(structure.shape, structure.shifts)
    for_bias = CHEAP_WITH_MODES if structure.modes else CHEAP_FOR_BIAS
    widest, most = CHEAP_FOR_LAW if Want.LAW in want else for_bias
    return width <= widest or structure.states * width**2 <= most


def plan_method(problem: Problem, want: Want, *, method: str, ranks: int, room: float = math.inf) -> Method:
    """`auto` eliminates only within `room` bytes."""
    structure, base = problem.structure, BASE_BYTES + MPI_BYTES * (ranks > 1)
    if structure.states > MOST_STATES:
        least = (Iterate.BYTES + ByCycles.bytes_per_state(np.float32, 0)) * structure.states
        fewer = "fewer stations or smaller buffers" if problem.is_line else "fewer or shorter axes"
        raise _refusal(problem, f"would need more than {size(least)} of memory; use {fewer}")
    if want is Want.TIME:
        partition = structure.partition(useful_ranks(structure.shape, ranks))
        peak = int(base + peak_bytes(problem, want, partition, np.float64))
        return Method(False, partition, peak, peak, peak, stepping=True)
    if method == "direct" or structure.states == 1 or (method == "auto" and eliminates(structure, want)):
        partition = structure.partition(1)
        banded = int(base + peak_bytes(problem, want, partition, None))
        if method != "auto" or banded <= room:
            work = structure.states * band_width(structure.shape, structure.shifts) ** 2
            return Method(True, partition, banded, banded, banded, is_quick=work <= FEW_MULTIPLICATIONS)
    partition = structure.partition(ranks)
    ways: list[tuple[Precision, int]] = [
        (np.float64, MOST_SPARE),
        (np.float32, FAST.history),
        (np.float32, 0),
    ]
    worst, usual, least = (int(base + peak_bytes(problem, want, partition, *way)) for way in ways)
    return Method(False, partition, worst, usual, least)


def choose_method(problem: Problem, want: Want, job: Job) -> Method:
    """Collective: plan for this job, and refuse what does not fit its memory beside the threads' stacks."""
    team, room = job.team, memory_per_rank(job.team, 1)
    method = plan_method(problem, want, method=job.settings.method, ranks=team.size, room=room)
    working = method.partition.ranks
    if working > 1:
        room = memory_per_rank(team, working)
    need = method.bytes_per_rank if wants_library(job) else method.least_bytes_per_rank
    if need > room:
        where = f" on each of {working} ranks" if working > 1 else ""
        advice = "use a smaller box, or more nodes: `plan(process, ranks)` sizes a job"
        if problem.is_line:
            advice = "use smaller buffers, or more nodes: `tandemlab plan MODEL --ranks N` sizes a job"
        if job.settings.method == "direct" and method.direct:
            advice = "leave the method at auto"
        limits = _set_limits()
        named = f" ({', and '.join(limits.values())})" if limits else ""
        raising = f"raise {' and '.join(limits)}, or " if limits else ""
        there_is = f"{size(int(room))}{named}"
        raise _refusal(
            problem, f"needs about {size(need)} of memory{where}, but there is {there_is}; {raising}{advice}"
        )
    if method.bytes_per_rank > room:
        method = replace(method, single_only=True, spare_vectors=_spare_vectors(room, method, problem, want))
    _leave_room(method, job)
    if method.direct or method.stepping:
        return method
    if job.backend == "petsc" and wants_library(job) and want & (Want.BIAS | Want.CHECK):
        check_index_range(problem.structure.states, "states")
    return _with_fallback(method, problem, want, job)


def _spare_vectors(room: float, method: Method, problem: Problem, want: Want) -> int:
    peaks = [peak_bytes(problem, want, method.partition, np.float32, k) for k in range(MOST_SPARE + 1)]
    spare = max(SPARE_SHARE * room - method.least_bytes_per_rank, 0)
    return sum(peak - peaks[0] <= spare for peak in peaks[1:])


def _with_fallback(method: Method, problem: Problem, want: Want, job: Job) -> Method:
    """Collective. Under `auto`, elimination may take over if the first rank has room for it."""
    direct = plan_method(problem, want, method="direct", ranks=1)
    fits = job.team.broadcast(direct.bytes_per_rank <= min(node_memory(), process_memory()))
    if fits and job.settings.method == "auto":
        worth = band_width(problem.structure.shape, problem.structure.shifts) ** 2 / CYCLE_MULTIPLICATIONS
        for_law, for_bias = LEAST_CYCLES + worth, LEAST_CYCLES + ELIMINATIONS * worth
        return replace(method, fallback=direct, most_law_cycles=for_law, most_cycles=for_bias)
    why = "is not tried with method krylov" if job.settings.method == "krylov" else "does not fit"
    need = size(direct.bytes_per_rank)
    return replace(method, no_fallback=f". Direct elimination, which needs {need} on one rank, {why}")


def _refusal(problem: Problem, what: str) -> TooLargeError:
    sentence = f"this model has {count(problem.structure.states)} states and {what}"
    return TooLargeError(". ".join([sentence, *problem.advice()]))


def _set_limits() -> dict[str, str]:
    """For a refusal: the limits that the user can raise, each with what it allows."""
    node, process, limits = node_memory(), process_memory(), {}
    if allocated_memory() == node:
        limits["the job's --mem or --mem-per-cpu"] = f"Slurm has allocated {size(node)} on this node"
    if process < node:
        left = size(int(process))
        limits["the `ulimit`"] = f"`ulimit` leaves {left} beside the libraries and the threads' stacks"
    return limits


def _leave_room(method: Method, job: Job) -> None:
    """Go on with fewer threads if their stacks would take the memory that the solve needs."""
    wanted = _kernels.thread_count()
    most = threads_that_fit(method.usual_bytes_per_rank if method.single_only else method.bytes_per_rank)
    if most >= wanted:
        return
    _kernels.set_thread_count(int(most))
    if job.team.rank == 0 and not method.direct:  # an elimination uses one thread anyway
        log.warning("`ulimit` leaves room for the stacks of only %d of %d threads", most, wanted)
