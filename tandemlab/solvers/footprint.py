"""The peak memory of a solve on one rank: the sum of what its parts declare."""

from __future__ import annotations

import math

import numpy as np

from tandemlab.chain.arrays import Precision, Shape
from tandemlab.chain.halving import coarse_shifts
from tandemlab.chain.local import LocalChain
from tandemlab.chain.partition import Partition
from tandemlab.chain.reach import search_bytes
from tandemlab.solvers.correction import MOST_SPARE, ByCycles, ByElimination
from tandemlab.solvers.direct import Elimination, band_width
from tandemlab.solvers.iterate import Iterate
from tandemlab.solvers.multilevel.levels import Level
from tandemlab.solvers.multilevel.refinement import Refinement
from tandemlab.solvers.problem import Problem, Want
from tandemlab.solvers.stationary import MOST_HISTORY, SMOOTHING, LawIteration

# The interpreter with NumPy and SciPy, and what MPI and PETSc add to it.
BASE_BYTES, MPI_BYTES = 70e6, 60e6


def peak_bytes(
    problem: Problem, want: Want, partition: Partition, precision: Precision | None, spare: int = 0
) -> float:
    """Beside BASE_BYTES. Cycles have this `precision`, and `spare` vectors. None is for elimination."""
    structure, own, layout = problem.structure, problem.vectors, partition.largest_layout
    results = 8 * (Want.LAW in want) + Iterate.BYTES * bool(want & (Want.BIAS | Want.CHECK))
    # For each state, in each phase of the solve.
    phases: list[float] = [results + 8 * own.reading]
    if Want.LAW in want or problem.general:
        phases.append(search_bytes(len(structure.shifts)))
    if precision is None:
        band = Elimination.bytes_per_state(band_width(structure.shape, structure.shifts))
        phases.append(results + band + 8 * (ByElimination.VECTORS + own.rates))
    else:
        if Want.LAW in want:
            phases.extend(_law_bytes(problem, partition))
        if want & (Want.BIAS | Want.CHECK):
            fine = ByCycles.bytes_per_state(precision, spare) + np.dtype(precision).itemsize * own.rates
            phases.append(results + fine + _coarse_bytes(problem, partition, precision, spare))
    tables = LocalChain.TABLE_BYTES * math.prod(layout[: partition.row_axis]) * len(structure.shifts)
    return math.prod(layout) * (8 * own.kept + max(phases)) + tables + own.table_bytes


def _law_bytes(problem: Problem, partition: Partition) -> tuple[float, float]:
    """For each state: while a law is recombined, and while it is refined."""

    def cycles(history: int) -> float:
        return LawIteration.bytes_per_state(history) + _coarse_bytes(problem, partition, np.float64, history)

    history = SMOOTHING.history
    single = Refinement.bytes_per_state(history) + _coarse_bytes(problem, partition, np.float32, history)
    return cycles(MOST_HISTORY), cycles(0) + single


def _coarse_bytes(problem: Problem, partition: Partition, precision: Precision, spare: int) -> float:
    """Of all coarse levels, for each fine state. A general chain may have to halve one axis at a time."""
    shifts: list[Shape] = list(problem.structure.shifts)
    # The first level also holds the block means of each residual that is recombined.
    means = np.dtype(precision).itemsize * (spare + 1) * (0 < spare < MOST_SPARE)
    if problem.general and not partition.modes:
        return Level.bytes_per_state(precision, len(shifts)) + means / 2
    total, states = 0, math.prod(partition.largest_layout)
    while math.prod(partition.shape) > 1:
        if partition.lumps:
            shifts, partition = list(partition.lumps.shifts), partition.lumped()
        else:
            shape, axes = partition.shape, partition.open_axes
            shifts, partition = coarse_shifts(shifts, shape, axes) or shifts, partition.coarser(axes)
        total += math.prod(partition.largest_layout) * (Level.bytes_per_state(precision, len(shifts)) + means)
        means = 0
    return total / states
