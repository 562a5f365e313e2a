"""How a chain is solved, on which ranks, and in how much memory. Nothing here grows with the states."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import TypeVar

from tandemlab import _kernels
from tandemlab.chain.arrays import Shape
from tandemlab.chain.coarsening import coarse_shifts
from tandemlab.chain.local import LocalChain
from tandemlab.chain.partition import Partition, halved, long_step_axes, widest_piece
from tandemlab.chain.petsc import check_index_range
from tandemlab.chain.team import Team
from tandemlab.errors import ConvergenceError, TooLargeError
from tandemlab.solvers.direct import band_width
from tandemlab.solvers.job import Job
from tandemlab.solvers.memory import memory_per_rank, node_memory, process_memory
from tandemlab.solvers.slurm import allocated_memory
from tandemlab.solvers.threads import threads_that_fit

log = logging.getLogger("tandemlab")
T = TypeVar("T")

# The interpreter with NumPy and SciPy, and what MPI and PETSc add to it.
BASE_BYTES, MPI_BYTES = 70e6, 60e6
# Beyond this a line is refused without working out a process grid.
MOST_STATES = 2**62
# An answer that is right but imprecise is sought again by elimination if that takes only seconds.
FEW_MULTIPLICATIONS = 1e10
# Cycles get at least this many tries before elimination takes over,
LEAST_CYCLES = 400
# and beyond that as many as take the time of the elimination: a cycle is worth this many multiplications.
CYCLE_MULTIPLICATIONS = 60


@dataclass(frozen=True)
class Workload:
    """Elimination is cheaper up to a band of `width`, or up to `multiplications` in all.

    The rest counts vectors of doubles at the worst: on the finest level, on a coarse one besides its rates,
    and in a direct solve besides its band.
    """

    width: int
    multiplications: float
    fine_vectors: float
    coarse_vectors: float
    direct_vectors: float
    usual_vectors: float
    """On the finest level, while all corrections are in single precision."""
    usual_coarse_share: float = 1.0
    solves_bias: bool = True
    """Whether the iterative method hands linear systems to a Krylov backend."""


# Policy iteration eliminates twice in each of its steps; a stationary solve does it once.
EVALUATION = Workload(
    width=12,
    multiplications=3e6,
    fine_vectors=14.5,
    coarse_vectors=5,
    direct_vectors=12,
    usual_vectors=6,
    usual_coarse_share=0.5,
)
STATIONARY = Workload(
    width=50,
    multiplications=3e8,
    fine_vectors=10,
    coarse_vectors=4,
    direct_vectors=8,
    usual_vectors=10,
    solves_bias=False,
)
# A stationary law, and unless that is by elimination, a bias to go with it.
MEASUREMENT = replace(STATIONARY, fine_vectors=15.5, coarse_vectors=5, solves_bias=True)


@dataclass(frozen=True)
class Method:
    direct: bool
    partition: Partition
    bytes_per_rank: int
    """The peak if corrections need double precision."""
    usual_bytes_per_rank: int

    @property
    def name(self) -> str:
        return "direct" if self.direct else "krylov"


def eliminates(shape: Shape, shifts: Sequence[Shape], workload: Workload) -> bool:
    width = band_width(shape, shifts)
    return width <= workload.width or math.prod(shape) * width**2 <= workload.multiplications


def _largest_box(partition: Partition) -> int:
    return math.prod(map(widest_piece, partition.shape, partition.grid))


def _coarse_entries(partition: Partition, shifts: Sequence[Shape], workload: Workload) -> float:
    entries = 0.0
    while math.prod(partition.shape) > 1:
        shifts = coarse_shifts(shifts, partition.shape, range(len(partition.shape))) or shifts
        partition = partition.coarser()
        entries += _largest_box(partition) * (len(shifts) + workload.coarse_vectors)
    return entries


def coarse_vectors(shape: Shape, shifts: Sequence[Shape], axes: Collection[int]) -> float:
    """The memory of the levels that halve only these axes, in vectors of the finest."""
    states, vectors = math.prod(shape), 0.0
    while states <= MOST_STATES and halved(shape, axes) != shape:
        shifts, shape = coarse_shifts(shifts, shape, axes) or shifts, halved(shape, axes)
        vectors += math.prod(shape) / states * (len(shifts) + EVALUATION.coarse_vectors)
    return vectors


def plan_method(
    shape: Shape,
    shifts: Sequence[Shape],
    workload: Workload,
    *,
    method: str,
    ranks: int,
    fields: float = 0,
    room: float = math.inf,
) -> Method:
    """`fields` counts further vectors that the caller keeps. `auto` eliminates only within `room` bytes."""
    states = math.prod(shape)
    if states > MOST_STATES:
        raise TooLargeError(
            f"this model has {count(states)} states, which would need more than "
            f"{size(8 * int(workload.usual_vectors) * states)} of memory; "
            "use fewer stations or smaller buffers"
        )
    base = BASE_BYTES + MPI_BYTES * (ranks > 1)
    # A table by occupancy is as long as its axis, which on a narrow box is no small part of a vector.
    base += 8 * 8 * sum(shape)
    banded = base + 8 * states * (2 * band_width(shape, shifts) + 1 + workload.direct_vectors + fields)
    if (
        method == "direct"
        or states == 1
        or (method == "auto" and eliminates(shape, shifts, workload) and banded <= room)
    ):
        return Method(True, Partition.over(shape, 1), int(banded), int(banded))
    partition = Partition.over(shape, ranks, long_step_axes(shifts))
    fine, coarse = _largest_box(partition), _coarse_entries(partition, shifts, workload)
    worst = fine * (workload.fine_vectors + fields) + coarse
    usual = fine * (workload.usual_vectors + fields) + coarse * workload.usual_coarse_share
    return Method(False, partition, int(base + 8 * worst), int(base + 8 * usual))


def choose_method(
    shape: Shape, shifts: Sequence[Shape], workload: Workload, job: Job, fields: float = 0
) -> Method:
    """Collective: plan for this job, and refuse what does not fit its memory.

    If only the usual peak fits, the job is made `lean`. The threads' stacks must fit beside the peak.
    """
    team, room = job.team, memory_per_rank(job.team, 1)
    method = plan_method(
        shape, shifts, workload, method=job.settings.method, ranks=team.size, fields=fields, room=room
    )
    working = method.partition.ranks
    if working > 1:
        room = memory_per_rank(team, working)
    need = method.bytes_per_rank if job.wants_library else method.usual_bytes_per_rank
    job.lean = method.bytes_per_rank > room
    if need > room:
        where = f" on each of {working} ranks" if working > 1 else ""
        advice = (
            "leave the method at auto"
            if job.settings.method == "direct"
            else "use smaller buffers, or more nodes: `tandemlab plan MODEL --ranks N` sizes a job"
        )
        limits = _set_limits()
        named = f" ({', and '.join(limits.values())})" if limits else ""
        raising = f"raise {' and '.join(limits)}, or " if limits else ""
        raise TooLargeError(
            f"this model has {count(math.prod(shape))} states and needs about {size(need)} "
            f"of memory{where}, but there is {size(int(room))}{named}; {raising}{advice}"
        )
    _leave_room(method, job)
    if job.backend == "petsc" and not (method.direct or job.lean) and workload.solves_bias:
        check_index_range(math.prod(shape), "states")
    return method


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
    most = threads_that_fit(method.usual_bytes_per_rank if job.lean else method.bytes_per_rank)
    if most >= wanted:
        return
    _kernels.set_thread_count(int(most))
    if job.team.rank == 0 and not method.direct:  # an elimination uses one thread anyway
        log.warning("`ulimit` leaves room for the stacks of only %d of %d threads", most, wanted)


def _fallback(
    shape: Shape, shifts: Sequence[Shape], workload: Workload, job: Job, team: Team, fields: float = 0
) -> Method | None:
    """Collective over `team`: elimination, if the method is `auto` and the first rank has room for it."""
    method = plan_method(shape, shifts, workload, method="direct", ranks=1, fields=fields)
    fits = team.broadcast(method.bytes_per_rank <= min(node_memory(), process_memory()))
    return method if fits and job.settings.method == "auto" else None


def elimination_is_due(chain: LocalChain, job: Job, cycles: int, eliminations: int) -> bool:
    """Collective: whether these cycles have cost more than so many eliminations, which can replace them."""
    shape, shifts = chain.box.shape, chain.shifts
    return (
        cycles > LEAST_CYCLES
        and (cycles - LEAST_CYCLES) * CYCLE_MULTIPLICATIONS > eliminations * band_width(shape, shifts) ** 2
        and _fallback(shape, shifts, EVALUATION, job, chain.box.team) is not None
    )


def solve_by_any_method(
    shape: Shape,
    shifts: Sequence[Shape],
    workload: Workload,
    job: Job,
    task: str,
    solve: Callable[[Method], T],
    *,
    fields: float = 0,
    precise: Callable[[T], bool] = lambda answer: True,
) -> T:
    """Collective: solve by the chosen method. Under `auto`, elimination takes over where cycles give up."""
    method, note = choose_method(shape, shifts, workload, job, fields), f"{task}, needs elimination"
    direct = None if method.direct else _fallback(shape, shifts, workload, job, job.team, fields)
    if direct is None:
        try:
            return solve(method)
        except ConvergenceError as error:
            if method.direct:
                raise
            need = size(plan_method(shape, shifts, workload, method="direct", ranks=1).bytes_per_rank)
            advice = "is not tried with method krylov" if job.settings.method == "krylov" else "does not fit"
            message = f"{error}. Direct elimination, which needs {need} on one rank, {advice}"
            raise ConvergenceError(message, error.gain_bounds) from None
    if note not in job.notes:
        try:
            answer = solve(method)
            if precise(answer) or math.prod(shape) * band_width(shape, shifts) ** 2 > FEW_MULTIPLICATIONS:
                return answer
            del answer
        except ConvergenceError as error:
            log.debug("going on by elimination: %s", error)
        job.notes[note] = True
    return solve(direct)


def count(number: int) -> str:
    return f"{number:,}" if number < 10**15 else f"{Decimal(number):.2e}"


def size(amount: int) -> str:
    """Bytes, for people."""
    for power, unit in enumerate(("bytes", "kB", "MB", "GB", "TB", "PB")):
        if amount < 999.5 * 1000**power:
            return f"{amount / 1000**power:.3g} {unit}"
    return f"{Decimal(amount):.1e} bytes"
